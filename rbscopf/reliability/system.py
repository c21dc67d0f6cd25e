"""A system as the reliability methods see it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.options import ReliabilityOptions
from rbscopf.case.settings import Settings
from rbscopf.formulation.problem import Problem
from rbscopf.reliability.ac_evaluation import AcEvaluator
from rbscopf.reliability.components import DERATED, components
from rbscopf.reliability.convolution import Generation
from rbscopf.reliability.evaluation import Evaluator
from rbscopf.reliability.loads import class_shares, loads
from rbscopf.reliability.weather import draw_weather
from rbscopf.results.dispatch import UNRULED, without_costs

MOST_POINTS, MOST_POINTS_AS_CONTROL = 2_000_000, 100_000  # of the capacity outage table


class System:
    """`notes` gathers what is odd about the inputs. Only in AC can it do without `remedies`."""

    def __init__(self, case: Case, settings: Settings, options: ReliabilityOptions, remedies: bool = True) -> None:
        self._given, self.settings, self.options = (case, settings, options, remedies), settings, options
        self._remedies = remedies
        self.notes: list[str] = []
        intact = replace(settings, contingencies="none", outages=None, add_outages=None, severity="linear", **UNRULED)
        if options.network == "ac":  # a unit that is up may run, as in DC
            case = case.replace(generators=case.generators.assign(committed=True))
        self.problem = problem = Problem(without_costs(case), intact)
        self.parts = components(case, problem.grid, options.groups, options.weather, self.notes)
        self.loads = loads(problem, options.load_levels, options.level_hours, self.notes)
        self.shares = class_shares(problem, options.priorities, self.notes)
        most = MOST_POINTS if options.method == "convolution" else MOST_POINTS_AS_CONTROL
        self.generation = Generation(self.parts, self.loads, most)

    def __reduce__(self) -> tuple[Any, ...]:
        return System, self._given

    @cached_property
    def available(self) -> Array:
        """Each component's chance of being fully up, over a sample of the weather."""
        down = draw_weather(self.parts, np.random.default_rng(0), 1000)[1].mean(axis=0)
        return 1 - self.parts.probability[DERATED] - down

    @cached_property
    def evaluator(self) -> Evaluator:
        if self.options.network != "ac":
            return self.scout
        return AcEvaluator(self.problem, self.parts, self.loads, self.shares, self.options.rating, self._remedies)

    @cached_property
    def scout(self) -> Evaluator:
        """It finds the states that are worth drawing more often. For that DC serves in place of AC."""
        model = "dc" if self.options.network == "ac" else self.options.network
        return Evaluator(self.problem, self.parts, self.loads, self.shares, model, self.options.rating)
