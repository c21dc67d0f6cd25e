"""Generators and demand bids: offers, ramps and corrective room (Wang 2.32, 2.34, 3.24)."""

from typing import Any, Self

import numpy as np
import pyomo.core as pyo

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.case.outputs import output
from rbscopf.formulation.algebra import Block, dot
from rbscopf.formulation.resources.base import Inputs, Kind, Resource, one_each

DISPATCH = output(
    "dispatch",
    "Dispatch",
    "generator",
    "generator bus mw pmin pmax cost price",
    "mw",
    optional="scheduling_price pricing_mw name",
    front="mw",
    required=True,
)


class Units(Resource):
    """`ramp` is MW per interval, infinite for a unit that has no rate or is off. `move_range` is the corrective MW."""

    name, outputs = "p", (DISPATCH,)
    trades = False  # each unit has a price of its own

    def __init__(self, inputs: Inputs) -> None:
        grid, units, offers, settings = inputs.system.grid, inputs.units, inputs.offers, inputs.settings
        self.offers, self._rows, self._on = offers, grid.unit_rows, units["committed"].to_numpy()
        self.controls = Kind(
            grid.unit_ids, grid.unit_bus, offers.pmin, offers.pmax, 0 * offers.pmin, one_each(grid.unit_bus)
        )
        rate = units["ramp_mw_per_min"].to_numpy() * 60 * settings.interval_hours
        self.ramp = np.where(self._on & ~np.isnan(rate), rate, np.inf)
        self._initial, self._given = units["initial_mw"].to_numpy(), units["mw"].to_numpy()
        span, given = offers.pmax - offers.pmin, units["corrective_mw"].to_numpy()
        self.move_range = np.zeros(len(span))
        if settings.corrective != 0:
            self.move_range = np.minimum(np.where(np.isnan(given), (settings.corrective or 0) * span, given), span)

    @property
    def firm_limits(self) -> str:
        return "the ramp limits" if np.isfinite(self.ramp).any() else ""

    def add(self, block: Block, chords_only: bool = True) -> None:
        """Add the offer blocks, which sum to each output, and their cost."""
        offers, p = self.offers, list(block.p.values())
        widths = offers.width.tolist()
        block.offer = pyo.Var(range(len(widths)), bounds=lambda _, piece: (0, widths[piece]))
        pieces, edges = list(block.offer.values()), np.searchsorted(offers.unit, np.arange(len(p) + 1))

        def summed(_: Block, g: int) -> Any:
            own = pieces[edges[g] : edges[g + 1]]
            return dot([1] + [-1] * len(own), [p[g], *own]) == float(offers.pmin[g])

        block.output = pyo.Constraint(range(len(p)), rule=summed)
        curved = (offers.curvature > 0) & (not chords_only)
        cost = dot(offers.price * ~curved[offers.unit], pieces, offers.cost_at_pmin.sum())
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
            return dot((1, sign), (block.room[direction, g], p[g])) <= sign * limit

        block.room_limit = pyo.Constraint(index, rule=within_limits)

    def link(self, block: Block, before: Self, earlier: Block) -> None:
        """Add to the model's `ramp`: a unit that is on in two intervals in a row moves by at most its ramp."""
        _, was, now = np.intersect1d(before._rows, self._rows, return_indices=True)
        old, new, ramp = before.offers, self.offers, np.maximum(before.ramp[was], self.ramp[now])
        # Where a unit's limits move further than it can ramp, it is allowed to follow them.
        up = np.maximum(ramp, new.pmin[now] - old.pmax[was])
        down = np.maximum(ramp, old.pmin[was] - new.pmax[now])
        binds = (up < new.pmax[now] - old.pmin[was]) | (down < old.pmax[was] - new.pmin[now])
        p_old, p_new, model = list(earlier.p.values()), list(block.p.values()), block.model()
        if model.component("ramp") is None:
            model.ramp = pyo.ConstraintList()
        for i in np.flatnonzero(binds):
            model.ramp.add((-down[i], dot((1, -1), (p_new[now[i]], p_old[was[i]])), up[i]))

    def carry(self, values: Array) -> tuple[Array, Array]:
        """The rows of the units that are on, and their outputs."""
        return self._rows[self._on], values[self._on]

    def following(self, state: tuple[Array, Array] | None, intervals: int) -> Self:
        """Each unit that was on stays within a ramp of its last output, as far as its limits allow."""
        before, ramp = self._initial, intervals * self.ramp
        if state is not None:
            before = np.append(state[1], np.nan)[positions(state[0], self._rows)]
        low = np.fmax(before - ramp, -np.inf).clip(self.offers.pmin, self.offers.pmax)
        high = np.fmin(before + ramp, np.inf).clip(self.offers.pmin, self.offers.pmax)
        return self.bounded(low, high)

    def as_given(self) -> Array:
        return np.where(self._on, self._given, 0)
