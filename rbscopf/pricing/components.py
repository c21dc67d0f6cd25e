"""Risk-LMPs (Wang 6.39 to 6.48).

Every cut is a weighted sum of flows, so the duals give one weight per flow and each component
is one solve. At a corner of the severity curve the duals mix the two slopes by themselves.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.case.case import shared_table
from rbscopf.case.columns import positions
from rbscopf.errors import InputError
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.solvers.solution import AcMultipliers, Multipliers

PARTS = ("energy", "loss", "congestion", "risk")
AC_PARTS, STABILITY_PARTS = (*PARTS, "voltage"), (*PARTS, "stability")
EVERY_PART = (*AC_PARTS, "stability")


@dataclass(frozen=True)
class Prices:
    """$/MWh, with a row for each of the `parts`, and then one for `cap` under a price cap or floor.

    A unit's price is its bus's, less what its own loss, if that is a contingency, costs the system, and less
    the price of any stability limit on its output.
    """

    buses: Array
    units: Array
    parts: tuple[str, ...]
    bounds: tuple[float | None, float | None] = (None, None)

    @property
    def capped(self) -> bool:
        return len(self.buses) > len(self.parts)

    @property
    def lmp(self) -> Array:
        unclipped = self.buses[: len(self.parts)].sum(axis=0)
        return unclipped.clip(*self.bounds) if self.capped else unclipped

    def columns(self, weights: sparse.csr_array | None = None) -> dict[str, Array]:
        """`lmp` and its components, by bus, or else averaged with each row of these weights."""
        parts = dict(zip(("lmp", *self.parts, "cap"), (self.lmp, *self.buses), strict=False))
        if weights is None:
            return parts
        total = weights @ ~np.isnan(self.lmp)
        return {name: weights @ np.nan_to_num(own) / np.where(total > 0, total, np.nan) for name, own in parts.items()}


def reference_weights(problem: Problem) -> Array:
    """Each bus's weight in its island's energy component; all zero where that is the reference bus's price."""
    grid, chosen = problem.grid, problem.settings.price_reference
    weights = problem.load.clip(0) if chosen == "load" else np.zeros(grid.n_buses)
    if chosen not in (None, "load"):
        bus = positions(grid.bus_ids, [chosen])[0]
        if bus < 0:
            raise InputError(f"--price-reference: the case has no bus {chosen} in service. Give a bus, or load.")
        weights[bus] = 1
    total = totals(grid.island, weights, grid.n_islands)[grid.island]
    return np.divide(weights, total, out=weights * 0, where=total > 0)


def _gated(problem: Problem, duals: Multipliers, component: str) -> Pairs:
    """The prices that a component's gates put on the operating point."""
    gated = (duals.gates * (problem.gates.component == component)) @ problem.gates.points
    at = np.flatnonzero(gated)
    return Pairs(at, np.full(len(at), INTACT), gated[at])


def _in_dc(problem: Problem, duals: Multipliers) -> tuple[Array, Array]:
    """The components by bus and by unit."""
    grid = problem.grid
    sums = [duals.losses, join([duals.limits, _gated(problem, duals, "congestion")]), duals.risk]
    if "stability" in problem.gates.kind:
        sums.append(_gated(problem, duals, "stability"))
    weights = problem.system.screen.weights(sums)
    # Load is a negative injection.
    buses = np.vstack([duals.energy[grid.island], -grid.adjoint(weights[:, : grid.n_branches])[:, : grid.n_buses]])
    units = buses[:, grid.unit_bus]
    units[1:] -= weights[:, grid.n_branches :].toarray()
    return buses, units


def _in_ac(problem: Problem, duals: AcMultipliers) -> tuple[Array, Array]:
    """Each part is what it adds when the reference bus supplies the load. That for voltage makes the sum exact."""
    grid, price = problem.grid, duals.price.real
    reference = grid.reference[grid.island]
    energy, limits = price[reference], duals.parts[:2] - duals.parts[:2, reference] * duals.delivery
    buses = np.vstack([energy, energy * (duals.delivery - 1), limits])
    buses = np.vstack([buses, price - buses.sum(axis=0)])
    units = buses[:, grid.unit_bus]
    units[2:] -= duals.spared
    return buses, units


def price_components(problem: Problem, duals: Multipliers) -> Prices:
    """The prices that the duals give, before any cap or floor."""
    grid = problem.grid
    buses, units = _in_ac(problem, duals.ac) if duals.ac else _in_dc(problem, duals)
    if problem.settings.voll is not None:
        # Where all load is shed, one more MW would be shed too, whatever delivering it would cost.
        shed = problem.controls.kinds["shed"].at
        buses[PARTS.index("congestion"), shed] -= (buses[:, shed].sum(axis=0) - problem.settings.voll).clip(0)
    share = reference_weights(problem)
    moved = np.array([totals(grid.island, share * part, grid.n_islands) for part in buses[1:]])
    moved = np.vstack([moved.sum(axis=0), -moved])[:, grid.island]
    parts = AC_PARTS if duals.ac else STABILITY_PARTS[: len(buses)]
    return Prices(buses + moved + 0.0, units + moved[:, grid.unit_bus] + 0.0, parts)  # adding zero clears -0.0


def published_prices(problem: Problem, duals: Multipliers) -> Prices:
    prices, bounds = price_components(problem, duals), (problem.settings.price_floor, problem.settings.price_cap)
    if bounds == (None, None):
        return prices
    buses, units = (
        np.vstack([parts, parts.sum(axis=0).clip(*bounds) - parts.sum(axis=0)])
        for parts in (prices.buses, prices.units)
    )
    return Prices(buses, units, prices.parts, bounds)


def mean_price(problem: Problem, lmp: Array) -> float | None:
    """Weighted by load."""
    weight = problem.load.clip(0)
    return float(np.nansum(weight * lmp) / weight.sum()) if weight.any() else None


def hub_weights(problem: Problem) -> tuple[Array, sparse.csr_array]:
    """The hubs, and each one's weight on each bus in service."""
    hubs = shared_table(problem.case, "hubs")
    (hub, names), bus = pd.factorize(hubs["hub"]), positions(problem.grid.bus_ids, hubs["bus"])
    weight, live = hubs["weight"].to_numpy(float), bus >= 0
    return np.asarray(names), sparse.csr_array(
        (weight[live], (hub[live], bus[live])), (len(names), problem.grid.n_buses)
    )
