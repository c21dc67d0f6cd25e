"""What losing step or overloading a line costs, in $ (Irizarry-Rivera 3.3.1.1, 5.3.3)."""

from dataclasses import dataclass

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.dynamic_options import RiskOptions
from rbscopf.dynamics.faults import fault_probability, once_in_an_hour
from rbscopf.formulation.problem import Problem
from rbscopf.network.pairs import Pairs

OHMS_PER_MILE, USUAL_KV = 0.8, 230.0
PARTIAL = 1 / 3  # of a new conductor's cost, at the short-time rating


def loss_impact(mw: Array, own_cost: Array, options: RiskOptions) -> Array:
    """Of losing units that give these MW, along the last axis. Replacing their energy never counts as a gain."""
    margin = (options.replacement_price - own_cost).clip(0)
    return options.hours_out * (mw.clip(0) @ margin) + options.restart_cost


def overload_impact(mw: Array, normal: Array, ste: Array, cost: Array) -> Array:
    """It rises from the continuous rating to the short-time one, and beyond that the conductor must be replaced."""
    over = np.abs(mw) - normal
    partial = PARTIAL * over.clip(0) / np.maximum(ste - normal, 1e-9)
    return cost * np.where(over < 1e-6, 0, np.where(np.abs(mw) > ste + 1e-6, 1, partial.clip(0, PARTIAL)))


@dataclass(frozen=True)
class Impacts:
    """`own_cost` is $/MWh by unit. `chance` is that of each contingency in an hour, and zero for one left out."""

    problem: Problem
    options: RiskOptions
    own_cost: Array
    has_costs: bool
    miles: Array
    chance: Array

    @classmethod
    def of(cls, problem: Problem, options: RiskOptions, mw: Array, chosen: Array) -> "Impacts":
        """A unit's own cost is that of its last MW."""
        falling, rising = problem.offers.marginal_costs(mw, 1e-6)
        has_costs = bool(problem.offers.cost(mw).any() or problem.offers.price.any())
        fixed = problem.offers.cost(mw) / np.where(mw > 0, mw, np.inf)
        own = np.where(np.isfinite(falling), falling, np.where(np.isfinite(rising), rising, fixed))
        chance = np.zeros(problem.system.outages.count)
        chance[chosen] = fault_probability(problem, options)[chosen] + once_in_an_hour(options.false_trips)
        own = own if has_costs else np.full(len(mw), options.own_cost)
        return cls(problem, options, own, has_costs, _miles(problem), chance)

    def of_loss(self, units: Array, mw: Array) -> Array:
        """`mw` holds every unit's output, along its last axis."""
        return loss_impact(mw[..., units], self.own_cost[units], self.options)

    def overloads(self, point: Array) -> Pairs:
        """The DC flows after an outage that are above their continuous ratings."""
        system = self.problem.system
        flows = system.screen.above(point, system.ratings.normal + 1e-6)
        return flows[self.chance[flows.state] > 0]

    def of_overloads(self, flows: Pairs) -> Array:
        rated, branch = self.problem.system.ratings, flows.branch
        cost = self.options.line_cost * self.miles[branch]
        return overload_impact(flows.value, rated.normal[branch], rated.ste[branch], cost)

    def overload_risk(self, flows: Pairs) -> float:
        return float(self.chance[flows.state] @ self.of_overloads(flows))

    def remarks(self, overloaded: Pairs) -> list[str]:
        said = []
        if not self.has_costs:
            said.append(
                f"The case has no costs, so a unit's own energy costs {self.options.own_cost:g} $/MWh, and "
                f"replacing it {self.options.replacement_price:g}."
            )
        if self.problem.case.branches["miles"].iloc[self.problem.grid.branch_rows[overloaded.branch]].hasnans:
            said.append(
                f"An overloaded branch without miles is taken to be a mile long for each {OHMS_PER_MILE:g} ohms of its "
                "reactance. Give that column for a truer cost."
            )
        return said


def _miles(problem: Problem) -> Array:
    grid, kv = problem.grid, problem.case.buses["base_kv"].to_numpy()[problem.grid.bus_rows]
    kv = np.fmax(kv[grid.start], kv[grid.end])
    ohms = np.abs(grid.reactance) * np.where(kv > 0, kv, USUAL_KV) ** 2 / grid.base_mva
    given = problem.case.branches["miles"].to_numpy()[grid.branch_rows]
    return np.where(np.isnan(given), ohms / OHMS_PER_MILE, given)
