"""Why an AC price is what it is: which flow, voltage or reactive limit, after which outage, adds how much."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, groups, totals
from rbscopf.formulation.ac_limits import AcLimits
from rbscopf.formulation.ac_states import AcStates, MeasurePrices
from rbscopf.network.ac_slopes import Linearised, Lineariser
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.pricing.causes import ALL, SLIGHT, Causes, against_reference
from rbscopf.pricing.components import reference_weights

Key = tuple[str, str, int, int]  # a component, a kind, an element and a state
AT_ONCE = 32  # causes


class Priced(NamedTuple):
    """A cause, its price in its own units, and the $/h per unit of each of its measures."""

    key: Key
    price: float
    measures: Array
    weights: Array


@dataclass(frozen=True)
class AcCauses(Causes):
    """`factors` is by [cause, bus]. A flow is in MVA, a voltage in per unit, and a bus's reactive power in Mvar."""

    factors: Array

    def shift_factors(self, bus: int) -> Array:
        return self.factors[:, bus]

    def mixed(self, mix: Array | sparse.csr_array) -> Array:
        return mix @ self.factors


def ac_causes(states: AcStates, prices: MeasurePrices) -> AcCauses:
    problem, grid = states.problem, states.problem.grid
    network = Lineariser(states.flow.ac, np.zeros(0, int))
    intact = prices.linearised(states, network, INTACT)
    delivery, reference, slight = intact.delivery(), grid.reference[grid.island], _slight(states, prices)
    price: dict[Key, float] = defaultdict(float)
    added: dict[Key, Array] = defaultdict(lambda: np.zeros(grid.n_buses))
    for k in np.union1d(join(prices.by_component.values()).state, INTACT).tolist():
        causes = [*_of_measures(network, prices, k), *_of_gates(states, prices, k)]
        state = intact if k == INTACT else prices.linearised(states, network, k)
        for (key, amount, *_), row in zip(causes, _added(state, network.measures.size, causes), strict=True):
            if key[:2] == ("risk", "branch") and (key[2], k) in slight:
                key = (*key[:3], ALL)
            price[key] += amount
            added[key] += (row - row[reference] * delivery) / grid.base_mva
    keys, share = [key for key in price if price[key]], reference_weights(problem)
    factors = np.array([added[key] / price[key] for key in keys]).reshape(len(keys), grid.n_buses)
    component, kind = (np.array([key[i] for key in keys], str) for i in (0, 1))
    element, when = (np.array([key[i] for key in keys], int) for i in (2, 3))
    amounts = np.array([price[key] for key in keys])
    return AcCauses(grid, share, component, kind, element, when, amounts, against_reference(grid, share, factors))


def _added(state: Linearised, size: int, causes: list[Priced]) -> Iterator[Array]:
    """For each cause, the $/h that one more per unit injected at each bus would cost."""
    for first in range(0, len(causes), AT_ONCE):
        weights = [totals(own.measures, own.weights, size) for own in causes[first : first + AT_ONCE]]
        yield from state.slopes(np.array(weights)).power.real


def _of_measures(network: Lineariser, prices: MeasurePrices, k: int) -> Iterator[Priced]:
    """A branch's two ends are one cause."""
    for component, priced in prices.by_component.items():
        own = priced[priced.state == k]
        kinds, elements = network.measures.located(own.branch)
        for kind, rows in groups(np.where(np.char.endswith(kinds, "end"), "branch", kinds)):
            for element, at in groups(elements[rows]):
                ends, unit = own[rows[at]], 1 if kind == "voltage" else network.ac.base
                yield Priced((component, str(kind), element, k), ends.value.sum() / unit, ends.branch, ends.value)


def _of_gates(states: AcStates, prices: MeasurePrices, k: int) -> Iterator[Priced]:
    if k == INTACT and prices.gates.any():
        weights = AcLimits(states.problem, (states.low, states.high), None).gate_measures()[0]
        for gate in np.flatnonzero(prices.gates).tolist():
            key = ("congestion", str(states.problem.gates.kind[gate]), gate, k)
            row = weights[[gate]]
            yield Priced(key, prices.gates[gate], row.indices, prices.gates[gate] * row.data)


def _slight(states: AcStates, prices: MeasurePrices) -> set[tuple[int, int]]:
    """The branches and states whose risk is one cause, since most outages leave that branch much as it is intact."""
    assert states.intact
    count, risk, found = states.problem.grid.n_branches, prices.by_component["risk"], []
    flows: Pairs = risk[(risk.branch < 2 * count) & (risk.state != INTACT)]
    for k, own in groups(flows.state):
        state, branches = states.after(k)[1], np.unique(flows.branch[own] % count)
        assert state
        same = np.abs(state.mva - states.intact.mva)[branches] < SLIGHT * states.intact.mva[branches]
        found += [(branch, k) for branch in branches[same].tolist()]
    seen, most = Counter(branch for branch, _ in found), max(states.problem.system.outages.count / 2, 1)
    return {pair for pair in found if seen[pair[0]] > most}
