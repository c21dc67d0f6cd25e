"""Limits on a unit's energy over a whole run, as for a hydro plant."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
import pyomo.core as pyo

from rbscopf.arrays import Array
from rbscopf.case.case import shared_table
from rbscopf.case.columns import positions
from rbscopf.formulation.algebra import Block, dot, finite
from rbscopf.formulation.resources.base import Beyond, Inputs, Resource


class Budgets(Resource):
    """`used[i]` is the MWh that the i-th limited unit has made since the run began."""

    name, trades, variables = "budgets", False, ("used",)

    def __init__(self, inputs: Inputs) -> None:
        limits = shared_table(inputs.case, "generators")["energy_limit_mwh"].to_numpy()
        rows = np.flatnonzero(limits < np.inf)
        self.unit = positions(inputs.system.grid.unit_rows, rows)  # -1 while it is out of service
        self.limit, self._hours = limits[rows], inputs.settings.interval_hours
        self._least = self._hours * np.append(np.where(inputs.free, 0, inputs.offers.pmin), 0)[self.unit]
        self._before: Array | None = np.zeros(len(rows))  # None where the interval before is in the same model
        self._most = self.limit

    @property
    def firm_limits(self) -> str:
        return "the units' energy limits" if len(self.limit) else ""

    def add(self, block: Block) -> None:
        if not len(self.limit):
            return
        block.used = pyo.Var(range(len(self.limit)), bounds=lambda _, i: (None, finite(self._most[i])))
        if self._before is not None:
            self._add_sums(block, self._before.tolist())

    def link(self, block: Block, before: Self, earlier: Block) -> None:
        if len(self.limit):
            self._add_sums(block, list(earlier.used.values()))

    def _add_sums(self, block: Block, before: list[float]) -> None:
        p = list(block.p.values())
        block.energy_used = pyo.ConstraintList()
        for i, g in enumerate(self.unit):
            made = dot([self._hours], [p[g]]) if g >= 0 else 0
            block.energy_used.add(block.used[i] == before[i] + made)

    def placed(self, window: Sequence[Self], t: int, beyond: Beyond) -> Self:
        """A window may use its share by hours of what is left, or what its units' least outputs need."""
        changed, used = copy(self), window[0]._before
        assert used is not None
        if t > 0:
            changed._before = None
        changed._most = np.full(len(self.limit), np.inf)
        if t == len(window) - 1:
            hours = len(window) * self._hours
            allowed = (self.limit - used) * hours / (hours + beyond.hours_after)
            if beyond.hours_before or beyond.hours_after:
                allowed = np.maximum(allowed, sum(own._least for own in window))
            changed._most = used + allowed
        return changed

    def carry(self, values: Array, variables: dict[str, Array]) -> Array | None:
        return variables.get("used")

    def following(self, state: Array | None, intervals: int) -> Self:
        if state is None:
            return self
        changed = copy(self)
        changed._before = state
        return changed
