"""The K_C-K_R frontier: each K_C's cost against risk (Wang, chapter 5)."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.keywords import SweepKeywords
from rbscopf.case.settings import RISK_CONTROLS, Parser, checked, flag, number, one_of
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource, as_one_case
from rbscopf.formulation.problem import Problem
from rbscopf.pricing.components import hub_weights, mean_price, price_components, published_prices, reference_weights
from rbscopf.pricing.settlement import settle
from rbscopf.results import advice
from rbscopf.results.answer import Answer, stamp
from rbscopf.results.messages import remarks, verdicts
from rbscopf.results.result import overall_status
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.duals import multipliers
from rbscopf.solvers.frontier import Point, Tracer
from rbscopf.solvers.iterate import EXACTNESS, Iterate
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.outcome import Outcome
from rbscopf.solvers.solution import Multipliers, Solution, risk_penalty
from rbscopf.studies.base import Base
from rbscopf.studies.frontier import MONEY, POINTS, Frontier, better_stretches
from rbscopf.workers import Watcher, run_tasks, watcher

CURVED_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _Plan:
    grid: tuple[float, ...]
    tolerance: float | None
    bisect: bool


@dataclass
class _Curve:
    rows: list[dict[str, Any]]
    messages: list[str]


def sweep(
    case: CaseSource,
    *,
    kc: Any = (1, 1.05, 1.2),
    kr: Any = None,
    tolerance: float | None = None,
    search: str = "tangents",
    scheduler: str | None = None,
    **settings: Unpack[SweepKeywords],
) -> Frontier:
    """Trace cost against risk for each K_C, from the cheapest dispatch to the least attainable risk.

    Every breakpoint is found, unless `tolerance` allows a relative error in the objective, or `kr`
    lists the values to solve. `search="bisection"` is the thesis's search.
    """
    given: dict[str, Any] = dict(settings)
    for name in ("mode", *RISK_CONTROLS):
        if given.get(name) is not None:
            raise InputError(f"sweep varies the risk limit itself. Leave out {flag(name)}.")
    kcs = _numbers("--kc", number(0, above=True, inf=True), kc)
    tolerance = None if tolerance is None else checked("--tolerance", number(0, 1, above=True), tolerance)
    bisect = checked("--search", one_of("tangents", "bisection"), search) == "bisection"
    loaded, resolved = as_one_case(case, given | dict.fromkeys(("mode", *RISK_CONTROLS)))
    # Only a limit keeps losses physical, and neither a curved frontier nor halving ever ends without a tolerance.
    bisect |= resolved.marginal_losses
    tolerance = tolerance or (CURVED_TOLERANCE if bisect or resolved.segments == "exact" else None)
    plan = _Plan(() if kr is None else _numbers("--kr", number(0), kr), tolerance, bisect)
    base = Base.solved(loaded, replace(resolved, kc=1.0, kc_by=None))
    reference_weights(base.problem)
    seen, curves = watcher.get() or Watcher(), {}
    seen.task = (f"{len(kcs)} curves", 0)
    for value, curve in run_tasks(
        _trace, base, ((value, (value, resolved.kc_by, plan)) for value in kcs), resolved.jobs, scheduler
    ):
        curves[value] = curve
        seen.task = (f"{len(curves)} of {len(kcs)} curves", len(curves) / len(kcs))
    unfinished = _Curve([{"status": "stopped"}], ["it was interrupted."])
    return _frontier(loaded, base, {value: curves.get(value, unfinished) for value in kcs}, plan, stamp(resolved))


def _numbers(shown: str, parser: Parser, given: Any) -> tuple[float, ...]:
    """Numbers from a list, or from text such as "1,1.05" or "1:1.5:0.05"."""
    values: list[Any] = []
    for item in given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]:
        if isinstance(item, str) and item.count(":") == 2:
            first, last, step = (checked(shown, number(0), part) for part in item.split(":"))
            if not 0 <= last - first <= 10_000 * step or not step:
                raise InputError(f"{shown}: {item} must rise from first to last in at most 10,000 steps.")
            values += np.round(first + step * np.arange(int((last - first) / step + 1e-9) + 1), 12).tolist()
        else:
            values.append(item)
    if not values:
        raise InputError(f"{shown} is empty. Give at least one number.")
    return tuple(dict.fromkeys(checked(shown, parser, value) for value in values))


def _trace(base: Base, kc: float, kc_by: str | None, plan: _Plan) -> _Curve:
    problem, reference = base.problem.with_security(kc=kc, kc_by=kc_by), base.outcome.reference
    clearing = Clearing([problem], Monitor(problem.settings), start=base.outcome.priced, reference=reference)
    clearing.settles = False
    tracer, penalty = Tracer(clearing, plan.tolerance, plan.bisect), risk_penalty(problem.settings, reference)
    if plan.grid and reference:
        return _on_grid(tracer, plan.grid, reference.risk, penalty)
    if plan.grid:
        verdict = "reference" if base.outcome.verdict == "limits" else base.outcome.verdict
        return _failed(problem, replace(base.outcome, verdict=verdict))
    # Under a penalty, the curve ends where a soft limit of zero leads: at the dispatch that prices risk so.
    safest = clearing.at_least_risk if penalty == math.inf else lambda: clearing.within((0.0,), (penalty,))
    ends = []
    for work in (lambda: clearing.within(()), safest):
        outcome = clearing.guarded(work)
        if not (outcome.verdict == "solved" and outcome.dispatch and outcome.priced):
            return _failed(problem, outcome)
        ends.append(tracer.point(outcome.dispatch, outcome.priced))
    pricer = _Pricer(clearing, penalty, outcome.priced)
    rows = [pricer.row(point, point.risk) for point in tracer.between(*ends)]
    if stopped := tracer.stopped or pricer.stopped:
        rows = [row | {"status": "stopped"} for row in rows]
        return _Curve(rows, [f"stopped early, because {stopped}. See error_bound."])
    loose = [row for row in rows if row["error_bound"] > max(plan.tolerance or 0, EXACTNESS) * abs(row["objective"])]
    if not loose:
        return _Curve(rows, [])
    bound, risk = max(row["error_bound"] for row in loose), loose[0]["risk"]
    return _Curve(
        rows, [f"near risk {risk:.6g} the curve is too steep to resolve, and is known only within {bound:,.4g} $/h."]
    )


def _on_grid(tracer: Tracer, grid: tuple[float, ...], reference: float, penalty: float) -> _Curve:
    clearing, rows = tracer.clearing, []
    said: dict[str, str] = {}
    for kr in sorted(grid, reverse=True):
        outcome = clearing.guarded(partial(clearing.within, (kr * reference,), (penalty,)))
        if outcome.verdict == "solved" and outcome.dispatch and outcome.priced:
            point, excess = (
                tracer.point(outcome.dispatch, outcome.priced),
                outcome.dispatch.risk_excess(0, outcome.goal),
            )
            row = _Pricer(clearing, penalty, outcome.priced).row(point, kr * reference)
            row |= {"kr": kr, "risk_price": min(point.slope, penalty), "error_bound": math.nan, "risk_excess": excess}
            if excess:
                row["objective"] += penalty * excess
                row["status"] = "stopped" if row["status"] == "stopped" else "relaxed"
            rows.append(row)
        else:
            failed = _failed(clearing.problems[0], outcome)
            rows.append(failed.rows[0] | {"kr": kr})
            said.setdefault(outcome.verdict, f"at K_R {kr:g}: {failed.messages[0]}")
    return _Curve(rows, list(said.values()))


class _Pricer:
    """Prices and settles a curve's points. Each pricing run starts from the one before."""

    def __init__(self, clearing: Clearing, penalty: float, start: Iterate | None) -> None:
        self._clearing, self._penalty, self._start, self.stopped = clearing, penalty, start, ""

    def row(self, point: Point, limit: float) -> dict[str, Any]:
        solution, problem = point.solution, point.solution.problem
        duals, overload = self._multipliers(solution, limit), float(solution.exposure.overloads.sum())
        prices = published_prices(problem, duals)
        row = {name: getattr(point, name) for name in ("risk", "objective", "risk_price", "error_bound")}
        row |= {"cost": solution.cost, "overload_mw": overload, "risk_excess": 0.0, "prices": prices}
        row |= {"status": "stopped" if self.stopped else "relaxed" if overload else "optimal"}
        if solution.multipliers and isinstance(problem.settings.pricing_run, float):
            row["scheduling_lmp"] = price_components(problem, solution.multipliers).lmp
        return row | {"lmp": mean_price(problem, prices.lmp)} | settle(solution, duals, prices).totals()

    def _multipliers(self, solution: Solution, limit: float) -> Multipliers:
        clearing = self._clearing
        goal = replace(clearing.goal, risk_limits=(limit,), risk_penalties=(self._penalty,))
        run = None if self.stopped else clearing.pricing_run([solution.exposure], goal, self._start)
        clearing.monitor.rounds.clear()  # the round limit is for each solve
        if run and run.verdict == "solved" and run.priced:
            self._start = run.priced
            return multipliers(run.priced.masters[0], run.priced.vertex)
        if run:
            self.stopped = f"{run.reason or 'rounding error arose'} in a pricing run"
        assert solution.multipliers
        return solution.multipliers


