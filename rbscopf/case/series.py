"""A case through time: the series table as one changed case per interval."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case, altered, origin
from rbscopf.case.columns import SWITCH_WORDS, Origin, label, positions
from rbscopf.case.selectors import matching
from rbscopf.case.times import check_spacing, parse_times
from rbscopf.errors import InputError, suggestion

# For a column named quantity:id, the table and column that hold the id. The others apply to the whole system.
QUANTITIES = {
    "load": ("buses", "bus"),
    "area_load": ("buses", "area"),
    "pmin": ("generators", "generator"),
    "pmax": ("generators", "generator"),
    "committed": ("generators", "generator"),
    "generator_in_service": ("generators", "generator"),
    "branch_in_service": ("branches", "branch"),
    "reserve": ("reserves", "reserve"),
    "probability_scale": ("buses", "area"),
}
SYSTEM_WIDE = ("load", "load_scale", "probability_scale", "risk_limit", "kr")
SWITCHES = ("committed", "generator_in_service", "branch_in_service")
# Outages and storms are rare, so an empty cell there means "as usual" and is no gap.
EVENTS = ("generator_in_service", "branch_in_service", "probability_scale")
SIGNED = ("load", "area_load", "pmin", "pmax")


class Series:
    """The checked series of a case, in order of time."""

    def __init__(self, case: Case) -> None:
        self._case, self._origin, table = case, origin(case, "series"), case.series
        times = parse_times(table["time"], self._origin)
        check_spacing(times, self._origin)
        self._order = np.argsort(times)
        self.times = times[self._order]
        self._system: dict[str, Array] = {}
        columns: dict[str, dict[str, Array]] = defaultdict(dict)
        for column in table.columns.drop("time"):
            if is_remark(column, table[column]):
                continue
            quantity, name = self._heading(str(column))
            values = _values(table[column], quantity, times, self._origin)[self._order]
            own, key = (columns[quantity], name) if name else (self._system, quantity)
            if key in own:
                raise InputError(f"{self._origin.source}: two columns give {column}. Remove one.")
            own[key] = values
        self._by_id = {quantity: self._resolved(quantity, own) for quantity, own in columns.items()}
        self._check_consistency()

    @property
    def hours(self) -> float | None:
        """The length of an interval, if timestamps show it."""
        timed = isinstance(self.times, pd.DatetimeIndex) and len(self.times) > 1
        return (self.times[1] - self.times[0]) / pd.Timedelta(hours=1) if timed else None

    def position(self, time: str, setting: str) -> int:
        found = self.times.get_indexer(parse_times([time], Origin(setting)))[0]
        if found < 0:
            raise InputError(
                f"{setting}: the series has no time {time}. It runs from {self.times[0]} to {self.times[-1]}."
            )
        return int(found)

    def span(self, first: int, count: int | None) -> range:
        """The positions of `count` intervals, or of all that are left."""
        if count and first + count > len(self.times):
            raise InputError(f"--count is {count}, but the series has {len(self.times) - first} intervals from there.")
        return range(first, first + count if count else len(self.times))

    def given(self, quantity: str) -> tuple[Array, Array]:
        """The rows that have a column of this quantity, and their values by [time, row]."""
        return self._by_id.get(quantity, (np.zeros(0, int), np.zeros((len(self.times), 0))))

    def rows(self, times: pd.Index) -> Array:
        """The table's row for each of these times, or -1."""
        found = self.times.get_indexer(times)
        return np.where(found < 0, -1, self._order[found])

    def _heading(self, column: str) -> tuple[str, str]:
        quantity, _, name = column.partition(":")
        quantity = "_".join(quantity.lower().split())
        known = QUANTITIES if name.strip() else SYSTEM_WIDE
        if quantity not in known:
            raise InputError(
                f"{self._origin.source}: a series has no column {column!r}. Name it as in load_scale, "
                f"area_load:1 or pmax:7.{suggestion(quantity, {*QUANTITIES, *SYSTEM_WIDE})}"
            )
        return quantity, label(name)

    def _resolved(self, quantity: str, columns: dict[str, Array]) -> tuple[Array, Array]:
        """The rows (or areas) that a quantity's columns name, and their values by time."""
        table, key = QUANTITIES[quantity]
        ids, names = getattr(self._case, table)[key].unique(), np.array(list(columns), object)
        rows = positions(ids, names)
        if (rows < 0).any():
            name = names[rows < 0][0]
            raise InputError(
                f"{self._origin.source}: column {quantity}:{name} names {key} {name}, "
                f"which the case does not have. Correct or remove it.{suggestion(name, ids)}"
            )
        return names if key == "area" else rows, np.column_stack(list(columns.values()))

    def _check_consistency(self) -> None:
        buses, units, source = self._case.buses, self._case.generators, self._origin.source
        if {"kr", "risk_limit"} <= set(self._system):
            raise InputError(f"{source}: the columns kr and risk_limit contradict each other. Keep one.")
        areas = self._by_id.get("area_load", ((),))[0]
        self._areas = [np.flatnonzero(matching(buses["area"], area)) for area in areas]
        spread = {f"area {area}": rows for area, rows in zip(areas, self._areas, strict=True)}
        for name, rows in (spread | ({"the system": buses.index} if "load" in self._system else {})).items():
            if not self._live_load(buses)[rows].sum():
                raise InputError(
                    f"{source}: {name} has no load in the case to spread its series over. Give load:BUS columns."
                )
        if "pmin" in self._by_id:
            rows, pmin = self._by_id["pmin"]
            pmax = np.tile(units["pmax"].to_numpy(), (len(pmin), 1))
            if "pmax" in self._by_id:
                pmax[:, self._by_id["pmax"][0]] = self._by_id["pmax"][1]
            for t, column in zip(*np.nonzero(pmin > pmax[:, rows]), strict=True):
                where, unit = self._origin.at(self._order[t]), units["generator"][rows[column]]
                raise InputError(f"{where}: pmin of generator {unit} is above its pmax at {self.times[t]}. Lower it.")

    @staticmethod
    def _live_load(buses: pd.DataFrame) -> Array:
        return buses["load_mw"].to_numpy() * (buses["type"] != "isolated").to_numpy()

    def _column(self, table: pd.DataFrame, column: str, quantity: str, t: int) -> Array:
        values = table[column].to_numpy(copy=True)
        if quantity in self._by_id:
            rows, series = self._by_id[quantity]
            given = ~np.isnan(series[t])
            values[rows[given]] = series[t, given]
        return values

    def _load(self, base: Array, t: int) -> Array:
        """The system's load is spread first, then each area's, then each bus's, and the scale comes last."""
        load = base * (self._system["load"][t] / base.sum() if "load" in self._system else 1)
        for column, rows in enumerate(self._areas):
            load[rows] = base[rows] * self._by_id["area_load"][1][t, column] / base[rows].sum()
        if "load" in self._by_id:
            load[self._by_id["load"][0]] = self._by_id["load"][1][t]
        return load * (self._system["load_scale"][t] if "load_scale" in self._system else 1)

    @property
    def quantities(self) -> set[str]:
        return {*self._by_id, *self._system}

    def loads(self) -> Array:
        """MW by [time, row of the buses]."""
        base = self._live_load(self._case.buses)
        return np.array([self._load(base, t) for t in range(len(self.times))])

    def capacities(self) -> Array:
        """MW by [time, row of the generators]."""
        units = self._case.generators
        columns = (("pmax", "pmax"), ("in_service", "generator_in_service"))
        return np.array(
            [np.prod([self._column(units, *own, t) for own in columns], axis=0) for t in range(len(self.times))]
        )

    def case_at(self, t: int) -> Case:
        """The case in one interval. Tables that the series does not touch are shared with the original."""
        case, given, tables = self._case, self.quantities, {}
        if given & {"load", "area_load", "load_scale"}:
            tables["buses"] = buses = case.buses
            before, load = buses["load_mw"].to_numpy(), self._load(self._live_load(buses), t)
            buses["load_mvar"] *= np.divide(load, before, out=np.ones(len(load)), where=before != 0)
            buses["load_mw"] = load
        if given & {"pmin", "pmax", "committed", "generator_in_service"}:
            tables["generators"] = self._units_at(t)
        if "branch_in_service" in given:
            tables["branches"] = branches = case.branches
            branches["in_service"] = self._column(branches, "in_service", "branch_in_service", t)
        if "reserve" in given:
            tables["reserves"] = reserves = case.reserves
            reserves["requirement_mw"] = self._column(reserves, "requirement_mw", "reserve", t)
        return altered(case, tables)

    def _units_at(self, t: int) -> pd.DataFrame:
        """A unit on outage stays in the table with no capacity, so that the network's matrices still serve."""
        units = self._case.generators
        available = self._column(units, "in_service", "generator_in_service", t)
        pmax = np.where(available, self._column(units, "pmax", "pmax", t), 0)
        units["pmin"] = np.where(available, np.minimum(self._column(units, "pmin", "pmin", t), pmax), 0)
        units["pmax"], units["committed"] = pmax, self._column(units, "committed", "committed", t) & available
        units["in_service"] |= available
        return units

    def settings_at(self, t: int, scale_probability: str | None) -> dict[str, Any]:
        """The settings that the series changes in one interval."""
        changes: dict[str, Any] = {}
        for name in {"kr", "risk_limit"} & set(self._system):
            changes = {"kr": None, "risk_limit": None, "risk_price": None, name: float(self._system[name][t])}
        areas, factors = self._by_id.get("probability_scale", ((), np.zeros((len(self.times), 0))))
        entries = {f"area:{area}": factor for area, factor in zip(areas, factors[t], strict=True)}
        if "probability_scale" in self._system:
            entries["all"] = self._system["probability_scale"][t]
        words = [f"{name}={factor}" for name, factor in entries.items() if not np.isnan(factor)]
        return changes | {"scale_probability": ",".join(filter(None, [scale_probability, *words])) or None}


