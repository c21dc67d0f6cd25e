"""The quadratized power flow of the PSERC report (chapter 4): the current law in Cartesian form.

What a bus injects is an admittance g + jb times its voltage, and w is the voltage's square. With these
as unknowns no equation is above the second degree:

    Y v = (g + jb) v        w = |v|^2        g w = P        b w = -Q, or w = target^2

A load of constant current is the one exception, since it goes with the root of w.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rbscopf.arrays import Array
from rbscopf.network.ac_grid import AcGrid
from rbscopf.network.newton import MOST_STEPS, Equations, phasors


class Quadratized:
    """The unknowns are the voltages' real and imaginary parts, w, g and b, each island's slack and each team's Mvar."""

    def __init__(self, ac: AcGrid, equations: Equations) -> None:
        self.ac, self.equations, grid = ac, equations, ac.grid
        self._holds, dead = ~np.isnan(equations.target), ~equations.alive
        self._target = np.nan_to_num(equations.target)
        self._dead, each = dead.astype(float), np.arange(grid.n_buses)
        self._shares = sparse.csr_array((equations.share, (each, grid.island)), (grid.n_buses, grid.n_islands))
        live = np.flatnonzero(equations.anchor >= 0)
        turn = np.exp(-1j * equations.angle[live])
        self._anchors = sparse.csr_array((turn, (live, equations.anchor[live])), (grid.n_islands, grid.n_buses))
        teams, self._idle = np.arange(len(ac.remote)), np.isnan(equations.remote_target)
        self._q_shares = sparse.csr_array((equations.q_share, (ac.members, ac.team)), (grid.n_buses, len(teams)))
        self._remote = sparse.csr_array((1.0 * ~self._idle, (teams, ac.remote)), (len(teams), grid.n_buses))

    def start(self, x: Array) -> Array:
        equations, n = self.equations, len(self._dead)
        v, (slack, team_q) = phasors(x, n), np.split(x[2 * n :], [len(equations.anchor)])
        w, drawn = np.abs(v) ** 2, v * (equations.admittance @ v).conj()
        power = equations.power - equations.extra_load(np.abs(v))
        reactive = np.where(self._holds, drawn.imag, power.imag + self._q_shares @ team_q)
        return np.concatenate(
            [v.real, v.imag, w, (power.real + self._shares @ slack) / w, -reactive / w, slack, team_q]
        )

    def polar(self, y: Array) -> Array:
        n = len(self._dead)
        v = y[:n] + 1j * y[n : 2 * n]
        return np.concatenate([np.angle(v), np.abs(v), y[5 * n :]])

    def mismatch(self, y: Array) -> Array:
        equations, n = self.equations, len(self._dead)
        real, imaginary, w, g, b = y[: 5 * n].reshape(5, n)
        slack, team_q = np.split(y[5 * n :], [len(equations.anchor)])
        v = real + 1j * imaginary
        current = equations.admittance @ v - (g + 1j * b) * v
        power = equations.power - equations.extra_load(np.sqrt(np.abs(w)))
        active = np.where(equations.alive, g * w - power.real - self._shares @ slack, imaginary)
        reactive = np.where(self._holds, w - self._target**2, b * w + power.imag + self._q_shares @ team_q)
        anchored = (self._anchors @ v).imag + slack * (equations.anchor < 0)
        remote = np.where(self._idle, team_q, w[self.ac.remote] - equations.remote_target**2)
        return np.concatenate([current.real, current.imag, w - np.abs(v) ** 2, active, reactive, anchored, remote])

    def step(self, y: Array) -> Array:
        """Newton's step (4.23)."""
        equations, n, holds, d = self.equations, len(self._dead), self._holds, sparse.diags_array
        real, imaginary, w, g, b = y[: 5 * n].reshape(5, n)
        net, live = equations.admittance - d(g + 1j * b), equations.alive
        vm = np.sqrt(np.abs(w))
        slope = equations.load_slope(vm) / (2 * vm)
        jacobian = sparse.block_array(
            [
                [net.real, -net.imag, None, d(-real), d(imaginary), None, None],
                [net.imag, net.real, None, d(-imaginary), d(-real), None, None],
                [d(-2 * real), d(-2 * imaginary), sparse.eye_array(n), None, None, None, None],
                [None, d(self._dead), d((g + slope.real) * live), d(w * live), None, -self._shares, None],
                [None, None, d(np.where(holds, 1, b - slope.imag)), None, d(w * ~holds), None, self._q_shares],
                [self._anchors.imag, self._anchors.real, None, None, None, d(1.0 * (equations.anchor < 0)), None],
                [None, None, self._remote, None, None, None, sparse.csr_array(np.diag(1.0 * self._idle))],
            ],
            format="csc",
        )
        jacobian.indices, jacobian.indptr = jacobian.indices.astype(np.int32), jacobian.indptr.astype(np.int32)
        return y - splu(jacobian).solve(self.mismatch(y))

    def solve(self, x: Array) -> Array | None:
        """From a polar start to the polar solution, or None."""
        y = self.start(x)
        with np.errstate(all="ignore"):
            for _ in range(MOST_STEPS):
                if not (worst := np.abs(self.mismatch(y)).max()) < 1e8:
                    return None
                if worst < self.ac.tolerance:
                    found, n = self.polar(y), len(self._dead)
                    found[:n] = x[:n] + np.angle(np.exp(1j * (found[:n] - x[:n])))  # angles may pass 180 degrees
                    return found
                try:
                    y = self.step(y)
                except RuntimeError:  # singular
                    return None
        return None
