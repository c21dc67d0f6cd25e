"""PSS/E's contingency (.con) and monitor (.mon) lists, for a case of any format."""

import re
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.columns import Origin, positions
from rbscopf.errors import InputError, listing
from rbscopf.formats.draft import distinct
from rbscopf.formats.psse.elements import Element, Elements
from rbscopf.formats.psse.subsystems import Statement, Subsystems, block, statements

MOST_PAIRS = 100_000
_OPEN = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_BRANCHES = ("BRANCH", "BRANCHES", "LINE", "LINES", "TIE", "TIES")
_NO_EFFECT = ("BUSNUMBERS", "BUSNAMES", "TRACE", "ECHO")
Found = tuple[str, int, list[Element]]  # a contingency's name, its line and what it trips


def read_con(path: Path, case: Case, notes: list[str]) -> tuple[pd.DataFrame, Origin]:
    """A .con file has no probabilities, so they are NaN."""
    reader = _Contingencies(path, case)
    found = reader.read()
    if reader.skipped:
        notes.append(
            f"{path}: {len(reader.skipped):,} contingencies or rules were skipped, since rbscopf does not model "
            f"one of their actions: {listing(reader.skipped, 5)}."
        )
    elif not found:
        raise InputError(f"{path}: it holds no contingency. Begin each with CONTINGENCY, and close it with END.")
    names = distinct(name for name, _, _ in found)
    rows = [(name, *own, line) for name, (_, line, lost) in zip(names, found, strict=True) for own in lost]
    listed = pd.DataFrame(list(dict.fromkeys(rows)), columns=["contingency", "element", "id", "line"], dtype=object)
    return listed.drop(columns="line").assign(probability=np.nan), Origin(str(path), listed["line"].to_numpy(int))


