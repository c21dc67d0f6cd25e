"""A run's history in the units that people use."""

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.dynamics.results import TRAJECTORIES
from rbscopf.dynamics.run import Run
from rbscopf.dynamics.start import Start
from rbscopf.dynamics.system import split_signals

RECOVERED = 0.9  # of a bus's voltage before the fault
LOAD_EVENTS = {"air conditioners stall": "stalled", "motor C trips": "tripped", "a motor stalls": "slip"}
Curves = dict[str, Array]  # by quantity, as [time, element]


def of_units(start: Start, found: Run) -> Curves:
    """Angles are from the centre of inertia of the machines that stay connected to each other."""
    assert found.history
    s = split_signals(found.history.signals, len(start.units))[0]
    mva, angle = start.system.units.scale * start.grid.base_mva, np.degrees(s["angle"])
    for island in np.unique(found.island):
        own = found.island == island
        centre = np.average(angle[:, own], axis=1, weights=s["inertia"][0, own]) if island >= 0 else np.nan
        angle[:, own] -= np.reshape(centre, (-1, 1))
    power = s["v"] * s["current"].conj() * mva
    efd = np.where(s["efd"][0] != 0, s["efd"], np.nan)  # a classical machine has none
    figures = angle, 1 + s["speed"], s["vt"], power.real, power.imag, efd, s["pm"] * mva
    return dict(zip(("angle", "speed", "vm", "mw", "mvar", "efd", "turbine_mw"), figures, strict=True))


def of_buses(start: Start, found: Run, buses: Array) -> Curves:
    """A bus whose load has a model also has what that draws, and the share of its air conditioners that is stalled."""
    assert found.history
    curves = {"vm": np.abs(found.history.v[:, np.searchsorted(start.factors.ports, buses)])}
    s, at = load_signals(start, found), positions(start.load_buses, buses)
    power = s["v"] * s["current"].conj() * start.grid.base_mva
    for name, values in (("mw", power.real), ("mvar", power.imag), ("stalled", s["stalled"])):
        curves[name] = np.full(curves["vm"].shape, np.nan)
        curves[name][:, at >= 0] = values[:, at[at >= 0]]
    return curves


def load_signals(start: Start, found: Run) -> Array:
    assert found.history
    return split_signals(found.history.signals, len(start.units))[1]


def load_events(start: Start, found: Run) -> dict[tuple[str, int], float]:
    """When each load first stalls or trips, by the event and the position of its bus."""
    assert found.history
    s, events = load_signals(start, found), {}
    for event, signal in LOAD_EVENTS.items():
        past = s[signal] >= 0.5
        for load in np.flatnonzero(past.any(axis=0)):
            events[event, int(start.load_buses[load])] = float(found.history.times[past[:, load].argmax()])
    return dict(sorted(events.items(), key=lambda item: item[1]))


def sagging(start: Start, found: Run) -> tuple[Array, float]:
    """The buses of the composite loads, from the longest sag, and when the last one ends: NaN if the run ends first."""
    assert found.history
    buses = np.intersect1d(start.load_buses, start.fleet.loads.at)
    vm = of_buses(start, found, buses)["vm"]
    low = vm < RECOVERED * vm[0]
    ends = np.flatnonzero(low.any(axis=1))
    recovery = np.append(found.history.times, np.nan)[ends[-1] + 1] if len(ends) else 0.0
    return buses[np.lexsort((vm.min(axis=0), -low.sum(axis=0)))], float(recovery)


def trajectory_table(start: Start, found: Run, buses: Array) -> pd.DataFrame:
    assert found.history
    times, grid, parts = found.history.times.round(9), start.grid, []
    for element, ids, curves in (
        ("generator", grid.unit_ids[start.units], of_units(start, found)),
        ("bus", grid.bus_ids[buses], of_buses(start, found, buses)),
    ):
        columns = {"time": np.tile(times, len(ids)), "element": element, "id": np.repeat(ids, len(times))}
        if len(ids):
            parts.append(pd.DataFrame(columns | {name: values.T.ravel() for name, values in curves.items()}))
    return pd.concat(parts, ignore_index=True).reindex(columns=TRAJECTORIES.names)
