"""A what-if study in which each scenario has a commitment of its own. Its figures are means over the run."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case.options import CommitOptions, recorded
from rbscopf.case.settings import resolve
from rbscopf.errors import InputError, SolverError
from rbscopf.formats.load import CaseSource, configure, self_contained
from rbscopf.formats.scenarios import Scenario
from rbscopf.results.answer import stamp
from rbscopf.results.schedule import Schedule
from rbscopf.results.store import STORE, Journal, Record, Store, digest
from rbscopf.solvers.limits import needs_reference
from rbscopf.solvers.solution import Reference
from rbscopf.studies.change import change
from rbscopf.studies.commit import Rolling, plan_of
from rbscopf.studies.commit_window import Plan
from rbscopf.studies.scenarios import KEPT, Records, Scenarios
from rbscopf.workers import Watcher, run_tasks, watcher


def recommit(
    case: CaseSource,
    listed: list[Scenario],
    given: dict[str, Any],
    options: CommitOptions,
    out: Path | None,
    own_reference: bool,
    scheduler: str | None,
) -> Scenarios:
    loaded, settings = configure(case, given)
    whole = self_contained(loaded, settings)
    base = plan_of(whole, resolve(whole.settings, {}), options)
    plans = {scenario.name: _plan(base, scenario) for scenario in listed}
    keys = {"base": digest(base.case, base.settings, options)}
    keys |= {
        name: digest(own.case, own.settings, keys["base"], own.changes, own_reference) for name, own in plans.items()
    }
    seen, store = watcher.get() or Watcher(), Store(None if out is None else out / STORE)
    left = {key: name for name, key in keys.items() if not store.is_final(key)}
    if keys["base"] in left:
        seen.task = ("the base", 0)
        store.write(keys["base"], _committed(None, base))
    first = store.read(keys["base"]) or {}
    known = {t: Reference(*own) for t, *own in first.get("references", ())}

    def tasks() -> Iterator[tuple[str, tuple[Plan]]]:
        for key, name in left.items():
            if name != "base" and first["figures"]["status"] != "stopped":
                shares = (
                    not own_reference and needs_reference(plans[name].settings) and set(plans[name].span) <= set(known)
                )
                yield key, (replace(plans[name], references=known if shares else None),)

    seen.task = (f"{len(listed)} scenarios", 0)
    for done, (key, record) in enumerate(run_tasks(_committed, None, tasks(), settings.jobs, scheduler), 1):
        store.write(key, record)
        seen.task = (f"{done} of {len(left)} scenarios", done / len(left))
    store.keep_only(set(keys.values()))
    reused = sum(keys[name] not in left for name in plans)
    about: dict[str, Any] = {"reused": reused, "own_reference": own_reference, "intervals_each": len(base.span)}
    about |= {"risk_reference": first.get("reference"), "options": recorded(options), **stamp(base.settings)}
    note = (
        f"Each scenario has its own commitment, so a change of cost within the gap of {options.gap:.2%} may be chance. "
        f"Figures are means over {len(base.span):,} intervals, starts and stops included."
    )
    return Records(store, keys).study(whole, [note, *first.get("notes", ())], about)


def _plan(base: Plan, scenario: Scenario) -> Plan:
    """Changes to tables are made after the series', so that they hold in every interval."""
    changes = dict(scenario.changes)
    try:
        case = change(base.case, setting=changes.pop("setting", {}))
        plan = plan_of(*configure(case, {}), base.options, changes=changes)
        Rolling(plan, Journal(None, str))
    except InputError as error:
        raise InputError(f"{scenario.where}: {error}") from None
    return plan


def _committed(_: None, plan: Plan) -> Record:
    try:
        return _record(Rolling(plan, Journal(None, str)).through(1), plan.span)
    except (InputError, SolverError) as error:  # one scenario's failure is a row, like its infeasibility
        if not plan.changes:
            raise
        return {"figures": {"status": "stopped"}, "tables": {}, "messages": [str(error)]}


def _record(run: Schedule, span: range) -> Record:
    rows, warned = run.intervals, run.summary["warnings"]
    record: Record = {"figures": {"status": run.status}, "tables": {}, "messages": run.messages[:warned]}
    if run.summary["cleared"] < run.summary["intervals"]:
        return record
    means = rows.select_dtypes(float).mean()
    record["figures"] |= means.dropna().to_dict() | {"penalties": means["objective"] - means["cost"]}
    record["tables"] = {name: json.dumps(_mean(run, name, len(rows))) for name in KEPT if len(run._table(name))}
    record["optional"] = [name for name in ("cap", "scheduling_lmp", "stability") if name in run.prices]
    if len(run.hub_prices):
        record["optional"].append("hubs")
    if rows["sced_risk"].notna().all():
        record["references"] = [
            (t, *own, 0.0) for t, own in zip(span, rows[["sced_risk", "sced_cost"]].to_numpy(), strict=True)
        ]
    return record | {"reference": run.summary["sced_risk"], "notes": run.messages[warned:]}


def _mean(run: Schedule, name: str, count: int) -> Mapping[str, list[Any]]:
    """A limit that does not bind in an interval counts as zero there. Profit is after starts and stops."""
    table, keys = run._table(name), [own for own in KEPT[name] if own in run._output(name).key]
    columns = [own for own in KEPT[name] if own in table and own not in keys]
    means: pd.DataFrame = (table.groupby(keys, sort=False)[columns].sum(min_count=1) / count).reset_index()
    if name == "settlement":
        hours = count * run.summary["interval_hours"]
        means["profit"] = means["generator"].map(run.uplift.set_index("generator")["profit"]) / hours
    return {column: means[column].tolist() for column in means}
