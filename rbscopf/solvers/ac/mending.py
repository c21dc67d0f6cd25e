"""One state with all its remedial controls, as a program that has a solution from its first point (PSERC 6.2.2)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, groups, totals
from rbscopf.formulation.problem import Problem
from rbscopf.network import topology
from rbscopf.network.ac_flow import Loading
from rbscopf.network.ac_grid import AcGrid
from rbscopf.network.powers import bus_powers
from rbscopf.solvers.ac.actions import EFFORT, Dials
from rbscopf.solvers.ac.program import Functions, Program
from rbscopf.solvers.ac.state import HIGHEST, LOWEST, Devices, State, tied

WIDEST = 1e3  # per unit; a control without a limit has this one


@dataclass(frozen=True)
class Means:
    """What all the states of a study share. `shares` are those of the load, by [class, bus]."""

    problem: Problem
    ac: AcGrid
    voltages: tuple[Array, Array]
    equipment: dict[str, Dials]
    shares: Array


@dataclass(frozen=True)
class Trouble:
    """A state before any action, in per unit. `load` is the complex load that may be shed, and `x` a start.

    By unit, `pmin` and `pmax` are its limits and `reach` how far it may move. `held` is as the power flow found it.
    """

    loading: Loading
    load: Array
    pmin: Array
    pmax: Array
    reach: Array
    rating: Array
    x: Array
    held: Array


class Mending:
    """Each part of the network that has a regulating unit lives on. `dials` has each kind of control, with its columns.

    Without `counted`, controls move freely and at no effort.
    """

    def __init__(self, means: Means, trouble: Trouble, counted: bool) -> None:
        self.program, self.means, self.trouble, self._counted = Program(), means, trouble, counted
        self.dials: dict[str, tuple[Dials, Array]] = {}
        ac, grid, loading = means.ac, means.ac.grid, trouble.loading
        closed = loading.closed & loading.alive[grid.start] & loading.alive[grid.end]
        self._part = topology.islands(grid.n_buses, grid.start[closed], grid.end[closed])
        self.regulating = np.unique(grid.unit_bus[loading.running & ac.regulates & loading.alive[grid.unit_bus]])
        self.alive = np.isin(self._part, self._part[self.regulating])
        self.running = loading.running & self.alive[grid.unit_bus]
        anchors = self.regulating[np.unique(self._part[self.regulating], return_index=True)[1]]
        low, high = (own.clip(LOWEST, HIGHEST)[self.alive] for own in means.voltages)
        x = trouble.x[: 2 * grid.n_buses].copy()
        x[grid.n_buses :][self.alive] = x[grid.n_buses :][self.alive].clip(low, high)
        self._add_shedding()
        self.state = state = State(
            self.program, ac, replace(loading, alive=self.alive), anchors, x, self._add_devices(closed)
        )
        self.program.low[state.vm[self.alive]], self.program.high[state.vm[self.alive]] = low, high
        self._add_injections()
        self._add_units()
        self._add_regulation()
        self.ends = np.flatnonzero(np.tile(state.closed & np.isfinite(trouble.rating), 2))
        rating = np.tile(trouble.rating, 2)[self.ends]
        self.flow_rows = state.bound(self.ends, self.program.columns(rating, rating, rating), rating.clip(1e-3))
        self.effort = self.program.cost.copy()
        self.mismatch = state.allow_mismatch(0.0, self._lacking())

    def _lacking(self) -> Array:
        """What each bus lacks at the start, so that every balance holds there."""
        start = self.program.start.clip(self.program.low, self.program.high)
        rows = np.append(self.state.active, self.state.reactive)
        active, reactive = np.where(
            np.tile(self.alive, 2),
            Functions(self.program, 1.0).constraints(start)[rows] - self.program.row_low[rows],
            0,
        ).reshape(2, -1)
        return active + 1j * reactive

    def _dial(
        self, own: Dials, columns: Array | None = None, effort: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Columns for the controls' values, rises and falls. `effort` is by [rise or fall, control]."""
        program, low, high = self.program, own.low.clip(-WIDEST), own.high.clip(None, WIDEST)
        columns = program.columns(own.before.clip(low, high), low, high) if columns is None else columns
        self.dials[own.kind] = own, columns
        if not self._counted:
            return columns, columns[:0], columns[:0]
        costs = EFFORT[own.kind] * (np.ones((2, len(columns))) if effort is None else effort)
        moved, most = (
            program.start[columns] - own.before,
            2 * (high - low + np.abs(own.before - own.before.clip(low, high))) + 0.1,
        )
        up, down = (
            program.columns((sign * moved).clip(0), 0, most, cost) for sign, cost in zip((1, -1), costs, strict=True)
        )
        rows = program.rows(own.before, own.before)
        for part, sign in ((columns, 1), (up, -1), (down, 1)):
            program.add(rows, part, sign)
        return columns, up, down

    def _add_shedding(self) -> None:
        most = self.means.shares * self.trouble.load.real.clip(0) * self.alive
        self.shed_class, self.shed_bus = np.nonzero(most)
        self.shed = self.program.columns(np.zeros(len(self.shed_bus)), 0, most[self.shed_class, self.shed_bus])

    def _add_devices(self, closed: Array) -> Devices:
        devices, grid = Devices.none(self.means.ac), self.means.ac.grid
        in_use = closed & self.alive[grid.start]
        for kind, columns in (("tap", devices.tap), ("shift", devices.shift)):
            if (own := self.means.equipment.get(kind)) is not None and len((own := own[in_use[own.at]]).at):
                is_tap = kind == "tap"
                rate, offset = (1 / own.before, 0 * own.before) if is_tap else (np.ones(len(own.at)), -own.before)
                columns[own.at] = tied(
                    self.program, offset, self._dial(own)[0], sparse.diags_array(rate), 0.05 if is_tap else -np.inf
                )
        if self.trouble.loading.varying is not None and len(self.shed):
            buses, row = np.unique(self.shed_bus, return_inverse=True)
            share = sparse.csr_array((-1 / self.trouble.load.real[self.shed_bus], (row, np.arange(len(row)))))
            devices.kept[buses] = tied(self.program, np.full(len(buses), 2.0), self.shed, share, 0.5)
        return devices

    def _add_injections(self) -> None:
        """Shedding keeps a load's power factor. A shunt or an HVDC line adds its change to what is there already."""
        state, load, equipment, size = (
            self.state,
            self.trouble.load[self.shed_bus],
            self.means.equipment,
            len(self.alive),
        )
        state.inject(
            self.shed, sparse.coo_array((load / load.real, (self.shed_bus, np.arange(len(load)))), (size, len(load)))
        )
        if not self._counted:  # as in DC reliability, a negative load is output that can be turned down
            spare = -self.trouble.load.real * self.alive
            buses = np.flatnonzero(spare > 0)
            self.program.add(state.active[buses], self.program.columns(np.zeros(len(buses)), 0, spare[buses]))
        if (own := equipment.get("shunt")) is not None and len((own := own[self.alive[own.at]]).at):
            factor = tied(self.program, 1 - own.low, self._dial(own)[0], sparse.eye_array(len(own.at)), 0.5)
            per_unit = np.tile([0, 0, -1j], (len(own.at), 1))
            state.draw(own.at, bus_powers(per_unit, state.vm[own.at], factor))
            state.draw(own.at, bus_powers(per_unit * (own.low - own.before)[:, None], state.vm[own.at]))
        if (own := equipment.get("dcline")) is not None and len(own.at):
            controls = self.means.problem.controls
            into = controls.injection[:, controls.span["dcline"].start + own.at]
            works = abs(into).T @ ~self.alive == 0
            own, into = own[works], into[:, works]
            state.inject(tied(self.program, -own.before, self._dial(own)[0], sparse.eye_array(len(own.at))), into)

    def _add_units(self) -> None:
        """The moves balance what is shed. The change in losses goes by participation, to the units that have room."""
        trouble, program, units = self.trouble, self.program, np.flatnonzero(self.running)
        bus, low, high = self.means.ac.grid.unit_bus[units], trouble.pmin[units], trouble.pmax[units]
        part, weight = self._part[bus], self.means.problem.participation[units]
        before, unmet = within_limits(trouble.loading.p[units], low, high, weight, part)
        own = Dials("mw", units, before, low, high, 0 * low, self.means.ac.base)
        first_row = len(program.row_low)
        # Of two units that serve as well, the one with more room moves, which keeps the list short.
        order = np.argsort(np.argsort([before - high, low - before], kind="stable"))
        output, up, down = self._dial(own, effort=1 + 0.2 * order / max(1, len(units)))
        program.add(self.state.active[bus], output, -1.0)
        self.moves, reach = (up, down), trouble.reach[units]
        if not self._counted:
            return
        for label, members in groups(part):
            has_room = (before[members] > low[members]) & (before[members] < high[members])
            share = (weight[members] + 1e-9) * (has_room | ~has_room.any())
            program.add(first_row + members, program.columns(np.zeros(1)), -share / share.sum())
            shed = self.shed[self._part[self.shed_bus] == label]
            total = tied(program, np.zeros(1), shed, sparse.csr_array(np.ones((1, len(shed)))))
            row = program.rows(unmet[label], unmet[[label]])
            for columns, sign in ((up[members], 1), (down[members], -1), (total, 1)):
                program.add(row, columns, sign)
            self._add_reach(
                members[reach[members] < (high - low)[members]],
                reach,
                (before - low) / ((before - low)[members].sum() or 1),
                total,
            )

    def _add_reach(self, slow: Array, reach: Array, share: Array, shed: Array) -> None:
        """A unit may fall further by its share of what is shed."""
        up, down = self.moves
        self.program.high[up[slow]] = reach[slow]
        rows = self.program.rows(-np.inf, reach[slow] + 1e-7)
        self.program.add(rows, down[slow])
        self.program.add(rows, shed, -share[slow])

    def _add_regulation(self) -> None:
        """At a reactive limit a voltage gives way by itself. There the effort lies in taking the units off it."""
        ac, state, buses, on = self.means.ac, self.state, self.regulating, self.running & self.means.ac.regulates
        low, high = (own[buses] for own in ac.reactive_limits(self.running))
        v = self.trouble.x[len(self.alive) : 2 * len(self.alive)] * np.exp(1j * self.trouble.x[: len(self.alive)])
        needed = v * (ac.admittance(state.closed, self.alive) @ v).conj() + self.trouble.loading.demand
        held = self.trouble.held[buses]
        self.q = state.supply(
            state.reactive[buses], needed.imag[buses], low, high, -held * EFFORT["mvar"] * self._counted
        )
        set_point = np.abs(v)
        local = on & (ac.aim[ac.grid.unit_bus] == ac.grid.unit_bus)
        set_point[ac.grid.unit_bus[local]] = ac.set_point[local]
        least, most = (own[buses].clip(LOWEST, HIGHEST) for own in self.means.voltages)
        self._dial(
            Dials("vm", buses, set_point[buses], least, most, 0 * held, 1.0),
            state.vm[buses],
            np.array([held >= 0, held <= 0]),
        )
        steady = np.flatnonzero(self.running & ~ac.regulates)
        own = Dials("mvar", steady, ac.fixed_q[steady], *ac.steady_range(steady), np.zeros(len(steady)), ac.base)
        self.program.add(state.reactive[ac.grid.unit_bus[steady]], self._dial(own)[0], -1.0)


def within_limits(p: Array, low: Array, high: Array, weight: Array, part: Array) -> tuple[Array, Array]:
    """Units stop at their limits, and the others take over. Also the power that none can, by part of the network."""
    size = part.max(initial=0) + 1
    wanted, p = totals(part, p, size), p.clip(low, high)
    for _ in range(len(p)):
        unmet = (wanted - totals(part, p, size))[part]
        able = weight * np.where(unmet > 0, p < high, p > low) * (np.abs(unmet) > 1e-12)
        if not able.any():
            break
        p = (p + unmet * able / totals(part, able, size)[part].clip(1e-300)).clip(low, high)
    return p, wanted - totals(part, p, size)
