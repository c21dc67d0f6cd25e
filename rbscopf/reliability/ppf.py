"""Probabilistic power flow (PSERC chapter 7): flows, voltages and transfer capability under uncertain load."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, batches
from rbscopf.assessment.assess import UNSOLVED, ac_remarks
from rbscopf.assessment.judge import Judge
from rbscopf.case.case import notes
from rbscopf.case.keywords import SpreadKeywords
from rbscopf.case.options import SpreadOptions
from rbscopf.case.selectors import matching
from rbscopf.errors import InputError, listing
from rbscopf.formats.load import CaseSource
from rbscopf.formulation.ac_states import OVERLOAD_MVA, VOLTAGE_PU
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.reliability.load_flow import LoadFlow, Samples
from rbscopf.reliability.load_model import coefficients, variables
from rbscopf.reliability.results import LoadFlowSpread
from rbscopf.results.dispatch import dispatch_of, judged_stamp, options_for
from rbscopf.results.saved import Source

USUAL_ENTRIES, MOST_ENTRIES = 30_000_000, 500_000_000  # of all the samples
FULL_SAMPLES, MOST_LINEAR_SAMPLES = 2000, 8192
SHOWN_BRANCHES = 5


def ppf(case: CaseSource, dispatch: Source | None = None, **settings: Unpack[SpreadKeywords]) -> LoadFlowSpread:
    """For the case's own dispatch, or a Result or its folder. Each flag of `rbscopf ppf` is a keyword."""
    given: dict[str, Any] = dict(settings)
    options = options_for(SpreadOptions, dispatch, given)
    said: list[str] = []
    judged = dispatch_of(case, dispatch, given | {"contingencies": "none"}, options.slack)
    transfer = _Transfer(judged, options.transfer) if options.transfer else None
    spread = coefficients(judged, options, said)
    flow = LoadFlow(judged, options, spread)
    tables: dict[str, pd.DataFrame] = {}
    summary: dict[str, Any] = {"case": judged.problem.case.name, **dict.fromkeys(("status", *LoadFlowSpread._formats))}
    summary |= {"status": "unsolved", "variables": len(spread), "load_sd_mw": np.linalg.norm(spread.sum(axis=1))}
    found = None
    if options.dc or (flow.judge and flow.judge.intact):
        drawn, found = _sample(flow, options, len(spread))
        figures, tables = _spreads(judged, flow.judge, found)
        summary |= figures
        said += _unfollowed(flow, drawn)
        if transfer:
            mw = np.concatenate([transfer.capability(flow, own) for own in batches(drawn, 256)])
            percentiles = np.arange(101)
            summary |= {"transfer_mean_mw": mw.mean(), "transfer_sd_mw": mw.std()}
            tables["transfer"] = pd.DataFrame({"percentile": percentiles, "mw": np.percentile(mw, percentiles)})
    said = [*(ac_remarks(flow.judge) if flow.judge else ()), *said, *judged.remarks(), *notes(judged.problem.case)]
    if summary["unsolved"]:
        said.insert(
            0,
            f"{summary['unsolved']:,} samples have no AC solution. The chances of any overload and of any "
            "bad voltage count them as failures, and the tables leave them out.",
        )
    if found is None:
        said.insert(0, UNSOLVED)
    shown = _shown(judged, found, tables["flow_distributions"]) if found and "flow_distributions" in tables else None
    study = LoadFlowSpread(
        summary | {"messages": said, **judged_stamp(judged, options)}, tables, shown, judged.problem.case
    )
    if study.status == "insecure":
        study.messages.insert(0, study._lead())
    return study


def _sample(flow: LoadFlow, options: SpreadOptions, size: int) -> tuple[Array, Samples]:
    """The linear models are cheap, so they are integrated over many evenly spread points."""
    width, seed = 2 * flow.grid.n_branches + flow.grid.n_buses, flow.dispatch.problem.settings.seed
    linear = options.method == "linear"
    usual = 2 ** int(np.log2(np.clip(USUAL_ENTRIES / width, 256, MOST_LINEAR_SAMPLES)))
    count = options.samples or (usual if linear else min(usual, FULL_SAMPLES))
    if count * width > MOST_ENTRIES:
        raise InputError(
            f"{count:,} samples of this network would need over 4 GB. Give at most --samples {MOST_ENTRIES // width}."
        )
    if linear:
        from scipy.stats import qmc

        quantiles = qmc.Sobol(size, seed=seed).random_base2(int(np.ceil(np.log2(count))))[:count]
    else:
        quantiles = np.random.default_rng(seed).random((count, size))
    drawn = variables(quantiles, options.distribution)
    return drawn, flow.in_dc(drawn) if options.dc else flow.linearised(drawn, quantiles) if linear else flow.in_full(
        drawn
    )


