"""Another tool's network on its way to being a case, with an account of all that is not read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case
from rbscopf.case.columns import Origin, positions
from rbscopf.case.schema import MOST_CIRCUITS
from rbscopf.errors import InputError, listing

RATINGS = ["normal", "lte", "ste"]
_COUNTED = ("buses", "branches", "generators", "dclines", "storage", "series")


def differs(values: pd.Series, usual: Any = None) -> Array:
    """Where a field has been given a value other than its default. With no known default, any but a blank counts."""
    given = values.notna() & (values.astype(str).str.strip() != "")
    if usual is None:
        return (given & ~values.astype(str).str.lower().isin(["0", "0.0", "false", "none", "no"])).to_numpy(bool)
    if isinstance(usual, str):
        return (given & (values.astype(str).str.lower() != usual.lower())).to_numpy(bool)
    words = values.astype(str).str.lower().replace({"true": "1", "false": "0"})
    return (given & (pd.to_numeric(words, errors="coerce") != usual)).to_numpy(bool)


@dataclass
class Draft:
    """`left_out` holds phrases for what is not read, and `assumed` whole sentences on how the rest was."""

    source: str
    base_mva: float
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    origins: dict[str, Origin] = field(default_factory=dict)
    _star_buses: list[dict[str, Any]] = field(default_factory=list)
    _windings: list[dict[str, Any]] = field(default_factory=list)

    def name_unread(self, kind: str, rows: pd.DataFrame, known: Iterable[str], usual: Mapping[str, Any]) -> None:
        """Name each field that is not `known` to be read or harmless, if any row has it away from its default."""
        others = rows.columns.difference(list(known), sort=False)
        unread = [str(name) for name in others if differs(rows[name], usual.get(name)).any()]
        if unread:
            self.left_out.append(f"{listing(unread, 40)} of the {kind}")

    def assume(self, applies: Any, sentence: str) -> None:
        if np.any(applies):
            self.assumed.append(sentence)

    def extend(self, table: str, rows: Any) -> None:
        frame, old = pd.DataFrame(rows), self.tables.get(table, pd.DataFrame())
        if len(frame) and len(old):
            frame = pd.concat([old.astype(object), frame.astype(object)], ignore_index=True)
        if len(frame):
            self.tables[table] = frame.reset_index(drop=True)

    def add_at_buses(self, kind: str, at: pd.Series, **amounts: Any) -> None:
        """Add each row's amounts to these columns of its bus."""
        buses = self.tables["buses"]
        rows = positions(buses["bus"].unique(), at)
        if (rows < 0).any():
            raise InputError(f"{self.source}: a {kind} is at bus {listing(at[rows < 0])}, which the case lacks.")
        for column, values in amounts.items():
            buses[column] = buses.get(column, 0.0) + totals(rows, np.asarray(values, float), len(buses))

    def add_varying_loads(self, at: pd.Series, current: Any, impedance: Any) -> None:
        """Each row's complex MVA of constant current and of constant impedance, which the buses' loads already hold."""
        buses = self.tables["buses"]
        rows, left_out = positions(buses["bus"].unique(), at), False
        for name, mva in (("current_share", np.asarray(current)), ("impedance_share", np.asarray(impedance))):
            if mva.any():
                for column, part, load in ((name, mva.real, "load_mw"), (f"{name}_mvar", mva.imag, "load_mvar")):
                    part, whole = totals(rows, part, len(buses)), buses[load].to_numpy(float)
                    buses[column] = np.divide(part, whole, out=np.zeros(len(whole)), where=whole != 0)
                    left_out |= bool(part[whole == 0].any())
        if left_out:
            self.left_out.append("how load varies with voltage, at buses where it sums to zero")

    def add_switched_shunts(self, at: pd.Series, fall: Any, rise: Any, step: Any) -> None:
        """The Mvar by which each can move from where it is. A bus with several takes the least of their steps."""
        buses = self.tables["buses"]
        own = pd.DataFrame({"fall": fall, "rise": rise, "step": step}).groupby(at.to_numpy())
        if len(at):
            buses["bs_min_mvar"] = buses["bs_mvar"] - buses["bus"].map(own["fall"].sum().clip(0))
            buses["bs_max_mvar"] = buses["bs_mvar"] + buses["bus"].map(own["rise"].sum().clip(0))
            buses["bs_step_mvar"] = buses["bus"].map(own["step"].min()).fillna(0)

    def add_star(self, device: str, windings: list[dict[str, Any]], **bus: Any) -> None:
        """A three-winding transformer as a star bus, with a branch to it from each winding's `from_bus`."""
        buses = self.tables["buses"]
        star = self._star_buses[-1]["bus"] + 1 if self._star_buses else int(buses["bus"].max()) + 1
        kind = "pq" if any(winding["in_service"] for winding in windings) else "isolated"
        self._star_buses.append({"bus": star, "name": f"star of {device}", "type": kind, **bus})
        for number, winding in enumerate(windings, 1):
            self._windings.append({"branch": f"{device}/{number}", "to_bus": star, "device": device, **winding})

    def windings(self) -> pd.DataFrame:
        return pd.DataFrame(self._windings, columns=["from_bus", "to_bus", "in_service"])

    def note_circuits(self, attribute: str) -> None:
        count = self.tables["branches"]["circuits"].astype(float)
        self.assume(count > MOST_CIRCUITS, f"A branch whose {attribute} is above {MOST_CIRCUITS} trips as one.")
        self.assume(
            (count > 1) & (count <= MOST_CIRCUITS),
            f"Where {attribute} counts several circuits, each has its own outage and limit.",
        )

    def case(self, name: str, kind: str) -> Case:
        """A table's column `line`, if it has one, tells errors where each row came from."""
        self._add_stars()
        sizes = [f"{len(self.tables[own]):,} {own}" for own in _COUNTED if len(self.tables.get(own, ()))]
        if stars := len(self._star_buses):
            sizes.append(f"with {stars} three-winding transformers as a star bus and three branches each")
        notes = [f"Read {kind}: {', '.join(sizes)}.", *self.assumed]
        if self.left_out:
            notes.append(f"Left out: {'; '.join(self.left_out)}.")
        origins = {table: Origin(f"{self.source}, {table}") for table in self.tables} | self.origins
        for table, frame in self.tables.items():
            if "line" in frame and (lines := frame.pop("line")).notna().all():
                origins[table] = Origin(self.source, lines.to_numpy(int))
        tables = {table: frame.infer_objects() for table, frame in self.tables.items()}
        return Case(name=name, base_mva=self.base_mva, _origins=origins, _notes=tuple(notes), **tables)  # type: ignore[arg-type]

    def _add_stars(self) -> None:
        """A star bus lies in the area and zone of its first winding."""
        if not self._star_buses:
            return
        stars, buses = pd.DataFrame(self._star_buses), self.tables["buses"]
        homes = buses.iloc[positions(buses["bus"].unique(), [own["from_bus"] for own in self._windings[::3]])]
        for column in homes.columns.intersection(["area", "zone", "owner"]):
            stars[column] = homes[column].to_numpy()
        self.extend("buses", stars)
        self.extend("branches", self._windings)


def star_impedances(between: list[complex]) -> list[complex]:
    """Each winding's own impedance, from those measured between windings 1-2, 2-3 and 3-1."""
    return [sum(between) / 2 - between[(at + 1) % 3] for at in range(3)]


def distinct(names: Iterable[str]) -> list[str]:
    """A name that comes again gets #2, #3 and so on."""
    seen: dict[str, int] = {}
    result = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        result.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return result
