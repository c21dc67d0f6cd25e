"""The case: validated tables that nothing can change."""

import os
import warnings
from collections.abc import Mapping
from copy import copy
from functools import cache
from html import escape
from typing import Any, Protocol

import pandas as pd

from rbscopf.case import settings as setting_rules
from rbscopf.case.checks import check
from rbscopf.case.columns import Origin, conform
from rbscopf.case.naming import ids_from_buses, resolve_branches
from rbscopf.case.schema import OUTAGE_LISTS, TABLES
from rbscopf.errors import InputError, all_faults, listing, stop_at_faults, suggestion


class TableProperty(Protocol):
    """Tells an editor that an attribute is a table."""

    def __get__(self, owner: Any, kind: Any = None) -> pd.DataFrame: ...


def _table(name: str) -> TableProperty:
    return property(lambda case: case._tables[name].copy(), doc=f"A copy of the {name} table.")


@cache
def _empty(table: str) -> pd.DataFrame:
    return conform(TABLES[table], pd.DataFrame(), Origin(table))


class Case:
    """A network with its offers, contingencies and settings.

    Each table is a pandas DataFrame with the columns of the case folder's file of that name.
    Reading a table gives a copy; `replace` gives a new case with a changed one.
    """

    __slots__ = ("_base_mva", "_credit", "_name", "_notes", "_origins", "_settings", "_tables")

    def __init__(
        self,
        *,
        name: str = "case",
        base_mva: float = 100.0,
        settings: Mapping[str, Any] | None = None,
        _origins: Mapping[str, Origin] | None = None,
        _notes: tuple[str, ...] = (),
        _credit: str = "",
        _conformed: Mapping[str, pd.DataFrame] | None = None,
        **tables: pd.DataFrame | None,
    ) -> None:
        for table, frame in tables.items():
            if table not in TABLES:
                raise InputError(f"a case has no table {table!r}.{suggestion(table, TABLES)}")
            if frame is not None and not isinstance(frame, pd.DataFrame):
                raise InputError(f"the {table} table must be a pandas DataFrame, not {type(frame).__name__}.")
        self._base_mva: float = setting_rules.checked(
            f"{name}: base_mva", setting_rules.number(0, above=True), base_mva
        )
        self._name, self._notes, self._credit = str(name), _notes, _credit
        self._settings = setting_rules.merge({}, setting_rules.parse(settings or {}, "settings"))
        self._origins = {table: Origin(f"{table} table") for table in TABLES} | dict(_origins or {})
        self._tables = dict(_conformed or {})
        with all_faults():
            self._take(tables)
            check(self._tables, self._origins)

    def _take(self, tables: Mapping[str, pd.DataFrame | None]) -> None:
        for table, schema in TABLES.items():
            frame, origin = tables.get(table), self._origins[table]
            if frame is not None and table in OUTAGE_LISTS:
                frame = resolve_branches(
                    conform(schema, ids_from_buses(frame), origin), self._tables["branches"], origin
                )
            if frame is not None:
                self._tables[table] = conform(schema, frame, origin)
            elif table not in self._tables and schema.required:
                stop_at_faults()
                raise InputError(f"{self._name}: there is no {table} table. A case needs one.")
            self._tables.setdefault(table, _empty(table))

    buses = _table("buses")
    branches = _table("branches")
    generators = _table("generators")
    cost_curves = _table("cost_curves")
    startup_costs = _table("startup_costs")
    storage = _table("storage")
    contingencies = _table("contingencies")
    outages = _table("outages")
    published_outages = _table("published_outages")
    load_parts = _table("load_parts")
    offers = _table("offers")
    dclines = _table("dclines")
    interfaces = _table("interfaces")
    interface_branches = _table("interface_branches")
    reserve_products = _table("reserve_products")
    reserves = _table("reserves")
    reserve_zones = _table("reserve_zones")
    reserve_offers = _table("reserve_offers")
    hubs = _table("hubs")
    monitored = _table("monitored")
    dynamics = _table("dynamics")
    composite_loads = _table("composite_loads")
    stability_limits = _table("stability_limits")
    series = _table("series")

    @property
    def name(self) -> str:
        return self._name

    @property
    def base_mva(self) -> float:
        return self._base_mva

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the settings that the case carries; keywords of `solve` override them."""
        return dict(self._settings)

    def by_id(self, table: str) -> pd.DataFrame:
        """A copy of a table that is indexed by its ids, as in `case.by_id("buses").loc[423]`."""
        if table not in TABLES:
            raise InputError(f"a case has no table {table!r}.{suggestion(table, TABLES)}")
        return self._tables[table].set_index(list(TABLES[table].key))

    def replace(self, **changes: Any) -> "Case":
        """Return a new, validated case with these tables, `name`, `base_mva` or `settings` replaced."""
        origins = {table: origin for table, origin in self._origins.items() if table not in changes}
        origins |= changes.pop("_origins", {})
        kept = {table: frame for table, frame in self._tables.items() if table not in changes}
        current = {"name": self._name, "base_mva": self._base_mva, "settings": self._settings, "_notes": self._notes}
        return Case(**{**current, **changes}, _origins=origins, _credit=self._credit, _conformed=kept)

    def save(self, target: str | os.PathLike[str]) -> None:
        """Write a case folder, a workbook (.xlsx) or a MATPOWER file (.m). Warns of what the last cannot hold."""
        from rbscopf.formats.save import save_case

        if lost := save_case(self, target):
            warnings.warn(f"{target} cannot hold {'; '.join(lost)}.", stacklevel=2)

    def __repr__(self) -> str:
        sizes = (f"{len(frame)} {table}" for table, frame in self._tables.items() if len(frame))
        return f"<Case {self._name}: {listing(sizes, 20)}>"

    def _repr_html_(self) -> str:
        buses, units = self._tables["buses"], self._tables["generators"]
        rows = [(name, f"{len(frame):,} rows") for name, frame in self._tables.items() if len(frame)]
        rows += [
            ("load", f"{buses['load_mw'].sum():,.0f} MW"),
            ("capacity", f"{units['pmax'][units['in_service']].sum():,.0f} MW"),
        ]
        cells = "".join(
            f"<tr><th>{name}</th><td>{escape(str(value))}</td></tr>" for name, value in (*rows, *self._settings.items())
        )
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self._name)}</b></p><table>{cells}</table></div>'
        )


def origin(case: Case, table: str) -> Origin:
    """Where a table's rows came from, for errors that only some settings bring out."""
    return case._origins[table]


def notes(case: Case) -> tuple[str, ...]:
    """What the reader left out or assumed."""
    return case._notes


def particulars(case: Case) -> dict[str, Any]:
    """What a stored case says of itself, besides its format and settings."""
    return {"name": case.name, "base_mva": case.base_mva} | ({"credit": case._credit} if case._credit else {})


def altered(case: Case, tables: Mapping[str, pd.DataFrame]) -> Case:
    """The case with tables whose values are already checked."""
    changed = copy(case)
    changed._tables = {**case._tables, **tables}
    return changed


def same_table(one: Case, other: Case, table: str, columns: list[str] | None = None) -> bool:
    a, b = one._tables[table], other._tables[table]
    return a is b or (a.equals(b) if columns is None else all(a[name].equals(b[name]) for name in columns))


def shared_table(case: Case, table: str) -> pd.DataFrame:
    """A table without the copy, for code that only reads it."""
    return case._tables[table]
