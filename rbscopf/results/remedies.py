"""What `remedy` returns: each state's outcome, and its actions in words. docs/ac.md describes each column."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.options import CLASSES
from rbscopf.case.outputs import Output, output
from rbscopf.errors import listing
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.results.names import Names
from rbscopf.results.result import Judgement, table
from rbscopf.results.tables import state_names
from rbscopf.solvers.ac.actions import EFFORT
from rbscopf.solvers.ac.remedy import Remedy
from rbscopf.solvers.ac.state import shortfall

# fmt: off
REMEDIES = output("remedies", "Contingencies, from the worst", "contingency",
    "contingency status shed_mw mismatch_mw mismatch_mvar dead_mw moved_mw actions fault probability", required=True)
ACTIONS = output("actions", "Actions", "contingency step", "contingency step action control id before after",
    required=True)
MISMATCHES = output("mismatches", "What the buses still lack", "contingency bus", "contingency bus mw mvar")
# fmt: on
STATUSES = ("failed", "mismatch", "shed", "mended", "ok")


class Mended(NamedTuple):
    """The contingencies that are `lost`, what was wrong, the MW of load that is cut off, and any remedy."""

    lost: tuple[int, ...]
    fault: str
    dead_mw: float
    remedy: Remedy | None


class Remedies(Judgement):
    """Each table is the CSV file of its name."""

    remedies = table("remedies")
    actions = table("actions")
    mismatches = table("mismatches")

    _shown = ("remedies", "actions")
    _formats = {
        "contingencies": ("contingencies", "{:,}"),
        "ok": ("need no action", "{:,}"),
        "mended": ("mended", "{:,}"),
        "shed": ("lose load", "{:,}"),
        "mismatch": ("beyond remedy", "{:,}"),
        "failed": ("not solved", "{:,}"),
        "expected_shed_mw": ("expected loss", "{:.4g} MW"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [REMEDIES, ACTIONS, MISMATCHES]

    def _hidden(self) -> set[str]:
        return {name for name in ("mismatch", "failed", "expected_shed_mw") if not self.summary[name]}

    def _lead(self) -> str:
        summary = self.summary
        return (
            f"Of {summary['contingencies']:,} contingencies, no action is needed for {summary['ok']:,}, and all load "
            f"can be kept in {summary['mended']:,} more. Load is lost in {summary['shed']:,}, and no full remedy was "
            f"found for {summary['mismatch'] + summary['failed']:,}."
        )


def remedy_tables(problem: Problem, states: Sequence[Mended]) -> dict[str, pd.DataFrame]:
    names, words, weight = state_names(problem), Names(problem.case), problem.risk.weight[:-1]
    rows, actions, mismatches = [], [], []
    for state in states:
        name, remedy = " + ".join(names[list(state.lost)]), state.remedy
        chance = max(0, 1 - weight.sum()) if state.lost == (INTACT,) else math.prod(weight[list(state.lost)])
        own = list(_actions(problem, words, remedy)) if remedy else []
        actions += [(name, step, *action) for step, action in enumerate(own, 1)]
        figures = _figures(state, sum(abs(after - before) for _, control, _, before, after in own if control == "mw"))
        rows.append((name, *figures, len(own), state.fault, chance))
        if remedy:
            buses = np.flatnonzero(remedy.mismatch)
            mismatches += [
                (name, problem.grid.bus_ids[b], remedy.mismatch[b].real, remedy.mismatch[b].imag) for b in buses
            ]
    rows.sort(
        key=lambda row: (row[0] != "intact", STATUSES.index(row[1]), *-np.nan_to_num([row[3], row[2], row[6], row[7]]))
    )
    place = {row[0]: at for at, row in enumerate(rows)}
    parts = (
        (REMEDIES, rows),
        *(
            (own, sorted(found, key=lambda row: place[row[0]]))
            for own, found in ((ACTIONS, actions), (MISMATCHES, mismatches))
        ),
    )
    return {own.name: own.frame(*zip(*found, strict=True)) for own, found in parts}


def _figures(state: Mended, moved: float) -> tuple[Any, ...]:
    remedy = state.remedy
    if remedy is None and state.fault != "ok":
        return "failed", np.nan, np.nan, np.nan, state.dead_mw, np.nan
    if remedy is None:
        return "shed" if state.dead_mw else "ok", state.dead_mw, 0.0, 0.0, state.dead_mw, 0.0
    shed = float(remedy.shed.sum()) + state.dead_mw
    status = "mismatch" if remedy.lacking else "shed" if shed else "mended"
    return status, shed, remedy.lacking, float(np.abs(remedy.mismatch.imag).sum()), state.dead_mw, float(moved)


def _actions(problem: Problem, names: Names, remedy: Remedy) -> Iterator[tuple[str, str, Any, float, float]]:
    """The cheap kinds come first, and within a kind the largest."""
    grid, lines = problem.grid, problem.controls.kinds["dcline"].ids
    about: dict[str, tuple[Array, Callable[[Any], str], str, str, str]] = {
        "shunt": (grid.bus_ids, names.bus, "the shunt at {}", "{:z,.1f}", " Mvar"),
        "mvar": (grid.unit_ids, names.unit, "{}", "{:z,.1f}", " Mvar"),
        "vm": (grid.bus_ids, names.bus, "the voltage set point at {}", "{:.4f}", " per unit"),
        "tap": (grid.branch_ids, names.branch, "the tap of {}", "{:.4f}", ""),
        "shift": (grid.branch_ids, names.branch, "the phase shift of {}", "{:z.2f}", " degrees"),
        "dcline": (lines, str, "HVDC line {}", "{:z,.1f}", " MW"),
        "mw": (grid.unit_ids, names.unit, "{}", "{:z,.1f}", " MW"),
    }
    for dials, values in sorted(remedy.changes, key=lambda change: list(EFFORT).index(change[0].kind)):
        ids, called, what, form, unit = about[dials.kind]
        for i in np.argsort(-np.abs(values - dials.before), kind="stable"):
            id, before, after = ids[dials.at[i]], dials.before[i] * dials.unit + 0.0, values[i] * dials.unit + 0.0
            verb, span = (
                "Raise" if after > before else "Lower",
                f"from {form.format(before)} to {form.format(after)}{unit}",
            )
            yield f"{verb} {what.format(called(id))} {span}.", dials.kind, id, before, after
    for kind, by_bus in zip(CLASSES, remedy.shed, strict=True):
        for bus in np.argsort(-by_bus, kind="stable")[: np.count_nonzero(by_bus)]:
            id = grid.bus_ids[bus]
            yield f"Shed {by_bus[bus]:,.2f} MW of {kind} load at {names.bus(id)}.", f"shed {kind}", id, 0.0, by_bus[bus]


def remedy_findings(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """The summary's figures and messages."""
    rows, lacks = tables[REMEDIES.name], tables[MISMATCHES.name]
    after, said = rows.iloc[1:], []
    counts = {status: int((after["status"] == status).sum()) for status in STATUSES}
    if rows["fault"][0] != "ok":
        said.append(
            "The intact network needs a remedy itself, so each list of actions mends that too. For lists that mend "
            "only the outage, give --dispatch the results of solve --network ac."
        )
    if len(lacks):
        worst = lacks.iloc[np.hypot(lacks["mw"], lacks["mvar"]).argmax()]
        said.append(
            f"No action was found that wholly mends {listing(lacks['contingency'].unique(), 5)}. The largest mismatch "
            f"is at bus {worst['bus']} ({worst['contingency']}), which has "
            f"{shortfall(complex(worst['mw'], worst['mvar']))}. If a shunt or a tap there can be switched, "
            "give it a range in the case."
        )
    if len(failed := rows["contingency"][rows["status"] == "failed"]):
        said.append(f"The solver failed on {listing(failed, 5)}. Look for a rating that no voltages can meet.")
    if len(shedding := rows[rows["shed_mw"] > 0].sort_values("shed_mw", ascending=False, kind="stable")):
        amounts = (f"{name} ({mw:,.4g} MW)" for name, mw in shedding[["contingency", "shed_mw"]].to_numpy())
        said.append(f"Load is lost after {listing(amounts, 5)}.")
    status = "secure" if (rows["status"] == "ok").all() else "insecure"
    expected = float((rows["probability"] * rows["shed_mw"]).sum())
    return {"status": status, "contingencies": len(after), **counts, "expected_shed_mw": expected, "messages": said}
