"""The result of a dispatch under a budget for its risk of instability."""

import pandas as pd

from rbscopf.case.dynamic_options import RiskOptions
from rbscopf.case.options import recorded
from rbscopf.dynamics.budget import Search, Trial
from rbscopf.dynamics.faults import assumptions
from rbscopf.dynamics.setup import UNSOLVED
from rbscopf.dynamics.stability import failures, fault_table, findings
from rbscopf.errors import listing
from rbscopf.formulation.problem import Problem
from rbscopf.results.build import Draft, draft_of
from rbscopf.results.outputs import FAULTS
from rbscopf.solvers.loop import Extension


def stable_draft(problem: Problem, options: RiskOptions, budget: float, extend: Extension | None) -> Draft:
    search = Search(problem, options, budget, extend)
    last, passes = search.run()
    draft = draft_of(last.conclusion, last.monitor)
    check = {"holds": last.setup is not None and last.risk <= budget, "budget": budget, "passes": passes}
    draft.summary |= {"instability_risk": None, "stability_check": check, "options": recorded(options)}
    if last.setup is None:
        if last.conclusion.answer:
            draft.warnings.insert(0, f"The risk of instability is unknown. {UNSOLVED}")
        return draft
    table = fault_table(search.listed, last.found, search.impacts(last.setup), last.setup.mw)
    found = findings(table)
    check |= {name: found[name] for name in ("faults", "unstable", "failed", "probability")}
    check["holds"] = check["holds"] and not found["failed"]
    draft.summary["instability_risk"], draft.tables[FAULTS.name] = last.risk, table.reset_index(drop=True)
    warnings = [*failures(table), *last.setup.start.warnings(), *last.setup.fleet.changes]
    if last.risk > budget:
        warnings.insert(0, _unmet(search, last, table))
    draft.warnings[:0] = warnings
    simulated = f"At this dispatch {found['unstable']:,} of {found['faults']:,} simulated faults are unstable."
    draft.notes += [simulated, *_floors(last, problem), *last.setup.start.notes(), *assumptions(problem, options)]
    return draft


def _floors(last: Trial, problem: Problem) -> list[str]:
    return [
        f"Generator {listing(problem.grid.unit_ids[list(plant.units)], 4)} must give at least {-level:,.1f} MW, or it "
        "falls behind the others. If a whole area swings with it, a limit on the interface costs less: see rbscopf "
        "limits."
        for plant, level in last.limits.items()
        if plant.sign < 0
    ]


def _unmet(search: Search, last: Trial, table: pd.DataFrame) -> str:
    units = table["units_lost"][table["risk"] > 0].unique()
    why = (
        f"The search ended because {search.stopped}."
        if search.stopped
        else "No limits on plants were found to cure it."
    )
    return (
        f"The risk of instability is {last.risk:.4g} $/h, above its budget of {search.budget:g}, since generator "
        f"{listing(units, 4)} can still lose step. {why} Accept more risk, clear faults sooner, or limit an "
        "interface with rbscopf limits."
    )
