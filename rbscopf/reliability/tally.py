"""Indices as sums over states, and their standard errors from independent trials.

A trial is a draw, an antithetic pair or a year. Only sums are kept, so memory does not grow with their number.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.reliability.components import UP
from rbscopf.reliability.evaluation import Losses

# The measures that generation alone has too, and its column for each.
CONTROLLED = {"lolp": 0, "edns": 1, "class": 1, "exits": 2}


class Tally:
    """By measure, a row per trial. `lolp`, `edns`, `exits` and `overload` have the system before its parts."""

    def __init__(self, trials: int) -> None:
        self.trials = trials
        self.sums: dict[str, Array] = {}

    def add(self, name: str, trial: Array, weight: Array, values: Array | sparse.csr_array) -> None:
        total = sparse.csr_array((weight, (trial, np.arange(len(trial)))), (self.trials, len(trial))) @ values
        self.sums[name] = self.sums.get(name, 0) + (total.toarray() if sparse.issparse(total) else total)

    def add_losses(self, trial: Array, weight: Array, losses: Losses, states: Array, available: Array) -> None:
        """All but `losses` are for its rows. `available` is each component's chance of being up."""
        mw = losses.by_bus.sum(axis=1, keepdims=True)
        # The mean of this is EDNS less what it would be if the component were always up.
        blame = mw * (1 - (states == UP) / available)
        measures = {"lolp": losses.lost, "edns": np.hstack([mw, losses.by_bus]), "class": losses.by_class}
        for name, values in (
            measures | {"blame": blame, "relief": losses.relief, "binding": losses.relief > 0}
        ).items():
            self.add(name, trial, weight, values)

    def moments(self) -> "Moments":
        control = self.sums.get("control", np.zeros((self.trials, 3)))
        sums = {
            name: np.array(
                [
                    y.sum(axis=0),
                    np.einsum("tk,tk->k", y, y),
                    np.einsum("t,tk->k", control[:, CONTROLLED.get(name, 0)], y),
                ]
            )
            for name, y in self.sums.items()
        }
        lost, beyond = self.sums["lolp"][:, 0] > 0, self.sums["edns"][:, 0] > (1 + 1e-9) * control[:, 1]
        return Moments(self.trials, int(lost.sum()), int(beyond.sum()), sums)


@dataclass
class Moments:
    """By measure: the sum, the sum of squares, and the sum of products with the control.

    `seen` trials lost load, and `beyond` lost more than generation alone.
    """

    trials: int = 0
    seen: int = 0
    beyond: int = 0
    sums: dict[str, Array] = field(default_factory=dict)

    def add(self, other: "Moments") -> None:
        self.trials, self.seen = self.trials + other.trials, self.seen + other.seen
        self.beyond += other.beyond
        self.sums = {name: self.sums.get(name, 0) + sums for name, sums in other.sums.items()}

    def estimate(self, name: str, known: Array | None) -> tuple[Array, Array]:
        """Means and standard errors. `known` holds the controls' true means, on which the measure is regressed."""
        mean, square, product = self.sums[name] / self.trials
        variance = square - mean**2
        if known is not None and name in CONTROLLED:
            z, z_square, _ = self.sums["control"][:, CONTROLLED[name]] / self.trials
            covariance, spread = product - mean * z, z_square - z**2
            slope = covariance / spread if spread > 1e-12 * z_square else 0 * mean
            mean, variance = mean - slope * (z - known[CONTROLLED[name]]), variance - slope * covariance
        # A kind of loss that has not been seen yet shows no variance, so the error is never less than one more event.
        unseen = mean / max(1, self.seen) * (name in CONTROLLED)
        return mean, np.sqrt(variance.clip(0) / max(1, self.trials - 1) + unseen**2)
