"""Cuts for corrective control: one warm subproblem per contingency that needs action (Wang 3.4.3)."""

from dataclasses import replace
from functools import partial

import numpy as np

from rbscopf.arrays import Array, groups, totals
from rbscopf.formulation.problem import Measure
from rbscopf.network.contingencies import NOTHING
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.solvers.cuts import CUT_TOLERANCE, Cut, Goal, combined
from rbscopf.solvers.exposure import Exposure, exposure_of
from rbscopf.solvers.lp import Vertex
from rbscopf.solvers.master import Master
from rbscopf.solvers.responders import Responders, Responses, Tasks
from rbscopf.solvers.separation import Separation, Separator, Tick
from rbscopf.solvers.subproblem import Response

# Moves couple the branches, so risk cannot be split by branch. The default family pools the
# contingencies instead, since thousands of dense cuts a round would swamp the master.
MOST_GROUPS = 250


class CorrectiveSeparator(Separator):
    def __init__(self, master: Master, tick: Tick) -> None:
        super().__init__(master, tick)
        alone = master.interval or self.problem.free.any()  # other processes would not know who is on
        self._responders = Responders(self.problem, 1 if alone else self.problem.system.screen.jobs)
        self._movers = self._responders.own.movers
        self._responses = Responses.of({}, len(self._movers.units))
        count, family = self.problem.system.outages.count, self.problem.settings.cuts
        size = {"branch": MOST_GROUPS, "contingency": count, "single": 1}[family]
        # The intact state's cuts, by branch, come first in the family.
        self._group = self.problem.grid.n_branches + np.arange(count) % size

    def separate(self, vertex: Vertex, goal: Goal) -> Separation:
        """Until the limits are met, subproblems only restore them; the round that meets them is redone."""
        closed, self._movers.on = "risk" not in self._open, self.master.on(vertex.values)
        found = super().separate(vertex, goal)
        return super().separate(vertex, goal) if closed and found.layer == "risk" else found

    def settle(self, vertex: Vertex, goal: Goal, found: Exposure) -> Exposure:
        """Replace each contingency's moves by the smallest that do as well."""
        point = self.problem.point(vertex.values[self.master.controls])
        cap, weighs, movers = self._cap(vertex, goal), self._weighs(goal), self._movers
        flows, moves = dict(groups(found.stressed.state)), dict(groups(found.moves.state))

        tasks: Tasks = {}
        for k, own in moves.items():
            mw = totals(found.moves.branch[own], found.moves.value[own], self.problem.grid.n_units)[movers.units]
            tasks[k] = weighs[k], Response(mw, found.stressed[flows.get(k, NOTHING)])
        after = found.stressed[found.stressed.state != INTACT]
        return self._exposure(point, after, self._respond(point, cap, tasks))

    def _cap(self, vertex: Vertex, goal: Goal) -> Array:
        size = self.problem.grid.n_branches
        if not goal.minds_limits:
            return np.full(size, np.inf)
        return self.problem.outage_limit + self.master.values(vertex, "outage", size)

    def assess(self, vertex: Vertex, point: Array, goal: Goal) -> Exposure:
        minds_risk = bool(goal.risk_limits or goal.risk_price or goal.severity_cost) and "risk" in self._open
        cap, after = self._cap(vertex, goal), self.screen(point)
        weighs = self._weighs(goal) & minds_risk
        over = np.abs(after.value) > cap[after.branch] + CUT_TOLERANCE
        severe = weighs[after.state] & (np.abs(after.value) > self._movers.knee[after.branch, 0] + CUT_TOLERANCE)
        tasks: Tasks = {k: (weighs[k], None) for k in np.unique(after.state[over | severe]).tolist()}
        self._responses = self._respond(point, cap, tasks)
        return self._exposure(point, after, self._responses)

    def _weighs(self, goal: Goal) -> Array:
        """The contingencies whose severity counts."""
        return (self.problem.risk.weight[:-1] > 0) | bool(goal.severity_cost)

    def _respond(self, point: Array, cap: Array, tasks: Tasks) -> Responses:
        return self._responders.respond(point, cap, tasks, partial(self.tick, f"{len(tasks):,} corrective subproblems"))

    def _exposure(self, point: Array, after: Pairs, responses: Responses) -> Exposure:
        flows = join([after[~np.isin(after.state, responses.states)], responses.flows])
        row, mover = np.nonzero(np.abs(responses.moves) > 1e-9)
        moves = Pairs(self._movers.units[mover], responses.states[row], responses.moves[row, mover])
        return exposure_of(self.problem, point, flows, moves)

    def outage_cuts(self, vertex: Vertex, found: Exposure) -> list[Cut]:
        return list(self._responses.feasibility.values())

    def severity_cuts(self, vertex: Vertex, found: Exposure, measure: Measure) -> list[Cut]:
        grid, stressed = self.problem.grid, found.stressed
        believed = self.master.values(vertex, measure.name, grid.n_branches + len(self._group))
        intact = stressed[stressed.state == INTACT]
        cuts = self.tangents(intact, intact.branch, measure, believed[: grid.n_branches])
        severity = totals(stressed.state + 1, found.severity, len(self._group) + 1)[1:]
        value = totals(self._group, measure.weight[:-1] * severity, len(believed))
        bounds = {k: cut for k, cut in self._responses.optimality.items() if measure.weight[k]}
        states = np.array(list(bounds), int)
        for group, own in groups(self._group[states]):
            weights = measure.weight[states[own]]
            if value[group] - believed[group] > CUT_TOLERANCE * weights.sum() / self._movers.scale:
                parts = [bounds[k] for k in states[own].tolist()]
                cuts.append(replace(combined(parts, weights), family=measure.name, group=group))
        return cuts
