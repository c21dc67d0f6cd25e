"""Marginal losses, iterated to the point where the loss factors are those of the dispatch's own flows."""

import numpy as np

from rbscopf.arrays import Array, groups, totals
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.cuts import Cut
from rbscopf.solvers.lp import Vertex
from rbscopf.solvers.master import LOSS_GROUPS, Master

SETTLED_MW = 1e-6
# A dispatch is only as exact as the square root of this, and the reference risk carries that into the risk limit.
SETTLED_FOR_RISK_MW = 1e-11


def loss_cuts(master: Master, vertex: Vertex, flows: Array) -> list[Cut]:
    """Tangents of the loss where the master has too little of it.

    Earlier tangents stay. Replacing them would let the dispatch swing between two units for
    ever, where the true optimum shares the load between them.
    """
    problem, grid = master.problem, master.problem.grid
    drawn = vertex.values[master.controls[problem.controls.span["loss"]]]
    if problem.loss_point is not None or not len(drawn):
        return []
    lossy = problem.losses(flows)
    settled = SETTLED_FOR_RISK_MW if master.goal.stage == "reference" else SETTLED_MW
    short = problem.controls.kinds["loss"].at[lossy - drawn > settled * np.maximum(1, 0.01 * lossy)]
    branches = np.flatnonzero(np.isin(grid.island[grid.start], short) & (grid.loss_per_mw2 * flows != 0))
    group = grid.island[grid.start[branches]] * LOSS_GROUPS + branches * LOSS_GROUPS // grid.n_branches
    size = grid.n_islands * LOSS_GROUPS
    loss = totals(group, grid.loss_per_mw2[branches] * flows[branches] ** 2, size)
    excess = loss - master.values(vertex, "loss", size)
    factors = Pairs(branches, np.full(len(branches), INTACT), 2 * grid.loss_per_mw2[branches] * flows[branches])
    return [
        Cut(flows=factors[own], family="loss", group=g, bound=loss[g])
        for g, own in groups(group)
        if excess[g] > max(0.01 * excess.max(), 0)
    ]
