"""The AC network in polar form, with every state whole (PSERC 4.1).

These blocks share no derivative with the AC solver, so they are also an independent check on it. In each state
`flow[branch]` is the MVA at the more loaded end, so the DC blocks for limits, severity and risk serve unchanged.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from rbscopf.arrays import Array, groups
from rbscopf.case.options import AcOptions
from rbscopf.errors import InputError
from rbscopf.formulation.ac_limits import MVA_PER_PU
from rbscopf.formulation.algebra import Block, finite, row_dot
from rbscopf.formulation.blocks import add_resource_rows, controls
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.network.ac_flow import Loading
from rbscopf.network.ac_grid import AcGrid
from rbscopf.network.contingencies import members

COMPLEMENTARY = 1e-9  # a product that should be zero may be this large, which leaves a solver some room


def _add_state(state: Block, model: Block, problem: Problem, ac: AcGrid, loading: Loading, anchors: Array) -> None:
    """Add `vm[bus]`, `va[bus]`, each branch end's power, and `flow[branch]`. All but the last are in per unit."""
    grid, m = problem.grid, problem.grid.n_branches
    buses = np.flatnonzero(loading.alive).tolist()
    branches = np.flatnonzero(loading.closed & loading.alive[grid.start] & loading.alive[grid.end]).tolist()
    state.vm, state.va = pyo.Var(buses, bounds=(0.1, None), initialize=1), pyo.Var(buses, initialize=0)
    for bus in anchors[anchors >= 0]:
        state.va[bus].fix(0)
    shifted = {
        branch: np.radians(1) * model.shift[grid.branch_ids[branch]] for branch in problem.controls.kinds["shift"].at
    }

    def power(end: int) -> tuple[Any, Any]:
        near, far, own, mutual = ac.near[end], ac.far[end], ac.own[end], ac.mutual[end]
        angle = state.va[near] - state.va[far] + (1 if end >= m else -1) * shifted.get(end % m, 0)
        square, product = state.vm[near] ** 2, state.vm[near] * state.vm[far]
        active = own.real * square + product * (mutual.real * pyo.cos(angle) + mutual.imag * pyo.sin(angle))
        return active, -own.imag * square + product * (mutual.real * pyo.sin(angle) - mutual.imag * pyo.cos(angle))

    ends = [*branches, *(m + branch for branch in branches)]
    state.p_end, state.q_end = (
        pyo.Expression(ends, rule=lambda _, end, part=part: power(end)[part]) for part in (0, 1)
    )
    rating = problem.system.ratings.lte
    state.flow = pyo.Var(branches, bounds=(0, None), initialize=lambda _, branch: min(rating[branch], 1e3) / 2)
    state.at_ends = pyo.Constraint(
        [end for end in ends if rating[end % m] < np.inf],
        rule=lambda _, end: state.p_end[end] ** 2 + state.q_end[end] ** 2 <= (state.flow[end % m] / ac.base) ** 2,
    )


def _add_balances(state: Block, model: Block, problem: Problem, ac: AcGrid, output: dict[int, Any]) -> None:
    """Add each bus's two balances, given the MW of each running unit. The state has its `q[bus]` already."""
    grid, load, variables = problem.grid, problem.complex_load, controls(model, problem)
    others, varying = problem.controls.injection[:, grid.n_units :], ac.varying(load)
    ends_at, units_at = dict(groups(ac.near)), dict(groups(grid.unit_bus))
    shed = dict(zip(problem.controls.kinds["shed"].at.tolist(), variables[problem.controls.span["shed"]], strict=True))
    state.mw_balance, state.mvar_balance = pyo.Constraint(list(state.vm)), pyo.Constraint(list(state.vm))
    for bus, vm in state.vm.items():
        kept = 1 - shed[bus] / load[bus].real if bus in shed and load[bus].real > 0 else 1
        mw, mvar = load[bus].real - problem.controls.fixed[bus], kept * load[bus].imag
        if varying is not None:
            mw += kept * (varying[0, bus].real * (vm - 1) + varying[1, bus].real * (vm**2 - 1))
            mvar += kept * (varying[0, bus].imag * (vm - 1) + varying[1, bus].imag * (vm**2 - 1))
        units, ends = (
            [g for g in units_at.get(bus, ()) if g in output],
            [end for end in ends_at.get(bus, ()) if end in state.p_end],
        )
        made = sum(output[g] for g in units) + row_dot(others, bus, variables[grid.n_units :])
        given = (state.q[bus] if bus in state.q else 0) + sum(model.steady[g] for g in units if g in model.steady)  # noqa: SIM401
        state.mw_balance[bus] = (made - mw) / ac.base == sum(state.p_end[end] for end in ends) + ac.shunt[
            bus
        ].real * vm**2
        state.mvar_balance[bus] = (
            given - mvar / ac.base == sum(state.q_end[end] for end in ends) - ac.shunt[bus].imag * vm**2
        )


