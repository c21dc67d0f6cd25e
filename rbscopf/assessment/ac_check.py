"""Solve, run the dispatch in AC, take what DC overlooked off the limits, and solve again (Wang 4.2)."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.assessment.assess import UNSOLVED, Survey, gathered
from rbscopf.case.options import AssessOptions, CheckOptions
from rbscopf.errors import listing
from rbscopf.formulation.ac_states import OVERLOAD_MVA
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_grid import require_ac_data
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.results.build import Draft, draft_of
from rbscopf.results.outputs import AC_MARGINS
from rbscopf.results.tables import state_names
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.monitor import Monitor
from rbscopf.solvers.outcome import Outcome

MOST_PASSES = 15
NO_RELIEF = "No dispatch was found that relieves them within the other limits."
HELD = "The dispatch holds in AC, intact and after {assessed:,} of {contingencies:,} contingencies."
EXTRA = 5e-4  # of a limit, taken off beyond the need, so that the passes end


def _dispatch(problem: Problem, outcome: Outcome, options: CheckOptions) -> Dispatch:
    solution = outcome.conclusion(problem).solution
    assert solution
    return replace(solution.dispatch, distributed=options.slack != "reference")


def _overloads(survey: Survey) -> tuple[Pairs, Array]:
    """The AC flows beyond the problem's limits, and their DC flows."""
    flows = join(verdict.stressed for verdict in survey.verdicts.values())
    over = flows.value > survey.problem.limit(flows) + OVERLOAD_MVA
    return flows[over], np.concatenate([verdict.dc for verdict in survey.verdicts.values()])[over]


def _widened(margins: Array, survey: Survey) -> Array:
    """An overloaded branch's margin grows to the gap between its AC and DC flows. None shrinks, so they settle."""
    (flows, dc), margins = _overloads(survey), margins.copy()
    side, limit = (flows.state != INTACT).astype(int), survey.problem.limit(flows)
    needed = flows.value - np.abs(dc)
    wanted = needed + EXTRA * limit
    # A gap as wide as the limit would remain with no MW on the branch at all.
    short = (needed > margins[side, flows.branch]) & (wanted < limit)
    np.maximum.at(margins, (side[short], flows.branch[short]), wanted[short])
    return margins


def _slacks(outcome: Outcome) -> Array:
    assert outcome.dispatch
    found = outcome.dispatch.exposures[0]
    return np.array([found.intact_overload, found.outage_overload])


class _Tightening:
    """A margin that no dispatch can meet is withdrawn, or else the penalty would set the prices."""

    def __init__(self, problem: Problem, first: Outcome, clearing: Clearing) -> None:
        self._problem, self._clearing, self._usual = problem, clearing, _slacks(first)
        self.outcome, self.margins, self._hopeless = first, 0 * self._usual, np.zeros(self._usual.shape, bool)

    def step(self, survey: Survey) -> str:
        """Solve with wider margins, or say why that is no use."""
        wider, last = _widened(self.margins, survey), self.outcome
        while not np.array_equal(wider := np.where(self._hopeless, self.margins, wider), self.margins):
            problem, clearing = self._problem.with_margins(wider), self._clearing
            found = Clearing([problem], clearing.monitor, clearing.extend, last.priced, last.reference).solve()
            if found.verdict not in ("solved", "limits"):
                return f"The next solve stopped, because {found.reason}." if found.reason else NO_RELIEF
            unmet = _slacks(found) > self._usual + OVERLOAD_MVA
            if found.verdict == "solved" and not unmet.any():
                self.outcome, self.margins = found, wider
                return ""
            if not (unmet := unmet & (wider > self.margins)).any():
                break
            self._hopeless |= unmet
        return NO_RELIEF


def solve_in_ac(problem: Problem, monitor: Monitor, clearing: Clearing, options: CheckOptions) -> Draft:
    require_ac_data(problem.case, problem.grid, options.q_limits)
    if (outcome := clearing.solve()).verdict != "solved":
        return draft_of(outcome.conclusion(problem), monitor)
    tightening = _Tightening(problem, outcome, clearing)
    for passes in range(1, MOST_PASSES + 1):
        survey = Survey(_dispatch(problem, tightening.outcome, options), AssessOptions(**asdict(options))).run()
        if why := tightening.step(survey) if passes < MOST_PASSES else f"It had not settled after {passes} passes.":
            break
    conclusion = tightening.outcome.conclusion(problem.with_margins(tightening.margins))
    return _with_findings(draft_of(conclusion, monitor), survey, passes, why)


def _with_findings(draft: Draft, survey: Survey, passes: int, why: str) -> Draft:
    problem, found, (flows, _) = draft.answer.problem, gathered(survey), _overloads(survey)
    in_ac, used = found.summary, np.flatnonzero(problem.margins.any(axis=0))
    remains = _remains(survey, flows, why, found.violations, found.contingencies)
    figures = {name: in_ac[name] for name in ("assessed", "unsolved", "ac_risk", "loss_mw")}
    draft.summary["ac_check"] = {"holds": not remains, "passes": passes, "overloads": len(flows), **figures}
    draft.summary["options"] = {name: in_ac["options"][name] for name in asdict(CheckOptions())}
    if remains:
        draft.warnings[:0] = remains
    else:
        draft.notes.append(HELD.format(**in_ac))
    if len(used):
        draft.notes.append(f"AC margins lower the limits of branch {listing(problem.grid.branch_ids[used], 5)}.")
    draft.tables[AC_MARGINS.name] = AC_MARGINS.frame(problem.grid.branch_ids[used], *problem.margins[:, used])
    draft.tables |= found._tables
    return draft


def _remains(survey: Survey, flows: Pairs, why: str, violations: pd.DataFrame, states: pd.DataFrame) -> list[str]:
    if survey.judge.intact is None:
        return [UNSOLVED]
    problem, said = survey.problem, []
    excess, names = flows.value - problem.limit(flows), state_names(problem)
    order = np.argsort(-excess, kind="stable")
    if len(order):
        worst = order[np.sort(np.unique(flows.branch[order], return_index=True)[1])]
        ids = problem.grid.branch_ids[flows.branch]
        rows = (f"branch {ids[i]} ({excess[i]:.4g} MVA, {names[flows.state[i]]})" for i in worst)
        said.append(f"In AC these stay over their limits: {listing(rows, 5)}. {why}")
    if len(buses := violations["id"][violations["kind"] != "overload"].unique()):
        said.append(f"In AC the voltage leaves its limits at bus {listing(buses, 5)}, which a DC dispatch cannot mend.")
    if len(unsolved := states["contingency"][states["status"] == "unsolved"]):
        said.append(f"The AC power flow has no solution after {listing(unsolved, 5)}.")
    return said
