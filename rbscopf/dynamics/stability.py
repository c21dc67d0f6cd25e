"""Every fault of a dispatch, ranked, and the risk of instability (Irizarry-Rivera 3.18, 3.19)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, batches
from rbscopf.case.dynamic_options import StabilityOptions
from rbscopf.case.keywords import StabilityKeywords
from rbscopf.dynamics.faults import FaultList, assumptions, chosen_contingencies, fault_list
from rbscopf.dynamics.impact import Impacts
from rbscopf.dynamics.integrator import FAILED, UNSTABLE
from rbscopf.dynamics.results import OVERLOAD_RISK, Stability
from rbscopf.dynamics.run import STATUSES, Fault, critical_clearing, run
from rbscopf.dynamics.setup import UNSOLVED, Setup
from rbscopf.dynamics.start import Start
from rbscopf.formats.load import CaseSource
from rbscopf.network.pairs import Pairs
from rbscopf.results.dispatch import dispatch_of, options_for
from rbscopf.results.outputs import FAULTS
from rbscopf.results.saved import Source
from rbscopf.workers import in_order

RUNS_PER_SEARCH = 30
FIGURES = "faults unstable failed probability instability_risk overload_risk risk critical_clearing_time"


class Outcome(NamedTuple):
    """`lost` holds the positions of the units that lose step, and `ahead` says on which side."""

    status: int
    peak_angle: float
    lost: Array
    ahead: bool


def stability(
    case: CaseSource,
    dispatch: Source | None = None,
    *,
    scheduler: str | None = None,
    **settings: Unpack[StabilityKeywords],
) -> Stability:
    """Simulate faults of each type all along each contingency, for the case's own dispatch or a Result or its folder.

    Each flag of `rbscopf stability` is a keyword, such as `clear=0.1`.
    """
    given: dict[str, Any] = dict(settings)
    options = options_for(StabilityOptions, dispatch, given)
    setup = Setup(dispatch_of(case, dispatch, given, options.slack, in_time=True), options)
    problem, chosen = setup.problem, chosen_contingencies(setup.problem, options)
    if setup.intact is None:
        figures = {"status": "unsolved", **dict.fromkeys(FIGURES.split())}
        return Stability(setup.summary(figures, [UNSOLVED], []), {}, case=problem.case)
    listed = fault_list(problem, options, chosen, setup.fleet.frequency)
    impacts = Impacts.of(problem, options, setup.mw, chosen)
    table = fault_table(listed, outcomes(setup, listed.faults, scheduler), impacts, setup.mw)
    table = _with_critical_times(setup, listed, table, options, scheduler)
    overloads = impacts.overloads(setup.dispatch.point)
    figures, overload_risk = findings(table), impacts.overload_risk(overloads)
    figures |= {"overload_risk": overload_risk, "risk": figures["instability_risk"] + overload_risk}
    figures["critical_clearing_time"] = table["critical_clearing_time"].replace(math.inf, math.nan).min()
    warnings = [*_absurd(table), *failures(table), *setup.start.warnings()]
    said = [*setup.start.notes(), *assumptions(problem, options), *impacts.remarks(overloads)]
    tables = {FAULTS.name: table.reset_index(drop=True), OVERLOAD_RISK.name: _overload_table(impacts, overloads)}
    return Stability(setup.summary(figures, warnings, said), tables, case=problem.case)


def outcome(start: Start, fault: Fault) -> Outcome:
    found = run(start, fault)
    lost, ahead = found.lost(start.plant)
    return Outcome(found.status, math.nan if found.status == FAILED else found.peak_angle, start.units[lost], ahead)


def _outcomes(setup: Setup, faults: list[Fault]) -> list[Outcome]:
    return [outcome(setup.start, fault) for fault in faults]


def _critical_times(setup: Setup, faults: list[Fault]) -> list[float]:
    return [critical_clearing(setup.start, fault)[0] for fault in faults]


def side_by_side(
    work: Callable[..., list[Any]],
    setup: Setup,
    items: Sequence[Any],
    runs: float,
    title: str,
    scheduler: str | None,
    *shared: Any,
) -> list[Any]:
    """`work(setup, some items, *shared)` for all the items, each of which takes about so many runs."""
    size = max(1, min(len(items) // 8, round(1 / setup.work(runs))))
    tasks = [([items[i] for i in batch], *shared) for batch in batches(np.arange(len(items)), size)]
    if not tasks:
        return []
    jobs, seconds = setup.problem.settings.jobs, setup.work(runs * len(items))
    return [own for part in in_order(work, setup, tasks, jobs, seconds, title, scheduler) for own in part]


def outcomes(setup: Setup, faults: Sequence[Fault], scheduler: str | None = None) -> list[Outcome]:
    _ = setup.start  # bad data fails here, and the workers find the models compiled
    return side_by_side(_outcomes, setup, faults, 1, "faults", scheduler)


def loss_impacts(found: Sequence[Outcome], impacts: Impacts, mw: Array) -> Array:
    """$ by fault: zero where it is stable, and NaN where its run failed."""
    impact = np.array([math.nan if own.status == FAILED else 0.0 for own in found])
    for at, own in enumerate(found):
        if own.status == UNSTABLE:
            impact[at] = impacts.of_loss(own.lost, mw)
    return impact


def fault_table(listed: FaultList, found: Sequence[Outcome], impacts: Impacts, mw: Array) -> pd.DataFrame:
    """From the worst. Its index is the place in the list."""
    ids, impact = impacts.problem.grid.unit_ids, loss_impacts(found, impacts, mw)
    table = listed.labels.assign(
        status=[STATUSES[own.status] for own in found],
        peak_angle=[own.peak_angle for own in found],
        units_lost=[", ".join(map(str, ids[own.lost])) for own in found],
        lost_mw=[mw[own.lost].sum() for own in found],
        impact=impact,
        risk=impact * listed.labels["probability"],
    )
    rank = table["status"].map({"unstable": 0, "failed": 1, "stable": 2})
    swing = table["peak_angle"].where(rank == 2, 0).round(6)
    return table.iloc[np.lexsort((-swing, -table["risk"].fillna(0), rank))].reindex(columns=FAULTS.names)


def _with_critical_times(
    setup: Setup, listed: FaultList, table: pd.DataFrame, options: StabilityOptions, scheduler: str | None
) -> pd.DataFrame:
    """A fault has one critical time, whichever protection clears it."""
    faults = pd.Series([replace(listed.faults[at], clear=0.0) for at in table.index], table.index, object)
    worst = list(dict.fromkeys(faults[table["place"].notna()]))
    worst = worst[: options.critical] if isinstance(options.critical, int) else worst
    times = side_by_side(_critical_times, setup, worst, RUNS_PER_SEARCH, "critical clearing times", scheduler)
    known = dict(zip(worst, times, strict=True))
    return table.assign(critical_clearing_time=[known.get(fault, math.nan) for fault in faults])


def findings(table: pd.DataFrame) -> dict[str, Any]:
    unstable, failed = (table["status"] == word for word in ("unstable", "failed"))
    return {
        "status": "unstable" if unstable.any() else "partial" if failed.any() else "stable",
        "faults": len(table),
        "unstable": int(unstable.sum()),
        "failed": int(failed.sum()),
        "probability": float(table["probability"][unstable].sum()),
        "instability_risk": float(table["risk"].sum()),
    }


def failures(table: pd.DataFrame) -> list[str]:
    failed = table[table["status"] == "failed"]
    if failed.empty:
        return []
    return [
        f"The arithmetic failed for {len(failed):,} faults, first on {failed['contingency'].iloc[0]}. They count as "
        "neither stable nor unstable, so the risk may be higher. Try a shorter --step."
    ]


def _absurd(table: pd.DataFrame) -> list[str]:
    if (table["status"] == "unstable").mean() <= 0.5:
        return []
    return [
        "Most faults are unstable, which no operator would accept. Check --clear, and run rbscopf simulate with no "
        "fault and with a distant one: the dispatch itself may be unsteady or poorly damped."
    ]


def _overload_table(impacts: Impacts, flows: Pairs) -> pd.DataFrame:
    system, branch = impacts.problem.system, flows.branch
    names, rated = system.outages.contingencies.names[flows.state], system.ratings
    chance, impact = impacts.chance[flows.state], impacts.of_overloads(flows)
    about = system.grid.branch_ids[branch], flows.value, rated.normal[branch], rated.ste[branch], impacts.miles[branch]
    table = OVERLOAD_RISK.frame(names, *about, chance, impact, chance * impact)
    return table.sort_values("risk", ascending=False, kind="stable", ignore_index=True)
