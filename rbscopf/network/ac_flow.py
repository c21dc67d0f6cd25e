"""The AC power flow of a loading, within the units' reactive limits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.network.ac_grid import AcGrid
from rbscopf.network.contingencies import split
from rbscopf.network.newton import Equations, Factors, Polar, phasors
from rbscopf.network.quadratized import Quadratized

if TYPE_CHECKING:
    from rbscopf.network.nearby import Nearby

Q_TOLERANCE, V_TOLERANCE = 1e-7, 1e-7  # per unit
MOST_ROUNDS, FREE_ROUNDS = 40, 6  # of switching limits; after the free ones no bus is released, so that it ends


@dataclass(frozen=True)
class Loading:
    """Per unit: each unit's output, and each bus's complex demand. Then what is in service.

    A `condenser` holds one bus at a voltage, with no limit. `varying` is as in `Equations`.
    """

    p: Array
    demand: Array
    running: Array
    closed: Array
    alive: Array
    condenser: tuple[int, float] | None = None
    varying: Array | None = None


@dataclass(frozen=True)
class Control:
    """By bus: the voltage that its units aim at (NaN if none do), the bus where, and their joint reactive limits."""

    set_point: Array
    aim: Array
    low: Array
    high: Array

    def regulated(self, vm: Array) -> Array:
        """The voltage that each bus's units see. An `aim` of -1 is the bus itself, outside any team."""
        return np.where(self.aim < 0, vm, vm[self.aim])


@dataclass(frozen=True)
class Solution:
    """`held` is 1 at a bus whose units are at their upper reactive limit, and -1 at the lower."""

    flow: "AcFlow"
    loading: Loading
    equations: Equations
    control: Control
    held: Array
    x: Array

    @cached_property
    def v(self) -> Array:
        return phasors(self.x, len(self.held))

    @cached_property
    def sizes(self) -> Array:
        """Those of `v`."""
        return np.abs(self.v)

    @cached_property
    def vm(self) -> Array:
        """NaN at a dead bus."""
        return np.where(self.equations.alive, self.sizes, np.nan)

    @cached_property
    def generation(self) -> Array:
        """Complex, by bus."""
        demand = self.loading.demand + self.equations.extra_load(self.sizes)
        return (self.v * (self.equations.admittance @ self.v).conj() + demand) * self.equations.alive

    @cached_property
    def regulated_q(self) -> Array:
        """What the regulating units, or a condenser, give at each bus."""
        return self.generation.imag - self.flow.ac.by_bus(self.flow.ac.fixed_q, self.loading.running)

    @cached_property
    def ends(self) -> Array:
        """The complex power into each branch, as [start or end, branch]."""
        ac = self.flow.ac
        return ac.end_powers(self.v, self.loading.closed * self.equations.alive[ac.grid.start]).reshape(2, -1)

    @cached_property
    def apparent(self) -> Array:
        """The sizes of `ends`."""
        return np.abs(self.ends)

    @cached_property
    def mva(self) -> Array:
        """Each branch's apparent power at its more loaded end."""
        return np.maximum(*self.apparent) * self.flow.ac.base

    @cached_property
    def factors(self) -> Factors | None:
        try:
            return Factors(self.flow.polar, self.equations, self.x)
        except RuntimeError:  # singular
            return None

    @cached_property
    def nearby(self) -> "Nearby | None":
        from rbscopf.network.nearby import Nearby  # a single power flow does not wait for the compiled steps

        return Nearby(self.flow.polar, self.equations, self.x, self.factors) if self.factors else None

    @cached_property
    def posed(self) -> tuple[Equations, Control]:
        return self.flow.pose(self.loading, self.x)

    @property
    def mvar_beyond(self) -> Array:
        """By bus, the per unit by which its regulating units pass their reactive limits."""
        ac = self.flow.ac
        least, most = (ac.by_bus(own, self.loading.running & ac.regulates) for own in (ac.unit_qmin, ac.unit_qmax))
        return np.abs(self.regulated_q - self.regulated_q.clip(least, most))

    @property
    def fixed_q(self) -> Array:
        """By unit, the reactive power of those that hold no voltage or are at a limit."""
        ac = self.flow.ac
        held = self.held[ac.grid.unit_bus] * ac.regulates
        return ac.fixed_q + np.where(held > 0, ac.unit_qmax, np.where(held < 0, ac.unit_qmin, 0))

    @property
    def settled(self) -> Loading:
        """The loading with the slack counted in the units' outputs."""
        return self.flow.settled(self).loading

    def holding(self, held: Array) -> "Solution":
        """The same point, with the derivatives that it has if these buses are the ones at their limits."""
        if np.array_equal(held, self.held):
            return self
        target = np.where(held, np.nan, self.control.set_point)
        return replace(self, held=held, equations=replace(self.equations, target=target))


