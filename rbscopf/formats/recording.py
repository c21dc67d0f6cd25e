"""A record of a load's voltage, P and Q through a disturbance, from a table or a COMTRADE file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.columns import Origin, conform
from rbscopf.case.schema import NAN, Column, Table
from rbscopf.errors import InputError, listing
from rbscopf.formats.sheets import read_sheets
from rbscopf.formats.table import DELIMITERS, TITLE_ROWS, heading, loose_numbers, read_table
from rbscopf.formats.text import read_text

# What each quantity's column may be called, and its units in seconds, kV, MW and Mvar. Per unit has no size.
NAMES = {
    "time": "t|time|timestamp|date_?time|seconds?|sec",
    "voltage": "v|u|vm|vt|v_?(mag|rms)|volts?|voltage(_magnitude)?|kv",
    "P": "p|pl|p_?load|(active|real)(_power)?|mw|kw",
    "Q": "q|ql|q_?load|reactive(_power)?|mvar|kvar",
}
_PER_UNIT = {"pu": NAN, "p_u": NAN, "per_unit": NAN}
UNITS = {
    "time": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60.0, "cycles": NAN},
    "voltage": {"kv": 1.0, "v": 1e-3, "volts": 1e-3, **_PER_UNIT},
    "P": {"mw": 1.0, "kw": 1e-3, "w": 1e-6, **_PER_UNIT},
    "Q": {"mvar": 1.0, "kvar": 1e-3, "var": 1e-6, **_PER_UNIT},
}
LEAST_SAMPLES, MOST_SECONDS = 20, 300
GAP_SECONDS, GAP_VOLTAGE = 0.05, 0.02  # a longer gap is bridged only if the voltage changes less than this across it
STEADY_VOLTAGE = 0.02  # per unit


@dataclass(frozen=True)
class Recording:
    """Seconds from the first sample, per unit, MW and Mvar. P and Q are NaN where they are missing."""

    times: Array
    vm: Array
    mw: Array
    mvar: Array
    origin: Origin
    frequency: float | None = None

    @property
    def steady(self) -> int:
        """How many samples come before the disturbance."""
        moved = np.abs(self.vm / np.median(self.vm[:3]) - 1) > STEADY_VOLTAGE
        return int(moved.argmax()) if moved.any() else len(moved)


def unit_of(quantity: str, title: str) -> str:
    """The unit at the end of a column's title, if any. A lone V is a name."""
    name = heading(title)
    return next((unit for unit in UNITS[quantity] if re.search(rf"(^|_){unit}$", name) and name != "v"), "")


def _matches(quantity: str, title: str) -> bool:
    return bool(re.fullmatch(rf"({NAMES[quantity]})(_(in_)?({'|'.join(UNITS[quantity])}))?", heading(title)))


def _titles(where: str, rows: Sequence[Sequence[str]], named: Sequence[str] | None) -> dict[str, str]:
    """Each quantity's column, from the row that has most of them."""
    if named and len(named) not in (3, 4):
        raise InputError("--columns takes those of V, P and Q, or those of the time, V, P and Q.")
    given = dict(zip(list(NAMES)[::-1], (named or ())[::-1], strict=False))

    def found(row: Sequence[str]) -> dict[str, list[str]]:
        return {
            own: [t for t in row if (heading(t) == heading(given[own]) if own in given else _matches(own, t))]
            for own in NAMES
        }

    row = max(rows, key=lambda row: (sum(map(bool, found(row).values())), len(row)), default=[])
    for quantity, titles in found(row).items():
        if len(titles) != 1:
            raise InputError(
                f"{where}: {'several columns' if titles else 'no column'} may hold the {quantity}, among "
                f"{listing(cell[:30] for cell in row)}. Head them time, vm, mw and mvar, or give --columns."
            )
    return {quantity: titles[0] for quantity, titles in found(row).items()}


def _from_table(
    source: Path | pd.DataFrame, named: Sequence[str] | None, notes: list[str]
) -> tuple[Recording, dict[str, str]]:
    if isinstance(source, pd.DataFrame):
        rows = [list(map(str, source.columns))]
    elif source.suffix.lower() in (".xlsx", ".xlsm"):
        rows = [cells for _, cells in next(filter(None, read_sheets(source).values()), [])[:TITLE_ROWS]]
    else:
        lines = read_text(source).split("\n", 10 * TITLE_ROWS)[: 10 * TITLE_ROWS]
        rows = [[cell.strip(' "') for cell in line.split(mark)] for line in lines for mark in DELIMITERS]
    titles = _titles("the record" if isinstance(source, pd.DataFrame) else str(source), rows, named)
    time, *others = map(heading, titles.values())
    table = Table("record", (), (Column(time, "text"), *(Column(name, default=NAN) for name in others)))
    if isinstance(source, pd.DataFrame):
        frame, origin = source.rename(columns=lambda title: heading(str(title))), Origin("the record")
    else:
        frame, origin = read_table(source, table, notes)
    frame = conform(replace(table, key=("row",)), frame.assign(row=range(len(frame))), origin)
    recording = Recording(_times(frame[time].tolist(), origin), *frame[others].to_numpy(float).T, origin)  # type: ignore[arg-type, call-arg]
    return recording, {quantity: unit_of(quantity, title) for quantity, title in titles.items()}


