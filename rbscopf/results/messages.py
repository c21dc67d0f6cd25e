"""What a user must be told about a result, in plain sentences."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from rbscopf.case.case import notes, shared_table
from rbscopf.errors import listing
from rbscopf.formulation.gates import broken_angles
from rbscopf.formulation.offers import UNBOUNDED_MW
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.storage import Storage
from rbscopf.results import ac_messages, advice
from rbscopf.results.answer import Answer
from rbscopf.results.names import Names


def verdicts(answer: Answer, gap: float | None = None) -> list[str]:
    """Why there is no answer, or what is amiss with it."""
    verdict = answer.conclusion.verdict
    if verdict == "balance":
        return imbalance_messages(answer.problem)
    if verdict == "flow":
        return [ac_messages.no_flow(answer)]
    if verdict in ("limits", "reference") and answer.conclusion.network == "ac":
        return ac_messages.beyond_hard_limits(answer, _overloads)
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
            cure = "Lower pmin, or commit fewer units (see rbscopf commit)."
        said.append(f"{fault} {demand - gap:.6g} MW, and demand is {demand:.6g} MW. {cure}")
    return said


def _firm_rows(problem: Problem) -> str:
    firm = [resource.firm_limits for resource in problem.resources if resource.firm_limits]
    if "angle" in problem.gates.kind:
        firm.insert(0, "the angle limits")
    limits = " and ".join([*firm, "any constraints added to the model"])
    return (
        f"No dispatch meets the load given the units' limits and {limits}. Relax them, or allow shedding with --voll."
    )


def _overloads(answer: Answer) -> str:
    table = answer.tables["violations"]
    unit = "MVA" if answer.conclusion.network == "ac" else "MW"
    rows = [
        f"{kind} {branch} {'when intact' if state == 'intact' else f'after {state}'} ({mw:,.4g} {unit})"
        for kind, branch, state, mw in zip(
            *(table[name] for name in ("kind", "branch", "contingency", "overload_mw")), strict=True
        )
    ]
    return f"{table['overload_mw'].sum():,.6g} {unit} in all: {listing(rows, 5)}."


def _out_of_reach(answer: Answer) -> list[str]:
    figures, residual = answer.figures, answer.tables["residual_risk"]
    as_kr = f", which is K_R = {figures['least_kr']:.6g}" if figures["least_kr"] is not None else ""
    least = "risk that was found" if answer.conclusion.network == "ac" else "attainable risk"
    said = [
        f"The risk limit of {figures['risk_limit']:.6g} is out of reach. The least {least} is "
        f"{figures['least_risk']:.6g}{as_kr}. {advice.for_unreachable_limit(answer)}"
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
        said.append(f"Limits are exceeded by {_overloads(answer)} {advice.for_overloads(answer)}")
    if figures["risk_excess"]:
        said.append(_beyond_soft_limit(figures))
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
    assert solution
    flows = solution.flows
    if solution.ac:
        said, flows = (
            [*ac_messages.warnings(answer, solution.ac), *said],
            ac_messages.angle_flows(answer.problem, solution.ac),
        )
    if answer.conclusion.local:
        said.append(
            "Energy has a negative price, so with losses the problem is not convex. This optimum is a local one, "
            "and there is no lower bound."
        )
    if not settings.angle_limits and len(broken := broken_angles(answer.problem.case, answer.problem.grid, flows)):
        said.append(
            f"The angle limits of branch {listing(broken, 5)} are broken. They hold only with --angle-limits, "
            "where MATPOWER enforces them by default."
        )
    unpriced = tables["prices"]["bus"][np.isnan(tables["prices"]["lmp"])]
    if len(unpriced):
        said.append(f"No unit can reach bus {listing(unpriced)}, so there is no price there.")
    return said + advice.extreme_prices(answer) + advice.idle_units(answer)


def _beyond_soft_limit(figures: dict[str, Any]) -> str:
    risk, penalty, reference = figures["risk"], figures["risk_penalty"], figures["risk_reference"]
    as_kr = f" (K_R {risk / reference:.3g})" if reference else ""
    return (
        f"The risk is {risk:.4g}{as_kr}, above its limit of {figures['risk_limit']:.4g}, because less is out of "
        f"reach or costs more than the risk penalty of {penalty:,.0f} $/h per unit. That penalty adds "
        f"{penalty * figures['risk_excess']:,.2f} $/h to the objective, and is no cost."
    )


def observations(answer: Answer) -> list[str]:
    """What is no fault of an answer, but may surprise its reader."""
    priced, figures, settings = answer.flow_prices, answer.figures, answer.problem.settings
    if answer.conclusion.verdict != "solved" or priced is None:
        return []
    said, prices = [], answer.tables["prices"]
    multipliers = np.concatenate([priced.limits.value, priced.risk.value, priced.gates])
    if answer.conclusion.network == "ac":
        said.append(ac_messages.LOCAL)
    elif np.abs(multipliers).max(initial=0) <= 1e-9 and len(known := prices["lmp"][~np.isnan(prices["lmp"])]) > 1:
        effect = "all prices are equal" if np.ptp(known) < 1e-6 else "prices have no congestion or risk component"
        said.append(f"No limit binds, so {effect}.")
    if "stability" in answer.problem.gates.kind and answer.explainer:
        said += answer.explainer.held_units()
    if settings.kr is not None and figures["risk_reference"] == 0 and not figures["risk"]:
        said.append(
            "SCOPF's dispatch has no risk, since no monitored flow reaches the start of its severity curve, so "
            f"{'this preset' if settings.mode else 'K_R'} changes nothing. A lower --threshold counts lighter loading."
        )
    if "cap" in prices and (clipped := np.count_nonzero(np.nan_to_num(prices["cap"]))):
        said.append(f"The cap or floor clips the price at {clipped:,} of {len(prices['cap']):,} buses.")
    stores = answer.problem.resource(Storage).stores
    if len(unvalued := stores.ids[np.isnan(stores.value) & (stores.final >= stores.initial)]):
        said.append(
            f"Storage {listing(unvalued, 3)} must end the interval with the energy that it began with, so it sells "
            "none. Give it an energy_value or a lower final_mwh, or use rbscopf intervals."
        )
    if figures["unmonitored_risk"]:
        said.append(_unmonitored(answer))
    return said


def _unmonitored(answer: Answer) -> str:
    table, risk, names = answer.tables["unmonitored"], answer.figures["unmonitored_risk"], Names(answer.problem.case)
    why = ", since no decision moves their flows" if answer.problem.settings.monitor == "controllable" else ""
    said = (
        f"{len(table['branch']):,} branches are not monitored{why}. They carry a further risk of {risk:.4g}, "
        f"most of all on {names.branch(table['branch'][0])}."
    )
    if len(over := table["branch"][table["loading"] > 1 + 1e-6]):
        said += f" These are overloaded in some state: branch {listing(over, 5)}."
    return said


def remarks(problem: Problem, network: str = "dc") -> list[str]:
    """What was left out of the input, or is odd about it."""
    said = []
    for reason, rows in problem.system.skipped.groupby("reason"):
        names = rows["contingency"].unique()
        said.append(f"Outages left out because {reason} ({len(names):,}): {listing(names, 3)}.")
    if not problem.system.outages.count and problem.settings.contingencies != "none":
        said.append(f"There are no contingencies, so this is a plain {network.upper()} OPF.")
    grid = problem.grid
    marked = np.flatnonzero(shared_table(problem.case, "buses")["type"].to_numpy()[grid.bus_rows] == "reference")
    if len(others := np.setdiff1d(marked, grid.reference)):
        said.append(
            f"Each island has one reference, so bus {listing(grid.bus_ids[others], 5)} is taken as an ordinary bus. "
            "A tool that fixes the angle of every reference bus gives other flows."
        )
    total = problem.risk.weight[:-1].sum()
    if total > 1 + 1e-9:
        said.append(f"The contingencies' probabilities sum to {total:.4g}, which is more than 1. Check them.")
    return [*said, *notes(problem.case)]


def one_of_each_kind(warnings: Iterable[tuple[object, list[str]]], where: str) -> list[str]:
    """From the warnings of many rows, by label: the first of each kind, with the other rows that have its like."""
    kinds: dict[str, tuple[str, list[object]]] = {}
    for label, messages in warnings:
        for message in messages:
            opening = " ".join(re.findall(r"[A-Za-z]+", message)[:4])
            kinds.setdefault(opening, (message, []))[1].append(label)
    said = []
    for message, (first, *others) in kinds.values():
        likewise = f" The like holds for {listing(others, 4)}; see {where}." if others else ""
        said.append(f"{first}: {message}{likewise}")
    return said
