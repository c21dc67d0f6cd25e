"""The cut loop over a window in which units may be partly on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.formulation.algebra import Block
from rbscopf.formulation.commitment import add_commitment
from rbscopf.formulation.horizon import depends_on_commitment
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.timing import Status, Timing
from rbscopf.solvers.cuts import Cut, Goal
from rbscopf.solvers.iterate import Iterate
from rbscopf.solvers.loop import CutLoop
from rbscopf.solvers.lp import LinearProgram, Vertex
from rbscopf.solvers.master import Master
from rbscopf.solvers.monitor import Monitor, Stopped
from rbscopf.solvers.pickup import Yielding, picked_up_by
from rbscopf.solvers.warm import lasting_cuts

# These rows mix MW with shares, and solves take thousands of steps. A dispatch's options would take five times as long.
_LONG_SOLVES = {"simplex_scale_strategy": 2, "simplex_dual_edge_weight_strategy": -1}
MOST_STATED = 20_000  # limits on offer blocks; beyond that they join the LP only once they are broken
MOST_UNSEEDED = 300  # branches; beyond that, cuts found at a first, wild dispatch would swamp the joint LP


class SwitchingMaster(Master):
    """A master whose cuts yield where they depend on which units are on."""

    def __init__(self, lp: LinearProgram, block: Block, problem: Problem, interval: int) -> None:
        super().__init__(lp, block, problem, interval)
        self.stated = problem
        self.yielding: Yielding | None = None

    def follow(self, values: Array) -> bool:
        """Take the pick-up of this solution's units, and return whether that is a change."""
        on = self.on(values) > 0.5
        if self.yielding and np.array_equal(on, self.yielding.on):
            return False
        self.problem = picked_up_by(self.stated, on)
        self.yielding = Yielding(self.problem, on)
        return True

    def marked(self, cuts: list[Cut]) -> list[Cut]:
        if self.yielding is None:
            return cuts
        return [replace(cut, on=self.yielding.on) if self.yielding.applies(cut) else cut for cut in cuts]

    def _switching(self, cuts: list[Cut]) -> tuple[Array, Array]:
        weights = np.zeros((len(cuts), len(self.switches)))
        if self.yielding is None:
            return weights, np.zeros(len(cuts))
        free = self.problem.free
        for row, cut in enumerate(cuts):
            if cut.on is not None:
                weights[row] = self.yielding.by_unit(cut)[free]
        on = self.yielding.on[free]
        return np.where(on, weights, -weights), weights @ on


