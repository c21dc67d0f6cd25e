"""Find the cuts that a master's solution breaks. For preventive control all are in closed form."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.formulation.problem import Measure
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.cuts import CUTS_PER_ROUND, Cut, Goal, worst
from rbscopf.solvers.exposure import Exposure, exposure_of, threshold
from rbscopf.solvers.losses import loss_cuts
from rbscopf.solvers.lp import Vertex
from rbscopf.solvers.master import Master

RISK_TOLERANCE = 1e-9  # relative
FAR_OFF = 50  # new cuts, with which a dispatch is not worth assessing in full on a large grid
Tick = Callable[[str, float], None]


@dataclass(frozen=True)
class Separation:
    """`layer` is the deepest one reached: intact, contingency or risk. A dispatch that is far off has no exposure."""

    layer: str
    cuts: list[Cut]
    exposure: Exposure | None


class Separator:
    """The layers of Wang's 2.4: intact limits, then post-contingency limits, then risk.

    A layer opens once those before it are met, since cuts made at a wildly overloaded dispatch
    are of little use. It then stays open.
    """

    def __init__(self, master: Master, tick: Tick) -> None:
        self.master, self.problem, self.tick = master, master.problem, tick
        self._open = {"intact"}
        # On a large grid cuts are short, being over the angles, and rounds are dear.
        self._most = self.problem.grid.n_branches if self.problem.system.screen.costly else CUTS_PER_ROUND

    def open_layers(self) -> None:
        self._open |= {"contingency", "risk"}

    def separate(self, vertex: Vertex, goal: Goal) -> Separation:
        point = self.problem.point(vertex.values[self.master.controls])
        found = self._security_cuts(vertex, point, goal)
        return replace(found, cuts=found.cuts + loss_cuts(self.master, vertex, point[: self.problem.grid.n_branches]))

    def _security_cuts(self, vertex: Vertex, point: Array, goal: Goal) -> Separation:
        if self.master.complete:
            self.open_layers()
            return Separation("extensive", [], self.assess(vertex, point, goal))
        cuts = self._intact_cuts(vertex, point, goal)
        if self._holds_back("contingency", cuts):
            return Separation("intact", cuts, None)
        evident = cuts + self._evident_cuts(vertex, point, goal)
        if self.problem.system.screen.costly and sum(map(self.master.lacks, evident)) > FAR_OFF:
            return Separation("contingency", evident, None)
        found = self.assess(vertex, point, goal)
        if goal.minds_limits:
            cuts += self.outage_cuts(vertex, found)
        measures = self._measures(goal, found)
        if not measures or self._holds_back("risk", cuts):
            return Separation("contingency", cuts, found)
        for measure in measures:
            cuts += self.severity_cuts(vertex, found, measure)
        return Separation("risk", cuts, found)

    def _evident_cuts(self, vertex: Vertex, point: Array, goal: Goal) -> list[Cut]:
        """On a large grid, the post-contingency overloads that show without a full assessment."""
        problem, screen = self.problem, self.problem.system.screen
        if problem.corrective or not (goal.minds_limits and screen.costly):
            return []
        slack = self.master.values(vertex, "outage", problem.grid.n_branches)
        return self._limit_cuts(screen.some_above(point, problem.outage_limit + slack, self._tick), slack)

    def _tick(self, share: float) -> None:
        self.tick("sensitivities", share)

    def _holds_back(self, layer: str, cuts: list[Cut]) -> bool:
        if not any(map(self.master.lacks, cuts)):
            self._open.add(layer)
        return layer not in self._open

    def _measures(self, goal: Goal, found: Exposure) -> list[Measure]:
        over = found.risk > goal.risk_limit(self.master.interval) * (1 + RISK_TOLERANCE)
        wanted = (
            (self.problem.risk, over or goal.price(self.master.interval)),
            (self.problem.total_severity, goal.severity_cost),
        )
        return [measure for measure, matters in wanted if matters]

    def assess(self, vertex: Vertex, point: Array, goal: Goal) -> Exposure:
        return exposure_of(self.problem, point, self.screen(point))

    def settle(self, vertex: Vertex, goal: Goal, found: Exposure) -> Exposure:
        """The exposure to report for a final dispatch."""
        return found

    def screen(self, point: Array) -> Pairs:
        return self.problem.system.screen.above(point, threshold(self.problem), self._tick)

    def _intact_cuts(self, vertex: Vertex, point: Array, goal: Goal) -> list[Cut]:
        problem, gates = self.problem, self.problem.gates
        flows = point[: problem.grid.n_branches]
        cuts = []
        if goal.minds_limits:
            every = Pairs(np.arange(len(flows)), np.full(len(flows), INTACT), flows)
            cuts = self._limit_cuts(every, self.master.values(vertex, "intact", len(flows)))
        through = gates.points @ point
        slack = self.master.values(vertex, "gate", len(through))
        for i in worst(gates.beyond(through) - slack).tolist():
            sign, bound = (1, gates.high[i]) if through[i] > gates.high[i] else (-1, -gates.low[i])
            row = gates.points[[i]]  # as in the operating point, the units count as flows after the branches
            weights = Pairs(row.indices.astype(int), np.full(row.nnz, INTACT), sign * row.data)
            cuts.append(
                Cut(flows=weights, family="angle" if gates.kind[i] == "angle" else "gate", group=i, bound=bound)
            )
        return cuts

    def _limit_cuts(self, flows: Pairs, slack: Array) -> list[Cut]:
        """A cut for each branch's worst state, for the worst branches."""
        excess = np.abs(flows.value) - self.problem.limit(flows) - slack[flows.branch]
        broken = worst(excess, len(excess))
        broken = broken[np.sort(np.unique(flows.branch[broken], return_index=True)[1])][: self._most]
        signs = flows[broken].valued(np.sign(flows.value[broken]))
        return [Cut(limits=signs[i : i + 1]) for i in range(len(signs))]

    def outage_cuts(self, vertex: Vertex, found: Exposure) -> list[Cut]:
        slack = self.master.values(vertex, "outage", self.problem.grid.n_branches)
        return self._limit_cuts(found.stressed[found.stressed.state != INTACT], slack)

    def severity_cuts(self, vertex: Vertex, found: Exposure, measure: Measure) -> list[Cut]:
        grid, family, stressed = self.problem.grid, self.problem.settings.cuts, found.stressed
        group = {"branch": stressed.branch, "contingency": stressed.state + 1, "single": 0 * stressed.branch}[family]
        size = max(grid.n_branches, len(measure.weight))
        return self.tangents(stressed, group, measure, self.master.values(vertex, measure.name, size))

    def tangents(self, flows: Pairs, group: Array, measure: Measure, believed: Array) -> list[Cut]:
        """For each group that the master underestimates, the tangent of its weighted severity (2.53 to 2.60)."""
        curve, weight, size = self.problem.severity, measure.weight[flows.state], len(believed)
        slopes = flows.valued(weight * curve.slope(flows))
        value = totals(group, weight * curve.value(flows), size)
        bound = totals(group, slopes.value * flows.value, size) - value
        steepness = totals(group, np.abs(slopes.value), size)
        excess = np.divide(value - believed, steepness, out=np.zeros(size), where=steepness > 0)
        chosen = worst(excess, size)
        chosen = chosen[np.argsort((believed - value)[chosen], kind="stable")[: 4 * self._most]]
        used = np.flatnonzero(np.isin(group, chosen) & (slopes.value != 0))
        used = used[np.argsort(group[used], kind="stable")]
        starts, ends = (np.searchsorted(group[used], chosen, side) for side in ("left", "right"))
        return [
            Cut(flows=slopes[used[start:end]], family=measure.name, group=g, bound=bound[g])
            for g, start, end in zip(chosen.tolist(), starts, ends, strict=True)
        ]
