"""Stores of energy. Each has two controls, charging and discharging, in MW at its bus."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyomo.core as pyo

from rbscopf.arrays import Array
from rbscopf.case.case import shared_table
from rbscopf.case.columns import positions
from rbscopf.case.outputs import Columns, output
from rbscopf.formulation.algebra import Block, dot
from rbscopf.formulation.resources.base import Beyond, Cleared, Inputs, Kind, Resource, SavedTables

STORED = output(
    "storage_dispatch", "Storage", "storage", "storage mw energy_mwh bus revenue cost", "mw energy_mwh", front="mw"
)


@dataclass(frozen=True)
class Stores:
    """The stores in service. `gain` and `drain` are the MWh stored per MW charged, and taken per MW discharged.

    `keep` is the share of its energy that a store keeps through an interval, and `value` is NaN unless given.
    """

    ids: Array
    bus: Array
    charge: Array
    discharge: Array
    gain: Array
    drain: Array
    keep: Array
    least: Array
    most: Array
    initial: Array
    final: Array
    cyclic: Array
    cost: Array
    value: Array
    reserve_hours: Array
    hours: float

    @classmethod
    def of(cls, inputs: Inputs) -> "Stores":
        table, hours = shared_table(inputs.case, "storage"), inputs.settings.interval_hours
        bus = positions(inputs.system.grid.bus_ids, table["bus"])
        rows = np.flatnonzero(table["in_service"].to_numpy() & (bus >= 0) & (inputs.settings.storage == "on"))

        def column(name: str) -> Array:
            return table[name].to_numpy()[rows]

        gain, drain = hours * column("charge_efficiency"), hours / column("discharge_efficiency")
        least, most, initial, value = map(column, ("min_mwh", "energy_mwh", "initial_mwh", "energy_value"))
        usual_final = np.where(np.isnan(value) & ~column("cyclic"), initial, least)
        return cls(
            column("storage"),
            bus[rows],
            np.minimum(column("charge_mw"), most / gain),
            np.minimum(column("discharge_mw"), most / drain),
            gain,
            drain,
            (1 - column("standing_loss")) ** hours,
            least,
            most,
            initial,
            np.where(np.isnan(column("final_mwh")), usual_final, column("final_mwh")).clip(least, most),
            column("cyclic"),
            column("cost_linear"),
            value,
            column("reserve_hours"),
            hours,
        )

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def lossy(self) -> Array:
        """Those that could burn energy by charging and discharging at once."""
        return (self.gain < self.drain) & (self.charge > 0) & (self.discharge > 0)

    def costs(self, value: Array) -> Array:
        """$/MWh of charging, then of discharging, when stored energy is worth `value`."""
        return np.append(-value * self.gain, self.cost * self.hours + value * self.drain) / self.hours

    def filled(self, energy: Array, intervals: int) -> Array:
        """The most that each can hold after so many intervals."""
        for _ in range(intervals):
            energy = np.minimum(self.keep * energy + self.gain * self.charge, self.most)
        return energy

    def needed(self, intervals: int) -> Array:
        """The least energy from which each can reach its final energy in so many intervals."""
        energy = self.final
        for _ in range(intervals):
            earlier = ((energy - self.gain * self.charge) / self.keep).clip(self.least, self.most)
            if np.array_equal(earlier, energy):
                break
            energy = earlier
        return energy


class Storage(Resource):
    """`energy[s]` is the MWh held at the end of the interval. `charging[s]` must be 0 or 1 for a lossy store."""

    name, noun, outputs, variables = "storage", "stores' outputs", (STORED,), ("energy",)

    def __init__(self, inputs: Inputs) -> None:
        self.stores = stores = Stores.of(inputs)
        size = len(stores)
        ids = np.array([f"{id} {verb}" for verb in ("charging", "discharging") for id in stores.ids], object)
        buses, limits = np.tile(stores.bus, 2), np.append(stores.charge, stores.discharge)
        into = (buses, np.arange(2 * size), np.repeat([-1.0, 1.0], size))
        self.controls = Kind(ids, buses, 0 * limits, limits, stores.costs(np.nan_to_num(stores.value)), into)
        self._bus_ids = inputs.system.grid.bus_ids[stores.bus]
        self._before: Array | None = stores.initial.clip(stores.least)  # None after another interval of the model
        self._cycles = self._closes = np.zeros(size, bool)  # where a run's first energy is chosen, and is met again
        self._floor = np.minimum(self._final(), stores.filled(self._before, 1))

    def _final(self) -> Array:
        """A cyclic store that is not seen through the whole run ends as it began."""
        return np.where(self.stores.cyclic, np.maximum(self.stores.initial, self.stores.final), self.stores.final)

    @property
    def firm_limits(self) -> str:
        return "the stores' limits" if len(self.stores) else ""

    def add(self, block: Block) -> None:
        stores = self.stores
        if not len(stores):
            return
        block.energy = pyo.Var(range(len(stores)), bounds=lambda _, s: (self._floor[s], stores.most[s]))
        block.charging = pyo.Var(np.flatnonzero(stores.lossy).tolist(), bounds=(0, 1))
        block.storage_limit, mw = pyo.ConstraintList(), list(block.storage.values())
        for s, mode in block.charging.items():
            block.storage_limit.add(dot((1, -stores.charge[s]), (mw[s], mode)) <= 0)
            block.storage_limit.add(dot((1, stores.discharge[s]), (mw[len(stores) + s], mode)) <= stores.discharge[s])
        if self._before is not None:
            chosen = np.flatnonzero(self._cycles).tolist()
            block.first_energy = pyo.Var(chosen, bounds=lambda _, s: (stores.least[s], stores.most[s]))
            block.opening = [block.first_energy[s] if s in chosen else mwh for s, mwh in enumerate(self._before)]
            self._add_balances(block, block.opening)

    def link(self, block: Block, before: Self, earlier: Block) -> None:
        if len(self.stores):
            block.opening = earlier.opening
            self._add_balances(block, list(earlier.energy.values()))

    def _add_balances(self, block: Block, before: list[Any]) -> None:
        """Neither flow alone may pass a limit on energy. That leaves one interval no gain from doing both."""
        stores, mw, rows = self.stores, list(block.storage.values()), block.storage_limit
        for s, energy in block.energy.items():
            kept = stores.keep[s] * before[s]
            added, taken = stores.gain[s] * mw[s], stores.drain[s] * mw[len(stores) + s]
            rows.add(energy == kept + added - taken)
            if s in block.charging and stores.keep[s] * stores.initial[s] <= stores.most[s]:
                rows.add(kept + added <= stores.most[s])
                rows.add(kept - taken >= stores.keep[s] * stores.least[s])
            if self._closes[s]:
                rows.add(energy == block.opening[s])

    def placed(self, window: Sequence[Self], t: int, beyond: Beyond) -> Self:
        stores, first = self.stores, window[0]._before
        if not len(stores):
            return self
        assert first is not None
        changed, last = copy(self), t == len(window) - 1
        cycles = stores.cyclic & (not beyond.hours_before and not beyond.hours_after)
        changed._before = first if t == 0 else None
        changed._cycles, changed._closes, changed._floor = cycles, cycles & last, stores.least
        final = np.where(cycles, stores.final, self._final())
        if beyond.energy_value is not None:
            final = replace(stores, final=final).needed(round(beyond.hours_after / stores.hours))
            value = np.where(np.isnan(stores.value), beyond.energy_value, stores.value)
            changed.controls = replace(self.controls, cost=stores.costs(value))
        if last:
            changed._floor = np.where(cycles, final, np.minimum(final, stores.filled(first, len(window))))
        return changed

    def carry(self, values: Array, variables: dict[str, Array]) -> Array | None:
        return variables["energy"].clip(self.stores.least, self.stores.most) if len(self.stores) else None

    def following(self, state: Array | None, intervals: int) -> Self:
        if state is None:
            return self
        changed = copy(self)
        changed._before = state
        return changed

    def overlap(self, values: Array) -> Array:
        """By store, the MW that a lossy one both charges and discharges."""
        return values.reshape(2, -1).min(axis=0) * self.stores.lossy

    def tables(self, cleared: Cleared) -> dict[str, Columns]:
        stores = self.stores
        if not len(stores):
            return {}
        charged, discharged = cleared.values.reshape(2, -1)
        cost = (stores.costs(np.nan_to_num(stores.value)) * cleared.values).reshape(2, -1).sum(axis=0)
        energy = cleared.variables["energy"].clip(stores.least, stores.most) + 0.0
        revenue = cleared.revenue.reshape(2, -1).sum(axis=0)
        return {STORED.name: STORED.of(stores.ids, discharged - charged, energy, self._bus_ids, revenue, cost + 0.0)}

    def restore(self, saved: SavedTables) -> Array:
        mw = saved.aligned(STORED, self.stores.ids)["mw"].to_numpy(float)
        return np.append((-mw).clip(0), mw.clip(0))
