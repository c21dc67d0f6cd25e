"""Offers, the other controls, the power balance and ramps (Wang 2.32 to 2.34, 4.2, 4.3)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from rbscopf.formulation.algebra import Block, dot, finite, row_dot
from rbscopf.formulation.problem import Problem


def _add_control(model: Block, problem: Problem, name: str) -> list[Any]:
    span, ids = problem.controls.span[name], problem.controls.kinds[name].ids.tolist()
    bounds = dict(
        zip(ids, zip(map(finite, problem.low[span]), map(finite, problem.high[span]), strict=True), strict=True)
    )
    model.add_component(name, pyo.Var(ids, bounds=bounds))
    return list(model.component(name).values())


def add_offers(model: Block, problem: Problem, chords_only: bool = False) -> None:
    """Add `p[generator]` (MW) within its limits, and the expression `cost` ($/h).

    With `segments="exact"` the cost is quadratic, unless `chords_only`.
    """
    offers, p = problem.offers, _add_control(model, problem, "p")
    widths = offers.width.tolist()
    model.offer = pyo.Var(range(len(widths)), bounds=lambda _, block: (0, widths[block]))
    blocks, edges = list(model.offer.values()), np.searchsorted(offers.unit, np.arange(len(p) + 1))

    def output(_: Block, g: int) -> Any:
        own = blocks[edges[g] : edges[g + 1]]
        return dot([1] + [-1] * len(own), [p[g], *own]) == float(offers.pmin[g])

    model.output = pyo.Constraint(range(len(p)), rule=output)
    curved = (offers.curvature > 0) & (not chords_only)
    cost = dot(offers.price * ~curved[offers.unit], blocks, offers.cost_at_pmin.sum())
    for g in np.flatnonzero(curved):
        pmin = offers.pmin[g]
        cost = cost + offers.linear[g] * (p[g] - pmin) + offers.curvature[g] * (p[g] ** 2 - pmin**2)
    model.cost = pyo.Expression(expr=cost)


def add_controls(model: Block, problem: Problem) -> None:
    """Add those of `shed[bus]`, `dcline[id]`, `shift[branch]` and `loss[island]` that the case has, and their cost."""
    for name, kind in problem.controls.kinds.items():
        if len(kind.ids) and model.component(name) is None:
            variables = _add_control(model, problem, name)
            if kind.cost.any():
                model.cost.expr += dot(kind.cost, variables)


def controls(model: Block, problem: Problem) -> list[Any]:
    """The variables that move flows, in the problem's order."""
    add_controls(model, problem)  # a model that leaves them out would otherwise drop part of the case
    kinds = problem.controls.kinds
    return [variable for name in kinds if len(kinds[name].ids) for variable in model.component(name).values()]


def add_balance(model: Block, problem: Problem) -> None:
    """Add `balance[island]`: supply meets load and loss. Its dual is the energy price."""
    supply, variables = problem.supply(), controls(model, problem)
    model.balance = pyo.Constraint(
        np.flatnonzero(np.diff(supply.indptr)).tolist(),
        rule=lambda _, island: row_dot(supply, island, variables) == problem.island_demand[island],
    )


def add_losses(model: Block, problem: Problem) -> None:
    """Add `loss_row[island]`. The loss equals its tangent at the problem's loss point, if it has one.

    Otherwise the row only holds it above zero, and a master's tangent cuts join the row.
    """
    if not len(problem.controls.kinds["loss"].ids):
        return
    variables, losses, flows = controls(model, problem), list(model.loss.values()), problem.loss_point
    if flows is None:
        model.loss_row = pyo.Constraint(range(len(losses)), rule=lambda _, i: -losses[i] <= 0)
        return
    factors = problem.loss_factors(flows)
    gradient, offset = (
        problem.gradient(factors),
        factors @ problem.point(np.zeros(len(variables))) - problem.losses(flows),
    )
    model.loss_row = pyo.Constraint(
        range(len(losses)), rule=lambda _, i: dot(gradient[i], variables, offset[i]) - losses[i] == 0
    )


def add_room(model: Block, problem: Problem) -> None:
    """Add `room[direction, unit]`: the MW by which a unit can rise (0) or fall (1) after a contingency.

    Room bends where a unit nears a limit. With it as a variable, one cut holds on both sides of that bend.
    """
    offers, p = problem.offers, list(model.p.values())
    index = [(direction, g) for direction in (0, 1) for g in np.flatnonzero(problem.move_range).tolist()]
    model.room = pyo.Var(index, bounds=lambda _, direction, g: (0, problem.move_range[g]))

    def within_limits(model: Block, direction: int, g: int) -> Any:
        sign, limit = (-1, offers.pmin[g]) if direction else (1, offers.pmax[g])
        return dot((1, sign), (model.room[direction, g], p[g])) <= sign * limit

    model.room_limit = pyo.Constraint(index, rule=within_limits)


def add_ramps(model: Block, blocks: Sequence[Block], problems: Sequence[Problem]) -> None:
    """Add `ramp`: a unit that is on in two intervals in a row moves by at most its ramp between them."""
    model.ramp = pyo.ConstraintList()
    for t in range(1, len(blocks)):
        old, new = problems[t - 1], problems[t]
        _, before, after = np.intersect1d(old.grid.unit_rows, new.grid.unit_rows, return_indices=True)
        ramp = np.maximum(old.ramp_mw()[before], new.ramp_mw()[after])
        # Where a unit's limits move further than it can ramp, the limits win.
        up = np.maximum(ramp, new.offers.pmin[after] - old.offers.pmax[before])
        down = np.maximum(ramp, old.offers.pmin[before] - new.offers.pmax[after])
        binds = (up < new.offers.pmax[after] - old.offers.pmin[before]) | (
            down < old.offers.pmax[before] - new.offers.pmin[after]
        )
        p_old, p_new = list(blocks[t - 1].p.values()), list(blocks[t].p.values())
        for i in np.flatnonzero(binds):
            model.ramp.add((-down[i], dot((1, -1), (p_new[after[i]], p_old[before[i]])), up[i]))
