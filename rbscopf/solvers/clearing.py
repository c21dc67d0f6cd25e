"""The order of goals that answers a problem: reference risk, dispatch, tie-break or diagnosis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.solvers.assessment import assess
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.lagrangian import climb_dual
from rbscopf.solvers.loop import EXACTNESS, Bounds, CutLoop, Extension, Iterate
from rbscopf.solvers.lp import ZERO_DUAL
from rbscopf.solvers.monitor import Monitor, Stopped


@dataclass
class Outcome:
    """`verdict` is solved or stopped, or what cannot be met: balance, limits, reference, risk or rows.

    `dispatch` is the answer, or else the dispatch that best shows the fault. `priced` holds the duals.
    """

    verdict: str
    goal: Goal
    dispatch: Iterate | None = None
    priced: Iterate | None = None
    lower_bound: float | None = None
    reference: float | None = None
    least_risk: float | None = None
    reason: str = ""
    interval: int = 0


class Clearing:
    """Solves one problem. `start` is a solved problem on the same system, whose cuts are reused."""

    def __init__(
        self,
        problem: Problem,
        monitor: Monitor,
        extend: Extension | None = None,
        start: Iterate | None = None,
    ) -> None:
        self.problem, self.monitor, self._extend, self._start = problem, monitor, extend, start
        self.settings = settings = problem.settings
        self.goal = Goal(
            "dispatch",
            cost=1,
            penalty=0 if settings.hard else settings.penalty,
            hard=settings.hard,
            risk_price=settings.risk_price or 0,
            severity_cost=settings.severity_cost,
        )
        self.bounds = Bounds()
        self.reference: float | None = None
        self._safest: Iterate | None = None
        self._loop: CutLoop | None = None

    @property
    def loop(self) -> CutLoop:
        if self._loop is None:
            self._loop = self._new_loop([self.problem])
        return self._loop

    def _new_loop(self, problems: Sequence[Problem]) -> CutLoop:
        loop = CutLoop(problems, self.monitor, self._extend)
        if self._start:
            loop.inherit(self._start)
        return loop

    def solve(self) -> Outcome:
        if self.problem.imbalance().any():
            return Outcome("balance", self.goal)
        try:
            outcome = self._solve()
        except Stopped as stop:
            outcome = self._best_so_far(str(stop))
        outcome.reference = self.reference
        return outcome

    def _solve(self) -> Outcome:
        kr, limit = self.settings.kr, self.settings.risk_limit
        if kr is not None and self.find_reference() is None and kr != "min":
            outcome = self._diagnose(self.loop)
            if outcome.verdict == "limits" and outcome.dispatch and not outcome.dispatch.overload:
                return replace(self._diagnose(self._new_loop([self.problem.at_unit_kc()])), verdict="reference")
            return outcome
        if kr == "min":
            safest = self.safest()
            return self._at_least_risk(safest) if safest else self._diagnose(self.loop)
        if isinstance(kr, float) and self.reference is not None:
            limit = kr * self.reference
        return self.within(limit)

    def within(self, limit: float | None) -> Outcome:
        """The cheapest dispatch whose risk is within an absolute limit."""
        self._aim(limit)
        found = self._by_lagrangian() if limit is not None and self.settings.method == "lagrangian" else self._run()
        if found:
            return self._finish(found)
        safest = self.safest() if limit is not None else None
        if safest is None:
            return self._diagnose(self.loop)
        if safest.meets(self.goal):  # out of reach by rounding alone
            outcome = self._at_least_risk(safest)
            return replace(outcome, goal=replace(outcome.goal, risk_limits=(limit or 0.0,)))
        self.find_reference()
        return Outcome("risk", self.goal, safest, least_risk=safest.risk)

    def _aim(self, limit: float | None) -> None:
        self.goal = replace(self.goal, risk_limits=() if limit is None else (limit,))
        latest, self.bounds = self.bounds.latest, Bounds(self.goal)
        self.bounds.latest = latest
        if self._safest:
            self.bounds.update(self._safest, same_problem=True)

    def _run(self) -> Iterate | None:
        return self.loop.run(self.goal, self.bounds)

    def _by_lagrangian(self) -> Iterate | None:
        cheapest = self.loop.run(replace(self.goal, stage="lagrangian", risk_limits=()), self.bounds)
        if cheapest is None or cheapest.meets(self.goal):
            return cheapest
        safest = self.safest()
        if safest is None or not safest.meets(self.goal):
            return None
        climb_dual(self.loop, self.goal, self.bounds, cheapest, safest, self.settings.multiplier)
        return self.loop.run(replace(self.goal, stage="recovery"), self.bounds)

    def safest(self) -> Iterate | None:
        """A dispatch of the least attainable risk."""
        self._safest = self._safest or self._find_safest()
        return self._safest

    def _find_safest(self) -> Iterate | None:
        # Risk alone is flat over a vast set of dispatches, across which the master would leap from
        # round to round. Pricing risk far above cost holds it still, and the bound proves it least.
        scale = self.problem.risk.scale
        goal = Goal("least risk", hard=self.settings.hard, risk_price=scale)
        for price in (1e5, 1e7):
            steep = replace(self.goal, stage=goal.stage, risk_price=price * scale, risk_limits=())
            candidate = self.loop.run(steep, self.bounds)
            if candidate is None or self.loop.proves(goal, candidate):
                return candidate
        return self.loop.run(goal, self.bounds)

    def _at_least_risk(self, safest: Iterate) -> Outcome:
        # The limit is a corner of the feasible set, where the LP may need a hair of room.
        for room in (1e-10, 1e-8, 0.5 * EXACTNESS):
            self._aim(safest.risk * (1 + room))
            if found := self._run():
                outcome = self._finish(found)
                return replace(outcome, goal=replace(self.goal, risk_limits=(safest.risk,)), least_risk=safest.risk)
        raise Stopped("rounding error put the least attainable risk out of reach")

    def find_reference(self) -> float | None:
        """The least risk among the cheapest dispatches at K_C = 1."""
        if self.reference is not None:
            return self.reference
        same = self.settings.kc == 1
        loop = self.loop if same else self._new_loop([self.problem.at_unit_kc()])
        goal = replace(self.goal, stage="reference", risk_limits=(), risk_price=0)
        if cheapest := loop.run(goal, self.bounds, same_problem=False):
            self._start = self._least_risk_among(cheapest, same_problem=False)
            self.reference = self._start.risk
        return self.reference

    def _least_risk_among(self, optimum: Iterate, same_problem: bool = True) -> Iterate:
        """Break ties between equally good dispatches by risk, so that no answer hangs on the solver's vertex."""
        loop, goal = optimum.loop, optimum.goal
        scale = self.problem.risk.scale
        if optimum.risk == 0 or all(m.risk_price(optimum.vertex) > ZERO_DUAL * scale for m in loop.masters):
            return optimum
        # On the face, the slacks and severity cost the same whatever is chosen.
        aim = replace(goal, stage="tie-break", cost=0, risk_price=scale)
        with loop.lp.optimal_face(optimum.vertex):
            found = loop.run(aim, self.bounds, same_problem)
        as_good = found and found.value(goal) <= optimum.value(goal) + 0.1 * EXACTNESS * abs(optimum.value(goal)) + 1e-7
        return found if found and as_good else optimum

    def _finish(self, optimum: Iterate) -> Outcome:
        dispatch = self.loop.settled(self._least_risk_among(optimum), self.goal)
        if self.settings.kc == 1 and not self.goal.risk_limits and not self.goal.risk_price:
            self.reference = dispatch.risk
        return Outcome("solved", self.goal, dispatch, optimum, min(optimum.bound, dispatch.value(self.goal)))

    def _diagnose(self, loop: CutLoop) -> Outcome:
        """Find the least overload that any dispatch needs."""
        found = loop.run(Goal("diagnosis", penalty=1), Bounds()) if self.settings.hard else None
        return Outcome("limits" if found else "rows", self.goal, found)

    def _best_so_far(self, reason: str) -> Outcome:
        bounds = self.bounds
        dispatch = bounds.best or bounds.latest
        if dispatch and (not dispatch.assessments or dispatch.loop is not self._loop):
            dispatch = self._assessed(dispatch)
        lower = bounds.lower if bounds.lower > -float("inf") else None
        return Outcome("stopped", self.goal, dispatch, bounds.latest, lower, reason=reason)

    def _assessed(self, iterate: Iterate) -> Iterate:
        """Assess a dispatch under this problem's limits, whichever loop found it."""
        self.monitor.may_stop = False
        point = self.problem.point(iterate.controls())
        separator = iterate.loop.separators[0]
        found = iterate.assessments[0] if iterate.assessments else separator.assess(iterate.vertex, point, self.goal)
        after = found.stressed[found.stressed.state != INTACT]
        return replace(iterate, assessments=[assess(self.problem, point, after, found.moves)])