class Relaxation(CutLoop):
    """Its optimum bounds every schedule's objective. With the `switches` fixed, it is that schedule's."""

    masters: list[SwitchingMaster]  # type: ignore[assignment]

    def __init__(
        self, problems: Sequence[Problem], status: Status, monitor: Monitor, like: "Relaxation | None"
    ) -> None:
        """`like` is the same window from the same status, under other limits."""
        self._status = status
        super().__init__(problems, monitor, like=like.masters if like else ())
        for name, value in _LONG_SOLVES.items():
            self.lp.highs.setOptionValue(name, value)
        self.switches = np.array([master.switches for master in self.masters])
        self.open = self.lp.lower[self.switches], self.lp.upper[self.switches]
        self.sizes = np.array([problem.offers.pmax[problem.free] for problem in problems])
        self.follows = any(map(depends_on_commitment, problems))
        self.goal = Goal("")
        stated = self.lp.stated
        waiting = [
            row
            for unit in stated.model.unit.values()
            if not unit.offer_limit.active
            for row in unit.offer_limit.values()
        ]
        self.spare, self._waiting = stated.rows(waiting)[0], np.ones(len(waiting), bool)  # each is at most 0

    def _master_kind(self) -> type[Master]:
        return SwitchingMaster

    def _objective(self, blocks: Sequence[Block], problems: Sequence[Problem]) -> Any:
        add_commitment(blocks, problems, self._status)
        limits = [unit.offer_limit for unit in blocks[0].model().unit.values()]
        if sum(map(len, limits)) > MOST_STATED:
            for rows in limits:
                rows.deactivate()
        switching = blocks[0].model().switching_cost / problems[0].settings.interval_hours
        return super()._objective(blocks, problems) + switching

    def aim(self, goal: Goal) -> None:
        self.goal = goal
        self._aim(goal)

    def hold(self, low: Array, high: Array) -> None:
        self.lp.set_bounds(self.switches.ravel(), low.ravel(), high.ravel())

    def mended(self, on: Array) -> Array:
        """A schedule of the free units, with as many more intervals on as their least times need."""
        first = self.masters[0].problem
        rows, every = first.grid.unit_rows[first.free], np.zeros((len(on), len(self._status.hours)), bool)
        every[:, rows] = on
        return Timing(first.case, first.settings.interval_hours).mended(every, self._status)[:, rows] & (
            self.open[1] > 0
        )

    def value(self, vertex: Vertex) -> float:
        return vertex.objective + self.goal.cost * self.lp.stated.offset

    def prime(self) -> None:
        """Solve once without the reserve requirements, whose free offers stall a cold simplex method."""
        lp, rows = self.lp, np.flatnonzero(self.lp.row_upper == np.inf)
        rows = np.intersect1d(rows, self.joint_rows())
        if len(rows):
            lp.highs.changeRowsBounds(len(rows), rows, -lp.row_upper[rows], lp.row_upper[rows])
            self._solved()
            lp.highs.changeRowsBounds(len(rows), rows, lp.row_lower[rows], lp.row_upper[rows])

    def optimum(self) -> Vertex | None:
        """With the cuts so far."""
        vertex = self._solved()
        # Exact edge weights pay from a cold start, but take seconds to renew after each new cut.
        self.lp.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        return vertex

    def _solved(self) -> Vertex | None:
        if self.monitor.may_stop and (reason := self.monitor.reason_to_stop()):
            raise Stopped(reason)
        try:
            return self.lp.solve()
        except InterruptedError:
            raise Stopped(self.monitor.reason_to_stop()) from None

    def cut(self, vertex: Vertex) -> int:
        """Add the cuts that a solution breaks, and return how many."""
        added = self._add_spare(vertex)
        for t, master in enumerate(self.masters):
            if self.follows and master.follow(vertex.values):
                self.separators[t] = self._separator(master)
                self.separators[t].open_layers()
            cuts = master.marked(self.separators[t].separate(vertex, self.goal).cuts)
            added += master.add(cuts, vertex.values[master.controls])
        return added

    def _add_spare(self, vertex: Vertex) -> int:
        """A whole schedule needs none of these rows."""
        on = vertex.values[self.switches]
        broken = self._waiting & (self.spare @ vertex.values[: self.spare.shape[1]] > 1e-4)
        if not broken.any() or np.allclose(on, on.round(), atol=1e-9):
            return 0
        # The output would move on to the unit's other blocks in that interval, so theirs are added too.
        involved = np.zeros(self.spare.shape[1], bool)
        involved[np.intersect1d(self.spare[broken].indices, self.switches)] = True
        rows = np.flatnonzero(self._waiting & (abs(self.spare) @ involved > 0))
        self._waiting[rows] = False
        self.lp.add_rows(self.spare[rows], np.full(len(rows), -np.inf), np.zeros(len(rows)))
        return len(rows)

    def seed(self, problems: Sequence[Problem]) -> None:
        """On a large grid, start from the cuts that each of these intervals needs when it stands alone."""
        if len(problems) == 1 or self.follows or problems[0].grid.n_branches <= MOST_UNSEEDED:
            return
        size, start = len(self._status.hours), None
        running = Status(np.full(size, np.inf), np.full(size, np.nan))
        for t, problem in enumerate(problems):
            alone = Relaxation([problem], running, self.monitor, None)
            if start:
                alone.inherit(start)
            limits, penalties = self.goal.risk_limits[t : t + 1], self.goal.risk_penalties[t : t + 1]
            alone.aim(replace(self.goal, risk_limits=limits, risk_penalties=penalties))
            while (vertex := alone.optimum()) and alone.cut(vertex):
                pass
            if vertex is None:  # the cuts that left it without a solution will show that of the window too
                self.masters[t].add(alone.masters[0].cuts, np.zeros(len(problem.low)))
            else:
                start, master = alone.as_start(vertex), self.masters[t]
                master.add(
                    lasting_cuts(alone.masters[0], vertex, master.problem), vertex.values[alone.masters[0].controls]
                )
                self.separators[t].open_layers()

    def joint_rows(self) -> Array:
        """The stated rows that join units, such as the balance and the reserve requirements."""
        found = []
        for master in self.masters:
            for name in ("balance", *(name for resource in master.problem.resources for name in resource.rows)):
                if (rows := master.block.component(name)) is not None:
                    found.append(self.lp.index(rows.values()))
        return np.concatenate(found)

    def as_start(self, vertex: Vertex) -> Iterate | None:
        """A solution whose tight cuts can start another loop."""
        return None if self.follows else Iterate(self.separators, self.goal, vertex, [], 0.0, [])
