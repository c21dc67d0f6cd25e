"""Whether a pair of outages does harm that neither does alone."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.network.contingencies import marks

LOADING_STEP, STEP_PU = 0.05, 0.01  # of the rating, and per unit: by this much a broken limit must get worse


@dataclass(frozen=True)
class Singles:
    """`steps` is by [contingency, limit]: how far it breaks that limit alone, in steps. Some are `unsolved`."""

    steps: sparse.csr_array
    unsolved: Array

    @classmethod
    def of(cls, steps: Iterable[Array], limits: int, unsolved: Array) -> "Singles":
        """From each contingency's steps beyond all the `limits`, most of which are zero."""
        columns, values = [], [np.zeros(0)]
        for own in steps:
            columns.append(np.flatnonzero(own))
            values.append(own[columns[-1]])
        matrix = marks(columns, limits)
        matrix.data = np.concatenate(values)
        return cls(matrix, unsolved)

    @property
    def harmful(self) -> Array:
        return np.diff(self.steps.indptr) > 0

    def passed(self, first: int, seconds: Array, limits: Array, steps: Array) -> Array:
        """For each limit that a pair breaks by these steps: whether both outages keep it, or break it a step less."""
        if not len(limits):
            return np.zeros(0, bool)
        before = np.maximum(self.steps[np.full(len(limits), first), limits], self.steps[seconds, limits])
        return (before == 0) | (steps > before + 1)
