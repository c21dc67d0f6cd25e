"""The data in a MATLAB file: literal assignments. Nothing is run, and no statement is skipped."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import InputError
from rbscopf.readers.text import read_text

# A quote that follows a value is a transpose, not a string.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_COMMENT = re.compile(rf"({_STRING})|(\.\.\.).*|[%#].*")
_MARK = re.compile(rf"{_STRING}|[\[\]{{}}();,\n]")
_MARK_IN_BRACKETS = re.compile(rf"(?=['\"\[\]{{}}()])(?:{_STRING}|[\[\]{{}}()])")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*(?:\.[A-Za-z]\w*)*)\s*=(?!=)\s*(.*)", re.DOTALL)
_FUNCTION = re.compile(r"function\b\s*(?:\[?\s*([\w\s,]*?)\s*\]?\s*=)?")
# Stands for the newline after "...": it joins two lines but still counts as one in line numbers.
_JOIN = "\v"


@dataclass(frozen=True)
class Matrix:
    """Numbers, with the line of each row. Rows shorter than the longest end in NaN."""

    values: Array
    lines: Array
    widths: Array


@dataclass(frozen=True)
class Assignment:
    path: Path
    name: str
    text: str
    line: int

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {problem}")

    def strings(self) -> list[str]:
        return [s[1:-1].replace(s[0] * 2, s[0]).strip() for s in re.findall(_STRING, self.text)]

    def matrix(self, ragged: bool = False) -> Matrix:
        text = self.text.removesuffix("'").removesuffix(".") if self.text.endswith(("]'", "].'")) else self.text
        body = text[1:-1] if text[:1] == "[" and text[-1:] == "]" else text
        rows, lines, line = [], [], self.line
        for physical in body.replace(",", " ").split("\n"):
            for row in physical.split(";"):
                if cells := row.split():
                    rows.append(cells)
                    lines.append(line)
                line += row.count(_JOIN)
            line += 1
        widths = np.array([len(row) for row in rows], int)
        values = self._numbers(rows, lines, widths, ragged)
        if text is not self.text:
            return Matrix(values.T, np.full(values.shape[1], self.line), np.full(values.shape[1], len(values)))
        return Matrix(values, np.array(lines, int), widths)

    def _numbers(self, rows: list[list[str]], lines: list[int], widths: Array, ragged: bool) -> Array:
        if not rows:
            return np.empty((0, 0))
        width = int(widths.max())
        if widths.min() < width:
            if not ragged or width > 1000:
                self._refuse_words(rows, lines)
                usual = np.bincount(widths).argmax()
                odd = int(np.flatnonzero(widths != usual)[0])
                problem = f"this row of {self.name} has {widths[odd]} values, and the others {usual}."
                raise self.error(f"{problem} Give every row the same columns.", lines[odd])
            rows = [row + ["nan"] * (width - len(row)) for row in rows]
        try:
            return np.array(rows, float)
        except ValueError:
            self._refuse_words(rows, lines)
            return np.array([[_number(cell) for cell in row] for row in rows])

    def _refuse_words(self, rows: list[list[str]], lines: list[int]) -> None:
        for row, line in zip(rows, lines, strict=True):
            for cell in row:
                try:
                    _number(cell)
                except ValueError:
                    problem = f"{cell[:40]!r} in {self.name} is not a number. Write its value."
                    raise self.error(problem, line) from None


def _number(cell: str) -> float:
    return float(cell.lower().replace("d", "e"))


def read_assignments(path: Path) -> tuple[list[str], dict[str, Assignment]]:
    """Return the names that the file's function returns, and each variable's last assignment."""
    outputs: list[str] = []
    assignments: dict[str, Assignment] = {}
    for line, statement in _statements(path, _without_comments(read_text(path))):
        if (function := _FUNCTION.match(statement)) and not assignments:
            outputs = (function[1] or "").replace(",", " ").split()
        elif statement in ("return", "end", "endfunction"):
            break
        elif (match := _ASSIGNMENT.fullmatch(statement)) and _is_literal(match[2]):
            skipped = statement[: match.start(2)].count(_JOIN)
            assignments[match[1]] = Assignment(path, match[1], match[2], line + skipped)
        else:
            raise InputError(
                f"{path}, line {line}: {' '.join(statement[:60].split())!r} is code, and rbscopf reads only "
                "data. Load the case in MATPOWER and write it out with savecase."
            )
    return outputs, assignments


def _is_literal(text: str) -> bool:
    if text[:1] in ("[", "{"):
        return text.rstrip(".'")[-1] in "]}"
    return bool(re.fullmatch(rf"{_STRING}|[+-]?([\d.]+([eEdD][+-]?\d+)?|Inf|NaN)|true|false|struct(\(\))?", text))


def _without_comments(text: str) -> str:
    """Blank every comment, keeping one line end per line."""
    lines, depth = [], 0
    for line in text.replace(_JOIN, " ").split("\n"):
        end = "\n"
        if depth or "%" in line or "#" in line or "..." in line:
            fence = line.strip()
            depth += fence in ("%{", "#{")
            line = "" if depth else _COMMENT.sub(lambda m: m[1] or (_JOIN if m[2] else ""), line)
            depth -= bool(depth) and fence in ("%}", "#}")
            end = "" if line.endswith(_JOIN) else end
        lines.append(line + end)
    return "".join(lines)


def _statements(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Split at the semicolons, commas and newlines that stand outside brackets."""
    start = position = depth = 0
    line = 1
    text += "\n"
    while mark := (_MARK_IN_BRACKETS if depth else _MARK).search(text, position):
        position = mark.end()
        depth += (mark[0] in "[{(") - (mark[0] in "]})")
        if depth < 0:
            line += _line_ends(text[start:position])
            raise InputError(f"{path}, line {line}: this {mark[0]} closes nothing. Restore the opening one.")
        if not depth and mark[0] in ";,\n":
            raw = text[start : mark.start()]
            if statement := raw.strip():
                yield line + _line_ends(raw[: len(raw) - len(raw.lstrip())]), statement
            line += _line_ends(raw) + (mark[0] == "\n")
            start = position
    if depth:
        raise InputError(
            f"{path}, line {line}: the bracket opened here is never closed. "
            "The file may be cut short; get a whole copy."
        )


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count(_JOIN)
