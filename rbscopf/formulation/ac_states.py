"""The AC power flows of one dispatch, intact and after its outages."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.options import AcOptions
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_flow import Loading, Solution
from rbscopf.network.ac_slopes import Linearised, Lineariser
from rbscopf.network.contingencies import members
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs

OVERLOAD_MVA, VOLTAGE_PU = 1e-4, 1e-6  # less beyond a limit is rounding


def flow_seconds(problem: Problem, count: float) -> float:
    """Roughly how long this many AC power flows take."""
    return count * (1e-3 + 3e-6 * problem.grid.n_buses)


class AcStates:
    """`intact` is None if the intact network has no AC solution. `low` and `high` are the voltage limits."""

    def __init__(self, dispatch: Dispatch, options: AcOptions) -> None:
        self.dispatch, self.options, self.problem = dispatch, options, dispatch.problem
        self.flow, self.loading = dispatch.ac_flow(options)
        self.low, self.high = dispatch.voltage_limits(options)
        self.intact = self.flow.cold(self.loading)
        self.loading = self.intact.loading if self.intact else self.loading
        self.listed = self.problem.system.outages.contingencies

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.dispatch, self.options)

    def loading_after(self, *states: int) -> Loading:
        """After one contingency and its corrective moves, or after several with none."""
        if states == (INTACT,):
            return self.loading
        branches, units = (
            np.concatenate([members(part, k) for k in states]) for part in (self.listed.branches, self.listed.units)
        )
        loading = self.flow.after(self.loading, np.unique(branches), np.unique(units))
        if len(states) == 1 and states[0] in self.dispatch.moves:
            loading = replace(loading, p=loading.p + self.dispatch.moves[states[0]] / self.flow.ac.base)
        return loading

    def after(self, *states: int) -> tuple[Loading, Solution | None]:
        if states == (INTACT,) or self.intact is None:
            return self.loading, self.intact
        loading = self.loading_after(*states)
        return loading, self.flow.warm(loading, self.intact)

    def outside(self, state: Solution) -> Array:
        """The buses whose voltage is outside its limits."""
        vm = state.vm
        return np.flatnonzero((vm < self.low - VOLTAGE_PU) | (vm > self.high + VOLTAGE_PU))


@dataclass(frozen=True)
class MeasurePrices:
    """By component of the price, the $/h that one more per unit of a measure in a state would cost.

    At a kink the derivatives depend on the side. So `pieces` lists each bus, by state, that these prices take to be
    at another reactive limit than the power flow does: 1 for the upper, -1 for the lower, and 0 for none.
    """

    by_component: dict[str, Pairs]
    gates: Array  # $/h per MW
    pieces: Pairs

    def linearised(self, states: AcStates, network: Lineariser, k: int) -> Linearised:
        state, own = states.after(k)[1], self.pieces[self.pieces.state == k]
        assert state
        held = state.held * (k != INTACT)
        held[own.branch] = own.value
        return Linearised(network, state.holding(held))
