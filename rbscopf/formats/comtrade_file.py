"""A COMTRADE record (IEEE C37.111): channels of V, P and Q, or else the waveforms of three voltages and currents."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import InputError, listing
from rbscopf.formats.table import heading
from rbscopf.formats.text import read_bytes, read_text, require_size

UNITS = {"voltage": ("kv", "v", "pu"), "P": ("mw", "kw", "w", "pu"), "Q": ("mvar", "kvar", "var", "pu")}
KILO = {"kv": 1.0, "v": 1e-3, "ka": 1.0, "a": 1e-3}
Channel = tuple[str, str, Array]  # its name, its unit, and its values on the primary side


def read_comtrade(
    path: Path, named: Sequence[str] | None, notes: list[str]
) -> tuple[Array, dict[str, str], float | None]:
    """The time, V, P and Q as rows, their units, and the system's frequency."""
    record = _load(path)
    times, frequency = np.asarray(record.time, float), record.frequency or None
    channels = [
        _channel(about, values) for about, values in zip(record.cfg.analog_channels, record.analog, strict=True)
    ]
    if named:
        by_name = {heading(channel[0]): channel for channel in channels}
        if missing := [name for name in named if heading(name) not in by_name]:
            raise InputError(f"{path} has no channel {listing(missing)}. It has {listing(own[0] for own in channels)}.")
        chosen = [by_name[heading(name)] for name in named]
    else:
        chosen = _recognised(channels)
    if len(chosen) == 3:
        units = {"time": "s"} | {
            own: unit if unit in UNITS[own] else "" for own, (_, unit, _) in zip(UNITS, chosen, strict=True)
        }
        return np.array([times, *(values for *_, values in chosen)]), units, frequency
    if len(chosen) == 6 and all(unit in KILO for _, unit, _ in chosen):
        notes.append(f"V, P and Q are the positive sequence of {listing(own[0] for own in chosen)}, over one cycle.")
        waves = np.array([KILO[unit] * values for _, unit, values in chosen])
        columns = _phasors(path, times, waves, frequency or 60.0)
        return columns, {"time": "s", "voltage": "kv", "P": "mw", "Q": "mvar"}, frequency
    raise InputError(
        f"{path}: it is not clear which channels to use, of {listing((own[0] for own in channels), 20)}. Give "
        "--columns with those of V, P and Q, or with three phase voltages and then three currents."
    )


def _load(path: Path) -> Any:
    try:
        from comtrade import Comtrade, ComtradeError
    except ImportError:
        raise InputError(
            f'{path}: COMTRADE needs an extra. In the rbscopf folder, run: pip install ".[formats]"'
        ) from None
    record = Comtrade(ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True)
    try:
        if path.suffix.lower() == ".cff":
            read_bytes(path)
            record.load(str(path))
        else:
            about, data = read_text(_beside(path, ".cfg")), _beside(path, ".dat")
            require_size(data)
            is_text = any(line.strip().upper() == "ASCII" for line in about.split("\n"))
            record.read(about, read_text(data).strip() if is_text else read_bytes(data))
    except InputError:
        raise
    except (ComtradeError, ValueError, IndexError, TypeError, MemoryError, struct.error) as error:
        raise InputError(f"{path}: this COMTRADE record is damaged or cut short ({error}). Get a whole copy.") from None
    if len(record.time) < 2 or record.time[-1] <= record.time[0]:
        raise InputError(f"{path}: it has fewer samples than it announces, so it is cut short. Get a whole copy.")
    return record


def _beside(path: Path, suffix: str) -> Path:
    found = next((own for own in map(path.with_suffix, (suffix, suffix.upper())) if own.is_file()), None)
    if found is None:
        raise InputError(
            f"{path.with_suffix(suffix)}: there is no such file. COMTRADE needs both its .cfg and its .dat."
        )
    return found


def _channel(about: Any, values: Array) -> Channel:
    ratio = about.primary / about.secondary if about.pors.strip().upper() == "S" and about.secondary else 1.0
    return about.name.strip(), heading(about.uu).replace("_", ""), ratio * np.asarray(values, float)


def _recognised(channels: list[Channel]) -> list[Channel]:
    """By their units, or by the first letters of those that are per unit."""
    found = [
        [own for own in channels if own[1] in units[:-1] or (own[1] in ("pu", "") and own[0][:1].upper() == letter)]
        for letter, units in zip("VPQ", UNITS.values(), strict=True)
    ]
    if all(len(own) == 1 for own in found):
        return [own[0] for own in found]
    currents = [own for own in channels if own[1] in ("a", "ka")]
    return found[0] + currents if len(found[0]) == len(currents) == 3 else []


def _phasors(path: Path, times: Array, waves: Array, frequency: float) -> Array:
    """Twice a cycle, the positive sequence over the cycle about that time. The voltage is between phases."""
    cycle, turn = 1 / frequency, np.exp(2j * np.pi / 3)
    if np.diff(times).max() > cycle / 7:
        raise InputError(f"{path}: it has too few samples a cycle for waveforms. Give --columns with V, P and Q.")
    centres = np.arange(times[0] + cycle / 2, times[-1] - cycle / 2, cycle / 2)

    def sequence(phases: Array, order: list[int]) -> Array:
        turning = np.sqrt(2) / 3 * (turn ** np.arange(3) @ phases[order]) * np.exp(-2j * np.pi * frequency * times)
        area = np.append(0, np.cumsum(np.diff(times) * (turning[1:] + turning[:-1]) / 2))
        return (np.interp(centres + cycle / 2, times, area) - np.interp(centres - cycle / 2, times, area)) / cycle

    order = max(([0, 1, 2], [0, 2, 1]), key=lambda own: np.abs(sequence(waves[:3], own)).sum())
    v, current = sequence(waves[:3], order), sequence(waves[3:], order)
    power = 3 * v * current.conj()
    return np.array([centres, np.sqrt(3) * np.abs(v), power.real, power.imag])
