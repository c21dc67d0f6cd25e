"""The limit of a plant or an interface at a chosen risk, beside the deterministic one (Irizarry-Rivera 5.3.5)."""

import math
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.dynamic_options import LimitOptions
from rbscopf.case.keywords import LimitKeywords
from rbscopf.dynamics.faults import assumptions, chosen_contingencies, fault_list
from rbscopf.dynamics.impact import Impacts
from rbscopf.dynamics.limit_functions import STEPS, Limit, RiskCurve, find_limits, stretches
from rbscopf.dynamics.nomogram import nomogram_outputs, nomogram_table
from rbscopf.dynamics.results import LIMIT_FUNCTIONS, NOMOGRAM, RISK_CURVE, StabilityLimits
from rbscopf.dynamics.setup import UNSOLVED, Setup
from rbscopf.dynamics.stability import RUNS_PER_SEARCH, side_by_side
from rbscopf.dynamics.transfer import (
    LEAST_MW,
    Transfer,
    interface_transfer,
    path_of,
    plant_transfer,
    point_at,
    require_room,
    terms_of,
)
from rbscopf.errors import InputError, listing
from rbscopf.formats.load import CaseSource
from rbscopf.results.dispatch import dispatch_of, options_for
from rbscopf.results.outputs import STABILITY_LIMITS
from rbscopf.results.saved import Source

MOST_LINES = 12  # that are faulted, unless they are named
FIGURES = "limit_mw deterministic_mw dispatch_mw dispatch_risk keeping_cost saving best_mw lowest_mw highest_mw"


def limits(
    case: CaseSource, dispatch: Source | None = None, *, scheduler: str | None = None, **settings: Unpack[LimitKeywords]
) -> StabilityLimits:
    """Find how much a plant may give, or an interface carry, near the case's own dispatch or a Result or its folder.

    Each flag of `rbscopf limits` is a keyword, such as `plant="2-1"` or `risk=0.1`.
    """
    given: dict[str, Any] = dict(settings)
    options = options_for(LimitOptions, dispatch, given)
    setup = Setup(dispatch_of(case, dispatch, given, options.slack, in_time=True), options)
    first, *second = _transfers(setup, options)
    about = {"limited": first.name, "second": second[0].name if second else None}
    if setup.intact is None:
        figures = {"status": "unsolved", **about, **dict.fromkeys(FIGURES.split())}
        return StabilityLimits(setup.summary(figures, [UNSOLVED], []), {}, case=setup.problem.case)
    warnings, said = setup.start.warnings(), setup.start.notes()
    outputs = nomogram_outputs(setup, first, second[0], options.up_to or math.inf) if second else []
    study = _Study(setup, options, first, scheduler)
    tables = study.tables()
    if second:
        transfers = first, second[0]
        tables[NOMOGRAM.name] = nomogram_table(setup, transfers, outputs, study.listed, study.impacts, scheduler)
    figures = {"status": study.status, **about, **study.figures(tables[RISK_CURVE.name])}
    summary = setup.summary(figures, study.warnings() + warnings, study.notes() + said)
    return StabilityLimits(summary, tables, case=setup.problem.case)


def _transfers(setup: Setup, options: LimitOptions) -> list[Transfer]:
    asked = ((options.plant, plant_transfer), (options.interface, interface_transfer), (options.versus, plant_transfer))
    if not (options.plant or options.interface):
        raise InputError("limits needs something to limit. Give --plant GENERATOR,... or --interface NAME.")
    if options.plant and options.interface and options.versus:
        raise InputError("a nomogram has two axes. Leave out one of --plant, --interface and --versus.")
    if set(options.plant or ()) & set(options.versus or ()):
        raise InputError("--versus names a unit of --plant. Give another plant for the second axis.")
    return [build(setup, names) for names, build in asked if names]


