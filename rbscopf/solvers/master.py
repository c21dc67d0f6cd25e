"""One interval's part of the master: its Pyomo block, its cuts and their variables."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.formulation.algebra import Block
from rbscopf.formulation.blocks import add_offers, add_reserves, add_room, add_supply, controls
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.risk import add_risk, add_total
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs, join
from rbscopf.solvers.angles import Angles
from rbscopf.solvers.chords import Chords
from rbscopf.solvers.cuts import Cut, Goal
from rbscopf.solvers.lp import SMALLEST_ENTRY, LinearProgram, Vertex

Part = Callable[[Block, Problem], None]
MARKET: tuple[Part, ...] = (partial(add_offers, chords_only=True), add_supply, add_reserves)
TOTALS: tuple[Part, ...] = (add_risk, lambda block, problem: add_total(block, problem.total_severity))
SLACKS = ("intact", "outage", "gate")
LOSS_GROUPS = 40  # per island; each has its own variable and tangents
# The angles join once dense cuts would have more entries than both of these.
MOST_DENSE, DENSE_PER_ANGLE = 500_000, 20
MANY_CUTS = 100  # in one round, from which it pays to set the basis by hand
SHORT = 0.25  # flows in a cut, per control, up to which it is stated over the angles


class Master:
    """Slack and risk variables are added when a cut first needs them, so the LP stays small."""

    complete = False  # whether it holds every row from the start

    @staticmethod
    def parts(problem: Problem) -> list[Part]:
        """The Pyomo blocks that state this kind of master, in order."""
        return [*MARKET, *([add_room] if problem.corrective else []), *TOTALS]

    def __init__(self, lp: LinearProgram, block: Block, problem: Problem, interval: int) -> None:
        self.lp, self.block, self.problem, self.interval = lp, block, problem, interval
        self.controls = lp.index(controls(block, problem))
        self.switches = lp.index(block.on.values()) if problem.free.any() else np.zeros(0, int)
        offered = lp.stated.remembered(("offer", interval), block.offer.values)
        self.chords = Chords(lp, problem.offers, offered, lp.index(block.output.values()))
        variables = lp.stated.remembered(("variables", interval), partial(block.component_data_objects, pyo.Var))
        self._other_costs = np.setdiff1d(variables[lp.stated_cost[variables] != 0], self.chords.columns)
        self._constant_cost = lp.stated.offset - problem.offers.cost_at_pmin.sum() if block is lp.stated.model else 0.0
        self._scale = {"risk": problem.risk.scale, "severity": problem.total_severity.scale}
        self._total = lp.index([block.scaled_risk, block.scaled_severity])
        self._total_row = dict(zip(self._scale, lp.index([block.risk_row, block.severity_row]), strict=True))
        self._own: dict[str, dict[int, int]] = defaultdict(dict)
        self.cuts: list[Cut] = []
        self._keys: set[int] = set()
        self._rows, self._row_scale = np.zeros(0, int), np.zeros(0)
        self.goal = Goal("")
        self._angles: Angles | None = None

    def restate(self) -> None:
        """Put in this problem's loads and ramp limits, where the block was stated for another's."""
        problem, balance = self.problem, self.block.balance
        self.lp.set_bounds(self.controls, problem.low, problem.high)
        self.lp.fix_rows(self.lp.index(balance.values()), problem.island_demand[list(balance)])

    def aim(self, goal: Goal) -> None:
        """Set this interval's penalties, prices and risk limit."""
        self.goal, lp = goal, self.lp
        lp.set_costs(
            self._total, np.array([goal.price(self.interval), goal.severity_cost]) / list(self._scale.values())
        )
        for family in SLACKS:
            lp.set_costs(self._columns(family), goal.penalty)
        if not lp.on_face:
            lp.set_upper(self._total[:1], goal.risk_limit(self.interval) * self._scale["risk"])
            for family in (*SLACKS, "severity"):
                lp.set_upper(self._columns(family), self._most(family))
        self._soften(goal)

    def _soften(self, goal: Goal) -> None:
        """Risk beyond a soft limit has a column of its own, which is added when a goal first needs it."""
        penalty, lp, own = goal.risk_penalty(self.interval), self.lp, self._own["excess"]
        if penalty is not None and not own:
            zero = np.zeros(1)
            own[0] = int(lp.add_columns(zero, zero, zero, np.array([self._total_row["risk"]]), -1.0)[0])
        if own:
            lp.set_costs(self._columns("excess"), (goal.price(self.interval) + (penalty or 0)) / self._scale["risk"])
            if not lp.on_face:
                lp.set_upper(self._columns("excess"), 0 if penalty is None else np.inf)

    def _most(self, family: str) -> float:
        # A priced variable that joins on an optimal face was zero there, and must stay so.
        if family in SLACKS:
            return 0 if self.goal.hard or self.lp.on_face else np.inf
        return 0 if family == "severity" and self.lp.on_face else np.inf

    def _columns(self, family: str) -> Array:
        return np.array(list(self._own[family].values()), int)

    def _variables(self, family: str, groups: Array) -> Array:
        """The columns of these members of a family, added if they are new."""
        own = self._own[family]
        new = [group for group in dict.fromkeys(groups.tolist()) if group not in own]
        if new:
            zeros = np.zeros(len(new))
            columns = self.lp.add_columns(zeros, zeros + self._most(family), zeros, self._summing_rows(family, new))
            self.lp.set_costs(columns, self.goal.penalty * (family in SLACKS))
            own.update(zip(new, columns.tolist(), strict=True))
        return np.array([own[group] for group in groups.tolist()], int)

    def _summing_rows(self, family: str, groups: list[int]) -> Array | None:
        if family == "loss":
            islands = np.searchsorted(self.problem.controls.kinds["loss"].at, np.array(groups) // LOSS_GROUPS)
            return self.lp.index(self.block.loss_row.values())[islands]
        return np.full(len(groups), self._total_row[family]) if family in self._total_row else None

    def added(self) -> tuple[dict[Any, int], dict[Any, int]]:
        """The rows and the columns added so far, by keys that another master shares."""
        columns = {(family, group): column for family, own in self._own.items() for group, column in own.items()}
        rows: dict[Any, int] = {cut.key: row for cut, row in zip(self.cuts, self._rows.tolist(), strict=True)}
        for known, own in ((rows, self._angles.rows), (columns, self._angles.columns)) if self._angles else ():
            known.update({("bus", i): at for i, at in enumerate(own.tolist())})
        return rows, columns

    def on(self, values: Array) -> Array:
        """How far each unit is on."""
        on = self.problem.generators.committed.astype(float)
        on[self.problem.free] = values[self.switches]
        return on

    def resource_values(self, vertex: Vertex) -> dict[str, Array]:
        return self.lp.stated.by_name(
            self.block, vertex.values, [name for own in self.problem.resources for name in own.variables]
        )

    def resource_duals(self, vertex: Vertex) -> dict[str, Array]:
        return self.lp.stated.by_name(
            self.block, vertex.duals, [name for own in self.problem.resources for name in own.rows]
        )

    def values(self, vertex: Vertex, family: str, size: int) -> Array:
        """A family's variables at a vertex, in their own units; 0 for those not yet added."""
        groups, columns = np.array(list(self._own[family]), int), self._columns(family)
        there = columns < len(vertex.values)
        return totals(groups[there], vertex.values[columns[there]], size).clip(0) / self._scale.get(family, 1)

    def cost(self, vertex: Vertex) -> float:
        """The stated cost at a vertex, in $/h. A goal that ignores cost fills the offer blocks
        in any order, so the units are priced by their outputs instead."""
        offers = self.problem.offers
        return float(offers.cost(vertex.values[self.controls[: len(offers.pmin)]]).sum()) + self.added_cost(vertex)

    def added_cost(self, vertex: Vertex) -> float:
        """The stated cost of all but the units' energy."""
        columns = self._other_costs
        return float(self.lp.stated_cost[columns] @ vertex.values[columns] + self._constant_cost)

    def lacks(self, cut: Cut) -> bool:
        return cut.key not in self._keys

    def add(self, cuts: list[Cut], near: Array) -> int:
        """Add the cuts that are new, and return how many. They are exact at the controls `near`."""
        fresh = {cut.key: cut for cut in cuts if self.lacks(cut)}
        cuts = [cut for cut in fresh.values() if np.isfinite(self.problem.limit(cut.limits)).all()]
        self._keys.update(fresh)
        dense = (len(self.cuts) + len(cuts)) * len(self.controls) * (not self.problem.corrective)
        if not self._angles and dense > max(MOST_DENSE, DENSE_PER_ANGLE * self.problem.grid.n_unknowns):
            self._angles = Angles(self.lp, self.problem, self.controls)
        columns = len(self.lp.lower)
        for first in range(0, len(cuts), 256):
            self._add_rows(cuts[first : first + 256], near)
        if len(cuts) >= MANY_CUTS:
            self._pivot_in(cuts, columns)
        return len(cuts)

    def _pivot_in(self, cuts: list[Cut], first_new: int) -> None:
        """Let each of these last cuts on risk be met by its own new variable, which saves a simplex step for each.

        A limit's slack is left out: it is dear, so most limits are met by the units, and such a start is slower.
        """
        rows: dict[int, int] = {}
        for cut, row in zip(cuts, self._rows[-len(cuts) :].tolist(), strict=True):
            if cut.family in self._scale and (column := self._own[cut.family][cut.group]) >= first_new:
                rows.setdefault(column, row)
        if rows:
            self.lp.exchange(rows)

    def _add_rows(self, cuts: list[Cut], near: Array) -> None:
        problem = self.problem
        weights = problem.system.screen.weights([join([cut.limits, cut.flows]) for cut in cuts])
        # Each row is put in MW of flow, so that one tolerance suits them all.
        scale = 1 / np.array([cut.size for cut in cuts])
        if self.goal.stage == "reference":  # its losses must settle far below that tolerance
            scale[[cut.family == "loss" for cut in cuts]] *= 1e3
        weights.data *= np.repeat(scale, np.diff(weights.indptr))
        upper = scale * [cut.bound + np.abs(cut.limits.value) @ problem.limit(cut.limits) for cut in cuts]
        short = (np.diff(weights.indptr) < SHORT * len(near)) & (self._angles is not None)
        entries = [(at, columns, -scale[at] * size) for at, columns, size in self._other_entries(cuts)]
        on_switches, at_switches = self._switching(cuts)
        row, switch = np.nonzero(on_switches)
        entries.append((row, self.switches[switch], scale[row] * on_switches[row, switch]))
        upper += scale * at_switches
        if self._angles and len(at := np.flatnonzero(short)):
            on_angles = (weights[at] @ self._angles.point_map).tocoo()
            upper[at] -= weights[at] @ self._angles.offset
            entries.append((at[on_angles.row], on_angles.col, on_angles.data))
        if len(at := np.flatnonzero(~short)):
            weights = weights[at] if short.any() else weights
            gradient = problem.controls.gradient(weights)
            gradient[np.abs(gradient) < SMALLEST_ENTRY] = 0
            upper[at] += gradient @ near - weights @ problem.point(near)
            row, control = np.nonzero(gradient)
            entries.append((at[row], self.controls[control], gradient[row, control]))
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (len(cuts), len(self.lp.lower)))
        self._rows = np.append(self._rows, self.lp.add_rows(matrix, np.full(len(cuts), -np.inf), upper))
        self._row_scale = np.append(self._row_scale, scale)
        self.cuts += cuts

    def _switching(self, cuts: list[Cut]) -> tuple[Array, Array]:
        """Each cut's weights on the `switches`, and what they add to its bound. A dispatch has none."""
        return np.zeros((len(cuts), 0)), np.zeros(len(cuts))

    def _other_entries(self, cuts: list[Cut]) -> list[tuple[Array, Array, Array]]:
        """Rows, columns and weights of the slacks and own variables that these cuts subtract."""
        limits = join(cut.limits for cut in cuts)
        row = np.repeat(np.arange(len(cuts)), [len(cut.limits) for cut in cuts])
        entries = []
        for family, own in (("intact", limits.state == INTACT), ("outage", limits.state != INTACT)):
            entries.append((row[own], self._variables(family, limits.branch[own]), np.abs(limits.value[own])))
        for family in dict.fromkeys(cut.family for cut in cuts if cut.family not in ("", "angle")):
            at = np.flatnonzero([cut.family == family for cut in cuts])
            columns = self._variables(family, np.array([cuts[i].group for i in at]))
            entries.append((at, columns, np.full(len(at), 1 / self._scale.get(family, 1))))
        at = np.flatnonzero([cut.room is not None for cut in cuts])
        if len(at):
            room = np.array([cuts[i].room for i in at])[:, :, self.problem.move_range > 0].reshape(len(at), -1)
            row, column = np.nonzero(room > SMALLEST_ENTRY * np.array([cuts[i].size for i in at])[:, None])
            entries.append((at[row], self.lp.index(self.block.room.values())[column], room[row, column]))
        return entries

    def binding(self, vertex: Vertex) -> list[tuple[Cut, float]]:
        """The cuts that have a multiplier at this vertex, with it."""
        held = self._rows < len(vertex.duals)
        prices = -vertex.duals[self._rows[held]] * self._row_scale[held]
        return [(self.cuts[i], prices[i]) for i in np.flatnonzero(prices > 0)]

    def tight_cuts(self, vertex: Vertex) -> list[Cut]:
        rows = self._rows[self._rows < len(vertex.duals)]
        return [self.cuts[i] for i in np.flatnonzero(self.lp.row_upper[rows] - vertex.activities[rows] < 1e-6)]

    def security_multipliers(self, vertex: Vertex) -> tuple[Pairs, Array, Pairs]:
        """The signed prices that the flow limits, the gates and severity put on flows."""
        binding, gates = self.binding(vertex), np.zeros(len(self.problem.gates.ids))
        for cut, price in binding:
            if cut.family in ("angle", "gate"):
                stated = self.problem.gates.points[[cut.group]].data
                gates[cut.group] += price * np.sign(cut.flows.value[0] * stated[0])
        limits = join(cut.limits.times(price) for cut, price in binding)
        risk = join(cut.flows.times(price) for cut, price in binding if cut.family in self._scale)
        return limits, gates, risk

    def price_of(self, vertex: Vertex, measure: str) -> float:
        return max(0.0, -float(vertex.duals[self._total_row[measure]])) * self._scale[measure]

    def risk_price(self, vertex: Vertex) -> float:
        """The risk row's multiplier, in $/h per unit of risk."""
        return self.price_of(vertex, "risk")
