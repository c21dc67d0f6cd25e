"""Find a schedule within a gap of the best: relax, dive, search near the best so far, and branch last.

Every candidate is checked against all contingencies before it counts, and the cuts that this finds stay.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.solvers.integers import branch
from rbscopf.solvers.lp import Vertex
from rbscopf.solvers.monitor import Stopped
from rbscopf.solvers.relaxation import Relaxation

WHOLE = 1e-6
SHARES = (0.01, 0.25, 0.5)
SPANS = (8, 12, 10)  # intervals that are searched at a time, in each pass
_BRIEF = {"mip_max_nodes": 30, "mip_allow_restart": False, "mip_pscost_minreliable": 0}
_BRIEF |= {"mip_heuristic_run_feasibility_jump": False}
Limits = tuple[Array, Array]  # on the variables `on`
SETTLED = 0.002  # of the gap
ROUNDING = 1e-7  # relative; a gap this small is closed
Truth = Callable[[Array, Vertex], float]  # a schedule's objective, given its optimum in the relaxation


@dataclass(frozen=True)
class Candidate:
    """`on` is by [interval, free unit], and `value` is the objective, summed over the intervals in $/h."""

    on: Array
    value: float
    vertex: Vertex


class Search:
    def __init__(self, loop: Relaxation, gap: float, truth: Truth, show: Callable[[str], None]) -> None:
        self.loop, self.monitor, self.gap, self._truth, self._show = loop, loop.monitor, gap, truth, show
        self.best: Candidate | None = None
        self.root: Vertex | None = None
        self.bound = -math.inf
        self.exclusive = False  # whether the stores' modes are branched on too
        self._excluding: list[int] = []  # rows
        self._tried: set[bytes] = set()

    @property
    def upper(self) -> float:
        return self.best.value if self.best else math.inf

    def _closes(self, upper: float, lower: float) -> bool:
        return lower == math.inf or (upper < math.inf and upper - lower <= (self.gap + ROUNDING) * abs(upper) + 1e-7)

    @property
    def done(self) -> bool:
        return self._closes(self.upper, self.bound)

    def run(self, known: Array | None = None) -> None:
        """Search until the gap closes, or no schedule is left. `known` is a schedule to try. Raises Stopped."""
        with self.monitor.phase("master"):
            self.loop.prime()
        self.root = self.converged("relaxation", bounds=True)
        if self.root is None:
            self.bound = math.inf
            return
        if known is not None:
            self.try_out(known, "reference")
        for step in (self._round, self._keep_whole, self._dive, self._search_near):
            if not self.done:
                step(self.root)
        while not self.done:
            self._branch()

    def converged(self, stage: str, bounds: bool = False, cutoff: float = math.inf) -> Vertex | None:
        """The optimum with every cut that it needs, or None if there is none below the cutoff.

        One that `bounds` all schedules may stop short, once its cuts gain next to nothing.
        """
        while True:
            self.monitor.begin_round()
            with self.monitor.phase("master"):
                vertex = self.loop.optimum()
            if vertex is None or self.loop.value(vertex) >= cutoff:
                return None
            gain = self.loop.value(vertex) - self.bound
            if bounds:
                self.bound = max(self.bound, self.loop.value(vertex))
            with self.monitor.phase("screening"):
                added = self.loop.cut(vertex)
            self._log(stage, added)
            if not added or (bounds and gain < SETTLED * self.gap * abs(self.bound)):
                return vertex

    def try_out(self, on: Array, stage: str) -> None:
        """Dispatch a schedule securely, and keep it if it is the best."""
        loop = self.loop
        if (on < loop.open[0]).any() or (on > loop.open[1]).any():
            return
        self._tried.add(on.tobytes())
        loop.hold(on.astype(float), on.astype(float))
        try:
            vertex = self.converged(stage, cutoff=self.upper)
        finally:
            loop.hold(*loop.open)
        if vertex and loop.modes.overlapping(vertex.values).any():
            self.exclusive = True
        if vertex and (value := self._truth(on, vertex)) < self.upper:
            self.best = Candidate(on, value, vertex)
            self._log(stage, 0)

    def _round(self, root: Vertex) -> None:
        """Switch on every unit that is on by some share, for ever larger shares while that pays."""
        for share in SHARES:
            before, on = self.upper, self.loop.mended(root.values[self.loop.switches] > share)
            if on.tobytes() not in self._tried:
                self.try_out(on, "rounding")
                if self.done or self.upper >= before:
                    return

    def _keep_whole(self, root: Vertex) -> None:
        """Keep all that is whole already, which leaves little to branch on."""
        relaxed = root.values[self.loop.switches]
        self._search_within(_partly(relaxed), relaxed.round())

    def _dive(self, root: Vertex) -> None:
        """Round some units and solve again, until all are whole."""
        loop, bounds = self.loop, self.loop.open
        vertex: Vertex | None = root
        try:
            while vertex and _partly(on := vertex.values[loop.switches]).any():
                self._report(f"rounding, {_partly(on).any(axis=0).sum()} units left", self.upper, self.bound)
                for rounded in _roundings(on, bounds):
                    loop.hold(*rounded)
                    with self.monitor.phase("dive"):
                        if vertex := loop.optimum():
                            break
                if vertex is None or loop.value(vertex) >= self.upper:
                    return
                bounds = rounded
        finally:
            loop.hold(*loop.open)
        self.try_out(on > 0.5, "dive")

    def _search_near(self, root: Vertex) -> None:
        """Branch on a part of the best schedule at a time, for as long as that pays."""
        relaxed, before = root.values[self.loop.switches], math.inf
        for length in SPANS:
            if self.best is None or self.upper > before - 0.05 * self.gap * abs(self.upper):
                return
            before = self.upper
            self._search_within(_widened(np.abs(relaxed - self.best.on) > WHOLE), self.best.on)
            apart = (np.abs(relaxed - self.best.on) * self.loop.sizes).sum(axis=1)
            while not self.done and length < len(apart) and apart.max() > WHOLE:
                first = int(np.convolve(apart, np.ones(length), "valid").argmax())
                apart[first : first + length] = 0
                free = np.zeros(relaxed.shape, bool)
                free[first : first + length] = True
                self._search_within(free, self.best.on)

    def _search_within(self, free: Array, on: Array) -> None:
        if self.done:
            return
        fixed = self.loop.switches[~free], on[~free].astype(float)
        found = self._branched("neighbourhood", fixed, _BRIEF | {"mip_rel_gap": self.gap / 5})
        if found is not None and found.tobytes() not in self._tried:
            self.try_out(found, "neighbourhood")

    def _branch(self) -> None:
        found = self._branched("branching", None, {"mip_rel_gap": self.gap})
        if found is None:
            return
        if found.tobytes() not in self._tried:
            self.try_out(found, "branching")
        elif not self.done:
            self._exclude(found)

    def _exclude(self, on: Array) -> None:
        """A schedule whose true objective is known, and that the relaxation still underrates."""
        lp, columns = self.loop.lp, self.loop.switches.ravel()
        if not len(columns):
            self.bound = self.upper
            return
        row = sparse.csr_array((np.where(on.ravel(), -1.0, 1.0), columns, [0, len(columns)]), (1, len(lp.lower)))
        self._excluding += lp.add_rows(row, np.array([1.0 - on.sum()]), np.array([np.inf])).tolist()

    def readmit(self) -> None:
        """Undo every `_exclude`."""
        for row in self._excluding:
            self.loop.lp.highs.changeRowBounds(row, -np.inf, np.inf)

    def _branched(self, stage: str, fixed: tuple[Array, Array] | None, options: dict[str, Any]) -> Array | None:
        """The best schedule that branching finds. With nothing fixed, its bound holds for all."""
        loop, monitor = self.loop, self.monitor

        def listener(upper: float, lower: float) -> bool:
            lower = self.bound if fixed else max(self.bound, lower)
            self._report(stage, min(upper, self.upper), lower)
            enough = fixed is not None and self._closes(upper, lower)
            return enough or bool(monitor.may_stop and monitor.reason_to_stop())

        monitor.begin_round()
        with monitor.phase("branching"):
            found = branch(
                loop.lp,
                np.append(loop.switches, loop.modes.columns if self.exclusive else np.zeros(0, int)),
                listener,
                offset=loop.lp.stated.offset,
                fixed=fixed,
                start=self.best.vertex.values if self.best else None,
                options={"time_limit": max(monitor.seconds_left, 0.0), **options},
            )
        if fixed is None:
            self.bound = max(self.bound, min(found.bound, self.upper))
        self._log(stage, 0)
        on = None if found.values is None else found.values[loop.switches] > 0.5
        if reason := monitor.reason_to_stop():
            if on is not None and on.tobytes() not in self._tried:
                with monitor.patiently():
                    self.try_out(on, stage)
            raise Stopped(reason)
        return on

    def _log(self, stage: str, cuts: int) -> None:
        best = self.upper if self.best else math.nan
        self.monitor.rounds.append(
            {
                "stage": stage,
                "lower_bound": self.bound,
                "best_objective": best,
                "cuts": cuts,
                "seconds": self.monitor.elapsed,
            }
        )
        self._report(stage, self.upper, self.bound)

    def _report(self, stage: str, upper: float, lower: float) -> None:
        if upper < math.inf:
            self._show(f"gap {gap_of(upper, lower):.2%}, {stage}")
        else:
            self._show(f"no schedule yet, {stage}")


def _roundings(on: Array, bounds: Limits) -> Iterator[Limits]:
    """Switch on the quarter that is nearest to on. Failing that, try the nearest one alone, both ways."""
    (low, high), partly = bounds, _partly(on)
    yield np.where(partly & (on >= np.quantile(on[partly], 0.75) - WHOLE), 1.0, low), high
    nearest = np.arange(on.size).reshape(on.shape) == np.where(partly, on, 0).argmax()
    yield np.where(nearest, 1.0, low), high
    yield low, np.where(nearest, 0.0, high)


def _partly(on: Array) -> Array:
    return (on > WHOLE) & (on < 1 - WHOLE)


def _widened(marks: Array, by: int = 2) -> Array:
    """With the intervals just before and after."""
    padded = np.pad(marks, ((by, by), (0, 0)))
    return np.sum([padded[shift : shift + len(marks)] for shift in range(2 * by + 1)], axis=0) > 0


def gap_of(objective: float, bound: float) -> float:
    return max(0.0, objective - bound) / max(abs(objective), 1e-9)