def add_ac_flows(model: Block, problem: Problem) -> None:
    """Add the block `intact`, and `after[state]` for each contingency. Corrective moves must be there already.

    After an outage the units share what is lost by participation. Each holds its voltage, until it reaches a reactive
    limit and lets that lie `below` or `above`. The reference bus has no such limit then.
    """
    if problem.settings.loss or problem.settings.marginal_losses:
        raise InputError("the AC network has its true losses, not marginal losses or a constant one. Leave those out.")
    grid, listed, options = problem.grid, problem.system.outages.contingencies, AcOptions()
    flow, loading = Dispatch.idle(problem).ac_flow(options)
    ac, p, moves, x = flow.ac, list(model.p.values()), getattr(model, "move", {}), np.ones(2 * grid.n_buses)
    add_resource_rows(model, problem)
    for bus, most in zip(
        problem.controls.kinds["shed"].ids.tolist(),
        problem.complex_load.real[problem.controls.kinds["shed"].at],
        strict=True,
    ):
        model.shed[bus].setub(max(most, 0))
    steady = np.flatnonzero(loading.running & ~ac.regulates).tolist()
    model.steady = pyo.Var(steady, bounds=lambda _, g: (finite(ac.unit_qmin[g]), finite(ac.unit_qmax[g])))
    model.intact = intact = pyo.Block()
    _add_state(intact, model, problem, ac, loading, grid.reference)
    low, high = (ac.by_bus(limit, ac.regulates) for limit in (ac.unit_qmin, ac.unit_qmax))
    intact.q = pyo.Var(
        np.unique(grid.unit_bus[ac.regulates]).tolist(), bounds=lambda _, bus: (finite(low[bus]), finite(high[bus]))
    )
    _add_balances(intact, model, problem, ac, dict(enumerate(p)))
    _add_gates(intact, problem)

    def after(state: Block, k: int) -> None:
        left = flow.after(loading, members(listed.branches, k), members(listed.units, k))
        equations, control = flow.pose(left, x)
        _add_state(state, model, problem, ac, left, equations.anchor)
        _add_regulation(state, intact, np.unique(grid.unit_bus[left.running & ac.regulates]), control.low, control.high)
        state.pickup, shares = pyo.Var(range(grid.n_islands), initialize=0), flow.shares(left.running)
        output = {
            g: p[g] + shares[g] * state.pickup[grid.island[grid.unit_bus[g]]]
            for g in np.flatnonzero(left.running).tolist()
        }
        _add_balances(
            state, model, problem, ac, {g: mw + moves[k, g] if (k, g) in moves else mw for g, mw in output.items()}
        )

    model.after = pyo.Block(range(len(listed)), rule=after)


def _add_regulation(state: Block, intact: Block, buses: Array, low: Array, high: Array) -> None:
    state.q = pyo.Var(buses.tolist(), bounds=lambda _, bus: (finite(low[bus]), finite(high[bus])), initialize=0)
    state.below, state.above = (
        pyo.Var(buses[np.isfinite(limit[buses])].tolist(), bounds=(0, None), initialize=0) for limit in (high, low)
    )
    state.regulation = pyo.ConstraintList()
    for bus in buses.tolist():
        change = 0
        for gap, room, sign in ((state.below, high[bus] - state.q[bus], -1), (state.above, state.q[bus] - low[bus], 1)):
            if bus in gap:
                state.regulation.add(gap[bus] * room <= COMPLEMENTARY)
                change += sign * gap[bus]
        state.regulation.add(state.vm[bus] == intact.vm[bus] + change)


def _add_gates(intact: Block, problem: Problem) -> None:
    """An interface limits MW. An angle's limit is stated as the MW that DC would give it."""
    gates, grid = problem.gates, problem.grid

    def through(_: Block, gate: int) -> Any:
        row, total = gates.weights[[gate]], 0
        for branch, weight in zip(row.indices.tolist(), row.data, strict=True):
            mw = grid.base_mva * intact.p_end[branch]
            if gates.kind[gate] == "angle":
                across = intact.va[grid.start[branch]] - intact.va[grid.end[branch]]
                mw = grid.susceptance[branch] * (grid.base_mva * across - grid.shift[branch])
            total += weight * mw
        return total

    intact.through = pyo.Expression(range(len(gates.ids)), rule=through)


def add_voltage_limits(model: Block, problem: Problem) -> None:
    """Bound the intact voltages. After outages each limit has one slack, in MVA, which joins the flows' `penalty`."""
    low, high = Dispatch.idle(problem).voltage_limits(AcOptions())
    for bus, vm in model.intact.vm.items():
        vm.setlb(max(low[bus], 0.1))
        vm.setub(finite(high[bus]))
    index = [
        (bus, sign) for bus in model.intact.vm for sign, limit in ((1, high), (-1, low)) if np.isfinite(limit[bus])
    ]
    model.voltage_slack = pyo.Var(index, bounds=(0, 0 if problem.settings.hard else None), initialize=0)
    model.voltage_limit = pyo.Constraint(
        [(k, bus, sign) for k, state in model.after.items() for bus, sign in index if bus in state.vm],
        rule=lambda _, k, bus, sign: (
            sign * (model.after[k].vm[bus] - (high if sign > 0 else low)[bus]) * MVA_PER_PU
            <= model.voltage_slack[bus, sign]
        ),
    )
    model.penalty.expr += problem.settings.penalty * sum(model.voltage_slack.values())
