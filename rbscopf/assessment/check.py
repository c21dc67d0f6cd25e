"""Everything that is wrong or odd about a case, found without dispatching it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case, notes
from rbscopf.case.keywords import Keywords
from rbscopf.case.series import Series
from rbscopf.case.settings import Settings
from rbscopf.errors import InputError, all_faults, fault_noted, listing
from rbscopf.formats.load import CaseSource, configure_interval
from rbscopf.formulation.offers import offers
from rbscopf.formulation.problem import Problem
from rbscopf.pricing.components import reference_weights
from rbscopf.results.dispatch import without_costs
from rbscopf.results.messages import imbalance_messages
from rbscopf.results.tables import residual_risk_table
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.monitor import Monitor

Finding = tuple[str, str, str]


def check(case: CaseSource, **settings: Unpack[Keywords]) -> pd.DataFrame:
    """A row per finding: `level` (error, warning or info), `topic` and `message`. Bad input is a row too."""
    found: list[Finding] = []
    try:
        loaded, resolved = configure_interval(case, settings)
        found += [("info", "input", note) for note in notes(loaded)]
        with all_faults():
            with fault_noted():
                offers(loaded, np.flatnonzero(loaded.generators["in_service"]), resolved.segments)
            with fault_noted():
                _ = len(loaded.series) and Series(loaded)
            found += _findings(without_costs(loaded), resolved)
    except InputError as error:
        found += [("error", "input", fault) for fault in error.faults]
    table = pd.DataFrame(found, columns=["level", "topic", "message"])
    return table.sort_values(
        "level", key=lambda level: level.map(["info", "warning", "error"].index), kind="stable", ignore_index=True
    )


def _findings(case: Case, settings: Settings) -> list[Finding]:
    soft = replace(settings, hard=False, method="benders", corrective=0.0, marginal_losses=False, severity_cost=0.0)
    problem = Problem(case, soft)
    reference_weights(problem)
    return [*_size(problem), *_ratings(problem), *_contingencies(problem), *_risk(problem)]


def _size(problem: Problem) -> Iterator[Finding]:
    case, grid, units = problem.case, problem.grid, problem.offers
    counts = {"buses": grid.n_buses, "branches": grid.n_branches, "generators": grid.n_units}
    idle = [
        f"{len(getattr(case, name)) - count:,} {name}"
        for name, count in counts.items()
        if len(getattr(case, name)) > count
    ]
    size = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    yield "info", "size", f"{size} in service" + (f"; {', '.join(idle)} out." if idle else ".")
    output = f"units can give {units.pmin.sum():,.1f} to {units.pmax.sum():,.1f} MW"
    yield "info", "capacity", f"Demand is {problem.demand.sum():,.1f} MW, and {output}."
    yield from (("error", "capacity", message) for message in imbalance_messages(problem))
    if grid.n_islands > 1:
        sizes = np.bincount(grid.island)
        parts = (f"{sizes[i]:,} at bus {grid.bus_ids[grid.reference[i]]}" for i in np.argsort(-sizes))
        yield (
            "warning",
            "islands",
            f"There are {grid.n_islands} islands, each balanced on its own. Buses in each: {listing(parts, 5)}.",
        )


def _named(problem: Problem, mask: Array) -> str:
    return f"({mask.sum():,} of {len(mask):,}): {listing(problem.grid.branch_ids[mask], 5)}."


def _ratings(problem: Problem) -> Iterator[Finding]:
    rated, grid = problem.system.ratings, problem.grid
    if (unrated := rated.lte == np.inf).any():
        yield "warning", "ratings", f"Branches without a rating have no limit and no risk {_named(problem, unrated)}"
    for lower, name, higher in (
        (rated.lte, "lte below normal", rated.normal),
        (rated.ste, "ste below lte", rated.lte),
        (rated.dal, "dal below ste", rated.ste),
    ):
        if (odd := (lower < higher) & (higher < np.inf)).any():
            yield (
                "warning",
                "ratings",
                f"Branches have an emergency rating below a lesser one, {name} {_named(problem, odd)}",
            )
    if grid.is_bridge.any():
        yield "info", "radial", f"Branches whose loss splits the network {_named(problem, grid.is_bridge)}"


def _contingencies(problem: Problem) -> Iterator[Finding]:
    probability, skipped = problem.risk.weight[:-1], problem.system.skipped["contingency"].nunique()
    total, left_out = probability.sum(), f" {skipped:,} outages are left out." * bool(skipped)
    if total > 1 + 1e-9:
        yield (
            "warning",
            "contingencies",
            f"The probabilities of {len(probability):,} contingencies sum to {total:.4g}, more than 1.",
        )
    else:
        yield (
            "info",
            "contingencies",
            f"There are {len(probability):,}, and their probabilities sum to {total:.4g}.{left_out}",
        )


def _risk(problem: Problem) -> Iterator[Finding]:
    if problem.imbalance().any():
        return
    clearing = Clearing([problem.with_security(kc=np.inf, kc_by=None, risk_price=None)], Monitor(problem.settings))
    outcome = clearing.guarded(lambda: clearing.within((0.0,)))
    if outcome.verdict == "risk" and outcome.dispatch:
        left = residual_risk_table(problem, outcome.dispatch.exposures[0])
        fixed, names = totals(left["relievable"].astype(int), left["risk"], 2)[0], listing(left["branch"], 5)
        share = f" No unit moves {fixed:.4g} of it at all." if fixed else ""
        yield (
            "warning",
            "risk",
            f"No preventive dispatch takes risk below {outcome.dispatch.risk:.6g}, on branch {names}.{share}",
        )
    elif outcome.verdict == "solved":
        yield "info", "risk", "Some dispatch has no risk at all."
    else:
        yield (
            "warning",
            "risk",
            f"The least risk was not found, because {outcome.reason or 'no dispatch meets the load'}.",
        )
