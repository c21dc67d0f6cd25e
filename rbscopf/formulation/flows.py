"""Flows and their limits, with bus angles in every state (Wang 2.35, 2.36, 3.19 to 3.25).

These blocks use no shift factor, so they are also an independent check on the decomposition.
A state is a contingency's position in the list, or INTACT.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from rbscopf.arrays import Array, groups
from rbscopf.formulation.algebra import Block, dot, finite, row_dot
from rbscopf.formulation.blocks import controls
from rbscopf.formulation.problem import Problem
from rbscopf.network import topology
from rbscopf.network.contingencies import members
from rbscopf.network.outages import INTACT


def _add_kirchhoff(state: Block, problem: Problem, buses: Array, branches: Array) -> None:
    """Add `angle[bus]` and `flow[branch]` (MW) by position, and the voltage law between them."""
    grid, shift = problem.grid, problem.controls.shift.tolist()
    for branch in problem.controls.kinds["shift"].at:
        shift[branch] = np.radians(1) * grid.base_mva * state.parent_block().shift[grid.branch_ids[branch]]
    state.angle = pyo.Var(buses.tolist())
    state.flow = pyo.Var(branches.tolist())
    for _, own in groups(grid.island[buses]):
        state.angle[buses[own[0]]].fix(0)

    def voltage_law(state: Block, branch: int) -> Any:
        across = state.angle[grid.start[branch]] - state.angle[grid.end[branch]] - shift[branch]
        if grid.is_tie[branch]:
            return across == 0
        return state.flow[branch] == grid.susceptance[branch] * across

    state.voltage_law = pyo.Constraint(branches.tolist(), rule=voltage_law)
    ties = branches[grid.is_tie[branches]]
    loops = topology.loops(grid.start[ties], grid.end[ties])
    state.ties_share_flow = pyo.Constraint(
        list(loops),
        rule=lambda state, i: dot(loops[i].values(), (state.flow[ties[tie]] for tie in loops[i])) == 0,
    )


def _outflow(state: Block, by_bus: sparse.csr_array, bus: int) -> Any:
    span = slice(by_bus.indptr[bus], by_bus.indptr[bus + 1])
    signs = dict(zip(by_bus.indices[span].tolist(), by_bus.data[span], strict=True))
    live = [branch for branch in signs if branch in state.flow]
    return dot((signs[branch] for branch in live), (state.flow[branch] for branch in live))


def add_intact_flows(model: Block, problem: Problem) -> None:
    """Add the block `intact`. Each reference bus is balanced by `balance`, so it has no row here."""
    grid, variables = problem.grid, controls(model, problem)
    by_bus = sparse.csr_array(grid.incidence.T)
    model.intact = pyo.Block()
    _add_kirchhoff(model.intact, problem, np.arange(grid.n_buses), np.arange(grid.n_branches))
    model.intact.current_law = pyo.Constraint(
        np.setdiff1d(np.arange(grid.n_buses), grid.reference).tolist(),
        rule=lambda state, bus: (
            _outflow(state, by_bus, bus) == row_dot(problem.controls.injection, bus, variables, -problem.demand[bus])
        ),
    )


def add_moves(model: Block, problem: Problem) -> None:
    """Add corrective moves, `move[state, unit]` (MW), that sum to zero. Call it before the flows after outages."""
    grid, offers, outages = problem.grid, problem.offers, problem.system.outages
    p, movable = list(model.p.values()), np.flatnonzero(problem.move_range)
    running = {k: np.setdiff1d(movable, members(outages.dead_units, k)) for k in range(outages.count)}
    model.move = pyo.Var(
        [(k, g) for k, units in running.items() for g in units.tolist()],
        bounds=lambda _, k, g: (-problem.move_range[g], problem.move_range[g]),
    )
    given, free = ([(k, g) for k, g in model.move if problem.free[g] == side] for side in (False, True))
    model.move_within_limits = pyo.Constraint(
        given, rule=lambda m, k, g: (offers.pmin[g], p[g] + m.move[k, g], offers.pmax[g])
    )
    model.move_while_on = pyo.ConstraintList()
    for k, g in free:
        model.move_while_on.add(p[g] + model.move[k, g] >= offers.pmin[g] * model.on[g])
        model.move_while_on.add(p[g] + model.move[k, g] <= offers.pmax[g] * model.on[g])
    model.moves_cancel = pyo.ConstraintList()
    for k, units in running.items():
        for _, own in groups(grid.island[grid.unit_bus[units]]):
            model.moves_cancel.add(sum(model.move[k, g] for g in units[own]) == 0)


def add_contingency_flows(model: Block, problem: Problem) -> None:
    """Add the block `after[state]` for each contingency.

    A live bus sends out what it did before, less its tripped units, plus its units' pick-up and moves.
    """
    grid, outages = problem.grid, problem.system.outages
    by_bus, p = sparse.csr_array(grid.incidence.T), list(model.p.values())
    units_at = dict(groups(grid.unit_bus))
    moves = getattr(model, "move", {})

    def after(state: Block, k: int) -> None:
        buses = np.setdiff1d(np.arange(grid.n_buses), members(outages.dead_buses, k))
        branches = np.setdiff1d(np.arange(grid.n_branches), members(outages.dead_branches, k))
        _add_kirchhoff(state, problem, buses, branches)
        stopped = members(outages.dead_units, k)
        short = set(grid.island[np.append(members(outages.dead_buses, k), grid.unit_bus[stopped])].tolist())
        state.pickup = pyo.Var(sorted(short))  # MW per unit of participation

        def current_law(state: Block, bus: int) -> Any:
            island, sent = grid.island[bus], _outflow(model.intact, by_bus, bus)
            if island not in short and bus == grid.reference[island]:
                return pyo.Constraint.Skip  # implied by the other buses' rows
            for g in units_at.get(bus, ()):
                if g in stopped:
                    sent = sent - p[g]
                    continue
                if island in short:
                    sent = sent + outages.participation[g] * state.pickup[island]
                if (k, g) in moves:
                    sent = sent + moves[k, g]
            return _outflow(state, by_bus, bus) == sent

        state.current_law = pyo.Constraint(buses.tolist(), rule=current_law)

    model.after = pyo.Block(range(outages.count), rule=after)


def states(model: Block) -> dict[int, Block]:
    return {INTACT: model.intact, **dict(getattr(model, "after", {}).items())}


def add_flow_limits(model: Block, problem: Problem) -> None:
    """Add `flow_limit[state, branch, sign]`, and the expression `penalty` ($/h) on its slacks.

    Each branch has one slack for the intact state and one for all contingencies; hard limits allow none.
    """
    blocks, most = states(model), 0 if problem.settings.hard else None
    model.intact_overload = pyo.Var(np.flatnonzero(problem.normal_limit < np.inf).tolist(), bounds=(0, most))
    model.outage_overload = pyo.Var(np.flatnonzero(problem.outage_limit < np.inf).tolist(), bounds=(0, most))

    def limit(k: int) -> tuple[Array, Any]:
        if k == INTACT:
            return problem.normal_limit, model.intact_overload
        return problem.outage_limit, model.outage_overload

    model.flow_limit = pyo.Constraint(
        [(k, b, sign) for k, state in blocks.items() for b in state.flow if b in limit(k)[1] for sign in (1, -1)],
        rule=lambda _, k, b, sign: dot((sign, -1), (blocks[k].flow[b], limit(k)[1][b])) <= limit(k)[0][b],
    )
    gates, point = problem.gates, [*model.intact.flow.values(), *model.p.values()]
    model.gate_overload = pyo.Var(np.flatnonzero(gates.kind != "angle").tolist(), bounds=(0, most))

    def gate_limit(model: Block, i: int, sign: int) -> Any:
        bound = finite(gates.high[i] if sign > 0 else -gates.low[i])
        slack = model.gate_overload[i] if i in model.gate_overload else 0  # noqa: SIM401 (a Var has no get)
        through = model.intact.through[i] if hasattr(model.intact, "through") else row_dot(gates.points, i, point)
        return pyo.Constraint.Skip if bound is None else sign * through - slack <= bound

    model.gate_limit = pyo.Constraint(range(len(gates.ids)), (1, -1), rule=gate_limit)
    slacks = [*model.intact_overload.values(), *model.outage_overload.values(), *model.gate_overload.values()]
    model.penalty = pyo.Expression(expr=dot([problem.settings.penalty] * len(slacks), slacks))