class _Contingencies:
    def __init__(self, path: Path, case: Case) -> None:
        self._rest, self._elements = statements(path), Elements(case)
        self._subsystems = Subsystems(path, self._elements.buses)
        self._exempt: set[int] = set()
        self.skipped: list[str] = []

    def read(self) -> list[Found]:
        """SKIP holds for every rule, wherever it stands, so the rules come last."""
        found, rules = [], []
        for statement in self._rest:
            first = statement.words[0]
            if first == "CONTINGENCY":
                found += self._listed(statement)
            elif first == "SKIP":
                self._exempt.update(row for own in block(self._rest, statement) for row in _rows(self._elements, own))
            elif first in ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL"):
                rules.append(statement)
            elif first == "DEFAULT":
                list(block(self._rest, statement))
                self._skip("the default dispatch", statement)
            elif first not in ("END", *_NO_EFFECT):
                raise statement.error(
                    f"{statement.given[0][:40]!r} stands outside a contingency. Check the ENDs above."
                )
        return found + [own for rule in rules for own in self._by_rule(rule)]

    def _skip(self, name: str, statement: Statement) -> None:
        self.skipped.append(f"{name} (line {statement.line}, {' '.join(statement.given)[:60]})")

    def _listed(self, opening: Statement) -> list[Found]:
        name, lost, unread = " ".join(opening.given[1:]) or f"line {opening.line}", [], []
        for action in block(self._rest, opening):
            if action.words[0] == "CONTINGENCY":
                raise opening.error("this contingency has no END. Add it.")
            if action.words[-1] == "DISPATCH":
                list(block(self._rest, action))
            if (elements := self._action(action)) is None:
                unread.append(action)
            lost += elements or []
        if unread or not lost:
            self._skip(name, [*unread, opening][0])
            return []
        return [(name, opening.line, lost)]

    def _action(self, action: Statement) -> list[Element] | None:
        """None if it is not an outage that can be modelled."""
        elements, text = self._elements, action.text
        if match := re.fullmatch(rf"{_OPEN} (BRANCH|LINE|THREEWINDING) (.*)", text):
            if (found := elements.branch_rows(action, match[2])) is None:
                return None
            rows, first = found
            if match[1] == "THREEWINDING":  # this opens only the winding at the first bus
                return elements.tripped(np.intersect1d(rows, elements.at_bus(first)), whole=False)
            return elements.tripped(rows)
        if match := re.fullmatch(rf"{_OPEN} (?:MACHINE|UNIT) (\S+) (?:FROM|AT) BUS (\S+)", text):
            return [elements.unit(action, elements.bus(action, match[2]), match[1])]
        if match := re.fullmatch(rf"{_OPEN} LOAD (?:(\S+) )?(?:FROM|AT) BUS (\S+)", text):
            return [elements.load(action, elements.bus(action, match[2]), match[1])]
        if match := re.fullmatch(rf"{_OPEN} BUS (\S+)", text):
            return elements.tripped(elements.at_bus(elements.bus(action, match[1])), whole=False)
        if match := re.fullmatch(r"BLOCK (?:TWOTERMDC|VSCDC|DCLINE) (\S+)", text):
            return [elements.dcline(action, match[1])]
        return None

    def _by_rule(self, rule: Statement) -> Iterator[Found]:
        elements, (kind, *words) = self._elements, rule.words
        noun = words[0] if words else ""
        if kind == "SINGLE" and noun in ("MACHINE", "UNIT"):
            units, inside = elements.units, self._subsystems.chosen(rule, words[2:])
            chosen = units["generator"][inside[positions(elements.buses["bus"], units["bus"])] & units["in_service"]]
            yield from ((f"generator {name}", rule.line, [("generator", name)]) for name in chosen)
        elif kind == "SINGLE" and noun == "BUS":
            for bus in map(str, elements.buses["bus"][self._subsystems.chosen(rule, words[2:])]):
                yield f"bus {bus}", rule.line, elements.tripped(elements.at_bus(bus), whole=False)
        elif noun in _BRANCHES:
            for rows in self._branch_sets(rule, kind, words):
                lost = elements.tripped(rows)
                yield " + ".join(f"branch {name}" for _, name in lost), rule.line, lost
        else:
            self._skip("a rule", rule)

    def _branch_sets(self, rule: Statement, kind: str, words: list[str]) -> list[tuple[int, ...]]:
        """A device stands in the list as its first branch."""
        chosen = self._elements.branches.iloc[self._elements.selected(rule, words, self._subsystems)]
        chosen = chosen[~chosen.index.isin(self._exempt) & ((chosen["device"] == "") | ~chosen["device"].duplicated())]
        if kind == "SINGLE":
            return [(row,) for row in chosen.index]
        groups: dict[object, list[int]] = {}
        for row, *ends in chosen[["from_bus", "to_bus"]].itertuples():
            for key in {"DOUBLE": [None], "PARALLEL": [frozenset(ends)], "BUSDOUBLE": ends}[kind]:
                groups.setdefault(key, []).append(row)
        if sum(len(rows) * (len(rows) - 1) // 2 for rows in groups.values()) > MOST_PAIRS:
            raise rule.error(f"this makes over {MOST_PAIRS:,} pairs. Narrow it, or find the harmful ones with n11.")
        return sorted({pair for rows in groups.values() for pair in combinations(rows, 2)})


def _rows(elements: Elements, statement: Statement) -> list[int]:
    text = re.sub(r"^(MONITOR )?(BRANCH |LINE |THREEWINDING )?", "", statement.text)
    if (found := elements.branch_rows(statement, text)) is None:
        raise statement.error("this names no branch. Write it as FROM BUS 1 TO BUS 2 CKT 1.")
    return found[0]


def read_mon(path: Path, case: Case, notes: list[str]) -> tuple[pd.DataFrame, Origin]:
    """The table `monitored`."""
    elements, rest, unread = Elements(case), statements(path), []
    subsystems, chosen = Subsystems(path, elements.buses), np.zeros(len(elements.branches), bool)
    for statement in rest:
        words = statement.words[1:] if statement.words[0] == "MONITOR" else statement.words
        if words in (["BRANCHES"], ["LINES"]):
            chosen[[row for own in block(rest, statement) for row in _rows(elements, own)]] = True
        elif words in (["ALL", "BRANCHES"], ["ALL", "LINES"]):
            chosen[:] = True
        elif words[:1] in (["BRANCH"], ["LINE"], ["THREEWINDING"]) and words[1:2] != ["IN"]:
            chosen[_rows(elements, statement)] = True
        elif words and words[0] in _BRANCHES:
            chosen[elements.selected(statement, words, subsystems)] = True
        elif words and words[0] not in ("END", *_NO_EFFECT):
            unread.append(f"{' '.join(statement.given[:3])} (line {statement.line})")
            if words[0] in ("INTERFACE", "FLOWGATE"):
                list(block(rest, statement))
    if unread:
        notes.append(f"{path}: only branches are taken from it, and these are left out: {listing(unread, 5)}.")
    if not chosen.any():
        raise InputError(f"{path}: it monitors no branch of the case. Add a line such as MONITOR ALL BRANCHES.")
    return elements.branches.loc[chosen, ["branch"]], Origin(str(path))
