"""The part of a problem that is costly to build, and that like problems share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.reading import Reading
from rbscopf.case.settings import Settings
from rbscopf.formulation.gates import Gates, gates
from rbscopf.formulation.offers import UNBOUNDED_MW
from rbscopf.network.contingencies import Contingencies, loses_injection
from rbscopf.network.grid import Grid
from rbscopf.network.outages import Outages
from rbscopf.network.screening import Screen
from rbscopf.risk.probability import contingency_list
from rbscopf.risk.severity import Ratings, Severity, ratings, severity_curves


@dataclass(frozen=True)
class System:
    """The network, its contingencies and its ratings. None of it depends on loads, offers, K_C or the risk limit."""

    grid: Grid
    outages: Outages
    screen: Screen
    skipped: pd.DataFrame
    ratings: Ratings
    severity: Severity
    gates: Gates
    readings: dict[str, Reading[Any]]  # what each part was built from


def build_system(case: Case, settings: Settings, like: System | None = None) -> System:
    """Build a case's system, taking over whatever parts of `like` still hold."""
    readings: dict[str, Reading[Any]] = {}

    def part(name: str, build: Callable[..., Any], *others: Any) -> Any:
        if like:
            readings[name] = like.readings[name].renewed(case, settings, *others)
        else:
            readings[name] = Reading(build, case, settings, *others)
        return readings[name].value

    grid = part("grid", _grid)
    rated = part("ratings", _ratings, grid)
    contingencies, skipped = part("contingencies", _contingencies, grid)
    outages = part("outages", _outages, grid, contingencies)
    if like and outages is like.outages:  # the screen stays exact under other ratings, whose margins were only a choice
        screen = like.screen
    else:
        screen = Screen(outages, np.minimum(rated.lte, rated.ste), settings.jobs)
    severity = part("severity", _severity, grid, rated)
    return System(grid, outages, screen, skipped, rated, severity, part("gates", gates, grid), readings)


def _grid(case: Case, settings: Settings) -> Grid:
    return Grid(case, settings.dc_model)


def _ratings(case: Case, settings: Settings, grid: Grid) -> Ratings:
    return ratings(case, grid.branch_rows, settings.scale_ratings * grid.share)


def _contingencies(case: Case, settings: Settings, grid: Grid) -> tuple[Contingencies, pd.DataFrame]:
    return contingency_list(case, grid, settings)


def _outages(case: Case, settings: Settings, grid: Grid, contingencies: Contingencies) -> Outages:
    """Where nothing is ever picked up, a change of commitment or capacity leaves the outages as they are."""
    if loses_injection(grid, contingencies):
        return Outages(grid, contingencies, participation(case, grid))
    return Outages(grid, contingencies, np.zeros(grid.n_units))


def _severity(case: Case, settings: Settings, grid: Grid, rated: Ratings) -> Severity:
    return severity_curves(case, grid.branch_rows, rated, settings)


def participation(case: Case, grid: Grid) -> Array:
    """Each unit's weight in picking up a lost injection."""
    units = case.generators
    given, pmax, on = (units[name].to_numpy()[grid.unit_rows] for name in ("participation", "pmax", "committed"))
    weight = pmax.clip(0, UNBOUNDED_MW) if np.isnan(given).all() else np.nan_to_num(given)
    return weight * on