def _failed(problem: Problem, outcome: Outcome) -> _Curve:
    status = "stopped" if outcome.verdict == "stopped" else "infeasible"
    return _Curve([{"status": status}], verdicts(Answer(outcome.conclusion(problem)))[:1])


def _frontier(case: Case, base: Base, curves: dict[float, _Curve], plan: _Plan, made: dict[str, Any]) -> Frontier:
    problem, scopf = base.problem, {}
    if base.outcome.verdict == "solved":
        answer = Answer(base.outcome.conclusion(problem))
        scopf = answer.figures | (answer.settlement or {})
    rows = [{"kc": kc, **row} for kc, curve in curves.items() for row in curve.rows]
    table = pd.DataFrame([{name: row.get(name, math.nan) for name in POINTS.names} for row in rows])
    table = table.astype(dict.fromkeys(table.columns.drop("status"), float))
    table["penalties"] = (table["objective"] - table["cost"]).round(7) + 0.0
    reference = base.outcome.reference.risk if base.outcome.reference else None
    if not plan.grid and reference:
        table["kr"] = table["risk"] / reference
    priced = {at: row for at, row in enumerate(rows) if "prices" in row}
    warnings = [f"K_C {kc:g}: {message}" for kc, curve in curves.items() for message in curve.messages]
    warnings = [*_about_overloads(problem, table), *warnings, *_about_prices(problem, table, priced)]
    penalty = risk_penalty(problem.settings, base.outcome.reference)
    summary = {
        "case": case.name,
        "status": overall_status(table["status"]),
        "curves": len(curves),
        "points": len(priced),
    }
    summary |= {f"scopf_{name}": scopf.get(name) for name in ("objective", "cost", "overload_mw", *MONEY)}
    summary |= {"risk_reference": reference, "risk_penalty": None if penalty == math.inf else penalty}
    summary |= {"kc": list(curves), **asdict(plan), "messages": warnings + remarks(problem), "warnings": len(warnings)}
    tables = {"frontier": table, "better": better_stretches(table, reference, scopf.get("cost"))}
    return Frontier(summary | made, tables | _price_tables(problem, table, priced), case=case)


