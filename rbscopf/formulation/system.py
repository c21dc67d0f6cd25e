"""The part of a problem that is costly to build, and that like problems share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case, same_table
from rbscopf.case.settings import Settings
from rbscopf.formulation.gates import Gates, gates
from rbscopf.formulation.offers import unit_limits
from rbscopf.network.grid import Grid
from rbscopf.network.outages import Outages
from rbscopf.network.screening import Screen
from rbscopf.risk.probability import contingency_list
from rbscopf.risk.severity import Ratings, Severity, ratings, severity_curves

# What each part is built from: columns of the case (None for all), and settings.
Inputs = tuple[dict[str, list[str] | None], tuple[str, ...]]
_GRID: Inputs = (
    {
        "buses": ["bus", "type"],
        "branches": ["branch", "from_bus", "to_bus", "x", "r", "tap", "shift", "in_service"],
        "generators": ["generator", "bus", "in_service"],
    },
    ("dc_model",),
)
_LIST: Inputs = (
    {"contingencies": None, "outages": None, "branches": ["device"]},
    ("contingencies", "outages", "add_outages", "interval_hours"),
)
_PICKUP: Inputs = ({"generators": ["pmax", "participation", "committed"]}, ())
_LIMITS: Inputs = (
    {"branches": None, "interfaces": None, "interface_branches": None},
    ("scale_ratings", "severity", "threshold", "c1", "c2", "angle_limits"),
)


@dataclass(frozen=True)
class System:
    """The network, its contingencies and its ratings. None of it depends on loads, offers, K_C or the risk limit."""

    case: Case
    settings: Settings
    grid: Grid
    outages: Outages
    screen: Screen
    skipped: pd.DataFrame
    ratings: Ratings
    severity: Severity
    gates: Gates


def build_system(case: Case, settings: Settings, like: System | None = None) -> System:
    """Build a case's system, taking over whatever parts of `like` still hold."""

    def holds(inputs: Inputs) -> bool:
        tables, names = inputs
        return (
            like is not None
            and all(getattr(settings, name) == getattr(like.settings, name) for name in names)
            and all(same_table(case, like.case, table, columns) for table, columns in tables.items())
        )

    same_grid = like is not None and case.base_mva == like.case.base_mva and holds(_GRID)
    same_outages = like is not None and same_grid and holds(_LIST) and (not _needs_units(like) or holds(_PICKUP))
    if like and same_outages and holds(_LIMITS):
        return like
    grid = like.grid if like and same_grid else Grid(case, settings.dc_model)
    rated = ratings(case, grid.branch_rows, settings.scale_ratings)
    if like and same_outages:  # the screen stays exact under other ratings, whose margins were only a choice
        outages, screen, skipped = like.outages, like.screen, like.skipped
    else:
        contingencies, skipped = contingency_list(case, grid, settings)
        outages = Outages(grid, contingencies, _participation(case, grid))
        screen = Screen(outages, np.minimum(rated.lte, rated.ste), settings.jobs)
    severity = severity_curves(case, grid.branch_rows, rated, settings)
    return System(case, settings, grid, outages, screen, skipped, rated, severity, gates(case, grid, settings))


def _needs_units(system: System) -> bool:
    """Whether commitment and capacity shape the contingencies, as they do if any loses an injection."""
    outages, named = system.outages, (system.skipped["element"] == "generator").any()
    return bool(outages.dead_buses.nnz or outages.dead_units.nnz or named or system.settings.add_outages)


def _participation(case: Case, grid: Grid) -> Array:
    units = case.generators.iloc[grid.unit_rows]
    given = units["participation"]
    weight = given.fillna(0).to_numpy() if given.notna().any() else unit_limits(units)[1].clip(0)
    return weight * units["committed"].to_numpy()
