"""The records of a RAW or RAWX file, as a table for each section."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.columns import Origin
from rbscopf.case.settings import checked, number
from rbscopf.errors import InputError
from rbscopf.formats.draft import Draft
from rbscopf.formats.psse import layout
from rbscopf.formats.psse.layout import FIELDS, HARMLESS, NOUNS, VERSIONS, Field
from rbscopf.formats.text import read_text

_FIELD = re.compile(r"""'([^']*+)'|"([^"]*+)"|(/)|(,)|([^\s,/'"]++)""")
_WHOLE = re.compile(r"[ijk]bus\d?|ip[ri]|ireg|area|zone|owner|dum\d|isub|[ij]node|ide|c[wzm]|tab\d|itable")
Record = dict[str, Any]
Line = tuple[int, list[str]]


def fields_of(line: str) -> list[str]:
    """Commas or spaces part the fields, and a slash begins a comment."""
    fields, awaited = [], True
    for single, double, slash, comma, bare in _FIELD.findall(line):
        if slash:
            break
        if not comma or awaited:
            fields.append((single or double or bare).strip())
        awaited = bool(comma)
    return fields


@dataclass
class Sections:
    """Each table has every field that is read, with its defaults filled in. A RAW file's have a column `line`."""

    draft: Draft
    tables: dict[str, pd.DataFrame]
    frequency: float  # Hz, or 0 if the file does not say

    def __getitem__(self, section: str) -> pd.DataFrame:
        return self.tables[section]

    def origin(self, section: str) -> Origin:
        return _origin(self.draft.source, section, self.tables[section])


def read_sections(path: Path) -> Sections:
    notes: list[str] = []
    text = read_text(path, notes)
    header, records = _rawx(path, text) if text.lstrip().startswith("{") else _raw(path, text, notes)
    if str(header.get("ic") or 0) not in ("0", "0.0"):
        raise InputError(f"{path}, line 1: IC is not 0, so this holds only changes to another case. Give a whole case.")
    base = checked(f"{path}, line 1: SBASE", number(0, above=True), header.get("sbase") or 100)
    draft = Draft(str(path), base, assumed=notes)
    tables = {section: _typed(draft, section, records.pop(section, [])) for section in FIELDS}
    draft.left_out += [
        f"the {NOUNS.get(name, name)}" for name, rows in records.items() if rows and name not in HARMLESS.split()
    ]
    frequency = checked(f"{path}, line 1: BASFRQ", number(0), header.get("basfrq") or 0)
    return Sections(draft, tables, frequency)


def _origin(source: str, section: str, rows: pd.DataFrame) -> Origin:
    return Origin(source, rows["line"].to_numpy()) if "line" in rows else Origin(f"{source}, {section}")


def _typed(draft: Draft, section: str, records: list[Record]) -> pd.DataFrame:
    given = pd.DataFrame(records, dtype=object)
    origin, known = _origin(draft.source, section, given), sum(layout.fields(FIELDS[section]), ())
    table = {field.name: _column(field, given, origin) for field in known if not field.use}
    if "line" in given:
        table["line"] = given["line"].to_numpy(int)
    usual = {field.name: field.default for field in known if field.use == "!"}
    draft.name_unread(NOUNS[section], given, ["line", *(own.name for own in known if own.use != "!")], usual)
    return pd.DataFrame(table)


def _column(field: Field, given: pd.DataFrame, origin: Origin) -> Any:
    cells = given.get(field.name, pd.Series("", given.index, object))
    words = cells.where(cells.notna(), "").astype(str).str.strip()
    blank, name = (words == "").to_numpy(), field.name.upper()
    if isinstance(field.default, str):
        return words.mask(blank, field.default).to_numpy(object)
    values = pd.to_numeric(words.str.replace(r"(?<=[\d.])[dD]", "e", regex=True), errors="coerce").to_numpy(float)
    origin.refuse(~blank & ~np.isfinite(values), lambda row: f"{name} is {words[row][:40]!r}. Give a number.")
    if field.default is None:
        origin.refuse(blank, lambda row: f"{name} is missing. Give it; the line may be cut short.")
    values = np.where(blank, field.default or 0.0, values)
    if not _WHOLE.fullmatch(field.name):
        return values
    origin.refuse((values % 1 != 0) | (abs(values) > 1e9), lambda row: f"{name} is {words[row]}. Give a whole number.")
    return np.abs(values).astype(int)  # a minus marks the metered end


def _rawx(path: Path, text: str) -> tuple[Record, dict[str, list[Record]]]:
    try:
        records = {}
        for name, table in json.loads(text)["network"].items():
            rows = table["data"] if all(isinstance(row, list) for row in table["data"]) else [table["data"]]
            names = [field.lower() for field in table["fields"]]
            records[name.lower()] = [dict(zip(names, row, strict=False)) for row in rows]
        return records.pop("caseid")[0], records
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: the JSON is damaged or cut short. Get a whole copy.") from None
    except (KeyError, IndexError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path}: a RAWX file needs a network with a caseid, and fields and data in each table. Save it again."
        ) from None


