"""Reserves, co-optimised with energy (Wang 3.20, 4.3)."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo
from scipy import sparse

from rbscopf.arrays import Array, groups
from rbscopf.case.case import Case
from rbscopf.case.columns import positions
from rbscopf.case.selectors import matching
from rbscopf.formulation.algebra import Block, dot, finite, row_dot
from rbscopf.formulation.offers import Offers, unit_limits
from rbscopf.network.grid import Grid


class Reserves:
    """The offers that can be awarded, and the requirements that each serves. All in MW and $/MW per hour."""

    def __init__(self, case: Case, grid: Grid, energy: Offers) -> None:
        self.requirements = needs = case.reserves
        products, offers, units = case.reserve_products, case.reserve_offers, case.generators.iloc[grid.unit_rows]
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

    def clearing_prices(self, shadow: Array) -> Array:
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


def add_reserves(model: Block, problem: Any) -> None:
    """Add `reserve[generator, product]` and `shortage[requirement]` (MW), their limits, and their cost."""
    reserves: Reserves | None = problem.reserves
    if reserves is None:
        return
    index = list(
        zip(problem.grid.unit_ids[reserves.unit].tolist(), reserves.products[reserves.product].tolist(), strict=True)
    )
    most = dict(zip(index, map(finite, reserves.most), strict=True))
    model.reserve = pyo.Var(pyo.Set(initialize=index, dimen=2), bounds=lambda _, *offer: (0, most[offer]))
    model.shortage = pyo.Var(reserves.requirements["reserve"].tolist(), bounds=(0, None))
    awards, shortages, p = list(model.reserve.values()), list(model.shortage.values()), list(model.p.values())
    model.requirement = pyo.Constraint(
        range(len(shortages)),
        rule=lambda _, r: row_dot(reserves.serves, r, awards) + shortages[r] >= reserves.requirement_mw[r],
    )
    model.reserve_limit = pyo.ConstraintList()
    for g, sign, own, bound in reserves.unit_rows():
        model.reserve_limit.add(dot([sign] + [1] * len(own), [p[g], *(awards[i] for i in own)]) <= bound)
    model.cost.expr += dot([*reserves.price, *reserves.shortage_price], awards + shortages)
