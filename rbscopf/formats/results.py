"""A results folder, read back."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.columns import Origin, conform, labels
from rbscopf.case.outputs import COUNTS, Output
from rbscopf.case.times import parse_times
from rbscopf.errors import InputError
from rbscopf.formats.table import as_written, read_table
from rbscopf.formats.text import read_text

RESULTS_VERSION = 1
SUMMARY = "summary.json"


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. Solve again to rewrite it.") from None
    version = summary.get("results_version") if isinstance(summary, dict) else None
    if (
        not isinstance(version, int)
        or not isinstance(summary.get("settings"), dict)
        or not isinstance(summary.get("files"), list)
    ):
        raise InputError(f"{path}: rbscopf did not write this. Give the folder that was its --out.")
    if version > RESULTS_VERSION:
        raise InputError(f"{path}: results_version {version} is newer than this rbscopf reads. Upgrade rbscopf.")
    return summary


def read_saved(folder: Path, output: Output, summary: dict[str, Any]) -> pd.DataFrame:
    """A saved table, checked as an input is, since it may have been edited. It is empty if the run wrote none."""
    path = folder / f"{output.name}.csv"
    if path.name not in summary.get("files", ()):
        return output.frame()
    whole = replace(output, columns=(*output.columns, *output.optional))
    frame, origin = read_table(path, whole, [])
    return conform(whole, frame, origin).drop(columns=[own.name for own in output.optional if own.name not in frame])


def read_as_written(folder: Path, output: Output) -> pd.DataFrame:
    """A saved table with the types that it had in memory. It may have millions of rows, so no cell is checked."""
    path, columns = folder / f"{output.name}.csv", (*output.columns, *output.optional)
    labelled = {column.name: column.kind for column in columns if column.kind != "number"}
    try:
        frame = pd.read_csv(
            path,
            dtype=dict.fromkeys(labelled, object),
            keep_default_na=False,
            na_values=[""],
            float_precision="round_trip",
            low_memory=False,
        )
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Run the study again to rewrite it.") from None
    except ValueError:
        raise InputError(f"{path}: this is no longer the table that was saved. Run the study again.") from None
    if not set(output.key) <= set(frame.columns):
        raise InputError(f"{path}: it lacks the column {', '.join(output.key)}. Run the study again to rewrite it.")
    for name in frame.columns.intersection(list(labelled)):
        codes, words = pd.factorize(frame[name])
        values = [as_written(word) for word in words]
        if labelled[name] == "text":
            frame[name] = np.array([*values, ""], object)[codes]
        elif name == "time":
            frame[name] = parse_times(values, Origin(str(path)))[codes]
        elif (codes < 0).any() or "kind" in frame or "element" in frame:
            # Ids of several kinds may share the column, so each is a number or a word on its own.
            ids = np.array([*(labels([value]).tolist()[0] for value in values), None], object)
            frame[name] = pd.Series(ids[codes]) if (codes < 0).any() else pd.Series(ids[codes]).infer_objects()
        else:
            frame[name] = labels(values)[codes]
    for name in frame.columns.intersection(COUNTS):
        if frame[name].hasnans and (frame[name].dropna() % 1 == 0).all():
            frame[name] = frame[name].astype("Int64")
    return frame
