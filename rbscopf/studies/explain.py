"""The reasons for a result's prices, from a bus or from a branch."""

from pathlib import Path
from typing import Any

from rbscopf.case.columns import positions
from rbscopf.case.options import names
from rbscopf.case.settings import checked
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource
from rbscopf.results.explanation import Explanation
from rbscopf.results.result import Result, Study
from rbscopf.results.saved import Saved, Source
from rbscopf.results.saved_run import is_run
from rbscopf.results.schedule import Schedule
from rbscopf.studies.reopen import interval_result, open_results
from rbscopf.studies.solve import solve


def explain(
    case: CaseSource, results: Source | Schedule, *, bus: Any = None, branch: Any = None, at: Any = None
) -> Explanation:
    """Explain the prices of a Result, or of its folder, at these buses, and what these branches do to them.

    With neither, it takes the buses of the highest and the lowest price. For a run of intervals, `at` is the
    time; by default it is that of the highest price.
    """
    result = _result(case, results, at)
    folder = None if isinstance(results, Study) else str(Path(results).expanduser())
    explainer, prices = result._explainer, result.prices
    if explainer is None:
        raise InputError(
            f"{folder or 'the result'} has no prices to explain here. Give the folder of a solve that has them."
        )
    buses, branches = (
        () if own is None else checked(flag, names, own) for flag, own in (("--bus", bus), ("--branch", branch))
    )
    if not buses and not branches:
        buses = names(prices["bus"][[prices["lmp"].idxmax(), prices["lmp"].idxmin()]])
    causes, effects = result.explain(buses), result.explain(branch=branches)
    rows = result.branch_summary
    if branches and "explained" not in result.summary:  # release 0.1.0 did not save what ratings are worth
        rows = solve(case, **Saved(result).settings()).branch_summary
    said = [explainer.bus_sentence(own, prices, causes) for own in buses]
    said += [explainer.branch_sentence(own, rows, effects) for own in branches]
    if "at" in result.summary:
        said = [f"At {result.summary['at']}: {sentence}" for sentence in said]
    tables = {
        "price_causes": causes,
        "price_effects": effects,
        "branch_summary": rows[positions(branches, rows["branch"]) >= 0].reset_index(drop=True),
        "prices": prices.iloc[positions(prices["bus"], buses)].reset_index(drop=True),
    }
    summary = {name: result.summary[name] for name in ("case", "status", "settings", "version", "results_version")}
    summary |= {"buses_explained": buses, "branches_explained": branches, "messages": said, "warnings": 0}
    return Explanation(
        summary | {"dispatch": folder},
        tables,
        case=explainer.names.case,
    )


def _result(case: CaseSource, results: Source | Schedule, at: Any) -> Result:
    if not isinstance(results, Result) and is_run(results):
        return interval_result(case, results, at)
    assert not isinstance(results, Schedule)
    Saved(results)  # which says what is wrong with anything but a solve's result
    if at is not None:
        raise InputError("--at picks an interval of a run, and this result has only one. Leave it out.")
    return results if isinstance(results, Result) else open_results(results, case)
