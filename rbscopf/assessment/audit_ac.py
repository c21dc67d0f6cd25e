"""Recheck an AC dispatch, by the power flows that `assess` runs."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.assessment.audit import Audit
from rbscopf.assessment.verify_prices import MW, Check, worst
from rbscopf.case.columns import positions
from rbscopf.case.options import CheckOptions
from rbscopf.errors import listing
from rbscopf.formats.load import CaseSource
from rbscopf.formulation.ac_limits import MVA_PER_PU, STIFFER, AcLimits
from rbscopf.formulation.ac_states import VOLTAGE_PU, AcStates
from rbscopf.network.ac_flow import Solution
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.results.outputs import AC_BUSES
from rbscopf.results.saved import Saved


class AcAudit(Audit):
    """`_beyond` is how far each voltage's gauge passes its limit, in MVA, by state."""

    def __init__(self, case: CaseSource, saved: Saved, sample: int | None) -> None:
        super().__init__(case, saved, sample)
        options = saved.options(CheckOptions, {})
        self._states = AcStates(saved.dispatch(self.problem), options)
        self._gauges = AcLimits(self.problem, (self._states.low, self._states.high), options.low_voltage)
        self._beyond: dict[int, Pairs] = {}
        self._unsolved: list[int] = []
        self._set_aside = positions(self.problem.system.outages.contingencies.names, self.summary.get("unsecured", []))

    @property
    def _intact(self) -> Solution:
        assert self._states.intact
        return self._states.intact

    @cached_property
    def flows(self) -> Array:
        return self._intact.ends[0].real * self.grid.base_mva

    def checks(self) -> Iterator[Check]:
        if self._states.intact is None:
            yield "power flow", False, "the saved dispatch has no AC power flow"
            return
        grid, ac, state = self.grid, self._states.flow.ac, self._intact
        gap = np.nan_to_num(np.abs(self.saved.aligned(AC_BUSES, grid.bus_ids)["vm"].to_numpy(float) - state.vm))
        yield worst("voltages", gap, VOLTAGE_PU, grid.bus_ids, "bus {} is {:.6g} per unit from a fresh power flow")
        mvar, on = self.units["mvar"].to_numpy(float), state.loading.running
        gap = np.abs(ac.by_bus(mvar, on) - state.generation.imag * ac.base)
        yield worst("reactive balance", gap, 10 * MW, grid.bus_ids, "the units at bus {} are off by {:.6g} Mvar")
        if ac.q_limits:
            outside = np.maximum(ac.unit_qmin * ac.base - mvar, mvar - ac.unit_qmax * ac.base)
            yield worst(
                "reactive limits",
                np.where(on, outside, 0),
                MW,
                grid.unit_ids,
                "generator {} is {:.6g} Mvar outside its limits",
            )
        yield from super().checks()

    def _mismatch(self) -> Array:
        """What the power flow adds to the units' outputs, per unit that shares it."""
        island = self.grid.island[self.grid.unit_bus]
        added = totals(island, self._intact.loading.p * self.grid.base_mva - self.p, self.grid.n_islands)
        return added / np.bincount(island, minlength=self.grid.n_islands).clip(1)

    def _state(self, k: int, moves: Array) -> tuple[Array, Array, float]:
        loading, state = self._states.after(k)
        cheat = self._cheat(moves, loading.running)
        if state is None and k not in self._set_aside:
            self._unsolved.append(k)
        if state is None or k in self._set_aside:
            return np.zeros(self.grid.n_branches), np.zeros(2), cheat
        return state.mva, self._with_voltages(state, k), cheat

    def _intact_severity(self) -> Array:
        return self._with_voltages(self._intact, INTACT)

    def _with_voltages(self, state: Solution, k: int) -> Array:
        limits, gauges = self._gauges, np.flatnonzero(~self._gauges.is_flow)
        levels = Pairs(gauges, np.full(len(gauges), k), limits.levels(state)[gauges])
        beyond = levels.valued(levels.value - limits.of(levels))
        self._beyond[k] = beyond[beyond.value > VOLTAGE_PU * MVA_PER_PU]
        return self._severity(state.mva, k) + [limits.severity.value(levels).sum(), 0]

    def _intact_excess(self) -> tuple[Array, Array]:
        through = self._gauges.through(self._intact)
        return self._intact.mva - self.problem.normal_limit, self.problem.gates.beyond(through)

    def _voltage_slacks(self) -> Array:
        slack = np.zeros(self._gauges.limit.shape)
        for k, beyond in self._beyond.items():
            np.maximum.at(slack[int(k == INTACT)], beyond.branch, beyond.value)
        return slack.sum(axis=1)

    def _penalised(self) -> float:
        return super()._penalised() + float(self._voltage_slacks() @ [1, STIFFER])

    def _limits(self, largest: Array) -> Iterator[Check]:
        yield from super()._limits(largest)
        yield self._figure("voltage_excess", self._voltage_slacks().sum() / MVA_PER_PU, 10 * VOLTAGE_PU, self.sampled)
        names = self.problem.system.outages.contingencies.names[sorted(self._unsolved)]
        named = f"{len(self._set_aside):,} outages are named as not secured"
        yield "power flows", not len(names), f"there is none after {listing(names)}" if len(names) else named
