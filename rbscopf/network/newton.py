"""The power flow equations in polar form, and Newton's method.

The unknowns are every bus's angle, every bus's magnitude, each island's slack power, and the Mvar of each
team of buses that holds a remote voltage. A bus that holds its voltage keeps its two rows,
so an outage or a reactive limit changes a few rows and never the size. A nearby solution's
factors then serve, by Woodbury's update and Broyden's steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rbscopf.arrays import Array
from rbscopf.network.ac_grid import AcGrid

MOST_STEPS = 30
MOST_QUICK_STEPS = 20
MOST_CHANGED_ROWS = 80
NOTICED = 0.05  # a smaller change of an entry is left to Broyden's steps
LONGEST_STEP = 1.0  # radians, or per unit of voltage
MOST_CACHED = 20_000_000  # entries of the inverse's columns


@dataclass(frozen=True)
class Equations:
    """By bus: the scheduled injection, the voltage held (NaN if none), the share of the slack, and whether it is live.

    By island: the bus whose angle is fixed (-1 if the island is dead), and that angle.
    For remote control: each member's share of its team's Mvar, and the voltage that each team holds (NaN if none).
    `varying` has the parts of each load that are of constant current and of constant impedance.
    """

    admittance: sparse.csr_array
    power: Array
    target: Array
    share: Array
    alive: Array
    anchor: Array
    angle: Array
    q_share: Array
    remote_target: Array
    varying: Array | None = None

    def extra_load(self, vm: Array) -> Array | float:
        """What the loads draw beyond their power at 1 per unit."""
        if self.varying is None:
            return 0.0
        return self.varying[0] * (vm - 1) + self.varying[1] * (vm**2 - 1)

    def load_slope(self, vm: Array) -> Array | float:
        if self.varying is None:
            return 0.0
        return self.varying[0] + 2 * self.varying[1] * vm


def phasors(x: Array, n: int) -> Array:
    return x[n : 2 * n] * np.exp(1j * x[:n])


class Polar:
    def __init__(self, ac: AcGrid) -> None:
        grid = ac.grid
        self.ac, self.n, self._buses = ac, grid.n_buses, np.unique(grid.unit_bus)
        n, buses, own = grid.n_buses, self._buses, 2 * grid.n_buses + np.arange(grid.n_islands)
        island, teams = own[grid.island[buses]], own[-1] + 1 + np.arange(len(ac.remote))
        self.size = own[-1] + 1 + len(teams)
        rows = np.concatenate(
            [ac.row, ac.row, n + ac.row, n + ac.row, buses, island, own, n + ac.members, teams, teams]
        )
        columns = [ac.column, n + ac.column, ac.column, n + ac.column, island, buses, own]
        columns += [teams[ac.team], n + ac.remote, teams]
        self._order = np.lexsort((np.concatenate(columns), rows))
        self.rows, self.columns = rows[self._order], np.concatenate(columns)[self._order].astype(np.int32)
        self.starts = np.searchsorted(self.rows, np.arange(self.size + 1)).astype(np.int32)

    def mismatch(self, equations: Equations, x: Array) -> Array:
        ac, n = self.ac, self.n
        slack, team_q = x[2 * n : 2 * n + ac.grid.n_islands], x[2 * n + ac.grid.n_islands :]
        v = phasors(x, n)
        excess = v * (equations.admittance @ v).conj() - equations.power + equations.extra_load(x[n : 2 * n])
        active = np.where(equations.alive, excess.real - equations.share * slack[self.ac.grid.island], x[:n])
        reactive = np.where(np.isnan(equations.target), excess.imag, x[n : 2 * n] - equations.target)
        anchored = np.where(equations.anchor < 0, slack, x[equations.anchor] - equations.angle)
        if not len(team_q):
            return np.concatenate([active, reactive, anchored])
        reactive[ac.members] -= equations.q_share * team_q[ac.team]
        remote = np.where(np.isnan(equations.remote_target), team_q, x[n + ac.remote] - equations.remote_target)
        return np.concatenate([active, reactive, anchored, remote])

    def jacobian(self, equations: Equations, x: Array) -> Array:
        """The entries, in the order of `rows` and `columns`."""
        ac, n, buses = self.ac, self.n, self._buses
        v, vm, holds = phasors(x, n), x[n : 2 * n], ~np.isnan(equations.target)
        terms = v[ac.row] * (equations.admittance.data * v[ac.column]).conj()
        power = v * (equations.admittance @ v).conj()
        by_angle, by_size = -1j * terms, terms / vm[ac.column]
        by_angle[ac.diagonal] += 1j * power + ~equations.alive
        by_size[ac.diagonal] += power / vm + equations.load_slope(vm)
        reactive_by_size = by_size.imag * ~holds[ac.row]
        reactive_by_size[ac.diagonal] += holds
        entries = [by_angle.real, by_size.real, by_angle.imag * ~holds[ac.row], reactive_by_size]
        border = [-equations.share[buses], equations.anchor[ac.grid.island[buses]] == buses, equations.anchor < 0]
        idle = np.isnan(equations.remote_target)
        return np.concatenate([*entries, *border, -equations.q_share, ~idle, idle])[self._order]

    def newton(self, equations: Equations, x: Array) -> Array | None:
        for _ in range(MOST_STEPS):
            mismatch = self.mismatch(equations, x)
            if not (worst := np.abs(mismatch).max()) < 1e8:
                return None
            if worst < self.ac.tolerance:
                return x
            try:
                step = Factors(self, equations, x).lu.solve(mismatch)
            except RuntimeError:  # singular
                return None
            x = x - step / max(1, np.abs(step[: 2 * self.n]).max() / LONGEST_STEP)
        return None

    def solve(self, equations: Equations, x: Array, near: "Factors | None") -> Array | None:
        """The solution from the start x, or None. The plain method has the last word on failure."""
        with np.errstate(all="ignore"):
            inverse = near.updated(equations) if near else None
            found = self._broyden(equations, x, inverse) if inverse else None
            return self.newton(equations, x) if found is None else found

    def _broyden(self, equations: Equations, x: Array, inverse: Callable[[Array], Array]) -> Array | None:
        steps: list[Array] = []
        scaled: list[Array] = []
        for _ in range(MOST_QUICK_STEPS):
            mismatch = self.mismatch(equations, x)
            if np.abs(mismatch).max() < self.ac.tolerance:
                return x
            step = -inverse(mismatch)
            for earlier, later in zip(scaled, steps[1:], strict=False):
                step += later * (earlier @ step)
            if steps:
                step /= 1 - scaled[-1] @ step
            if not np.abs(step[: 2 * self.n]).max() < LONGEST_STEP:  # it might land on a low-voltage solution
                return None
            steps.append(step)
            scaled.append(step / (step @ step))
            x = x + step
        return None


class Factors:
    """The factorised Jacobian at one point."""

    def __init__(self, polar: Polar, equations: Equations, x: Array) -> None:
        self._polar, self._x, self._entries, size = polar, x, polar.jacobian(equations, x), len(x)
        matrix = sparse.csr_array((self._entries, polar.columns, polar.starts), (size, size)).tocsc()
        matrix.eliminate_zeros()
        options = {"SymmetricMode": True}
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.001, options=options, panel_size=1, relax=1)
        self.lu = lu
        self._column = lru_cache(MOST_CACHED // size + 1)(lambda row: lu.solve(np.eye(1, size, row)[0]))

    def updated(self, equations: Equations) -> Callable[[Array], Array] | None:
        """Nearly the inverse of other equations' Jacobian at this point; None if too much has changed."""
        polar = self._polar
        change = polar.jacobian(equations, self._x) - self._entries
        rows = np.unique(polar.rows[np.abs(change) > NOTICED])
        if not len(rows):
            return self.lu.solve
        if len(rows) > MOST_CHANGED_ROWS:
            return None
        counts = polar.starts[rows + 1] - polar.starts[rows]
        starts = np.cumsum(counts) - counts
        at = np.repeat(polar.starts[rows] - starts, counts) + np.arange(counts.sum())
        columns, change = polar.columns[at], change[at]
        solved = np.array([self._column(row) for row in rows.tolist()])
        try:
            core = np.linalg.inv(np.eye(len(rows)) + np.add.reduceat(solved[:, columns] * change, starts, axis=1).T)
        except np.linalg.LinAlgError:
            return None

        def inverse(rhs: Array) -> Array:
            plain = self.lu.solve(rhs)
            # Not a matrix product, whose threads would cost more than they save.
            return plain - np.einsum("i,ij->j", core @ np.add.reduceat(plain[columns] * change, starts), solved)

        return inverse
