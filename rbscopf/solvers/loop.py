"""The one cut loop: solve the master, find what its solution breaks, add that, repeat."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from rbscopf.formulation.algebra import Block
from rbscopf.formulation.blocks import add_links
from rbscopf.formulation.problem import Problem
from rbscopf.solvers.corrective import CorrectiveSeparator
from rbscopf.solvers.cuts import Goal
from rbscopf.solvers.exposure import Exposure
from rbscopf.solvers.extensive import ExtensiveMaster
from rbscopf.solvers.iterate import EXACTNESS, Bounds, Iterate
from rbscopf.solvers.lp import LinearProgram, Vertex
from rbscopf.solvers.master import Master
from rbscopf.solvers.modes import Modes
from rbscopf.solvers.monitor import Monitor, Stopped
from rbscopf.solvers.separation import Separation, Separator
from rbscopf.solvers.statement import Statement
from rbscopf.solvers.warm import copy_basis, lasting_cuts, states_alike

Extension = Callable[[Any], None]


def _must_stop(monitor: Monitor, at_any_time: bool) -> bool:
    return (at_any_time or monitor.may_stop) and bool(monitor.reason_to_stop())


class CutLoop:
    """One warm LP over one or more intervals, which can be aimed at one goal after another."""

    def __init__(
        self,
        problems: Sequence[Problem],
        monitor: Monitor,
        extend: Extension | None = None,
        like: Sequence[Master] = (),
    ) -> None:
        """`like` are the masters of another loop, whose Pyomo model may serve again."""
        self.monitor, settings = monitor, problems[0].settings
        self.extensive = settings.method == "extensive"
        # Not a method, which HiGHS would hold in a cycle, and so keep its memory long after the loop's end.
        self._interrupted = partial(_must_stop, monitor, self.extensive)
        kind = self._master_kind()
        with monitor.phase("model"), PauseGC():
            shared = not self.extensive and extend is None and states_alike(like, problems)
            stated = like[0].lp.stated if shared else self._statement(kind, problems, extend)
            self.lp: LinearProgram = LinearProgram(stated, settings.seed, self._interrupted, cold=self.extensive)
            blocks = list(stated.model.interval.values()) if len(problems) > 1 else [stated.model]
            self.masters = [kind(self.lp, *pair, t) for t, pair in enumerate(zip(blocks, problems, strict=True))]
            if shared:
                for master in self.masters:
                    master.restate()
        self.separators = [self._separator(master) for master in self.masters]
        self.modes = Modes(self.lp, self.masters, self._interrupted)

    def _master_kind(self) -> type[Master]:
        return ExtensiveMaster if self.extensive else Master

    def _separator(self, master: Master) -> Separator:
        return (CorrectiveSeparator if master.problem.corrective else Separator)(master, self.monitor.tick)

    def _statement(self, kind: type[Master], problems: Sequence[Problem], extend: Extension | None) -> Statement:
        model = pyo.ConcreteModel()
        blocks = [model]
        if len(problems) > 1:
            model.interval = pyo.Block(range(len(problems)))
            blocks = list(model.interval.values())
        for block, problem in zip(blocks, problems, strict=True):
            for add in kind.parts(problem):
                add(block, problem)
                self._check()
        add_links(blocks, problems)
        model.objective = pyo.Objective(expr=self._objective(blocks, problems))
        if extend is None:
            return Statement(model, self._check)
        ours = set(model.component_map())
        extend(model)
        return Statement(model, self._check, [item for name, item in model.component_map().items() if name not in ours])

    def _objective(self, blocks: Sequence[Block], problems: Sequence[Problem]) -> Any:
        return sum(block.cost for block in blocks)

    def _check(self) -> None:
        if self._interrupted():
            raise Stopped(self.monitor.reason_to_stop())

    def inherit(self, earlier: Iterate) -> None:
        """Start from a like problem that is solved. Each interval takes the cuts of its place and the next."""
        if self.extensive:
            return
        olds = earlier.masters
        with self.monitor.phase("cuts"):
            for t, (master, separator) in enumerate(zip(self.masters, self.separators, strict=True)):
                cuts = [cut for old in olds[t : t + 2] for cut in lasting_cuts(old, earlier.vertex, master.problem)]
                if master.add(cuts, np.zeros(len(master.controls))):
                    separator.open_layers()
            if len(olds) == len(self.masters) == 1:
                copy_basis(olds[0], earlier.vertex, self.masters[0])

    def run(self, goal: Goal, bounds: Bounds, same_problem: bool = True) -> Iterate | None:
        """The optimum of a goal, or None if it has no solution. Raises Stopped."""
        monitor, exclusive = self.monitor, False
        self._aim(goal)
        while vertex := self._solve(exclusive):
            with monitor.phase("screening"):
                found = [separator.separate(vertex, goal) for separator in self.separators]
            exposures = [part.exposure for part in found if part.exposure]
            iterate = self._iterate(goal, vertex, exposures if len(exposures) == len(found) else [])
            bound = bounds.update(iterate, same_problem)
            monitor.may_stop |= bool(goal.cost)
            with monitor.phase("cuts"):
                added = sum(
                    self._tighten(master, part, iterate) for master, part in zip(self.masters, found, strict=True)
                )
            self._log(iterate, max(part.layer for part in found), added, bound, bounds)
            if not added and not exclusive and self.modes.overlapping(vertex.values).any():
                exclusive = True
            elif not added:
                return self._checked(iterate)
        monitor.end_round(stage=goal.stage, layer="infeasible", cuts=0)
        return None

    def proves(self, goal: Goal, candidate: Iterate) -> bool:
        """Whether the cuts so far show that a dispatch is optimal for a goal that ignores cost."""
        self._aim(goal)
        vertex, value = self._solve(), candidate.value(goal)
        self.monitor.end_round(stage=goal.stage, layer="bound", cuts=0)
        return vertex is not None and value - vertex.objective <= 1e-12 * value + 1e-7

    def _aim(self, goal: Goal) -> None:
        self.lp.set_costs(np.arange(len(self.lp.stated_cost)), goal.cost * self.lp.stated_cost)
        for master in self.masters:
            master.aim(goal)
        self.modes.reset()

    def _tighten(self, master: Master, found: Separation, iterate: Iterate) -> int:
        controls = iterate.controls(master.interval)
        added = master.add(found.cuts, controls)
        return added + (master.chords.refine(iterate.vertex, controls) if iterate.goal.cost and found.exposure else 0)

    def settled(self, iterate: Iterate, goal: Goal) -> Iterate:
        """The iterate as it is reported, with the smallest corrective moves."""
        with self.monitor.phase("screening"):
            parts = zip(self.separators, iterate.exposures, strict=True)
            return replace(iterate, exposures=[own.settle(iterate.vertex, goal, found) for own, found in parts])

    def _solve(self, exclusive: bool = False) -> Vertex | None:
        self.monitor.begin_round()
        with self.monitor.phase("master"):
            try:
                return self.modes.exclusive(self.lp.solve) if exclusive else self.lp.solve()
            except InterruptedError:
                raise Stopped(self.monitor.reason_to_stop()) from None

    def _iterate(self, goal: Goal, vertex: Vertex, exposures: list[Exposure]) -> Iterate:
        bound = vertex.objective + goal.cost * self.lp.stated.offset
        if goal.cost:
            bound -= sum(m.chords.overestimate(vertex, vertex.values[m.controls]) for m in self.masters)
        return Iterate(self.separators, goal, vertex, [m.cost(vertex) for m in self.masters], float(bound), exposures)

    def _log(self, iterate: Iterate, layer: str, cuts: int, bound: float, bounds: Bounds) -> None:
        goal, assessed = iterate.goal, bool(iterate.exposures)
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
        on_risk = goal.risk_price + max(goal.risk_penalty(t) or 0 for t in range(len(self.masters)))
        noise = 1e-4 + 1e-6 * (goal.penalty + on_risk / self.masters[0].problem.risk.scale)
        close = iterate.value(goal) - iterate.bound <= EXACTNESS * abs(iterate.bound) + noise
        if not (iterate.meets(goal) and close):
            raise Stopped("rounding error kept its cuts from closing the gap (try another --cuts or --seed)")
        return iterate