def _times(cells: list[str], origin: Origin) -> Array:
    values = loose_numbers(cells, origin)
    if sum(isinstance(value, str) for value in values) > len(values) / 2:
        stamps = pd.to_datetime(pd.Series(cells), errors="coerce", format="mixed", utc=True)
        times = (stamps - stamps.min()).dt.total_seconds().to_numpy()
    else:
        times = np.array([np.nan if isinstance(value, str) else value for value in values])
    origin.refuse(np.isnan(times), lambda row: f"the time is {cells[row][:40]!r}. Give seconds, or a timestamp.")
    return times


def read_recording(
    source: Path | pd.DataFrame,
    named: Sequence[str] | None,
    base_kv: float | None,
    frequency: float | None,
    notes: list[str],
) -> Recording:
    if isinstance(source, Path) and source.suffix.lower() in (".cfg", ".cff", ".dat"):
        from rbscopf.formats.comtrade_file import read_comtrade

        columns, units, own = read_comtrade(source, named, notes)
        found = Recording(columns[0], columns[1], columns[2], columns[3], Origin(str(source)), own)
    else:
        found, units = _from_table(source, named, notes)
    found = replace(found, frequency=frequency or found.frequency or 60.0)
    found = _in_units(_without_blanks(found), units, base_kv, notes)
    _check(found, notes)
    return found


def _without_blanks(found: Recording) -> Recording:
    known = ~np.isnan(found.vm)
    if (known & ~np.isnan(found.mw + found.mvar)).sum() < LEAST_SAMPLES:
        raise InputError(
            f"{found.origin.source}: fewer than {LEAST_SAMPLES} samples have V, P and Q. Give a longer record."
        )
    kept = {name: getattr(found, name)[known] for name in ("times", "vm", "mw", "mvar")}
    return replace(found, **kept, origin=found.origin.only(known))


def _in_units(found: Recording, units: dict[str, str], base_kv: float | None, notes: list[str]) -> Recording:
    where, size = found.origin.source, {own: UNITS[own].get(unit, NAN) for own, unit in units.items()}
    assert found.frequency
    times = (found.times - found.times[0]) * (
        1 / found.frequency if units["time"] == "cycles" else size["time"] if units["time"] else 1
    )
    if all((units["P"], units["Q"])) and np.isnan(size["P"]) != np.isnan(size["Q"]):
        raise InputError(f"{where}: one of P and Q is per unit, and the other is not. Give both in one way.")
    on_p, on_q = np.nan_to_num([size["P"], size["Q"]], nan=np.nan_to_num(np.fmax(size["P"], size["Q"]), nan=1))
    first = float(np.median(found.vm[:3]))
    if not first > 0:
        raise InputError(f"{where}: the voltage starts at {first:g}. Begin the record before the disturbance.")
    if units["voltage"] in _PER_UNIT or (not units["voltage"] and first < 2 and base_kv is None):
        base = 1.0
    elif base_kv is None:
        base = first
        notes.append(f"The voltage at the start, {first:.5g}, is taken as 1 per unit. If it is not, give --base-kv.")
    else:
        base = base_kv / (size["voltage"] if units["voltage"] else 1)
    if not 0.8 < first / base < 1.2:
        raise InputError(
            f"{where}: the voltage starts at {first / base:.3g} per unit. Begin the record before the disturbance, and "
            "check the unit and --base-kv, which must be of the same kind: between phases, or to earth."
        )
    sign = -1 if np.nanmedian(found.mw) < 0 else 1
    if sign < 0:
        notes.append("P is negative, so P and Q are taken as measured into the grid, and their signs are turned.")
    return replace(found, times=times, vm=found.vm / base, mw=sign * on_p * found.mw, mvar=sign * on_q * found.mvar)


def _check(found: Recording, notes: list[str]) -> None:
    origin, steps = found.origin, np.diff(found.times, prepend=0)
    origin.refuse(steps < 0, lambda row: "the time runs backward here. Sort the record, or split it.")
    origin.refuse(found.vm < 0, lambda row: "the voltage is negative. Give its magnitude, not its waveform.")
    usual = np.median(steps[1:])
    if found.times[-1] > MOST_SECONDS or not 0 < usual <= 2 * GAP_SECONDS + 1e-6:
        raise InputError(
            f"{origin.source}: it lasts {found.times[-1]:g} s, with {usual:g} s between samples. A fit needs at least "
            "10 "
            f"samples a second, for at most {MOST_SECONDS} s. If the time is in another unit, head it as in time_ms."
        )
    gaps, moved = steps > max(GAP_SECONDS, 5 * usual), np.abs(np.diff(found.vm, prepend=found.vm[0]))
    origin.refuse(
        gaps & (moved > GAP_VOLTAGE),
        lambda row: (
            f"the voltage is missing for the {steps[row]:.3g} s before this, in which it changed by {moved[row]:.2g} "
            "per unit, so what the load saw is unknown. Fill the gap, or end the record before it."
        ),
    )
    if gaps.any():
        notes.append(
            f"The voltage is taken to run straight across its gaps ({gaps.sum()}), of up to {steps.max():.3g} s."
        )
    if found.steady == len(found.vm):
        raise InputError(f"{origin.source}: the voltage never moves by 2%, so it tells nothing. Give a disturbance.")
    if found.steady < 2 or np.isnan((found.mw + found.mvar)[: found.steady]).all():
        raise InputError(
            f"{origin.source}: V, P and Q are not steady at first. Begin the record before the disturbance."
        )
    if not np.nanmean(found.mw[: found.steady]) > 0:
        raise InputError(f"{origin.source}: the load draws no power before the disturbance. Check the column of P.")
