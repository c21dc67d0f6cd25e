"""The one place that calls powerio: its networks as our tables, and its contingency lists as ours."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import totals
from rbscopf.case.case import Case
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.columns import Origin, positions
from rbscopf.errors import InputError, listing

_KINDS = {"PQ": "pq", "PV": "pv", "REF": "reference", "ISOLATED": "isolated"}
_BRANCH = {"from_id": "from_bus", "to_id": "to_bus", "rate_a": "normal", "rate_b": "lte", "rate_c": "ste"}
_BRANCH |= {name: name for name in ("name", "r", "x", "b", "tap", "shift", "angmin", "angmax", "in_service")}
_UNIT = {"pg": "mw", "qg": "mvar", "vg": "vm"} | {
    name: name for name in ("bus", "pmin", "pmax", "qmin", "qmax", "in_service")
}
_DCLINE = {"from": "from_bus", "to": "to_bus", "loss0": "loss_mw", "loss1": "loss_rate"}
_DCLINE |= {name: name for name in ("pmin", "pmax", "in_service")}


def parse(source: object, text: str, kind: str) -> tuple[Any, list[str]]:
    """powerio's network, and its warnings. It is given text, since it refuses files that are not UTF-8."""
    try:
        import powerio
    except ImportError:
        raise InputError(
            f'{source}: reading this needs powerio. In the rbscopf folder, run: pip install ".[formats]"'
        ) from None
    try:
        module = powerio.parse(io.StringIO(text), format=kind, name=Path(str(source)).name)
    except (powerio.PowerIOError, ValueError) as error:
        raise InputError(f"{source}: {error}. Correct it, or save the case again.") from None
    if not isinstance(module.value, powerio.BalancedNetwork):
        raise InputError(f"{source}: this is not a single balanced network. Give one.")
    return module.value, [note.message for note in module.diagnostics if note.severity in ("warning", "error")]


