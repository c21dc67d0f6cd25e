"""Recheck a saved result's prices and settlement."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.emissions import Emissions
from rbscopf.formulation.resources.units import DISPATCH
from rbscopf.pricing.components import EVERY_PART
from rbscopf.results.explainer import AC_ROUNDING
from rbscopf.results.outputs import PRICES
from rbscopf.results.saved import Saved

MW, RELATIVE, PRICE = 1e-4, 1e-6, 1e-4
Check = tuple[str, bool, str]


def worst(name: str, excess: Array, tolerance: float, ids: Any, problem: str) -> Check:
    """Pass if no excess is above the tolerance; else name the largest. NaN fails."""
    excess = np.nan_to_num(excess, nan=np.inf)
    if excess.max(initial=0) <= tolerance:
        return name, True, f"off by at most {abs(excess.max(initial=0)):.2g}"
    others = int((excess > tolerance).sum()) - 1
    return (
        name,
        False,
        problem.format(ids[excess.argmax()], excess.max()) + (f", and {others} more" if others else ""),
    )


class PriceAudit:
    """`values` are the saved controls. Other intervals keep the `held` units from their best response."""

    def __init__(self, saved: Saved, problem: Problem, values: Array, held: Array) -> None:
        self.held = held
        self.summary, self.problem, self.values, self.grid = saved.summary, problem, values, problem.grid
        self.prices, self.units = saved.aligned(PRICES, self.grid.bus_ids), saved.aligned(DISPATCH, self.grid.unit_ids)
        self.lmp = self.prices["lmp"].to_numpy()
        # An interior point nears its bounds without reaching them, and an AC result says how far it may be off.
        self._step = AC_ROUNDING if saved.in_ac else MW
        self._doubt: float = AC_ROUNDING + (self.summary.get("price_doubt") or 0) if saved.in_ac else 0.0

    def checks(self) -> Iterator[Check]:
        settings, ids, units = self.problem.settings, self.grid.bus_ids, self.units
        unclipped = self.prices.filter(EVERY_PART).sum(axis=1, skipna=False).to_numpy()
        gap = np.nan_to_num(np.abs(self.lmp - unclipped - self.prices.get("cap", 0)))
        yield worst("price components", gap, PRICE, ids, "the parts at bus {} miss its lmp by {:.6g} $/MWh")
        if settings.price_cap is not None or settings.price_floor is not None:
            gap = np.nan_to_num(np.abs(self.lmp - unclipped.clip(settings.price_floor, settings.price_cap)))
            yield worst("cap and floor", gap, PRICE, ids, "the price at bus {} is {:.6g} $/MWh from the clipped one")
        # After a pricing run, each of the two solves has prices that support its own dispatch.
        mw = units.get("pricing_mw", units["mw"]).to_numpy()
        yield self._unit_prices(
            "unit prices", self.lmp - np.asarray(self.prices.get("cap", 0)), units["price"].to_numpy(), mw
        )
        yield self._best_response("best response", units["price"].to_numpy(), mw)
        if isinstance(settings.pricing_run, float):
            yield from self._scheduling(unclipped)
        yield self._settlement()

    def _scheduling(self, published: Array) -> Iterator[Check]:
        if "scheduling_lmp" not in self.prices or "scheduling_price" not in self.units:
            yield "pricing run", False, "the prices of the first solve are missing"
            return
        lmp, price, mw = (self.prices["scheduling_lmp"], self.units["scheduling_price"], self.units["mw"])
        if not self.summary["overload_mw"] and not self.summary.get("voltage_excess"):
            gap = np.nan_to_num(np.abs(lmp.to_numpy() - published))
            yield worst("pricing run", gap, PRICE, self.grid.bus_ids, "with no overload, bus {} moved by {:.6g} $/MWh")
        elif self.problem.settings.emission_cap is None:  # the first solve's price of a cap is not saved
            yield self._unit_prices("first prices", lmp.to_numpy(), price.to_numpy(), mw.to_numpy())
        yield self._best_response("first response", price.to_numpy(), mw.to_numpy())

    def _unit_prices(self, name: str, lmp: Array, price: Array, p: Array) -> Check:
        """A unit's price leaves its bus's only for a reason that the result shows."""
        problem, grid, offers = self.problem, self.grid, self.problem.offers
        emissions = problem.resource(Emissions)
        special = (problem.system.outages.contingencies.units.sum(axis=0) > 0) | bool(self.summary.get("extended"))
        special |= self.held | np.isin(np.arange(len(p)), problem.reserves.unit if problem.reserves else [])
        special |= abs(problem.gates.on_units).sum(axis=0) > 0
        special |= lmp[grid.unit_bus] >= (problem.settings.voll or np.inf) - PRICE
        holds_up, holds_down = (
            (room < problem.move_range + MW) & (problem.move_range > 0) for room in (offers.pmax - p, p - offers.pmin)
        )
        charges = emissions.rate * (emissions.price + (self.summary.get("emission_price") or 0))
        above = price + charges - lmp[grid.unit_bus]
        stray = np.maximum(above * ~holds_down, -above * ~holds_up) * ~special
        return worst(
            name,
            stray,
            _tolerance(price) + self._doubt,
            grid.unit_ids,
            "generator {} is priced {:.6g} $/MWh off its bus",
        )

    def _best_response(self, name: str, price: Array, p: Array) -> Check:
        falling, rising = self.problem.offers.marginal_costs(p, self._step)
        regret, problem = np.maximum(price - rising, falling - price), "generator {} would gain {:.6g} $/MWh by moving"
        return worst(name, np.where(self.held, 0, regret), _tolerance(price) + self._doubt, self.grid.unit_ids, problem)

    def _settlement(self) -> Check:
        """Load pays, and every resource that trades is paid, the bus price for its MW. The surpluses are the rest."""
        problem, saved = self.problem, self.summary.get("settlement") or {}
        lmp = np.nan_to_num(self.lmp)
        found = {"load_payments": lmp @ problem.served(self.values)}
        for resource in problem.resources:
            if resource.trades:
                bus, _, mw = resource.controls.injections(self.values[problem.controls.span[resource.name]])
                found[f"{resource.name}_revenue"] = lmp[bus] @ mw
        gaps = {name: abs(amount - saved.get(name, 0)) for name, amount in found.items()}
        kept = sum(amount for name, amount in saved.items() if name.endswith(("_revenue", "_surplus")))
        gaps["the balance"] = abs(found["load_payments"] - kept)
        tolerance = PRICE + RELATIVE * np.abs(lmp) @ np.abs(problem.load)
        return worst("settlement", np.array(list(gaps.values())), tolerance, list(gaps), "{} is off by {:.6g} $/h")


def _tolerance(price: Array) -> float:
    return PRICE + RELATIVE * np.abs(price).max(initial=0)
