"""The power flow equations in polar form, and Newton's method.

The unknowns are every bus's angle, every bus's magnitude, each island's slack power, and the Mvar of each
team of buses that holds a remote voltage. A bus that holds its voltage keeps its two rows,
so an outage or a reactive limit changes a few rows and never the size. A nearby solution's
factors then serve, as in nearby.py.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rbscopf.arrays import Array
from rbscopf.network.ac_grid import AcGrid

MOST_STEPS = 30
LONGEST_STEP = 1.0  # radians, or per unit of voltage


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
        self.order = np.lexsort((np.concatenate(columns), rows))
        self.rows, self.columns = rows[self.order], np.concatenate(columns)[self.order].astype(np.int32)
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
        ac, n = self.ac, self.n
        v, vm, holds = phasors(x, n), x[n : 2 * n], ~np.isnan(equations.target)
        terms = v[ac.row] * (equations.admittance.data * v[ac.column]).conj()
        power = v * (equations.admittance @ v).conj()
        by_angle, by_size = -1j * terms, terms / vm[ac.column]
        by_angle[ac.diagonal] += 1j * power + ~equations.alive
        by_size[ac.diagonal] += power / vm + equations.load_slope(vm)
        reactive_by_size = by_size.imag * ~holds[ac.row]
        reactive_by_size[ac.diagonal] += holds
        entries = [by_angle.real, by_size.real, by_angle.imag * ~holds[ac.row], reactive_by_size]
        return np.concatenate([*entries, self.border(equations)])[self.order]

    def border(self, equations: Equations) -> Array:
        """The entries for the slacks and the teams."""
        buses, idle = self._buses, np.isnan(equations.remote_target)
        slacks = [-equations.share[buses], equations.anchor[self.ac.grid.island[buses]] == buses, equations.anchor < 0]
        return np.concatenate([*slacks, -equations.q_share, ~idle, idle])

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


class Factors:
    """The factorised Jacobian at one point."""

    def __init__(self, polar: Polar, equations: Equations, x: Array) -> None:
        self.entries = polar.jacobian(equations, x)
        matrix = sparse.csr_array((self.entries, polar.columns, polar.starts), (len(x), len(x))).tocsc()
        matrix.eliminate_zeros()
        options = {"SymmetricMode": True}
        self.lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.001, options=options, panel_size=1, relax=1)
