"""Risk-LMPs (Wang 6.39 to 6.48).

Every cut is a weighted sum of flows, so the duals give one weight per flow and each component
is one solve. At a corner of the severity curve the duals mix the two slopes by themselves.
"""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.solvers.master import Multipliers


@dataclass(frozen=True)
class Prices:
    """$/MWh by bus."""

    energy: Array
    loss: Array
    congestion: Array
    risk: Array

    @property
    def lmp(self) -> Array:
        return self.energy + self.loss + self.congestion + self.risk


def price_components(problem: Problem, duals: Multipliers) -> Prices:
    grid = problem.grid
    gated = duals.gates @ problem.gates.weights
    branches = np.flatnonzero(gated)
    gates = Pairs(branches, np.full(len(branches), INTACT), gated[branches])
    weights = problem.system.screen.weights([join([duals.limits, gates]), duals.risk])
    # Load is a negative injection. Adding zero turns -0.0 into 0.0.
    congestion, risk = -grid.adjoint(weights[:, : grid.n_branches])[:, : grid.n_buses] + 0.0
    return Prices(duals.energy[grid.island] + 0.0, np.zeros(grid.n_buses), congestion, risk)
