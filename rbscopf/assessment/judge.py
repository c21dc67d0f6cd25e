"""One dispatch in AC, intact and after outages."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.assessment.indices import Indices
from rbscopf.assessment.qv import Curve, trace
from rbscopf.assessment.stress import Stress
from rbscopf.case.options import INDICES, AcOptions
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.network.ac_flow import Loading, Solution
from rbscopf.network.contingencies import members
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import NO_PAIRS, Pairs

OVERLOAD_MVA, VOLTAGE_PU = 1e-4, 1e-6  # less beyond a limit is rounding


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


class Judge:
    """`intact` is None if the intact network has no AC solution."""

    def __init__(self, dispatch: Dispatch, options: AcOptions) -> None:
        self.dispatch, self.options, self.problem = dispatch, options, dispatch.problem
        self.flow, self.loading = dispatch.ac_flow(options)
        self.low, self.high = dispatch.voltage_limits(options)
        self.intact = self.flow.cold(self.loading)
        self.loading = self.intact.loading if self.intact else self.loading
        self.listed, rated = self.problem.system.outages.contingencies, self.problem.system.ratings
        self.indices = Indices(rated.lte, (self.low, self.high), getattr(options, "exponent", 1))

    def __reduce__(self) -> tuple[Any, ...]:
        return Judge, (self.dispatch, self.options)

    @cached_property
    def stress(self) -> Stress:
        return Stress(self.dispatch)

    def rating(self, state: int) -> Array:
        rated = self.problem.system.ratings
        return rated.normal if state == INTACT else getattr(rated, self.problem.settings.limit_rating)

    def after(self, *states: int) -> tuple[Loading, Solution | None]:
        """After one contingency and its corrective moves, or after several with none."""
        if states == (INTACT,) or self.intact is None:
            return self.loading, self.intact
        branches, units = (
            np.concatenate([members(part, k) for k in states]) for part in (self.listed.branches, self.listed.units)
        )
        loading = self.flow.after(self.loading, np.unique(branches), np.unique(units))
        if len(states) == 1 and states[0] in self.dispatch.moves:
            loading = replace(loading, p=loading.p + self.dispatch.moves[states[0]] / self.flow.ac.base)
        return loading, self.flow.warm(loading, self.intact)

    def outside(self, state: Solution) -> Array:
        """The buses whose voltage is outside its limits."""
        vm = state.vm
        return np.flatnonzero((vm < self.low - VOLTAGE_PU) | (vm > self.high + VOLTAGE_PU))

    def _severity(self, flows: Array, state: int) -> float:
        curve = self.problem.system.severity
        loaded = np.flatnonzero(np.abs(flows) > curve.onset(state == INTACT))
        return float(curve.value(Pairs(loaded, np.full(len(loaded), state), flows[loaded])).sum())

    def verdict(self, k: int, qv_buses: tuple[int, ...] = ()) -> Verdict:
        problem, rating = self.problem, self.rating(k)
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
            "ac_severity": self._severity(mva, k),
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
        return [self.verdict(k, qv_buses) for k in states.tolist()]
