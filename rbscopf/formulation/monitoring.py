"""Which branches have limits and severity in a problem."""

import numpy as np

from rbscopf.arrays import Array, batches
from rbscopf.case.case import Case, shared_table
from rbscopf.case.columns import positions
from rbscopf.case.selectors import members
from rbscopf.case.settings import group_names
from rbscopf.errors import InputError
from rbscopf.formulation.controls import LEAST_EFFECT, Controls
from rbscopf.formulation.system import System
from rbscopf.network import topology
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs

PROBES = 8  # random changes of the dispatch
# A flow that can move by LEAST_EFFECT stays below this in every probe with a chance of under 1e-15.
SILENT = 0.01 * LEAST_EFFECT
AT_ONCE = 64


def monitored(case: Case, chosen: str, system: System, controls: Controls) -> Array:
    """A mask over the branches in service."""
    grid = system.grid
    if chosen == "all":
        return np.ones(grid.n_branches, bool)
    if chosen == "controllable":
        return controllable(system, controls)
    if groups := group_names(chosen):
        masks = [members(case, "monitor", kind, name)[0] for kind, name in groups]
        if not all(mask.any() for mask in masks):
            raise InputError(
                f"--monitor: a group in {chosen} has no branch. Name areas, zones, kv, groups or branches."
            )
        return np.any(masks, axis=0)[grid.branch_rows]
    listed = grid.circuits.expand(shared_table(case, "monitored"), "branch")["branch"]
    if listed.empty:
        raise InputError(f"--monitor listed needs the table monitored, which {case.name} lacks. Give --monitor FILE.")
    return positions(listed, grid.branch_ids) >= 0


def controllable(system: System, controls: Controls) -> Array:
    """The branches whose flow some decision moves in some state (Wang 4.5.1).

    The graph rules most others out, and a few random changes of the dispatch prove most of these in.
    Only the branches that remain get their exact sensitivities.
    """
    grid, free = system.grid, controls.free
    if not free.any():
        return np.zeros(grid.n_branches, bool)
    changes = np.zeros((len(free), PROBES))
    changes[free] = controls.balanced(np.random.default_rng(0).normal(size=(PROBES, free.sum()))).T
    points = np.column_stack([_moved(system, controls, change) for change in changes.T])
    reachable = _reachable(system, controls)
    # No change can move a flow by more than its largest sensitivity times the change's total size.
    proven = LEAST_EFFECT * np.abs(changes).sum(axis=0) + SILENT
    found = reachable & (np.abs(points[: grid.n_branches]) > proven).any(axis=1)
    for branches in batches(np.flatnonzero(reachable & ~found), 4 * AT_ONCE):
        found[branches] = _can_move(system, controls, branches, np.full(len(branches), INTACT))
    if system.outages.count:
        for branches in batches(np.flatnonzero(reachable & ~found), AT_ONCE):
            found[branches] = _moves_after_outages(system, controls, branches, points)
    return found


def _moved(system: System, controls: Controls, change: Array) -> Array:
    """The change in the operating point."""
    flows = system.grid.flows(controls.injection @ change, controls.shifting @ change)
    return np.append(flows, change[: system.grid.n_units])


def _reachable(system: System, controls: Controls) -> Array:
    """The branches that lie between two buses whose injection can change, before an outage or after one."""
    grid, outages, free = system.grid, system.outages, controls.free.astype(float)
    shifted = abs(controls.shifting) @ free > 0
    buses = [np.flatnonzero(abs(controls.injection) @ free), grid.start[shifted], grid.end[shifted]]
    if outages.dead_buses.nnz or outages.dead_units.nnz:
        buses.append(grid.unit_bus[outages.participation > 0])
    closed, reachable = grid.closed, np.zeros(grid.n_branches, bool)
    terminals = np.unique(np.concatenate(buses))
    reachable[closed] = topology.between(grid.n_buses, grid.start[closed], grid.end[closed], terminals)
    return reachable


def _can_move(system: System, controls: Controls, branches: Array, states: Array) -> Array:
    count = len(branches)
    weights = system.screen.weights_by_row(Pairs(branches, states, np.ones(count)), np.arange(count), count)
    return controls.can_move(weights)


def _moves_after_outages(system: System, controls: Controls, branches: Array, points: Array) -> list[bool]:
    """For each branch, try the states in the order of how far the probes moved it there."""
    outages, moves = system.outages, []
    alive = outages.dead_branches[:, branches].toarray().T == 0
    for branch, row, live in zip(branches, outages.rows(branches), alive, strict=True):
        after = points[branch] + np.add.reduceat(row[:, None] * points[outages.driver], outages.first[:-1])
        size = np.abs(after).max(axis=1) * live
        # A state that leaves the branch as it was intact has been tried already.
        states = np.flatnonzero((size > SILENT) & (np.abs(after - points[branch]).max(axis=1) > SILENT))
        tries = batches(states[np.argsort(-size[states])], AT_ONCE)
        moves.append(any(_can_move(system, controls, np.full(len(own), branch), own).any() for own in tries))
    return moves
