"""One window's commitment: the search, the dispatch that prices its schedule, or why there is none."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import SolverError
from rbscopf.formulation.horizon import Window
from rbscopf.formulation.problem import Problem, States, joined
from rbscopf.formulation.resources.base import Beyond
from rbscopf.formulation.resources.units import Units
from rbscopf.formulation.timing import Status
from rbscopf.risk.probability import list_source
from rbscopf.solvers.clearing import Clearing, Limits, dispatch_goal
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.lp import Vertex
from rbscopf.solvers.master import SLACKS
from rbscopf.solvers.monitor import Monitor, Stopped
from rbscopf.solvers.outcome import Outcome
from rbscopf.solvers.relaxation import Relaxation
from rbscopf.solvers.search import Search
from rbscopf.solvers.solution import LOSS_MISMATCH_MW


@dataclass(frozen=True)
class Start:
    """All that one window hands on to the next."""

    status: Status
    states: States

    @classmethod
    def of(cls, status: Status, states: States) -> "Start":
        return cls(status, states | {Units.name: status.outputs})


class Committing:
    """With `plain`, the window is committed under ordinary N-1. `bound` and `switching` are in $."""

    def __init__(self, window: Window, start: Start, beyond: Beyond, monitor: Monitor, plain: bool = False) -> None:
        self.window, self.start, self.beyond, self.monitor, self._plain = window, start, beyond, monitor, plain
        self.problems, self.hours = self._joined(window.problems), window.horizon.hours
        self.goal = dispatch_goal(self.problems[0].settings)
        self.search: Search | None = None
        self.outcome: Outcome | None = None  # the dispatch of the best schedule
        self.on, self.switching = window.may, np.zeros(window.may.shape)
        self.reason = ""  # why the search stopped early
        self._cleared: tuple[bytes, float, Outcome] | None = None

    def _joined(self, problems: list[Problem], beyond: Beyond | None = None) -> list[Problem]:
        own = [problem.scopf() if self._plain else problem for problem in problems]
        return joined(own, self.start.states, beyond=beyond or self.beyond)

    @property
    def loop(self) -> Relaxation:
        assert self.search
        return self.search.loop

    @property
    def bound(self) -> float | None:
        return self.hours * self.search.bound if self.search and math.isfinite(self.search.bound) else None

    def run(
        self, limits: tuple[Limits, Limits], gap: float, show: Callable[[str], None], like: "Committing | None"
    ) -> None:
        """`like` is the same window under other limits, whose cuts and schedule are worth a try."""
        self.goal = replace(self.goal, risk_limits=limits[0], risk_penalties=limits[1])
        if any(problem.imbalance().any() for problem in self.problems):
            return
        known = like.search.best if like and like.search else None
        self.monitor.may_stop = True
        try:
            alike = like.loop if like and known and like.start is self.start else None
            loop = Relaxation(self.problems, self.start.status, self.monitor, alike)
            loop.aim(self.goal)
            if like and known and (earlier := like.loop.as_start(known.vertex)):
                loop.inherit(earlier)
            show("finding the limits that matter")
            with self.monitor.phase("seeding"):
                loop.seed([problem.scopf() if self._plain else problem for problem in self.window.problems])
            self.search = Search(loop, gap, self._truth, show)
            self.search.run(known.on if known else None)
        except Stopped as stop:
            self.reason = str(stop)
        except SolverError:
            if not (self.search and self.search.best):
                raise
            self.reason = "rounding error kept HiGHS from an answer (try another --seed)"
        show("pricing the schedule")
        if self.search and self.search.best:
            self._take(self.search.best.on, self.search.best.vertex)
        elif self.reason and known:
            self._take(known.on, None)

    def _take(self, free_on: Array, vertex: Vertex | None) -> None:
        on = self.window.schedule(free_on)
        cached = self._cleared and self._cleared[0] == on.tobytes()
        outcome = self._cleared[2] if self._cleared and cached else self._clear(on, vertex, nearest=bool(vertex))
        if outcome.verdict == "solved":
            self.on, self.outcome = on, outcome
            self.switching = self.window.horizon.timing.costs(on, self.start.status)
        elif vertex:
            self.reason = outcome.reason or "rounding error kept its best schedule from being priced"

    def _clear(self, on: Array, vertex: Vertex | None, nearest: bool = False) -> Outcome:
        """Dispatch a schedule exactly, as `intervals` would. No stop cuts this short."""
        problems, goal = self._joined(self.window.dispatches(on)), self.goal
        monitor = Monitor(replace(problems[0].settings, max_rounds=max(2000, problems[0].settings.max_rounds)))
        clearing = Clearing(problems, monitor, start=self.loop.as_start(vertex) if vertex else None)
        solve = clearing.nearest if nearest else clearing.within
        with monitor.patiently(), self.monitor.phase("pricing"):
            return clearing.cleared(lambda: solve(goal.risk_limits, goal.risk_penalties))

    def _truth(self, free_on: Array, vertex: Vertex) -> float:
        if self._is_exact(vertex):
            return self.loop.value(vertex)
        on = self.window.schedule(free_on)
        outcome = self._clear(on, vertex)
        if outcome.verdict != "solved" or outcome.dispatch is None:
            return math.inf
        switching = self.window.horizon.timing.costs(on, self.start.status).sum()
        value = outcome.dispatch.value(self.goal) + switching / self.hours
        if self._cleared is None or value < self._cleared[1]:
            self._cleared = on.tobytes(), value, outcome
        return value

    def _is_exact(self, vertex: Vertex) -> bool:
        """Whether the relaxation, with the schedule fixed, is the true dispatch and not just a bound on it."""
        loop, first = self.loop, self.problems[0]
        # With failure rates, the chance that nothing else fails depends on how many units are on.
        rated = loop.follows and list_source(first.case, first.settings) == "outages"
        lost = max(master.problem.loss_mismatch(vertex.values[master.controls]) for master in loop.masters)
        overlap = loop.modes.overlapping(vertex.values).any()
        return not (rated or overlap or lost > LOSS_MISMATCH_MW or first.settings.segments == "exact")

    def after(self, count: int) -> Start:
        """The start of the window that follows so many of these intervals."""
        assert self.outcome and self.outcome.dispatch
        status, states = self.start.status, self.outcome.dispatch.carried(count - 1)
        mw = np.full(len(status.mw), np.nan)
        mw[states[Units.name][0]] = states[Units.name][1]
        for on in self.on[:count]:
            status = status.after(on, self.hours, mw)
        return Start(status, states)

    def relaxed_optimum(self) -> Vertex | None:
        """With the units partly on. None if the search was stopped before it began."""
        if not (self.search and self.search.root):
            return None
        self.search.readmit()
        with self.monitor.patiently():
            return self.search.converged("relaxed prices")

    def opening(self, count: int) -> Relaxation:
        """The relaxation of the first intervals alone."""
        rest = len(self.problems) - count
        if self.search and not rest:
            return self.loop
        beyond = self.beyond._replace(hours_after=self.beyond.hours_after + rest * self.hours)
        monitor = Monitor(self.problems[0].settings)
        return Relaxation(self._joined(self.window.problems[:count], beyond), self.start.status, monitor, None)

    def fault(self) -> tuple[str, Array]:
        """What keeps every schedule out, and by how much in each interval: balance, limits, risk, or else rows."""
        nothing = np.zeros(len(self.problems))
        if self.search is None:
            return "balance", np.array([problem.imbalance().sum() for problem in self.problems])
        with suppress(Stopped, SolverError):
            for kind, find in (("risk", self._excess_risk), ("limits", self._overloads), ("balance", self._shortfall)):
                if (amounts := find()) is not None:
                    return (kind, amounts) if amounts.any() else ("rows", nothing)
        return "rows", nothing

    def _least(self, goal: Goal) -> Vertex | None:
        assert self.search
        self.loop.aim(goal)
        return self.search.converged("diagnosis")

    def _excess_risk(self) -> Array | None:
        limits, scales = self.goal.risk_limits, tuple(problem.risk.scale for problem in self.problems)
        if not limits or not (
            vertex := self._least(Goal("", hard=self.goal.hard, risk_limits=limits, risk_penalties=scales))
        ):
            return None
        excess = np.array([master.values(vertex, "excess", 1)[0] for master in self.loop.masters])
        return np.where(excess > 1e-6, excess / scales, 0)

    def _overloads(self) -> Array | None:
        if not self.goal.hard or not (vertex := self._least(Goal("", penalty=1))):
            return None
        size = self.problems[0].grid.n_branches + len(self.problems[0].gates.ids)
        mw = np.array([sum(own.values(vertex, family, size).sum() for family in SLACKS) for own in self.loop.masters])
        return np.where(mw > 1e-6, mw, 0)

    def _shortfall(self) -> Array | None:
        """MW of load that cannot be met, or of output that has nowhere to go if negative."""
        lp, columns = self.loop.lp, []
        for master in self.loop.masters:
            rows = lp.index(master.block.balance.values())
            zeros = np.zeros(len(rows))
            columns.append([lp.add_columns(zeros, zeros + np.inf, zeros, rows, sign) for sign in (1, -1)])
        self.loop.aim(Goal(""))
        lp.set_costs(np.concatenate([own for pair in columns for own in pair]), 1.0)
        if not (vertex := self.loop.optimum()):
            return None
        mw = np.array([vertex.values[short].sum() - vertex.values[spare].sum() for short, spare in columns])
        return np.where(np.abs(mw) > 1e-6, mw, 0)
