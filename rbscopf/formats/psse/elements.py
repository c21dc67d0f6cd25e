"""A case's elements as PSS/E's lists name them: by their buses and ids, or by subsystem."""

import re
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.columns import label, positions
from rbscopf.errors import listing
from rbscopf.formats.psse.subsystems import Statement, Subsystems, joined

Element = tuple[str, Any]  # as in a contingency file
_ENDS = r"(?:FROM |AT )?(?:BUS )?(\S+) (?:TO )?(?:BUS )?(\S+)(?: TO (?:BUS )?(\S+))?(?: (?:CKT |CIRCUIT )?(\S+))?"


class Elements:
    def __init__(self, case: Case) -> None:
        self.buses, self.branches, self.units = case.buses, case.branches, case.generators
        self._loads, self._dclines = case.load_parts, case.dclines
        self._start, self._end = (positions(self.buses["bus"], self.branches[end]) for end in ("from_bus", "to_bus"))
        self._ids, self._devices = self.branches["branch"].to_numpy(), self.branches["device"].to_numpy()

    @cached_property
    def _bus_names(self) -> dict[str, list[str]]:
        """A bus goes by its number, or by its name with or without its kV."""
        names = defaultdict(list)
        for bus, name, kv in self.buses[["bus", "name", "base_kv"]].itertuples(index=False):
            for key in {joined(name), joined(f"{name} {kv:g}")}:
                names[key].append(str(bus))
        return names | {str(bus).upper(): [str(bus)] for bus in self.buses["bus"]}

    def bus(self, statement: Statement, word: str) -> str:
        found = self._bus_names.get(re.sub(r"(_\d+)\.0*$", r"\1", label(word)), [])
        if len(found) != 1:
            raise statement.error(f"the case has no one bus {word}. Give the bus's number.")
        return found[0]

    @cached_property
    def _by_ends(self) -> dict[tuple[frozenset[str], str], list[int]]:
        """Rows by their buses and circuit. Parallel branches without a circuit count from 1."""
        found: dict[tuple[frozenset[str], str], list[int]] = defaultdict(list)
        counted: dict[frozenset[str], int] = defaultdict(int)
        for row, own in enumerate(self.branches.itertuples()):
            ends = frozenset(map(str, (own.from_bus, own.to_bus)))
            counted[ends] += 1
            keys = {(ends, str(own.circuit).upper() or str(counted[ends]))} if "#" not in str(own.branch) else set()
            # An id keeps the buses of the file, where a breaker has moved an end or a line has sections.
            for name in (own.device or str(own.branch), own.group):
                if match := re.fullmatch(r"(\d+)-(\d+)-(?:(\d+)-)?([^-]+)", name):
                    keys.add((frozenset(filter(None, match.groups()[:3])), match[4].upper()))
            for key in keys:
                found[key].append(row)
        return found

    def branch_rows(self, statement: Statement, text: str) -> tuple[list[int], str] | None:
        """The rows and the first bus for words such as FROM BUS 1 TO BUS 2 CKT A; None for other words."""
        if not (match := re.fullmatch(_ENDS, text)):
            return None
        buses, circuit = [self.bus(statement, word) for word in match.groups()[:3] if word], match[4] or "1"
        if not (rows := self._by_ends.get((frozenset(buses), circuit))):
            raise statement.error(f"the case has no branch {'-'.join(buses)}-{circuit}. Correct it, or remove it.")
        return rows, buses[0]

    def tripped(self, rows: Any, whole: bool = True) -> list[Element]:
        """Unless `whole`, a branch of a device trips alone."""
        return [("part" if self._devices[row] and not whole else "branch", self._ids[row]) for row in rows]

    def at_bus(self, bus: str) -> Array:
        at = self._bus_row[bus]
        return np.flatnonzero((self._start == at) | (self._end == at))

    @cached_property
    def _bus_row(self) -> dict[str, int]:
        return {str(bus): row for row, bus in enumerate(self.buses["bus"])}

    @cached_property
    def units_by_name(self) -> dict[str, Any]:
        """Only in a case without machine ids do they count the units at a bus."""
        ids = self.units["generator"]
        if any(re.fullmatch(r"\d+-\S+", str(name)) for name in ids):
            return {str(name).upper(): name for name in ids}
        numbers = self.units.groupby("bus").cumcount() + 1
        return {f"{bus}-{n}".upper(): name for bus, n, name in zip(self.units["bus"], numbers, ids, strict=True)}

    def unit(self, statement: Statement, bus: str, machine: str) -> Element:
        if (name := f"{bus}-{machine}".upper()) not in self.units_by_name:
            there = listing(own for own in self.units_by_name if own.startswith(f"{bus}-")) or "none"
            raise statement.error(f"the case has no generator {name}. At that bus it has {there}. Correct the id.")
        return "generator", self.units_by_name[name]

    @cached_property
    def _loads_by_name(self) -> dict[str, Any]:
        return {str(name).upper(): name for name in self._loads["load"]}

    def load(self, statement: Statement, bus: str, name: str | None) -> Element:
        """A case that does not list its loads has one at each bus."""
        if name is None or (name == "1" and self._loads.empty):
            return "load", bus
        if (found := self._loads_by_name.get(f"{bus}-{name}")) is None:
            raise statement.error(f"the case has no load {bus}-{name}. Correct the id.")
        return "load", found

    def dcline(self, statement: Statement, name: str) -> Element:
        for column in ("name", "dcline"):
            found = self._dclines["dcline"][self._dclines[column].astype(str).map(joined) == name]
            if len(found) == 1 and (column == "name" or (self._dclines["name"] == "").all()):
                return "dcline", found.iloc[0]
        raise statement.error(f"the case has no one DC line {name}. Correct the name.")

    def selected(self, statement: Statement, words: list[str], subsystems: Subsystems) -> Array:
        """The rows in service for BRANCH IN SUBSYSTEM X, TIE FROM AREA 1 or TIES FROM AREA 1 TO AREA 2.

        A device counts by its outer buses, which are where its branches start.
        """
        cut = words.index("TO") if "TO" in words[3:] else len(words)
        inside = subsystems.chosen(statement, words[2:cut])
        beyond = subsystems.chosen(statement, words[cut + 1 :]) if cut < len(words) else ~inside
        start, end = inside[self._start], inside[self._end]
        within, tie = start & end, (start & beyond[self._end]) | (end & beyond[self._start])
        if (parts := self._devices != "").any():
            by_device = self.branches.assign(start=start, beyond=beyond[self._start]).groupby("device")
            within = np.where(parts, by_device["start"].transform("all"), within)
            tie = np.where(parts, by_device["start"].transform("any") & by_device["beyond"].transform("any"), tie)
        return np.flatnonzero((tie if words[0].startswith("TIE") else within) & self.branches["in_service"])
