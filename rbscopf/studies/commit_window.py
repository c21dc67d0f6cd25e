"""One window of a commitment, from its start to the page that records it. It may run in another process."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.options import CommitOptions
from rbscopf.case.outputs import Columns
from rbscopf.case.settings import Settings
from rbscopf.errors import InputError, listing
from rbscopf.formulation.horizon import Horizon, Window, depends_on_commitment
from rbscopf.formulation.resources.base import Beyond
from rbscopf.formulation.timing import Status
from rbscopf.pricing.components import published_prices
from rbscopf.pricing.uplift import SelfSchedules
from rbscopf.results.answer import Answer
from rbscopf.results.ledger import Row, interval_row, interval_tables
from rbscopf.results.messages import imbalance_messages
from rbscopf.results.pages import stacked
from rbscopf.results.schedule import COMMITMENT, SEARCH
from rbscopf.results.store import Record
from rbscopf.solvers.committing import Committing, Start
from rbscopf.solvers.duals import multipliers
from rbscopf.solvers.limits import References, is_plain, needs_reference, references, risk_limits
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.search import gap_of
from rbscopf.solvers.solution import Multipliers, Reference
from rbscopf.studies.change import change
from rbscopf.workers import Watcher, watcher


@dataclass(frozen=True)
class Plan:
    """A whole run. `changes` are made to every interval, and `references` stand in for a plain N-1 commitment."""

    case: Case
    settings: Settings
    options: CommitOptions
    changes: Mapping[str, Any] = field(default_factory=dict)
    references: Mapping[int, Reference] | None = None

    @cached_property
    def horizon(self) -> Horizon:
        if not self.changes:
            return Horizon(self.case, self.settings)
        return Horizon(self.case, self.settings, lambda case: change(case, **self.changes))

    @property
    def span(self) -> range:
        return self.horizon.series.span(self.horizon.first, self.options.count)

    @property
    def initial(self) -> Start:
        return Start.of(self.horizon.status, {})

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self.case, replace(self.settings, jobs=1), self.options, self.changes, self.references)


class Task(NamedTuple):
    """The first `kept` intervals of `span` are kept. `starts` are those of the run's own and its plain commitment."""

    span: range
    kept: int
    starts: dict[str, Start]
    seconds: float | None  # left of the time limit


def packed(starts: dict[str, Start]) -> Record:
    return {name: {"status": asdict(start.status), "states": start.states} for name, start in starts.items()}


def unpacked(record: Record) -> dict[str, Start]:
    return {name: Start(Status(**own["status"]), own["states"]) for name, own in record.items()}


def commit_window(plan: Plan, task: Task) -> Record:
    return _Work(plan, task).page()


