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
    return ["load_payments", "generator_revenue", *traders, *surpluses, "reserve_payments", "lost_opportunity"]


@dataclass(frozen=True)
class Settlement:
    load_payment: Array  # by bus
    energy_revenue: Array  # by unit, as are the next three
    reserve_revenue: Array
    other_cost: Array  # of its reserve offers and its emissions
    lost_opportunity: Array
    reserve_payments: float  # to the stores too
    revenue: dict[str, Array]  # by control, for each resource that trades
    surplus: Array  # by price component

    def totals(self) -> dict[str, float]:
        # The energy component leaves a deficit of exactly the MW that are lost.
        energy, loss, congestion, risk, *cap = self.surplus
        paid = [self.load_payment, self.energy_revenue, *self.revenue.values()]
        amounts = [*(own.sum() for own in paid), congestion, risk, energy + loss, sum(cap)]
        amounts += [self.reserve_payments, self.lost_opportunity.sum()]
        return dict(zip(money_names(), map(float, amounts), strict=True))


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
    return Settlement(served * buses.sum(axis=0), *by_unit, float(earned.sum()), revenue, surplus)
