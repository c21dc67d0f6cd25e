"""Cuts for corrective control: one warm subproblem per contingency that needs action (Wang 3.4.3)."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rbscopf.arrays import Array, groups, totals
from rbscopf.formulation.problem import Measure
from rbscopf.network.contingencies import NOTHING
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.solvers.assessment import Assessment, assess
from rbscopf.solvers.cuts import CUT_TOLERANCE, Cut, Goal, combined
from rbscopf.solvers.lp import Vertex, new_highs
from rbscopf.solvers.master import Master
from rbscopf.solvers.separation import Separation, Separator, Tick
from rbscopf.solvers.subproblem import Memory, Movers, Response, Subproblem

# Moves couple the branches, so risk cannot be split by branch. The default family pools the
# contingencies instead, since thousands of dense cuts a round would swamp the master.
MOST_GROUPS = 250


class CorrectiveSeparator(Separator):
    def __init__(self, master: Master, tick: Tick) -> None:
        super().__init__(master, tick)
        self._movers = Movers(self.problem)
        self._highs = new_highs(self.problem.settings.seed)
        # A price error of the usual tolerance, over hundreds of units' room, would open a gap under each cut.
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._memory: dict[int, Memory] = defaultdict(Memory)
        self._responses: dict[int, Response] = {}
        count, family = self.problem.system.outages.count, self.problem.settings.cuts
        size = {"branch": MOST_GROUPS, "contingency": count, "single": 1}[family]
        # The intact state's cuts, by branch, come first in the family.
        self._group = self.problem.grid.n_branches + np.arange(count) % size

    def separate(self, vertex: Vertex, goal: Goal) -> Separation:
        """Until the limits are met, subproblems only restore them; the round that meets them is redone."""
        closed = "risk" not in self._open
        found = super().separate(vertex, goal)
        return super().separate(vertex, goal) if closed and found.layer == "risk" else found

    def settle(self, vertex: Vertex, goal: Goal, found: Assessment) -> Assessment:
        """Replace each contingency's moves by the smallest that do as well."""
        point = self.problem.point(vertex.values[self.master.controls])
        cap, weighs, movers = self._cap(vertex, goal), self._weighs(goal), self._movers
        flows, moves = dict(groups(found.stressed.state)), dict(groups(found.moves.state))

        def respond(k: int) -> Response:
            own = found.moves[moves[k]]
            known = Response(
                totals(own.branch, own.value, self.problem.grid.n_units)[movers.units],
                found.stressed[flows.get(k, NOTHING)],
            )
            memory = Memory(self._memory[k].branches, self._memory[k].signs)
            return Subproblem(movers, k, point, cap, memory).smallest_moves(self._highs, known, weighs[k])

        after = found.stressed[found.stressed.state != INTACT]
        return self._assessment(point, after, self._each(list(moves), respond))

    def _cap(self, vertex: Vertex, goal: Goal) -> Array:
        size = self.problem.grid.n_branches
        if not goal.minds_limits:
            return np.full(size, np.inf)
        return self.problem.outage_limit + self.master.values(vertex, "outage", size)

    def assess(self, vertex: Vertex, point: Array, goal: Goal) -> Assessment:
        minds_risk = bool(goal.risk_limits or goal.risk_price or goal.severity_cost) and "risk" in self._open
        cap, after = self._cap(vertex, goal), self.screen(point)
        weighs = self._weighs(goal) & minds_risk
        over = np.abs(after.value) > cap[after.branch] + CUT_TOLERANCE
        severe = weighs[after.state] & (np.abs(after.value) > self._movers.knee[after.branch, 0] + CUT_TOLERANCE)

        def respond(k: int) -> Response:
            memory = self._memory[k]
            return Subproblem(self._movers, k, point, cap, memory).solve(self._highs, weighs[k])

        self._responses = self._each(np.unique(after.state[over | severe]).tolist(), respond)
        return self._assessment(point, after, self._responses)

    def _weighs(self, goal: Goal) -> Array:
        """The contingencies whose severity counts."""
        return (self.problem.risk.weight[:-1] > 0) | bool(goal.severity_cost)

    def _each(self, states: list[int], respond: Callable[[int], Response]) -> dict[int, Response]:
        responses = {}
        for done, k in enumerate(states):
            self.tick(f"{len(states):,} corrective subproblems", done / len(states))
            responses[k] = respond(k)
        return responses

    def _assessment(self, point: Array, after: Pairs, responses: dict[int, Response]) -> Assessment:
        flows = join([after[~np.isin(after.state, list(responses))], *(r.flows for r in responses.values())])
        units = self._movers.units
        moves = (Pairs(units, np.full(len(units), k), r.moves)[np.abs(r.moves) > 1e-9] for k, r in responses.items())
        return assess(self.problem, point, flows, join(moves))

    def outage_cuts(self, vertex: Vertex, found: Assessment) -> list[Cut]:
        return [response.feasibility for response in self._responses.values() if response.feasibility]

    def severity_cuts(self, vertex: Vertex, found: Assessment, measure: Measure) -> list[Cut]:
        grid, stressed = self.problem.grid, found.stressed
        believed = self.master.values(vertex, measure.name, grid.n_branches + len(self._group))
        intact = stressed[stressed.state == INTACT]
        cuts = self.tangents(intact, intact.branch, measure, believed[: grid.n_branches])
        severity = totals(stressed.state + 1, found.severity, len(self._group) + 1)[1:]
        value = totals(self._group, measure.weight[:-1] * severity, len(believed))
        bounds = {k: r.optimality for k, r in self._responses.items() if r.optimality and measure.weight[k]}
        states = np.array(list(bounds), int)
        for group, own in groups(self._group[states]):
            weights = measure.weight[states[own]]
            if value[group] - believed[group] > CUT_TOLERANCE * weights.sum() / self._movers.scale:
                parts = [bounds[k] for k in states[own].tolist()]
                cuts.append(replace(combined(parts, weights), family=measure.name, group=group))
        return cuts
