"""A results folder, read back."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case.columns import conform
from rbscopf.case.outputs import Output
from rbscopf.errors import InputError
from rbscopf.formats.table import read_table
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
        raise InputError(f"{path}: rbscopf solve did not write this. Give the folder that was its --out.")
    if version > RESULTS_VERSION:
        raise InputError(f"{path}: results_version {version} is newer than this rbscopf reads. Upgrade rbscopf.")
    return summary


def read_saved(folder: Path, output: Output, summary: dict[str, Any]) -> pd.DataFrame:
    """A saved table, checked as an input is, since it may have been edited. It is empty if the run wrote none."""
    path = folder / f"{output.name}.csv"
    if path.name not in summary.get("files", ()):
        return output.frame()
    frame, origin = read_table(path, output, [])
    return conform(output, frame, origin)
