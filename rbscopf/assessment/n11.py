"""N-1-1 analysis: the pairs of outages that break a limit, split the network or fail to solve."""

from collections import defaultdict
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, batches, totals
from rbscopf.assessment.ac_pairs import PairScreen, steps_beyond
from rbscopf.assessment.assess import UNSOLVED, ac_remarks
from rbscopf.assessment.dc_pairs import OVERLOAD_MW, DcPairs, opened_branches, splitting_pairs
from rbscopf.assessment.harm import LOADING_STEP, Singles
from rbscopf.assessment.judge import Judge
from rbscopf.assessment.results import PAIRS, WORST_PAIRS, PairAnalysis
from rbscopf.case.options import PairOptions
from rbscopf.case.settings import flag
from rbscopf.errors import InputError, listing
from rbscopf.formats.load import CaseSource
from rbscopf.formulation.ac_states import OVERLOAD_MVA, flow_seconds
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.results.dispatch import dispatch_of, judged_stamp, options_for
from rbscopf.results.messages import remarks
from rbscopf.results.saved import Source
from rbscopf.results.tables import contingency_table
from rbscopf.risk.probability import list_source
from rbscopf.workers import in_order, progress

STATUSES = ("overload", "voltage", "unsolved", "islanded")  # in the order of the table
OVERLOAD, VOLTAGE, UNSOLVED_PAIR, ISLANDED = range(4)
# Mitra's constants for (9.2) and (9.3): a weight of 10 on whatever is beyond its limit, alpha of 1, and 10% of voltage.
WEIGHT, VOLTAGE_STEP = 10, 0.1
_BLANKS = {"branch": -1, "bus": -1, "overloads": 0, "voltage_violations": 0, "screened": True}

Rows = dict[str, Any]  # columns of pairs; elements and contingencies are by position


