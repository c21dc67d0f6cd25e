"""A run's schedule, dispatch by fuel and stored energy, as the tables that its figures and charts both draw."""

import numpy as np
import pandas as pd

from rbscopf.case.columns import positions
from rbscopf.results.schedule import Schedule

MOST_GROUPS, MOST_UNITS, MOST_TIMES = 9, 60, 750
KINDS = ("fuel", "category", "carrier", "type")  # columns of the generators that may say what a unit burns


def _grouping(run: Schedule, ids: pd.Series) -> pd.Series:
    """Each row's fuel, or else its generator."""
    units = None if run._case is None else run._case.generators
    column = next((name for name in KINDS if units is not None and name in units and units[name].nunique() > 1), None)
    if units is None or column is None:
        return "generator " + ids.astype(str)
    codes, distinct = pd.factorize(ids)
    kinds = units[column].fillna("").astype(str).replace("", "other").to_numpy()
    return pd.Series(np.append(kinds, "other")[positions(units["generator"], distinct)][codes], ids.index)


def coarse(frame: pd.DataFrame) -> pd.DataFrame:
    """A long run as means over equal stretches, each under its first time."""
    size = -(-len(frame) // MOST_TIMES)
    if size > 1:
        size = next(own for own in (2, 3, 4, 6, 8, 12, 24 * -(-size // 24)) if own >= size)
    return frame.groupby(np.arange(len(frame)) // size).mean().set_axis(frame.index[::size])


def by_fuel(run: Schedule) -> pd.DataFrame:
    """MW by time and fuel, the steadiest first. Stores count net."""
    parts = [
        part["mw"].groupby([part["time"], _grouping(run, part["generator"])]).sum() for part in run._parts("dispatch")
    ]
    mw = pd.concat(parts).unstack(fill_value=0.0)
    mw = mw.loc[:, mw.abs().max() > 1e-6]
    if len(mw.columns) > MOST_GROUPS:
        largest = mw.abs().sum().drop("other", errors="ignore").nlargest(MOST_GROUPS - 1).index
        mw = mw[largest].assign(other=mw.drop(columns=largest).sum(axis=1))
    mw = mw[(mw.std(ddof=0) / mw.abs().mean()).sort_values(kind="stable").index]
    if len(run.storage_dispatch):
        mw["storage, net"] = run.storage_dispatch.groupby("time")["mw"].sum()
    return coarse(mw)


def switched(run: Schedule) -> pd.DataFrame:
    """By time and unit, 1 while on, for the units that switch. Those that are on longest come first."""
    on = run.commitment.set_index("time")
    changes = on.diff().abs().sum()
    on = on[changes[changes > 0].nlargest(MOST_UNITS).index]
    return coarse(on[on.mean().sort_values(ascending=False, kind="stable").index].astype(float))


def stored(run: Schedule) -> pd.DataFrame:
    """MWh by time and store."""
    energy = run.storage_dispatch.pivot(index="time", columns="storage", values="energy_mwh")
    energy.columns = energy.columns.astype(str)
    if len(energy.columns) > MOST_GROUPS:
        largest = energy.max().nlargest(MOST_GROUPS - 1).index
        energy = energy[largest].assign(others=energy.drop(columns=largest).sum(axis=1))
    return coarse(energy)


def edges(times: pd.Index, hours: float) -> pd.Index:
    """The start of each interval, and the end of the last."""
    usual = pd.Timedelta(hours=hours) if isinstance(times, pd.DatetimeIndex) else 1
    return times.append(pd.Index([times[-1] + (times[1] - times[0] if len(times) > 1 else usual)]))


def layers(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bottom and top of each column in a stack. What is negative hangs below zero."""
    top = frame.clip(lower=0).cumsum(axis=1).where(frame >= 0, frame.clip(upper=0).cumsum(axis=1))
    return top - frame, top
