"""A study's tables as people read them: what matters first, and elements by name."""

import json
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.results.names import Names
from rbscopf.results.result import Study

ALWAYS = ("lmp", "energy", "congestion", "risk", "cost", "mw", "cost_change")  # a zero here is news
WIDE = 10  # columns; a wider table leaves out those that hold nothing


def ranked(study: Study, name: str) -> pd.DataFrame:
    """A table with the rows that matter most on top."""
    frame, front = study._table(name), study._output(name).front
    if not front or front[0] not in frame:
        return frame
    return frame.iloc[np.argsort(-frame[front[0]].astype(float).abs().to_numpy(), kind="stable")]


def for_people(study: Study, name: str, most_rows: int) -> pd.DataFrame:
    output, frame = study._output(name), ranked(study, name).head(most_rows)
    if len(frame.columns) > WIDE:
        numbers = frame.select_dtypes("number").drop(columns=[*output.key, *ALWAYS], errors="ignore")
        frame = frame.drop(columns=numbers.columns[(numbers.fillna(0).abs() < 1e-9).all()])
    if study._case is not None:
        frame = _with_names(frame, Names(study._case))
    labels = (
        [*output.key[:1], *(own for own in ("second", "bus", "generator") if own in output.key), "name"]
        if output.front
        else []
    )
    first = [own for own in dict.fromkeys([*labels, *output.front]) if own in frame]
    order = [*first, *frame.columns.drop(first)]
    if "name" in frame and not output.front and (element := _element(frame)):
        order.remove("name")
        order.insert(order.index(element) + 1, "name")
    return frame[order]


def _element(frame: pd.DataFrame) -> str | None:
    """The column of the element that a row is about."""
    return next((own for own in frame.columns if own in ("generator", "bus", "branch")), None)


def _with_names(frame: pd.DataFrame, names: Names) -> pd.DataFrame:
    element, by_bus = _element(frame), any(names.buses.values())
    known = {"bus": names.buses, "generator": names.units, "branch": names.branches if by_bus else {}}
    if element and ("name" not in frame or not any(frame["name"])) and "cause" not in frame:
        found = frame[element].astype(str).map(known[element]).fillna("")
        if element == "generator" and not any(found) and "bus" in frame:
            found = frame["bus"].astype(str).map(names.buses).fillna("")
        if "kind" in frame:
            found = found.where(~frame["kind"].isin(["interface", "stability"]), "")
        frame = frame.assign(name=found) if any(found) else frame
    if "contingency" in frame and by_bus:
        frame = frame.assign(contingency=frame["contingency"].map(lambda own: _lost(str(own), names)))
    return frame


def _lost(contingency: str, names: Names) -> str:
    lost = re.fullmatch(r"branch (.+)", contingency)
    return names.branch(lost[1]) if lost else contingency


def _value(value: Any) -> Any:
    if isinstance(value, float):
        if not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        short = round(value, 2) if abs(value) >= 100 else float(f"{value:.4g}") if abs(value) > 1e-11 else 0.0
        return int(short) if short.is_integer() else short
    if value is pd.NA:
        return None
    return value if value is None or type(value) in (int, str) else str(value)


def packed(study: Study, name: str, most_bytes: int) -> dict[str, Any]:
    """As many leading rows as fit, for the page's script."""
    frame, rows, size = for_people(study, name, most_bytes // 10), [], 0
    for row in frame.itertuples(index=False):
        values = [_value(value) for value in row]
        text = json.dumps(values, separators=(",", ":"))
        size += len(text) + 1 + 5 * sum(map(text.count, "<>&'"))
        if size > most_bytes:
            break
        rows.append(values)
    measured = [dtype.kind == "f" for dtype in frame.dtypes]
    data = {"columns": list(frame.columns), "measured": measured, "rows": rows}
    return {
        "name": name,
        "title": study._output(name).title,
        "total": len(study._table(name)),
        "data": data,
        "bytes": size,
    }
