"""The dispatch that a study judges: the case's own, or a result's."""

from dataclasses import replace
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import Case, origin
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.options import Options, recorded, take
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource, configure_interval, has_cost
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.results.answer import stamp
from rbscopf.results.saved import Saved, Source

# A judgement looks at every branch, and at no price.
UNRULED: dict[str, Any] = {"monitor": "all", "carbon_price": 0.0, "emission_cap": None}


def without_costs(case: Case) -> Case:
    """For work that does not depend on cost, since a case may have none."""
    units = case.generators.assign(**dict.fromkeys(POLYNOMIAL, 0.0))
    return case.replace(generators=units, cost_curves=None, offers=None)


def _has_costs(case: Case) -> bool:
    return bool((has_cost(case) | ~case.generators["in_service"]).all())


def dispatch_of(
    case: CaseSource,
    source: Source | None,
    given: dict[str, Any],
    slack: str | None = None,
    with_units: bool = False,
    in_time: bool = False,
) -> Dispatch:
    """A result brings its settings, and `given` ones override them.

    `with_units` adds the units to a default list. A study `in_time` keeps the dynamic models, and the costs if
    every unit has one.
    """
    saved = None if source is None else Saved(source)
    ignored = ["hubs", "emissions", "monitor", "stability_limits"]
    ignored += [name for name in ("offers", "dyr", "composite_load") if given.get(name) is not None]
    if not in_time:
        ignored += ["offers", "dyr", "composite_load"]
    stored = saved.settings(*ignored) if saved else {}
    if given.get("contingencies") is not None or given.get("outages") is not None:
        stored |= dict.fromkeys(("contingencies", "outages", "add_outages"))
    loaded, settings = configure_interval(case, stored | given | UNRULED)
    listed = settings.contingencies or settings.outages or len(loaded.contingencies) or len(loaded.outages)
    if with_units and not settings.add_outages and (settings.contingencies == "default" or not listed):
        settings = replace(settings, add_outages="units")
    if not (in_time and _has_costs(loaded)):
        loaded = without_costs(loaded)
    if saved is None:
        problem = Problem(loaded, replace(settings, marginal_losses=False))
        return Dispatch(problem, _own_values(problem), source=None, distributed=slack == "distributed")
    problem = Problem(loaded, settings)
    name = str(saved.folder) if saved.summary.get("files") else "(result)"
    values, moves = saved.controls(problem), saved.moves(problem, strict=False)
    return Dispatch(problem, values, moves, name, slack != "reference", saved.set_points(problem))


def options_for(kind: type[Options], source: Source | None, given: dict[str, Any]) -> Options:
    """Take a study's options from the keywords, or else from the AC dispatch that it judges."""
    return take(kind, given) if source is None else Saved(source).options(kind, given)


def _own_values(problem: Problem) -> Array:
    case, grid, on = problem.case, problem.grid, problem.units["committed"].to_numpy()
    mw = problem.units["mw"].to_numpy()
    if np.isnan(mw).all():
        raise InputError(
            f"{case.name} has no dispatch of its own: its generators lack the column mw. "
            "Add it, or solve the case and give the results as --dispatch."
        )
    blank = np.isin(np.arange(len(case.generators)), grid.unit_rows[np.isnan(mw) & on])
    origin(case, "generators").refuse(blank, lambda row: "mw is not given. Give this unit's output, or use --dispatch.")
    return np.concatenate([resource.as_given() for resource in problem.resources])


def judged_stamp(dispatch: Dispatch, options: Any) -> dict[str, Any]:
    """What made a study of this dispatch."""
    return {"dispatch": dispatch.source, "options": recorded(options), **stamp(dispatch.problem.settings)}
