"""The order of goals that answers a problem: reference risk, dispatch, tie-break or diagnosis."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rbscopf.case.settings import Settings
from rbscopf.errors import SolverError
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.exposure import Exposure, exposure_of
from rbscopf.solvers.iterate import EXACTNESS, Bounds, Iterate
from rbscopf.solvers.lagrangian import climb_dual
from rbscopf.solvers.loop import CutLoop, Extension
from rbscopf.solvers.lp import ZERO_DUAL
from rbscopf.solvers.monitor import Monitor, Stopped
from rbscopf.solvers.outcome import Outcome
from rbscopf.solvers.solution import LOSS_MISMATCH_MW, Reference, risk_penalty

Limits = tuple[float, ...]

MOST_LOSS_PASSES = 20


def dispatch_goal(settings: Settings) -> Goal:
    return Goal(
        "dispatch",
        cost=1,
        penalty=0 if settings.hard else settings.penalty,
        hard=settings.hard,
        risk_price=settings.risk_price or 0,
        severity_cost=settings.severity_cost,
    )


class Clearing:
    """Solves one interval, or several jointly. `start` is a solved problem whose cuts and basis may be reused."""

    def __init__(
        self,
        problems: Sequence[Problem],
        monitor: Monitor,
        extend: Extension | None = None,
        start: Iterate | None = None,
        reference: Reference | None = None,
    ) -> None:
        self.monitor, self.extend, self._start, self.reference = monitor, extend, start, reference
        self.settings = problems[0].settings
        self.goal = dispatch_goal(self.settings)
        self.bounds = Bounds()
        self.settles = True  # whether corrective moves are made as small as can be
        self.only_prices = False  # whether any optimal dispatch will do
        self.like = start.masters if start else []  # whose Pyomo model may serve again
        self._state(problems)

    def _state(self, problems: Sequence[Problem]) -> None:
        self.problems = problems
        self._safest: Iterate | None = None
        self._loop: CutLoop | None = None

    @property
    def loop(self) -> CutLoop:
        self._loop = self._loop or self._new_loop(self.problems)
        return self._loop

    def _new_loop(self, problems: Sequence[Problem]) -> CutLoop:
        loop = CutLoop(problems, self.monitor, self.extend, self.like)
        self.like = loop.masters
        if self._start:
            loop.inherit(self._start)
        return loop

    def solve(self) -> Outcome:
        """One interval, under the risk control of its settings."""
        return self.cleared(self._as_set)

    def cleared(self, work: Callable[[], Outcome]) -> Outcome:
        """As `guarded`, with the pricing run if the settings ask for one."""
        outcome = self.guarded(work)
        if outcome.verdict != "solved" or not (outcome.dispatch and outcome.priced):
            return outcome
        run = self.pricing_run(outcome.dispatch.exposures, outcome.goal, outcome.priced)
        if run and run.verdict != "solved":
            return replace(
                outcome, verdict="stopped", reason=f"{run.reason or 'rounding error arose'} in the pricing run"
            )
        return replace(outcome, pricing_run=run)

    def pricing_run(self, exposures: Sequence[Exposure], goal: Goal, start: Iterate | None) -> Outcome | None:
        """Solve again with each limit that these exposures break raised beyond them. None if there is no need."""
        extra = self.settings.pricing_run
        if not isinstance(extra, float) or goal.hard or not any(found.overloads.any() for found in exposures):
            return None
        problems = [raised(problem, found, extra) for problem, found in zip(self.problems, exposures, strict=True)]
        run = Clearing(problems, self.monitor, self.extend, start, self.reference)
        run.goal, run.only_prices = replace(run.goal, stage="pricing run"), True
        return run.guarded(lambda: run.nearest(goal.risk_limits, goal.risk_penalties))

    def guarded(self, work: Callable[[], Outcome]) -> Outcome:
        """Do some work, turning a stop or a failure of the solver into an outcome."""
        if any(problem.imbalance().any() for problem in self.problems):
            return Outcome("balance", self.goal)
        try:
            outcome = self._with_true_losses(work)
        except Stopped as stop:
            outcome = self._best_so_far(str(stop))
        except SolverError:
            if self.bounds.latest is None:
                raise
            outcome = self._best_so_far("rounding error kept HiGHS from an answer (try another --cuts or --seed)")
        if self.problems[0].loss_point is not None:  # a bound holds only for the loss factors of its pass
            outcome = replace(outcome, lower_bound=None, local=True)
        outcome.reference = self.reference
        return outcome

    def _with_true_losses(self, work: Callable[[], Outcome]) -> Outcome:
        """Where energy is worth less than nothing, tangents from below let the master burn it as loss.

        Loss factors then have to be fixed and renewed, which usually settles on a local optimum.
        """
        outcome = work()
        for _ in range(MOST_LOSS_PASSES):
            if not outcome.dispatch or outcome.dispatch.loss_mismatch() <= LOSS_MISMATCH_MW:
                return outcome
            self._state([p.linearised(outcome.dispatch.flows(t)) for t, p in enumerate(self.problems)])
            outcome = work()
        if outcome.verdict == "solved" and outcome.dispatch and outcome.dispatch.loss_mismatch() > LOSS_MISMATCH_MW:
            missed = f"the loss supplied misses that of the flows by {outcome.dispatch.loss_mismatch():.4g} MW"
            reason = f"the loss factors did not settle: {missed} (try --no-marginal-losses with a constant --loss)"
            return replace(outcome, verdict="stopped", reason=reason)
        return outcome

    def _as_set(self) -> Outcome:
        kr, limit = self.settings.kr, self.settings.risk_limit
        if kr is not None and self.find_reference() is None and kr != "min":
            outcome = self._diagnose(self.loop)
            if outcome.dispatch and not outcome.dispatch.overload:
                return replace(self._diagnose(self._new_loop([self.problems[0].scopf()])), verdict="reference")
            return outcome
        if kr == "min":
            return self.at_least_risk()
        if isinstance(kr, float) and self.reference:
            limit = kr * self.reference.risk
        if limit is None:
            return self.within(())
        if self.settings.risk_penalty == "auto":
            self.find_reference()
        outcome = self.within((limit,), (risk_penalty(self.settings, self.reference),))
        if outcome.verdict == "risk":
            self.find_reference()
        return outcome

    def within(self, limits: Limits, penalties: Limits = ()) -> Outcome:
        """The cheapest dispatch within an absolute risk limit for each interval, or within none."""
        self.goal = replace(self.goal, risk_penalties=penalties)
        if found := self._attempt(limits):
            return self._finish(found)
        safest = self.safest() if limits else None
        if safest is None:
            return self._diagnose(self.loop)
        if len(limits) == 1 and safest.meets(self.goal):  # out of reach by rounding alone
            outcome = self.at_least_risk()
            return replace(outcome, goal=replace(outcome.goal, risk_limits=limits))
        return Outcome("risk", self.goal, safest, least_risk={0: safest.risk})

    def nearest(self, limits: Limits, penalties: Limits = ()) -> Outcome:
        """As `within`, but an interval whose limit is out of reach takes its least risk, the earliest first."""
        outcome = self.within(limits, penalties)
        if outcome.verdict != "risk":
            return outcome
        if len(limits) == 1:
            outcome = self.at_least_risk()
        else:
            held, least = [math.inf] * len(limits), {}
            for t, limit in enumerate(limits):
                if self._attempt((*held[:t], limit, *held[t + 1 :])):
                    held[t] = limit
                elif safest := self._find_safest(t, self._hard(held)):
                    least[t] = safest.exposures[t].risk
                    held[t] = max(limit, least[t] * (1 + 0.1 * EXACTNESS))
            outcome = replace(self._finish(self._surely(tuple(held))), least_risk=least)
        return replace(outcome, goal=replace(outcome.goal, risk_limits=limits))

    def _hard(self, limits: Sequence[float]) -> Limits:
        """These limits, less those that a penalty makes soft."""
        goal = replace(self.goal, risk_limits=tuple(limits))
        return tuple(limit if goal.risk_penalty(t) is None else math.inf for t, limit in enumerate(limits))

    def _attempt(self, limits: Limits) -> Iterate | None:
        self.goal = replace(self.goal, risk_limits=limits)
        latest, self.bounds = self.bounds.latest, Bounds(self.goal)
        self.bounds.latest = latest
        if self._safest:
            self.bounds.update(self._safest, same_problem=True)
        if self.settings.method == "lagrangian" and limits and sum(limits) < math.inf and not self.only_prices:
            return self._by_lagrangian()
        return self.loop.run(self.goal, self.bounds)

    def _surely(self, *tries: Limits) -> Iterate:
        """Solve for limits that a known dispatch meets."""
        for limits in tries:
            with suppress(SolverError):
                if found := self._attempt(limits):
                    return found
        raise Stopped("rounding error put the least attainable risk out of reach")

    def _by_lagrangian(self) -> Iterate | None:
        """Several intervals share one multiplier, on their total risk, until the recovery."""
        relaxed, hard = replace(self.goal, stage="lagrangian", risk_limits=()), replace(self.goal, risk_penalties=())
        cheapest = self.loop.run(relaxed, self.bounds)
        if cheapest is None or cheapest.meets(hard):
            return cheapest
        limit, most = sum(hard.risk_limits), min(self.goal.risk_penalties, default=math.inf)
        # The multiplier never passes the penalty, so the dispatch at that price is the safest that matters.
        safest = self.loop.run(replace(relaxed, risk_price=most), self.bounds) if most < math.inf else self.safest()
        if safest is None or (len(self.problems) == 1 and not safest.meets(self.goal)):
            return None
        if safest.risk < limit * (1 - EXACTNESS) and cheapest.risk > limit:
            climb_dual(self.loop, hard, self.bounds, cheapest, safest, self.settings.multiplier)
        return self.loop.run(replace(self.goal, stage="recovery"), self.bounds)

    def safest(self) -> Iterate | None:
        """A dispatch of the least attainable risk, summed over the intervals."""
        self._safest = self._safest or self._find_safest()
        return self._safest

    def _find_safest(self, only: int | None = None, limits: Limits = ()) -> Iterate | None:
        # Risk alone is flat over a vast set of dispatches, across which the master would leap from
        # round to round. Pricing risk far above cost holds it still, and the bound proves it least.
        scale = self.problems[only or 0].risk.scale
        # At a price of one per MW, the solver's dual tolerance would hide the weakest ways to relieve it.
        goal = Goal("least risk", hard=self.settings.hard, risk_price=1e3 * scale, risk_limits=limits, priced=only)
        for price in (1e5, 1e7):
            steep = replace(self.goal, stage=goal.stage, risk_price=price * scale, risk_limits=limits, priced=only)
            with suppress(SolverError):  # so steep a price beside the costs can be too much for HiGHS
                candidate = self.loop.run(steep, self.bounds)
                if candidate is None or self.loop.proves(goal, candidate):
                    return candidate
        return self.loop.run(goal, self.bounds)

    def at_least_risk(self) -> Outcome:
        """The cheapest dispatch of one interval among those of least risk."""
        self.goal = replace(self.goal, risk_penalties=())
        safest = self.safest()
        if safest is None:
            return self._diagnose(self.loop)
        # The limit is a corner of the feasible set, where the LP may need a hair of room.
        outcome = self._finish(self._surely(*((safest.risk * (1 + room),) for room in (1e-10, 1e-8, EXACTNESS / 2))))
        return replace(outcome, goal=replace(self.goal, risk_limits=(safest.risk,)), least_risk={0: safest.risk})

    def find_reference(self) -> Reference | None:
        """The least risk among the cheapest dispatches at K_C = 1."""
        if self.reference is None:
            loop = self.loop if self.problems[0].at_unit_kc else self._new_loop([self.problems[0].scopf()])
            goal = replace(self.goal, stage="reference", risk_limits=(), risk_price=0)
            if cheapest := loop.run(goal, self.bounds, same_problem=False):
                self._start = cheapest
                found = self._least_risk_among(loop, cheapest, same_problem=False)
                self.reference = found.reference() if found.loss_mismatch() <= LOSS_MISMATCH_MW else self._settled()
        return self.reference

    def _settled(self) -> Reference | None:
        """The reference where energy has a negative price, so that its losses need passes of their own."""
        plain = Clearing([self.problems[0].scopf()], self.monitor, self.extend)
        outcome = plain.guarded(lambda: plain.within(()))
        if outcome.verdict == "stopped":
            raise Stopped(outcome.reason)
        return outcome.dispatch.reference() if outcome.verdict == "solved" and outcome.dispatch else None

    def _least_risk_among(self, loop: CutLoop, optimum: Iterate, same_problem: bool = True) -> Iterate:
        """Break ties between equally good dispatches by risk, so that no answer hangs on the solver's vertex."""
        goal, scale = optimum.goal, self.problems[0].risk.scale
        if optimum.risk == 0 or all(m.risk_price(optimum.vertex) > ZERO_DUAL * scale for m in loop.masters):
            return optimum
        # On the face, the slacks and severity cost the same whatever is chosen.
        aim = replace(goal, stage="tie-break", cost=0, risk_price=scale)
        with loop.lp.optimal_face(optimum.vertex):
            found = loop.run(aim, self.bounds, same_problem)
        best = optimum.value(goal)
        return found if found and found.value(goal) <= best + 0.1 * EXACTNESS * abs(best) + 1e-7 else optimum

    def _finish(self, optimum: Iterate) -> Outcome:
        if self.only_prices:
            return Outcome("solved", self.goal, optimum, optimum)
        dispatch = self._least_risk_among(self.loop, optimum)
        dispatch = self.loop.settled(dispatch, self.goal) if self.settles else dispatch
        plain = not self.goal.risk_limits and not self.goal.risk_price
        if plain and self.reference is None and len(self.problems) == 1 and self.problems[0].at_unit_kc:
            self.reference = dispatch.reference()
        return Outcome("solved", self.goal, dispatch, optimum, min(optimum.bound, dispatch.value(self.goal)))

    def _diagnose(self, loop: CutLoop) -> Outcome:
        """Find the least overload that any dispatch needs."""
        found = loop.run(Goal("diagnosis", penalty=1), Bounds()) if self.settings.hard else None
        return Outcome("limits" if found else "rows", self.goal, found)

    def _best_so_far(self, reason: str) -> Outcome:
        bounds = self.bounds
        dispatch = bounds.best or bounds.latest
        if dispatch and len(self.problems) > 1 and not dispatch.exposures:
            return Outcome("stopped", self.goal, reason=reason)  # to assess every interval now would take long
        if dispatch and (not dispatch.exposures or not self._loop or dispatch.separators is not self._loop.separators):
            dispatch = self._assessed(dispatch)
        lower = bounds.lower if bounds.lower > -math.inf else None
        return Outcome("stopped", self.goal, dispatch, bounds.latest, lower, reason=reason)

    def _assessed(self, iterate: Iterate) -> Iterate:
        """Assess a dispatch under this problem's limits, whichever loop found it."""
        self.monitor.may_stop, exposures = False, []
        for t, (problem, separator) in enumerate(zip(self.problems, iterate.separators, strict=True)):
            point = problem.point(iterate.controls(t))
            found = iterate.exposures[t] if iterate.exposures else separator.assess(iterate.vertex, point, self.goal)
            exposures.append(exposure_of(problem, point, found.stressed[found.stressed.state != INTACT], found.moves))
        return replace(iterate, exposures=exposures)


def raised(problem: Problem, found: Exposure, extra: float) -> Problem:
    """The problem with each limit whose slack is in use raised by that slack and `extra` MW."""
    branches = np.array([found.intact_overload, found.outage_overload])
    gates = found.gate_overload * (problem.gates.kind != "angle")
    return problem.relaxed(*(np.where(slack > 0, slack + extra, 0) for slack in (branches, gates)))
