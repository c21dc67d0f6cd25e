"""Rank a dispatch's contingencies, run the worst in AC, and gather the other measures of it."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, batches, totals
from rbscopf.assessment.judge import Judge, Verdict
from rbscopf.assessment.results import Assessment
from rbscopf.case.columns import positions
from rbscopf.case.keywords import AssessKeywords
from rbscopf.case.options import INDICES, AssessOptions
from rbscopf.case.outputs import Output
from rbscopf.errors import InputError, listing
from rbscopf.formats.load import CaseSource
from rbscopf.formulation.ac_states import OVERLOAD_MVA, flow_seconds
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import join
from rbscopf.results import outputs as out
from rbscopf.results.dispatch import dispatch_of, judged_stamp, options_for
from rbscopf.results.messages import remarks
from rbscopf.results.saved import Source
from rbscopf.results.tables import state_names
from rbscopf.workers import in_order

UNSOLVED = (
    "The AC power flow of the intact network does not converge, so nothing is known to hold. "
    "Check the loads and voltage set points, or try --slack distributed or --no-q-limits."
)
QV_SOLVES = 30  # a curve costs about as much as this many contingencies


def assess(case: CaseSource, dispatch: Source | None = None, **settings: Unpack[AssessKeywords]) -> Assessment:
    """Judge a dispatch in AC: the case's own, or a Result or its folder. Each flag of `rbscopf assess` is a keyword."""
    given: dict[str, Any] = dict(settings)
    options = options_for(AssessOptions, dispatch, given)
    return assessment_of(dispatch_of(case, dispatch, given, options.slack), options)


def qv_buses(problem: Problem, names: tuple[str, ...] | None) -> tuple[int, ...]:
    at = positions(problem.grid.bus_ids, np.array(names or (), object))
    if names and (at < 0).any():
        raise InputError(f"--qv: the case has no bus {listing(np.array(names)[at < 0])} in service. Check the ids.")
    return tuple(at.tolist())


def dc_severities(dispatch: Dispatch) -> Array:
    """Every contingency's, with its corrective moves."""
    system, curve = dispatch.problem.system, dispatch.problem.system.severity
    after = system.screen.above(dispatch.point, curve.onset())
    severity = totals(after.state, curve.value(after), system.outages.count)
    for k in dispatch.moves:
        excess = np.abs(dispatch.dc_after(k))[:, None] - curve.knee[0]
        severity[k] = (curve.steepening[0] * excess.clip(0)).sum()
    return severity


