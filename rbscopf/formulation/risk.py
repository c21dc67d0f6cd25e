"""Severity and the risk row (Wang 2.37 to 2.40, 4.A.8 to 4.A.14)."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from rbscopf.arrays import Array
from rbscopf.formulation.algebra import Block, dot
from rbscopf.formulation.flows import states
from rbscopf.formulation.problem import Measure, Problem
from rbscopf.network.outages import INTACT


def severity_lines(problem: Problem) -> tuple[Array, Array]:
    """Slope and offset of each piece, severity >= slope * |flow| - offset, indexed as `Severity` is."""
    curve = problem.severity
    knee = np.where(curve.steepening > 0, curve.knee, 0)
    return curve.steepening.cumsum(axis=2), (curve.steepening * knee).cumsum(axis=2)


def add_severity(model: Block, problem: Problem) -> None:
    """Add `severity[state, branch]`, which lies above every piece of the branch's curve."""
    blocks, used = states(model), problem.severity.steepening > 0
    if not problem.settings.normal_weight:
        del blocks[INTACT]
    slope, offset = severity_lines(problem)
    pieces = [
        (k, b, piece, sign)
        for k, state in blocks.items()
        for b in state.flow
        for piece in np.flatnonzero(used[int(k == INTACT), b]).tolist()
        for sign in (1, -1)
    ]
    model.severity = pyo.Var(list(dict.fromkeys(index[:2] for index in pieces)), bounds=(0, None))

    def above_piece(model: Block, k: int, b: int, piece: int, sign: int) -> Any:
        at = (int(k == INTACT), b, piece)
        return dot((sign * slope[at], -1), (blocks[k].flow[b], model.severity[k, b])) <= offset[at]

    model.severity_piece = pyo.Constraint(pieces, rule=above_piece)


def add_total(model: Block, measure: Measure) -> None:
    """Add the variable `scaled_<name>`, held above the weighted severities by the row `<name>_row`.

    A master has no severity variables; its cuts join this row instead.
    """
    severity, total = getattr(model, "severity", {}), pyo.Var()
    model.add_component(f"scaled_{measure.name}", total)
    weights = [measure.scale * measure.weight[k] for k, _ in severity]
    row = dot([*weights, -1], [*severity.values(), total]) <= 0
    model.add_component(f"{measure.name}_row", pyo.Constraint(expr=row))


def add_risk(model: Block, problem: Problem, limit: float | None = None) -> None:
    """Add the expression `risk`, probability times severity over all states, and hold it to `limit`.

    Under a risk penalty, the variable `risk_excess` is what lies beyond the limit.
    """
    add_total(model, problem.risk)
    model.risk = pyo.Expression(expr=model.scaled_risk / problem.risk.scale)
    if limit is None:
        return
    scale = problem.risk.scale
    if isinstance(problem.settings.risk_penalty, float):
        model.risk_excess = pyo.Var(bounds=(0, None))
        model.soft_limit = pyo.Constraint(expr=model.scaled_risk - scale * model.risk_excess <= limit * scale)
    else:
        model.scaled_risk.setub(limit * scale)
