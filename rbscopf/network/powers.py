"""Complex powers as functions of a vector of unknowns, with exact first and second derivatives.

Every power in an AC network is a sum of a few terms c * (product of magnitudes, each to some power) * exp(j * angle).
Voltages and taps are magnitudes, and bus angles and phase shifts are angles, so one formula differentiates them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from rbscopf.arrays import Array
from rbscopf.network.ac_grid import AcGrid


@dataclass(frozen=True)
class Powers:
    """`columns` is by [power, slot], and says which unknown is in each slot. `coefficient` is by [power, term].

    `exponent` and `turn` are by [power, term, slot]. They apply to a magnitude, which must be positive, or to an angle.
    """

    columns: Array
    coefficient: Array
    exponent: Array
    turn: Array

    @classmethod
    def joined(cls, parts: Sequence["Powers"]) -> "Powers":
        return cls(*(np.concatenate([getattr(part, own.name) for part in parts]) for own in fields(cls)))

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.exponent.shape[1:]

    def pairs(self) -> tuple[Array, Array]:
        """The two unknowns of each second derivative, by [power, slot, slot]."""
        first, second = np.broadcast_arrays(self.columns[:, :, None], self.columns[:, None, :])
        return first, second


class Evaluated:
    """Powers at a point. `gradient` is by [power, slot]."""

    def __init__(self, powers: Powers, x: Array) -> None:
        unknowns, self._exponent = x[powers.columns][:, None, :], powers.exponent
        self._magnitude = np.where(powers.exponent != 0, unknowns, 1)
        logarithm = powers.exponent * np.log(self._magnitude) + 1j * powers.turn * unknowns
        self._terms = powers.coefficient * np.exp(logarithm.sum(axis=2))
        self._rate = powers.exponent / self._magnitude + 1j * powers.turn
        self.value = self._terms.sum(axis=1)
        self.gradient = np.einsum("pt,pts->ps", self._terms, self._rate)

    def hessian(self, weight: Array) -> Array:
        """Of the real part of each power times its complex weight, by [power, slot, slot]."""
        terms = self._terms * weight[:, None]
        hessian = ((terms[:, :, None] * self._rate).transpose(0, 2, 1) @ self._rate).real
        slots = np.arange(hessian.shape[1])
        hessian[:, slots, slots] -= np.einsum("pt,pts->ps", terms.real, self._exponent / self._magnitude**2)
        return hessian


def outer(gradient: Array) -> Array:
    """The real part of each gradient times its own conjugate, by [power, slot, slot]."""
    return (gradient[:, :, None] * gradient.conj()[:, None, :]).real


def _each(count: int, rows: list[list[int]]) -> Array:
    return np.tile(np.array(rows, float), (count, 1, 1))


def end_powers(ac: AcGrid, ends: Array, va: Array, vm: Array) -> Powers:
    """The power into these branch ends, given the columns of the buses' angles and magnitudes."""
    near, far = ac.near[ends], ac.far[ends]
    return Powers(
        np.column_stack([va[near], va[far], vm[near], vm[far]]),
        np.column_stack([ac.own[ends], ac.mutual[ends]]).conj(),
        _each(len(ends), [[0, 0, 2, 0], [0, 0, 1, 1]]),
        _each(len(ends), [[0, 0, 0, 0], [1, -1, 0, 0]]),
    )


def regulated_end_powers(ac: AcGrid, ends: Array, va: Array, vm: Array, tap: Array, shift: Array) -> Powers:
    """As `end_powers`, with a column by branch for a factor on its tap, and one for the radians added to its shift."""
    near, far, branch = ac.near[ends], ac.far[ends], ends % ac.grid.n_branches
    at_start = ends < ac.grid.n_branches
    exponent = _each(len(ends), [[0, 0, 2, 0, 0, 0], [0, 0, 1, 1, -1, 0], [0, 0, 2, 0, 0, 0]])
    exponent[at_start, 0, 4] = -2
    turn = _each(len(ends), [[0] * 6, [1, -1, 0, 0, 0, 1], [0] * 6])
    turn[at_start, 1, 5] = -1
    return Powers(
        np.column_stack([va[near], va[far], vm[near], vm[far], tap[branch], shift[branch]]),
        np.column_stack([ac.own[ends] - ac.end_shunt[ends], ac.mutual[ends], ac.end_shunt[ends]]).conj(),
        exponent,
        turn,
    )


def bus_powers(polynomial: Array, vm: Array, factor: Array | None = None) -> Powers:
    """Powers that go with 1, the voltage and its square, by [bus, those three].

    With `factor`, each is multiplied by that column less 1, which keeps the column positive.
    """
    if factor is None:
        exponent = _each(len(vm), [[0], [1], [2]])
        return Powers(vm[:, None], polynomial, exponent, 0 * exponent)
    exponent = _each(len(vm), [[0, 1], [1, 1], [2, 1], [0, 0], [1, 0], [2, 0]])
    return Powers(np.column_stack([vm, factor]), np.hstack([polynomial, -polynomial]), exponent, 0 * exponent)
