"""What a dispatch truly does to the network, whatever the master believes."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import NO_PAIRS, Pairs, join

NEGLIGIBLE_MW = 1e-6  # an overload below this is rounding
NEGLIGIBLE_SEVERITY = 1e-11


@dataclass(frozen=True)
class Exposure:
    """`stressed` holds every flow, in any state, that is past its limit or has severity."""

    stressed: Pairs
    severity: Array
    risk: float
    total_severity: float
    intact_overload: Array
    outage_overload: Array
    gate_overload: Array
    moves: Pairs  # corrective moves in MW, by unit and state
    through: Array  # MW by gate

    @property
    def overloads(self) -> Array:
        """Every slack that the dispatch needs, in MW."""
        return np.concatenate([self.intact_overload, self.outage_overload, self.gate_overload])


def threshold(problem: Problem) -> Array:
    """The size of flow, per branch, from which a post-contingency flow matters."""
    return np.minimum(problem.severity.onset(), problem.outage_limit)


def exposure_of(problem: Problem, point: Array, after: Pairs, moves: Pairs = NO_PAIRS) -> Exposure:
    """Total up an operating point, given its post-contingency flows above the threshold."""
    flows, curve, gates = point[: problem.grid.n_branches], problem.severity, problem.gates
    loaded = np.flatnonzero(np.abs(flows) > np.minimum(curve.onset(intact=True), problem.normal_limit))
    stressed = join([after, Pairs(loaded, np.full(len(loaded), INTACT), flows[loaded])])
    severity = curve.value(stressed)
    severity[severity < NEGLIGIBLE_SEVERITY] = 0
    largest = np.zeros(len(flows))
    np.maximum.at(largest, after.branch, np.abs(after.value))
    excesses = (
        np.abs(flows) - problem.normal_limit,
        largest - problem.outage_limit,
        gates.excess(point),
    )
    intact, outage, gate = (np.where(excess > NEGLIGIBLE_MW, excess, 0) for excess in excesses)
    return Exposure(
        stressed,
        severity,
        float(problem.risk.weight[stressed.state] @ severity),
        float(problem.total_severity.weight[stressed.state] @ severity),
        intact,
        outage,
        gate,
        moves,
        gates.points @ point,
    )


def unmonitored_flows(dispatch: Dispatch) -> Pairs:
    """The flows, in any state, that would have severity if their branches were monitored."""
    problem, point = dispatch.problem, dispatch.point
    curve = problem.system.severity.only(~problem.monitored)
    after = problem.system.screen.above(point, curve.onset())
    parts = [after[~np.isin(after.state, list(dispatch.moves))]] if dispatch.moves else [after]
    for k in (INTACT, *dispatch.moves):
        flows = point[: problem.grid.n_branches] if k == INTACT else dispatch.dc_after(k)
        loaded = np.flatnonzero(np.abs(flows) > curve.onset(intact=k == INTACT))
        parts.append(Pairs(loaded, np.full(len(loaded), k), flows[loaded]))
    return join(parts)
