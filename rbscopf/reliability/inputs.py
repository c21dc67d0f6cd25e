"""The tables that only these studies read. docs/reliability.md describes each column."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.columns import Origin, conform, positions
from rbscopf.case.schema import NAN, Column, Table
from rbscopf.errors import InputError, all_faults, suggestion
from rbscopf.formats.table import read_table

_TABLES = (
    Table(
        "groups",
        ("group", "element", "id"),
        (
            Column("group", "id"),
            Column("element", "text", choices=("branch", "generator", "bus")),
            Column("id", "id"),
            Column("failures_per_year", default=NAN, low=0),
            Column("repair_hours", low=0),
            Column("after_branch", "text", ""),
            Column("stuck_probability", default=NAN, low=0, high=1),
        ),
    ),
    Table(
        "weather",
        ("region",),
        (Column("region", "id"), Column("normal_hours", low=1e-3), Column("adverse_hours", low=1e-3)),
    ),
    Table("load_levels", ("load_scale",), (Column("load_scale", low=0), Column("probability", low=0, high=1))),
    Table(
        "priorities",
        ("bus",),
        (Column("bus", "id"), *(Column(name, default=0.0, low=0, high=1) for name in ("interruptible", "critical"))),
    ),
    Table("load_model", ("variable", "bus"), (Column("variable", "id"), Column("bus", "id"), Column("mw"))),
)
TABLES = {table.name: table for table in _TABLES}
_HOMES = {"branch": "branches", "generator": "generators", "bus": "buses"}


def read_input(name: str, source: Any, notes: list[str]) -> tuple[pd.DataFrame, Origin]:
    """From a path or a DataFrame. None gives an empty table."""
    table = TABLES[name]
    with all_faults():
        if isinstance(source, str | os.PathLike):
            frame, origin = read_table(Path(source).expanduser(), table, notes)
        elif source is None or isinstance(source, pd.DataFrame):
            frame, origin = pd.DataFrame() if source is None else source, Origin(f"{name} table")
        else:
            raise InputError(f"{name} must be a path or a pandas DataFrame, not a {type(source).__name__}.")
        if source is not None and frame.empty:
            raise InputError(f"{origin.source}: there are no rows below the header. Add them.")
        frame = conform(table, frame, origin)
    return frame, origin


def require_known(case: Case, element: str, ids: pd.Series, rows: Array, origin: Origin) -> None:
    """Refuse the marked rows whose id the case lacks."""
    known = getattr(case, _HOMES[element])[element]
    origin.refuse(
        rows & (positions(known, ids) < 0),
        lambda row: f"the case has no {element} {ids[row]}. Correct the id.{suggestion(ids[row], known)}",
    )