def _unfollowed(flow: LoadFlow, drawn: Array) -> list[str]:
    gaps = [load.sum(axis=1) - moves.sum(axis=1) for load, moves in map(flow.changes, batches(drawn, 256))]
    share = (np.abs(np.concatenate(gaps)) > 1e-6).mean()
    return [
        f"In {share:.2%} of the samples the units cannot follow the load, and the slack goes beyond their limits."
    ] * bool(share)


def _spread(values: Array) -> tuple[Array, ...]:
    return values.mean(axis=0), values.std(axis=0), *np.percentile(values, [5, 50, 95], axis=0)


def _spreads(dispatch: Dispatch, judge: Judge | None, found: Samples) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    problem, count = dispatch.problem, len(found.mw)
    solved = ~np.isnan(found.vm).all(axis=1) if judge else np.ones(count, bool)
    mw, size, vm = found if solved.all() else (values[solved] for values in found)
    rating, unsolved, columns = problem.system.ratings.normal, int((~solved).sum()), {}
    over = size > rating + OVERLOAD_MVA
    figures = {
        "samples": count,
        "unsolved": unsolved if judge else None,
        "overload_probability": (over.any(axis=1).sum() + unsolved) / count,
    }
    if judge:
        low, high = vm < judge.low - VOLTAGE_PU, vm > judge.high + VOLTAGE_PU
        figures["voltage_probability"] = ((low | high).any(axis=1).sum() + unsolved) / count
    if len(mw):
        labels, rated = problem.grid.labels(np.arange(len(rating))), np.where(rating < np.inf, rating, np.nan)
        columns["flow_distributions"] = (
            *labels,
            rated,
            mw.mean(axis=0),
            mw.std(axis=0),
            *_spread(size),
            over.mean(axis=0),
        )
    if len(mw) and judge:
        columns["voltage_distributions"] = (problem.grid.bus_ids, *_spread(vm), low.mean(axis=0), high.mean(axis=0))
    tables = {name: LoadFlowSpread._output(name).frame(*own) for name, own in columns.items()}
    if len(mw):
        flows = tables["flow_distributions"]
        order = np.lexsort((-(flows["p95"] / flows["rating"]).fillna(0), -flows["overload_probability"]))
        tables["flow_distributions"] = flows.iloc[order].reset_index(drop=True)
    failing = figures["overload_probability"] or figures.get("voltage_probability")
    return figures | {"status": "insecure" if failing else "secure"}, tables


def _shown(dispatch: Dispatch, found: Samples, flows: pd.DataFrame) -> dict[str, Any]:
    """The loadings of the first few rated branches."""
    rows = flows.dropna(subset="rating").head(SHOWN_BRANCHES)
    at = pd.Index(dispatch.problem.grid.branch_ids).get_indexer(rows["branch"])
    return {
        str(name): found.size[:, i] / rating for name, i, rating in zip(rows["branch"], at, rows["rating"], strict=True)
    }


class _Transfer:
    """More MW from one area's units, in proportion to their spare capacity, to the other's loads, in proportion."""

    def __init__(self, dispatch: Dispatch, areas: tuple[str, ...]) -> None:
        problem, grid = dispatch.problem, dispatch.problem.grid
        known = problem.case.buses["area"].iloc[grid.bus_rows]
        if len(areas) != 2 or not all(matching(known, area).any() for area in areas):
            raise InputError(
                f"--transfer takes two different areas, as in 1,2. The case has {listing(known.unique())}."
            )
        source, sink = (matching(known, area) for area in areas)
        self._units, self._problem = source[grid.unit_bus] & (problem.offers.pmax > 0), problem
        taken = problem.load.clip(0) * sink
        islands = np.append(grid.island[grid.unit_bus[self._units]], grid.island[taken > 0])
        if not self._units.any() or not taken.any() or np.ptp(islands):
            raise InputError(f"--transfer needs units in area {areas[0]} and load in area {areas[1]} in one island.")
        self._taken = taken / taken.sum()

    def capability(self, flow: LoadFlow, drawn: Array) -> Array:
        """MW until a branch reaches its normal rating in DC, or the area has no spare capacity."""
        problem, output = self._problem, flow.dispatch.point[flow.grid.n_branches :] + flow.changes(drawn)[1]
        spare = (problem.offers.pmax - output).clip(0) * self._units
        most = spare.sum(axis=1)
        per_mw = flow.grid.flows((spare @ flow.grid.units_at / most.clip(1e-12)[:, None] - self._taken).T).T
        room = problem.system.ratings.normal - np.sign(per_mw) * flow.in_dc(drawn).mw
        reach = np.divide(room, np.abs(per_mw), out=np.full(room.shape, np.inf), where=np.abs(per_mw) > 1e-9)
        return np.minimum(reach.min(axis=1, initial=np.inf), most).clip(0)
