"""What a dispatch truly does to the network, whatever the master believes."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array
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

    @property
    def overloads(self) -> Array:
        """Every slack that the dispatch needs, in MW."""
        return np.concatenate([self.intact_overload, self.outage_overload, self.gate_overload])


def threshold(problem: Problem) -> Array:
    """The size of flow, per branch, from which a post-contingency flow matters."""
    return np.minimum(problem.system.severity.onset(), problem.outage_limit)


def exposure_of(problem: Problem, point: Array, after: Pairs, moves: Pairs = NO_PAIRS) -> Exposure:
    """Total up an operating point, given its post-contingency flows above the threshold."""
    flows, curve, gates = point[: problem.grid.n_branches], problem.system.severity, problem.gates
    loaded = np.flatnonzero(np.abs(flows) > np.minimum(curve.onset(intact=True), problem.normal_limit))
    stressed = join([after, Pairs(loaded, np.full(len(loaded), INTACT), flows[loaded])])
    severity = curve.value(stressed)
    severity[severity < NEGLIGIBLE_SEVERITY] = 0
    largest = np.zeros(len(flows))
    np.maximum.at(largest, after.branch, np.abs(after.value))
    excesses = (
        np.abs(flows) - problem.normal_limit,
        largest - problem.outage_limit,
        gates.excess(flows),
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
    )
