"""Who pays and who is paid, in $/h."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.formulation.resources import RESOURCES
from rbscopf.formulation.resources.emissions import Emissions
from rbscopf.pricing.components import Prices
from rbscopf.solvers.solution import Multipliers, Solution

NEGLIGIBLE = 1e-5  # $/h


def money_names() -> list[str]:
    """The totals of a settlement. What load pays, less every revenue, is the sum of the surpluses."""
    traders = [f"{kind.name}_revenue" for kind in RESOURCES if kind.trades]
    surpluses = ["congestion_surplus", "risk_surplus", "loss_surplus", "cap_surplus"]
    return [
        "load_payments",
        "generator_revenue",
        *traders,
        *surpluses,
        "reserve_payments",
        "lost_opportunity",
        "stability_surplus",
    ]


@dataclass(frozen=True)
class Settlement:
    load_payment: Array  # by bus
    energy_revenue: Array  # by unit, as are the next three
    reserve_revenue: Array
    other_cost: Array  # of its reserve offers and its emissions
    lost_opportunity: Array
    reserve_payments: float  # to the stores too
    revenue: dict[str, Array]  # by control, for each resource that trades
    surplus: dict[str, float]  # by price component
    mvar_payments: tuple[Array, Array] | None  # by load and to each unit, if reactive power were traded

    def totals(self) -> dict[str, float]:
        # The energy component leaves a deficit of exactly the MW that are lost.
        surplus = self.surplus
        paid = [self.load_payment, self.energy_revenue, *self.revenue.values()]
        amounts = [*(own.sum() for own in paid), surplus["congestion"], surplus["risk"]]
        amounts += [surplus["energy"] + surplus["loss"], surplus.get("cap", 0)]
        amounts += [self.reserve_payments, self.lost_opportunity.sum(), surplus.get("stability", 0)]
        money = dict(zip(money_names(), map(float, amounts), strict=True))
        if self.mvar_payments:
            by_load, to_units = (float(own.sum()) for own in self.mvar_payments)
            money |= {
                "voltage_surplus": surplus["voltage"],
                "load_mvar_payments": by_load,
                "unit_mvar_payments": to_units,
            }
        return money


def settle(solution: Solution, duals: Multipliers, prices: Prices) -> Settlement:
    """Settle a dispatch at these prices. Every resource that trades is paid for its injections."""
    problem, values = solution.problem, solution.values
    buses, span = np.nan_to_num(prices.buses), problem.controls.span
    served, p = problem.served(values), values[span["p"]]
    revenue, surplus = {}, buses @ served - prices.units @ p
    for resource in problem.resources:
        if resource.trades:
            bus, control, mw = resource.controls.injections(values[span[resource.name]])
            revenue[resource.name] = totals(control, mw * buses[:, bus].sum(axis=0), len(resource.controls.ids))
            surplus -= buses[:, bus] @ mw
    earned = offered = np.zeros(len(p))
    low, high = problem.low[span["p"]], problem.high[span["p"]]
    if reserves := problem.reserves:
        awards = solution.variables["reserve"]
        earned = totals(reserves.unit, awards * reserves.award_prices(duals.rows), len(reserves.providers))
        offered = totals(reserves.unit, awards * reserves.price, len(reserves.providers))[: len(p)]
        below, above = (mw[: len(p)] for mw in reserves.held(awards))
        low, high = np.maximum(low, problem.offers.pmin + below), np.minimum(high, problem.offers.pmax - above)
    price, charges = prices.units.sum(axis=0), problem.resource(Emissions).charges(duals.rows)
    forgone = problem.offers.forgone(p, price - charges, np.minimum(low, p), np.maximum(high, p))
    forgone[forgone < NEGLIGIBLE] = 0
    by_unit = (p * price, earned[: len(p)], offered + charges * p, forgone)
    by_part = dict(zip((*prices.parts, "cap"), surplus.tolist(), strict=False))
    return Settlement(
        served * buses.sum(axis=0), *by_unit, float(earned.sum()), revenue, by_part, _for_mvar(solution, duals)
    )


def _for_mvar(solution: Solution, duals: Multipliers) -> tuple[Array, Array] | None:
    if not (solution.ac and duals.ac):
        return None
    price = np.nan_to_num(duals.ac.price.imag)
    return price * solution.dispatch.demand()[1].imag, price[
        solution.problem.grid.unit_bus
    ] * solution.ac.set_points.mvar
