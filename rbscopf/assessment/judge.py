"""One dispatch in AC, intact and after outages."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.assessment.indices import Indices
from rbscopf.assessment.qv import Curve, trace
from rbscopf.assessment.stress import Stress
from rbscopf.case.options import INDICES, AcOptions
from rbscopf.formulation.ac_limits import AcLimits
from rbscopf.formulation.ac_states import OVERLOAD_MVA, AcStates
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.network.ac_flow import Solution
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import NO_PAIRS, Pairs


@dataclass(frozen=True)
class Verdict:
    """One state. `stressed` has the MVA that matter to a rating or a limit, and `dc` the same branches' MW.

    `voltages` has those outside their limits, by bus.
    """

    figures: dict[str, Any]
    stressed: Pairs = NO_PAIRS
    dc: Array = field(default_factory=lambda: np.zeros(0))
    voltages: Pairs = NO_PAIRS
    curves: tuple[Curve, ...] = ()


def status_of(overloads: int, voltages: int) -> str:
    return "overload" if overloads else "voltage" if voltages else "ok"


class Judge(AcStates):
    def __init__(self, dispatch: Dispatch, options: AcOptions) -> None:
        super().__init__(dispatch, options)
        self.indices = Indices(
            self.flow.ac,
            self.problem.complex_load,
            self.problem.system.ratings.lte,
            (self.low, self.high),
            getattr(options, "exponent", 1),
        )

    @cached_property
    def stress(self) -> Stress:
        return Stress(self.dispatch)

    def rating(self, state: int) -> Array:
        rated = self.problem.system.ratings
        return rated.normal if state == INTACT else getattr(rated, self.problem.settings.limit_rating)

    def _severity(self, flows: Array, state: int) -> float:
        curve = self.problem.system.severity
        loaded = np.flatnonzero(np.abs(flows) > curve.onset(state == INTACT))
        if not len(loaded):
            return 0.0
        return float(curve.value(Pairs(loaded, np.full(len(loaded), state), flows[loaded])).sum())

    @cached_property
    def limits(self) -> AcLimits:
        return AcLimits(self.problem, (self.low, self.high), getattr(self.options, "low_voltage", None))

    def _low_voltage_severity(self, state: Solution, k: int) -> float:
        limits = self.limits
        if limits.low_voltage is None:
            return 0.0
        gauges = np.r_[limits.low]
        return float(limits.severity.value(Pairs(gauges, np.full(len(gauges), k), limits.levels(state)[gauges])).sum())

    def verdict(self, k: int, qv_buses: tuple[int, ...] = (), dc: Array | None = None) -> Verdict:
        """`dc` are the state's DC flows, if they are known."""
        problem, rating = self.problem, self.rating(k)
        if dc is None:
            dc = self.dispatch.point[: problem.grid.n_branches] if k == INTACT else self.dispatch.dc_after(k)
        figures: dict[str, Any] = {
            "status": "unsolved",
            "dc_severity": self._severity(dc, k),
            "dc_loading": (np.abs(dc) / rating).max(initial=0),
            "angular_separation": self.stress.angular_separation(dc, k),
            "cascade_trips": np.nan if k == INTACT else self.stress.cascade(dc, k),
        }
        loading, state = self.after(k)
        curves = tuple(trace(loading, bus, self.intact, state) for bus in qv_buses) if self.intact else ()
        if state is None:
            return Verdict(figures, curves=curves)
        limit = np.minimum(rating, problem.normal_limit if k == INTACT else problem.outage_limit)
        loaded, buses, mva = np.flatnonzero(state.mva > limit + OVERLOAD_MVA), self.outside(state), state.mva
        overloads, loss = int((mva > rating + OVERLOAD_MVA).sum()), state.ends.sum() * self.flow.ac.base
        figures |= {
            "status": status_of(overloads, len(buses)),
            "ac_severity": self._severity(mva, k) + self._low_voltage_severity(state, k),
            "ac_loading": (mva / rating).max(initial=0),
            "overloads": overloads,
            "voltage_violations": len(buses),
            "vm_min": np.fmin.reduce(state.vm),
            "vm_max": np.fmax.reduce(state.vm),
            "loss_mw": loss.real,
            "loss_mvar": loss.imag,
            "dead_mw": self.flow.ac.base * loading.demand.real[~state.equations.alive].sum(),
        }
        figures |= {f"{name}_index": value for name, value in zip(INDICES, self.indices.of(state), strict=True)}
        stressed, voltages = (Pairs(at, np.full(len(at), k), of[at]) for at, of in ((loaded, mva), (buses, state.vm)))
        return Verdict(figures, stressed, dc[loaded], voltages, curves)

    def verdicts(self, states: Array, qv_buses: tuple[int, ...]) -> list[Verdict]:
        flows = self.dispatch.dc_after_each(states)
        return [self.verdict(k, qv_buses, dc) for k, dc in zip(states.tolist(), flows, strict=True)]

    def linearised_indices(self) -> Array:
        """By contingency, the indices of its state as linearised about the intact one (PSERC 5.4.1)."""
        assert self.intact
        states = (self.flow.linearised(self.loading_after(k), self.intact) for k in range(len(self.listed)))
        rows = [self.indices.of(state) if state else np.full(len(INDICES), np.nan) for state in states]
        return np.reshape(rows, (-1, len(INDICES)))
