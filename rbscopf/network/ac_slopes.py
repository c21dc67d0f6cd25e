"""How the measures of a solved AC state move with its injections, set points and phase shifts. All is in per unit."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.network.ac_flow import Solution
from rbscopf.network.ac_grid import AcGrid
from rbscopf.network.grid import Grid
from rbscopf.network.powers import Evaluated, end_powers, outer, regulated_end_powers

# By branch: the apparent power at each end, its MW, and the angle across it. By bus: its voltage, and its units' Mvar.
BY_BRANCH, BY_BUS = ("from end", "to end", "mw", "angle"), ("voltage", "mvar")


class Measures:
    """All that a limit or a severity can be put on, as one vector."""

    def __init__(self, grid: Grid) -> None:
        sizes = [grid.n_branches] * len(BY_BRANCH) + [grid.n_buses] * len(BY_BUS)
        self._edges, self.size = np.cumsum([0, *sizes]), sum(sizes)
        self.kinds = np.array(BY_BRANCH + BY_BUS)
        self.first = dict(zip(self.kinds.tolist(), self._edges.tolist(), strict=False))

    def located(self, measures: Array) -> tuple[Array, Array]:
        """The kind of each, and the position of its branch or bus."""
        kind = np.searchsorted(self._edges, measures, "right") - 1
        return self.kinds[kind], measures - self._edges[kind]

    def split(self, weights: Array) -> list[Array]:
        """The two kinds of end stay together."""
        return np.split(weights, self._edges[2:-1], axis=-1)

    def of(self, state: Solution) -> Array:
        across = state.flow.ac.grid.incidence @ state.x[: len(state.held)]
        return np.concatenate([*np.abs(state.ends), state.ends[0].real, across, np.abs(state.v), state.regulated_q])


class Slopes(NamedTuple):
    """A row for each weighted sum of measures.

    `power` is by bus, per MW injected as its real part, and per Mvar as its imaginary one. `control` is by bus too:
    per unit of the set point where the bus holds one, and else per Mvar from its units. `shift` is by phase shifter.
    """

    power: Array
    control: Array
    shift: Array


class Lineariser:
    """For the states of one network. Its unknowns are the angles, the magnitudes, each shift's change, a 0 and a 1."""

    def __init__(self, ac: AcGrid, shifters: Array) -> None:
        n, m = ac.grid.n_buses, ac.grid.n_branches
        self.ac, self.measures = ac, Measures(ac.grid)
        self.shifts, self.rest = slice(2 * n, 2 * n + len(shifters)), np.append(np.zeros(len(shifters) + 1), 1)
        va, vm, ends = np.arange(n), n + np.arange(n), np.arange(2 * m)
        self.powers = end_powers(ac, ends, va, vm)
        if len(shifters):
            shift = np.full(m, self.shifts.stop)
            shift[shifters] = np.r_[self.shifts]
            self.powers = regulated_end_powers(ac, ends, va, vm, np.full(m, self.shifts.stop + 1), shift)


