"""Whether a pair of outages does harm that neither does alone."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array

LOADING_STEP, VOLTAGE_STEP = 0.05, 0.01  # of the rating, and per unit: by this much a broken limit must get worse


@dataclass(frozen=True)
class Singles:
    """`steps` is by [contingency, limit]: how far it breaks that limit alone, in steps. Some are `unsolved`."""

    steps: sparse.csr_array
    unsolved: Array

    @property
    def harmful(self) -> Array:
        return np.diff(self.steps.indptr) > 0

    def passed(self, first: int, seconds: Array, limits: Array, steps: Array) -> Array:
        """For each limit that a pair breaks by these steps: whether both outages keep it, or break it a step less."""
        if not len(limits):
            return np.zeros(0, bool)
        before = np.maximum(self.steps[np.full(len(limits), first), limits], self.steps[seconds, limits])
        return (before == 0) | (steps > before + 1)
