"""One contingency's corrective problem (Wang 3.44 to 3.48): a small LP over the units' moves.

A branch gets a row only once its flow passes the threshold:

    sign * flow(moves) - sum of pieces - overflow <= threshold

The pieces run up the severity curve as far as the branch's limit, and the overflow lies beyond
it. Costing the overflow alone gives the feasibility problem.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import highspy
import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import SolverError
from rbscopf.formulation.problem import Problem
from rbscopf.network.contingencies import members
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.cuts import CUT_TOLERANCE, Cut
from rbscopf.solvers.exposure import threshold
from rbscopf.solvers.lp import NO_VERDICT
from rbscopf.solvers.small_lp import Corner, SmallProgram

ROWS_PER_PASS = 40
MOST_DIRECTIONS = 10_000_000  # entries kept between rounds: 80 MB
OVERFLOW_COST = 1e3  # per MW, against about 1 for severity
NEARLY_FEASIBLE_MW = 1e-5


class Movers:
    """What all subproblems share: the units that may move, and the shift factors onto them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, grid = problem, problem.grid
        self.units = np.flatnonzero(problem.move_range)
        self.bus = grid.unit_bus[self.units]
        self.on = np.ones(grid.n_units)  # how far each unit is on, which a commitment changes
        islands, self.island = np.unique(grid.island[self.bus], return_inverse=True)
        self.balance = (self.island == np.arange(len(islands))[:, None]).astype(float)
        self.threshold = threshold(problem)
        curve = problem.severity
        self.knee, self.slope = curve.knee[0], curve.steepening[0].cumsum(axis=1)
        # Severity is counted in MW on a typical first piece, to suit the solver's tolerances.
        self.scale = problem.total_severity.scale
        self._factors = np.empty((grid.n_branches, len(self.units)))  # memory is taken only as rows are filled
        self._known = np.zeros(grid.n_branches, bool)
        self.directions = lru_cache(MOST_DIRECTIONS // grid.n_branches)(problem.system.outages.directions)

    def factors(self, branches: Array) -> Array:
        grid = self.problem.grid
        for new in branches[~self._known[branches], None]:  # singly, so that no rounding depends on the company
            self._factors[new], self._known[new] = grid.adjoint(grid.select(new))[:, self.bus], True
        return self._factors[branches]

    def room(self, point: Array) -> tuple[Array, Array]:
        """MW by which each mover can rise and fall from this operating point."""
        problem, g = self.problem, self.units
        p, most, on = point[problem.grid.n_branches + g], problem.move_range[g], self.on[g]
        return (on * problem.offers.pmax[g] - p).clip(0, most), (p - on * problem.offers.pmin[g]).clip(0, most)


@dataclass
class Memory:
    """What a contingency keeps between rounds, to start warm."""

    branches: Array = field(default_factory=lambda: np.zeros(0, int))
    signs: Array = field(default_factory=lambda: np.zeros(0))
    basis: Any = None
    corner: Corner | None = None
    cut: tuple[bytes, Cut] | None = None
    sensitivity: Array = field(default_factory=lambda: np.zeros((0, 1)))

    def __reduce__(self) -> tuple[Any, ...]:
        """HiGHS's own basis cannot be sent to another process."""
        statuses = self.basis and [list(map(int, side)) for side in (self.basis.col_status, self.basis.row_status)]
        return _restored, (self.branches, self.signs, statuses, self.corner)


def _restored(branches: Array, signs: Array, statuses: list[list[int]] | None, corner: Corner | None) -> Memory:
    basis = highspy.HighsBasis() if statuses else None
    if basis and statuses:
        basis.col_status, basis.row_status = (list(map(highspy.HighsBasisStatus, side)) for side in statuses)
        basis.valid, basis.alien = True, False
    return Memory(branches, signs, basis, corner)


@dataclass(frozen=True)
class Response:
    """The moves after one contingency, the flows that they leave above the threshold, and the cuts learnt."""

    moves: Array
    flows: Pairs
    feasibility: Cut | None = None
    optimality: Cut | None = None


class _Solution(NamedTuple):
    moves: Array
    flows: Array
    duals: Array


class Subproblem:
    """`cap` is each branch's limit plus the master's slack, in MW."""

    def __init__(self, movers: Movers, state: int, point: Array, cap: Array, memory: Memory) -> None:
        self.movers, self.state, self.cap, self.memory = movers, state, cap, memory
        grid, outages = movers.problem.grid, movers.problem.system.outages
        directions, drivers = movers.directions(state), outages.driver[outages.terms(state)]
        self._dead = members(outages.dead_branches, state)
        self.uncorrected = point[: grid.n_branches] + directions @ point[drivers]
        self.uncorrected[self._dead] = 0
        # A lost unit does not move, so only lost branches pass the moves on.
        carried = drivers < grid.n_branches
        self._directions, self._drivers = directions[:, carried], drivers[carried]
        stopped = members(outages.dead_units, state)
        self._running = ~np.isin(movers.units, stopped) if len(stopped) else np.ones(len(movers.units), bool)
        self.up, self.down = (room * self._running for room in movers.room(point))

    def flows(self, moves: Array) -> Array:
        grid = self.movers.problem.grid
        change = grid.flows(np.bincount(self.movers.bus, moves, grid.n_buses))
        flows = self.uncorrected + change + self._directions @ change[self._drivers]
        flows[self._dead] = 0
        return flows

    def response(self, moves: Array, flows: Array, *cuts: Cut | None) -> Response:
        branches = np.flatnonzero(np.abs(flows) > self.movers.threshold)
        return Response(moves, Pairs(branches, np.full(len(branches), self.state), flows[branches]), *cuts)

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
            self.cap = np.maximum(self.cap, np.abs(found.flows) + CUT_TOLERANCE / 2)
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
        pieces = self.movers.knee[memory.branches] < self.cap[memory.branches, None]
        key = found.duals.tobytes() + pieces.tobytes() + np.isinf(self.cap[memory.branches]).tobytes()
        if memory.cut is None or memory.cut[0] != key:
            memory.cut = key, self._cut(found.duals / self.movers.scale, True)
        return memory.cut[1]

    def _overflow(self, found: _Solution) -> float:
        return float((np.abs(found.flows) - self.cap).max())

    def _surely(self, highs: highspy.Highs, severity_cost: float, overflow_cost: float) -> _Solution:
        if found := self._optimise(highs, severity_cost, overflow_cost):
            return found
        raise SolverError(NO_VERDICT)

    def smallest_moves(self, highs: highspy.Highs, known: Response, keep_severity: bool) -> Response:
        """The least total MW of moves that does as well as a known response."""
        movers, size = self.movers, len(self.up)
        self.cap = self.cap.copy()
        self.cap[known.flows.branch] = np.maximum(self.cap[known.flows.branch], np.abs(known.flows.value))
        severity = movers.scale * movers.problem.severity.value(known.flows).sum()
        allowed = severity * (1 + 1e-10) if keep_severity else np.inf
        self._add_rows(self.uncorrected, keep_severity)
        while True:
            matrix, lower, upper, widths, costs = self._arrays(1.0, None)
            matrix = np.hstack([matrix[:, :size], -matrix[:, :size], matrix[:, size:]])
            matrix = np.vstack([matrix, np.append(np.zeros(2 * size), costs)])
            most = np.concatenate([self.up, self.down, widths.ravel()])
            cost = np.append(np.ones(2 * size), np.zeros(costs.size))
            lower, upper = np.append(lower, -np.inf), np.append(upper, allowed)
            try:
                if not SmallProgram(matrix, cost, 0 * most, most, lower, upper).solve(highs):
                    return known
            except SolverError:  # the known moves are as good, if perhaps larger
                return known
            values = np.array(highs.getSolution().col_value)
            moves = values[:size] - values[size : 2 * size]
            flows = self.flows(moves)
            if not self._add_rows(flows, keep_severity):
                return self.response(moves, flows)

    def _optimise(self, highs: highspy.Highs, severity_cost: float, overflow_cost: float | None) -> _Solution | None:
        """Solve, adding rows until no other branch matters. An overflow cost of None allows none."""
        memory, size = self.memory, len(self.up)
        if not len(memory.branches):
            self._add_rows(self.uncorrected, severity_cost > 0)
        while True:
            matrix, lower, upper, widths, costs = self._arrays(severity_cost, overflow_cost)
            least, most = np.append(-1.0 * self.down, np.zeros(costs.size)), np.append(self.up, widths)
            program = SmallProgram(matrix, np.append(np.zeros(size), costs), least, most, lower, upper)
            if memory.corner is None or (values := memory.corner.values(program)) is None:
                if not program.solve(highs, memory.basis):
                    return None
                (memory.corner, values), memory.basis = Corner.found(highs, program), highs.getBasis()
            flows = self.flows(values[:size])
            if not self._add_rows(flows, severity_cost > 0):
                return _Solution(values[:size], flows, -memory.corner.duals)

    def _add_rows(self, flows: Array, with_severity: bool) -> bool:
        memory = self.memory
        start = np.minimum(self.movers.knee[:, 0], self.cap) if with_severity else self.cap
        excess = np.abs(flows) - start
        excess[memory.branches[memory.signs * flows[memory.branches] > 0]] = 0
        new = np.flatnonzero(excess > 0.1 * CUT_TOLERANCE)
        if len(new) > ROWS_PER_PASS:
            new = new[np.argsort(-excess[new] / start[new].clip(1e-9), kind="stable")[:ROWS_PER_PASS]]
        if len(new):
            memory.branches = np.append(memory.branches, new)
            memory.signs = np.append(memory.signs, np.sign(flows[new]))
            if memory.basis is not None:
                pieces = len(new) * (self.movers.knee.shape[1] + 1)
                memory.basis.col_status += [highspy.HighsBasisStatus.kLower] * pieces
                memory.basis.row_status += [highspy.HighsBasisStatus.kBasic] * len(new)
        return bool(len(new))

    def _sensitivity(self) -> Array:
        """MW of each row's signed flow per MW of each move."""
        movers, memory = self.movers, self.memory
        if len(memory.sensitivity) != len(memory.branches):
            factors = movers.factors(memory.branches) + self._directions[memory.branches] @ movers.factors(
                self._drivers
            )
            memory.sensitivity = factors * memory.signs[:, None]
        return memory.sensitivity

    def _arrays(self, severity_cost: float, overflow_cost: float | None) -> tuple[Array, ...]:
        """The matrix and its row bounds, and by row the widths and costs of its pieces and overflow."""
        movers, branches = self.movers, self.memory.branches
        rows, islands, size = len(branches), len(movers.balance), len(self.up)
        cap = self.cap[branches, None]
        edges = np.hstack([np.minimum(movers.knee[branches], cap), cap]).clip(None, 1e15)
        widths = np.hstack([np.diff(edges), np.full((rows, 1), 0 if overflow_cost is None else np.inf)])
        slopes = severity_cost * movers.scale * movers.slope[branches]
        costs = np.hstack([slopes, slopes[:, -1:] + (overflow_cost or 0)])
        matrix = np.zeros((islands + rows, size + costs.size))
        matrix[:islands, :size], matrix[islands:, :size] = movers.balance, self._sensitivity()
        matrix[islands + np.arange(costs.size) // costs.shape[1], size + np.arange(costs.size)] = -1
        upper = np.append(np.zeros(islands), edges[:, 0] - self.memory.signs * self.uncorrected[branches])
        return matrix, np.append(np.zeros(islands), np.full(rows, -np.inf)), upper, widths, costs

    def _cut(self, duals: Array, with_severity: bool) -> Cut:
        """The cut of any multipliers, by weak duality (3.49, 3.50): it bounds severity, or zero, from below."""
        movers, memory, islands = self.movers, self.memory, len(self.movers.balance)
        price = duals[islands:].clip(0)
        margin = (price @ self._sensitivity() + duals[movers.island]) * self._running
        room = np.zeros((2, movers.problem.grid.n_units))
        room[:, movers.units] = (-margin).clip(0), margin.clip(0)
        used = np.flatnonzero(price > 0)
        branches, price = memory.branches[used], price[used]
        signs = Pairs(branches, np.full(len(used), self.state), memory.signs[used])
        if not with_severity:
            return Cut(limits=signs.times(price), room=room)
        # A multiplier up to the curve's slope at the limit prices severity; the rest prices the limit.
        knee, steepening = movers.knee[branches], movers.problem.severity.steepening[0, branches]
        slope = np.minimum(price, (steepening * (knee < self.cap[branches, None])).sum(axis=1))
        share = np.diff(np.minimum(movers.slope[branches], slope[:, None]), prepend=0)
        bound = float((share * np.where(share > 0, knee, 0)).sum())
        at_limit = (price - slope > 1e-9 * price) & (self.cap[branches] < np.inf)
        return Cut(signs.times(price - slope)[at_limit], signs.times(slope)[slope > 0], bound=bound, room=room)
