"""The limits and severities of flows and voltages in AC, on one scale."""

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem, row_scale
from rbscopf.network.ac_flow import Solution
from rbscopf.network.ac_slopes import Measures
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.risk.severity import Severity

MVA_PER_PU = 1000.0  # a voltage 0.001 per unit beyond its limit weighs as much as an overload of 1 MVA
STIFFER = 10  # and in the intact network, where it gives way only if it must, so many times more
MIRROR = 3.0  # per unit; a low voltage is gauged by how far it lies below this


class AcLimits:
    """A gauge is something that must not rise too far: each branch's two ends, each voltage, and then its mirror image.

    Its level, in MVA, is `offset + weight * measure`. The two ends of a branch are `twins`, and share an `item`, which
    has the slack. `limit` and the severity are indexed first by whether the state is intact.
    """

    def __init__(self, problem: Problem, voltages: tuple[Array, Array], low_voltage: float | None) -> None:
        grid, (low, high) = problem.grid, voltages
        n, m = grid.n_buses, grid.n_branches
        self.problem, self.voltages, self.low_voltage, self.measures = problem, voltages, low_voltage, Measures(grid)
        self.flows, self.high, self.low = slice(0, 2 * m), slice(2 * m, 2 * m + n), slice(2 * m + n, 2 * m + 2 * n)
        self.measure = np.append(np.arange(2 * m), np.tile(self.measures.first["voltage"] + np.arange(n), 2))
        self.weight = np.repeat([grid.base_mva, MVA_PER_PU, -MVA_PER_PU], [2 * m, n, n])
        self.offset = np.repeat([0, MIRROR * MVA_PER_PU], [2 * m + n, n])
        gauges = np.arange(len(self.measure))
        self.is_flow = gauges < 2 * m
        self.twin = np.append(np.roll(gauges[self.flows], m), gauges[~self.is_flow])
        self.item = np.minimum(gauges, self.twin)
        on_voltages = np.append(high, MIRROR - low) * MVA_PER_PU
        self.limit = np.array(
            [np.concatenate([own, own, on_voltages]) for own in (problem.outage_limit, problem.normal_limit)]
        )
        self.severity = self._severity()
        self.risk_scale = row_scale(problem.risk.weight, self.severity)

    def _severity(self) -> Severity:
        """That of a low voltage rises linearly, as that of a flow does."""
        flows, low = self.problem.severity, self.voltages[0]
        shape = (2, len(self.measure), flows.knee.shape[2])
        knee, steepening = np.full(shape, np.inf), np.zeros(shape)
        knee[:, self.flows], steepening[:, self.flows] = (
            np.tile(flows.knee, (1, 2, 1)),
            np.tile(flows.steepening, (1, 2, 1)),
        )
        if self.low_voltage is not None:
            buses = np.flatnonzero((low < self.low_voltage) & np.isfinite(low))
            knee[:, self.low.start + buses, 0] = (MIRROR - self.low_voltage) * MVA_PER_PU
            steepening[:, self.low.start + buses, 0] = 1 / ((self.low_voltage - low[buses]) * MVA_PER_PU)
        return Severity(knee, steepening)

    def raised(self, problem: Problem, by: Array | None = None) -> "AcLimits":
        """These limits for a problem with other flow limits, and with those of the voltages raised by so many MVA."""
        changed = AcLimits(problem, self.voltages, self.low_voltage)
        if by is not None:
            changed.limit[:, ~self.is_flow] += by[:, ~self.is_flow]
        return changed

    @staticmethod
    def levels(state: Solution) -> Array:
        """Zero at a dead bus."""
        vm = state.vm
        return np.concatenate(
            [*np.abs(state.ends) * state.flow.ac.base, np.nan_to_num(np.append(vm, MIRROR - vm) * MVA_PER_PU)]
        )

    def of(self, pairs: Pairs) -> Array:
        """The limit on each gauge in its state."""
        return self.limit[(pairs.state == INTACT).astype(int), pairs.branch]

    def per_unit(self, gauges: Array, levels: Array) -> Array:
        return (levels - self.offset[gauges]) / self.weight[gauges]

    def bus(self, gauges: Array) -> Array:
        return self.measure[gauges] - self.measures.first["voltage"]

    def gate_measures(self) -> tuple[sparse.csr_array, Array]:
        """Each gate's MW as weights on the intact measures, and a constant. An angle counts as its MW in DC."""
        gates, grid, first = self.problem.gates, self.problem.grid, self.measures.first
        entries = gates.weights.tocoo()
        is_angle = (gates.kind == "angle")[entries.row]
        per_unit = entries.data * np.where(is_angle, grid.susceptance[entries.col], 1)
        places = entries.row, entries.col + np.where(is_angle, first["angle"], first["mw"])
        weights = sparse.csr_array((per_unit * grid.base_mva, places), (len(gates.ids), self.measures.size))
        return weights, -(gates.weights @ (grid.susceptance * grid.shift)) * (gates.kind == "angle")

    def through(self, state: Solution) -> Array:
        """Each gate's MW."""
        weights, constant = self.gate_measures()
        return weights @ self.measures.of(state) + constant
