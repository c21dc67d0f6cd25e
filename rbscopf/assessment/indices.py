"""The performance indices of the PSERC report (5.1 to 5.5) and Singh's two, and their costate estimates."""

from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.case.options import INDICES
from rbscopf.network.ac_flow import Solution
from rbscopf.network.ac_grid import AcGrid


def _range(low: Array, high: Array) -> tuple[Array, Array]:
    """Its middle, and the half-ranges in one unit. Both are zero where there is no finite range."""
    ranged = np.isfinite(low) & np.isfinite(high) & (high > low)
    low, high = np.where(ranged, low, -1), np.where(ranged, high, 1)
    return (low + high) / 2, 2 * ranged / (high - low)


def _reactive_range(ac: AcGrid, running: bytes) -> tuple[Array, Array]:
    units = np.frombuffer(running, bool) & ac.regulates
    return _range(ac.by_bus(ac.unit_qmin, units), ac.by_bus(ac.unit_qmax, units))


def _deviation(value: Array, middle: Array, slope: Array) -> tuple[Array, Array]:
    """From the middle of a range in half-ranges, and its derivative."""
    known = np.isfinite(value)
    return np.where(known, value - middle, 0) * slope, slope * known


def _reactances(ac: AcGrid, load: Array) -> Array:
    """By [index, branch], the weights on the squares of the MW in Singh's two indices of voltage trouble.

    The second grows where the ends lack reactive support. He gives that term no formula, so this one is ours:
    1 per unit, plus what the bus's charging, shunt and units can give, less its reactive load.
    """
    grid, reactance = ac.grid, np.abs(ac.grid.reactance)
    given = ac.admittance(np.ones(grid.n_branches), np.ones(grid.n_buses)).sum(axis=1).imag
    support = (1 + given + ac.by_bus(ac.unit_qmax, ac.regulates) - load.imag / ac.base).clip(0.1, 100)
    return np.array([reactance, reactance * (support[grid.start] ** -2 + support[grid.end] ** -2) ** 0.25])


class Indices:
    """Ordered as `INDICES`, with weights of 1. `rating` is in MVA, and a branch counts at its more loaded end."""

    def __init__(
        self, ac: AcGrid, load: Array, rating: Array, voltage_limits: tuple[Array, Array], exponent: int
    ) -> None:
        """`load` is complex, in MVA by bus."""
        self._per_rating, self._voltage_range, self._power = ac.base / rating, _range(*voltage_limits), 2 * exponent
        self._reactances = _reactances(ac, load)
        self._reactive_range = lru_cache(2)(partial(_reactive_range, ac))  # most outages stop no unit

    def _sizes(self, state: Solution) -> list[Array]:
        """Current, apparent power and active power, each as [end, branch]."""
        return [
            state.apparent / state.sizes[state.flow.ac.near].reshape(2, -1),
            state.apparent,
            np.abs(state.ends.real),
        ]

    def _flow_terms(self, state: Solution) -> Array:
        """As [index, end, branch], with zero at each branch's lesser end."""
        sizes = np.array(self._sizes(state))
        start = sizes[:, 0] >= sizes[:, 1]
        return (sizes * np.stack([start, ~start], axis=1) * self._per_rating) ** self._power

    def _singh_terms(self, state: Solution) -> Array:
        """A branch that is partly out has more reactance. Without that the sum has no slope, as flows make it least."""
        closed = state.loading.closed
        return self._reactances * state.ends[0].real ** 2 / np.where(closed > 0, closed, 1)

    def _deviations(self, state: Solution) -> list[tuple[Array, Array]]:
        reactive_range = self._reactive_range(state.loading.running.tobytes())
        return [_deviation(state.vm, *self._voltage_range), _deviation(state.regulated_q, *reactive_range)]

    def of(self, state: Solution) -> Array:
        shares = [np.maximum(*ends) * self._per_rating for ends in self._sizes(state)]
        shares += [deviation for deviation, _ in self._deviations(state)]
        return np.concatenate([[(share**self._power).sum() for share in shares], self._singh_terms(state).sum(axis=1)])

    def _partials(self, state: Solution) -> tuple[Array, Array]:
        """Each index's derivative by the unknowns, and by the factor on each branch's admittance."""
        ac, power, n, vm = state.flow.ac, self._power, len(state.v), np.abs(state.v)
        ends, terms = state.ends.ravel(), power * self._flow_terms(state).reshape(3, -1)
        voltage, reactive = (power * deviation ** (power - 1) * slope for deviation, slope in self._deviations(state))
        per_mva, per_mw = (np.divide(1, part, out=np.zeros_like(part), where=part != 0) for part in (ends, ends.real))
        # Each index changes by the real part of these weights times the change in each end's power.
        weights = np.array([*(terms[:2] * per_mva), terms[2] * per_mw, 0 * ends, -1j * reactive[ac.near]])
        on_starts = 2 * self._reactances * state.ends[0].real
        weights = np.vstack([weights, np.hstack([on_starts, 0 * on_starts])])
        gradient = np.zeros((len(INDICES), len(state.x)))
        gradient[:, : 2 * n] = (weights @ ac.end_derivatives(state.v)).real
        gradient[0, n : 2 * n] -= totals(ac.near, terms[0], n) / vm
        gradient[3, n : 2 * n] += voltage
        gradient[4, n : 2 * n] -= reactive * (2 * ac.shunt.imag * vm - np.imag(state.equations.load_slope(vm)))
        direct = (weights * ends).real.reshape(len(INDICES), 2, -1).sum(axis=1)
        direct[-2:] -= self._singh_terms(state)
        return gradient, direct

    def estimates(self, state: Solution, branches: sparse.csr_array, units: sparse.csr_array) -> Array:
        """The indices after each outage, to first order, a row each. One solve per index serves them all."""
        if state.factors is None:
            return np.full((branches.shape[0], len(INDICES)), np.nan)
        ac, n, ends = state.flow.ac, len(state.v), state.ends.ravel()
        gradient, direct = self._partials(state)
        costate = state.factors.lu.solve(gradient.T, "T").T
        active, reactive = costate[:, :n], costate[:, n : 2 * n] * np.isnan(state.equations.target)
        through_state = active[:, ac.near] * ends.real + reactive[:, ac.near] * ends.imag
        by_branch = through_state.reshape(len(INDICES), 2, -1).sum(axis=1) - direct
        return self.of(state) + branches @ by_branch.T + units @ _by_unit(state, active, reactive).T


def _by_unit(state: Solution, active: Array, reactive: Array) -> Array:
    """The change as a unit's output passes to the others (5.8, 5.10). The loss of voltage control has no derivative."""
    grid, running = state.flow.ac.grid, state.loading.running
    bus, weight = grid.unit_bus, state.flow.participation * running
    island, own = grid.island[bus], active[:, bus]
    others = totals(island, weight, grid.n_islands)[island] - weight
    pooled = np.array([totals(island, weight * row, grid.n_islands)[island] for row in own]) - weight * own
    picked_up = np.divide(pooled, others, out=np.zeros_like(pooled), where=others > 0)
    return running * (state.loading.p * (picked_up - own) - state.fixed_q * reactive[:, bus])
