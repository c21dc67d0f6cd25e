"""The faults that a study simulates, and the chance of each in an hour (Irizarry-Rivera 3.5 to 3.13, 3.19)."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.case.dynamic_options import FAULT_TYPES, RiskOptions, RunOptions, seconds
from rbscopf.case.naming import branch_positions
from rbscopf.dynamics.run import Fault
from rbscopf.errors import InputError
from rbscopf.formulation.problem import Problem
from rbscopf.network.contingencies import members
from rbscopf.risk.probability import HOURS_PER_YEAR, list_source, scaled_probability

LABELS = ["contingency", "branch", "from_bus", "place", "fault_type", "protection", "probability"]


@dataclass(frozen=True)
class FaultList:
    """A row of `labels` for each fault. The faults of one `line` differ only in place, and follow each other."""

    faults: list[Fault]
    labels: pd.DataFrame
    line: Array

    def words(self, at: int) -> str:
        row = self.labels.iloc[at]
        if pd.isna(row["place"]):
            return f"the trip of {row['contingency']} with no fault"
        late = ", with a failed breaker" if row["protection"] == "backup" else ""
        return (
            f"a {row['fault_type']} fault on branch {row['branch']}, {row['place']:.0%} of the way from bus "
            f"{row['from_bus']}{late}"
        )


def once_in_an_hour(per_year: Any) -> Any:
    """The chance of exactly one event of a Poisson process."""
    rate = per_year / HOURS_PER_YEAR
    return rate * np.exp(-rate)


def fault_probability(problem: Problem, options: RiskOptions) -> Array:
    """By contingency. The default list's probabilities only rank outages, so a stated rate takes their place."""
    case, listed = problem.case, problem.system.outages.contingencies
    source = list_source(case, problem.settings)
    if source == "outages":
        rows = problem.grid.circuits.expand(case.outages)
        names = [f"{kind} {id}" for kind, id in zip(rows["element"], rows["id"], strict=True)]
        chance = once_in_an_hour(rows["failures_per_year"].to_numpy()[positions(names, listed.names)])
    elif source == "default":
        chance = np.full(len(listed), once_in_an_hour(options.fault_rate))
    else:
        chance = listed.probability / problem.settings.interval_hours
    return scaled_probability(case, problem.grid, replace(listed, probability=chance), problem.settings)


def chosen_contingencies(problem: Problem, options: RiskOptions) -> Array:
    listed = problem.system.outages.contingencies
    if not len(listed):
        raise InputError(
            f"{problem.case.name} has no contingencies to fault. Give --contingencies FILE, or --add-outages radial."
        )
    if options.faults is None:
        return np.arange(len(listed))
    branches = branch_positions(problem.grid.branch_ids, problem.case.branches, options.faults, "--faults")
    tripped = listed.branches[:, branches]
    if len(missing := branches[tripped.sum(axis=0) == 0]):
        raise InputError(
            f"--faults: branch {problem.grid.branch_ids[missing[0]]} is in no contingency. List it in --contingencies "
            "or --outages, or give --contingencies default --add-outages radial."
        )
    return np.flatnonzero(tripped.sum(axis=1))


def fault_list(problem: Problem, options: RiskOptions, chosen: Array, frequency: float) -> FaultList:
    """A contingency is faulted on each of its branches alike. One of units alone is a trip with no fault."""
    listed, chance = problem.system.outages.contingencies, fault_probability(problem, options)
    places, weights = np.linspace(0, 1, options.places), np.ones(options.places)
    if options.by_length:
        weights[[0, -1]] = 0.5
    protections = (
        ("main", seconds(options.clear, frequency), 1 - options.breaker_failure),
        ("backup", seconds(options.backup_clear, frequency), options.breaker_failure),
    )
    for _, clear, works in protections:
        if works and clear >= options.duration:
            raise InputError(f"the runs would end before a fault is cleared, at {clear:g} s. Give a longer --duration.")
    lines: list[list[tuple[Any, ...]]] = []
    for k in chosen.tolist():
        name, branches = listed.names[k], members(listed.branches, k).tolist()
        trip = Fault(0.0, tuple(branches), tuple(members(listed.units, k).tolist()))
        types = zip(FAULT_TYPES, options.fault_types, strict=True)
        for branch, (kind, share), (protection, clear, works) in product(branches, types, protections):
            if share * works:
                fault = replace(trip, clear=clear, branch=branch, kind=kind)
                spots = zip(places, chance[k] * share * works / len(branches) * weights / weights.sum(), strict=True)
                lines.append(
                    [
                        (replace(fault, place=at), name, *_named(problem, branch), at, kind, protection, p)
                        for at, p in spots
                    ]
                )
        if not branches:
            lines.append([(trip, name, None, None, np.nan, "", "", chance[k])])
        elif options.false_trips:
            false = (1 - chance[k]) * once_in_an_hour(options.false_trips)
            lines.append([(trip, name, *_named(problem, branches[0]), np.nan, "", "false trip", false)])
    rows = [row for line in lines for row in line]
    labels = pd.DataFrame([row[1:] for row in rows], columns=LABELS, dtype=object)
    whole = labels.columns[
        labels.notna().all() | labels.columns.isin(["place"])
    ]  # ids beside blanks stay whole numbers
    labels[whole] = labels[whole].infer_objects()
    return FaultList([row[0] for row in rows], labels, np.repeat(np.arange(len(lines)), list(map(len, lines))))


def _named(problem: Problem, branch: int) -> tuple[Any, Any]:
    grid = problem.grid
    return grid.branch_ids[branch], grid.bus_ids[grid.start[branch]]


def sequence_note(options: RunOptions) -> str:
    return (
        f"Unbalanced faults take the negative- and zero-sequence impedances as {options.negative_sequence:g} and "
        f"{options.zero_sequence:g} times the positive-sequence one at the fault, since a case holds no such data."
    )


def assumptions(problem: Problem, options: RiskOptions) -> list[str]:
    said = [sequence_note(options)] if any(options.fault_types[1:]) else []
    if list_source(problem.case, problem.settings) == "default":
        said.append(
            f"The case gives no outage rates, so each branch has {options.fault_rate:g} faults a year. "
            "Give --outages FILE, or --fault-rate."
        )
    return said
