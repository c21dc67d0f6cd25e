"""MATLAB text as statements, and the literal tables in them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.columns import Origin
from rbscopf.errors import InputError
from rbscopf.formats.expressions import MOST_VALUES, Parser, Unsupported

# A quote that follows a value is a transpose, not a string.
STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
# Stands for the newline after "...": it joins two lines but still counts as one in line numbers.
JOIN = "\v"
_COMMENT = re.compile(rf"({STRING})|(\.\.\.).*|[%#].*")
_MARK = re.compile(r"""['"\[\]{}();,\n]""")
_MARK_IN_BRACKETS = re.compile(r"""['"\[\]{}()]""")
_STRING = re.compile(STRING)
_PLAIN = str.maketrans("", "", "0123456789.eE+-,; \t\nInfNa")
_SPACED_OPERATOR = re.compile(r"(?<![ \t])[ \t]*+(\.?[*/^]|[+-](?=[ \t])|\()[ \t]*+|(?<![ \t])[ \t]++(\))")


@dataclass(frozen=True)
class Matrix:
    """Numbers, with the line of each row. Rows shorter than the longest end in NaN."""

    values: Array
    lines: Array
    widths: Array

    @classmethod
    def of(cls, values: Array, line: int) -> "Matrix":
        return cls(values, np.full(len(values), line), np.full(len(values), values.shape[1]))


@dataclass(frozen=True)
class Assignment:
    """A variable's value: literal `text`, which is read only if it is needed, or else what was `computed`.

    `lookup` gives the variables that a cell of the text may name. Line 0 means a file without lines.
    """

    path: Path
    name: str
    line: int
    text: str = ""
    computed: Matrix | list[str] | None = None
    lookup: Callable[[str], Array | None] = field(default=lambda name: None)

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, {f'line {line or self.line}' if self.line else self.name}: {problem}")

    def origin(self, lines: Array) -> Origin:
        return Origin(str(self.path), lines) if self.line else Origin(f"{self.path}, {self.name}", lines, unit="row")

    def strings(self) -> list[str]:
        if isinstance(self.computed, list):
            return self.computed
        return [s[1:-1].replace(s[0] * 2, s[0]).strip() for s in _STRING.findall(self.text)]

    def matrix(self, ragged: bool = False) -> Matrix:
        matrix = self._matrix
        if not ragged and len(matrix.widths) and np.ptp(matrix.widths):
            raise self._uneven(matrix.widths, matrix.lines)
        return matrix

    def _uneven(self, widths: Array, lines: Array) -> InputError:
        usual = np.bincount(widths).argmax()
        odd = np.flatnonzero(widths != usual)[0]
        problem = f"this row of {self.name} has {widths[odd]} values, and the others {usual}."
        return self.error(f"{problem} Give every row the same columns.", lines[odd])

    @cached_property
    def _matrix(self) -> Matrix:
        if isinstance(self.computed, Matrix):
            return self.computed
        text = self.text.removesuffix("'").removesuffix(".") if self.text.endswith(("]'", "].'")) else self.text
        if text[:1] != "[" or text[-1:] != "]":
            raise self.error(f"{self.name} must be a table of numbers. Write it between [ and ].")
        matrix = _plain_table(text[1:-1], self.line) or self._any_table(text[1:-1])
        if text is self.text:
            return matrix
        if len(matrix.widths) and np.ptp(matrix.widths):
            raise self._uneven(matrix.widths, matrix.lines)
        return Matrix.of(matrix.values.T, self.line)

    def _any_table(self, body: str) -> Matrix:
        rows, lines, line, cell = [], [], self.line, cache(self._cell)
        for physical in body.split("\n"):
            for row in physical.split(";"):
                joined = _SPACED_OPERATOR.sub(_tightened, row.replace(JOIN, " "))
                try:
                    values = [value for word in joined.replace(",", " ").split() for value in cell(word)]
                except Unsupported as error:
                    raise self.error(f"{error} Write its value.", line) from None
                if values:
                    rows.append(values)
                    lines.append(line)
                line += row.count(JOIN)
            line += 1
        widths = np.array([len(row) for row in rows], int)
        width = int(widths.max(initial=0))
        if width * len(rows) > max(MOST_VALUES, 2 * widths.sum()):
            raise self._uneven(widths, np.array(lines))
        values_ = np.array([row + [np.nan] * (width - len(row)) for row in rows], float).reshape(len(rows), width)
        return Matrix(values_, np.array(lines, int), widths)

    def _cell(self, word: str) -> list[float]:
        try:
            if "_" not in word and word.isascii():
                return [float(word)]
        except ValueError:
            pass
        try:
            value = Parser(word, self.lookup).value()
        except Unsupported:
            value = np.empty((0, 0))
        if len(value) != 1 or value.size > 1000:
            raise Unsupported(f"{word[:40]!r} in {self.name} is not a number.")
        return value[0].astype(float).tolist()


def _tightened(match: re.Match[str]) -> str:
    """Close up the spaces around an operator, but keep one before a bracket that begins a new value."""
    return " (" if match[1] == "(" and match[0][0] in " \t" else match[1] or match[2]


def _plain_table(body: str, line: int) -> Matrix | None:
    """The usual table, a row of plain numbers per line, at the speed of C. None if it is anything else."""
    if body.translate(_PLAIN) or re.search(r";[ \t]*+[^\n \t]", body):
        return None
    physical = body.replace(";", "").replace(",", " ").split("\n")
    filled = [at for at, row in enumerate(physical) if row and not row.isspace()]
    try:
        values = np.loadtxt(physical, ndmin=2, comments=None) if filled else np.empty((0, 0))
    except ValueError:
        return None
    return Matrix(values, line + np.array(filled, int), np.full(len(filled), values.shape[1]))


def without_comments(text: str) -> str:
    """Blank every comment, keeping one line end per line."""
    lines, depth = [], 0
    for line in text.replace(JOIN, " ").split("\n"):
        end = "\n"
        if depth or "%" in line or "#" in line or "..." in line:
            fence = line.strip()
            depth += fence in ("%{", "#{")
            line = "" if depth else _COMMENT.sub(lambda m: m[1] or (JOIN if m[2] else ""), line)
            depth -= bool(depth) and fence in ("%}", "#}")
            end = "" if line.endswith(JOIN) else end
        lines.append(line + end)
    return "".join(lines)


def statements(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Split at the semicolons, commas and newlines that stand outside brackets."""
    start = position = depth = 0
    line = 1
    text += "\n"
    while mark := (_MARK_IN_BRACKETS if depth else _MARK).search(text, position):
        string = _STRING.match(text, mark.start()) if mark[0] in "'\"" else None
        position = (string or mark).end()
        depth += (mark[0] in "[{(") - (mark[0] in "]})")
        if depth < 0:
            line += line_ends(text[start:position])
            raise InputError(f"{path}, line {line}: this {mark[0]} closes nothing. Restore the opening one.")
        if not depth and mark[0] in ";,\n":
            raw = text[start : mark.start()]
            if statement := raw.strip():
                yield line + line_ends(raw[: len(raw) - len(raw.lstrip())]), statement
            line += line_ends(raw) + (mark[0] == "\n")
            start = position
    if depth:
        raise InputError(
            f"{path}, line {line}: the bracket opened here is never closed. It may be cut short; get a whole copy."
        )


def line_ends(text: str) -> int:
    return text.count("\n") + text.count(JOIN)
