"""The time column of a series: interval numbers or timestamps, evenly spaced."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.columns import Origin, labels
from rbscopf.errors import InputError, listing

_HOUR_24 = re.compile(r"(?<=[ T])24(?=:00(:00)?$)")


def _timestamps(words: pd.Series, **how: Any) -> pd.DatetimeIndex:
    """NaT where a word is no time. Times with offsets become UTC, so that a change of clocks is no gap."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns when a date cannot follow the day order asked for
        times = pd.to_datetime(words.str.replace(_HOUR_24, "00", regex=True), errors="coerce", utc=True, **how)
    times += pd.to_timedelta(words.map(lambda word: bool(_HOUR_24.search(word))).astype(int), unit="D")
    return pd.DatetimeIndex(times).tz_localize(None)


def _from_serial(days: pd.Series) -> pd.DatetimeIndex:
    """A spreadsheet counts days from 30 December 1899, and may have rounded them."""
    times = pd.DatetimeIndex(pd.Timestamp("1899-12-30") + pd.to_timedelta(days, unit="D"))
    return times.round("s" if times.round("min").has_duplicates else "min")


def parse_times(values: Any, origin: Origin) -> pd.Index:
    ids = labels(values)
    if ids.dtype.kind == "i":
        return pd.Index(ids)
    words = pd.Series(ids, dtype=object)
    if words.str.fullmatch(r"[2-7]\d{4}([.,]\d+)?").all():
        return _from_serial(words.str.replace(",", ".").astype(float))
    times = _timestamps(words, format="ISO8601")
    if not times.hasnans:
        return times
    readings = [_timestamps(words, format="mixed", dayfirst=first) for first in (False, True)]
    origin.refuse(
        readings[0].isna(),
        lambda row: f"{words[row]!r} is not a time. Write it as 2020-07-05 13:00, or number the rows.",
    )
    # 01/02 is January or February; an even spacing usually tells which.
    gaps = [np.count_nonzero(np.diff(order := times.sort_values()) != order.diff().min()) for times in readings]
    if gaps[0] == gaps[1] and not words.str.match(r"\d{4}|\d\d?\.\d\d?\.").all():
        origin.refuse(
            readings[0] != readings[1],
            lambda row: f"{words[row]!r} may give the day or the month first. Write it as 2020-07-05 13:00.",
        )
    return readings[int(gaps[1] < gaps[0] or (gaps[1] == gaps[0] and bool(re.match(r"\d\d?\.", words[0]))))]


def check_spacing(times: pd.Index, origin: Origin) -> None:
    origin.refuse(
        times.duplicated(),
        lambda row: f"time {times[row]} appears twice. Keep one row; if the clocks went back, give UTC offsets.",
    )
    if len(times) < 2:
        return
    order = times.sort_values()
    steps = pd.Series(order).diff()[1:]
    step = 1 if times.dtype.kind == "i" and steps.min() == 1 else steps.mode()[0]
    odd = np.flatnonzero(steps != step)
    if len(odd):
        where = origin.at(times.get_loc(order[odd[0] + 1]))
        if (steps < step).any():
            raise InputError(
                f"{where}: {order[odd[0] + 1]} does not follow {order[odd[0]]} by the usual {step}. Correct it."
            )
        raise InputError(
            f"{where}: the series has a gap at {listing(order[odd] + step)}. Give a row for every interval."
        )
