"""Simple MATLAB arithmetic, evaluated by walking its tokens. Nothing here can call out or loop."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from rbscopf.arrays import Array

MOST_NESTING = 40
MOST_VALUES = 20_000_000  # in any one result
_TOKEN = re.compile(
    r"\s*(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|\s*(?:[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^']|[=~<>]=|&&|\|\||\S)"
)
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs", "exp", "log", "isinf", "isnan")
}
_FUNCTIONS |= {
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "find": lambda x: np.flatnonzero(x.T)[:, None] + 1,
}
_FUNCTIONS |= {"size": lambda x, axis: x.shape[_count(axis) - 1], "numel": np.size, "length": lambda x: max(x.shape)}
_FUNCTIONS |= {name: lambda m, n=None, fill=fill: _filled(m, n, fill) for name, fill in (("zeros", 0.0), ("ones", 1.0))}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
# By rising precedence. A colon makes a range.
_LEVELS: tuple[dict[str, Any], ...] = (
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal},
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, "/": np.divide, ".*": np.multiply, "./": np.divide},
)


class Unsupported(Exception):
    """The text is not arithmetic that can be evaluated here."""


def _count(value: Array) -> int:
    if value.size != 1 or not 0 <= value.item() <= MOST_VALUES or value.item() % 1:
        raise Unsupported("a size must be a modest whole number")
    return int(value.item())


def _within_limit(*shape: int) -> None:
    if np.prod(shape, dtype=float) > MOST_VALUES:
        raise Unsupported(f"a result would hold more than {MOST_VALUES:,} values")


def _filled(rows: Array, columns: Array | None, fill: float) -> Array:
    shape = _count(rows), _count(rows if columns is None else columns)
    _within_limit(*shape)
    return np.full(shape, fill)


class Parser:
    """`lookup` gives a variable's value as a 2-D array, or None if there is none of that name."""

    def __init__(self, text: str, lookup: Callable[[str], Array | None]) -> None:
        self._tokens, self._at, self._lookup = _TOKEN.findall(text), 0, lookup
        self._depth, self._in_list, self._end = 0, False, 0

    def value(self) -> Array:
        return self._whole(self._binary)

    def subscripts(self, of: Array) -> tuple[Array, Array]:
        """The positions that "(rows, columns)" picks."""
        return self._whole(lambda: self._expect("(") and self._subscripts(of))

    def _whole(self, read: Callable[[], Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                found = read()
        except (ValueError, TypeError, IndexError, OverflowError):
            raise Unsupported("its sizes or arguments do not fit") from None
        if self._peek():
            raise Unsupported(f"{self._peek()!r} is not expected there")
        return found

    def _peek(self, ahead: int = 0) -> str:
        return self._tokens[self._at + ahead].strip() if self._at + ahead < len(self._tokens) else ""

    def _spaced(self, ahead: int = 0) -> bool:
        return bool(self._peek(ahead)) and self._tokens[self._at + ahead][0].isspace()

    def _take(self, *wanted: str) -> str:
        token = self._peek()
        self._at += token in wanted
        return token if token in wanted else ""

    def _expect(self, token: str) -> str:
        if not self._take(token):
            raise Unsupported(f"{token!r} is missing")
        return token

    def _binary(self, level: int = 0) -> Array:
        if level == len(_LEVELS):
            return self._unary()
        left = self._binary(level + 1)
        # Within brackets, "1 -2" is two values and "1 - 2" is one.
        while not (self._in_list and self._peek() in ("+", "-") and self._spaced() and not self._spaced(1)):
            if not (operator := self._take(*_LEVELS[level])):
                break
            right = self._binary(level + 1)
            if operator == ":":
                left = np.arange(_count(left), _count(right) + 1, dtype=float)[None]
                continue
            if (operator == "*" and min(left.size, right.size) != 1) or (operator == "/" and right.size != 1):
                raise Unsupported("matrix products are not evaluated")
            _within_limit(*np.broadcast_shapes(left.shape, right.shape))
            left = _LEVELS[level][operator](left.astype(float), right.astype(float))
        return left

    def _unary(self) -> Array:
        signs = []
        while sign := self._take("+", "-", "~"):
            signs.append(sign)
        value = self._primary()
        while operator := self._take("^", ".^", "'", ".'"):
            if operator.endswith("'"):
                value = value.T
                continue
            exponent = (-1.0 if self._take("-", "+") == "-" else 1.0) * self._primary()
            if exponent.size != 1 or (operator == "^" and value.size != 1):
                raise Unsupported("matrix powers are not evaluated")
            value = value.astype(float) ** exponent
        for sign in reversed(signs):
            value = value == 0 if sign == "~" else value * (-1.0 if sign == "-" else 1.0)
        return value

    def _nested(self, read: Callable[[], Any], in_list: bool = False) -> Any:
        if self._depth == MOST_NESTING:
            raise Unsupported(f"its brackets are nested more than {MOST_NESTING} deep")
        outer, self._in_list, self._depth = self._in_list, in_list, self._depth + 1
        found = read()
        self._in_list, self._depth = outer, self._depth - 1
        return found

    def _primary(self) -> Array:
        token = self._take(self._peek())
        if token == "(":
            return (self._nested(self._binary), self._expect(")"))[0]
        if token == "[":
            return self._nested(self._list, in_list=True)
        if re.match(r"\.?[0-9]", token):
            return np.array([[float(token.lower().replace("d", "e"))]])
        called = not (self._in_list and self._spaced()) and self._take("(")
        value = self._lookup(token) if token[:1].isalpha() else None
        if value is not None:
            return value[self._nested(lambda: self._subscripts(value))] if called else value
        if called and token in _FUNCTIONS:
            return np.atleast_2d(_FUNCTIONS[token](*self._nested(self._arguments)))
        if not called and (token in _CONSTANTS or (token == "end" and self._end)):
            return np.array([[_CONSTANTS.get(token, self._end)]], float)
        raise Unsupported(f"{token[:40]!r} is not known" if token else "it ends too soon")

    def _list(self) -> Array:
        rows: list[list[Array]] = [[]]
        total = 0
        while not self._take("]"):
            if self._take(";"):
                rows.append([])
            elif not self._take(",") and (value := self._binary()).size:
                rows[-1].append(value)
                _within_limit(total := total + value.size)
        return np.vstack([np.hstack(row) for row in rows if row]) if total else np.empty((0, 0))

    def _arguments(self) -> list[Array]:
        values = [self._binary()]
        while self._take(","):
            values.append(self._binary())
        self._expect(")")
        return values

    def _subscripts(self, of: Array) -> tuple[Array, Array]:
        picked, outer = [], self._end
        for self._end, closer in zip(of.shape, ",)", strict=True):
            chosen = (
                np.arange(1.0, self._end + 1) if self._peek(1) == closer and self._take(":") else self._binary().ravel()
            )
            chosen = np.flatnonzero(chosen) + 1 if chosen.dtype == bool else chosen
            if not np.all((chosen >= 1) & (chosen <= self._end) & (chosen % 1 == 0)):
                raise Unsupported("a subscript is outside the table")
            picked.append(chosen.astype(int) - 1)
            self._expect(closer)
        self._end = outer
        _within_limit(*map(len, picked))
        return picked[0][:, None], picked[1][None]
