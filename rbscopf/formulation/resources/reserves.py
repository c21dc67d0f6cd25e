"""Reserves, co-optimised with energy (Wang 3.20, 4.3)."""

from typing import Any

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
from rbscopf.formulation.offers import unit_limits
from rbscopf.formulation.resources.base import Cleared, Inputs, Resource
from rbscopf.formulation.resources.storage import Stores
from rbscopf.formulation.resources.units import ramps

AWARDS = output("reserve_awards", "", "generator product", "generator product mw price payment", "mw")
PRICES = output(
    "reserve_prices",
    "Reserves",
    "reserve",
    "reserve product area zone requirement_mw cleared_mw shortage_mw shadow_price price",
)


class Reserves(Resource):
    """The offers that can be awarded, and the requirements that each serves. All in MW and $/MW per hour.

    `unit` says who makes each offer: the units count first, and then the stores.
    """

    name, outputs, trades = "reserves", (PRICES, AWARDS), False
    variables, rows = ("reserve",), ("requirement",)

    def __init__(self, inputs: Inputs) -> None:
        self.requirements = shared_table(inputs.case, "reserves")
        if len(self.requirements):
            self._match(inputs)

    def _match(self, inputs: Inputs) -> None:
        case, units, energy = inputs.case, inputs.units, inputs.offers
        needs, products, offers = self.requirements, case.reserve_products, case.reserve_offers
        self._stores = stores = Stores.of(inputs)
        self.products = products["product"].to_numpy()
        self._counts = _counts_toward(products)
        self._needed = positions(self.products, needs["product"])
        self.providers = _providers(inputs, stores)
        self._scope = _scopes(inputs, needs, self.providers, np.append(inputs.system.grid.unit_bus, stores.bus))
        self.requirement_mw = needs["requirement_mw"].to_numpy()
        self.hard = needs["shortage_price"].to_numpy() == np.inf
        self.shortage_price = np.where(self.hard, 0, needs["shortage_price"])

        unit = _provider(case, self.providers, offers["generator"], len(units))
        product = positions(self.products, offers["product"])
        committed, offline = units["committed"].to_numpy(), products["offline"].to_numpy()
        self._capacity = np.append(np.where(committed, energy.pmax, unit_limits(units)[1].clip(0)), stores.discharge)
        self._pmin = np.append(energy.pmin, -stores.charge)
        self._free, always = np.append(inputs.free, np.zeros(len(stores), bool)), np.ones(len(stores), bool)
        rows = np.flatnonzero(unit >= 0)
        own, from_off = unit[rows], offline[product[rows]]
        serves = self._counts[product[rows]][:, self._needed].T & self._scope[:, own]
        able = (np.append(committed, always)[own] | from_off) & serves.any(axis=0)
        able &= (self._capacity > self._pmin)[own] | (from_off & self._free[own])
        rows, self.serves = rows[able], sparse.csr_array(serves[:, able].astype(float))
        self.unit, self.product = unit[rows], product[rows]
        self.offer_ids = self.providers[self.unit], self.products[self.product]
        self.price, self.most = offers["price"].to_numpy()[rows], offers["max_mw"].to_numpy()[rows]
        self._up, self._offline = (products["direction"] == "up").to_numpy()[self.product], offline[self.product]
        self._minutes = products["minutes"].to_numpy()[self.product]
        self._rates = [np.append(own, np.full(len(stores), np.inf)) for own in ramps(units, 1 / 60)]

    @property
    def firm_limits(self) -> str:
        return "the reserves that may not be short" if len(self.requirements) and self.hard.any() else ""

    def unit_rows(self) -> list[tuple[int, float, Array, float]]:
        """Each provider's own limits while it is on, as (unit, sign, awards, bound): sign * output + awards <= bound.

        Awards share the headroom, and those due within any time share the ramp over that time.
        """
        rows = []
        for key, own in groups(2 * self.unit + self._up):
            g, up = divmod(key, 2)
            rows.append((g, 1.0, own, self._capacity[g]) if up else (g, -1.0, own, -self._pmin[g]))
            rate = self._rates[1 - up][g]
            span = self._capacity[g] - (0 if self._free[g] and self._offline[own].any() else self._pmin[g])
            for minutes in set(self._minutes[own].tolist()) - {np.inf}:
                if rate * minutes < span:
                    rows.append((g, 0.0, own[self._minutes[own] <= minutes], rate * minutes))
        return rows

    def energy_rows(self) -> list[tuple[int, float, Array, float, float]]:
        """What backs the stores' awards, as (store, sign, awards, MWh per MW, bound): sign * energy + MWh <= bound."""
        stores, first, rows = self._stores, len(self.providers) - len(self._stores), []
        for key, own in groups(2 * self.unit + self._up):
            s, up = key // 2 - first, key % 2
            if s >= 0:
                share = stores.reserve_hours[s] / stores.hours
                if up:
                    rows.append((s, -1.0, own, share * stores.drain[s], -stores.least[s]))
                else:
                    rows.append((s, 1.0, own, share * stores.gain[s], stores.most[s]))
        return rows

    def spinning(self) -> dict[int, Array]:
        """By unit, the upward awards that it can give only while it is on."""
        offers = np.flatnonzero(self._up & ~self._offline)
        return {g: offers[own] for g, own in groups(self.unit[offers])}

    def add(self, block: Block) -> None:
        """Add `reserve[generator, product]` and `shortage[requirement]` (MW), their limits, and their cost."""
        if self.requirements.empty:
            return
        index = list(zip(*(ids.tolist() for ids in self.offer_ids), strict=True))
        most = dict(zip(index, map(finite, self.most), strict=True))
        block.reserve = pyo.Var(pyo.Set(initialize=index, dimen=2), bounds=lambda _, *offer: (0, most[offer]))
        hard = dict(zip(self.requirements["reserve"].tolist(), self.hard, strict=True))
        block.shortage = pyo.Var(list(hard), bounds=lambda _, name: (0, 0 if hard[name] else None))
        awards, shortages = list(block.reserve.values()), list(block.shortage.values())
        block.requirement = pyo.Constraint(
            range(len(shortages)),
            rule=lambda _, r: row_dot(self.serves, r, awards) + shortages[r] >= self.requirement_mw[r],
        )
        self._add_limits(block, awards)
        block.spinning = {g: [awards[i] for i in own] for g, own in self.spinning().items()}
        block.cost.expr += dot([*self.price, *self.shortage_price], awards + shortages)

    def _add_limits(self, block: Block, awards: list[Any]) -> None:
        p, count = list(block.p.values()), len(self._stores)
        stored = list(block.storage.values()) if count else []
        block.reserve_limit = rows = pyo.ConstraintList()
        for g, sign, own, bound in self.unit_rows():
            held, ones = [awards[i] for i in own], [1] * len(own)
            if g >= len(p):
                rows.add(dot([-sign, sign, *ones], [*stored[g - len(p) :: count], *held]) <= bound)
            elif not self._free[g] or self._offline[own].any():
                rows.add(dot([sign, *ones], [p[g], *held]) <= bound)
            elif sign <= 0:  # a free unit's headroom is among the rows of its commitment
                rows.add(dot([sign, -bound, *ones], [p[g], block.on[g], *held]) <= 0)
        for s, sign, own, mwh, bound in self.energy_rows():
            rows.add(dot([sign] + [mwh] * len(own), [block.energy[s], *(awards[i] for i in own)]) <= bound)

    def held(self, awards: Array) -> tuple[Array, Array]:
        """By provider, the MW that these awards hold free below its output and above it."""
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


