"""Linear Pyomo expressions from arrays, without the cost of operator overloading."""

from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

Block = Any  # a Pyomo model, or a block of one


def dot(coefficients: Iterable[float], variables: Iterable[Any], constant: float = 0.0) -> Any:
    terms = [MonomialTermExpression((float(c), variable)) for c, variable in zip(coefficients, variables, strict=True)]
    return LinearExpression([float(constant), *terms] if constant else terms)


def row_dot(matrix: sparse.csr_array, row: int, variables: Sequence[Any], constant: float = 0.0) -> Any:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return dot(matrix.data[span], (variables[column] for column in matrix.indices[span]), constant)


def finite(bound: Any) -> float | None:
    return float(bound) if abs(bound) < float("inf") else None
