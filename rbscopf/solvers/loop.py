"""The one cut loop: solve the master, find what its solution breaks, add that, repeat."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem
from rbscopf.solvers.assessment import Assessment
from rbscopf.solvers.corrective import CorrectiveSeparator
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.extensive import ExtensiveMaster
from rbscopf.solvers.lp import LinearProgram, Vertex
from rbscopf.solvers.master import Master
from rbscopf.solvers.monitor import Monitor, Stopped
from rbscopf.solvers.separation import Separation, Separator

Extension = Callable[[Any], None]

EXACTNESS = 1e-6  # relative, on objective and risk
LIMIT_EXACTNESS_MW = 1e-4


@dataclass(frozen=True)
class Iterate:
    """A master's solution and what it truly costs. `assessments` is empty if only the intact state was checked."""

    loop: "CutLoop"
    goal: Goal
    vertex: Vertex
    costs: Sequence[float]  # by interval
    bound: float  # no dispatch does better on this goal
    assessments: Sequence[Assessment]

    @property
    def cost(self) -> float:
        return sum(self.costs)

    @property
    def risk(self) -> float:
        return sum(found.risk for found in self.assessments)

    @property
    def overload(self) -> float:
        return float(sum(found.overloads.sum() for found in self.assessments))

    def value(self, goal: Goal) -> float:
        severity = sum(found.total_severity for found in self.assessments)
        priced = goal.penalty * self.overload + goal.risk_price * self.risk + goal.severity_cost * severity
        return goal.cost * self.cost + priced

    def meets(self, goal: Goal) -> bool:
        """Whether the dispatch is feasible for a goal."""
        for master, found in zip(self.loop.masters, self.assessments, strict=False):
            problem = master.problem
            firm = found.overloads if goal.hard else found.gate_overload[problem.gates.kind == "angle"]
            allowed = goal.risk_limit(master.interval) * (1 + EXACTNESS) + 1e-6 / problem.risk.scale
            if found.risk > allowed or (firm > LIMIT_EXACTNESS_MW).any():
                return False
        return bool(self.assessments)

    def controls(self, interval: int = 0) -> Array:
        return self.vertex.values[self.loop.masters[interval].controls]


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
        if own.cost and (iterate.assessments or not self.latest or not self.latest.assessments):
            self.latest = iterate
        if not goal or not same_problem:
            return math.nan
        if iterate.meets(goal) and iterate.value(goal) < self.upper:
            self.best = iterate
        if not own.cost:
            return math.nan
        # Pricing the risk in place of limiting it gives Wang's dual function (3.30).
        extra = own.risk_price - goal.risk_price
        bound = iterate.bound - (extra * sum(goal.risk_limits) if extra else 0)
        self.lower = max(self.lower, bound)
        return bound


