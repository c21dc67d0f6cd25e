"""The statements of .con, .mon and .sub files, and the subsystems that the last define."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.columns import label
from rbscopf.errors import InputError, listing
from rbscopf.formats.text import read_text

_WORD = re.compile(r"""'([^']*+)'|"([^"]*+)"|([/!].*+)|([^\s,'"]++)""")
# The column of the buses that each keyword selects by, and how many numbers follow it.
_CRITERIA = {"BUS": ("bus", 1), "AREA": ("area", 1), "ZONE": ("zone", 1), "OWNER": ("owner", 1), "KV": ("base_kv", 1)}
_CRITERIA |= {"BUSES": ("bus", 2), "AREAS": ("area", 2), "ZONES": ("zone", 2), "OWNERS": ("owner", 2)}
_CRITERIA |= {"KVRANGE": ("base_kv", 2)}


def joined(name: str) -> str:
    """A name as one word in capitals."""
    return "_".join(name.upper().split())


@dataclass(frozen=True)
class Statement:
    """`given` are its words as written, and `words` in capitals."""

    path: Path
    line: int
    given: list[str]
    words: list[str]

    @property
    def text(self) -> str:
        """With spaces only between words, so that a pattern can match it."""
        return " ".join(joined(word) or "1" for word in self.words)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")


def statements(path: Path) -> Iterator[Statement]:
    for number, line in enumerate(read_text(path).split("\n"), 1):
        given = [(single or double or bare).strip() for single, double, note, bare in _WORD.findall(line) if not note]
        if given and given[0].upper() != "COM" and not given[0].startswith("#"):
            yield Statement(path, number, given, [word.upper() for word in given])


def block(rest: Iterator[Statement], opening: Statement) -> Iterator[Statement]:
    """The statements up to the END of the one that opens a block."""
    for statement in rest:
        if statement.words[0] == "END":
            return
        yield statement
    raise opening.error(f"this {opening.words[0].lower()} has no END. The file may be cut short; get a whole copy.")


class Subsystems:
    """Sets of buses, as masks. A named one is looked for in the .sub files beside the list, its namesake first."""

    def __init__(self, beside: Path, buses: pd.DataFrame) -> None:
        files = sorted(path for path in beside.parent.iterdir() if path.suffix.lower() == ".sub" and path.is_file())
        self._files = [path for path in files if path.stem.lower() == beside.stem.lower()]
        self._files += [path for path in files if path not in self._files]
        self._beside, self._buses = beside, buses
        self._known: dict[str, Array] = {}
        self._numbers: dict[str, Array] = {}

    def chosen(self, statement: Statement, words: list[str]) -> Array:
        """For words such as SUBSYSTEM NORTH or AREA 1."""
        if len(words) > 1 and words[0] in ("SUBSYSTEM", "SYSTEM"):
            if words[1] not in self._known:
                self._known[words[1]] = self._named(statement, words[1])
            return self._known[words[1]]
        if not words:
            raise statement.error("this names no subsystem. Add one, as in IN SUBSYSTEM 'NORTH'.")
        return np.all([mask for _, mask in self._criteria(statement, words)], axis=0)

    def _named(self, wanted: Statement, name: str) -> Array:
        for path in self._files:
            rest = statements(path)
            for opening in rest:
                if opening.words[0] in ("SUBSYSTEM", "SYSTEM") and opening.words[1:2] == [name]:
                    inside = self._members(opening, rest)
                    if not inside.any():
                        raise opening.error(f"no bus of the case is in subsystem {name}. Give the case's own file.")
                    return inside
        where = f"{listing(path.name for path in self._files)} has none" if self._files else "there is no .sub file"
        raise wanted.error(
            f"it needs the subsystem {name}, and {where}. Define it in {self._beside.with_suffix('.sub')}."
        )

    def _members(self, opening: Statement, rest: Iterator[Statement]) -> Array:
        """Criteria add to a subsystem. Within a JOIN, a bus must meet one criterion of each kind."""
        inside, skipped = np.zeros((2, len(self._buses)), bool)
        head = opening.words[2:]
        body = [] if head[-1:] == ["END"] else block(rest, opening)
        for _, mask in self._criteria(opening, [word for word in head if word != "END"]):
            inside |= mask
        for statement in body:
            if statement.words[0] == "JOIN":
                inside |= self._joined(statement, rest)
            elif statement.words[0] == "PARTICIPATE":  # shares of a transfer, which select nothing
                list(block(rest, statement))
            elif statement.words[0] in ("SKIP", "EXCLUDE", "EXCEPT"):
                skipped |= self.chosen(statement, statement.words[1:])
            else:
                for _, mask in self._criteria(statement, statement.words):
                    inside |= mask
        return inside & ~skipped

    def _joined(self, opening: Statement, rest: Iterator[Statement]) -> Array:
        head = opening.words[1:] if opening.words[1:2] and opening.words[1] in _CRITERIA else opening.words[2:]
        found = list(self._criteria(opening, [word for word in head if word != "END"]))
        if opening.words[-1] != "END":
            found += [own for statement in block(rest, opening) for own in self._criteria(statement, statement.words)]
        by_kind: dict[str, Array] = {}
        for column, mask in found:
            by_kind[column] = by_kind.get(column, False) | mask
        return np.all(list(by_kind.values()), axis=0) & bool(by_kind)

    def _criteria(self, statement: Statement, words: list[str]) -> Iterator[tuple[str, Array]]:
        at = 0
        while at < len(words):
            column, count = _CRITERIA.get(words[at], ("", 0))
            try:
                bounds = [float(words[at + n]) for n in (1, count)]
            except (ValueError, IndexError):
                column = ""
            if column not in self._buses:
                raise statement.error(
                    f"{' '.join(words[at:])[:60]!r} selects no buses here. Use BUS, AREA, ZONE or KV, by number."
                )
            if column not in self._numbers:
                self._numbers[column] = pd.to_numeric(self._buses[column].map(label), errors="coerce").to_numpy(float)
            yield column, (self._numbers[column] >= min(bounds) - 1e-6) & (self._numbers[column] <= max(bounds) + 1e-6)
            at += 1 + count
