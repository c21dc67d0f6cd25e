"""Generators and demand bids: offers, ramps and corrective room (Wang 2.32, 2.34, 3.24)."""

from typing import Any, Self

import numpy as np
import pandas as pd
import pyomo.core as pyo

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.case.outputs import output
from rbscopf.formulation.algebra import Block, dot, finite
from rbscopf.formulation.resources.base import Inputs, Kind, Resource, one_each

DISPATCH = output(
    "dispatch",
    "Dispatch",
    "generator",
    "generator bus mw pmin pmax cost price",
    "mw",
    optional="scheduling_price pricing_mw name mvar vm",
    front="mw",
    required=True,
)


class Units(Resource):
    """`ramp` and `ramp_down` are MW per interval, infinite for a unit that has no rate or is off.

    `move_range` is the corrective MW. A `free` unit has a variable `on`, and `add_commitment` links its intervals.
    """

    name, outputs = "p", (DISPATCH,)
    trades = False  # each unit has a price of its own

    def __init__(self, inputs: Inputs) -> None:
        grid, units, offers, settings = inputs.system.grid, inputs.units, inputs.offers, inputs.settings
        self.offers, self.unit_rows, self.free = offers, grid.unit_rows, inputs.free
        self.committed = units["committed"].to_numpy()
        self.available = units["pmax"].to_numpy() > 0  # an outage stops a unit from any output
        low = np.where(self.free, offers.pmin.clip(None, 0), offers.pmin)
        self.controls = Kind(grid.unit_ids, grid.unit_bus, low, offers.pmax, 0 * offers.pmin, one_each(grid.unit_bus))
        self.ramp, self.ramp_down = (
            np.where(self.committed, own, np.inf) for own in ramps(units, settings.interval_hours)
        )
        self.startup_mw, self.shutdown_mw = units["startup_mw"].to_numpy(), units["shutdown_mw"].to_numpy()
        self.reserve_in_ramp = units["reserve_in_ramp"].to_numpy()
        self._initial, self._given = units["initial_mw"].to_numpy(), units["mw"].to_numpy()
        self._began_off = units["initial_hours"].to_numpy() < 0
        self._opening = np.full(len(units), np.inf)  # the most that output and upward awards may sum to, after a state
        span, given = offers.pmax - offers.pmin, units["corrective_mw"].to_numpy()
        self.move_range = np.zeros(len(span))
        if settings.corrective != 0:
            self.move_range = np.minimum(np.where(np.isnan(given), (settings.corrective or 0) * span, given), span)

    @property
    def firm_limits(self) -> str:
        return "the ramp limits" if self.linked.any() else ""

    @property
    def linked(self) -> Array:
        """The units whose output other intervals may limit."""
        return np.min([self.ramp, self.ramp_down, self.startup_mw, self.shutdown_mw], axis=0) < np.inf

    def add(self, block: Block, chords_only: bool = True) -> None:
        """Add the offer blocks, which sum to each output, and their cost."""
        offers, p = self.offers, list(block.p.values())
        widths = offers.width.tolist()
        block.offer = pyo.Var(range(len(widths)), bounds=lambda _, piece: (0, widths[piece]))
        pieces, edges = list(block.offer.values()), np.searchsorted(offers.unit, np.arange(len(p) + 1))
        free = np.flatnonzero(self.free).tolist()
        if free:
            block.on = pyo.Var(free, bounds=lambda _, g: (0, int(self.committed[g])))

        def summed(_: Block, g: int) -> Any:
            own = pieces[edges[g] : edges[g + 1]]
            if self.free[g]:
                return dot([1, -offers.pmin[g]] + [-1] * len(own), [p[g], block.on[g], *own]) == 0
            return dot([1] + [-1] * len(own), [p[g], *own]) == float(offers.pmin[g])

        block.output = pyo.Constraint(range(len(p)), rule=summed)
        curved = (offers.curvature > 0) & (not chords_only)
        cost = dot(offers.price * ~curved[offers.unit], pieces, offers.cost_at_pmin[~self.free].sum())
        if free:
            cost = cost + dot(offers.cost_at_pmin[free], block.on.values())
        for g in np.flatnonzero(curved):
            pmin = offers.pmin[g]
            cost = cost + offers.linear[g] * (p[g] - pmin) + offers.curvature[g] * (p[g] ** 2 - pmin**2)
        block.cost = pyo.Expression(expr=cost)

    def add_room(self, block: Block) -> None:
        """Add `room[direction, unit]`: the MW by which a unit can rise (0) or fall (1) after a contingency.

        Room bends where a unit nears a limit. With it as a variable, one cut holds on both sides of that bend.
        """
        offers, p = self.offers, list(block.p.values())
        index = [(direction, g) for direction in (0, 1) for g in np.flatnonzero(self.move_range).tolist()]
        block.room = pyo.Var(index, bounds=lambda _, direction, g: (0, self.move_range[g]))

        def within_limits(block: Block, direction: int, g: int) -> Any:
            sign, limit = (-1, offers.pmin[g]) if direction else (1, offers.pmax[g])
            if self.free[g]:
                return dot((1, sign, -sign * limit), (block.room[direction, g], p[g], block.on[g])) <= 0
            return dot((1, sign), (block.room[direction, g], p[g])) <= sign * limit

        block.room_limit = pyo.Constraint(index, rule=within_limits)

    def begin(self, block: Block) -> None:
        _add_caps(block, self._opening)

    def link(self, block: Block, before: Self, earlier: Block) -> None:
        """Add to the model's `ramp`, for the units whose commitment is given.

        One that is on in two intervals in a row moves by at most its ramp. One that starts or stops keeps to its limit.
        """
        _, was, now = np.intersect1d(before.unit_rows, self.unit_rows, return_indices=True)
        was, now = was[~self.free[now]], now[~self.free[now]]
        old, new = before.offers, self.offers
        up, down = self.reach(before, was, now)
        binds = (up < new.pmax[now] - old.pmin[was]) | (down < old.pmax[was] - new.pmin[now])
        p_old, p_new, rows = list(earlier.p.values()), list(block.p.values()), _ramp_rows(block)
        for i in np.flatnonzero(binds):
            rows.add((finite(-down[i]), dot((1, -1), (p_new[now[i]], p_old[was[i]])), finite(up[i])))
            if self.reserve_in_ramp[now[i]] and up[i] < np.inf and (held := upward_awards(block, now[i])):
                rows.add(dot([1, -1] + [1] * len(held), [p_new[now[i]], p_old[was[i]], *held]) <= up[i])
        starts = self.committed & ~self.free & ~np.isin(self.unit_rows, before.unit_rows[before.committed])
        _add_caps(block, np.where(starts, self.startup_mw, np.inf))
        stops = was[before.committed[was] & ~self.committed[now] & self.available[now]]
        _add_caps(earlier, np.where(np.isin(np.arange(len(p_old)), stops), before.shutdown_mw, np.inf))

    def reach(self, before: Self, was: Array, now: Array) -> tuple[Array, Array]:
        """MW by which these units can rise and fall. Where a unit's limits move further, it may follow them."""
        old, new = before.offers, self.offers
        up = np.maximum(np.maximum(before.ramp[was], self.ramp[now]), new.pmin[now] - old.pmax[was])
        down = np.maximum(np.maximum(before.ramp_down[was], self.ramp_down[now]), old.pmin[was] - new.pmax[now])
        return up, down

    def carry(self, values: Array, variables: dict[str, Array]) -> tuple[Array, Array]:
        """The rows of the units that are on, and their outputs."""
        return self.unit_rows[self.committed], values[self.committed]

    def following(self, state: tuple[Array, Array] | None, intervals: int) -> Self:
        """Each unit that was on stays within a ramp of its last output, as far as its limits allow."""
        before, was_off = np.where(self._began_off, np.nan, self._initial), self._began_off
        if state is not None:
            at = positions(state[0], self.unit_rows)
            before, was_off = np.append(state[1], np.nan)[at], at < 0
        pmin, pmax, given = self.offers.pmin, self.offers.pmax, self.committed & ~self.free
        low = np.fmax(before - intervals * self.ramp_down, -np.inf).clip(pmin, pmax)
        high = np.fmin(before + intervals * self.ramp, np.inf).clip(pmin, pmax)
        changed = self.bounded(np.where(self.free, self.controls.low, low), np.where(self.free, pmax, high))
        changed._opening = np.where(given & self.reserve_in_ramp & (high < pmax), high, np.inf)
        if intervals == 1:
            changed._opening = np.where(given & was_off, self.startup_mw, changed._opening)
        return changed

    def as_given(self) -> Array:
        return np.where(self.committed, self._given, 0)


def ramps(units: pd.DataFrame, hours: float) -> tuple[Array, Array]:
    """MW per interval, upward and downward."""
    up, down = units["ramp_mw_per_min"].to_numpy(), units["ramp_down_mw_per_min"].to_numpy()
    up = np.where(np.isnan(up), np.inf, up)
    return up * 60 * hours, np.where(np.isnan(down), up, down) * 60 * hours


def upward_awards(block: Block, g: int) -> list[Any]:
    """The variables of the upward reserve that a unit can give only while it is on."""
    return getattr(block, "spinning", {}).get(g, [])


def _ramp_rows(block: Block) -> Any:
    model = block.model()
    if model.component("ramp") is None:
        model.ramp = pyo.ConstraintList()
    return model.ramp


def _add_caps(block: Block, caps: Array) -> None:
    """Hold each unit's output and upward awards to so many MW."""
    capped = np.flatnonzero(caps < np.inf).tolist()
    if not capped:
        return
    p, rows = list(block.p.values()), _ramp_rows(block)
    for g in capped:
        held = upward_awards(block, g)
        rows.add(dot([1] * (1 + len(held)), [p[g], *held]) <= caps[g])
