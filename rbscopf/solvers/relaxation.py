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
from rbscopf.formulation.timing import Status
from rbscopf.solvers.cuts import Cut, Goal
from rbscopf.solvers.iterate import Iterate
from rbscopf.solvers.loop import CutLoop
from rbscopf.solvers.lp import LinearProgram, Vertex
from rbscopf.solvers.master import Master
from rbscopf.solvers.monitor import Monitor, Stopped
from rbscopf.solvers.pickup import Yielding, picked_up_by

# These rows mix MW with shares, and solves take thousands of steps. A dispatch's options would take five times as long.
_LONG_SOLVES = {"presolve": "choose", "simplex_scale_strategy": 4, "simplex_dual_edge_weight_strategy": -1}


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

    def _master_kind(self) -> type[Master]:
        return SwitchingMaster

    def _objective(self, blocks: Sequence[Block], problems: Sequence[Problem]) -> Any:
        add_commitment(blocks, problems, self._status)
        switching = blocks[0].model().switching_cost / problems[0].settings.interval_hours
        return super()._objective(blocks, problems) + switching

    def aim(self, goal: Goal) -> None:
        self.goal = goal
        self._aim(goal)

    def hold(self, low: Array, high: Array) -> None:
        self.lp.set_bounds(self.switches.ravel(), low.ravel(), high.ravel())

    def value(self, vertex: Vertex) -> float:
        return vertex.objective + self.goal.cost * self.lp.stated.offset

    def optimum(self) -> Vertex | None:
        """With the cuts so far."""
        if self.monitor.may_stop and (reason := self.monitor.reason_to_stop()):
            raise Stopped(reason)
        try:
            return self.lp.solve()
        except InterruptedError:
            raise Stopped(self.monitor.reason_to_stop()) from None

    def cut(self, vertex: Vertex) -> int:
        """Add the cuts that a solution breaks, and return how many."""
        added = 0
        for t, master in enumerate(self.masters):
            if self.follows and master.follow(vertex.values):
                self.separators[t] = self._separator(master)
            self.separators[t].open_layers()
            cuts = master.marked(self.separators[t].separate(vertex, self.goal).cuts)
            added += master.add(cuts, vertex.values[master.controls])
        return added

    def as_start(self, vertex: Vertex) -> Iterate | None:
        """A solution whose tight cuts can start another loop."""
        return None if self.follows else Iterate(self.separators, self.goal, vertex, [], 0.0, [])
