"""A master's duals in the problem's own terms, whichever rows carried them."""

import numpy as np

from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.solvers.lp import Vertex
from rbscopf.solvers.master import Master
from rbscopf.solvers.solution import Multipliers


def multipliers(master: Master, vertex: Vertex) -> Multipliers:
    problem, block, lp = master.problem, master.block, master.lp
    limits, gates, risk = master.security_multipliers(vertex)
    limits = limits.summed()
    moved = _onto_severity(master, vertex, limits, risk)
    energy = np.full(problem.grid.n_islands, np.nan)
    energy[list(block.balance)] = vertex.duals[lp.index(block.balance.values())]
    outputs = lp.index(block.output.values())
    return Multipliers(
        energy,
        limits.valued(limits.value - moved.value),
        gates,
        join([risk, moved]),
        _loss_weights(master, vertex),
        -vertex.duals[outputs] - vertex.reduced_costs[master.controls[: len(outputs)]],
        master.risk_price(vertex),
        master.resource_duals(vertex),
    )


def _onto_severity(master: Master, vertex: Vertex, limits: Pairs, risk: Pairs) -> Pairs:
    """The part of each limit's multiplier that is counted as risk.

    Where a limit lies on a corner of the severity curve, only the sum of the two multipliers is
    unique. Risk takes the slope beyond the corner (6.36), which leaves to the limit the true
    value of raising it.
    """
    problem = master.problem
    measures = (problem.risk, problem.total_severity)
    weight = sum(master.price_of(vertex, measure.name) * measure.weight[limits.state] for measure in measures)
    beyond = problem.severity.slope(limits.valued(problem.limit(limits) * (1 + 1e-9)))
    counted = np.abs(risk[np.isin(risk.branch, limits.branch)].at(limits))
    return limits.valued(np.sign(limits.value) * (weight * beyond - counted).clip(0, np.abs(limits.value)))


def _loss_weights(master: Master, vertex: Vertex) -> Pairs:
    problem = master.problem
    if problem.loss_point is None or not len(problem.controls.kinds["loss"].ids):
        return join(cut.flows.times(price) for cut, price in master.binding(vertex) if cut.family == "loss")
    price = -vertex.duals[master.lp.index(master.block.loss_row.values())]
    branches = np.arange(problem.grid.n_branches)
    return Pairs(branches, np.full(len(branches), INTACT), (price @ problem.loss_factors(problem.loss_point))[branches])
