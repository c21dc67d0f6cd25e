"""The units' costs in a PSS/E optimal power flow file (.rop), as the GO competition writes it."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.columns import Origin, positions
from rbscopf.errors import InputError
from rbscopf.formats.psse.elements import Elements
from rbscopf.formats.psse.records import fields_of
from rbscopf.formats.psse.subsystems import Statement
from rbscopf.formats.text import read_text

# The file's sections, by their place after its first line.
UNITS, DISPATCH, PIECEWISE, QUADRATIC_PIECES, POLYNOMIALS = 4, 5, 9, 10, 11
Table = tuple[Statement, list[list[float]]]  # a record, and the points that follow it


def with_rop(case: Case, path: Path, notes: list[str]) -> dict[str, Any]:
    """The tables that take these costs in place of the units' own. The units keep the case's limits."""
    sections, elements, units = _sections(path), Elements(case), case.generators
    tables = {kind: {own[0].words[0]: own for own in sections[kind]} for kind in (DISPATCH, PIECEWISE, POLYNOMIALS)}
    terms, points, ids = [], [], []
    users = Counter(word for record, _ in sections[UNITS] for word in record.words[3:4])
    for record, _ in sections[UNITS]:
        ids.append(elements.unit(record, elements.bus(record, record.words[0]), record.words[1] or "1")[1])
        dispatch = _named(tables[DISPATCH], record, 3)[0]
        fuel, kind = _numbers(dispatch, 3, 5)
        if kind not in (1, 2) or users[dispatch.words[0]] > 1:
            raise record.error("only a unit's own polynomial or piecewise linear cost is read. Give it one.")
        head, curve = _named(tables[PIECEWISE if kind == 2 else POLYNOMIALS], dispatch, 6)
        terms.append([np.nan] * 3 if kind == 2 else [fuel * term for term in _polynomial(head)])
        points += [
            (ids[-1], mw, fuel * cost, head.line) for mw, cost in {point[0]: point[1] for point in curve}.items()
        ]
    if not ids:
        raise InputError(f"{path}: it has no generator dispatch data. Give a file with costs.")
    if any(rows for kind, rows in enumerate(sections) if kind not in (UNITS, DISPATCH, PIECEWISE, POLYNOMIALS)):
        notes.append(f"{path}: only the units' costs are read, and its other data are left out.")
    units.loc[positions(units["generator"], ids), POLYNOMIAL] = terms
    curves, offers = (own[~own["generator"].isin(ids)] for own in (case.cost_curves, case.offers))
    new = pd.DataFrame(points, columns=["generator", "mw", "cost", "line"])
    origin = Origin(str(path), new.pop("line").to_numpy()) if curves.empty else Origin(f"{path}, cost curves")
    curves = new if curves.empty else pd.concat([curves, new.drop(columns="line")])
    return {"generators": units, "cost_curves": curves, "offers": offers, "_origins": {"cost_curves": origin}}


def _sections(path: Path) -> list[list[Table]]:
    lines = [(at, fields_of(line)) for at, line in enumerate(read_text(path).split("\n"), 1) if line[:2] != "@!"]
    rest = (Statement(path, at, cells, [cell.upper() for cell in cells]) for at, cells in lines if cells)
    sections: list[list[Table]] = [[]]
    next(rest, None)
    for record in rest:
        if record.words[0] in ("0", "Q"):
            sections.append([])
        elif len(sections) - 1 in (PIECEWISE, QUADRATIC_PIECES):
            sections[-1].append((record, list(_points(record, rest))))
        else:
            sections[-1].append((record, []))
    if len(sections) <= PIECEWISE + 1:
        raise InputError(f"{path}: it ends before its cost tables do. It is cut short; get a whole copy.")
    return sections + [[] for _ in range(POLYNOMIALS)]


def _points(head: Statement, rest: Iterator[Statement]) -> Iterator[list[float]]:
    for _ in range(int(_numbers(head, len(head.words) - 1, len(head.words))[0])):  # a label may have spaces
        if (point := next(rest, None)) is None:
            raise head.error("this table lacks some of its points. The file is cut short; get a whole copy.")
        yield _numbers(point, 0, 2)


def _numbers(record: Statement, first: int, last: int) -> list[float]:
    values = pd.to_numeric(pd.Series(record.words[first:last], dtype=object), errors="coerce").to_numpy(float)
    if len(values) < last - first or not np.isfinite(values).all():
        raise record.error(f"a number is missing among its first {last} fields. Correct it.")
    return values.tolist()


def _named(tables: dict[str, Table], record: Statement, field: int) -> Table:
    name = record.words[field] if field < len(record.words) else ""
    if name not in tables:
        raise record.error(f"it names the table {name!r}, which the file lacks. Correct it.")
    return tables[name]


def _polynomial(record: Statement) -> list[float]:
    constant, linear, quadratic, *others = _numbers(record, 2, max(5, min(6, len(record.words))))
    if any(others):
        raise record.error("an exponential cost is not read. Give a quadratic or piecewise linear one.")
    return [constant, linear, quadratic]
