"""One round's program: the intact network with its limits, and the multipliers of its rows by measure and state."""

import math
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.formulation.ac_limits import STIFFER, AcLimits
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.solvers.ac.intact import Intact
from rbscopf.solvers.ac.interior import Point
from rbscopf.solvers.ac.state import HIGHEST, LOWEST
from rbscopf.solvers.ac.survey import Survey

LOADED = 0.6  # after the first round, an intact flow below this share of its limit has no row
MISMATCH_PENALTIES = 20  # a MW or Mvar that a state lacks costs so many times the penalty
FIRM, FLOWS, VOLTAGES = range(3)  # how much of the intact network may give way


@dataclass(frozen=True)
class Aim:
    """`penalty` is in $/MWh, and the prices of risk in $/h per unit of risk."""

    stage: str
    penalty: float
    risk_price: float = 0.0
    risk_limit: float = math.inf
    risk_penalty: float = 0.0
    severity_cost: float = 0.0

    @property
    def minds_risk(self) -> bool:
        return bool(self.risk_price or self.severity_cost or self.risk_limit < math.inf)

    def penalties(self, survey: Survey) -> float:
        """What the objective adds to the cost, in $/h."""
        intact_voltages = survey.slack[1, ~survey.limits.is_flow].sum()
        total = self.penalty * (survey.overload + (STIFFER - 1) * intact_voltages) + self.risk_price * survey.risk
        return (
            total
            + self.severity_cost * survey.total_severity
            + self.risk_penalty * max(0, survey.risk - self.risk_limit)
        )