class CutLoop:
    """One warm LP over one or more intervals, which can be aimed at one goal after another."""

    def __init__(self, problems: Sequence[Problem], monitor: Monitor, extend: Extension | None = None) -> None:
        self.monitor, settings = monitor, problems[0].settings
        self.extended = extend is not None
        self.extensive = settings.method == "extensive"
        kind = ExtensiveMaster if self.extensive else Master
        with monitor.phase("model"):
            model = pyo.ConcreteModel()
            blocks = [model]
            kind.state(model, problems[0])
            model.objective = pyo.Objective(expr=sum(block.cost for block in blocks))
            stated = set(model.component_map())
            if extend:
                extend(model)
            self.added = [item for name, item in model.component_map().items() if name not in stated]
            self.lp = LinearProgram(model, settings.seed, self._interrupted, cold=self.extensive)
            self.masters = [kind(self.lp, *pair, t) for t, pair in enumerate(zip(blocks, problems, strict=True))]
        self.separators = [
            (CorrectiveSeparator if m.problem.corrective else Separator)(m, monitor.tick) for m in self.masters
        ]

    def _interrupted(self) -> bool:
        return (self.extensive or self.monitor.may_stop) and bool(self.monitor.reason_to_stop())

    def inherit(self, earlier: Iterate) -> None:
        """Start from the cuts that were tight in a like problem on the same system."""
        with self.monitor.phase("cuts"):
            for master, separator, old in zip(self.masters, self.separators, earlier.loop.masters, strict=False):
                if master.add(old.tight_cuts(earlier.vertex), earlier.controls(old.interval)):
                    separator.open_layers()

    def run(self, goal: Goal, bounds: Bounds, same_problem: bool = True) -> Iterate | None:
        """The optimum of a goal, or None if it has no solution. Raises Stopped."""
        monitor = self.monitor
        self._aim(goal)
        while vertex := self._solve():
            with monitor.phase("screening"):
                found = [separator.separate(vertex, goal) for separator in self.separators]
            assessments = [part.assessment for part in found if part.assessment]
            iterate = self._iterate(goal, vertex, assessments if len(assessments) == len(found) else [])
            bound = bounds.update(iterate, same_problem)
            monitor.may_stop |= bool(goal.cost)
            with monitor.phase("cuts"):
                added = sum(
                    self._tighten(master, part, iterate) for master, part in zip(self.masters, found, strict=True)
                )
            self._log(iterate, max(part.layer for part in found), added, bound, bounds)
            if not added:
                return self._checked(iterate)
        monitor.end_round(stage=goal.stage, layer="infeasible", cuts=0)
        return None

    def proves(self, goal: Goal, candidate: Iterate) -> bool:
        """Whether the cuts so far show that a dispatch is optimal for a goal that ignores cost."""
        self._aim(goal)
        vertex, value = self._solve(), candidate.value(goal)
        self.monitor.end_round(stage=goal.stage, layer="bound", cuts=0)
        return vertex is not None and value - vertex.objective <= 0.01 * EXACTNESS * value + 1e-7

    def _aim(self, goal: Goal) -> None:
        self.lp.set_costs(np.arange(len(self.lp.stated_cost)), goal.cost * self.lp.stated_cost)
        for master in self.masters:
            master.aim(goal)

    def _tighten(self, master: Master, found: Separation, iterate: Iterate) -> int:
        controls = iterate.controls(master.interval)
        added = master.add(found.cuts, controls)
        return added + (master.chords.refine(iterate.vertex, controls) if iterate.goal.cost and found.assessment else 0)

    def settled(self, iterate: Iterate, goal: Goal) -> Iterate:
        """The iterate as it is reported, with the smallest corrective moves."""
        with self.monitor.phase("screening"):
            parts = zip(self.separators, iterate.assessments, strict=True)
            return replace(iterate, assessments=[own.settle(iterate.vertex, goal, found) for own, found in parts])

    def _solve(self) -> Vertex | None:
        self.monitor.begin_round()
        with self.monitor.phase("master"):
            try:
                return self.lp.solve()
            except InterruptedError:
                raise Stopped(self.monitor.reason_to_stop()) from None

    def _iterate(self, goal: Goal, vertex: Vertex, assessments: list[Assessment]) -> Iterate:
        bound = vertex.objective + goal.cost * self.lp.offset
        if goal.cost:
            bound -= sum(m.chords.overestimate(vertex, vertex.values[m.controls]) for m in self.masters)
        return Iterate(self, goal, vertex, [m.cost(vertex) for m in self.masters], float(bound), assessments)

    def _log(self, iterate: Iterate, layer: str, cuts: int, bound: float, bounds: Bounds) -> None:
        goal, assessed = iterate.goal, bool(iterate.assessments)
        multiplier = goal.risk_price or max(master.risk_price(iterate.vertex) for master in self.masters)
        self.monitor.end_round(
            stage=goal.stage,
            layer=layer,
            multiplier=multiplier if goal.cost else math.nan,
            lower_bound=bound,
            best_objective=bounds.upper if bounds.best else math.nan,
            cost=iterate.cost,
            overload_mw=iterate.overload if assessed else math.nan,
            risk=iterate.risk if assessed else math.nan,
            cuts=cuts,
        )

    def _checked(self, iterate: Iterate) -> Iterate:
        """With no new cut to add, the dispatch must be exact. If it is not, the cuts have stalled."""
        goal = iterate.goal
        noise = 1e-4 + goal.penalty * 1e-6 if goal.cost else 1e-4
        close = iterate.value(goal) - iterate.bound <= EXACTNESS * abs(iterate.bound) + noise
        if not (iterate.meets(goal) and close):
            raise Stopped("rounding error kept its cuts from closing the gap")
        return iterate