def _values(cells: pd.Series, quantity: str, times: pd.Index, origin: Origin) -> Array:
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    blank = cells.isna().to_numpy()

    def refuse(bad: Array, cure: str) -> None:
        origin.refuse(
            bad, lambda row: f"{cells.name} is {'empty' if blank[row] else cells[row]} at {times[row]}. {cure}"
        )

    refuse(~np.isfinite(values) & ~(blank & (quantity in EVENTS)), "Give a number for every interval.")
    refuse(~blank & (values != 0) & (values != 1) & (quantity in SWITCHES), "Give 1 or 0.")
    refuse((values < 0) & (quantity not in SIGNED), "It must not be negative.")
    return values


def is_remark(title: object, cells: Any) -> bool:
    """Whether a column of a series is the user's own words, and so is passed over."""
    name = "_".join(str(title).lower().split())
    if ":" in name or name in (*SYSTEM_WIDE, "time"):
        return False
    if re.fullmatch(r"(remark|note|comment|description)s?", name):
        return True
    cells = list(cells)
    sample = cells[:: 1 + len(cells) // 200]  # a year's column would take long
    words = [word.lower() for word in map(label, sample if any(map(label, sample)) else cells) if word]
    data = [word for word in words if word in SWITCH_WORDS or re.fullmatch(r"[-+\d.,%e ]+", word)]
    return 2 * len(data) < len(words)