class Survey:
    """The verdicts on the intact state and the chosen contingencies, by state, and what ranked them."""

    def __init__(self, dispatch: Dispatch, options: AssessOptions) -> None:
        self.judge, self.options, self.problem = Judge(dispatch, options), options, dispatch.problem
        judge, outages = self.judge, self.problem.system.outages
        self.buses, self.severity = qv_buses(self.problem, options.qv), dc_severities(dispatch)
        self.estimates = np.full((outages.count, len(INDICES)), np.nan)
        self.verdicts: dict[int, Verdict] = {INTACT: judge.verdict(INTACT, self.buses)}
        if judge.intact and options.ranking == "states":
            self.estimates = judge.linearised_indices()
        elif judge.intact:
            self.estimates = judge.indices.estimates(judge.intact, judge.listed.branches, judge.listed.units)
        # Between equal severities, the outage of more MW comes first.
        lost = totals(outages.state_of_term, np.abs(dispatch.point[outages.driver]), outages.count)
        self.order, by = np.lexsort((-lost.round(6), -self.severity.round(9))), options.rank_by
        if judge.intact and by != "dc" and options.ranking == "exact":
            self._run(self.order, ())
            exact = [self.verdicts[k].figures.get(f"{by}_index", np.inf) for k in range(outages.count)]
            self.order = np.argsort(-np.array(exact), kind="stable")
        elif by != "dc":
            self.order = np.argsort(-self.estimates[:, INDICES.index(by)], kind="stable")
        self.worst = self.order[: options.top if isinstance(options.top, int) else None]

    def run(self, states: Array | None = None) -> "Survey":
        """Judge these contingencies, or else the worst. An exact ranking has left only the Q-V curves to do."""
        if self.judge.intact and (self.buses or len(self.verdicts) == 1):
            self._run(self.worst if states is None else self.order[np.isin(self.order, states)], self.buses)
        return self

    def _run(self, states: Array, buses: tuple[int, ...]) -> None:
        seconds = flow_seconds(self.problem, len(states) * (1 + QV_SOLVES * len(buses)))
        tasks = [(batch, buses) for batch in batches(states, 1 if buses else 32)]
        done = in_order(Judge.verdicts, self.judge, tasks, self.problem.settings.jobs, seconds, "AC power flows")
        self.verdicts |= dict(zip(states.tolist(), (verdict for part in done for verdict in part), strict=True))

    @property
    def states(self) -> Array:
        return np.append(INTACT, self.order)

    def contingency_table(self) -> pd.DataFrame:
        states, weight = self.states, self.problem.risk.weight[:-1]
        rows = pd.DataFrame(
            [self.verdicts[k].figures if k in self.verdicts else {"status": "not run"} for k in states.tolist()]
        )
        rows.loc[1:, "dc_severity"] = self.severity[self.order]
        estimates = np.vstack([np.full(len(INDICES), np.nan), self.estimates[self.order]])
        rows = rows.assign(
            contingency=state_names(self.problem)[states],
            rank=np.arange(len(states)),
            probability=np.append(max(0, 1 - weight.sum()), weight[self.order]),
            **{f"{name}_estimate": column for name, column in zip(INDICES, estimates.T, strict=True)},
        )
        return rows.reindex(columns=out.AC_CONTINGENCIES.names).astype(
            {"overloads": "Int64", "voltage_violations": "Int64"}
        )

    def violation_table(self) -> pd.DataFrame:
        judge, grid, names = self.judge, self.problem.grid, state_names(self.problem)
        flows, voltages = (join(getattr(v, name) for v in self.verdicts.values()) for name in ("stressed", "voltages"))
        rating = np.where(flows.state == INTACT, judge.rating(INTACT)[flows.branch], judge.rating(0)[flows.branch])
        over, high = flows.value > rating + OVERLOAD_MVA, voltages.value > judge.high[voltages.branch]
        bound = np.where(high, judge.high[voltages.branch], judge.low[voltages.branch])
        flows, kinds = flows[over], np.where(high, "high voltage", "low voltage")
        columns = {
            "contingency": names[np.append(flows.state, voltages.state)],
            "kind": np.append(np.full(len(flows), "overload"), kinds),
            "id": np.append(grid.branch_ids[flows.branch].astype(object), grid.bus_ids[voltages.branch]),
            "value": np.append(flows.value, voltages.value),
            "limit": np.append(rating[over], bound),
        }
        order = np.lexsort((-np.abs(columns["value"] / columns["limit"].clip(1e-9) - 1), columns["kind"] != "overload"))
        return pd.DataFrame(columns).iloc[order].infer_objects().reset_index(drop=True)

    def intact_tables(self) -> dict[str, pd.DataFrame]:
        judge, grid, state, base = self.judge, self.problem.grid, self.judge.intact, self.problem.case.base_mva
        if state is None:
            return {}
        made, (sent, returned) = state.generation * base, state.ends * base
        has_units = np.isin(np.arange(grid.n_buses), grid.unit_bus)
        angle = np.where(state.equations.alive, np.degrees(state.x[: grid.n_buses]), np.nan)
        limit = np.array(["qmin", "", "qmax"])[state.held + 1]
        buses = (
            grid.bus_ids,
            state.vm,
            angle,
            judge.low,
            judge.high,
            made.real * has_units,
            made.imag * has_units,
            limit,
        )
        rating = np.where(judge.rating(INTACT) < np.inf, judge.rating(INTACT), np.nan)
        powers = (
            sent.real,
            sent.imag,
            returned.real,
            returned.imag,
            state.mva,
            judge.dispatch.point[: grid.n_branches],
        )
        first = grid.circuits.first  # the circuits of a row are added up, as in flows.csv
        flows = (
            grid.circuits.row_ids,
            *grid.labels(first)[1:],
            *map(grid.circuits.by_row, powers),
            (state.mva / rating)[first],
        )
        return {"ac_buses": out.AC_BUSES.frame(*buses), "ac_flows": out.AC_FLOWS.frame(*flows)}

    def qv_tables(self) -> dict[str, pd.DataFrame]:
        names, curves, margins = state_names(self.problem), [], []
        for k in (k for k in self.states.tolist() if k in self.verdicts):
            for bus, curve in zip(self.problem.grid.bus_ids[list(self.buses)], self.verdicts[k].curves, strict=False):
                curves += [(bus, names[k], *point) for point in zip(curve.vm, curve.mvar, strict=True)]
                margins.append((bus, names[k], *curve.lowest(), curve.at_nose))
        tables: list[tuple[Output, list[Any]]] = [(out.QV_CURVES, curves), (out.QV_MARGINS, margins)]
        return {output.name: output.frame(*zip(*rows, strict=True)) for output, rows in tables if rows}


