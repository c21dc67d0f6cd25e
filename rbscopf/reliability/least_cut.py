"""The least cut of load, and its sharing, in any linear program of the network.

Critical load is kept first, then firm, then interruptible. Within a class the cut is spread as evenly as the
network allows: the largest share of any bus's load is made least, then the next largest. That answer is unique.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import SolverError
from rbscopf.network.contingencies import NOTHING
from rbscopf.reliability.convolution import LOST_MW
from rbscopf.solvers.lp import ZERO_DUAL, Status, run


@dataclass(frozen=True)
class Curtailment:
    """MW cut by [class, bus]; MW made by bus; and the MW of the cut that one more MW of each branch's rating saves."""

    cut: Array
    made: Array
    relief: Array
    unshifted: bool = False


class LeastCut:
    """`_cuts` and `_flows` are columns, and the last is the largest share. Row `_shares[i]` bounds cut i by it."""

    _highs: Any
    _lower: Array
    _upper: Array
    _cuts: Array
    _flows: Array
    _shares: Array
    _weights: Array

    def __init__(self, cuttable: Array) -> None:
        """`cuttable` marks the [class, bus] that can have load."""
        (self._class, self._bus), self._shape = np.nonzero(cuttable), cuttable.shape

    def _settled(self, shared: bool) -> tuple[Array, Array]:
        """Once the total is least: the cut by [class, bus], and what one more MW of each column's bound saves."""
        self._free = self._upper > self._lower
        saves = self._reduced * ((self._reduced > ZERO_DUAL) & self._free)
        if shared:
            with suppress(SolverError):  # the last optimum still stands, if less evenly shared
                self._share(np.unique(self._class[self._free[self._cuts]])[::-1])
        cut, mw = np.zeros(self._shape), self._values[self._cuts]
        cut[self._class, self._bus] = np.where(mw > 0.1 * LOST_MW, mw, 0)
        return cut, saves

    def _least(self, cuts: Array, share: float = 0.0) -> float | None:
        """Minimise a weighted sum of the cuts and the largest share."""
        columns = np.append(self._cuts, len(self._lower) - 1)
        self._highs.changeColsCost(len(columns), columns, np.append(cuts, share).astype(float))
        if run(self._highs) != Status.kOptimal:
            return None
        self._found = self._highs.getSolution()
        self._values, self._reduced = np.array(self._found.col_value), np.abs(self._found.col_dual)
        return float(self._highs.getObjectiveValue())

    def _hold(self, others: Array = NOTHING) -> None:
        """Allow only what is as good as the last optimum: whatever has a price stays where it is."""
        held = np.union1d(np.flatnonzero(self._reduced[:-1] > ZERO_DUAL), others)
        self._highs.changeColsBounds(len(held), held, self._values[held], self._values[held])
        self._free[held] = False

    def _bound_shares(self, cuts: Array, bound: float) -> None:
        self._highs.changeRowsBounds(
            len(cuts), self._shares[cuts], np.full(len(cuts), -np.inf), np.full(len(cuts), bound)
        )

    def _share(self, classes: Array) -> None:
        for kind in classes:
            if len(classes) > 1:
                self._least(self._class == kind)
            self._hold()
        for kind in classes:
            self._spread(np.flatnonzero((self._class == kind) & self._free[self._cuts]))

    def _spread(self, free: Array) -> None:
        """Lower the largest share among these cuts, hold those that cannot go lower, and go on with the rest."""
        if len(free) < 2 or self._values[self._cuts[free]].sum() <= 0.1 * LOST_MW:
            return
        weights = self._upper[self._cuts] / self._upper[self._cuts].max()
        for i in free[np.abs(weights - self._weights)[free] > 1e-13].tolist():
            self._highs.changeCoeff(self._shares[i], len(self._lower) - 1, -weights[i])
            self._weights[i] = weights[i]
        self._bound_shares(free, 0)
        while len(free) > 1 and (self._least(0 * weights, 1) or 0) > 0.1 * LOST_MW:
            prices = np.abs(self._found.row_dual)[self._shares[free]]
            self._hold(self._cuts[free[prices >= min(ZERO_DUAL, prices.max())]])
            self._bound_shares(free[~self._free[self._cuts[free]]], np.inf)
            free = free[self._free[self._cuts[free]]]
        self._hold(self._cuts[free])
        self._bound_shares(free, np.inf)