class Model:
    """`ceiling` has a column, or -1, for each item, indexed as its limit is. It holds the limit plus the slack."""

    def __init__(
        self,
        intact: Intact,
        limits: AcLimits,
        aim: Aim,
        softness: int,
        last: Survey | None = None,
        x: Array | None = None,
    ) -> None:
        self.intact, self.limits, self.aim, self.base = intact, limits, aim, intact.ac.base
        self.program, self.state = intact.program.copy(), copy(intact.state)
        self.state.program, self._first = self.program, len(intact.program.start)
        if x is not None:
            self.program.start = x[: self._first].copy()
        self.ceiling = np.full(limits.limit.shape, -1)
        self._levels = np.zeros(len(limits.item)) if last is None else last.levels
        self._add_flow_limits(softness >= FLOWS, LOADED if last else -1.0)
        self._add_voltage_limits(softness >= VOLTAGES)
        self._add_gates(softness >= FLOWS)

    def add_ceilings(self, side: int, items: Array, levels: Array, penalty: float, soft: bool = True) -> None:
        limit = self.limits.limit[side, items].clip(1e-6) / self.base
        self.ceiling[side, items] = self.program.columns(
            levels / self.base, limit, np.inf if soft else limit, penalty * self.base
        )

    def _add_flow_limits(self, soft: bool, share: float) -> None:
        limits = self.limits
        limit, levels = limits.limit[1], np.maximum(self._levels, self._levels[limits.twin])
        chosen = np.isfinite(limit[limits.flows]) & np.tile(self.state.closed, 2)
        self._ends = np.flatnonzero(chosen & (levels > share * limit)[limits.flows])
        items = np.unique(limits.item[self._ends])
        self.add_ceilings(1, items, levels[items], self.aim.penalty, soft)
        self._typical = (limit[self._ends] / self.base).clip(1e-3)
        self._flow_rows = self.state.bound(self._ends, self.ceiling[1, limits.item[self._ends]], self._typical)

    def _add_voltage_limits(self, soft: bool) -> None:
        limits, program, alive = self.limits, self.program, self.state.alive
        self._gauges = self._voltage_rows = np.zeros(0, int)
        if soft:
            self._gauges = np.flatnonzero(
                np.append(np.zeros(limits.high.start), np.tile(alive, 2)) * np.isfinite(limits.limit[1])
            )
            self.add_ceilings(1, self._gauges, self._levels[self._gauges], STIFFER * self.aim.penalty)
            self._voltage_rows = self.below(
                self._gauges, self.state.vm[limits.bus(self._gauges)], self.ceiling[1, self._gauges]
            )
            return
        for bound, gauges in ((program.low, limits.low), (program.high, limits.high)):
            bound[self.state.vm[alive]] = limits.per_unit(np.r_[gauges], limits.limit[1, gauges]).clip(LOWEST, HIGHEST)[
                alive
            ]

    def below(self, gauges: Array, columns: Array, ceilings: Array) -> Array:
        """Rows that hold the levels of these gauges, whose measures are columns, below other columns."""
        rows = self.program.rows(-np.inf, -self.limits.offset[gauges] / self.base)
        self.program.add(rows, columns, self.limits.weight[gauges] / self.base)
        self.program.add(rows, ceilings, -1.0)
        return rows

    def _add_gates(self, soft: bool) -> None:
        """Each row is divided by its largest weight, so that an angle's is in radians."""
        gates, program, state = self.limits.problem.gates, self.program, self.state
        self._gates, constant = self.limits.gate_measures()
        self._gate_scale = np.ones(len(constant))
        if len(constant):
            self._gate_scale = 1 / abs(self._gates).max(axis=1).toarray().ravel()
        self._gate_rows = program.rows(
            (gates.low - constant) * self._gate_scale, (gates.high - constant) * self._gate_scale
        )
        scaled, first = sparse.diags_array(self._gate_scale) @ self._gates, self.limits.measures.first
        on_mw, on_angle = scaled[:, first["mw"] : first["angle"]], scaled[:, first["angle"] : first["voltage"]]
        program.add_matrix(self._gate_rows, state.va, on_angle @ state.ac.grid.incidence)
        branches = np.unique(on_mw.tocoo().col)
        mw, rows = program.columns(np.zeros(len(branches))), program.rows(0.0, np.zeros(len(branches)))
        unused = program.rows(-np.inf, np.full(len(branches), np.inf))
        program.add(rows, mw, -1.0)
        for own, powers in state.ends(branches):
            program.add_powers(rows[own], unused[own], powers)
        program.add_matrix(self._gate_rows, mw, on_mw[:, branches])
        if soft:
            own = np.flatnonzero(gates.kind == "interface")
            for sign in (1, -1):
                slack = program.columns(np.zeros(len(own)), 0, np.inf, self.aim.penalty * self.base)
                program.add(self._gate_rows[own], slack, sign * self.base * self._gate_scale[own])

    def slack(self, x: Array) -> Array:
        """The MVA by which it expects each item to pass its limit."""
        used = self.ceiling >= 0
        slack = np.zeros(used.shape)
        slack[used] = x[self.ceiling[used]] * self.base - self.limits.limit[used]
        return slack.clip(0)

    def penalties(self, x: Array) -> float:
        """What it expects the objective to add to the cost, in $/h."""
        program, ceilings = self.program, self.ceiling[self.ceiling >= 0]
        beyond = x.copy()
        beyond[ceilings] -= program.low[ceilings]
        return float(program.cost[self._first :] @ beyond[self._first :])

    def gate_prices(self, point: Point) -> Array:
        """Signed $/h per MW."""
        return point.duals[self._gate_rows] * self._gate_scale

    def prices(self, point: Point) -> dict[str, Pairs]:
        """By component, the $/h that one more per unit of each measure would cost. Gates are left out."""
        limits, intact, first = self.limits, self.intact, self.limits.measures.first
        size = point.x[self.ceiling[1, limits.item[self._ends]]]
        on_voltages = point.pressure[self.state.vm] * self.state.alive
        on_voltages += totals(
            limits.bus(self._gauges),
            point.duals[self._voltage_rows] * limits.weight[self._gauges] / self.base,
            len(on_voltages),
        )
        regulating = intact.levers.regulating
        voltage = [
            _intact(first["voltage"] + np.arange(len(on_voltages)), on_voltages),
            _intact(first["mvar"] + regulating, point.duals[self.state.reactive[regulating]]),
        ]
        congestion = _intact(self._ends, point.duals[self._flow_rows] * size / self._typical)
        return {"congestion": congestion, "risk": join([]), "voltage": join(voltage)}


def _intact(measures: Array, prices: Array) -> Pairs:
    return Pairs(measures, np.full(len(measures), INTACT), prices)