class Linearised:
    """Each bus stays as it is: at a reactive limit, or holding its voltage."""

    def __init__(self, network: Lineariser, state: Solution) -> None:
        assert state.factors
        self._network, self.state, self._ac, self._lu = network, state, network.ac, state.factors.lu
        self._n, self._vm, self._ends = len(state.held), np.abs(state.v), state.ends.ravel()
        self._point = np.append(state.x[: 2 * self._n], network.rest)
        self._found, self._floats = Evaluated(network.powers, self._point), np.isnan(state.equations.target)
        self._closed = np.tile(state.loading.closed * state.equations.alive[self._ac.grid.start], 2)
        size = np.abs(self._ends)
        self._per_size = np.divide(1, size, out=np.zeros(len(size)), where=size > 1e-9)

    @cached_property
    def _by_unknown(self) -> sparse.csr_array:
        """The derivative of each end's power."""
        columns = self._network.powers.columns
        values = (self._found.gradient * self._closed[:, None]).ravel()
        starts = np.arange(len(columns) + 1) * columns.shape[1]
        return sparse.csr_array((values, columns.ravel(), starts), (len(columns), len(self._point)))

    def _on_ends(self, weights: Array) -> Array:
        """The measures change by the real part of these weights times the changes in the ends' powers."""
        size, mw, _, _, mvar = self._network.measures.split(weights)
        on_ends = size * (self._ends.conj() * self._per_size) - 1j * mvar[:, self._ac.near]
        on_ends[:, : mw.shape[1]] += mw
        return on_ends

    def _costate(self, weights: Array) -> tuple[Array, Array]:
        """The costate, by equation (PSERC 6.14), and the derivative by each shift at fixed voltages."""
        n, (_, _, angle, voltage, mvar) = self._n, self._network.measures.split(weights)
        direct = (self._on_ends(weights) @ self._by_unknown).real
        drawn = 2 * self._ac.shunt.conj() * self._vm + self.state.equations.load_slope(self._vm)
        gradient = np.zeros((len(weights), len(self.state.x)))
        gradient[:, : 2 * n] = direct[:, : 2 * n]
        gradient[:, n : 2 * n] += voltage + mvar * drawn.imag
        if angle.any():
            gradient[:, :n] += angle @ self._ac.grid.incidence
        return self._lu.solve(gradient.T, "T").T, direct[:, self._network.shifts]

    def _by_power(self, costate: Array) -> Array:
        n = self._n
        return costate[:, :n] * self.state.equations.alive + 1j * costate[:, n : 2 * n] * self._floats

    def slopes(self, weights: Array) -> Slopes:
        """`weights` has a row of weights on the measures for each sum."""
        costate, shift = self._costate(weights)
        power, mvar = self._by_power(costate), self._network.measures.split(weights)[-1]
        if shift.size:
            shift = shift - (power.conj()[:, self._ac.near] @ self._by_unknown).real[:, self._network.shifts]
        return Slopes(power - 1j * mvar, costate[:, self._n : 2 * self._n], shift)

    def delivery(self) -> Array:
        """By bus, the MW that its island's reference bus must supply for one more MW of load there."""
        grid, slacks = self._ac.grid, np.zeros(len(self.state.x))
        slacks[2 * self._n : 2 * self._n + grid.n_islands] = 1
        saved = self._lu.solve(slacks, "T")[: self._n]
        at_reference = saved[grid.reference][grid.island]
        return np.divide(saved, at_reference, out=np.ones(self._n), where=self.state.equations.alive)

    def curvature(self, weights: Array, power: Array, set_point: Array, shift: Array) -> Array:
        """The second derivative of one sum of measures along some directions, which are the others' columns."""
        n, network, equations = self._n, self._network, self.state.equations
        moved = np.zeros((len(self._point), power.shape[1]))
        moved[network.shifts], power = shift, power.copy()
        if shift.size:
            np.subtract.at(power, self._ac.near, self._by_unknown @ moved)
        change = np.zeros((len(self.state.x), power.shape[1]))
        change[:n] = power.real * equations.alive[:, None]
        change[n : 2 * n] = np.where(self._floats[:, None], power.imag, set_point)
        moved[: 2 * n] = self._lu.solve(change)[: 2 * n]
        return moved.T @ (self._hessian(weights) @ moved)

    def _hessian(self, weights: Array) -> sparse.csr_array:
        """Of the sum of measures, less the costate times the equations."""
        n, found, (size, *_, mvar) = self._n, self._found, self._network.measures.split(weights)
        price = self._by_power(self._costate(weights[None])[0])[0].conj()
        blocks = found.hessian((self._on_ends(weights[None])[0] - price[self._ac.near]) * self._closed)
        sideways = (found.gradient * (self._ends.conj() * self._per_size)[:, None]).imag
        blocks += (size * self._per_size)[:, None, None] * outer(sideways)
        varying = self.state.equations.varying
        squared = self._ac.shunt.conj() + (0 if varying is None else varying[1])
        diagonal = totals(n + np.arange(n), ((-1j * mvar - price) * 2 * squared).real, len(self._point))
        first, second = self._network.powers.pairs()
        by_ends = sparse.coo_array((blocks.ravel(), (first.ravel(), second.ravel())), (len(self._point),) * 2)
        return sparse.csr_array(by_ends + sparse.diags_array(diagonal))
