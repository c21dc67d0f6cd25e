"""Reserves, co-optimised with energy (Wang 3.20, 4.3)."""

import numpy as np
import pandas as pd
import pyomo.core as pyo
from scipy import sparse

from rbscopf.arrays import Array, groups, totals
from rbscopf.case.case import Case, shared_table
from rbscopf.case.columns import positions
from rbscopf.case.outputs import Columns, output
from rbscopf.case.selectors import matching
from rbscopf.formulation.algebra import Block, dot, finite, row_dot
from rbscopf.formulation.offers import Offers, unit_limits
from rbscopf.formulation.resources.base import Cleared, Inputs, Resource
from rbscopf.network.grid import Grid

AWARDS = output("reserve_awards", "", "generator product", "generator product mw price payment", "mw")
PRICES = output(
    "reserve_prices",
    "Reserves",
    "reserve",
    "reserve product area zone requirement_mw cleared_mw shortage_mw shadow_price price",
)


class Reserves(Resource):
    """The offers that can be awarded, and the requirements that each serves. All in MW and $/MW per hour."""

    name, outputs, trades = "reserves", (PRICES, AWARDS), False
    variables, rows = ("reserve",), ("requirement",)

    def __init__(self, inputs: Inputs) -> None:
        self.requirements = shared_table(inputs.case, "reserves")
        if len(self.requirements):
            self._match(inputs.case, inputs.system.grid, inputs.units, inputs.offers)

    def _match(self, case: Case, grid: Grid, units: pd.DataFrame, energy: Offers) -> None:
        needs, products, offers = self.requirements, case.reserve_products, case.reserve_offers
        self.products = products["product"].to_numpy()
        self._counts = _counts_toward(products)
        self._needed = positions(self.products, needs["product"])
        self._scope = _scopes(case, needs, units)
        self.requirement_mw, self.shortage_price = (
            needs["requirement_mw"].to_numpy(),
            needs["shortage_price"].to_numpy(),
        )

        unit, product = positions(grid.unit_ids, offers["generator"]), positions(self.products, offers["product"])
        committed, offline = units["committed"].to_numpy(), products["offline"].to_numpy()
        rows = np.flatnonzero(unit >= 0)
        self._capacity = np.where(committed, energy.pmax, unit_limits(units)[1].clip(0))
        serves = self._counts[product[rows]][:, self._needed].T & self._scope[:, unit[rows]]
        able = (committed[unit[rows]] | offline[product[rows]]) & (self._capacity > energy.pmin)[unit[rows]]
        able &= serves.any(axis=0)
        rows, self.serves = rows[able], sparse.csr_array(serves[:, able].astype(float))
        self.unit, self.product = unit[rows], product[rows]
        self.offer_ids = grid.unit_ids[self.unit], self.products[self.product]
        self.price, self.most = offers["price"].to_numpy()[rows], offers["max_mw"].to_numpy()[rows]
        self._up = (products["direction"] == "up").to_numpy()[self.product]
        self._minutes = products["minutes"].to_numpy()[self.product]
        self._pmin, self._ramp = energy.pmin, units["ramp_mw_per_min"].fillna(np.inf).to_numpy()

    def unit_rows(self) -> list[tuple[int, float, Array, float]]:
        """Each unit's own limits, as (unit, sign, awards, bound): sign * output + sum of the awards <= bound.

        Awards share the headroom, and those due within any time share the ramp over that time.
        """
        rows = []
        for key, own in groups(2 * self.unit + self._up):
            g, up = divmod(key, 2)
            rows.append((g, 1.0, own, self._capacity[g]) if up else (g, -1.0, own, -self._pmin[g]))
            for minutes in set(self._minutes[own].tolist()):
                if self._ramp[g] * minutes < self._capacity[g] - self._pmin[g]:
                    rows.append((g, 0.0, own[self._minutes[own] <= minutes], self._ramp[g] * minutes))
        return rows

    def add(self, block: Block) -> None:
        """Add `reserve[generator, product]` and `shortage[requirement]` (MW), their limits, and their cost."""
        if self.requirements.empty:
            return
        index = list(zip(*(ids.tolist() for ids in self.offer_ids), strict=True))
        most = dict(zip(index, map(finite, self.most), strict=True))
        block.reserve = pyo.Var(pyo.Set(initialize=index, dimen=2), bounds=lambda _, *offer: (0, most[offer]))
        block.shortage = pyo.Var(self.requirements["reserve"].tolist(), bounds=(0, None))
        awards, shortages, p = list(block.reserve.values()), list(block.shortage.values()), list(block.p.values())
        block.requirement = pyo.Constraint(
            range(len(shortages)),
            rule=lambda _, r: row_dot(self.serves, r, awards) + shortages[r] >= self.requirement_mw[r],
        )
        block.reserve_limit = pyo.ConstraintList()
        for g, sign, own, bound in self.unit_rows():
            block.reserve_limit.add(dot([sign] + [1] * len(own), [p[g], *(awards[i] for i in own)]) <= bound)
        block.cost.expr += dot([*self.price, *self.shortage_price], awards + shortages)

    def held(self, awards: Array) -> tuple[Array, Array]:
        """By unit, the MW that these awards hold free below its output and above it."""
        size = len(self._pmin)
        return totals(self.unit, awards * ~self._up, size), totals(self.unit, awards * self._up, size)

    def award_prices(self, duals: dict[str, Array]) -> Array:
        """An award earns the shadow prices of all the requirements that it serves."""
        return duals["requirement"].clip(0) @ self.serves

    def tables(self, cleared: Cleared) -> dict[str, Columns]:
        if "requirement" not in cleared.duals:
            return {}
        awards, shadow = cleared.variables["reserve"], cleared.duals["requirement"].clip(0)
        price, met = self.award_prices(cleared.duals), self.serves @ awards
        labels = [self.requirements[name].to_numpy() for name in ("reserve", "product", "area", "zone")]
        short = self.requirement_mw - met
        figures = (self.requirement_mw, met, np.where(short > 1e-6, short, 0), shadow, self._clearing_prices(shadow))
        return {
            AWARDS.name: AWARDS.of(*self.offer_ids, awards + 0.0, price, awards * price),
            PRICES.name: PRICES.of(*labels, *figures),
        }

    def _clearing_prices(self, shadow: Array) -> Array:
        """For each requirement, what its product earns in its zone: the shadow prices of all that it serves."""
        within = ~(self._scope[:, None, :] & ~self._scope[None, :, :]).any(axis=2)
        return (self._counts[self._needed][:, self._needed] & within) @ shadow


def _counts_toward(products: pd.DataFrame) -> Array:
    """[a, b] is true if product a is b, or counts toward it through any chain."""
    lesser, counts = positions(products["product"], products["counts_toward"]), np.eye(len(products), dtype=bool)
    counts[np.flatnonzero(lesser >= 0), lesser[lesser >= 0]] = True
    return np.linalg.matrix_power(counts, max(len(products), 1))


def _scopes(case: Case, needs: pd.DataFrame, units: pd.DataFrame) -> Array:
    """[requirement, unit] is true if the unit is in the requirement's area and zone."""
    buses, zones = case.buses, case.reserve_zones
    at, scope = positions(buses["bus"], units["bus"]), np.ones((len(needs), len(units)), bool)
    member = positions(units["generator"], zones["generator"])
    zone_of, names = pd.factorize(zones["zone"])
    for row, (area, zone) in enumerate(zip(needs["area"], needs["zone"], strict=True)):
        if area:
            scope[row] &= matching(buses["area"], area)[at]
        if zone:
            scope[row] &= np.isin(np.arange(len(units)), member[zone_of == positions(names, [zone])[0]])
    return scope
