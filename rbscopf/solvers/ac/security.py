"""Security and risk in one round's program: some states whole, and the others linearised."""

import numpy as np

from rbscopf.arrays import Array, groups, totals
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.solvers.ac.interior import Point
from rbscopf.solvers.ac.linear import Plan, linearise
from rbscopf.solvers.ac.model import MISMATCH_PENALTIES, Model
from rbscopf.solvers.ac.outages import After, Whole, solved_state, unsolved_state
from rbscopf.solvers.ac.survey import Survey


class Security:
    """It adds itself to the model. `held` says, by state, which buses it takes to be at a reactive limit."""

    def __init__(self, model: Model, survey: Survey, plan: Plan) -> None:
        self._model, self._survey, self.plan, self._program = model, survey, plan, model.program
        self._limits, self._base, self._levers = model.limits, model.base, model.intact.columns[plan.free]
        self._centre = self._program.start[self._levers]
        linear = linearise(survey, plan)
        self.held, self._kinks = linear.held, linear.kinks
        self._afters: dict[int, After] = {}
        self._whole = {INTACT: Whole(model.state, np.zeros(0, int), self._limits.measures.of(survey.intact))}
        for k in plan.whole.tolist():
            self._afters[k], q, found = solved_state(self._program, model.intact, survey.states, k)
            self._whole[k] = Whole(self._afters[k].state, q, self._limits.measures.of(found))
        self._add_ceilings()
        for k in plan.rescue.tolist():
            self._add_rescue(k)
        if self._limits.problem.corrective:
            for k, after in self._afters.items():
                after.allow_moves(survey.states.dispatch.moves.get(k))
        self._rows, levels = self._add_levels(linear.value, linear.gradient)
        self._add_limits()
        self._risk_row = self._add_risk(levels)
        self._kink_rows = self._add_kinks()
        if linear.curvature.any():
            self._program.add_curvature(self._levers, _convex(linear.curvature), self._centre)

    def _add_ceilings(self) -> None:
        limits, items = self._limits, self.plan.watched.limits.branch
        if len(self.plan.rescue):
            items = np.append(items, np.r_[limits.low][np.isfinite(limits.limit[0, limits.low])])
        items = np.unique(items)
        self._model.add_ceilings(0, items, (limits.limit + self._survey.excess)[0, items], self._model.aim.penalty)

    def _add_rescue(self, k: int) -> None:
        model, low = self._model, self._limits.low
        price = MISMATCH_PENALTIES * model.aim.penalty * self._base
        self._afters[k] = unsolved_state(self._program, model.intact, self._survey.states, k, price)[0]
        state = self._afters[k].state
        buses = np.flatnonzero(state.alive & (model.ceiling[0, low] >= 0))
        model.below(low.start + buses, state.vm[buses], model.ceiling[0, low.start + buses])

    def _add_levels(self, value: Array, gradient: Array) -> tuple[Array, Array]:
        """A row for each watched level, with its constant part in its bound. Also the levels at the start."""
        watched, limits, program = self.plan.watched, self._limits, self._program
        entries, count = watched.entries, len(value)
        levels = value + totals(watched.row, entries.value * limits.offset[entries.branch] / self._base, count)
        rows = program.rows(-np.inf, gradient @ self._centre - levels)
        program.add_matrix(rows, self._levers, gradient)
        for k, own in groups(entries.state):
            if k in self._whole:
                gauges = entries.branch[own]
                columns = self._whole[k].columns(limits.measure[gauges], limits.measures.first)
                program.add(rows[watched.row[own]], columns, limits.weight[gauges] / self._base)
                levels[watched.row[own]] += program.start[columns] * limits.weight[gauges] / self._base
        return rows, levels

    def _add_limits(self) -> None:
        watched = self.plan.watched
        items = watched.limits.branch[watched.owner[~watched.is_risk]]
        self._program.add(self._rows[~watched.is_risk], self._model.ceiling[0, items], -1.0)

    def _add_risk(self, levels: Array) -> Array:
        """Each bundle's level fills the pieces of its severity curve, from its first knee on."""
        watched, program, aim, problem = self.plan.watched, self._program, self._model.aim, self._limits.problem
        bundles, rows = watched.bundles, self._rows[watched.is_risk]
        bundle, highest = watched.owner[watched.is_risk] - len(watched.limits), np.zeros(len(bundles))
        np.maximum.at(highest, bundle, levels[watched.is_risk])
        knee, steepening = self._limits.severity.pieces(bundles)
        knee, slope = knee / self._base, steepening.cumsum(axis=1) * self._base
        program.row_high[rows] += knee[bundle, 0]
        row = program.rows(
            -np.inf, np.array([(aim.risk_limit - self.plan.risk_margin) * self._limits.risk_scale / self._base])
        )
        price = aim.risk_price * bundles.value + aim.severity_cost * problem.total_severity.weight[bundles.state]
        for piece, end in enumerate([*knee.T[1:], np.full(len(knee), np.inf)]):
            used, columns = np.flatnonzero(end > knee[:, piece]), np.full(len(knee), -1)
            start, rate = knee[used, piece], slope[used, piece]
            columns[used] = program.columns(highest[used] - start, 0, end[used] - start, price[used] * rate)
            program.add(rows[columns[bundle] >= 0], columns[bundle][columns[bundle] >= 0], -1.0)
            program.add(row, columns[used], bundles.value[used] * rate * self._limits.risk_scale / self._base)
        per_unit = self._limits.risk_scale / self._base
        excess = np.array([max(0, self._survey.risk - aim.risk_limit) * per_unit])
        self._excess = program.columns(excess, 0, np.inf if aim.risk_limit < np.inf else 0, aim.risk_penalty / per_unit)
        program.add(row, self._excess, -1.0)
        return row

    def _add_kinks(self) -> Array:
        """Each has a column for how far its measure lies beyond its edge, which adds to the rows that it harms."""
        program, kinks, first = self._program, self._kinks, self._limits.measures.first
        rows, beyond = program.rows(-np.inf, np.zeros(len(kinks))), program.columns(np.zeros(len(kinks)), 0)
        program.add(rows, beyond, -1.0)
        for row, column, kink in zip(rows, beyond, kinks, strict=True):
            if kink.held:
                program.add(row, self._model.state.vm[[kink.bus]], -kink.side)
            else:
                program.row_high[row] = kink.side * kink.edge
            if kink.state in self._whole:
                program.add(row, self._whole[kink.state].columns(np.array([kink.measure]), first), kink.side)
            else:
                program.add(row, self._levers, kink.side * kink.gradient)
                program.row_high[row] += kink.side * (kink.gradient @ self._centre - kink.value)
            program.add(self._rows[kink.rows], column, kink.harm)
        return rows

    def prices(self, point: Point) -> dict[str, Pairs]:
        """As `Model.prices`, for its own rows."""
        watched, limits = self.plan.watched, self._limits
        entries, is_risk = watched.entries, watched.is_risk[watched.row]
        values = point.duals[self._rows[watched.row]] * entries.value * limits.weight[entries.branch] / self._base
        priced, is_flow = Pairs(limits.measure[entries.branch], entries.state, values), limits.is_flow[entries.branch]
        measures, states, sides = (
            np.array([(own.measure, own.state, own.side) for own in self._kinks], int).reshape(-1, 3).T
        )
        kinks = Pairs(measures, states, sides * point.duals[self._kink_rows])
        return {
            "congestion": priced[~is_risk & is_flow],
            "risk": priced[is_risk],
            "voltage": join([priced[~is_risk & ~is_flow], kinks]),
        }

    def limit_prices(self, point: Point) -> Pairs:
        """$/h per MVA, by item and state."""
        watched = self.plan.watched
        by_owner = totals(watched.owner, point.duals[self._rows], len(watched.limits))
        return watched.limits.valued(by_owner[: len(watched.limits)] / self._base)

    def risk_price(self, point: Point) -> float:
        return max(0.0, float(point.duals[self._risk_row[0]])) * self._limits.risk_scale / self._base

    def risk_excess(self, x: Array) -> float:
        return float(x[self._excess[0]]) * self._base / self._limits.risk_scale

    @property
    def move_columns(self) -> Array:
        return np.concatenate([np.zeros(0, int), *(after.moves for after in self._afters.values())])

    def moves(self, x: Array) -> dict[int, Array]:
        """MW by unit, for each state that has any."""
        size = self._limits.problem.grid.n_units
        return {
            k: totals(own.movers, x[own.moves] * self._base, size) for k, own in self._afters.items() if len(own.moves)
        }

    def room_prices(self, point: Point) -> Array:
        """By unit, the $/MWh that one more MW costs in corrective room."""
        size = self._limits.problem.grid.n_units
        return (
            sum((totals(own.movers, point.duals[own.move_rows], size) for own in self._afters.values()), np.zeros(size))
            / self._base
        )


def _convex(matrix: Array) -> Array:
    """The nearest matrix without negative curvature."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * values.clip(0)) @ vectors.T
