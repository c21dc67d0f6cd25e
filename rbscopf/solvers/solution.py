"""What a solver hands on. These records hold no solver, so any method can make them, and price or save them."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rbscopf.arrays import Array, groups, totals
from rbscopf.case.options import CheckOptions
from rbscopf.case.settings import Settings
from rbscopf.formulation.ac_limits import MVA_PER_PU, AcLimits
from rbscopf.formulation.ac_states import MeasurePrices
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_grid import SetPoints
from rbscopf.network.pairs import Pairs
from rbscopf.solvers.exposure import Exposure

LOSS_MISMATCH_MW = 1e-4
AUTO_PENALTY = 0.05  # at most this share of cost for the whole of the reference risk


@dataclass(frozen=True)
class Reference:
    """SCOPF's dispatch: the one of least risk among the cheapest at K_C = 1."""

    risk: float
    cost: float  # $/h, without penalties
    overload_mw: float


def risk_penalty(settings: Settings, reference: Reference | None) -> float:
    """$/h per unit of risk beyond the limit. It is infinite where the limit is hard."""
    if isinstance(settings.risk_penalty, float):
        return settings.risk_penalty
    if settings.risk_penalty == "auto" and reference and reference.risk > 0:
        return AUTO_PENALTY * abs(reference.cost) / reference.risk
    return math.inf


@dataclass(frozen=True)
class AcMultipliers:
    """By bus: the `price` of load, per MWh as its real part and per Mvarh as its imaginary one, and `delivery`, the MW
    that the reference bus must supply for one more there.

    By component and bus, `parts` is what the priced measures add to the price, before any part is set against the
    reference bus. `spared` is how much of that falls away for each unit, in the states where it does not run.
    """

    price: Array
    delivery: Array
    parts: Array
    spared: Array
    measures: MeasurePrices


@dataclass(frozen=True)
class Multipliers:
    """Pairs hold $/h per MW of signed flow."""

    energy: Array  # by island; NaN where nothing can serve a load
    limits: Pairs
    gates: Array  # signed, by gate
    risk: Pairs
    losses: Pairs
    units: Array  # what one more MW from each unit is worth to the system
    risk_price: float
    rows: dict[str, Array]  # the duals of the resources' own rows, by name
    ac: AcMultipliers | None = None


@dataclass(frozen=True)
class InAc:
    """What an AC dispatch has besides. Its exposure is in MVA, at each branch's more loaded end."""

    options: CheckOptions
    set_points: SetPoints
    ends: Array  # complex MVA, by [start or end, branch]
    limits: AcLimits
    voltages: Pairs  # the gauges of voltage that are near severity or past a limit, by state
    voltage_slack: Array  # as the limits are indexed, in MVA
    unmonitored: Pairs
    unsecured: Array  # the outages after which the voltage collapses, and which everything else leaves out
    held_back: float  # $/MWh

    @property
    def voltage_excess(self) -> float:
        """The slacks of all the voltages, in per unit."""
        return float(self.voltage_slack.sum()) / MVA_PER_PU


@dataclass(frozen=True)
class Additions:
    """The variables that a user added to the model, as (name, value), and the rows, as (name, value, dual)."""

    variables: list[tuple[str, float]]
    rows: list[tuple[str, float, float]]


@dataclass(frozen=True)
class Solution:
    """One interval's dispatch. `values` are the controls, and `variables` the resources' others, by name."""

    problem: Problem
    values: Array
    exposure: Exposure
    objective: float  # $/h
    cost: float
    added_cost: float  # the part of the cost that is not the units' energy
    feasible: bool
    variables: dict[str, Array] = field(default_factory=dict)
    multipliers: Multipliers | None = None
    additions: Additions | None = None
    pricing_run: "Solution | None" = None  # with the overloaded limits raised
    ac: InAc | None = None

    @property
    def priced(self) -> "Solution":
        """The solution whose multipliers are published."""
        return self.pricing_run or self

    @cached_property
    def flows(self) -> Array:
        """MW into each branch's first end."""
        if self.ac:
            return self.ac.ends[0].real
        return self.problem.point(self.values)[: self.problem.grid.n_branches]

    @cached_property
    def output(self) -> Array:
        """MW by unit, without the solver's rounding beyond the limits."""
        offers = self.problem.offers
        return np.clip(self.values[: len(offers.pmin)], offers.pmin, offers.pmax) + 0.0

    @property
    def dispatch(self) -> Dispatch:
        moves, size = self.exposure.moves, self.problem.grid.n_units
        by_state = {k: totals(moves.branch[own], moves.value[own], size) for k, own in groups(moves.state)}
        return Dispatch(self.problem, self.values, by_state, set_points=self.ac.set_points if self.ac else None)


@dataclass(frozen=True)
class Conclusion:
    """How the work on one interval ended.

    `verdict` is solved or stopped, or what cannot be met: balance, flow, limits, reference, risk or rows.
    `solution` is the answer, or else the dispatch that best shows the fault.
    """

    problem: Problem
    verdict: str
    solution: Solution | None = None
    risk_limit: float | None = None
    risk_price: float | None = None
    risk_penalty: float | None = None
    risk_excess: float = 0.0
    reference: Reference | None = None
    least_risk: float | None = None
    lower_bound: float | None = None
    reason: str = ""
    local: bool = False  # whether a better dispatch may lie far from this one
    network: str = "dc"

    @property
    def answer(self) -> Solution | None:
        return self.solution if self.verdict in ("solved", "stopped") else None
