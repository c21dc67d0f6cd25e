"""A master's solution with its true cost and risk, and the bounds that such solutions prove."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array
from rbscopf.formulation.problem import States
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.exposure import Exposure
from rbscopf.solvers.lp import Vertex
from rbscopf.solvers.master import Master
from rbscopf.solvers.separation import Separator
from rbscopf.solvers.solution import Reference

EXACTNESS = 1e-6  # relative, on objective and risk
LIMIT_EXACTNESS_MW = 1e-4


@dataclass(frozen=True)
class Iterate:
    """`costs` and `exposures` are by interval. The latter is empty if only the intact state was checked."""

    separators: Sequence[Separator]
    goal: Goal
    vertex: Vertex
    costs: Sequence[float]
    bound: float  # no dispatch does better on this goal
    exposures: Sequence[Exposure]

    @property
    def masters(self) -> list[Master]:
        return [separator.master for separator in self.separators]

    @property
    def cost(self) -> float:
        return sum(self.costs)

    @property
    def risk(self) -> float:
        return sum(found.risk for found in self.exposures)

    @property
    def overload(self) -> float:
        return float(sum(found.overloads.sum() for found in self.exposures))

    def reference(self, t: int = 0) -> Reference:
        """An interval of this dispatch, taken as SCOPF's."""
        return Reference(self.exposures[t].risk, self.costs[t], float(self.exposures[t].overloads.sum()))

    def value(self, goal: Goal) -> float:
        return sum(self.value_in(t, goal) for t in range(len(self.exposures)))

    def value_in(self, t: int, goal: Goal) -> float:
        found = self.exposures[t]
        priced = goal.penalty * float(found.overloads.sum()) + goal.severity_cost * found.total_severity
        if penalty := goal.risk_penalty(t):
            priced += penalty * max(0.0, found.risk - goal.risk_limit(t))
        return goal.cost * self.costs[t] + priced + goal.price(t) * found.risk

    def meets(self, goal: Goal) -> bool:
        """Whether the dispatch is feasible for a goal."""
        return bool(self.exposures) and all(self.meets_in(t, goal) for t in range(len(self.exposures)))

    def meets_in(self, t: int, goal: Goal) -> bool:
        problem, found = self.masters[t].problem, self.exposures[t]
        firm = found.overloads if goal.hard else found.gate_overload[problem.gates.kind == "angle"]
        within = goal.risk_penalty(t) is not None or not self.risk_excess(t, goal)
        overlap = problem.overlap(self.controls(t))
        return within and not (np.append(firm, overlap) > LIMIT_EXACTNESS_MW).any()

    def risk_excess(self, t: int, goal: Goal) -> float:
        """The risk beyond the goal's limit, unless it is mere rounding."""
        risk, limit = self.exposures[t].risk, goal.risk_limit(t)
        allowed = limit * (1 + EXACTNESS) + 1e-6 / self.separators[t].problem.risk.scale
        return risk - limit if risk > allowed else 0.0

    def controls(self, t: int = 0) -> Array:
        return self.vertex.values[self.masters[t].controls]

    def carried(self, t: int) -> States:
        """What interval t leaves for the next."""
        master = self.masters[t]
        return master.problem.carry(self.controls(t), master.resource_values(self.vertex))

    def flows(self, t: int = 0) -> Array:
        problem = self.masters[t].problem
        return problem.point(self.controls(t))[: problem.grid.n_branches]

    def loss_mismatch(self) -> float:
        """The most MW by which the loss that is supplied misses the loss of the flows."""
        return max(master.problem.loss_mismatch(self.controls(t)) for t, master in enumerate(self.masters))


class Bounds:
    """The best that is known so far about the goal that the user asked for."""

    def __init__(self, goal: Goal | None = None) -> None:
        self.goal, self.lower = goal, -math.inf
        self.best: Iterate | None = None
        self.latest: Iterate | None = None

    @property
    def upper(self) -> float:
        return self.best.value(self.goal) if self.best and self.goal else math.inf

    def update(self, iterate: Iterate, same_problem: bool) -> float:
        """Take in an iterate, and return the lower bound that it proves."""
        goal, own = self.goal, iterate.goal
        if own.cost and (iterate.exposures or not self.latest or not self.latest.exposures):
            self.latest = iterate
        if not goal or not same_problem:
            return math.nan
        if iterate.meets(goal) and iterate.value(goal) < self.upper and iterate.loss_mismatch() < 1e-3:
            self.best = iterate
        if not own.cost:
            return math.nan
        # Pricing the risk in place of limiting it gives Wang's dual function (3.30).
        extras = [(own.price(t) - goal.price(t), goal.risk_limit(t)) for t in range(len(iterate.costs))]
        penalties = [goal.risk_penalty(t) for t in range(len(extras))]
        if any(most is not None and extra > most for (extra, _), most in zip(extras, penalties, strict=True)):
            return math.nan  # a price above the penalty bounds nothing
        bound = iterate.bound - sum(extra * limit for extra, limit in extras if extra)
        self.lower = max(self.lower, bound)
        return bound
