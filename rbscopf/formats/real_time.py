"""A case on its real-time series, under a commitment that was made on its own."""

from pathlib import Path

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case, origin
from rbscopf.case.series import Series
from rbscopf.errors import InputError
from rbscopf.formats.attachments import attach

LOADS = ("load", "area_load", "load_scale")


def containing(day_ahead: pd.Index, hours: float, times: pd.Index) -> Array:
    """The position of the day-ahead interval in which each time lies, or -1."""
    if not isinstance(times, pd.DatetimeIndex):
        return day_ahead.get_indexer(times)
    at = day_ahead.searchsorted(times, "right") - 1
    return np.where((at >= 0) & (times < day_ahead[at] + pd.Timedelta(hours=hours)), at, -1)


def in_real_time(case: Case, source: pd.DataFrame | Path, day_ahead: pd.Index, hours: float) -> Case:
    """The case at those times of the second series that the day-ahead intervals cover.

    A quantity without a column there keeps its day-ahead value. Any column of load replaces all of the day ahead's.
    """
    second = attach(case, "series", source)
    series, name = Series(second), origin(second, "series").source
    if isinstance(series.times, pd.DatetimeIndex) != isinstance(day_ahead, pd.DatetimeIndex):
        raise InputError(f"{name}: give its times as the day-ahead series does, both as dates or both as numbers.")
    at = containing(day_ahead, hours, series.times)
    shares = np.bincount(at[at >= 0], minlength=len(day_ahead)) * (series.hours or hours)
    if (odd := ~np.isclose(shares, hours)).any():
        raise InputError(
            f"{name}: its intervals do not fill the day-ahead interval at {day_ahead[odd.argmax()]}. "
            "Give rows for the whole run, at a step that divides the day ahead's."
        )
    table = second.series.iloc[series.rows(series.times[at >= 0])].reset_index(drop=True)
    if case.series.empty:
        return second.replace(series=table)
    held = case.series.iloc[Series(case).rows(day_ahead[at[at >= 0]])].reset_index(drop=True)
    replaced = {_quantity(column) for column in table}
    has_load = any(quantity in LOADS for quantity, _ in replaced)
    kept = [own for own in held if _quantity(own) not in replaced and not (has_load and _quantity(own)[0] in LOADS)]
    return second.replace(series=pd.concat([table, held[kept]], axis=1))


def _quantity(column: object) -> tuple[str, str]:
    quantity, _, name = str(column).partition(":")
    return "_".join(quantity.lower().split()), name.strip()
