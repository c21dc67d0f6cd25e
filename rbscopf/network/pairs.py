"""Sparse values on (branch, state) pairs: flows, weights of a cut, or shadow prices."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array


@dataclass(frozen=True)
class Pairs:
    """A state is a contingency's position, or INTACT."""

    branch: Array
    state: Array
    value: Array

    def __len__(self) -> int:
        return len(self.branch)

    def __getitem__(self, which: Array | slice) -> "Pairs":
        return Pairs(self.branch[which], self.state[which], self.value[which])

    def valued(self, value: Array) -> "Pairs":
        return Pairs(self.branch, self.state, value)

    def times(self, factor: float | Array) -> "Pairs":
        return self.valued(self.value * factor)

    def at(self, wanted: "Pairs") -> Array:
        """The sum of the values on each wanted pair."""
        both = join([wanted.times(0), self])
        inverse = np.unique(both.keys(), return_inverse=True)[1]
        return np.bincount(inverse, both.value)[inverse[: len(wanted)]]

    def keys(self) -> Array:
        return self.branch * (int(self.state.max(initial=0)) + 2) + self.state

    def summed(self) -> "Pairs":
        """Each pair once, with the sum of its values."""
        _, first, inverse = np.unique(self.keys(), return_index=True, return_inverse=True)
        return self[first].valued(np.bincount(inverse, self.value).astype(float))


NO_PAIRS = Pairs(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


def join(parts: Iterable[Pairs]) -> Pairs:
    both = [NO_PAIRS, *parts]
    return Pairs(*(np.concatenate([getattr(part, name) for part in both]) for name in ("branch", "state", "value")))
