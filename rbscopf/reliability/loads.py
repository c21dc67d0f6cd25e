"""Load by period: the case's own, a series, or discrete levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.case.series import Series
from rbscopf.errors import InputError
from rbscopf.formulation.offers import UNBOUNDED_MW
from rbscopf.formulation.problem import Problem
from rbscopf.reliability.inputs import read_input, require_known
from rbscopf.risk.probability import HOURS_PER_YEAR


@dataclass(frozen=True)
class Loads:
    """`mw` is by [period, bus], and `capacity` by [period, unit], with one row if it never changes.

    A period lasts `step_hours`, and the study `hours`. Periods follow `in_order`, or else each is drawn by `weight`.
    """

    mw: Array
    capacity: Array
    weight: Array
    step_hours: float
    hours: float
    in_order: bool

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def total(self) -> Array:
        return self.mw.clip(0).sum(axis=1)

    @cached_property
    def proportional(self) -> bool:
        """Whether every period is the peak, scaled down."""
        peak = self.mw[self.total.argmax()] / (self.total.max() or 1)
        return len(self.capacity) == 1 and np.allclose(self.mw, self.total[:, None] * peak, rtol=1e-12, atol=1e-9)

    def following(self, periods: Array, rng: np.random.Generator) -> Array:
        return (periods + 1) % len(self) if self.in_order else rng.choice(len(self), len(periods), p=self.weight)


def loads(problem: Problem, levels: Any, level_hours: float, notes: list[str]) -> Loads:
    case, grid, settings = problem.case, problem.grid, problem.settings
    capacity = problem.units["pmax"].to_numpy().clip(0, UNBOUNDED_MW)[None]
    load, shunts = (case.buses[name].to_numpy()[grid.bus_rows] for name in ("load_mw", "gs_mw"))
    if levels is not None:
        rows, where = read_input("load_levels", levels, notes)
        if abs((total := rows["probability"].sum()) - 1) > 1e-3:
            raise InputError(f"{where.source}: the probabilities sum to {total:g}. They must sum to 1.")
        mw = np.outer(rows["load_scale"], load * settings.scale_load) + shunts
        return Loads(mw, capacity, rows["probability"].to_numpy() / total, level_hours, HOURS_PER_YEAR, False)
    if case.series.empty or settings.at is not None:
        return Loads(problem.load[None], capacity, np.ones(1), HOURS_PER_YEAR, HOURS_PER_YEAR, True)
    series = Series(case)
    if "branch_in_service" in series.quantities:
        notes.append("The series' branch outages are not used; branches fail only at random.")
    if series.quantities & {"pmax", "generator_in_service"}:
        capacity = series.capacities()[:, grid.unit_rows].clip(0, UNBOUNDED_MW)
    mw, step = series.loads()[:, grid.bus_rows] * settings.scale_load + shunts, series.hours or settings.interval_hours
    if "load" in series.quantities and mw.sum(axis=1).max() < 0.01 * problem.load.sum():
        notes.append("The series' load is under 1% of the case's. The column load is in MW; a factor is load_scale.")
    return Loads(mw, capacity, np.full(len(mw), 1 / len(mw)), step, step * len(mw), True)


def class_shares(problem: Problem, priorities: Any, notes: list[str]) -> Array:
    """The share of each bus's load in each class, by [class, bus]."""
    (rows, where), shares = read_input("priorities", priorities, notes), np.zeros((3, problem.grid.n_buses))
    require_known(problem.case, "bus", rows["bus"], np.ones(len(rows), bool), where)
    given = rows[["interruptible", "critical"]].to_numpy(float)
    where.refuse(given.sum(axis=1) > 1 + 1e-9, lambda row: "the two shares add up to more than 1. Lower one.")
    at = positions(problem.grid.bus_ids, rows["bus"])
    shares[::2, at[at >= 0]] = given[at >= 0].T
    shares[1] = (1 - shares.sum(axis=0)).clip(0)
    return shares
