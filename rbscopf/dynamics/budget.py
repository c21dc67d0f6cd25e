"""A dispatch whose simulated risk of instability is within a budget: solve, simulate, and move the plants' limits.

That risk is a staircase in the outputs, and not convex, so each limit is found by bisection on whole solves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.dynamic_options import RiskOptions
from rbscopf.dynamics.faults import chosen_contingencies, fault_list
from rbscopf.dynamics.fleet import fleet_of
from rbscopf.dynamics.impact import Impacts
from rbscopf.dynamics.integrator import STABLE
from rbscopf.dynamics.setup import Setup
from rbscopf.dynamics.stability import Outcome, loss_impacts, outcomes
from rbscopf.dynamics.transfer import terms_of
from rbscopf.errors import listing
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.system import build_system
from rbscopf.results.outputs import STABILITY_LIMITS
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.loop import Extension
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.solution import Conclusion

MOST_PASSES, MOST_TIGHTENINGS, MOST_TRADES, STEPS = 6, 30, 12, 8
PRECISION = 2e-4  # of a plant's range


class Plant(NamedTuple):
    """Its level is `sign` times its output: one that falls behind the others is kept from giving too little."""

    units: tuple[int, ...]
    sign: int


Levels = dict[Plant, float]


@dataclass(frozen=True)
class Trial:
    """A solve under these limits, with the outcome and $/h of the faults `at` these places in the list.

    It has no `setup` if it has no dispatch or no AC power flow.
    """

    limits: Levels
    conclusion: Conclusion
    monitor: Monitor
    setup: Setup | None
    at: Array
    found: list[Outcome]
    risks: Array

    @property
    def risk(self) -> float:
        return float(np.nansum(self.risks)) if self.setup else math.inf

    @property
    def objective(self) -> float:
        return self.conclusion.answer.objective if self.conclusion.answer else math.inf

    def by_price(self) -> list[Plant]:
        """The limited plants, from the highest shadow price. Their limits are the last of the gates."""
        answer = self.conclusion.answer
        if not (self.limits and answer and answer.multipliers):
            return list(self.limits)
        prices = dict(zip(self.limits, answer.multipliers.gates[-len(self.limits) :], strict=True))
        return sorted(prices, key=lambda plant: -prices[plant])

    def by_plant(self) -> dict[Plant, float]:
        risks: dict[Plant, float] = {}
        for own, risk in zip(self.found, self.risks, strict=True):
            if risk > 0:
                plant = Plant(tuple(own.lost.tolist()), 1 if own.ahead else -1)
                risks[plant] = risks.get(plant, 0) + risk
        return risks

    def risk_of(self, plant: Plant) -> float:
        """With that of any plant that shares a unit with it."""
        alike = (
            risk
            for own, risk in self.by_plant().items()
            if own.sign == plant.sign and set(own.units) & set(plant.units)
        )
        return sum(alike) if self.setup else math.inf

    def level(self, plant: Plant) -> float:
        assert self.setup
        return plant.sign * float(self.setup.mw[list(plant.units)].sum())


class Search:
    """`suspects` are the faults that were ever seen not to be stable. Only they are simulated while limits move."""

    def __init__(self, problem: Problem, options: RiskOptions, budget: float, extend: Extension | None) -> None:
        self.problem, self.options, self.budget, self._extend = problem, options, budget, extend
        self.chosen = chosen_contingencies(problem, options)
        self.listed = fault_list(problem, options, self.chosen, fleet_of(problem, options.simplify).frequency)
        self.suspects, self.every = np.zeros(0, int), np.arange(len(self.listed.faults))
        self._clock, self._worst = Monitor(problem.settings), dict[Plant, str]()

    def trial(self, limits: Levels, at: Array) -> Trial:
        problem = self._limited(limits)
        monitor = Monitor(problem.settings)
        conclusion = Clearing([problem], monitor, self._extend).solve().conclusion(problem)
        answer = conclusion.answer
        distributed = self.options.slack != "reference"
        setup = Setup(replace(answer.dispatch, distributed=distributed), self.options) if answer else None
        if setup is None or setup.intact is None:
            return Trial(limits, conclusion, monitor, None, at[:0], [], np.zeros(0))
        found = outcomes(setup, [self.listed.faults[i] for i in at])
        risks = loss_impacts(found, self.impacts(setup), setup.mw) * self.listed.labels["probability"].to_numpy()[at]
        return Trial(limits, conclusion, monitor, setup, at, found, risks)

    def impacts(self, setup: Setup) -> Impacts:
        return Impacts.of(setup.problem, self.options, setup.mw, self.chosen)

    def _limited(self, limits: Levels) -> Problem:
        problem = self.problem
        if not limits:
            return problem
        rows = [self._row(plant, level) for plant, level in limits.items()]
        table, given = STABILITY_LIMITS.frame(*zip(*rows, strict=True)), problem.case.stability_limits
        table["limit"] = table["limit"].mask(table["limit"].isin(given["limit"]), table["limit"] + ", tightened")
        case = problem.case.replace(stability_limits=pd.concat([given, table]) if len(given) else table)
        return Problem(case, problem.settings, build_system(case, problem.settings, problem.system))

    def _row(self, plant: Plant, level: float) -> tuple[object, ...]:
        grid = self.problem.grid
        weights = np.zeros(grid.n_branches + grid.n_units)
        weights[grid.n_branches + np.array(plant.units)] = plant.sign
        name = f"generator {listing(grid.unit_ids[list(plant.units)], len(plant.units))}"
        direction = f"{name} against the market"
        if plant.sign < 0:
            name, direction = f"{name} from below", f"the market against {name}"
        return name, *terms_of(self.problem, weights), level, self.budget, direction, self._worst.get(plant, "")

    def _range(self, plant: Plant) -> tuple[float, float]:
        offers, units = self.problem.offers, list(plant.units)
        low, high = sorted(plant.sign * float(own[units].sum()) for own in (offers.pmin, offers.pmax))
        reach = float(np.abs(self.problem.load).sum())  # some files give a unit no real limits
        return max(low, -reach), min(high, reach)

    def run(self) -> tuple[Trial, int]:
        """The trial that it returns has simulated every fault. If none meets the budget, it is the least risky."""
        now = self.trial({}, self.every)
        best, passes = now, 1
        while passes < MOST_PASSES and now.setup and now.risk > self.budget:
            unsafe = now.at[[own.status != STABLE for own in now.found]]
            if np.isin(unsafe, self.suspects).all():
                break
            self.suspects = np.union1d(self.suspects, unsafe)
            now = self._loosened(self._traded(self._loosened(self._tightened(now))))
            now, passes = self.trial(now.limits, self.every), passes + 1
            if now.risk < best.risk:
                best = now
        return best, passes

    @property
    def stopped(self) -> str:
        return self._clock.reason_to_stop()

    def _tightened(self, now: Trial) -> Trial:
        """The riskiest plant is brought to its share of the budget, as far as a limit can, and then the next."""
        spent: set[Plant] = set()
        for _ in range(MOST_TIGHTENINGS):
            risks = {plant: risk for plant, risk in now.by_plant().items() if plant not in spent}
            if now.risk <= self.budget or not risks or self.stopped:
                break
            plant = max(risks, key=risks.__getitem__)
            share = max(0.0, self.budget - now.risk + sum(risks.values())) * risks[plant] / sum(risks.values())
            found = self._lowered(now, plant, share)
            if found is now or found.risk_of(plant) > share:
                spent.add(plant)
            now = found
        return now

    def _lowered(self, now: Trial, plant: Plant, share: float) -> Trial:
        """A limit that only shortens the MW that are lost, and makes no fault stable, is not set."""
        tried = [(now.level(plant), now)]
        for level in np.linspace(now.level(plant), self._range(plant)[0], STEPS + 1)[1:].tolist():
            tried.append((level, self.trial(now.limits | {plant: level}, self.suspects)))
            if tried[-1][1].risk_of(plant) <= share:
                return self._edge(plant, tried[-1], tried[-2], lambda own: own.risk_of(plant) <= share)
        fewest = min(self._chance(own, plant) for _, own in tried)
        first = next(at for at, (_, own) in enumerate(tried) if self._chance(own, plant) <= fewest)
        if first == 0:
            return now
        return self._edge(plant, tried[first], tried[first - 1], lambda own: self._chance(own, plant) <= fewest)

    def _chance(self, trial: Trial, plant: Plant) -> float:
        loses = [bool(set(own.lost.tolist()) & set(plant.units)) for own in trial.found]
        return float(self.listed.labels["probability"].to_numpy()[trial.at[loses]].sum()) if trial.setup else math.inf

    def _loosened(self, now: Trial) -> Trial:
        """Each limit in turn takes up what is left of the budget, from the dearest."""
        for plant in now.by_price() * min(len(now.limits), 2):
            if plant in now.limits:
                now = self._raised(now, plant)
        return now

    def _raised(self, now: Trial, plant: Plant) -> Trial:
        """A limit that is not needed is dropped."""
        if now.risk > self.budget or self.stopped:
            return now
        free = self.trial({own: level for own, level in now.limits.items() if own != plant}, self.suspects)
        if free.risk <= self.budget:
            return free
        top = free.level(plant) if free.setup else self._range(plant)[1]
        return self._edge(plant, (now.limits[plant], now), (top, free), lambda own: own.risk <= self.budget)

    def _traded(self, now: Trial) -> Trial:
        """Lower the cheapest limit so as to raise the dearest, in ever smaller steps, while that saves money."""
        share = 1 / STEPS
        for _ in range(MOST_TRADES):
            if len(now.limits) < 2 or now.risk > self.budget or share < 1 / STEPS**2 or self.stopped:
                break
            dearest, *_, cheapest = now.by_price()
            low, high = self._range(cheapest)
            lowered = now.limits | {cheapest: max(low, now.limits[cheapest] - share * (high - low))}
            found = self._raised(self.trial(lowered, self.suspects), dearest)
            if found.risk <= self.budget and found.objective < now.objective:
                now = found
            else:
                share /= 2
        return now

    def _edge(
        self, plant: Plant, safe: tuple[float, Trial], beyond: tuple[float, Trial], holds: Callable[[Trial], bool]
    ) -> Trial:
        """Bisect between a level that holds and a higher one that does not."""
        precision = PRECISION * np.ptp(self._range(plant))
        while beyond[0] - safe[0] > precision and not self.stopped:
            middle = (safe[0] + beyond[0]) / 2
            found = self.trial(safe[1].limits | {plant: middle}, self.suspects)
            safe, beyond = ((middle, found), beyond) if holds(found) else (safe, (middle, found))
        added = np.zeros(len(self.every))
        for sign, (_, own) in ((1, beyond), (-1, safe)):
            added[own.at] += sign * np.nan_to_num(own.risks)
        self._worst[plant] = self.listed.words(int(added.argmax())) if added.max() > 0 else ""
        return safe[1]
