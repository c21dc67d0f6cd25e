"""Values of a problem's controls, and what they do to the network."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case
from rbscopf.case.options import AcOptions, FlowOptions
from rbscopf.case.settings import Settings
from rbscopf.errors import InputError
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_flow import AcFlow, Loading
from rbscopf.network.ac_grid import AcGrid, SetPoints
from rbscopf.network.contingencies import members

USUAL_VOLTAGES = 0.9, 1.1  # per unit, where a bus has no limits of its own


@dataclass(frozen=True)
class Dispatch:
    """`values` are the controls, and `moves` the corrective ones by contingency. The case's own has no `source`."""

    problem: Problem
    values: Array
    moves: dict[int, Array] = field(default_factory=dict)
    source: str | None = "(result)"
    distributed: bool = True  # whether all the units take up a mismatch, or those at the reference bus
    set_points: SetPoints | None = None  # those of an AC dispatch, in place of the case's own

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process factorises the network for itself."""
        return _rebuilt, (
            self.problem.case,
            self.problem.settings,
            self.values,
            self.moves,
            self.source,
            self.distributed,
            self.set_points,
        )

    @classmethod
    def idle(cls, problem: Problem) -> "Dispatch":
        """Every control at zero, and every voltage at 1. An AC model adds its decisions to this."""
        size = problem.grid.n_buses
        flat = SetPoints(np.ones(size), np.zeros(size), problem.units["mvar"].fillna(0).to_numpy())
        return cls(problem, np.zeros(len(problem.low)), set_points=flat)

    @property
    def mismatch(self) -> Array:
        """MW by which each island's supply falls short in DC."""
        return self.problem.island_demand - self.problem.controls.supply() @ self.values

    @cached_property
    def point(self) -> Array:
        """The DC operating point, with the mismatch taken up by participation."""
        problem, grid = self.problem, self.problem.grid
        takes = self.distributed | np.isin(grid.unit_bus, grid.reference)
        weight, island = problem.participation * takes, grid.island[grid.unit_bus]
        total, values = totals(island, weight, grid.n_islands)[island], self.values.copy()
        values[: grid.n_units] += np.divide(
            self.mismatch[island] * weight, total, out=np.zeros(len(total)), where=total > 0
        )
        return problem.point(values)

    def remarks(self) -> list[str]:
        if self.set_points:  # its units supply the losses too, which DC leaves out
            return []
        short = np.abs(self.mismatch).sum()
        who = "The units take it up by participation" if self.distributed else "The reference bus takes it up"
        return [f"The result's dispatch misses this load by {short:,.5g} MW. {who}."] * bool(
            self.source and short > 1e-3
        )

    def dc_after(self, k: int) -> Array:
        """MW on each branch after a contingency and its moves."""
        grid, outages, point = self.problem.grid, self.problem.system.outages, self.point
        if k in self.moves:
            moved = grid.flows(totals(grid.unit_bus, self.moves[k], grid.n_buses))
            point = point + np.append(moved, np.zeros(grid.n_units))
        flows = point[: grid.n_branches] + outages.directions(k) @ point[outages.driver[outages.terms(k)]]
        flows[members(outages.dead_branches, k)] = 0
        return flows

    def dc_after_each(self, states: Array) -> list[Array]:
        """The same for several, of which the plain outages without moves are solved together."""
        outages = self.problem.system.outages
        plain = [k for k in states.tolist() if outages.is_plain(k) and k not in self.moves]
        found = dict(zip(plain, outages.plain_flows(np.array(plain, int), self.point), strict=True))
        return [found[k] if k in found else self.dc_after(k) for k in states.tolist()]

    def ac_flow(self, options: FlowOptions) -> tuple[AcFlow, Loading]:
        """The DC model's allowances for loss are left out, since the AC flow finds the true loss."""
        problem, grid = self.problem, self.problem.grid
        controls, base = problem.controls, grid.base_mva
        shifted = problem.settings.dc_model == "matpower"
        shift = (controls.shifting @ self.values + controls.shift) / base if shifted else None
        ac = AcGrid(problem.case, grid, options.q_limits, shift, self.set_points)
        flow = AcFlow(ac, problem.participation, self.distributed, options.form == "quadratized")
        demand, load = self.demand()
        running, closed = problem.units["committed"].to_numpy(), np.ones(grid.n_branches, bool)
        p, alive = self.values[: grid.n_units] / base, np.ones(len(load), bool)
        return flow, Loading(p, demand / base, running, closed, alive, varying=ac.varying(load / base))

    def demand(self) -> tuple[Array, Array]:
        """Complex MVA by bus, net of all that is injected other than by units, and the load that is served.

        Shedding keeps a load's power factor.
        """
        problem, controls, load = self.problem, self.problem.controls, self.problem.complex_load
        shed = problem.load - problem.served(self.values)
        kept = 1 - np.divide(shed, load.real, out=np.zeros(len(load)), where=load.real > 0).clip(0, 1)
        others = np.where(controls.physical, self.values, 0)
        others[controls.span["p"]] = 0
        return load.real - controls.injection @ others - controls.fixed + 1j * load.imag * kept, load * kept

    def voltage_limits(self, options: AcOptions) -> tuple[Array, Array]:
        buses = self.problem.case.buses.iloc[self.problem.grid.bus_rows]
        low, high = (
            buses[name].fillna(usual).to_numpy() if given is None else np.full(len(buses), given)
            for name, given, usual in zip(("vmin", "vmax"), (options.vmin, options.vmax), USUAL_VOLTAGES, strict=True)
        )
        if (options.vmin is not None or options.vmax is not None) and (low > high).any():
            bus = self.problem.grid.bus_ids[(low > high).argmax()]
            raise InputError(f"at bus {bus} the lowest voltage allowed is above the highest. Correct --vmin or --vmax.")
        return low, high


def _rebuilt(case: Case, settings: Settings, *others: Any) -> Dispatch:
    return Dispatch(Problem(case, settings), *others)
