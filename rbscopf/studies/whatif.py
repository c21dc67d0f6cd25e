"""Named changes, each solved and set against the base."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from rbscopf.arrays import Array
from rbscopf.case.case import Case, shared_table
from rbscopf.case.keywords import CommitKeywords
from rbscopf.case.options import CommitOptions, take_if
from rbscopf.case.settings import Settings
from rbscopf.errors import InputError, SolverError
from rbscopf.formats.load import CaseSource, as_one_case, configure_interval, load
from rbscopf.formats.scenarios import Scenario, ScenarioSource, read_scenarios
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.system import build_system
from rbscopf.pricing.components import reference_weights
from rbscopf.results.answer import Answer, stamp
from rbscopf.results.messages import observations, remarks, verdicts
from rbscopf.results.saving import require_writable, spare
from rbscopf.results.store import STORE, Record, Store, digest, packed
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.monitor import Monitor
from rbscopf.studies.base import Base
from rbscopf.studies.change import change
from rbscopf.studies.recommit import recommit
from rbscopf.studies.scenarios import KEPT, Records, Scenarios
from rbscopf.workers import Watcher, run_tasks, watcher

TIMING = ("at", "series", "commitment")
MOST_KEPT_BUSES = 400_000  # over the changed cases that wait in memory


def whatif(
    case: CaseSource,
    scenarios: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    own_reference: bool = False,
    commit: bool = False,
    scheduler: str | None = None,
    **settings: Unpack[CommitKeywords],
) -> Scenarios:
    """Solve the case and each scenario: a file, a table, or a dict of names and the keywords of `change`.

    `kr` refers to the base's reference risk, unless `own_reference`. With `out`, results are saved
    there as scenarios end, and a later call solves only those whose inputs are new. With `commit`, each
    is a run of `rbscopf.commit`, over the series if there is one, and the figures are its means.
    """
    given: dict[str, Any] = dict(settings)
    options = take_if(commit, "commit", CommitOptions, given)
    listed, source = read_scenarios(scenarios), load(case)
    if out is not None:
        require_writable(out, given)
        spare(out, scenarios, [output.name for output in Scenarios._outputs()])
    if options:
        study = recommit(source, listed, given, options, None if out is None else Path(out), own_reference, scheduler)
    else:
        study = _redispatch(source, listed, given, out, own_reference, scheduler)
    if out is not None:
        study.save(out)
    return study


def _redispatch(
    source: Case,
    listed: list[Scenario],
    given: dict[str, Any],
    out: str | os.PathLike[str] | None,
    own_reference: bool,
    scheduler: str | None,
) -> Scenarios:
    loaded, resolved = as_one_case(source, given)

    kept: dict[str, tuple[Case, Settings]] = {}

    def changed(scenario: Scenario) -> tuple[Case, Settings]:
        """Each is asked for twice: to be checked, and to be solved."""
        if scenario.name in kept:
            return kept.pop(scenario.name)
        found = edited(scenario)
        if len(kept) * len(shared_table(loaded, "buses")) < MOST_KEPT_BUSES:
            kept[scenario.name] = found
        return found

    def edited(scenario: Scenario) -> tuple[Case, Settings]:
        """A scenario that picks another interval makes its changes to that one."""
        own = scenario.changes.get("setting")
        timing = {name: own[name] for name in TIMING if name in own} if isinstance(own, Mapping) else {}
        if not timing:
            return configure_interval(change(loaded, **scenario.changes), {})
        others = {name: value for name, value in scenario.changes["setting"].items() if name not in TIMING}
        return configure_interval(
            change(as_one_case(source, given | timing)[0], **scenario.changes | {"setting": others}), {}
        )

    seen, store = watcher.get() or Watcher(), Store(None if out is None else Path(out) / STORE)
    seen.task = ("checking the scenarios", 0)
    keys = _checked_keys(loaded, resolved, listed, changed, own_reference)
    seen.task = None
    base = Base.solved(loaded, resolved)
    answer = Answer(base.outcome.conclusion(base.problem))
    store.write(keys["base"], _record(answer))
    left = {keys[scenario.name]: scenario for scenario in listed if not store.is_final(keys[scenario.name])}
    reused = sum(keys[scenario.name] not in left for scenario in listed)

    def tasks() -> Iterator[tuple[str, tuple[Any, ...]]]:
        if base.outcome.verdict == "stopped":
            return
        for key, scenario in left.items():
            yield key, (*changed(scenario), own_reference)

    seen.task = (f"{len(left)} scenarios", 0)
    for done, (key, record) in enumerate(run_tasks(_solve, base, tasks(), resolved.jobs, scheduler), 1):
        store.write(key, record)
        seen.task = (f"{done} of {len(left)} scenarios", done / len(left))
    store.keep_only(set(keys.values()))
    about = {
        "reused": reused,
        "own_reference": own_reference,
        "risk_reference": base.outcome.reference.risk if base.outcome.reference else None,
        **stamp(resolved),
    }
    return Records(store, keys).study(loaded, observations(answer) + remarks(base.problem), about)


def _checked_keys(
    case: Case,
    settings: Settings,
    scenarios: list[Scenario],
    changed: Callable[[Scenario], tuple[Case, Settings]],
    own_reference: bool,
) -> dict[str, str]:
    """State every scenario's problem, so that a mistake in any is found before the first solve."""
    base, keys = Problem(case, settings), {"base": digest(case, settings)}
    reference_weights(base)
    for scenario in scenarios:
        try:
            edited, own = changed(scenario)
            reference_weights(Problem(edited, own, build_system(edited, own, like=base.system)))
        except InputError as error:
            raise InputError(f"{scenario.where}: {error}") from None
        keys[scenario.name] = digest(edited, own, keys["base"], own_reference, base=case)
        if (watcher.get() or Watcher()).interrupted:
            raise KeyboardInterrupt
    return keys


def _solve(base: Base, case: Case, settings: Settings, own_reference: bool) -> Record:
    reference = None if own_reference else base.outcome.reference
    if isinstance(settings.kr, float) and reference is None and not own_reference:
        said = "The base has no reference risk for --kr. Give --risk-limit, or --own-reference."
        return {"figures": {"status": "infeasible"}, "tables": {}, "messages": [said]}
    try:
        problem = Problem(case, settings, build_system(case, settings, like=base.problem.system))
        outcome = Clearing([problem], Monitor(settings), start=base.start_for(problem), reference=reference).solve()
    except (InputError, SolverError) as error:  # one scenario's failure is a row, like its infeasibility
        return {"figures": {"status": "stopped"}, "tables": {}, "messages": [str(error)]}
    return _record(Answer(replace(outcome, reference=reference or outcome.reference).conclusion(problem)))


def _kept(column: Array) -> Any:
    return column if column.dtype.kind in "if" else column.tolist()


def _record(answer: Answer) -> Record:
    # Each table is JSON text of its own, so that a reader parses only the one that it needs.
    tables = {
        name: packed(
            {column: _kept(answer.tables[name][column]) for column in columns if column in answer.tables[name]}
        )
        for name, columns in KEPT.items()
        if name in answer.tables
    }
    figures = answer.figures | (answer.settlement or {})
    optional = [name for name in ("cap", "scheduling_lmp", "stability") if name in answer.tables.get("prices", ())]
    if len(answer.problem.case.hubs):
        optional.append("hubs")
    return {"figures": figures, "tables": tables, "messages": verdicts(answer), "optional": optional}