def _raw(path: Path, text: str, notes: list[str]) -> tuple[Record, dict[str, list[Record]]]:
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    rows = [(at, fields) for at, line in lines[3:] if (fields := fields_of(line))]
    if not rows:
        raise InputError(f"{path}: there is nothing below its three heading lines. It is cut short; get a whole copy.")
    version = _version(path, lines[0][1], rows[0][1], notes)
    reader = _Reader(path, version, rows)
    names = ("ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq") if version > 30 else ("ic", "sbase")
    return dict(zip(names, fields_of(lines[0][1]), strict=False)), reader.records()


def _version(path: Path, heading: str, first_bus: list[str], notes: list[str]) -> int:
    """Before version 31 the heading had no field for it."""
    stated = [*fields_of(heading)[2:3], *re.findall(r"PSS\S*E[- ](\d\d)\b", heading, re.IGNORECASE)]
    word = next((own.partition(".")[0] for own in stated if own not in ("", "0")), None)
    if word is None:
        word = "30" if len(first_bus) in (10, 11) else "33"
        notes.append(f"{path} does not state its version, and was read as version {word}.")
    if word not in map(str, VERSIONS):
        raise InputError(f"{path}, line 1: RAW version {word[:20]} is not read. Save the case as version 29 to 36.")
    return int(word)


class _Reader:
    """As in PSS/E, a section is known by its place. A record of 0 ends it, and Q ends the file."""

    def __init__(self, path: Path, version: int, rows: list[Line]) -> None:
        self._path, self._version, self._rows, self._at = path, version, rows, 0
        self._found: dict[str, list[Record]] = defaultdict(list)
        self._section, self._may_end = "bus", False

    def records(self) -> dict[str, list[Record]]:
        if self._version >= 34 and not re.fullmatch(r"[1-9]\d*", self._rows[0][1][0]):
            list(self._until_zero())  # the solver's settings
        for section in layout.sections(self._version):
            self._section = section
            for line in self._until_zero():
                self._take(line)
            self._may_end |= section == "swshunt"
        return self._found

    def _until_zero(self) -> Iterator[Line]:
        while not (self._may_end and self._at == len(self._rows)):
            line = self._next()
            first, rest = line[1][0].upper(), line[1][1:]
            if first == "Q" and not any(rest):
                self._at, self._may_end = len(self._rows), True
            # In these sections a later line of a record may begin with 0.
            elif first == "0" and not (any(rest) and self._section in ("impcor", "gne", "ntermdc")):
                return
            else:
                yield line

    def _next(self) -> Line:
        if self._at == len(self._rows):
            raise InputError(
                f"{self._path}, line {self._rows[-1][0]}: the file ends within its {NOUNS[self._section]}, "
                "with no closing Q. It is cut short; get a whole copy."
            )
        self._at += 1
        return self._rows[self._at - 1]

    def _take(self, line: Line) -> None:
        section, cells = self._section, line[1]
        if section == "impcor":
            self._take_correction(line)
        elif section == "sub":
            self._take_substation(line)
        elif section not in FIELDS:
            self._found[section].append({})
        elif section == "sysswd" and self._version >= 36 and len(cells) < 15:
            self._add(section, [line], layout.SWITCH_WITH_RATING_SET)
        else:
            more = FIELDS[section].count("|")
            if section == "transformer" and (len(cells) < 3 or cells[2] in ("", "0")):
                more -= 1
            self._add(section, [line, *(self._next() for _ in range(more))])

    def _add(self, section: str, lines: list[Line], fields: str = "") -> None:
        record: Record = {"line": lines[0][0]}
        for known, (_, cells) in zip(layout.fields(fields or FIELDS[section], self._version), lines, strict=False):
            record.update((field.name, cell) for field, cell in zip(known, cells, strict=False) if field.use != "~")
            if unknown := [cell for cell in cells[len(known) :] if cell.strip("0. ")]:
                record[f"the fields after {known[-1].name}"] = unknown[0]
        self._found[section].append(record)

    def _take_correction(self, line: Line) -> None:
        """From version 34 a point has a complex factor, and a table runs on, six points a line, until one of zeros."""
        at, (table, *cells) = line
        width = 3 if self._version >= 34 and len(cells) % 3 == 0 else 2
        while width == 3 and cells and len(cells) % 18 == 0 and any(cell.strip("0. ") for cell in cells[-3:]):
            cells += self._next()[1]
        for first in range(0, len(cells) - width + 1, width):
            self._add("impcor", [(at, [table, *cells[first : first + width]])])

    def _take_substation(self, line: Line) -> None:
        self._add("sub", [line])
        station = line[1][0]
        for section in ("subnode", "subswd"):
            for at, cells in self._until_zero():
                self._add(section, [(at, [station, *cells])])
        for at, cells in self._until_zero():
            bus, node, kind, *rest = [*cells, "", ""][: max(3, len(cells))]
            count = {"B": 1, "2": 1, "3": 2}.get(kind.upper(), 0)
            others = [*rest[:count], "", ""][:2]
            self._add("subterm", [(at, [station, bus, node, kind, *others, *rest[count : count + 1]])])
