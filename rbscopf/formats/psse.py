"""A scan of a PSS/E RAW file's sections, which guards against what powerio would miss in silence.

powerio finds a section by the comment on the line that ends the one before, reads a file that is
cut short as if it were whole, and does not give circuit or machine ids.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from rbscopf.case.columns import Origin
from rbscopf.errors import InputError

VERSIONS = range(32, 36)
_SECTIONS = (
    "BUS,LOAD,FIXED SHUNT,GENERATOR,BRANCH,SYSTEM SWITCHING DEVICE,TRANSFORMER,AREA,TWO-TERMINAL DC,VSC DC LINE,"
    "IMPEDANCE CORRECTION,MULTI-TERMINAL DC,MULTI-SECTION LINE,ZONE,INTER-AREA TRANSFER,OWNER,FACTS DEVICE,"
    "SWITCHED SHUNT,GNE DEVICE,INDUCTION MACHINE,SUBSTATION"
)
_FIELD = re.compile(r"""'([^']*+)'|"([^"]*+)"|(/)|(,)|([^\s,/'"]++)""")
_NOT_A_NUMBER = re.compile(r"[+-]?(nan|inf(inity)?)", re.IGNORECASE)
# Sections that carry power or change flows, and that the case does not take in.
LEFT_OUT = (
    "VSC DC LINE",
    "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC",
    "FACTS DEVICE",
    "GNE DEVICE",
    "INDUCTION MACHINE",
)


@dataclass(frozen=True)
class Record:
    line: int
    fields: list[str]

    def field(self, at: int, default: str = "1") -> str:
        return (self.fields[at] if at < len(self.fields) else "") or default


@dataclass(frozen=True)
class Scan:
    """`text` is the file with standard section ends. Three-winding transformers have a section of their own here."""

    path: Path
    text: str
    sections: dict[str, list[Record]]

    def origin(self, records: list[Record]) -> Origin:
        return Origin(str(self.path), pd.Series([record.line for record in records], dtype=int).to_numpy())


def _fields(line: str) -> list[str]:
    """Commas or spaces part the fields, and a slash begins a comment."""
    fields, awaited = [], True
    for single, double, slash, comma, bare in _FIELD.findall(line):
        if slash:
            break
        if not comma or awaited:
            fields.append((single or double or bare).strip())
        awaited = bool(comma)
    return fields


def scan(path: Path, text: str) -> Scan:
    lines = text.split("\n")
    body = [at for at, line in enumerate(lines) if not line.startswith("@!")]
    header = _fields(lines[body[0]]) if body else []
    version = header[2].removesuffix(".0") if len(header) > 2 else "30 or older"
    if version not in map(str, VERSIONS):
        raise InputError(f"{path}, line 1: RAW version {version[:20]} is not read. Save the case as version 32 to 35.")
    names = [name for name in _SECTIONS.split(",") if int(version) >= 34 or name != "SYSTEM SWITCHING DEVICE"]
    rows = [Record(at + 1, fields) for at in body[3:] if (fields := _fields(lines[at]))]
    if int(version) >= 34 and rows and not re.fullmatch(r"[1-9]\d*", rows[0].fields[0]):
        names.insert(0, "SYSTEM-WIDE")
    sections: dict[str, list[Record]] = {name: [] for name in (*_SECTIONS.split(","), "SYSTEM-WIDE", "THREE-WINDING")}
    section = continued = 0
    for row in rows:
        if row.fields[0].upper() == "Q" and not continued:
            return Scan(path, "\n".join(lines), sections)
        if section == len(names) or names[section] == "SUBSTATION":
            continue
        name = names[section]
        if any(
            map(_NOT_A_NUMBER.fullmatch, row.fields[3:] if name != "TRANSFORMER" or not continued else row.fields)
        ) and name in ("BRANCH", "TRANSFORMER", "LOAD"):
            raise InputError(f"{path}, line {row.line}: a value is NaN or infinite. Give a number.")
        if continued:
            continued -= 1
        elif row.fields[0] == "0" and (len(row.fields) == 1 or name != "IMPEDANCE CORRECTION"):
            section += 1
            following = f", BEGIN {names[section]} DATA" if section < len(names) else ""
            lines[row.line - 1] = f"0 / END OF {name} DATA{following}"
        else:
            three = name == "TRANSFORMER" and row.field(2, "0") != "0"
            sections["THREE-WINDING" if three else name].append(row)
            continued = {"TRANSFORMER": 3 + three, "TWO-TERMINAL DC": 2, "VSC DC LINE": 2}.get(name, 0)
    if section <= names.index("SWITCHED SHUNT"):
        raise InputError(
            f"{path}, line {len(text.rstrip().splitlines())}: the file ends within its {names[section].lower()} data, "
            "with no closing Q. It is cut short; get a whole copy."
        )
    return Scan(path, "\n".join(lines), sections)
