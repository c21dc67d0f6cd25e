"""One fault in time, or its critical clearing time."""

import math
import re
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.dynamic_options import SimulateOptions
from rbscopf.case.keywords import SimulateKeywords
from rbscopf.dynamics.curves import load_events, sagging, trajectory_table
from rbscopf.dynamics.experiment import Experiment
from rbscopf.dynamics.faults import sequence_note
from rbscopf.dynamics.integrator import FAILED, STABLE, UNSTABLE
from rbscopf.dynamics.results import EVENTS, Simulation
from rbscopf.dynamics.run import CLEARING_TIMES, STATUSES, Fault, Run, critical_clearing, run
from rbscopf.dynamics.sensitivity import sensitivity_tables
from rbscopf.dynamics.setup import UNSOLVED, Setup
from rbscopf.dynamics.start import Start
from rbscopf.errors import InputError, listing
from rbscopf.formats.load import CaseSource
from rbscopf.results.dispatch import dispatch_of, options_for
from rbscopf.results.explainer import located
from rbscopf.results.saved import Source
from rbscopf.risk.probability import devices

MOST_LOADS = 20  # whose buses are recorded unasked
SAGGING = (
    "When the run ends, the voltage at bus {} is still more than a tenth below where it began. The verdict is only "
    "on the rotors. Give a longer --duration to see whether it recovers."
)
FIGURES = "status peak_angle initial_angle seconds clearing_time critical_clearing_time step units_lost stalled_buses "
FIGURES += "recovery_time"
FAILURE = (
    "The arithmetic failed{}, so the run says nothing about stability. Try a shorter --step, or --loads impedance."
)


def simulate(case: CaseSource, dispatch: Source | None = None, **settings: Unpack[SimulateKeywords]) -> Simulation:
    """Follow the machines through one fault, from the case's own dispatch or a Result or its folder.

    Each flag of `rbscopf simulate` is a keyword, such as `fault=7`, `trip="5-7-1"` or `clear="critical"`.
    """
    given: dict[str, Any] = dict(settings)
    options = options_for(SimulateOptions, dispatch, given)
    setup = Setup(dispatch_of(case, dispatch, given, options.slack, in_time=True), options)
    out = _with_devices(setup, setup.branches(options.out_before or (), "--out-before"))
    if options.output and not options.sensitivity:
        raise InputError("--output applies only with --sensitivity. Give that too, or leave it out.")
    fault = _fault(setup, options, out)
    watched = _watched(setup, options, fault)
    start = setup.started(setup.without(out, setup.intact), watched)
    if start is None:
        figures = dict.fromkeys(FIGURES.split()) | {"status": "failed"}
        return Simulation(setup.summary(figures, [UNSOLVED], []), {}, case=setup.problem.case)
    return _simulated(Experiment(setup, options, out, watched, setup.checked(start), fault))


def _simulated(experiment: Experiment) -> Simulation:
    setup, options, start, fault = experiment.setup, experiment.options, experiment.start, experiment.fault
    warnings, said = _lost_before(setup, start) + start.warnings(), start.notes()
    critical, beyond = math.inf, STABLE
    if options.clear == "critical":
        critical, beyond = critical_clearing(start, fault)
        fault = replace(fault, clear=0.0 if beyond == FAILED else min(critical, CLEARING_TIMES[-1]))
        said[:0] = _search_notes(critical)
    found = run(start, fault, every=experiment.every)
    status = FAILED if beyond == FAILED else found.status
    if status == FAILED:
        warnings.insert(0, FAILURE.format(" in the search" if beyond == FAILED else f" after {found.seconds:.4g} s"))
    if fault.kind != "three-phase":
        said.append(sequence_note(options))
    lost = setup.grid.unit_ids[start.units[found.lost(start.plant)[0]]].tolist()
    peak, critical_time = None if status == FAILED else found.peak_angle, critical if critical < math.inf else None
    values = STATUSES[status], peak, start.widest, found.seconds, fault.clear, critical_time, start.step, lost
    figures, watched = dict(zip(FIGURES.split(), values, strict=False)), experiment.watched
    if len(start.fleet.loads.at):
        lowest, recovery = sagging(start, found)
        watched, stalled = pd.unique(np.append(watched, lowest[:MOST_LOADS])), _stalled_buses(start, found)
        figures |= {"stalled_buses": len(stalled), "recovery_time": recovery}
        if math.isnan(recovery) and status == STABLE:
            warnings.append(SAGGING.format(start.grid.bus_ids[lowest[0]]))
    tables = {"trajectories": trajectory_table(start, found, watched), "events": _events(start, fault, found)}
    if options.sensitivity and status != FAILED:
        tables |= sensitivity_tables(replace(experiment, fault=fault), found, watched, warnings)
    if len(cut_off := tables["events"].query("event == 'cut off'")):
        said.append(
            f"The trip splits the network, and cuts off generator {listing(cut_off['id'], 5)} with any load on that "
            "side. That is not counted as losing step."
        )
    figures = dict.fromkeys(FIGURES.split()) | figures
    return Simulation(setup.summary(figures, warnings, said), tables, case=setup.problem.case)


