"""What the corrective subproblems share: the units that may move, each outage's terms, and the master's round."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem
from rbscopf.network.contingencies import members
from rbscopf.network.entries import entries_of, triangular
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.cuts import CUT_TOLERANCE
from rbscopf.solvers.exposure import threshold

MOST_DIRECTIONS = 10_000_000  # entries kept between rounds: 80 MB
WORTH_COMPILING = 100  # contingencies; with fewer, loading the compiled loops costs more than it saves


class Outage(NamedTuple):
    """One contingency's terms, as in `Outages`, its dead branches, and the movers that are left running."""

    directions: Array
    drivers: Array
    dead: Array
    running: Array


def _outage(problem: Problem, units: Array, state: int) -> Outage:
    outages = problem.system.outages
    running = np.ones(problem.grid.n_units, bool)
    running[members(outages.dead_units, state)] = False
    directions, dead = np.ascontiguousarray(outages.directions(state)), members(outages.dead_branches, state)
    return Outage(directions, outages.driver[outages.terms(state)], dead.astype(np.int64), running[units])


class Caps:
    """By branch: its limit plus the master's slack in `mw`, where its pieces `start`, and their `widths`."""

    def __init__(self, knee: Array, mw: Array) -> None:
        self._knee, self.mw = knee, mw
        edges = np.column_stack([np.minimum(knee, mw[:, None]), mw]).clip(None, 1e15)
        self.start, self.widths = edges[:, 0], np.column_stack([np.diff(edges), np.full(len(mw), np.inf)])
        self.reached = np.column_stack([knee < mw[:, None], np.isinf(mw)])

    def raised(self, flows: Pairs, room: float = 0.0) -> "Caps":
        """So far that these flows lie this many MW within them."""
        needed = np.abs(flows.value) + room
        if (needed <= self.mw[flows.branch]).all():
            return self
        mw = self.mw.copy()
        mw[flows.branch] = np.maximum(mw[flows.branch], needed)
        return Caps(self._knee, mw)


class Round(NamedTuple):
    """What the master has set: the operating point, the caps, and the MW by which each mover can rise and fall."""

    point: Array
    caps: Caps
    up: Array
    down: Array


class Movers:
    """The units that may move, and the shift factors onto them."""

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
        self.outage = lru_cache(MOST_DIRECTIONS // grid.n_branches)(partial(_outage, problem, self.units))
        self.compiled = problem.system.outages.count >= WORTH_COMPILING
        self._network = (triangular(grid.lu), entries_of(grid.flow_map)) if self.compiled else ()
        self._floor = (self.threshold - CUT_TOLERANCE).clip(0)

    def factors(self, branches: Array) -> Array:
        grid = self.problem.grid
        for new in branches[~self._known[branches], None]:  # singly, so that no rounding depends on the company
            self._factors[new], self._known[new] = grid.adjoint(grid.select(new))[:, self.bus], True
        return self._factors[branches]

    def round(self, point: Array, cap: Array) -> Round:
        problem, g = self.problem, self.units
        p, most, on = point[problem.grid.n_branches + g], problem.move_range[g], self.on[g]
        up, down = (on * problem.offers.pmax[g] - p).clip(0, most), (p - on * problem.offers.pmin[g]).clip(0, most)
        return Round(point, Caps(self.knee, cap), up, down)

    def stressed(self, point: Array, outage: Outage, moves: Array) -> tuple[Array, Array]:
        """The branches at or above the threshold after an outage and these moves, and their flows."""
        if self.compiled:
            from rbscopf.network.compiled import flows_above

            return flows_above(*self._network, self.bus, moves, point, *outage[:3], self._floor)
        grid, moved = self.problem.grid, point.copy()
        moved[: grid.n_branches] += grid.flows(np.bincount(self.bus, moves, grid.n_buses))
        flows = moved[: grid.n_branches] + outage.directions @ moved[outage.drivers]
        flows[outage.dead] = 0
        branches = np.flatnonzero(np.abs(flows) > self._floor)
        return branches, flows[branches]