def steady_pairs(case: CaseSource, dispatch: Source | None, given: dict[str, Any]) -> PairAnalysis:
    options = options_for(PairOptions, dispatch, given)
    for name in (field.name for field in fields(options) if getattr(options, field.name) != field.default):
        if options.dc and name not in ("dc", "slack", "worst", "added_harm"):
            raise InputError(f"{flag(name)} is for the AC analysis, and --dc takes every pair in DC. Leave one out.")
    judged = replace(dispatch_of(case, dispatch, given, options.slack, with_units=not options.dc), moves={})
    parts, alone, figures = _in_dc(judged) if options.dc else _in_ac(judged, options)
    problem, rows = judged.problem, _ranked(parts, options.dc)
    counts = dict(zip(STATUSES, np.bincount(rows["status"], minlength=len(STATUSES)).tolist(), strict=True))
    summary = {"case": problem.case.name, "status": "insecure" if len(rows["status"]) else "secure"}
    summary |= {"contingencies": len(alone), "pairs": len(alone) * (len(alone) - 1) // 2, **counts}  # type: ignore[dict-item]
    summary["adding_harm"] = int(rows["adds_harm"].sum())  # type: ignore[assignment]
    if options.added_harm:
        rows = {name: column[rows["adds_harm"]] for name, column in rows.items()}
    tables = {"worst_pairs": _worst_pairs(problem, rows, options.worst), "pairs": _labelled(problem, rows, alone)}
    study = PairAnalysis(summary | figures | judged_stamp(judged, options), tables, case=problem.case)
    study.messages[:0] = [study._lead()] * (study.status == "insecure")
    if len(alone) < 2 and study.status != "unsolved":
        study.messages[:] = ["There are fewer than two contingencies, and so no pairs."]
    study.messages.extend(judged.remarks() + remarks(problem))
    return study


def _fixed(status: int, first: Array, second: Array, adds_harm: Array) -> Rows:
    return {"first": first, "second": second, "status": np.full(len(first), status, np.int8), "adds_harm": adds_harm}


def _islanded(splits: Array, alone: Array) -> Rows:
    first, second = np.nonzero(np.triu(splits))
    return _fixed(ISLANDED, first, second, ~alone[first] & ~alone[second])


def _already(what: str, ids: Array, cure: str) -> list[str]:
    return [f"The intact network already has {what} {listing(ids, 5)}, so nearly every pair does. {cure}"] * bool(
        len(ids)
    )


def _in_dc(dispatch: Dispatch) -> tuple[list[Rows], Array, dict[str, Any]]:
    pairs = DcPairs(dispatch)
    parts, singles = [_islanded(pairs.splits, pairs.splits_alone)], pairs.singles()
    for first, seconds, unsolved, (pair, watched, mw) in pairs.scan(lambda share: progress("pairs of outages", share)):
        loading = np.abs(mw) / pairs.rating[watched]
        order = np.lexsort((-loading, pair))
        over, starts, counts = np.unique(pair[order], return_index=True, return_counts=True)
        worst, index = order[starts], totals(pair, WEIGHT / 2 * loading**2, len(seconds))[over]
        found = {"branch": pairs.watched[watched[worst]], "mw": mw[worst], "loading": loading[worst]}
        passed = singles.passed(first, seconds[pair], watched, (loading - 1) / LOADING_STEP)
        parts.append(
            _fixed(OVERLOAD, np.full(len(over), first), seconds[over], totals(pair, passed, len(seconds))[over] > 0)
            | found
            | {"overloads": counts, "flow_index": index}
        )
        anew = ~singles.unsolved[seconds[unsolved]] & ~singles.unsolved[first]
        parts.append(_fixed(UNSOLVED_PAIR, np.full(unsolved.sum(), first), seconds[unsolved], anew))
    over = dispatch.problem.grid.branch_ids[pairs.watched[np.abs(pairs.flows) > pairs.rating + OVERLOAD_MW]]
    said = _already("an overload on branch", over, "Solve the case, and give the results as --dispatch.")
    return parts, singles.harmful, dict.fromkeys(("voltage", "screened", "solved_share", "missed")) | {"messages": said}


def _solve_pairs(judge: Judge, first: Array, second: Array, singles: Singles) -> list[Rows]:
    found, rating = [], judge.problem.system.ratings.lte
    for i, j in zip(first.tolist(), second.tolist(), strict=True):
        row: Rows = {"first": i, "second": j, "status": UNSOLVED_PAIR, "adds_harm": not singles.unsolved[[i, j]].any()}
        if state := judge.after(i, j)[1]:
            over, buses = np.flatnonzero(state.mva > rating + OVERLOAD_MVA), judge.outside(state)
            if len(buses):
                vm = state.vm[buses]
                worst = np.maximum(judge.low[buses] - vm, vm - judge.high[buses]).argmax()
                row |= {"status": VOLTAGE, "bus": buses[worst], "vm": vm[worst], "voltage_violations": len(buses)}
                row["voltage_index"] = WEIGHT / 2 * (((vm - 1) / VOLTAGE_STEP) ** 2).sum()
            if len(over):
                loading = state.mva[over] / rating[over]
                worst = over[loading.argmax()]
                row |= {"status": OVERLOAD, "branch": worst, "mw": state.ends[0, worst].real * state.flow.ac.base}
                row |= {"mva": state.mva[worst], "loading": loading.max(), "overloads": len(over)}
                row["flow_index"] = WEIGHT / 2 * (loading**2).sum()
            if not len(over) + len(buses):
                continue
            steps = steps_beyond(judge, state.mva, state.vm)
            broken = np.flatnonzero(steps)
            row["adds_harm"] = singles.passed(i, np.full(len(broken), j), broken, steps[broken]).any()
        found.append(row)
    return found


def _in_ac(dispatch: Dispatch, options: PairOptions) -> tuple[list[Rows], Array, dict[str, Any]]:
    judge, problem = Judge(dispatch, options), dispatch.problem
    figures: dict[str, Any] = dict.fromkeys(("screened", "solved_share", "missed"))
    if judge.intact is None:
        figures |= dict.fromkeys((*STATUSES, "adding_harm")) | {"status": "unsolved", "messages": [UNSOLVED]}
        return [_islanded(np.zeros((0, 0), bool), np.zeros(0, bool))], np.zeros(len(judge.listed), bool), figures
    screen = PairScreen(judge, options)
    splits, splits_alone = splitting_pairs(problem.grid, opened_branches(problem))
    first, second = np.nonzero(np.triu(~splits & (screen.kept | options.exhaustive), 1))
    tasks = [(*both, screen.singles) for both in zip(batches(first, 200), batches(second, 200), strict=True)]
    seconds = flow_seconds(problem, len(first))
    parts = [_islanded(splits, splits_alone)]
    for found in filter(None, in_order(_solve_pairs, judge, tasks, problem.settings.jobs, seconds, "pairs of outages")):
        frame = pd.DataFrame(found).fillna(_BLANKS)
        parts.append(
            {name: frame[name].to_numpy() for name in frame}
            | {"screened": screen.kept[frame["first"], frame["second"]]}
        )
    kept, count = int(np.triu(screen.kept & ~splits, 1).sum()), len(splits)
    figures |= {"screened": kept, "solved_share": kept / max(1, count * (count - 1) // 2)}
    said = _already(
        "an overload on branch",
        problem.grid.branch_ids[judge.intact.mva > problem.system.ratings.lte + OVERLOAD_MVA],
        "See --scale-ratings.",
    )
    said += _already(
        "a voltage out of range at bus", problem.grid.bus_ids[judge.outside(judge.intact)], "See --vmin and --vmax."
    )
    if options.exhaustive:
        figures["missed"] = sum(int((~part["screened"]).sum()) for part in parts[1:])
        said.insert(
            0,
            "The screen keeps {solved_share:.1%} of the pairs and misses {missed:,} harmful ones.".format(**figures),
        )
    return parts, screen.alone, figures | {"messages": said + ac_remarks(judge)}


def _ranked(parts: list[Rows], dc: bool) -> Rows:
    """One column of each name, in order of status and then of the indices. The parts are emptied on the way."""
    names, sizes = PAIRS.names, [len(part["first"]) for part in parts]
    kinds: dict[str, Any] = defaultdict(lambda: float, dict.fromkeys(("first", "second", *_BLANKS), np.int32))
    kinds |= {"status": np.int8, "screened": bool, "adds_harm": bool}
    rows = {}
    for name in [*names[: names.index("mva") if dc else None], "adds_harm"]:
        if name != "needs_both" and not name.endswith("rank"):
            blank = _BLANKS.get(name, np.nan)
            pieces = [
                part.pop(name) if name in part else np.full(size, blank)
                for part, size in zip(parts, sizes, strict=True)
            ]
            rows[name] = np.concatenate(pieces).astype(kinds[name], copy=False)
    rows["first"], rows["second"] = np.minimum(rows["first"], rows["second"]), np.maximum(rows["first"], rows["second"])
    indices = [name for name in ("voltage_index", "flow_index") if name in rows]
    order = np.lexsort((*(-np.nan_to_num(rows[name]) for name in indices), rows["status"]))
    for name in rows:
        rows[name] = rows[name][order]
    for name in indices:
        ranks = np.empty(len(order), np.int32)
        ranks[np.argsort(-rows[name], kind="stable")] = np.arange(1, len(order) + 1)
        rows[name.replace("index", "rank")] = pd.arrays.IntegerArray(ranks, np.isnan(rows[name]))
    return rows


def pair_names(problem: Problem) -> Array:
    """A branch of the default list goes by its id, and any other contingency by its name."""
    listed = problem.system.outages.contingencies
    if list_source(problem.case, problem.settings) != "default":
        return listed.names
    names = pd.Series(listed.names, dtype=object)
    ids = problem.grid.branch_ids
    by_name = dict(zip((f"branch {id}" for id in ids), ids.tolist(), strict=True))
    return pd.Series([by_name.get(name, name) for name in names]).to_numpy()


def _labelled(problem: Problem, rows: Rows, alone: Array) -> pd.DataFrame:
    """Labels are categories, since there may be millions of rows."""
    rows["needs_both"] = ~alone[rows["first"]] & ~alone[rows["second"]]
    names, grid = pair_names(problem), problem.grid
    for name, labels in (
        ("first", names),
        ("second", names),
        ("status", STATUSES),
        ("branch", grid.branch_ids),
        ("bus", grid.bus_ids),
    ):
        if name in rows:
            rows[name] = pd.Categorical.from_codes(rows[name], pd.Index(labels))
    return pd.DataFrame({name: rows[name] for name in (*PAIRS.names, "adds_harm") if name in rows}, copy=False)


def _worst_pairs(problem: Problem, rows: Rows, count: int) -> pd.DataFrame:
    """As a contingency file. Two outages are taken to be independent."""
    listed, table, found = problem.system.outages.contingencies, contingency_table(problem), []
    chosen = np.flatnonzero(rows["status"] != ISLANDED)[:count]
    for i, j in zip(rows["first"][chosen].tolist(), rows["second"][chosen].tolist(), strict=True):
        name, probability = f"{listed.names[i]} + {listed.names[j]}", listed.probability[i] * listed.probability[j]
        lost = table.loc[table["contingency"].isin(listed.names[[i, j]]), ["element", "id"]].drop_duplicates()
        found += [(name, element, id, probability) for element, id in lost.sort_values("element", kind="stable").values]
    return WORST_PAIRS.frame(*zip(*found, strict=True))
