"""The K_C-K_R frontier: each K_C's cost against risk (Wang, chapter 5)."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.settings import RISK_CONTROLS, Parser, checked, flag, number, one_of
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource, as_one_case
from rbscopf.formulation.problem import Problem
from rbscopf.pricing.components import PARTS, price_components, reference_weights
from rbscopf.results.answer import Answer, stamp
from rbscopf.results.messages import remarks, verdicts
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.duals import multipliers
from rbscopf.solvers.frontier import Point, Tracer
from rbscopf.solvers.iterate import EXACTNESS, Iterate
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.outcome import Outcome
from rbscopf.studies.base import Base
from rbscopf.studies.frontier import POINTS, Frontier, better_stretches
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
    **settings: Any,
) -> Frontier:
    """Trace cost against risk for each K_C, from the cheapest dispatch to the least attainable risk.

    Every breakpoint is found, unless `tolerance` allows a relative error in the objective, or `kr`
    lists the values to solve. `search="bisection"` is the thesis's search.
    """
    for name in ("mode", *RISK_CONTROLS):
        if settings.get(name) is not None:
            raise InputError(f"sweep varies the risk limit itself. Leave out {flag(name)}.")
    kcs = _numbers("--kc", number(0, above=True, inf=True), kc)
    tolerance = None if tolerance is None else checked("--tolerance", number(0, 1, above=True), tolerance)
    bisect = checked("--search", one_of("tangents", "bisection"), search) == "bisection"
    loaded, resolved = as_one_case(case, settings | dict.fromkeys(("mode", *RISK_CONTROLS)))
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


def _prices(priced: Iterate) -> np.ndarray:
    master = priced.masters[0]
    return price_components(master.problem, multipliers(master, priced.vertex)).buses


def _trace(base: Base, kc: float, kc_by: str | None, plan: _Plan) -> _Curve:
    problem, reference = base.problem.with_security(kc=kc, kc_by=kc_by), base.outcome.reference
    clearing = Clearing([problem], Monitor(problem.settings), start=base.outcome.priced, reference=reference)
    clearing.settles = False
    tracer = Tracer(clearing, _prices, plan.tolerance, plan.bisect)
    if plan.grid:
        if reference is None:
            return _failed(
                problem,
                replace(base.outcome, verdict={"limits": "reference"}.get(base.outcome.verdict, base.outcome.verdict)),
            )
        return _on_grid(tracer, plan.grid, reference)
    ends = []
    for work in (lambda: clearing.within(()), clearing.at_least_risk):
        outcome = clearing.guarded(work)
        if not (outcome.verdict == "solved" and outcome.dispatch and outcome.priced):
            return _failed(problem, outcome)
        ends.append(tracer.point(outcome.dispatch, outcome.priced))
    rows = [_row(point) for point in tracer.between(*ends)]
    if tracer.stopped:
        rows = [row | {"status": "stopped"} for row in rows]
        return _Curve(rows, [f"stopped early, because {tracer.stopped}. See error_bound."])
    loose = [row for row in rows if row["error_bound"] > max(plan.tolerance or 0, EXACTNESS) * abs(row["objective"])]
    if not loose:
        return _Curve(rows, [])
    bound, risk = max(row["error_bound"] for row in loose), loose[0]["risk"]
    return _Curve(
        rows, [f"near risk {risk:.6g} the curve is too steep to resolve, and is known only within {bound:,.4g} $/h."]
    )


def _on_grid(tracer: Tracer, grid: tuple[float, ...], reference: float) -> _Curve:
    clearing, rows = tracer.clearing, []
    said: dict[str, str] = {}
    for kr in sorted(grid, reverse=True):
        outcome = clearing.guarded(lambda limit=kr * reference: clearing.within((limit,)))  # type: ignore[misc]
        if outcome.verdict == "solved" and outcome.dispatch and outcome.priced:
            point = tracer.point(outcome.dispatch, outcome.priced)
            rows.append(_row(point) | {"kr": kr, "risk_price": point.slope, "error_bound": math.nan})
        else:
            failed = _failed(clearing.problems[0], outcome)
            rows.append(failed.rows[0] | {"kr": kr})
            said.setdefault(outcome.verdict, f"at K_R {kr:g}: {failed.messages[0]}")
    return _Curve(rows, list(said.values()))


def _row(point: Point) -> dict[str, Any]:
    return {**vars(point), "status": "relaxed" if point.overload_mw else "optimal"}


def _failed(problem: Problem, outcome: Outcome) -> _Curve:
    status = "stopped" if outcome.verdict == "stopped" else "infeasible"
    return _Curve([{"status": status}], verdicts(Answer(outcome.conclusion(problem)))[:1])


def _frontier(case: Case, base: Base, curves: dict[float, _Curve], plan: _Plan, made: dict[str, Any]) -> Frontier:
    scopf = Answer(base.outcome.conclusion(base.problem)).figures if base.outcome.verdict == "solved" else {}
    reference, buses = base.outcome.reference, base.problem.grid.bus_ids
    rows = [{"kc": kc, **row} for kc, curve in curves.items() for row in curve.rows]
    table = pd.DataFrame([{name: row.get(name, math.nan) for name in POINTS.names} for row in rows])
    if not plan.grid and reference:
        table["kr"] = table["risk"] / reference
    priced = [at for at, row in enumerate(rows) if "prices" in row]
    parts = np.hstack([np.zeros((len(PARTS), 0)), *(rows[at]["prices"] for at in priced)])
    prices = {name: table[name].to_numpy()[priced].repeat(len(buses)) for name in ("kc", "kr")}
    prices |= {"bus": np.tile(buses, len(priced)), "lmp": parts.sum(axis=0), **dict(zip(PARTS, parts, strict=True))}
    statuses = set(table["status"])
    status = next(word for word in ("stopped", "relaxed", "optimal", "infeasible") if word in statuses)
    said = [f"K_C {kc:g}: {message}" for kc, curve in curves.items() for message in curve.messages]
    if status == "relaxed":
        said.insert(0, "Some points need overloads, whose penalty is in their objective and sets their prices.")
    summary = {"case": case.name, "status": status, "curves": len(curves), "points": len(priced)}
    summary |= {"scopf_objective": scopf.get("objective"), "scopf_cost": scopf.get("cost"), "risk_reference": reference}
    summary |= {"kc": list(curves), **asdict(plan), "messages": said + remarks(base.problem), **made}
    better = better_stretches(table, reference, scopf.get("objective"))
    return Frontier(summary, {"frontier": table, "better": better, "prices": pd.DataFrame(prices)}, case)
