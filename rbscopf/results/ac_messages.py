"""What a user must be told about an AC dispatch."""

from collections.abc import Callable

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import listing
from rbscopf.formulation.problem import Problem
from rbscopf.results.answer import Answer
from rbscopf.solvers.solution import InAc

DOUBT = 0.05  # $/MWh
LOCAL = "The AC problem is not convex, so this optimum is a local one, and there is no lower bound."
NO_PROOF = "The search is local, so this does not prove that there is none."


def no_flow(answer: Answer) -> str:
    said = f"No AC dispatch was found for the intact network, even with its limits relaxed. {NO_PROOF}"
    if answer.conclusion.reason:
        cure = "Add capacity or reactive support there, or allow shedding with --voll."
        return f"{said} It has {answer.conclusion.reason}. {cure}"
    return f"{said} Check the units' limits, any angle limits and reserves, and the branches' impedances."


def beyond_hard_limits(answer: Answer, overloads: Callable[[Answer], str]) -> list[str]:
    said, cure = "No AC dispatch was found within the hard limits", "Use --no-hard to pay a penalty for what remains."
    if answer.conclusion.verdict == "reference":
        said, cure = (
            f"{said} at K_C = 1, so there is no reference risk for --kr",
            "Give --risk-limit, or use --no-hard.",
        )
    found = [f"{said}. {NO_PROOF} {cure}"]
    if len(answer.tables["violations"]["branch"]):
        found.append(f"The least overload found is {overloads(answer)}")
    return found + _voltages(answer)


def _voltages(answer: Answer) -> list[str]:
    table = answer.tables["bus_summary"]
    past = np.flatnonzero(table["excess"] > 0)
    if not len(past):
        return []
    whens = ["when intact" if state == "intact" else f"after {state}" for state in table["contingency"]]
    rows = (f"bus {table['bus'][i]} {whens[i]} ({table['vm'][i]:.4f}, against {table['limit'][i]:.4g})" for i in past)
    return [f"The voltage passes its limits at {listing(rows, 5)}."]


def warnings(answer: Answer, ac: InAc) -> list[str]:
    settings, said = answer.problem.settings, []
    if unsecured := answer.figures["unsecured"]:
        said.append(
            f"No dispatch was found that keeps the voltage from collapsing after {listing(unsecured, 5)}. "
            "The limits, the risk and the prices leave such outages out. rbscopf remedy shows what would mend one."
        )
    for sentence in _voltages(answer):
        prices = "" if isinstance(settings.pricing_run, float) else " For prices without it, add --pricing-run 1."
        said.append(
            f"{sentence} Each 0.001 per unit pays the penalty of one MVA.{prices} If outages may take voltages further "
            "than the case's limits, give --vmin and --vmax."
        )
    if ac.held_back > DOUBT:
        said.append(
            "The search ended where units keep reaching or leaving reactive limits. The dispatch was checked in full, "
            f"but a slightly better one may lie near, and prices may be off by {ac.held_back:,.2f} $/MWh."
        )
    return said


def angle_flows(problem: Problem, ac: InAc) -> Array:
    """The MW that DC would give each branch at these angles."""
    grid = problem.grid
    return grid.susceptance * (grid.incidence @ ac.set_points.va * grid.base_mva - grid.shift)