def _figures(table: pd.DataFrame, normal_weight: float) -> dict[str, Any]:
    intact, after = table.iloc[0], table.iloc[1:]
    weight, solved = np.append(normal_weight, after["probability"]), table["ac_severity"].notna()
    unsolved, bad = after["status"] == "unsolved", table["status"].isin(("overload", "voltage", "unsolved"))

    def expected(column: str) -> float | None:
        return float((table["probability"] * table[column]).sum()) if solved[0] else None

    return {
        "status": "unsolved" if not solved[0] else "insecure" if bad.any() else "secure",
        "contingencies": len(after),
        "assessed": int((after["status"] != "not run").sum()),
        "unsolved": int(unsolved.sum()),
        "unsolved_probability": after["probability"][unsolved].sum(),
        "with_overloads": int((table["overloads"] > 0).sum()),
        "with_voltage_violations": int((table["voltage_violations"] > 0).sum()),
        "dc_risk": (weight * table["dc_severity"]).sum(),
        "dc_risk_solved": (weight * table["dc_severity"])[solved].sum() if solved[0] else None,
        "ac_risk": (weight * table["ac_severity"]).sum() if solved[0] else None,
        "loss_mw": intact["loss_mw"],
        "loss_mvar": intact["loss_mvar"],
        "angular_separation": expected("angular_separation"),
        "cascading": expected("cascade_trips"),
    }


def _findings(survey: Survey, table: pd.DataFrame, violations: pd.DataFrame) -> list[str]:
    if survey.judge.intact is None:
        return [UNSOLVED]
    said, unsolved = [], table["contingency"][table["status"] == "unsolved"]
    if len(unsolved):
        said.append(f"The AC power flow has no solution after {listing(unsolved, 5)}. The AC risk leaves these out.")
    for kind, rows in violations.groupby("kind", sort=False):
        worst, count = rows.iloc[0], rows["contingency"].nunique()
        when = "when intact" if worst["contingency"] == "intact" else f"after {worst['contingency']}"
        what, unit = ("branch", "MVA") if kind == "overload" else ("bus", "per unit")
        said.append(
            f"{str(kind).capitalize()} in {count:,} state{'s' * (count > 1)}. The worst is {what} {worst['id']} "
            f"{when}: {worst['value']:.5g} {unit}, against {worst['limit']:.5g}."
        )
    if len(cutting := table["contingency"][table["dead_mw"] > table["dead_mw"][0]]):
        said.append(f"Load is cut off after {listing(cutting, 5)}. The flows are those of what is left.")
    if survey.options.top != "all" and survey.options.rank_by != "dc" and survey.options.ranking == "exact":
        said.append("An exact ranking solves every contingency, so --top limits only the Q-V curves.")
    if skipped := int((table["status"] == "not run").sum()):
        said.append(f"{skipped:,} contingencies were not run in AC. Only the DC risk counts them.")
    return said + ac_remarks(survey.judge)


def ac_remarks(judge: Judge) -> list[str]:
    """What the intact AC solution takes for granted."""
    state, ac, problem = judge.intact, judge.flow.ac, judge.problem
    said: list[str] = []
    if state is None:
        return said
    if dead := state.loading.demand.real[~state.equations.alive].sum() * ac.base:
        said.append(f"{dead:,.6g} MW of load is in islands where no unit holds a voltage, and is not served.")
    units = state.loading.running
    for bus in state.equations.anchor[state.equations.anchor >= 0]:
        mw, mvar = state.generation[bus].real * ac.base, state.regulated_q[bus] * ac.base
        ranges = [(mw, "MW", problem.offers.pmin, problem.offers.pmax)]
        ranges += [(mvar, "Mvar", ac.unit_qmin * ac.base, ac.unit_qmax * ac.base)] * ac.q_limits
        for value, unit, *limits in ranges:
            low, high = (ac.by_bus(limit, units)[bus] for limit in limits)
            if not low - 1e-3 <= value <= high + 1e-3:
                name = problem.grid.bus_ids[bus]
                said.append(
                    f"The slack bus {name} gives {value:,.5g} {unit}, outside its units' {low:,g} to {high:,g}."
                )
    for resource in problem.resources:
        if judge.dispatch.source is None and resource.unstated():
            said.append(f"The case gives no {resource.noun}, so each is as near to zero as its limits allow.")
    return said


def assessment_of(dispatch: Dispatch, options: AssessOptions) -> Assessment:
    return gathered(Survey(dispatch, options).run())


def gathered(survey: Survey) -> Assessment:
    problem, table, violations = survey.problem, survey.contingency_table(), survey.violation_table()
    summary = {"case": problem.case.name, **_figures(table, problem.settings.normal_weight)}
    summary["messages"] = _findings(survey, table, violations) + survey.judge.dispatch.remarks() + remarks(problem)
    tables = {"ac_contingencies": table, "ac_violations": violations, **survey.intact_tables(), **survey.qv_tables()}
    return Assessment(summary | judged_stamp(survey.judge.dispatch, survey.options), tables, case=problem.case)
