"""States after outages, whole, in a program that has the intact one."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, groups
from rbscopf.formulation.ac_states import AcStates
from rbscopf.network.ac_flow import Loading, Solution
from rbscopf.network.newton import Equations
from rbscopf.solvers.ac.intact import Intact
from rbscopf.solvers.ac.program import Program
from rbscopf.solvers.ac.state import State

MOVE_COST = 1e-6  # $/h per square MW, so that a corrective move that is of no use is not made


class Whole:
    """A state's measures as columns. `q` is by bus."""

    def __init__(self, state: State, q: Array, values: Array) -> None:
        """`values` are the measures to start from."""
        self.state, self.q, self._values = state, q, values
        self._sizes = np.full(len(state.ac.near), -1)

    def columns(self, measures: Array, first: dict[str, int]) -> Array:
        """For an end, the column lies at or above its apparent power."""
        ends = np.unique(measures[measures < len(self._sizes)])
        ends = ends[self._sizes[ends] < 0]
        self._sizes[ends] = self.state.program.columns(self._values[ends] + 1e-4, 0)
        ends = ends[np.tile(self.state.closed, 2)[ends]]
        self.state.bound(ends, self._sizes[ends], self._values[ends].clip(1e-2))
        unused = np.full(first["voltage"] - len(self._sizes), -1)
        return np.concatenate([self._sizes, unused, self.state.vm, self.q])[measures]


class After:
    """The state after one contingency. The units share what is lost, and the change in losses, by participation."""

    def __init__(self, program: Program, intact: Intact, loading: Loading, equations: Equations, x: Array) -> None:
        self._program, self._intact, self._loading, grid = program, intact, loading, intact.ac.grid
        self.state = intact.another(program, replace(loading, alive=equations.alive), equations.anchor, x)
        live, sharing = equations.anchor >= 0, np.flatnonzero(equations.share)
        pickup = program.columns(np.zeros(len(live)), np.where(live, -np.inf, 0), np.where(live, np.inf, 0))
        program.add(self.state.active[sharing], pickup[grid.island[sharing]], -equations.share[sharing])
        self.moves = self.movers = self.move_rows = np.zeros(0, int)

    def regulate(self, buses: Array, start: Array, low: Array, high: Array, holding: Array, sag: float = 0.0) -> Array:
        """Give these buses reactive power. Those `holding` keep their intact voltage, or lie at most `sag` below it."""
        q, kept = np.full(len(start), -1), buses[holding[buses]]
        q[buses] = self.state.supply(self.state.reactive[buses], start[buses], low[buses], high[buses])
        rows = self._program.rows(-sag, np.zeros(len(kept)))
        self._program.add(rows, self.state.vm[kept])
        self._program.add(rows, self._intact.state.vm[kept], -1.0)
        return q

    def allow_moves(self, start: Array | None) -> None:
        """Corrective moves sum to zero in each island, and keep each unit within its limits before any pick-up."""
        problem, program, grid = self._intact.problem, self._program, self._intact.ac.grid
        self.movers = units = np.flatnonzero(problem.move_range * self._loading.running)
        most, base = problem.move_range[units] / grid.base_mva, grid.base_mva
        first = 0 * most if start is None else start[units] / base
        self.moves = self.state.supply(self.state.active[grid.unit_bus[units]], first, -most, most)
        program.add_curvature(self.moves, 2 * MOVE_COST * base**2 * sparse.eye_array(len(units)), 0 * most)
        self.move_rows = program.rows(problem.offers.pmin[units] / base, problem.offers.pmax[units] / base)
        program.add(self.move_rows, self.moves)
        program.add(self.move_rows, self._intact.columns[units])
        for _, own in groups(grid.island[grid.unit_bus[units]]):
            program.add(program.rows(0.0, np.zeros(1)), self.moves[own])


def solved_state(program: Program, intact: Intact, states: AcStates, k: int) -> tuple[After, Array, Solution]:
    """With each bus at its reactive limit, or not, as the power flow found it. Also its `q` columns and that flow."""
    found = states.after(k)[1]
    assert found
    after, control = After(program, intact, found.loading, found.equations, found.x), found.control
    buses, held = np.flatnonzero(~np.isnan(control.set_point) & found.equations.alive), found.held != 0
    limit = np.where(found.held > 0, control.high, control.low)
    low, high = np.where(held, limit, -np.inf), np.where(held, limit, np.inf)
    return after, after.regulate(buses, found.regulated_q, low, high, ~held), found


def unsolved_state(program: Program, intact: Intact, states: AcStates, k: int, price: float) -> tuple[After, Array]:
    """A state without a power flow, and the columns of its mismatch.

    Any unit may let its voltage sag, and none may pass its upper reactive limit. A dispatch that keeps the voltages
    within their limits so, with no mismatch, has a power flow there.
    """
    assert states.intact
    loading, x = states.loading_after(k), states.intact.x
    equations, control = states.flow.pose(loading, x)
    after, buses = (
        After(program, intact, loading, equations, x),
        np.flatnonzero(~np.isnan(control.set_point) & equations.alive),
    )
    q = states.intact.regulated_q
    after.regulate(buses, q, np.full(len(q), -np.inf), control.high, np.ones(len(q), bool), sag=np.inf)
    v = states.intact.v
    lacking = v * (equations.admittance @ v).conj() - equations.power - 1j * q * ~np.isnan(control.set_point)
    return after, after.state.allow_mismatch(price, lacking * equations.alive)
