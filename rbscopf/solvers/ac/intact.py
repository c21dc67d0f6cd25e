"""The market on the intact AC network, without its limits: the part of the program that every round shares."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.case.options import CheckOptions
from rbscopf.errors import InputError
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.levers import Levers
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_flow import Loading
from rbscopf.network.ac_grid import SetPoints
from rbscopf.solvers.ac.market import Market
from rbscopf.solvers.ac.program import Program
from rbscopf.solvers.ac.state import Devices, State, tied


class Intact:
    """`columns` are those of the levers, and `q` those of the regulating buses' reactive power."""

    def __init__(self, problem: Problem, options: CheckOptions) -> None:
        self.problem, self.options, self.program, grid = problem, options, Program(), problem.grid
        idle = Dispatch.idle(problem)
        self.voltages, (flow, loading) = idle.voltage_limits(options), idle.ac_flow(options)
        self.ac, self.levers = flow.ac, Levers(problem, flow.ac)
        x = np.concatenate([flow.ac.va, flow.ac.vm.clip(*self.voltages)])
        alive = flow.pose(loading, x)[0].alive
        _require_sources(problem, alive)
        self._idle, self.market = replace(loading, alive=alive), Market(self.program, problem)
        self._devices = self._add_devices()
        self.state = State(self.program, self.ac, self._idle, grid.reference, x, self._devices)
        self.columns = np.concatenate([self.market.controls, self.state.vm[self.levers.regulating], self._add_steady()])
        self.state.inject(self.columns, self.levers.injection(loading.running))
        low, high = (limit[self.levers.regulating] for limit in self.ac.reactive_limits(loading.running))
        self.q = self.state.supply(self.state.reactive[self.levers.regulating], np.clip(0, low, high), low, high)
        prices = np.abs(problem.offers.price)
        self.scale = 2 / (grid.base_mva * max(1.0, np.median(prices[prices > 0]) if prices.any() else 1.0))

    def _add_devices(self) -> Devices:
        problem, levers, controls = self.problem, self.levers, self.market.controls
        devices, shed, load = Devices.none(self.ac), problem.controls.kinds["shed"].at, problem.complex_load.real
        if len(levers.shifters):
            radians = sparse.diags_array(np.full(len(levers.shifters), levers.radians))
            devices.shift[levers.shifters] = tied(
                self.program, np.zeros(len(levers.shifters)), controls[levers.shifts], radians
            )
        columns = controls[problem.controls.span["shed"]]
        self.program.high[columns] = load[shed].clip(0) / self.ac.base  # a shunt cannot be shed in AC
        if self._idle.varying is not None and (has_load := load[shed] > 0).any():
            share = sparse.diags_array(-self.ac.base / load[shed[has_load]])
            devices.kept[shed[has_load]] = tied(
                self.program, np.full(has_load.sum(), 2.0), columns[has_load], share, 0.5
            )
        return devices

    def _add_steady(self) -> Array:
        low, high = self.ac.steady_range(self.levers.steady)
        return self.program.columns(self.ac.fixed_q[self.levers.steady].clip(low, high), low, high)

    def another(self, program: Program, loading: Loading, anchors: Array, x: Array) -> State:
        """Add a state that has the same levers, and this loading's outages. Its regulating units give no Mvar yet."""
        outages = replace(self._idle, closed=loading.closed, alive=loading.alive)
        state = State(program, self.ac, outages, anchors, x, self._devices)
        state.inject(self.columns, self.levers.injection(loading.running))
        return state

    def dispatch(self, x: Array, moves: dict[int, Array]) -> Dispatch:
        chosen = SetPoints(x[self.state.vm], x[self.state.va], self._mvar(x))
        return Dispatch(self.problem, self.market.values(x), moves, set_points=chosen)

    def _mvar(self, x: Array) -> Array:
        """The units at a bus go equally far through their ranges. One without limits takes all that is left."""
        ac, levers, bus = self.ac, self.levers, self.ac.grid.unit_bus
        total, span = totals(levers.regulating, x[self.q], ac.grid.n_buses), ac.unit_qmax - ac.unit_qmin
        unlimited = np.isinf(span) & ac.regulates
        among_unlimited = ac.by_bus(unlimited, ac.regulates)[bus] > 0
        least = np.where(among_unlimited, np.clip(0, ac.unit_qmin, ac.unit_qmax), ac.unit_qmin)
        weight = np.where(among_unlimited, unlimited, span + 1e-12)
        share = np.divide(weight, ac.by_bus(weight, ac.regulates)[bus], out=np.zeros(len(bus)), where=ac.regulates)
        q = np.where(ac.regulates, least, 0) + share * (total - ac.by_bus(least, ac.regulates))[bus]
        q[levers.steady] = x[self.columns[levers.voltages.stop :]]
        return q * ac.base


def _require_sources(problem: Problem, alive: Array) -> None:
    fed = np.abs(problem.controls.injection) @ (problem.low < problem.high) > 0
    stranded = np.flatnonzero(~alive & (fed | (problem.demand != 0)))
    if len(stranded):
        raise InputError(
            f"{problem.case.name}: the island of bus {problem.grid.bus_ids[stranded[0]]} has no unit that is on, so "
            "nothing holds its voltage in AC. Add a unit, which may have a pmax of 0, or mark its buses isolated."
        )
