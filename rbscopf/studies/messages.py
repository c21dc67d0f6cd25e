"""What a user must be told about a result, in plain sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import notes
from rbscopf.errors import listing
from rbscopf.formulation.problem import Problem
from rbscopf.solvers.clearing import Outcome

Tables = Mapping[str, pd.DataFrame]


def messages(problem: Problem, outcome: Outcome, summary: Mapping[str, Any], tables: Tables) -> list[str]:
    """The verdict first, then remarks on the input."""
    said = []
    if outcome.verdict == "balance":
        said += _imbalance(problem)
    elif outcome.verdict == "limits":
        said.append(
            f"No dispatch meets the hard limits. The least overload is {_overloads(tables)} "
            "Raise --kc or the ratings, or use --no-hard to pay a penalty for overloads."
        )
    elif outcome.verdict == "reference":
        said.append(
            "There is no reference risk for --kr, because no dispatch meets the hard limits at K_C = 1. "
            f"The least overload there is {_overloads(tables)} Give --risk-limit instead, or use --no-hard."
        )
    elif outcome.verdict == "rows":
        said.append(f"No dispatch meets {problem.firm_rows()} or any constraints added to the model. Relax them.")
    elif outcome.verdict == "risk":
        said += _out_of_reach(summary, tables["residual_risk"])
    elif outcome.verdict == "stopped":
        said.append(_stopped(outcome, summary))
    elif summary["status"] == "relaxed":
        said.append(
            f"Limits are exceeded by {_overloads(tables)} The penalty of {problem.settings.penalty:,g} $/MWh, "
            "not the offers, sets the prices around them. Use --hard to allow no overload."
        )
    return said + _remarks(problem, tables)


def _imbalance(problem: Problem) -> list[str]:
    grid, said = problem.grid, []
    gaps = problem.imbalance()
    for island in np.flatnonzero(gaps)[:10]:
        demand, gap = problem.island_demand[island], gaps[island]
        where = f" in the island of bus {grid.bus_ids[grid.reference[island]]}" if grid.n_islands > 1 else ""
        if gap > 0:
            fault = f"Too little capacity{where}: a shortfall of {gap:.6g} MW. Units can give {demand - gap:.6g} MW"
            cure = "Add capacity or lower the load."
        else:
            fault = f"Too little load{where}: a surplus of {-gap:.6g} MW. Units must give {demand - gap:.6g} MW"
            cure = "Lower pmin, or take units out of service."
        said.append(f"{fault} and demand is {demand:.6g} MW. {cure}")
    return said


def _overloads(tables: Tables) -> str:
    table = tables["violations"]
    rows = [
        f"{row.kind} {row.branch} {'when intact' if row.contingency == 'intact' else f'after {row.contingency}'} "
        f"({row.overload_mw:,.4g} MW)"
        for row in table.itertuples()
    ]
    return f"{table['overload_mw'].sum():,.6g} MW in all: {listing(rows, 5)}."


def _out_of_reach(summary: Mapping[str, Any], residual: pd.DataFrame) -> list[str]:
    as_kr = f", which is K_R = {summary['least_kr']:.6g}" if summary["least_kr"] is not None else ""
    said = [
        f"The risk limit of {summary['risk_limit']:.6g} is out of reach. The least attainable risk is "
        f"{summary['least_risk']:.6g}{as_kr}. Raise the limit, or use --kr min or --risk-price."
    ]
    for relievable, opening in (
        (False, "No unit can relieve the risk on"),
        (True, "Within their limits, the units cannot remove the risk on"),
    ):
        rows = residual[residual["relievable"] == relievable]
        if len(rows):
            said.append(f"{opening} {listing((f'branch {r.branch} ({r.risk:.3g})' for r in rows.itertuples()), 5)}.")
    return said


def _stopped(outcome: Outcome, summary: Mapping[str, Any]) -> str:
    opening = f"The run stopped early, because {outcome.reason}."
    if outcome.dispatch is None:
        return f"{opening} It had found no dispatch yet."
    if summary["gap"] is not None:
        found = f"This is its best dispatch, within {summary['gap']:.3%} of the optimum"
    elif summary["feasible"]:
        found = "This is its best dispatch, with no bound on the optimum yet"
    else:
        found = "This is its latest dispatch, which is not known to meet every limit"
    return f"{opening} {found}, and the prices are provisional."


def _remarks(problem: Problem, tables: Tables) -> list[str]:
    said = []
    for reason, rows in problem.system.skipped.groupby("reason"):
        names = rows["contingency"].unique()
        said.append(f"Outages left out because {reason} ({len(names):,}): {listing(names, 3)}.")
    if not problem.system.outages.count and problem.settings.contingencies != "none":
        said.append("There are no contingencies, so this is a plain DC OPF.")
    total = problem.system.outages.contingencies.probability.sum()
    if total > 1 + 1e-9:
        said.append(f"The contingencies' probabilities sum to {total:.4g}, which is more than 1. Check them.")
    unpriced = tables["prices"]["bus"][tables["prices"]["lmp"].isna()]
    if len(unpriced):
        said.append(f"No unit can reach bus {listing(unpriced)}, so there is no price there.")
    return [*said, *notes(problem.case)]
