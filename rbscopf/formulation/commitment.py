"""Who is on: the tight three-binary formulation of Knueven, Ostrowski and Watson (2020).

A unit has the variables `on`, `start` and `stop` in each interval. Where `on` is whole, so are the others.
Start costs by time off are a matching of starts with earlier stops.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from rbscopf.arrays import Array
from rbscopf.case.case import shared_table
from rbscopf.formulation.algebra import Block, dot
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.units import upward_awards
from rbscopf.formulation.timing import Status, Timing

Terms = list[tuple[float, Any]]  # coefficients and variables


def add_commitment(blocks: Sequence[Block], problems: Sequence[Problem], status: Status | None = None) -> None:
    """Add `unit[generator]`, a block for each free unit, and the expression `switching_cost` ($) to the model.

    Call it after each interval's reserves. The variables `on` are continuous, for the caller to make binary.
    `status` is that before the first interval, by default the case's own.
    """
    model, first = blocks[0].model(), problems[0]
    timing, window = Timing(first.case, first.settings.interval_hours), _Window(blocks, problems)
    status = status or Status.of(first.case)
    rows = first.grid.unit_rows[first.free].tolist()
    model.unit = pyo.Block(timing.ids[rows].tolist())
    costs: Terms = []
    for g, (row, block) in enumerate(zip(rows, model.unit.values(), strict=True)):
        unit = _Unit(block, window, g, row, timing, status)
        unit.add_logic()
        unit.add_limits()
        unit.add_offer_limits()
        unit.add_ramps()
        costs += unit.add_start_costs()
    given = np.array([committed_rows(problem) for problem in problems])
    fixed = np.delete(timing.costs(given, status), rows, axis=1).sum()
    model.switching_cost = pyo.Expression(expr=_sum(costs, fixed))


def committed_rows(problem: Problem) -> Array:
    """By row of the generators: whether a unit is on, or may be if it is free."""
    on = np.zeros(len(shared_table(problem.case, "generators")), bool)
    on[problem.grid.unit_rows] = problem.generators.committed
    return on


def _sum(terms: Terms, constant: float = 0.0) -> Any:
    terms = [term for term in terms if term[0]]
    return dot([weight for weight, _ in terms], [variable for _, variable in terms], constant)


class _Window:
    """The free units' data by [interval, free unit], and each interval's variables."""

    def __init__(self, blocks: Sequence[Block], problems: Sequence[Problem]) -> None:
        self.blocks, self.problems = blocks, problems
        self.at = np.array([np.flatnonzero(problem.free) for problem in problems])
        units = [problem.generators for problem in problems]
        pairs = list(zip(units, self.at, strict=True))
        self.pmin = np.array([own.offers.pmin[at] for own, at in pairs])
        self.pmax = np.array([own.offers.pmax[at] for own, at in pairs])
        self.may = np.array([own.committed[at] for own, at in pairs])
        first, at = pairs[0]
        reaches = [(first.ramp[at], first.ramp_down[at])]
        reaches += [own.reach(before, was, now) for (before, was), (own, now) in zip(pairs, pairs[1:], strict=False)]
        self.up, self.down = np.array(reaches).transpose(1, 0, 2)
        self.startup, self.shutdown = (np.minimum(own[at], self.pmax) for own in (first.startup_mw, first.shutdown_mw))
        self.reserve_in_ramp = first.reserve_in_ramp[at]
        self.p = [list(block.p.values()) for block in blocks]
        self.pieces = [list(block.offer.values()) for block in blocks]
        self.edges = [np.searchsorted(own.offers.unit, np.arange(len(own.free) + 1)) for own in units]


class _Unit:
    """One unit's rows. Lists are by interval, in MW. `up` and `down` are its least times, in intervals."""

    def __init__(self, block: Block, window: _Window, g: int, row: int, timing: Timing, status: Status) -> None:
        self.block, self.window, self.row, self.timing = block, window, row, timing
        self.at, self.size = window.at[:, g].tolist(), len(window.blocks)
        self.pmin, self.pmax, self.startup, self.shutdown, self.rise, self.fall = (
            own[:, g].tolist()
            for own in (window.pmin, window.pmax, window.startup, window.shutdown, window.up, window.down)
        )
        self.may, self.reserve_in_ramp = window.may[:, g], window.reserve_in_ramp[g]
        self.shutdown = [
            mw if later else top
            for mw, top, later in zip(self.shutdown, self.pmax, [*self.may[1:], False], strict=True)
        ]
        self.hours_before, self.mw_before = float(status.hours[row]), float(status.mw[row])
        self.up, self.down = (
            max(1, timing.intervals(own[row], self.size + 1)) for own in (timing.min_up, timing.min_down)
        )
        self.steady = len(set(zip(self.pmin, self.pmax, self.may, strict=True))) == 1
        self.on = [own.on[at] for own, at in zip(window.blocks, self.at, strict=True)]
        self.p = [own[at] for own, at in zip(window.p, self.at, strict=True)]
        self.held = [[(1.0, r) for r in upward_awards(own, at)] for own, at in zip(window.blocks, self.at, strict=True)]
        block.start, block.stop = (pyo.Var(range(self.size), bounds=(0, 1)) for _ in range(2))
        self.start, self.stop = list(block.start.values()), list(block.stop.values())

    def add_logic(self) -> None:
        """Starts and stops follow from `on`, and keep the least times. An outage ends a time up early."""
        self.block.logic = rows = pyo.ConstraintList()
        was_on, since = self.hours_before > 0, 0
        for t, on in enumerate(self.on):
            change: Terms = [(1, on), (-1, self.start[t]), (1, self.stop[t])]
            rows.add(_sum([*change, (-1, self.on[t - 1])]) == 0 if t else _sum(change) == int(was_on))
            since = since if self.may[t] else t
            starts = self.start[max(since, t - self.up + 1) : t + 1]
            rows.add(_sum([(-1, on), *((1, start) for start in starts)]) <= 0)
            rows.add(_sum([(1, on), *((1, stop) for stop in self.stop[max(0, t - self.down + 1) : t + 1])]) <= 1)
        self._hold_initial_status()

    def _hold_initial_status(self) -> None:
        timing, row = self.timing, self.row
        if self.hours_before < 0:
            for on in self.on[: timing.intervals(timing.min_down[row] + self.hours_before, self.size)]:
                on.setub(0)
            return
        held = timing.intervals(timing.min_up[row] - self.hours_before, self.size)
        if self.mw_before > self.window.problems[0].generators.shutdown_mw[self.at[0]] + 1e-6:
            held = max(held, 1)
        for t in range(held):
            if not self.may[t]:
                break
            self.on[t].setlb(1)

    def _less(self, t: int, after_start: float, before_stop: float) -> list[Terms]:
        """Terms that take these MW off a limit in an interval that begins, or ends, a time up.

        A unit that can do both in one interval needs two rows.
        """
        start, stop = self.start[t], self.stop[min(t + 1, self.size - 1)]
        if self.up > 1 or not after_start or not before_stop:
            return [[(after_start, start), (before_stop, stop)]]
        more = after_start - before_stop
        return [[(after_start, start), (max(-more, 0), stop)], [(max(more, 0), start), (before_stop, stop)]]

    def add_limits(self) -> None:
        """Output and upward reserve stay within what the unit can reach from a start, and leave before a stop."""
        self.block.limit = rows = pyo.ConstraintList()
        for t, pmax in enumerate(self.pmax):
            output: Terms = [(1, self.p[t]), (-pmax, self.on[t])]
            climbing, falling = self._trajectories(t)
            for less in self._less(t, pmax - self.startup[t], pmax - self.shutdown[t]):
                shared = climbing if self.reserve_in_ramp or not self.held[t] else []
                rows.add(_sum(output + self.held[t] + less + shared) <= 0)
                if falling or climbing != shared:
                    rows.add(_sum(output + less + climbing + falling) <= 0)

    def _trajectories(self, t: int) -> tuple[Terms, Terms]:
        """What earlier starts and later stops take off pmax. The least time up lets only one of them happen."""
        climbing: Terms = []
        falling: Terms = []
        if not self.steady:
            return climbing, falling
        for i in range(1, min(self.up - 2, t) + 1):
            if (mw := self.pmax[t] - self.startup[t] - i * self.rise[t]) > 0:
                climbing.append((mw, self.start[t - i]))
        for i in range(1, min(self.up - 2 - len(climbing), self.size - t - 2) + 1):
            if (mw := self.pmax[t] - self.shutdown[t] - i * self.fall[t]) > 0:
                falling.append((mw, self.stop[t + 1 + i]))
        return climbing, falling

    def add_offer_limits(self) -> None:
        """A unit that is partly on has only that part of each block. These rows only tighten the relaxation."""
        self.block.offer_limit = rows = pyo.ConstraintList()
        for t, g in enumerate(self.at):
            offers, first, end = self.window.problems[t].offers, *self.window.edges[t][g : g + 2]
            if end - first < 2:
                continue
            for piece in range(first, end):
                width = offers.width[piece]
                top = offers.start[piece] + width
                beyond = (min(max(top - mw, 0), width) for mw in (self.startup[t], self.shutdown[t]))
                for less in self._less(t, *beyond):
                    rows.add(_sum([(1, self.window.pieces[t][piece]), (-width, self.on[t]), *less]) <= 0)

    def add_ramps(self) -> None:
        self.block.ramp = rows = pyo.ConstraintList()
        p, on, start, stop = self.p, self.on, self.start, self.stop
        held = self.held if self.reserve_in_ramp else [[]] * self.size
        if not np.isnan(self.mw_before):
            limits = self.pmin[0], self.pmax[0]
            rows.add(_sum([(1, p[0]), *held[0], (-np.clip(self.mw_before + self.rise[0], *limits), on[0])]) <= 0)
            rows.add(_sum([(1, p[0]), (-np.clip(self.mw_before - self.fall[0], *limits), on[0])]) >= 0)
        for t in range(1, self.size):
            rise, fall = self.rise[t], self.fall[t]
            if rise < self.pmax[t] - self.pmin[t - 1]:
                switching = [(rise - self.startup[t], start[t]), (self.pmin[t - 1], stop[t])]
                rows.add(_sum([(1, p[t]), *held[t], (-1, p[t - 1]), (-rise, on[t]), *switching]) <= 0)
            if fall < self.pmax[t - 1] - self.pmin[t]:
                switching = [(fall + self.pmin[t], start[t]), (-self.shutdown[t - 1], stop[t])]
                rows.add(_sum([(1, p[t - 1]), (-1, p[t]), (-fall, on[t]), *switching]) <= 0)

    def add_start_costs(self) -> Terms:
        """Each start is either matched with one earlier stop, and pays for that time off, or else is cold."""
        timing, row, block = self.timing, self.row, self.block
        cold, steps = timing.cold_cost[row], timing.hours * np.arange(self.size)
        later = timing.start_cost(row, steps)
        lags = [lag for lag in np.flatnonzero(later < cold).tolist() if lag >= self.down]
        warm = {(t - lag, t): later[lag] for lag in lags for t in range(lag, self.size)}
        if self.hours_before < 0:  # the stop before the window counts as number -1
            first = timing.start_cost(row, steps - self.hours_before)
            warm |= {(-1, t): first[t] for t in np.flatnonzero(first < cold).tolist()}
        by_stop: dict[int, Terms] = {}
        by_start: dict[int, Terms] = {}
        block.matched, block.matching = pyo.Var(list(warm), bounds=(0, 1)), pyo.ConstraintList()
        for (stopped, started), matched in block.matched.items():
            by_stop.setdefault(stopped, []).append((1, matched))
            by_start.setdefault(started, []).append((1, matched))
        # With a variable of its own for a cold start, no cost is negative, and the simplex method starts far nearer.
        block.cold = pyo.Var(list(by_start), bounds=(0, 1))
        for t, terms in by_start.items():
            block.matching.add(_sum([*terms, (1, block.cold[t]), (-1, self.start[t])]) == 0)
        for t, terms in by_stop.items():
            block.matching.add(_sum([*terms, (-1, self.stop[t])]) <= 0 if t >= 0 else _sum(terms) <= 1)
        costs = [(cold, block.cold[t] if t in by_start else start) for t, start in enumerate(self.start)]
        costs += [(warm[pair], matched) for pair, matched in block.matched.items()]
        return costs + [(timing.stop_cost[row], stop) for stop in self.stop]