class _Study:
    def __init__(self, setup: Setup, options: LimitOptions, transfer: Transfer, scheduler: str | None) -> None:
        self.setup, self.options, self.transfer = setup, options, transfer
        self.path = require_room(path_of(setup, transfer, setup.mw), transfer)
        self.now, self._said = float(self.path.levels[1]), list[str]()
        self.steps = self._solved_steps()
        chosen = chosen_contingencies(setup.problem, options)
        self.impacts = Impacts.of(setup.problem, options, setup.mw, chosen)
        faulted = chosen if options.faults else self._nearest(chosen)
        self.listed = fault_list(setup.problem, options, faulted, setup.fleet.frequency)
        work = self.listed.faults, RUNS_PER_SEARCH, "limit functions", scheduler, self.path, self.steps
        self.limits: list[Limit] = side_by_side(find_limits, setup, *work)
        parts = stretches(self.listed, self.limits, self.steps[-1], options.by_length)
        self.curve = RiskCurve(setup, self.path, self.steps, self.impacts, parts)
        corners = np.array([level for part in parts for level in (part.low, part.low + LEAST_MW, part.high)])
        levels = np.r_[np.linspace(self.steps[0], self.steps[-1], 4 * STEPS + 1), corners, self.now]
        self.levels = np.unique(levels.clip(self.steps[0], self.steps[-1]))
        self.deterministic, self.limit = (self.curve.limit(risk, self.levels) for risk in (0.0, options.risk))

    def _solved_steps(self) -> Array:
        """Evenly spaced levels, over the part of the range that has an AC power flow."""
        low, _, high = self.path.levels
        if self.options.up_to is not None and self.options.up_to < low + LEAST_MW:
            raise InputError(f"--up-to is below the least of {self.transfer.name}, {low:,.1f} MW. Raise it.")
        top = high if self.options.up_to is None else min(high, self.options.up_to)
        ends = [self._reach(end) for end in (low, top)]
        if ends[1] < top:
            self._said.append(f"Above {ends[1]:,.1f} MW the AC power flow has no solution, so nothing higher is tried.")
        elif top == high and (self.transfer.ceiling - self.path.at(high)) @ self.transfer.senders > LEAST_MW:
            cure = "" if self.setup.dispatch.distributed else " With --slack distributed, all the others give way."
            self._said.append(f"Above {high:,.1f} MW the units that give way have no room left.{cure}")
        if ends[1] - ends[0] < LEAST_MW:
            raise InputError(f"the AC power flow fails as soon as {self.transfer.name} moves. Try --no-q-limits.")
        return np.linspace(ends[0], ends[1], STEPS + 1)

    def _reach(self, end: float) -> float:
        """How far the power flow can be followed from the dispatch toward this level."""
        reached = self.now
        for level in np.linspace(self.now, end, STEPS + 1)[1:].tolist():
            if self.setup.with_outputs(self.path.at(level)) is None:
                return self._edge(reached, level)
            reached = level
        return reached

    def _edge(self, solved: float, unsolved: float) -> float:
        for _ in range(4):
            middle = (solved + unsolved) / 2
            solved, unsolved = (middle, unsolved) if self.setup.with_outputs(self.path.at(middle)) else (solved, middle)
        return solved

    def _nearest(self, chosen: Array) -> Array:
        """The contingencies whose branches carry most of the transfer."""
        if len(chosen) <= MOST_LINES:
            return chosen
        setup = self.setup
        low, high = (point_at(setup, mw)[: setup.grid.n_branches] for mw in self.path.outputs[[0, -1]])
        carried = setup.problem.system.outages.contingencies.branches[chosen] @ np.abs(high - low)
        self._said.append(
            f"Of {len(chosen):,} contingencies, only the {MOST_LINES} that carry most of the transfer are faulted. "
            "Choose others with --faults, and check the dispatch that you settle on with rbscopf stability."
        )
        return np.sort(chosen[np.argsort(-carried.round(6), kind="stable")[:MOST_LINES]])

    @property
    def status(self) -> str:
        """Whether the dispatch is within the limit."""
        if self.limit is not None and self.now > self.limit + LEAST_MW:
            return "insecure"
        if any(own.status == "unstable" or own.lowest > self.now for own in self.limits):
            return "insecure"
        return "partial" if any(own.status == "failed" for own in self.limits) else "secure"

    def _cost(self, level: float) -> float:
        """$/h more than the dispatch costs."""
        if not self.impacts.has_costs:
            sent = (self.path.at(level) - self.setup.mw) @ self.transfer.senders
            return float(sent * (self.options.own_cost - self.options.replacement_price))
        offers, mw = self.setup.problem.offers, np.array([self.path.at(level), self.setup.mw])
        # A balancing unit may be taken beyond its offer, which then runs on at its last price.
        costs = [offers.cost(own) + (own - own.clip(offers.pmin, offers.pmax)) * self.impacts.own_cost for own in mw]
        return float(np.sum(costs[0] - costs[1]))

    def _worst(self, level: float) -> str:
        """What adds most to the risk just beyond a level."""
        beyond, problem = level + LEAST_MW, self.setup.problem
        jump = self.curve.instability(beyond) - self.curve.instability(level)
        if jump >= self.curve.overload(beyond) - self.curve.overload(level):
            passed = [own.mw if own.mw <= beyond else -math.inf for own in self.limits]
            return self.listed.words(int(np.argmax(passed)))
        flows = self.curve.flows(beyond)
        at = int((self.impacts.of_overloads(flows) - self.impacts.of_overloads(self.curve.flows(level))).argmax())
        name = problem.system.outages.contingencies.names[flows.state[at]]
        return f"the overload of branch {problem.grid.branch_ids[flows.branch[at]]} after losing {name}"

    def tables(self) -> dict[str, pd.DataFrame]:
        ids, curve = self.setup.grid.unit_ids, self.curve
        functions = self.listed.labels.assign(
            status=[own.status for own in self.limits],
            limit_mw=[own.mw for own in self.limits],
            units_lost=[", ".join(map(str, ids[own.lost])) for own in self.limits],
        )
        levels = np.union1d(self.levels, [own for own in (self.deterministic, self.limit) if own is not None])
        unstable, overload, cost = (
            np.array(list(map(own, levels))) for own in (curve.instability, curve.overload, self._cost)
        )
        limit = STABILITY_LIMITS.frame()
        if self.limit is not None:
            about = self.limit, self.options.risk, self.transfer.direction(ids), self._worst(self.limit)
            row = self.transfer.name, *terms_of(self.setup.problem, self.transfer.weights), *about
            limit = STABILITY_LIMITS.frame(*zip(row, strict=True))
        risks = RISK_CURVE.frame(levels, unstable, overload, unstable + overload, cost + 0.0)
        return {STABILITY_LIMITS.name: limit, LIMIT_FUNCTIONS.name: functions, RISK_CURVE.name: risks}

    def figures(self, curve: pd.DataFrame) -> dict[str, Any]:
        low, top, safest = self.steps[0], self.steps[-1], self.deterministic
        keeping = saving = None
        if safest is not None:
            keeping = self._cost(min(safest, self.now))
            saving = self._cost(safest) - self._cost(top if self.limit is None else self.limit)
        known = min((own.mw for own in self.limits if own.status == "failed" and own.mw >= low), default=top)
        best = curve["mw"][(curve["cost"] + curve["risk"])[curve["mw"] <= known].idxmin()]
        risk = self.curve.total(self.now) if low <= self.now <= top else None
        return dict(
            zip(FIGURES.split(), (self.limit, safest, self.now, risk, keeping, saving, best, low, top), strict=True)
        )

    def warnings(self) -> list[str]:
        said, name = [], self.transfer.name

        def of(marked: list[bool]) -> str:
            return f"{sum(marked):,} faults, such as {self.listed.words(marked.index(True))}"

        if any(never := [own.status == "unstable" for own in self.limits]):
            said.append(
                f"At every level of {name}, there is instability from {of(never)}. No limit here cures that, so the "
                "limits and risks leave it out. See which units lose step with rbscopf stability."
            )
        if any(failed := [own.status == "failed" for own in self.limits]):
            said.append(
                f"The power flow or the arithmetic failed for {of(failed)}. Their limits are only as high as was shown "
                "to be stable. Try --no-q-limits, or a shorter --step."
            )
        if any(low := [own.lowest > self.steps[0] for own in self.limits]):
            level = max(own.lowest for own in self.limits if own.lowest > self.steps[0])
            said.append(
                f"Below about {level:,.0f} MW there is instability too, from {of(low)}. The limit is an upper one, and "
                "leaves that out. Find one for the units that take over."
            )
            if self.deterministic is not None and self.deterministic <= level + np.ptp(self.steps[:2]):
                said.append("So hardly any level is stable for every fault. Check --clear, and see rbscopf stability.")
        if len(stuck := self.curve.beyond_cure):
            branches = listing(self.setup.grid.branch_ids[np.unique(stuck.branch)], 5)
            said.append(f"After an outage, branch {branches} is overloaded at every level, which the limits leave out.")
        return said

    def notes(self) -> list[str]:
        direction = self.transfer.direction(self.setup.grid.unit_ids)
        said = [f"The limit was found by moving {direction}, and holds only near this dispatch.", *self._said]
        if self.limit is None:
            said[0] = f"Nothing limits {self.transfer.name} up to {self.steps[-1]:,.1f} MW, when moving {direction}."
        return (
            said
            + self._lossless()
            + assumptions(self.setup.problem, self.options)
            + self.impacts.remarks(self.curve.overloads)
        )

    def _lossless(self) -> list[str]:
        """A plant that takes up the losses gives more in AC than its limit counts."""
        setup, weights = self.setup, self.transfer.weights[self.setup.grid.n_branches :]
        in_ac = float(weights @ setup.start.state.settled.p) * setup.grid.base_mva
        if not weights.any() or abs(in_ac - self.now) < 0.01 * abs(self.now) + LEAST_MW:
            return []
        return [f"The MW are those of the market, without losses. In AC the plant now gives {in_ac:,.1f} MW."]
