"""Outages of loads and HVDC lines, as outages of branches.

Each gets a bus of its own behind a branch without impedance. Losing that branch cuts the bus off, so every
study treats it as it does any other lost injection.
"""

from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case, notes
from rbscopf.case.columns import label, positions

MARK = "terminal_of"  # a column of the branches, which holds "load 3-1" or "dcline 2"
_INHERITED = ["area", "zone", "base_kv", "latitude", "longitude", "vm", "va", "vmin", "vmax"]
_INHERITED += ["current_share", "impedance_share", "current_share_mvar", "impedance_share_mvar"]


def with_terminals(case: Case) -> Case:
    listed = case.contingencies
    wanted = listed["element"].isin(["load", "dcline"])
    if not wanted.any():
        return case
    builder, rows = _Builder(case), []
    for row in listed.to_dict("records"):
        lost = [row]
        if row["element"] in ("load", "dcline"):
            lost = [row | {"element": "branch", "id": own} for own in builder.ties(row["element"], label(row["id"]))]
        rows += lost
    changed = pd.DataFrame(rows).drop_duplicates(["contingency", "element", "id"])
    note = "Each load or HVDC terminal that a contingency trips has a bus of its own in the results, named after it."
    return case.replace(**builder.tables(), contingencies=changed, _notes=(*notes(case), note))


class _Builder:
    def __init__(self, case: Case) -> None:
        self._buses, self._branches, self._dclines = case.buses, case.branches, case.dclines.astype(object)
        self._parts, self._series = case.load_parts, case.series
        self._new_buses: list[dict[str, Any]] = []
        self._new_ties: list[dict[str, Any]] = []
        self._whole = self._buses["load_mw"].to_numpy(copy=True)
        self._hourly = self._series.filter(like="load:").copy()
        self._made: dict[str, list[Any]] = {}
        for branch, mark in self._branches.reindex(columns=["branch", MARK]).dropna().values:
            self._made.setdefault(mark, []).append(branch)
        listed = case.contingencies
        # A bus's own outage takes the parts of it that have terminals too, so those come first.
        for element, name in sorted({(kind, label(name)) for kind, name in listed[["element", "id"]].values}):
            if f"{element} {name}" in self._made:
                continue
            if element == "dcline":
                self._add_dcline(name)
            elif element == "load" and (row := positions(self._parts["load"], [name])[0]) >= 0:
                self._add_load(name, *self._parts.loc[row, ["bus", "mw", "mvar"]])

    def ties(self, element: str, name: str) -> list[Any]:
        if element == "dcline" or positions(self._parts["load"], [name])[0] >= 0:
            return self._made[f"{element} {name}"]
        if f"load {name}" not in self._made:
            self._add_load(name, *self._buses.loc[self._row(name), ["bus", "load_mw", "load_mvar"]])
        parts = self._parts["load"][self._parts["bus"].map(label) == name]
        return [tie for own in (name, *parts) for tie in self._made.get(f"load {own}", [])]

    def _row(self, bus: Any) -> int:
        return int(positions(self._buses["bus"], [label(bus)])[0])

    def _add(self, mark: str, name: str, home: Any, **columns: float) -> Any:
        ids, parent = self._buses["bus"], self._buses.loc[self._row(home)]
        bus = int(ids.max()) + len(self._new_buses) + 1 if ids.dtype.kind == "i" else name
        kind = "isolated" if parent["type"] == "isolated" else "pq"
        self._new_buses.append({"bus": bus, "name": name, "type": kind, **parent[_INHERITED], **columns})
        self._new_ties.append({"branch": name, "from_bus": parent["bus"], "to_bus": bus, "x": 0.0, MARK: mark})
        self._made.setdefault(mark, []).append(name)
        return bus

    def _add_dcline(self, name: str) -> None:
        row = positions(self._dclines["dcline"], [name])[0]
        for number, end in enumerate(("from_bus", "to_bus"), 1):
            self._dclines.loc[row, end] = self._add(
                f"dcline {name}", f"dcline {name}/{number}", self._dclines[end][row]
            )

    def _add_load(self, name: str, home: Any, mw: float, mvar: float) -> None:
        row = self._row(home)
        bus = self._add(f"load {name}", f"load {name}", home, load_mw=mw, load_mvar=mvar)
        self._buses.loc[row, "load_mw"] -= mw
        self._buses.loc[row, "load_mvar"] -= np.nan_to_num(mvar)
        if (column := f"load:{label(home)}") in self._hourly:
            self._series[f"load:{bus}"] = self._hourly[column] * (mw / self._whole[row] if self._whole[row] else 1)
            self._series[column] -= self._series[f"load:{bus}"]

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"dclines": self._dclines, "series": self._series}
        for name, old, new in (("buses", self._buses, self._new_buses), ("branches", self._branches, self._new_ties)):
            tables[name] = pd.concat([old.astype(object), pd.DataFrame(new, dtype=object)], ignore_index=True)
        return {name: table.infer_objects() for name, table in tables.items()}
