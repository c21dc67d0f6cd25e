"""The dispatch that a study judges: the case's own, or a result's."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.assessment.saved import Saved, Source
from rbscopf.case.case import Case, origin
from rbscopf.case.checks import POLYNOMIAL
from rbscopf.case.options import AcOptions, recorded
from rbscopf.case.settings import Settings
from rbscopf.errors import InputError
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_flow import AcFlow, Loading
from rbscopf.network.ac_grid import AcGrid
from rbscopf.network.contingencies import members
from rbscopf.readers.load import CaseSource, configure_interval
from rbscopf.studies.answer import stamp

USUAL_VOLTAGES = 0.9, 1.1  # per unit, where a bus has no limits of its own


def without_costs(case: Case) -> Case:
    """For work that does not depend on cost, since a case may have none."""
    units = case.generators.assign(**dict.fromkeys(POLYNOMIAL, 0.0))
    return case.replace(generators=units, cost_curves=None, offers=None)


@dataclass(frozen=True)
class Dispatch:
    """`values` are the controls, and `moves` the corrective ones by contingency. The case's own has no `source`."""

    problem: Problem
    values: Array
    moves: dict[int, Array] = field(default_factory=dict)
    source: str | None = "(result)"
    distributed: bool = True  # whether all the units take up a mismatch, or those at the reference bus

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process factorises the network for itself."""
        return _rebuilt, (
            self.problem.case,
            self.problem.settings,
            self.values,
            self.moves,
            self.source,
            self.distributed,
        )

    @property
    def mismatch(self) -> Array:
        """MW by which each island's supply falls short in DC."""
        return self.problem.island_demand - self.problem.supply() @ self.values

    @cached_property
    def point(self) -> Array:
        """The DC operating point, with the mismatch taken up by participation."""
        problem, grid = self.problem, self.problem.grid
        takes = self.distributed | np.isin(grid.unit_bus, grid.reference)
        weight, island = problem.system.outages.participation * takes, grid.island[grid.unit_bus]
        total, values = totals(island, weight, grid.n_islands)[island], self.values.copy()
        values[: grid.n_units] += np.divide(
            self.mismatch[island] * weight, total, out=np.zeros(len(total)), where=total > 0
        )
        return problem.point(values)

    def remarks(self) -> list[str]:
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

    def ac_flow(self, options: AcOptions) -> tuple[AcFlow, Loading]:
        """The DC model's allowances for loss are left out, since the AC flow finds the true loss."""
        problem, grid = self.problem, self.problem.grid
        controls, base = problem.controls, grid.base_mva
        shifted = problem.settings.dc_model == "matpower"
        shift = (controls.shifting @ self.values + controls.shift) / base if shifted else None
        ac = AcGrid(problem.case, grid, options.q_limits, shift)
        flow = AcFlow(ac, problem.system.outages.participation, self.distributed, options.form == "quadratized")
        load = self._demand()
        running, closed = problem.units["committed"].to_numpy(), np.ones(grid.n_branches, bool)
        return flow, Loading(self.values[: grid.n_units] / base, load / base, running, closed, np.ones(len(load), bool))

    def _demand(self) -> Array:
        """Complex MVA by bus, net of HVDC lines. Shedding keeps a load's power factor."""
        problem, grid, controls = self.problem, self.problem.grid, self.problem.controls
        buses, hvdc = problem.case.buses.iloc[grid.bus_rows], controls.span["dcline"]
        mw, mvar = (buses[name].fillna(0).to_numpy() * problem.settings.scale_load for name in ("load_mw", "load_mvar"))
        shed = problem.load - problem.served(self.values)
        kept = 1 - np.divide(shed, mw, out=np.zeros(len(mw)), where=mw > 0).clip(0, 1)
        others = controls.fixed_loss - controls.injection[:, hvdc] @ self.values[hvdc]
        others[grid.reference[grid.main_island]] -= problem.settings.loss
        return mw - shed + others + 1j * mvar * kept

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

    def stamp(self, options: Any) -> dict[str, Any]:
        return {"dispatch": self.source, "options": recorded(options), **stamp(self.problem.settings)}


def _rebuilt(case: Case, settings: Settings, *others: Any) -> Dispatch:
    return Dispatch(Problem(case, settings), *others)


def dispatch_of(
    case: CaseSource, source: Source | None, given: dict[str, Any], slack: str | None = None, with_units: bool = False
) -> Dispatch:
    """A result brings its settings, and `given` ones override them. `with_units` adds the units to a default list."""
    saved = None if source is None else Saved(source)
    stored = saved.settings("offers") if saved else {}
    if given.get("contingencies") is not None or given.get("outages") is not None:
        stored |= dict.fromkeys(("contingencies", "outages", "add_outages"))
    loaded, settings = configure_interval(case, stored | given)
    listed = settings.contingencies or settings.outages or len(loaded.contingencies) or len(loaded.outages)
    if with_units and not settings.add_outages and (settings.contingencies == "default" or not listed):
        settings = replace(settings, add_outages="units")
    if saved is None:
        problem = Problem(without_costs(loaded), replace(settings, marginal_losses=False))
        return Dispatch(problem, _own_values(problem), source=None, distributed=slack == "distributed")
    problem = Problem(without_costs(loaded), settings)
    name = str(saved.folder) if saved.summary.get("files") else "(result)"
    return Dispatch(problem, saved.controls(problem), saved.moves(problem, strict=False), name, slack != "reference")


def _own_values(problem: Problem) -> Array:
    """A case gives no HVDC flows, so those are as near to zero as their limits allow."""
    case, grid, span, on = problem.case, problem.grid, problem.controls.span, problem.units["committed"].to_numpy()
    mw = problem.units["mw"].to_numpy()
    if np.isnan(mw).all():
        raise InputError(
            f"{case.name} has no dispatch of its own: its generators lack the column mw. "
            "Add it, or solve the case and give the results as --dispatch."
        )
    blank = np.isin(np.arange(len(case.generators)), grid.unit_rows[np.isnan(mw) & on])
    origin(case, "generators").refuse(blank, lambda row: "mw is not given. Give this unit's output, or use --dispatch.")
    values = np.zeros(len(problem.low)).clip(problem.low, problem.high)
    values[span["p"]] = np.where(on, mw, 0)
    values[span["shift"]] = np.degrees(grid.shift[problem.controls.kinds["shift"].at] / case.base_mva)
    return values