class AcFlow:
    """`participation` shares out a lost injection, and the slack too if that is `distributed`."""

    def __init__(self, ac: AcGrid, participation: Array, distributed: bool, quadratized: bool = False) -> None:
        self.ac, self.polar, self.participation = ac, Polar(ac), participation
        self._distributed, self._quadratized, grid = distributed, quadratized, ac.grid
        self._island = grid.island[grid.unit_bus]
        self._weight = totals(grid.unit_bus, participation, grid.n_buses)
        # The anchor is the reference bus, or else the regulating bus of most weight.
        self._preference = np.lexsort((-self._weight[grid.unit_bus], ~np.isin(grid.unit_bus, grid.reference)))

    def after(self, loading: Loading, branches: Array, units: Array) -> Loading:
        """A loading after an outage, by the same rules as in DC: the largest part lives, and its units pick up."""
        grid, closed, running, alive = self.ac.grid, loading.closed.copy(), loading.running.copy(), loading.alive.copy()
        dead = split(grid, branches, self._weight).dead
        closed[branches], running[units], alive[dead] = False, False, False
        if not len(dead) and not len(units):
            return replace(loading, closed=closed)
        running &= alive[grid.unit_bus]
        drawn = loading.demand.real + self.ac.shunt.real
        lost = totals(self._island, loading.p * (loading.running & ~running), grid.n_islands)
        lost -= totals(grid.island, drawn * (loading.alive & ~alive), grid.n_islands)
        return replace(loading, p=loading.p * running + self.shares(running) * lost[self._island], running=running,
                       closed=closed, alive=alive)  # fmt: skip

    def shares(self, running: Array) -> Array:
        """Each unit's share of its island's pick-up."""
        weight = self.participation * running
        total = totals(self._island, weight, self.ac.grid.n_islands)[self._island]
        return np.divide(weight, total, out=np.zeros(len(weight)), where=total > 0)

    def pose(self, loading: Loading, x: Array) -> tuple[Equations, Control]:
        """The equations with no unit at a limit. An island where no unit holds a voltage is dead."""
        ac, grid = self.ac, self.ac.grid
        regulating = loading.running & ac.regulates
        ranked, anchor = self._preference[regulating[self._preference]][::-1], np.full(grid.n_islands, -1)
        anchor[self._island[ranked]] = grid.unit_bus[ranked]
        alive, anchors = loading.alive & (anchor[grid.island] >= 0), anchor[anchor >= 0]
        set_point = np.where(alive, np.nan, 1.0)
        set_point[grid.unit_bus[regulating]] = ac.set_point[regulating]
        aim = self._aims(loading, alive, set_point, x)
        limited = ac.q_limits & ~np.isnan(set_point) & alive
        limited[anchors] = False
        if loading.condenser:
            set_point[loading.condenser[0]], limited[loading.condenser[0]] = loading.condenser[1], False
        low = np.where(limited, ac.by_bus(ac.unit_qmin, regulating), -np.inf)
        high = np.where(limited, ac.by_bus(ac.unit_qmax, regulating), np.inf)
        share = ac.by_bus(self.shares(loading.running), loading.running) * alive * self._distributed
        share[anchors] += 1 - totals(grid.island, share, grid.n_islands)[anchor >= 0]
        power = ac.by_bus(loading.p, loading.running) + 1j * ac.by_bus(ac.fixed_q, loading.running) - loading.demand
        admittance = ac.admittance(loading.closed * alive[grid.start] * alive[grid.end], alive)
        teams = np.zeros(len(ac.members)), np.full(len(ac.remote), np.nan)
        varying = None if loading.varying is None else loading.varying * alive
        equations = Equations(admittance, power * alive, set_point, share, alive, anchor, x[anchor], *teams, varying)
        return equations, Control(set_point, aim, low, high)

    def _aims(self, loading: Loading, alive: Array, set_point: Array, x: Array) -> Array:
        """The bus that each bus regulates. One that has lost its remote bus holds its own voltage as it was."""
        ac, aim = self.ac, self.ac.aim.copy()
        free = alive.copy()
        if loading.condenser:
            free[loading.condenser[0]] = False
        alone = ac.members[~free[ac.members] | ~free[aim[ac.members]]]
        running = alone[alive[alone] & ~np.isnan(set_point[alone])]
        set_point[running], aim[alone] = x[len(aim) + running], -1
        return aim

    def _limited(self, free: Equations, control: Control, held: Array) -> Equations:
        """The equations with these buses at their limits. The free members of a team give equal Mvar."""
        ac = self.ac
        if not len(ac.members) and not held.any():
            return replace(free, target=control.set_point)
        limit = np.where(held > 0, control.high, np.where(held < 0, control.low, 0))
        target, remote_target = np.where(held, np.nan, control.set_point), np.full(len(ac.remote), np.nan)
        active = (control.aim[ac.members] >= 0) & ~np.isnan(target[ac.members])
        remote_target[ac.team[active][::-1]] = target[ac.members[active][::-1]]
        target[ac.members[active]] = np.nan
        power = free.power + 1j * limit
        return replace(free, power=power, target=target, q_share=1.0 * active, remote_target=remote_target)

    def cold(self, loading: Loading) -> Solution | None:
        """From the case's own voltages, or else from DC angles. As in MATPOWER, a unit stays at a limit once there."""
        ac, grid = self.ac, self.ac.grid
        for angles, vm in ((ac.va, np.where(ac.vm > 0, ac.vm, 1)), (self._dc_angles(loading), np.ones(grid.n_buses))):
            x = np.concatenate([angles, vm, np.zeros(grid.n_islands + len(ac.remote))])
            equations, control = self.pose(loading, x)
            x[grid.n_buses : 2 * grid.n_buses] = np.where(np.isnan(control.set_point), vm, control.set_point)
            if found := self._within_limits(loading, equations, control, np.zeros(grid.n_buses, int), x, None):
                return self.settled(found)
        return None

    def settled(self, found: Solution) -> Solution:
        """The same solution with the slack counted in the units' outputs, so that a lost unit loses its part too."""
        grid, loading, equations = self.ac.grid, found.loading, found.equations
        extra, weight = equations.share * found.x[2 * grid.n_buses :][grid.island], self.participation * loading.running
        weight = np.where(self.ac.by_bus(weight, loading.running)[grid.unit_bus] > 0, weight, loading.running)
        total = self.ac.by_bus(weight, loading.running)[grid.unit_bus]
        p = loading.p + np.divide(extra[grid.unit_bus] * weight, total, out=np.zeros(len(total)), where=total > 0)
        x = found.x.copy()
        x[2 * grid.n_buses : 2 * grid.n_buses + grid.n_islands] = 0
        return replace(
            found, loading=replace(loading, p=p), equations=replace(equations, power=equations.power + extra), x=x
        )

    def _dc_angles(self, loading: Loading) -> Array:
        ac, grid = self.ac, self.ac.grid
        injection = ac.by_bus(loading.p, loading.running) - loading.demand.real - ac.shunt.real
        surplus = totals(grid.island, injection, grid.n_islands)[self._island]  # it is lost all over the network
        injection -= ac.by_bus(self.shares(loading.running) * surplus, loading.running)
        injection[grid.reference] = 0
        rhs = np.append(injection, np.zeros(grid.n_unknowns - grid.n_buses)) + grid.flow_map.T @ grid.shift / ac.base
        return grid.lu.solve(rhs)[: grid.n_buses] + ac.va[grid.reference][grid.island]

    def _posed_near(self, loading: Loading, start: Solution) -> tuple[Equations, Control]:
        """As `pose`. Most outages only open branches, and leave all but the admittances as they were."""
        before, ac = vars(start.loading), self.ac
        if start.flow is not self or any(
            now is not before[name] for name, now in vars(loading).items() if name != "closed"
        ):
            return self.pose(loading, start.x)
        equations, control = start.posed
        closed = loading.closed * equations.alive[ac.grid.start] * equations.alive[ac.grid.end]
        return replace(equations, admittance=ac.admittance(closed, equations.alive)), control

    def warm(self, loading: Loading, start: Solution) -> Solution | None:
        """From a nearby solution. A unit leaves its limit once its bus passes its set point and starting voltage."""
        equations, control = self._posed_near(loading, start)
        if ((equations.anchor < 0) & (start.equations.anchor >= 0)).any():  # an island has lost its last voltage source
            return None
        held = start.held * np.isfinite(np.where(start.held > 0, control.high, control.low))
        before = control.regulated(start.vm)
        set_point = np.where(held * (before - control.set_point) > 0, before, control.set_point)
        return self._within_limits(loading, equations, replace(control, set_point=set_point), held, start.x, start)

    def linearised(self, loading: Loading, start: Solution) -> Solution | None:
        """The state after an outage, to first order in the outage itself (PSERC 5.36). No bus changes its kind."""
        if start.factors is None:
            return None
        grid, before, lost = self.ac.grid, start.loading, start.loading.running & ~loading.running
        change = self.ac.by_bus(loading.p - before.p, before.running) - 1j * self.ac.by_bus(start.fixed_q, lost)
        alive = start.equations.alive & loading.alive
        admittance = self.ac.admittance(loading.closed * alive[grid.start] * alive[grid.end], alive)
        after = replace(start.equations, admittance=admittance, power=(start.equations.power + change) * alive)
        x = start.x - start.factors.lu.solve(self.polar.mismatch(after, start.x))
        return replace(start, loading=loading, equations=replace(after, alive=alive), x=x)

    def solve(self, equations: Equations, x: Array, near: Solution | None) -> Array | None:
        """The solution from the start x, or None. Newton's method has the last word on failure."""
        with np.errstate(all="ignore"):
            found = near.nearby.solve(equations, x) if near and near.nearby else None
            return self.polar.newton(equations, x) if found is None else found

    def _within_limits(
        self, loading: Loading, free: Equations, control: Control, held: Array, x: Array, start: Solution | None
    ) -> Solution | None:
        for passes in range(MOST_ROUNDS):
            equations = self._limited(free, control, held)
            solved = Quadratized(self.ac, equations).solve(x) if self._quadratized else self.solve(equations, x, start)
            if solved is None or (solved[len(held) : 2 * len(held)] <= 0).any():
                return None
            found, x = Solution(self, loading, equations, control, held, solved), solved
            if not self.ac.q_limits:
                return found
            q = found.regulated_q
            now = np.where(held, held, 1 * (q > control.high + Q_TOLERANCE) - (q < control.low - Q_TOLERANCE))
            if start and passes < FREE_ROUNDS:
                passed = held * (control.regulated(found.vm) - control.set_point) > V_TOLERANCE
                now[passed & (control.low < control.high)] = 0
            if np.array_equal(now, held):
                return found
            held = now
        return None