class _Work:
    def __init__(self, plan: Plan, task: Task) -> None:
        self.plan, self.task, self.horizon = plan, task, plan.horizon
        self.clock = Monitor(replace(plan.settings, time_limit=task.seconds))
        self.window: Window = self.horizon.window(task.span)
        self.window.require_possible(task.starts["own"].status, task.span.start == plan.span.start)
        if plan.options.relaxed_prices and any(map(depends_on_commitment, self.window.problems)):
            raise InputError(
                "--relaxed-prices cannot price the loss of a unit or of part of the grid, since units that are partly "
                "on have no share in making it up. Leave the flag out, or list only outages that lose no injection."
            )
        self.runs: dict[str, Committing] = {}

    def _committed(self, model: str, known: References, share: float) -> Committing:
        """`share` is how much of the time left it may take."""
        plan, span, hours, seen = self.plan, self.task.span, self.horizon.hours, watcher.get() or Watcher()
        seconds = None if self.task.seconds is None else max(0.0, share * self.clock.seconds_left)
        beyond = Beyond((span.start - plan.span.start) * hours, (plan.span.stop - span.stop) * hours)
        monitor = Monitor(replace(plan.settings, time_limit=seconds))
        run = self.runs[model] = Committing(self.window, self.task.starts[model], beyond, monitor, model == "sced")
        title, done = seen.task or ("", None)
        title = ": ".join(filter(None, [title, "N-1 reference" if model == "sced" else ""]))

        def show(text: str) -> None:
            seen.show(f"{title}: {text}" if title else text, done)

        run.run(
            risk_limits(run.problems, known), plan.options.gap, show, self.runs.get("sced") if model == "own" else None
        )
        return run

    def page(self) -> Record:
        plan, first, size = self.plan, self.window.problems[0], len(self.task.span)
        known, plain = references(None, size), None
        if plan.references is not None:
            known = [plan.references.get(t) for t in self.task.span]
        elif not is_plain(first) and (plan.options.sced or needs_reference(first.settings)):
            plain = self._committed("sced", known, 0.5)
            known = references(plain.outcome, size)
            if plain.outcome is None and needs_reference(first.settings):
                return self._failure(plain, "There is no reference risk, since plain N-1 has no schedule. ")
        own = self._committed("own", known, 1)
        if own.outcome is None:
            return self._failure(own, "")
        if plan.options.sced and is_plain(first):
            plain = own
        return self._success(own, plain if plain and plain.outcome else None)

    def _failure(self, run: Committing, opening: str) -> Record:
        said = f"The run stopped early, because {run.reason}. It had found no secure schedule yet."
        t, status = self.task.span.start, "stopped" if run.reason else "infeasible"
        log = self._log()
        if not run.reason:
            offset, said = _why(run, self.horizon.times[self.task.span])
            t += offset
        row = {"time": t, "status": status, "out_of_reach": False, "warnings": [opening + said]}
        return {"rows": [row], "tables": log, "first": self.task.span.start, "reason": run.reason, "starts": None}

    def _success(self, own: Committing, plain: Committing | None) -> Record:
        kept, hours = self.task.kept, self.horizon.hours
        answers = _answers(own, kept)
        others = answers if plain is own else _answers(plain, kept) if plain else [None] * kept
        rows = [self._row(t, *pair, own, plain) for t, pair in enumerate(zip(answers, others, strict=True))]
        tables, relaxed = [interval_tables(answer) for answer in answers], self._relaxed(own)
        for answer, table, duals in zip(answers, tables, relaxed, strict=False):
            table["prices"]["relaxed_lmp"] = published_prices(answer.problem, duals).lmp
        page = stacked(zip(self.task.span, tables, strict=False)) | self._log()
        columns = dict(zip(map(str, self.horizon.timing.ids), own.on[:kept].T.astype(int), strict=True))
        page[COMMITMENT.name] = {"time": np.array(self.task.span[:kept]), **columns}
        assert own.outcome and own.outcome.dispatch
        objective = hours * own.outcome.dispatch.value(own.goal) + own.switching.sum()
        bound = None if own.bound is None else min(own.bound, objective)
        return {
            "rows": rows,
            "tables": page,
            "first": self.task.span.start,
            "reason": own.reason or (plain.reason if plain else ""),
            "starts": packed({"own": own.after(kept), "sced": (plain or own).after(kept)}),
            "bound": bound,
            "gap": None if bound is None else gap_of(objective, bound),
            "uplift": self._uplift(own, answers, relaxed),
            "stuck": self.window.stuck().tolist(),
            "seconds": dict(own.monitor.seconds),
        }

    def _row(self, t: int, answer: Answer, other: Answer | None, own: Committing, plain: Committing | None) -> Row:
        """Starts and stops count in the interval that they open."""
        row, hours = interval_row(self.task.span[t], answer, other), self.horizon.hours
        row |= {
            "switching_cost": own.switching[t].sum() / hours,
            "units_on": (own.on[t] & self.horizon.switchable).sum(),
        }
        for name in ("objective", "cost"):
            row[name] += row["switching_cost"]
            if plain:
                row[f"sced_{name}"] += plain.switching[t].sum() / hours
        return row

    def _relaxed(self, run: Committing) -> list[Multipliers]:
        if not (self.plan.options.relaxed_prices and (vertex := run.relaxed_optimum())):
            return []
        return [multipliers(master, vertex) for master in run.loop.masters[: self.task.kept]]

    def _uplift(self, run: Committing, answers: list[Answer], relaxed: list[Multipliers]) -> dict[str, Array]:
        on, switching = run.on[: len(answers)], run.switching[: len(answers)].sum(axis=0)
        solutions = [answer.conclusion.solution for answer in answers if answer.conclusion.solution]
        duals = [own.priced.multipliers for own in solutions if own.priced.multipliers]
        with run.monitor.phase("uplift"):
            alone = SelfSchedules(run.opening(len(answers)), len(switching))
            columns = alone.earnings(solutions, duals, switching)._asdict()
            if relaxed:
                other = alone.earnings(solutions, relaxed, switching)
                columns |= {"relaxed_make_whole": other.make_whole, "relaxed_lost_opportunity": other.lost_opportunity}
        starts = (on & ~np.vstack([run.start.status.on, on[:-1]])).sum(axis=0)
        return columns | {"starts": starts, "hours_on": self.horizon.hours * on.sum(axis=0)}

    def _log(self) -> dict[str, Columns]:
        rows, hours = [], self.horizon.hours
        for model, run in self.runs.items():
            for step in run.monitor.rounds:
                lower, best = hours * step["lower_bound"], hours * step["best_objective"]
                figures = (lower, best, (best - lower) / max(abs(best), 1e-9), step["cuts"], step["seconds"])
                rows.append((self.task.span.start, "N-1" if model == "sced" else "asked", step["stage"], *figures))
        return {SEARCH.name: SEARCH.of(*zip(*rows, strict=True))} if rows else {}