def _frame(records: list[dict[str, Any]], names: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(records, columns=list(names)).rename(columns=names)


@dataclass
class Draft:
    """Tables on their way to being a case."""

    source: str
    base_mva: float
    tables: dict[str, pd.DataFrame]
    left_out: list[str] = field(default_factory=list)
    origins: dict[str, Origin] = field(default_factory=dict)
    _stars: list[tuple[dict[str, Any], list[dict[str, Any]]]] = field(
        default_factory=list
    )  # buses, with their windings

    def extend(self, table: str, rows: Any) -> None:
        """Add rows after the file's own. They have no lines, so errors fall back on row numbers."""
        if len(frame := pd.DataFrame(rows)):
            old = self.tables.get(table, pd.DataFrame())
            self.tables[table] = pd.concat([old.astype(object), frame], ignore_index=True) if len(old) else frame
            self.origins.pop(table, None)

    def add_star(self, device: str, windings: list[dict[str, Any]], between: list[complex], in_service: bool) -> None:
        """A three-winding transformer as branches to a star bus. `between` is per unit, for 1-2, 2-3 and 3-1."""
        buses = self.tables["buses"]
        star = int(buses["bus"].max()) + len(self._stars) + 1
        home = buses.iloc[positions(buses["bus"].astype(int), [windings[0]["from_bus"]])[0]]
        kind = "pq" if in_service else "isolated"
        branches = []
        for at, winding in enumerate(windings):
            own = sum(between) / 2 - between[(at + 1) % 3]
            branches.append(
                {
                    "branch": f"{device}/{at + 1}",
                    "to_bus": star,
                    "r": own.real,
                    "x": own.imag,
                    "device": device,
                    "in_service": in_service,
                }
                | winding
            )
        self._stars.append(
            (
                {
                    "bus": star,
                    "name": f"star of {device}",
                    "type": kind,
                    "area": home.get("area"),
                    "zone": home.get("zone"),
                },
                branches,
            )
        )

    def case(self, name: str, kind: str) -> Case:
        stars = self._stars
        self.extend("buses", [bus for bus, _ in stars])
        self.extend("branches", [branch for _, branches in stars for branch in branches])
        sizes = [
            f"{len(frame):,} {table}" for table, frame in self.tables.items() if len(frame) and table != "cost_curves"
        ]
        said = (
            f"Read {kind}: {', '.join(sizes)}"
            + f", with {len(stars)} three-winding transformers as a star bus and three branches each" * bool(stars)
            + "."
        )
        notes = (said, *([f"Left out: {'; '.join(self.left_out)}."] if self.left_out else []))
        origins = {table: Origin(f"{self.source}, {table}") for table in self.tables} | self.origins
        return Case(name=name, base_mva=self.base_mva, _origins=origins, _notes=notes, **self.tables)


def draft(source: object, network: Any) -> Draft:
    """Everything but the three-winding transformers and switches, which each format names in its own way."""
    buses = _frame(
        network.buses,
        {"id": "bus", "kind": "type"}
        | {name: name for name in ("area", "zone", "base_kv", "vm", "va", "vmin", "vmax")},
    )
    buses["type"] = buses["type"].map(_KINDS)
    for records, columns in (
        (network.loads, {"p": "load_mw", "q": "load_mvar"}),
        (network.shunts, {"g": "gs_mw", "b": "bs_mvar"}),
    ):
        live = pd.DataFrame([record for record in records if record["in_service"]], columns=["bus", *columns])
        at = positions(buses["bus"].unique(), live["bus"])
        if (at < 0).any():
            raise InputError(
                f"{source}: a load or shunt is at bus {listing(live['bus'][at < 0])}, which the case lacks. Correct it."
            )
        buses = buses.assign(
            **{ours: totals(at, live[theirs].to_numpy(float), len(buses)) for theirs, ours in columns.items()}
        )
    tables = {
        "buses": buses,
        "branches": _frame(network.branches, _BRANCH),
        "generators": _frame(network.generators, _UNIT),
    }
    tables["dclines"] = _frame(network.hvdc, _DCLINE)
    for table, key in (("branches", "branch"), ("generators", "generator"), ("dclines", "dcline")):
        tables[table][key] = np.arange(1, len(tables[table]) + 1)
    tables["generators"][POLYNOMIAL], tables["cost_curves"] = _costs(source, network.generators)
    return Draft(
        str(source), network.base_mva, tables, [f"{len(network.storage)} storage units"] * bool(network.storage)
    )


def _costs(source: object, units: list[dict[str, Any]]) -> tuple[np.ndarray, pd.DataFrame]:
    terms, points = np.full((len(units), 3), np.nan), []
    for row, cost in enumerate(unit["cost"] for unit in units):
        if cost and cost["model"] == 1:
            points += [(row + 1, *point) for point in np.reshape(cost["coeffs"], (-1, 2))]
        elif cost and any(cost["coeffs"][:-3]):
            raise InputError(
                f"{source}: the cost of generator {row + 1} is cubic or higher. Give a quadratic or piecewise one."
            )
        elif cost:
            terms[row] = np.append(cost["coeffs"][::-1], [0, 0, 0])[:3]
    return terms, pd.DataFrame(points, columns=["generator", "mw", "cost"])


def contingency_actions(path: Path, text: str) -> list[tuple[str, list[str]]]:
    """Each contingency of a .con file, with its actions in powerio's one spelling of them.

    They are resolved against an empty network, which hands every action back, so that they can be
    matched with a case that came from any format.
    """
    empty, _ = parse(
        path,
        "mpc.baseMVA = 1;\nmpc.bus = [999998 3 0 0 0 0 1 1 0 1 1 1 1];\nmpc.gen = [];\nmpc.branch = [];\n",
        "matpower",
    )
    try:
        found = empty.resolve_contingencies(text)
    except Exception as error:  # powerio's own errors, which cannot be named before it is imported
        raise InputError(f"{path}: {error}. Correct it; the file may be cut short.") from None
    return [(case["name"], [item["action"] for item in case["unresolved"]]) for case in found["case_results"]]
