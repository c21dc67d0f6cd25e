"""A run's history in the units that people use."""

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.dynamics.results import TRAJECTORIES
from rbscopf.dynamics.run import Run
from rbscopf.dynamics.start import Start
from rbscopf.dynamics.system import split_signals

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
    assert found.history
    return {"vm": np.abs(found.history.v[:, np.searchsorted(start.factors.ports, buses)])}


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