def _providers(inputs: Inputs, stores: Stores) -> Array:
    units = inputs.system.grid.unit_ids
    return np.append(units.astype(object), stores.ids.astype(object)) if len(stores) else units


def _provider(case: Case, providers: Array, ids: pd.Series, n_units: int) -> Array:
    """The position of each id among the providers, or -1. It names a store only if no generator has it."""
    unit, store = positions(providers[:n_units], ids), positions(providers[n_units:], ids)
    is_store = (store >= 0) & (positions(shared_table(case, "generators")["generator"], ids) < 0)
    return np.where(is_store, n_units + store, unit)


def _scopes(inputs: Inputs, needs: pd.DataFrame, providers: Array, buses: Array) -> Array:
    """[requirement, provider] is true if the provider is in the requirement's area and zone."""
    areas, zones = shared_table(inputs.case, "buses")["area"], inputs.case.reserve_zones
    at, scope = inputs.system.grid.bus_rows[buses], np.ones((len(needs), len(providers)), bool)
    member = _provider(inputs.case, providers, zones["generator"], len(inputs.units))
    zone_of, names = pd.factorize(zones["zone"])
    for row, (area, zone) in enumerate(zip(needs["area"], needs["zone"], strict=True)):
        if area:
            scope[row] &= matching(areas, area)[at]
        if zone:
            scope[row] &= np.isin(np.arange(len(providers)), member[zone_of == positions(names, [zone])[0]])
    return scope
