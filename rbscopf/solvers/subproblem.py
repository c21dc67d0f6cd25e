"""One contingency's corrective problem (Wang 3.44 to 3.48): a small LP over the units' moves.

A branch gets a row only once its flow passes the threshold:

    sign * flow(moves) - sum of pieces - overflow <= threshold

The pieces run up the severity curve as far as the branch's limit, and the overflow lies beyond
it. Costing the overflow alone gives the feasibility problem.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import highspy
import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import SolverError
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.cuts import CUT_TOLERANCE, Cut
from rbscopf.solvers.lp import NO_VERDICT
from rbscopf.solvers.movers import Movers, Round
from rbscopf.solvers.small_lp import Corner, SmallProgram

ROWS_PER_PASS = 40
OVERFLOW_COST = 1e3  # per MW, against about 1 for severity
NEARLY_FEASIBLE_MW = 1e-5


@dataclass
class Memory:
    """What a contingency keeps between rounds, to start warm. `costs` are by the costs of severity and overflow."""

    branches: Array = field(default_factory=lambda: np.zeros(0, int))
    signs: Array = field(default_factory=lambda: np.zeros(0))
    corner: Corner | None = None
    cut: tuple[bytes, Cut] | None = None
    matrix: Array | None = None
    costs: dict[tuple[float, float | None], Array] = field(default_factory=dict)

    def add(self, flows: Pairs) -> None:
        self.branches = np.append(self.branches, flows.branch)
        self.signs = np.append(self.signs, np.sign(flows.value))
        self.matrix, self.costs = None, {}


@dataclass(frozen=True)
class Response:
    """The moves after one contingency, the flows that they leave above the threshold, and the cuts learnt."""

    moves: Array
    flows: Pairs
    feasibility: Cut | None = None
    optimality: Cut | None = None


class _Solution(NamedTuple):
    moves: Array
    flows: Pairs
    duals: Array


class Subproblem:
    def __init__(self, movers: Movers, state: int, given: Round, memory: Memory) -> None:
        self.movers, self.state, self.memory = movers, state, memory
        self._point, self._caps, self._outage = given.point, given.caps, movers.outage(state)
        self.up, self.down = given.up * self._outage.running, given.down * self._outage.running

    def flows(self, moves: Array) -> Pairs:
        """Those that matter."""
        branches, mw = self.movers.stressed(self._point, self._outage, moves)
        return Pairs(branches, np.full(len(branches), self.state), mw)

    def response(self, moves: Array, flows: Pairs, *cuts: Cut | None) -> Response:
        return Response(moves, flows[np.abs(flows.value) > self.movers.threshold[flows.branch]], *cuts)

    def solve(self, highs: highspy.Highs, with_severity: bool) -> Response:
        """The moves of least severity within the limits, or else of least overflow."""
        optimality = None
        if with_severity:
            found = self._surely(highs, 1.0, OVERFLOW_COST)
            optimality = self._optimality(found)
            if self._overflow(found) <= CUT_TOLERANCE:
                return self.response(found.moves, found.flows, None, optimality)
        # Either the limits cannot be met, or overflow was too cheap to keep it out.
        found = self._surely(highs, 0.0, OVERFLOW_COST)
        overflow = self._overflow(found)
        feasibility = self._cut(found.duals / OVERFLOW_COST, False) if overflow > CUT_TOLERANCE else None
        if with_severity and overflow <= NEARLY_FEASIBLE_MW:
            # The limits may leave a single point, which the solver needs a hair of room to find.
            self._caps = self._caps.raised(found.flows, CUT_TOLERANCE / 2)
            for cost in (None, 1e3 * OVERFLOW_COST, 1e6 * OVERFLOW_COST):
                try:
                    within = self._optimise(highs, 1.0, cost)
                except SolverError:  # the next form may do, and the loop checks the gap that is left
                    continue
                if within and self._overflow(within) <= CUT_TOLERANCE:
                    found, optimality = within, self._optimality(within)
                    break
        return self.response(found.moves, found.flows, feasibility, optimality)

    def _optimality(self, found: _Solution) -> Cut:
        """The same duals give the same cut, unless a limit has crossed a knee."""
        memory = self.memory
        key = found.duals.tobytes() + self._caps.reached[memory.branches].tobytes()
        if memory.cut is None or memory.cut[0] != key:
            memory.cut = key, self._cut(found.duals / self.movers.scale, True)
        return memory.cut[1]

    def _overflow(self, found: _Solution) -> float:
        return float((np.abs(found.flows.value) - self._caps.mw[found.flows.branch]).max(initial=-np.inf))

    def _surely(self, highs: highspy.Highs, severity_cost: float, overflow_cost: float) -> _Solution:
        if found := self._optimise(highs, severity_cost, overflow_cost):
            return found
        raise SolverError(NO_VERDICT)

    def smallest_moves(self, highs: highspy.Highs, known: Response, keep_severity: bool) -> Response:
        """The least total MW of moves that does as well as a known response."""
        movers, size = self.movers, len(self.up)
        self._caps = self._caps.raised(known.flows)
        severity = movers.scale * movers.problem.severity.value(known.flows).sum()
        allowed = severity * (1 + 1e-10) if keep_severity else np.inf
        self._add_rows(self.flows(np.zeros(size)), keep_severity)
        while True:
            try:
                found = self._solved(_of_least_moves(self._program(1.0, None), size, allowed), highs, None)
            except SolverError:  # the known moves are as good, if perhaps larger
                return known
            if found is None:
                return known
            moves = found.values[size : 2 * size] - found.values[:size]
            flows = self.flows(moves)
            if not self._add_rows(flows, keep_severity):
                return self.response(moves, flows)

    def _optimise(self, highs: highspy.Highs, severity_cost: float, overflow_cost: float | None) -> _Solution | None:
        """Solve, adding rows until no other branch matters. An overflow cost of None allows none."""
        memory, size = self.memory, len(self.up)
        if not len(memory.branches):
            self._add_rows(self.flows(np.zeros(size)), severity_cost > 0)
        while found := self._solved(self._program(severity_cost, overflow_cost), highs, memory.corner):
            memory.corner, flows = found, self.flows(found.values[:size])
            if not self._add_rows(flows, severity_cost > 0):
                return _Solution(found.values[:size], flows, -found.duals)
        return None

    def _solved(self, program: SmallProgram, highs: highspy.Highs, start: Corner | None) -> Corner | None:
        return program.solve(highs, start) if self.movers.compiled else program.by_highs(highs, start)

    def _add_rows(self, flows: Pairs, with_severity: bool) -> bool:
        memory = self.memory
        start = (self._caps.start if with_severity else self._caps.mw)[flows.branch]
        excess = np.abs(flows.value) - start
        has_row = (flows.branch[:, None] == memory.branches) & (flows.value[:, None] * memory.signs > 0)
        (new,) = ((excess > 0.1 * CUT_TOLERANCE) & ~has_row.any(axis=1)).nonzero()
        if len(new) > ROWS_PER_PASS:
            new = new[np.argsort(-excess[new] / start[new].clip(1e-9), kind="stable")[:ROWS_PER_PASS]]
        if len(new):
            memory.add(flows[new])
        return bool(len(new))

    def _matrix(self) -> Array:
        """The islands' balances and then the branches' rows, over the moves and then each row's pieces."""
        movers, memory, outage = self.movers, self.memory, self._outage
        if memory.matrix is None:
            # A lost unit does not move, so only lost branches pass the moves on.
            carried = outage.drivers < len(movers.threshold)
            passed = outage.directions[memory.branches][:, carried] @ movers.factors(outage.drivers[carried])
            on_moves = np.vstack([movers.balance, (movers.factors(memory.branches) + passed) * memory.signs[:, None]])
            own = np.eye(len(on_moves), len(memory.branches), -len(movers.balance))
            memory.matrix = np.hstack([on_moves, -np.repeat(own, self._caps.widths.shape[1], axis=1)])
        return memory.matrix

    def _cost(self, severity_cost: float, overflow_cost: float | None) -> Array:
        movers, known = self.movers, self.memory.costs
        if (severity_cost, overflow_cost) not in known:
            slopes = severity_cost * movers.scale * movers.slope[self.memory.branches]
            pieces = np.hstack([slopes, slopes[:, -1:] + (overflow_cost or 0)])
            known[severity_cost, overflow_cost] = np.append(np.zeros(len(self.up)), pieces)
        return known[severity_cost, overflow_cost]

    def _program(self, severity_cost: float, overflow_cost: float | None) -> SmallProgram:
        branches, point, outage = self.memory.branches, self._point, self._outage
        widths, balanced = self._caps.widths[branches], np.zeros(len(self.movers.balance))
        if overflow_cost is None:
            widths[:, -1] = 0
        uncorrected = point[branches] + outage.directions[branches] @ point[outage.drivers]
        return SmallProgram(
            self._matrix(),
            self._cost(severity_cost, overflow_cost),
            least=np.concatenate([-self.down, np.zeros(widths.size)]),
            most=np.concatenate([self.up, widths.ravel()]),
            lower=np.concatenate([balanced, np.full(len(branches), -np.inf)]),
            upper=np.concatenate([balanced, self._caps.start[branches] - self.memory.signs * uncorrected]),
        )

    def _cut(self, duals: Array, with_severity: bool) -> Cut:
        """The cut of any multipliers, by weak duality (3.49, 3.50): it bounds severity, or zero, from below."""
        movers, memory, islands = self.movers, self.memory, len(self.movers.balance)
        price = duals[islands:].clip(0)
        margin = (price @ self._matrix()[islands:, : len(self.up)] + duals[movers.island]) * self._outage.running
        room = np.zeros((2, movers.problem.grid.n_units))
        room[:, movers.units] = (-margin).clip(0), margin.clip(0)
        used = np.flatnonzero(price > 0)
        branches, price = memory.branches[used], price[used]
        signs = Pairs(branches, np.full(len(used), self.state), memory.signs[used])
        if not with_severity:
            return Cut(limits=signs.times(price), room=room)
        # A multiplier up to the curve's slope at the limit prices severity; the rest prices the limit.
        knee, steepening = movers.knee[branches], movers.problem.severity.steepening[0, branches]
        slope = np.minimum(price, (steepening * self._caps.reached[branches, :-1]).sum(axis=1))
        share = np.diff(np.minimum(movers.slope[branches], slope[:, None]), prepend=0)
        bound = float((share * np.where(share > 0, knee, 0)).sum())
        at_limit = (price - slope > 1e-9 * price) & (self._caps.mw[branches] < np.inf)
        return Cut(signs.times(price - slope)[at_limit], signs.times(slope)[slope > 0], bound=bound, room=room)


def _of_least_moves(program: SmallProgram, size: int, allowed: float) -> SmallProgram:
    """The program for the least MW in its first `size` columns at a cost that is `allowed`. Their falls come first."""
    matrix = np.vstack([program.matrix, program.cost])
    most = np.append(-program.least[:size], program.most)
    cost = 1.0 * (np.arange(len(most)) < 2 * size)
    lower, upper = np.append(program.lower, -np.inf), np.append(program.upper, allowed)
    return SmallProgram(np.hstack([-matrix[:, :size], matrix]), cost, 0 * most, most, lower, upper)
