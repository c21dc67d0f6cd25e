"""Who pays and who is paid, in $/h."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.formulation.problem import Problem
from rbscopf.pricing.components import Prices


@dataclass(frozen=True)
class Settlement:
    """`surplus` is by price component. What load pays, less what units and HVDC lines earn, is its sum."""

    served: Array  # MW by bus
    load_payment: Array
    energy_revenue: Array
    reserve_revenue: Array
    reserve_cost: Array
    dcline_revenue: Array
    surplus: Array

    def totals(self) -> dict[str, float]:
        # The energy component leaves a deficit of exactly the MW that are lost.
        energy, loss, congestion, risk = self.surplus.tolist()
        return {
            "load_payments": float(self.load_payment.sum()),
            "generator_revenue": float(self.energy_revenue.sum()),
            "dcline_revenue": float(self.dcline_revenue.sum()),
            "congestion_surplus": congestion,
            "risk_surplus": risk,
            "loss_surplus": energy + loss,
            "reserve_payments": float(self.reserve_revenue.sum()),
        }


def settle(problem: Problem, values: Array, prices: Prices, awards: Array, award_prices: Array) -> Settlement:
    """Settle values of the controls, and reserve awards, at their prices."""
    grid, controls, reserves = problem.grid, problem.controls, problem.reserves
    buses, p = np.nan_to_num(prices.buses), values[controls.span["p"]]
    served = problem.served(values)
    lines = controls.kinds["dcline"]
    bus, line, mw = lines.into
    carried = mw * values[controls.span["dcline"]][line]
    carried[len(lines.ids) :] -= problem.case.dclines["loss_mw"].to_numpy()[lines.at]
    unit, offered = (reserves.unit, reserves.price) if reserves else (np.zeros(0, int), np.zeros(0))
    return Settlement(
        served,
        served * buses.sum(axis=0),
        p * prices.units.sum(axis=0),
        totals(unit, awards * award_prices, grid.n_units),
        totals(unit, awards * offered, grid.n_units),
        totals(line, carried * buses[:, bus].sum(axis=0), len(lines.ids)),
        buses @ served - prices.units @ p - buses[:, bus] @ carried,
    )
