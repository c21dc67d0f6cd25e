"""Named changes to a case's tables: loads, outages, ratings, offers, and elements added."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.columns import Origin, label, positions
from rbscopf.case.schema import TABLES
from rbscopf.case.selectors import chosen_rows, matching
from rbscopf.case.settings import checked, number
from rbscopf.errors import InputError, listing, suggestion

ELEMENTS = {
    "bus": "buses",
    "branch": "branches",
    "generator": "generators",
    "dcline": "dclines",
    "interface": "interfaces",
    "reserve": "reserves",
    "storage": "storage",
}
NEW = {f"new_{element}": ELEMENTS[element] for element in ("bus", "branch", "generator", "dcline", "storage")}
# In the order that they are applied: what is added can then be changed, and the narrower load change comes last.
ORDER = (*NEW, "system", "area", *ELEMENTS, "setting", "contingency")
LOAD = ("load_mw", "load_scale", "add_load_mw")
# Properties that are not plain columns.
VERBS = {"bus": LOAD, "branch": ("rating_scale",), "generator": ("price", "offer_scale")}
SWITCHES = {column.name for table in TABLES.values() for column in table.columns if column.kind == "switch"}
RATINGS = ["normal", "lte", "ste", "dal"]


def entries(element: str, given: Any) -> list[tuple[Any, Any]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{element} needs names with values below it, not {given!r}. See the what-if docs.")
    return list(given.items())


class Edit:
    """Changes gathered on copies of a case's tables."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._tables: dict[str, pd.DataFrame] = {}

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = getattr(self._case, name)
        return self._tables[name]

    def apply(self, element: str, changes: Any) -> None:
        if element == "system":
            self._load("system", np.ones(len(self._table("buses")), bool), changes)
            return
        for name, values in entries(element, changes):
            if element in NEW:
                self._add(element, name, dict(entries(f"{element} {name}", values)))
            elif element == "area":
                self._load(f"area {name}", self._rows("buses", "area", name), values)
            else:
                rows = self._rows(ELEMENTS[element], element, name)
                for column, value in entries(f"{element} {name}", values):
                    self._set(element, name, rows, column, value)

    def finished(self) -> Case:
        origins = {name: _ById(name, frame) for name, frame in self._tables.items()}
        return self._case.replace(**self._tables, _origins=origins) if self._tables else self._case

    def _rows(self, table: str, key: str, name: Any) -> Array:
        ids = self._table(table)[key]
        rows = matching(ids, name) if key == "area" else np.arange(len(ids)) == positions(ids, [name])[0]
        if not rows.any() and key != "area" and len(ids) and (":" in str(name) or name == "all"):
            return chosen_rows(self._table(table), self._table("buses"), key, name)
        if not rows.any():
            hint = "" if ids.dtype.kind == "i" else suggestion(name, ids.unique())
            raise InputError(f"the case has no {key} {name}. Correct the id.{hint}")
        return rows

    def _load(self, where: str, rows: Array, changes: Any) -> None:
        """A total is spread over the buses in proportion to their load."""
        buses = self._table("buses")
        for name, given in entries(where, changes):
            if name not in LOAD:
                raise InputError(f"{where} has no property {name!r}; it has {listing(LOAD)}.{suggestion(name, LOAD)}")
            value = checked(f"{name} of {where}", number(0) if name == "load_scale" else number(), given)
            live = rows & (buses["type"] != "isolated") if rows.sum() > 1 else rows
            load = buses["load_mw"][live]
            if name != "load_scale" and len(load) > 1 and not load.sum():
                raise InputError(f"{where} has no load to spread {name} over. Give it by bus.")
            share = load / load.sum() if load.sum() else 1
            buses.loc[live, "load_mw"] = (
                load * value if name == "load_scale" else share * value + load * (name != "load_mw")
            )

    def _set(self, element: str, name: Any, rows: Array, column: str, value: Any) -> None:
        table, where = self._table(ELEMENTS[element]), f"{element} {name}"
        if column in VERBS.get(element, ()):
            if element == "bus":
                return self._load(where, rows, {column: value})
            value = checked(f"{column} of {where}", number() if column == "price" else number(0, above=True), value)
            if element == "generator":
                return self._reprice(rows, column, value)
            table[RATINGS] = table[RATINGS].astype(float).mul(np.where(rows, value, 1), axis=0)
        elif column not in table and column.removesuffix("_scale") in _numbers(ELEMENTS[element]):
            self._scale(table, rows, column.removesuffix("_scale"), checked(f"{column} of {where}", number(0), value))
        else:
            _require_column(element, where, column, table.columns.drop(element), value)
            table[column] = table[column].astype(object).mask(rows, value)

    @staticmethod
    def _scale(table: pd.DataFrame, rows: Array, column: str, factor: float) -> None:
        values = table[column].astype(float)
        table[column] = values.mask(rows, values * factor if factor else values.clip(0, 0))
        if column == "pmax":  # as in a series, less capacity lowers the least output with it
            table["pmin"] = table["pmin"].astype(float).mask(rows & (table["pmin"] > table["pmax"]), table["pmax"])

    def _reprice(self, rows: Array, verb: str, value: float) -> None:
        units = self._table("generators")
        scaled = units[POLYNOMIAL].astype(float).mul(np.where(rows, value, 1), axis=0)
        units[POLYNOMIAL] = scaled
        if verb == "price":
            units.loc[rows, POLYNOMIAL] = [0, value, 0]
        for table, column in (("cost_curves", "cost"), ("offers", "price")):
            points = self._table(table)
            own = positions(units["generator"][rows], points["generator"]) >= 0
            points.loc[own, column] *= value
            self._tables[table] = points[~own] if verb == "price" else points

    def _add(self, element: str, name: Any, values: dict[str, Any]) -> None:
        table, key, where = self._table(NEW[element]), element.removeprefix("new_"), f"{element} {name}"
        if positions(table[key], [name])[0] >= 0:
            raise InputError(f"the case already has a {key} {name}. Give the new one another id.")
        if key == "generator" and "price" in values:
            values["cost_linear"] = values.pop("price")
        for column, value in values.items():
            _require_column(element, where, column, table.columns.drop(key), value)
        row = pd.DataFrame([{key: label(name), **values}], dtype=object)
        self._tables[NEW[element]] = pd.concat([table, row], ignore_index=True)


def _numbers(table: str) -> list[str]:
    return [column.name for column in TABLES[table].columns if column.kind == "number" and column.name != "mw"]


def _require_column(element: str, where: str, column: str, columns: pd.Index, value: Any) -> None:
    if column not in columns:
        known = [*columns, *VERBS.get(element, ())]
        raise InputError(f"{where} has no property {column!r}. Give a column of its table.{suggestion(column, known)}")
    if column == "mw":
        raise InputError(f"the dispatch chooses the output of {where}. To fix it, set pmin and pmax.")
    if isinstance(value, bool) and column not in SWITCHES:
        raise InputError(f"{column} of {where} is not a switch. Give it a value other than true or false.")
    if not np.isscalar(value) and value is not None:
        raise InputError(f"{column} of {where} must be one value, not {value!r}.")


class _ById(Origin):
    """A changed table has no lines, so its rows are named by id."""

    def __init__(self, table: str, frame: pd.DataFrame) -> None:
        key = TABLES[table].key[0]
        super().__init__(key, frame[key].to_numpy())

    def at(self, row: int, column: str = "") -> str:
        return f"{self.source} {np.asarray(self.lines)[row]}"
