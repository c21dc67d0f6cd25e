"""What a user must be told about a result, in plain sentences."""

import numpy as np

from rbscopf.case.case import notes
from rbscopf.errors import listing
from rbscopf.formulation.offers import UNBOUNDED_MW
from rbscopf.formulation.problem import Problem
from rbscopf.results.answer import Answer
from rbscopf.solvers.solution import LOSS_MISMATCH_MW


def verdicts(answer: Answer, gap: float | None = None) -> list[str]:
    """Why there is no answer, or what is amiss with it."""
    verdict = answer.conclusion.verdict
    if verdict == "balance":
        return imbalance_messages(answer.problem)
    if verdict == "limits":
        cure = "Raise --kc or the ratings, or use --no-hard to pay a penalty for overloads."
        return [f"No dispatch meets the hard limits. The least overload is {_overloads(answer)} {cure}"]
    if verdict == "reference":
        return [
            "There is no reference risk for --kr, because no dispatch meets the hard limits at K_C = 1. "
            f"The least overload there is {_overloads(answer)} Give --risk-limit instead, or use --no-hard."
        ]
    if verdict == "rows":
        return [_firm_rows(answer.problem)]
    if verdict == "risk":
        return _out_of_reach(answer)
    return [_stopped(answer, gap)] if verdict == "stopped" else _warnings(answer)


def imbalance_messages(problem: Problem) -> list[str]:
    grid, gaps, said = problem.grid, problem.imbalance(), []
    ramped = ", within their ramps," if problem.low is not problem.controls.low else ""
    for island in np.flatnonzero(gaps)[:10]:
        demand, gap = problem.island_demand[island], gaps[island]
        where = f" in the island of bus {grid.bus_ids[grid.reference[island]]}" if grid.n_islands > 1 else ""
        if gap > 0:
            fault = f"Too little capacity{where}: a shortfall of {gap:.6g} MW. Units{ramped} can give"
            cure = "Add capacity, lower the load, or allow shedding with --voll."
        else:
            fault = f"Too little load{where}: a surplus of {-gap:.6g} MW. Units{ramped} must give"
            cure = "Lower pmin, or commit fewer units (see --commitment)."
        said.append(f"{fault} {demand - gap:.6g} MW, and demand is {demand:.6g} MW. {cure}")
    return said


def _firm_rows(problem: Problem) -> str:
    present = {
        "the angle limits": "angle" in problem.gates.kind,
        **{f"the {own.noun}": len(own.controls.ids) for own in problem.resources if own.noun},
        "the ramp limits": np.isfinite(problem.generators.ramp).any(),
        "any constraints added to the model": True,
    }
    firm = " and ".join(name for name, there in present.items() if there)
    return f"No dispatch meets the load given the units' limits and {firm}. Relax them, or allow shedding with --voll."


def _overloads(answer: Answer) -> str:
    table = answer.tables["violations"]
    rows = [
        f"{kind} {branch} {'when intact' if state == 'intact' else f'after {state}'} ({mw:,.4g} MW)"
        for kind, branch, state, mw in zip(
            *(table[name] for name in ("kind", "branch", "contingency", "overload_mw")), strict=True
        )
    ]
    return f"{table['overload_mw'].sum():,.6g} MW in all: {listing(rows, 5)}."


def _out_of_reach(answer: Answer) -> list[str]:
    figures, residual = answer.figures, answer.tables["residual_risk"]
    as_kr = f", which is K_R = {figures['least_kr']:.6g}" if figures["least_kr"] is not None else ""
    said = [
        f"The risk limit of {figures['risk_limit']:.6g} is out of reach. The least attainable risk is "
        f"{figures['least_risk']:.6g}{as_kr}. Raise the limit, or use --kr min or --risk-price."
    ]
    for rows, opening in (
        (~residual["relievable"], "No unit can relieve the risk on"),
        (residual["relievable"], "Within their limits, the units cannot remove the risk on"),
    ):
        if rows.any():
            risks = zip(residual["branch"][rows], residual["risk"][rows], strict=True)
            said.append(f"{opening} {listing((f'branch {branch} ({risk:.3g})' for branch, risk in risks), 5)}.")
    return said


def _stopped(answer: Answer, gap: float | None) -> str:
    opening = f"The run stopped early, because {answer.conclusion.reason}."
    if answer.conclusion.solution is None:
        return f"{opening} It had found no dispatch yet."
    if gap is not None:
        found = f"This is its best dispatch, whose objective may be {gap:.3%} lower at the optimum"
    elif answer.figures["feasible"]:
        found = "This is its best dispatch, with no bound on the optimum yet"
    else:
        found = "This is its latest dispatch, which is not known to meet every limit"
    return f"{opening} {found}, and the prices are provisional."


def _warnings(answer: Answer) -> list[str]:
    figures, tables, settings, said = answer.figures, answer.tables, answer.problem.settings, []
    if figures["overload_mw"] and not settings.hard:
        said.append(
            f"Limits are exceeded by {_overloads(answer)} The penalty of {settings.penalty:,g} $/MWh, "
            "not the offers, sets the prices around them. Use --hard to allow no overload."
        )
    if settings.kr == "min" and figures["risk"]:
        said.append(
            "At the least attainable risk, the last of it is removed at any cost, so the risk price and the risk "
            "components can be extreme. For prices to use, give a --kr a little above the least."
        )
    unbounded = tables["dispatch"]["generator"][np.abs(tables["dispatch"]["mw"]) >= UNBOUNDED_MW]
    if len(unbounded):
        said.append(f"Generator {listing(unbounded)} would run without limit, so the cost means nothing. Give limits.")
    if figures["reserve_shortage_mw"]:
        short = zip(tables["reserve_prices"]["reserve"], tables["reserve_prices"]["shortage_mw"], strict=True)
        names = listing(f"{name} ({mw:.4g} MW)" for name, mw in short if mw)
        said.append(f"Reserves are short, so their shortage price sets prices: {names}.")
    if figures["shed_mw"]:
        where = listing(tables["shed"]["bus"])
        said.append(f"{figures['shed_mw']:,.6g} MW of load is shed at {settings.voll:,g} $/MWh, at bus {where}.")
    solution = answer.conclusion.solution
    mismatch = answer.problem.loss_mismatch(solution.values) if solution else 0
    if mismatch > LOSS_MISMATCH_MW:
        said.append(
            f"The loss factors did not settle: the loss supplied misses that of the flows by {mismatch:.4g} MW. "
            "The loss components are those of the last pass."
        )
    unpriced = tables["prices"]["bus"][np.isnan(tables["prices"]["lmp"])]
    if len(unpriced):
        said.append(f"No unit can reach bus {listing(unpriced)}, so there is no price there.")
    return said


def remarks(problem: Problem) -> list[str]:
    """What was left out of the input, or is odd about it."""
    said = []
    for reason, rows in problem.system.skipped.groupby("reason"):
        names = rows["contingency"].unique()
        said.append(f"Outages left out because {reason} ({len(names):,}): {listing(names, 3)}.")
    if not problem.system.outages.count and problem.settings.contingencies != "none":
        said.append("There are no contingencies, so this is a plain DC OPF.")
    total = problem.risk.weight[:-1].sum()
    if total > 1 + 1e-9:
        said.append(f"The contingencies' probabilities sum to {total:.4g}, which is more than 1. Check them.")
    return [*said, *notes(problem.case)]
