"""Why a price is what it is: which branch, after which outage, adds how much (Wang 6.42, 6.43).

Each multiplier prices one flow, and adds minus itself times that flow's shift factor to a bus's price.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.formulation.problem import Problem
from rbscopf.network.grid import Grid
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.pricing.components import reference_weights
from rbscopf.solvers.solution import Multipliers, Solution

ALL = -2  # in place of a state, for the many that leave a branch's flow much the same
SLIGHT = 0.02  # an outage that passes a branch less than this share of its lost MW leaves it much the same


@dataclass(frozen=True)
class FlowPrices:
    """Signed $/h per MW: on flows for their limits and for their severity, and by gate."""

    limits: Pairs
    risk: Pairs
    gates: Array

    @classmethod
    def of(cls, duals: Multipliers, riskiest: Pairs) -> "FlowPrices":
        """The `riskiest` state of each branch is kept even without a price, so that its shift factors can be shown."""
        risk = duals.risk[duals.risk.value != 0]
        return cls(duals.limits[duals.limits.value != 0], join([risk, riskiest.times(0)]).summed(), duals.gates)


@dataclass(frozen=True)
class Causes(ABC):
    """A row per cause, whose `price` is its multiplier. `share` marks each island's price reference.

    By its `kind`, an `element` is the position of a branch, of a gate or of a bus.
    """

    grid: Grid
    share: Array
    component: Array
    kind: Array
    element: Array
    state: Array
    price: Array

    @abstractmethod
    def shift_factors(self, bus: int) -> Array:
        """How far each cause's flow moves per MW that is injected at this bus and drawn at its price reference."""

    @abstractmethod
    def mixed(self, mix: Array | sparse.csr_array) -> Array:
        """The shift factors at every bus of each weighted sum of the causes."""

    def by_bus(self, weights: sparse.csr_array) -> Array:
        """The shift factors at every bus of each row of `weights @ flows`, in DC."""
        return against_reference(
            self.grid, self.share, self.grid.adjoint(sparse.csr_array(weights))[:, : self.grid.n_buses]
        )


def against_reference(grid: Grid, share: Array, factors: Array) -> Array:
    drawn = sparse.csr_array((share, (np.arange(grid.n_buses), grid.island)), (grid.n_buses, grid.n_islands))
    return factors - (factors @ drawn)[:, grid.island]


@dataclass(frozen=True)
class DcCauses(Causes):
    """`points` holds each cause's flow as weights on the operating point."""

    points: sparse.csr_array

    @classmethod
    def of(cls, problem: Problem, priced: FlowPrices) -> "DcCauses":
        limits, limit_weights = _grouped(problem, priced.limits, is_limit=True)
        risk, risk_weights = _grouped(problem, priced.risk, is_limit=False)
        binding = np.flatnonzero(priced.gates)
        gates = Pairs(binding, np.full(len(binding), INTACT), priced.gates[binding])
        every = join([limits, gates, risk])
        return cls(
            problem.grid,
            reference_weights(problem),
            np.r_[np.full(len(limits), "congestion"), problem.gates.component[binding], np.full(len(risk), "risk")],
            np.concatenate([np.full(len(limits), "branch"), problem.gates.kind[binding], np.full(len(risk), "branch")]),
            every.branch,
            every.state,
            every.value,
            sparse.vstack([limit_weights, problem.gates.points[binding], risk_weights], format="csr"),
        )

    @cached_property
    def weights(self) -> sparse.csr_array:
        """Each cause's flow per MW of each intact flow."""
        return self.points[:, : self.grid.n_branches]

    def shift_factors(self, bus: int) -> Array:
        injection = -self.share * (self.grid.island == self.grid.island[bus])
        injection[bus] += 1
        return self.weights @ self.grid.flows(injection)

    def mixed(self, mix: Array | sparse.csr_array) -> Array:
        return self.by_bus(sparse.csr_array(mix) @ self.weights)


def _grouped(problem: Problem, pairs: Pairs, is_limit: bool) -> tuple[Pairs, sparse.csr_array]:
    """Join the states that leave a branch much the same into one cause, whose shift factors are their mean."""
    size, count = problem.grid.n_branches, len(pairs)
    weights = problem.system.screen.weights_by_row(pairs.valued(np.ones(count)), np.arange(count), count)
    passed_on = abs(weights).sum(axis=1) - 1
    # A limit binds in a branch's worst state. If even that changes nothing, the outage is not the cause.
    same = (passed_on < 1e-9) & (pairs.state != INTACT)
    if not is_limit:
        slight = (passed_on < SLIGHT) & (pairs.state != INTACT)
        most = max(problem.system.outages.count / 2, 1)
        same = slight & (totals(pairs.branch, slight, size) > most)[pairs.branch]
    states = np.where(same, ALL, pairs.state)
    keys = np.column_stack([pairs.branch, states, same & (pairs.value < 0)])
    _, first, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    row, mass = row.ravel(), np.abs(pairs.value) + 1e-300
    mean = sparse.csr_array((mass / totals(row, mass, len(first))[row], (row, np.arange(count))), (len(first), count))
    causes = Pairs(pairs.branch[first], states[first], totals(row, pairs.value, len(first)))
    return causes, sparse.csr_array(mean @ weights)


def rating_values(solution: Solution, duals: Multipliers) -> Array:
    """By branch, the $/h that one more MW on each of its ratings would save, at the same absolute risk limit."""
    problem, limits, risk = solution.problem, duals.limits, duals.risk.summed()
    rated, size, intact = problem.system.ratings, problem.grid.n_branches, risk.state == INTACT
    widened = np.where(limits.state == INTACT, 1, problem.kc[limits.branch])
    # A higher rating moves the severity curve out, which is worth as much as taking that many MW off the flow.
    knee = problem.severity.pieces(risk)[0][:, 0]
    flow = np.maximum(np.abs(solution.exposure.stressed.at(risk)), knee)
    moved = flow / np.where(intact, rated.normal[risk.branch], rated.lte[risk.branch])
    if problem.settings.severity == "atr":  # beyond lte, both ends of a piece move by the whole MW
        moved = np.where(~intact & (rated.dal > rated.lte)[risk.branch], moved.clip(0, 1), moved)
    on_limits = totals(limits.branch, np.abs(limits.value) * widened, size)
    return on_limits + totals(risk.branch, np.abs(risk.value) * moved, size)