def _price_tables(problem: Problem, table: pd.DataFrame, priced: dict[int, dict[str, Any]]) -> dict[str, pd.DataFrame]:
    (hubs, weights), tables = hub_weights(problem), {}
    for name, key, ids, mean in (("prices", "bus", problem.grid.bus_ids, None), ("hub_prices", "hub", hubs, weights)):
        if priced and len(ids):
            parts = [row["prices"].columns(mean) for row in priced.values()]
            columns = {label: table[label].to_numpy()[list(priced)].repeat(len(ids)) for label in ("kc", "kr")}
            columns[key] = np.tile(ids, len(priced))
            columns |= {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}
            tables[name] = pd.DataFrame(columns)
    if priced and isinstance(problem.settings.pricing_run, float):
        tables["prices"]["scheduling_lmp"] = np.concatenate([row["scheduling_lmp"] for row in priced.values()])
    return tables


def _about_overloads(problem: Problem, table: pd.DataFrame) -> list[str]:
    said = []
    if (table["overload_mw"] > 0).any():
        effect = "A pricing run keeps it out of their prices, which then hold at each point only"
        if not isinstance(problem.settings.pricing_run, float):
            effect = "It sets their prices, unless you add --pricing-run 1"
        said.append(f"Some points need overloads, whose penalty is in their objective but not in their cost. {effect}.")
    if (table["risk_excess"] > 0).any():
        said.append("Some points stay above their risk limit, since less risk would cost more than the risk penalty.")
    return said


def _about_prices(problem: Problem, table: pd.DataFrame, priced: dict[int, dict[str, Any]]) -> list[str]:
    far = [at for at, row in priced.items() if advice.extreme(problem, row["prices"].lmp).any()]
    if not far:
        return []
    lmp = np.concatenate([priced[at]["prices"].lmp for at in far])
    return [
        f"At {len(far):,} of {len(priced):,} points some prices are far outside the offers. They run from "
        f"{np.nanmin(lmp):z,.2f} to {np.nanmax(lmp):z,.2f} $/MWh, where risk is priced at up to "
        f"{table['risk_price'][far].max():,.0f} $/h per unit and overloads reach "
        f"{table['overload_mw'][far].max():,.4g} MW. {advice.cure(problem)}"
    ]
