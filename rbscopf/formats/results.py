"""A results folder, read back."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case.columns import conform
from rbscopf.case.schema import NAN, TABLES, Column, Table
from rbscopf.errors import InputError
from rbscopf.formats.table import read_table
from rbscopf.formats.text import read_text

RESULTS_VERSION = 1
SUMMARY = "summary.json"


def _table(name: str, keys: str, required: str, optional: str = "") -> Table:
    columns = [Column(key, "id") for key in keys.split()] + [Column(column) for column in required.split()]
    return Table(name, tuple(keys.split()), (*columns, *(Column(column, default=NAN) for column in optional.split())))


_SAVED = (
    _table("dispatch", "generator", "mw", "price"),
    _table("prices", "bus", "", "lmp energy loss congestion risk"),
    _table("flows", "branch", "mw"),
    _table("shed", "bus", "mw"),
    _table("losses", "bus", "mw"),
    _table("dcline_flows", "dcline", "mw"),
    _table("phase_shifts", "branch", "degrees"),
    _table("reserve_awards", "generator product", "mw"),
    _table("ac_margins", "branch", "intact_mw outage_mw"),
    _table("redispatch", "contingency generator", "mw"),
)
SAVED = {table.name: table for table in _SAVED} | {"contingency_list": TABLES["contingencies"]}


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


def read_saved(folder: Path, name: str, summary: dict[str, Any]) -> pd.DataFrame:
    """A saved table; empty if the run wrote none."""
    table, path = SAVED[name], folder / f"{name}.csv"
    if path.name not in summary.get("files", ()):
        return pd.DataFrame({column.name: [] for column in table.columns})
    frame, origin = read_table(path, table, [])
    return conform(table, frame, origin)
