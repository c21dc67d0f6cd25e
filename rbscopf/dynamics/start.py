"""From an AC power flow to the steady state that a run starts from."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.case.dynamic_options import RunOptions, seconds
from rbscopf.dynamics.fleet import EVERY, Fleet, Group
from rbscopf.dynamics.integrator import Network
from rbscopf.dynamics.models import MACHINES
from rbscopf.dynamics.models.base import LOAD, UNIT, Model, Record, layouts, records
from rbscopf.dynamics.models.composite import CompositeLoad
from rbscopf.dynamics.models.loads import CurrentLoad
from rbscopf.dynamics.network import Change, Factorised, shunt
from rbscopf.dynamics.system import System
from rbscopf.errors import InputError, listing
from rbscopf.network import topology
from rbscopf.network.ac_flow import Solution

STIFFEST = 2.0  # the most that a step times an eigenvalue may be; the Runge-Kutta rule diverges from 2.8
SHORTEST_STEP = 2e-5  # seconds
INFINITE_INERTIA = 1e9
FIRST_SWING = 0.75  # seconds after the clearing, within which it mostly peaks
NO_BUSES = np.zeros(0, int)


class Start:
    """`units` are the positions of the running machines, and `load_buses` those of the loads that have a model."""

    def __init__(self, fleet: Fleet, state: Solution, options: RunOptions, watched: Array = NO_BUSES) -> None:
        self.fleet, self.state, self.options = fleet, state, options
        self.ac, self.grid = state.flow.ac, state.flow.ac.grid
        grid, alive = self.grid, state.equations.alive
        running = state.loading.running & alive[grid.unit_bus]
        self.units = np.flatnonzero(running & fleet.has_machine)
        self.bus, self.plant = grid.unit_bus[self.units], fleet.plant[self.units]
        self.closed = state.loading.closed & alive[grid.start] & alive[grid.end]
        output = _outputs(fleet, state, running)[self.units]
        load_groups, self.load_buses, loads = self._loads()
        nodes, feeders = self._behind_feeders(load_groups, loads)
        self.system = System([*self._unit_groups(), *load_groups], self._unit_signals(output), loads)
        ports = np.unique(np.r_[self.bus, self.load_buses, nodes, watched])
        self.factors = Factorised(self._admittance(output, nodes, feeders), ports)
        self.system.connect(ports.searchsorted(self.bus), ports.searchsorted(nodes), len(ports), self.factors.size)
        self._islands = self._numbered(grid.island)
        self.intact = self.network([])
        self.step, self._stiff = self._safe_step()

    def _unit_groups(self) -> list[Group]:
        groups = (group.only(np.isin(group.at, self.units)) for group in self.fleet.groups)
        return [replace(group, at=np.searchsorted(self.units, group.at)) for group in groups if len(group.at)]

    def _unit_signals(self, output: Array) -> Record:
        """The phasors are on the axes of each unit's bus, until its machine turns them."""
        data = {name: column.to_numpy()[self.units] for name, column in self.fleet.data.items()}
        s, reactance, inertia = records(UNIT, len(self.units)), data["x_source"], np.zeros(len(self.units))
        for group in self._unit_groups():
            if group.model in MACHINES:
                inertia[group.at] = np.where(group.parameters.h > 0, group.parameters.h, INFINITE_INERTIA)
            if "xpp" in group.model.parameters():
                reactance[group.at] = group.parameters.xpp
        s.scale, s.w0 = data["mbase"] / self.grid.base_mva, 2 * np.pi * data["frequency"]
        s.inertia, s.step_up = inertia * data["mbase"], data["r_step_up"] + 1j * data["x_step_up"]
        vm, stator = self.state.vm[self.bus], data["r_source"] + 1j * reactance
        s.angle, s.admittance = self.state.x[self.bus], 1 / (stator + s.step_up)
        s.current = output.conj() / vm / s.scale
        s.v = vm + s.step_up * s.current
        s.emf, s.vt = s.v + stator * s.current, np.abs(s.v)
        s.pe, s.pm = (s.v * s.current.conj()).real, (s.emf * s.current.conj()).real
        return s

    def _loads(self) -> tuple[list[Group], Array, Record]:
        """The loads that are no constant impedance, with their buses and their signals there."""
        state = self.state
        drawn = state.loading.demand + state.equations.extra_load(np.abs(state.v))
        draws = state.equations.alive & (drawn.real > 0)
        composite = self.fleet.loads.only(draws[self.fleet.loads.at])
        plain = np.setdiff1d(np.flatnonzero(draws & (self.options.loads == "current")), composite.at)
        buses = np.append(composite.at, plain)
        s = records(LOAD, len(buses))
        s.v, s.current = state.v[buses], (drawn[buses] / state.v[buses]).conj()
        groups = [
            replace(composite, at=np.arange(len(composite.at))),
            Group(CurrentLoad, np.arange(len(composite.at), len(buses)), records(layouts(CurrentLoad)[0], len(plain))),
        ]
        return [group for group in groups if len(group.at)], buses, s

    def _behind_feeders(self, groups: list[Group], loads: Record) -> tuple[Array, Array]:
        """Move each load that has a feeder to a node of its own. Returns the nodes and the feeders' impedances."""
        impedance, nodes = np.zeros(len(loads), complex), self.load_buses.copy()
        for group in groups:
            if group.model is CompositeLoad:
                impedance[group.at] = group.parameters.feeder_r + 1j * group.parameters.feeder_x
        impedance /= (loads.v * loads.current.conj()).real
        loads.v -= impedance * loads.current
        nodes[impedance != 0] = self.grid.n_buses + np.arange(np.count_nonzero(impedance))
        return nodes, impedance[impedance != 0]

    def _admittance(self, output: Array, nodes: Array, feeders: Array) -> sparse.csr_array:
        """With the devices' own admittances. All else that a bus draws is a constant impedance."""
        state, units, loads = self.state, self.system.units, self.system.loads
        matrix, alive = state.equations.admittance, state.equations.alive
        others = -(matrix @ state.v)
        np.add.at(others, self.bus, (output / state.v[self.bus]).conj())
        others[self.load_buses] -= loads.current
        shunts = np.append(np.where(alive, others / state.v, 1), np.zeros(len(feeders)))
        np.add.at(shunts, self.bus, units.admittance * units.scale)
        shunts[nodes] += loads.admittance
        if len(feeders):
            fed, each = nodes != self.load_buses, np.tile(np.arange(len(feeders)), 2)
            ends = sparse.csr_array(
                (np.repeat([1, -1], len(feeders)), (each, np.append(self.load_buses[fed], nodes[fed])))
            )
            matrix = sparse.block_diag([matrix, sparse.csr_array((len(feeders),) * 2)])
            matrix = matrix + ends.T @ sparse.diags_array(1 / feeders) @ ends
        return matrix + sparse.diags_array(shunts)

    def _numbered(self, island: Array) -> tuple[Array, Array]:
        """Each unit's island and each load's, counted over those that have a unit. The others are -2."""
        own, number = np.unique(island[self.bus], return_inverse=True)
        of_island = np.full(island.max() + 1, -2)
        of_island[own] = np.arange(len(own))
        return number, of_island[island[self.load_buses]]

    def opened(self, branch: int) -> Change:
        both = [branch, branch + self.grid.n_branches]
        own, mutual = self.ac.own[both], self.ac.mutual[both]
        return Change(tuple(self.ac.near[both].tolist()), -np.array([[own[0], mutual[0]], [mutual[1], own[1]]]))

    def network(self, changes: list[Change], branches: tuple[int, ...] = (), units: tuple[int, ...] = ()) -> Network:
        """With these admittances added, and these branches and units tripped."""
        grid, (unit_island, load_island) = self.grid, self._islands
        opened = [branch for branch in branches if self.closed[branch]]
        changes = [*changes, *map(self.opened, opened)]
        if opened and topology.is_cut(grid.loop_marks[np.append(opened, np.flatnonzero(~self.closed))]):
            left = np.setdiff1d(np.flatnonzero(self.closed), opened)
            island = topology.islands(grid.n_buses, grid.start[left], grid.end[left])
            unit_island, load_island = self._numbered(island)
            ends = np.append(grid.start[opened], grid.end[opened])
            # A dead part is earthed, or its voltage would be undetermined.
            changes += [shunt(bus, 1.0) for bus in ends[~np.isin(island[ends], island[self.bus])].tolist()]
        if units:
            tripped, signals = np.flatnonzero(np.isin(self.units, units)), self.system.units
            changes += [shunt(self.bus[u], -signals.admittance[u] * signals.scale[u]) for u in tripped]
            unit_island = np.where(np.isin(self.units, units), -1, unit_island)
        return self.factors.changed(changes)._replace(unit_island=unit_island, load_island=load_island)

    def cut_off(self, island: Array) -> Array:
        """The machines that these islands part from most of the inertia that they were with."""
        before, inertia = self.intact.unit_island, self.system.units.inertia
        weight = np.where(island >= 0, totals(island.clip(0), inertia * (island >= 0), len(island))[island], 0)
        heaviest = np.zeros(len(island))
        np.maximum.at(heaviest, before, weight)
        return np.flatnonzero((island >= 0) & (weight < heaviest[before]))

    def _safe_step(self) -> tuple[float, str]:
        """The step, split as often as the fastest mode needs, and the state that asks for that."""
        speed, state = self.system.fastest_mode(self.intact)
        if len(self.fleet.loads.at):  # the flux of a stalled motor turns at the system's frequency
            speed = max(speed, 2 * np.pi * self.fleet.frequency)
        parts = max(1, math.ceil(self.options.step * speed / STIFFEST))
        if parts == 1:
            return self.options.step, ""
        if self.options.step / parts < SHORTEST_STEP:
            raise InputError(
                f"{self._called(state)} responds in {1 / speed:.1g} s, which is too fast to simulate. "
                "Check its gains and time constants. Write one that is meant to be negligible as 0."
            )
        return self.options.step / parts, self._called(state)

    def _called(self, state: int) -> str:
        group, device, name = self.system.owner(state)
        if group.model.signals is LOAD:
            return f"the load at bus {self.grid.bus_ids[self.load_buses[device]]} ({name})"
        return f"{group.model.__name__} of generator {self.grid.unit_ids[self.units[device]]} ({name})"

    @property
    def widest(self) -> float:
        """Degrees between two rotors, at rest."""
        return math.degrees(self.system.at_rest().advance(self.intact, np.zeros(1))[2])

    def warnings(self) -> list[str]:
        return self._drifting() + self._too_short()

    def _too_short(self) -> list[str]:
        options = self.options
        clear = 0.0 if options.clear == "critical" else seconds(options.clear, self.fleet.frequency)
        if options.duration >= clear + FIRST_SWING:
            return []
        return [
            f"A run of {options.duration:g} s ends before the fault is cleared or soon after, when the first swing may "
            "not have peaked. So `stable` says little. Give a longer --duration."
        ]

    def _drifting(self) -> list[str]:
        first: dict[tuple[type[Model], int], int] = {}
        for state in self.system.unsteady(self.intact).tolist():
            group, device, _ = self.system.owner(state)
            first.setdefault((group.model, device), state)
        # A machine is moved by its controller, unless that is an exciter whose limit only clips its output.
        controlled = {device for model, device in first if model not in MACHINES and model.signals is UNIT}
        named = [state for (model, device), state in first.items() if model not in MACHINES or device not in controlled]
        if not first:
            return []
        return [
            "The start is not a steady state, so the run drifts even with no fault. These are beyond a limit: "
            f"{listing(map(self._called, named), EVERY)}. Widen those limits, or change the dispatch."
        ]

    def notes(self) -> list[str]:
        if not self._stiff:
            return []
        return [f"The step was shortened to {1000 * self.step:.3g} ms for {self._stiff}, which is fast."]


def _outputs(fleet: Fleet, state: Solution, running: Array) -> Array:
    """Complex, by unit. Those that hold a bus together keep their own Mvar, and share the rest by their size."""
    ac, bus = state.flow.ac, state.flow.ac.grid.unit_bus
    holds = running & ac.regulates
    given, size = fleet.data["mvar"].to_numpy() / ac.base, fleet.data["mbase"].to_numpy() * holds
    rest = state.regulated_q - ac.by_bus(given, holds)
    share = np.divide(size, totals(bus, size, len(rest))[bus], out=np.zeros(len(bus)), where=holds)
    return state.settled.p + 1j * np.where(holds, given + share * rest[bus], ac.fixed_q)