def _lost_before(setup: Setup, start: Start) -> list[str]:
    """What the branches of --out-before take with them."""
    grid, before, now = setup.grid, setup.intact, start.state
    assert before
    dead = before.equations.alive & ~now.equations.alive
    if not dead.any():
        return []
    units = grid.unit_ids[before.loading.running & dead[grid.unit_bus]]
    what = f"bus {listing(grid.bus_ids[dead], 5)}" + (f" and generator {listing(units, 5)}" if len(units) else "")
    return [f"--out-before cuts off {what}. The other units make up for that before the fault, even beyond their pmax."]


def _stalled_buses(start: Start, found: Run) -> set[int]:
    return {bus for event, bus in load_events(start, found) if "stall" in event}


def _search_notes(critical: float) -> list[str]:
    if critical == math.inf:
        return [f"No clearing time of up to {CLEARING_TIMES[-1]:g} s is unstable, so there is no critical one."]
    if critical == 0:
        return ["The trip is unstable even with no fault, so the critical clearing time is zero."]
    return []


def _with_devices(setup: Setup, branches: Array) -> Array:
    """The windings of one transformer trip together."""
    whole = devices(setup.problem.case, setup.grid)
    return pd.unique(np.append(branches, whole[np.flatnonzero(whole[:, branches].sum(axis=1))].indices))


def _fault(setup: Setup, options: SimulateOptions, out: Array) -> Fault:
    grid, trips = setup.grid, [re.fullmatch(r"(generator[: ] *)?(.*)", name) for name in options.trip or ()]
    units = located(grid.unit_ids, [own[2] for own in trips if own and own[1]], "generator")
    branches = _with_devices(setup, setup.branches([own[2] for own in trips if own and not own[1]], "--trip"))
    if len(both := np.intersect1d(branches, out)):
        raise InputError(f"branch {grid.branch_ids[both[0]]} is in both --trip and --out-before. Choose another.")
    if len(bare := units[~setup.fleet.has_machine[units]]):
        raise InputError(f"--trip: generator {grid.unit_ids[bare[0]]} is no running machine. Choose one that is.")
    if len(options.fault or ()) > 1:
        raise InputError("--fault takes one bus. For many faults, use rbscopf stability.")
    bus = int(located(grid.bus_ids, options.fault, "bus")[0]) if options.fault else None
    clear = 0.0 if options.clear == "critical" else setup.seconds(options.clear)
    fault = Fault(clear, tuple(branches.tolist()), tuple(units.tolist()), bus, kind=options.fault_type)
    if options.place is not None:
        return _along(setup, fault, options.place)
    if bus is None and options.clear == "critical":
        raise InputError("--clear critical needs a fault. Give --fault BUS, or --place with --trip.")
    return fault if bus is not None else replace(fault, clear=0.0)


def _along(setup: Setup, fault: Fault, place: float) -> Fault:
    if not fault.branches:
        raise InputError("--place puts the fault on the branch that trips. Give --trip BRANCH too.")
    grid, branch = setup.grid, fault.branches[0]
    if fault.bus not in (None, grid.start[branch], grid.end[branch]):
        raise InputError(f"--place is measured from an end of branch {grid.branch_ids[branch]}. Give one as --fault.")
    return replace(fault, bus=None, branch=branch, place=1 - place if fault.bus == grid.end[branch] else place)


def _watched(setup: Setup, options: SimulateOptions, fault: Fault) -> Array:
    grid, tripped = setup.grid, list(fault.branches)
    asked = located(grid.bus_ids, options.watch or (), "bus")
    own = np.r_[asked, [] if fault.bus is None else [fault.bus], grid.start[tripped], grid.end[tripped]]
    return pd.unique(own.astype(int))


def _events(start: Start, fault: Fault, found: Run) -> pd.DataFrame:
    grid, units = start.grid, start.grid.unit_ids[start.units]
    rows: list[tuple[float, str, str, Any]] = []
    if fault.bus is not None or fault.branch is not None:
        place = ("branch", grid.branch_ids[fault.branch]) if fault.bus is None else ("bus", grid.bus_ids[fault.bus])
        rows += [(0.0, f"{fault.kind} fault", *place), (fault.clear, "cleared", *place)]
    rows += [(fault.clear, "trip", "branch", grid.branch_ids[branch]) for branch in fault.branches]
    rows += [(fault.clear, "trip", "generator", grid.unit_ids[unit]) for unit in fault.units]
    rows += [(fault.clear, "cut off", "generator", unit) for unit in units[start.cut_off(found.island)]]
    rows += [
        (round(time, 9), event, "bus", grid.bus_ids[bus]) for (event, bus), time in load_events(start, found).items()
    ]
    rows = sorted((row for row in rows if row[0] <= found.seconds), key=lambda row: row[0])
    if found.status == UNSTABLE:
        rows += [(found.seconds, "loses step", "generator", unit) for unit in units[found.lost(start.plant)[0]]]
    return EVENTS.frame(*zip(*rows, strict=True))
