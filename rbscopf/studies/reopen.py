"""A results folder as the study that was saved there."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from rbscopf.assessment.results import Assessment, PairAnalysis
from rbscopf.case.options import CheckOptions
from rbscopf.case.settings import FIELDS, parse
from rbscopf.dynamics.results import DynamicPairs, LoadFit, Simulation, Stability, StabilityLimits
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource, as_one_case, load
from rbscopf.formats.results import SUMMARY, read_as_written, read_summary
from rbscopf.formulation.ac_states import AcStates
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import join
from rbscopf.pricing.ac_causes import ac_causes
from rbscopf.pricing.causes import DcCauses
from rbscopf.reliability.results import LoadFlowSpread, Reliability
from rbscopf.results.ac_tables import measure_prices_of
from rbscopf.results.explainer import AC_ROUNDING, Explainer, flow_prices_of
from rbscopf.results.explanation import Explanation
from rbscopf.results.outputs import FLOW_PRICES, PRICES
from rbscopf.results.remedies import Remedies
from rbscopf.results.result import Result, Study
from rbscopf.results.saved import Saved
from rbscopf.results.saved_run import SavedInterval, SavedRun
from rbscopf.results.schedule import REAL_TIME, Schedule
from rbscopf.studies.compare import Comparison
from rbscopf.studies.frontier import Frontier
from rbscopf.studies.scenarios import Scenarios
from rbscopf.studies.solve import solve

# Each kind of study, by a key that only its summary has. A comparison has none.
KINDS: dict[str, type[Study]] = {
    "rounds": Result,
    "intervals": Schedule,
    "curves": Frontier,
    "scenarios": Scenarios,
    "buses_explained": Explanation,
    "assessed": Assessment,
    "mended": Remedies,
    "unstable_alone": DynamicPairs,
    "pairs": PairAnalysis,
    "lolp": Reliability,
    "load_sd_mw": LoadFlowSpread,
    "peak_angle": Simulation,
    "faults": Stability,
    "limited": StabilityLimits,
    "mw_error": LoadFit,
}


def open_results(folder: str | os.PathLike[str], case: CaseSource | None = None) -> Any:
    """The study that `--out` or `save` wrote into a folder: a Result, a Frontier, and so on.

    Give the `case` too if a Result is to explain its prices, or a Frontier is to solve one of its points.
    """
    path = Path(folder).expanduser()
    if not (path / SUMMARY).is_file():
        raise InputError(f"{path}: there is no {SUMMARY} here. Give the folder that was a study's --out.")
    summary = read_summary(path)
    files = summary.pop("files")
    kind = Comparison if "compare.csv" in files else next((KINDS[key] for key in KINDS if key in summary), None)
    if kind is None or not {"case", "status", "messages"} <= set(summary):
        raise InputError(f"{path / SUMMARY}: this is not the summary of any study. Run the study again to rewrite it.")
    tables = {own.name: read_as_written(path, own) for own in kind._outputs() if f"{own.name}.csv" in files}
    if case is not None and kind is Frontier:
        stored = {name: value for name, value in summary["settings"].items() if name in FIELDS}
        return Frontier(summary, tables, case=as_one_case(case, parse(stored, str(path / SUMMARY)))[0])
    if case is not None and kind is Result and PRICES.name in tables:
        saved = Saved(path)
        problem = saved.problem(case)
        return Result(summary, tables, None, problem.case, _explainer(case, problem, saved), problem.settings)
    loaded = None if case is None else load(case)
    if kind is Schedule and "real_time_status" in summary:
        return Schedule(summary, tables, None, loaded, real_time=open_results(path / REAL_TIME, loaded))
    return kind(summary, tables, case=loaded)


def interval_result(case: CaseSource, results: Schedule | str | os.PathLike[str], at: Any) -> Result:
    """One interval of a run with its explainer: that at this time, or else that of the highest price."""
    run = SavedRun(results, case)
    if "energy_value" not in run.summary and run.horizon is None:
        raise InputError(f"{run.folder} was saved without the multipliers that explain its prices. Run it again.")
    if at is None:
        prices = run.whole(Schedule._output("prices"))
        at = prices["time"][prices["lmp"].fillna(-np.inf).idxmax()]
    i = run.position(at)
    saved = SavedInterval(run, i)
    saved.summary |= {"explained": [], "at": str(run.times[i])}
    problem = saved.problem(case)
    tables = {name: run.part(name, i) for name in ("prices", "dispatch", "branch_summary")}
    return Result(saved.summary, tables, None, problem.case, _explainer(case, problem, saved), problem.settings)


def _explainer(case: CaseSource, problem: Problem, saved: Saved) -> Explainer:
    prices = saved.aligned(PRICES, problem.grid.bus_ids)
    explainer: Explainer | None = None
    if saved.in_ac:
        explainer = _ac_explainer(problem, saved)
    elif "explained" in saved.summary:
        explainer = Explainer(problem, DcCauses.of(problem, flow_prices_of(problem, saved.table(FLOW_PRICES))))
    else:  # release 0.1.0 kept no multipliers, so they are found again
        explainer = solve(case, **saved.settings())._explainer
    expected = prices.filter(["congestion", "risk", "voltage", "stability"]).to_numpy(float).sum(axis=1)
    # Shedding caps a price by itself, so buses at the value of lost load may differ.
    free = prices["lmp"].to_numpy() - prices.get("cap", 0) < (problem.settings.voll or np.inf) - 1e-6
    if problem.settings.voll is not None and problem.settings.price_reference and not free.all():
        free[:] = False  # and so may all the others, if the price reference is among those
    room = 1e-3 * np.abs(expected[free]).max(initial=0) + AC_ROUNDING if saved.in_ac else 1e-4
    if explainer is None or not np.allclose(explainer.totals()[free], expected[free], rtol=1e-6, atol=room):
        raise InputError(
            f"the prices in {saved.folder} do not follow from {problem.case.name}. "
            "Give the case that they were solved from, or solve it again."
        )
    return explainer


def _ac_explainer(problem: Problem, saved: Saved) -> Explainer | None:
    """None if its power flows do not follow from this case."""
    dispatch, prices = saved.priced_dispatch(problem), measure_prices_of(problem, saved.table(FLOW_PRICES))
    states = AcStates(dispatch, saved.options(CheckOptions, {}))
    if any(states.after(k)[1] is None for k in np.union1d(join(prices.by_component.values()).state, INTACT).tolist()):
        return None
    return Explainer(problem, ac_causes(states, prices))