def _answers(run: Committing, count: int) -> list[Answer]:
    outcome = run.outcome
    assert outcome and outcome.dispatch
    return [Answer(outcome.conclusion(own.problem, t)) for t, own in enumerate(outcome.dispatch.masters[:count])]


def _why(run: Committing, times: Any) -> tuple[int, str]:
    """The first interval that shows why there is no schedule, and a message."""
    kind, amounts = run.fault()
    at = np.flatnonzero(amounts)
    first, when = int(at[0]) if len(at) else 0, listing(times[at], 5)
    if run.search is None:
        first = next(t for t, problem in enumerate(run.problems) if problem.imbalance().any())
        return first, " ".join(imbalance_messages(run.problems[first]))
    if kind == "risk":
        return first, (
            f"No schedule meets the risk limit, which is out of reach at {when}, by up to {amounts.max():.4g}. "
            "Raise it, or use --rules market, which cuts risk as far as is worth paying for."
        )
    if kind == "limits":
        return first, (
            f"No schedule meets the hard limits at {when}, where the overload is up to {amounts.max():,.4g} MW. "
            "Raise --kc or the ratings, or use --no-hard to pay a penalty for overloads."
        )
    if kind == "balance":
        cure = "Allow shedding with --voll" if amounts[first] > 0 else "Lower pmin or min_up_hours"
        return first, (
            f"No schedule meets the load at {when}: given their initial state, least times, ramps and reserves, the "
            f"units give {abs(amounts[first]):,.6g} MW too {'little' if amounts[first] > 0 else 'much'}. {cure}, "
            "or check initial_hours and initial_mw."
        )
    firm = [own.firm_limits for own in run.problems[0].resources if own.firm_limits]
    firm += [
        name for name, holds in (("the hard limits", run.goal.hard), ("the risk limit", run.goal.risk_limits)) if holds
    ]
    limits = " and ".join(["their least outputs and times", *firm])
    return first, f"No choice of units meets the load within {limits}. Relax them, or allow shedding with --voll."
