"""The objective of a whole model, and the check that the model states all that its problem asks for."""

from typing import Any

from rbscopf.errors import InputError
from rbscopf.formulation.algebra import Block, dot
from rbscopf.formulation.problem import Problem


def objective(model: Block, problem: Problem) -> Any:
    """Cost, penalties and the price of risk, in $/h. Refuses a model that lacks a block which the settings need."""
    settings = problem.settings
    if settings.kr is not None:
        raise InputError("kr and mode rest on an earlier solve. Give risk_limit, or use rbscopf.solve.")
    if settings.risk_penalty == "auto" and settings.risk_limit is not None:
        raise InputError("an automatic risk penalty rests on an earlier solve. Give a number, or use rbscopf.solve.")
    minds_risk = settings.risk_limit is not None or settings.risk_price or settings.severity_cost
    for needed, component, what, block in (
        (problem.corrective, "move", "corrective control", "add_moves"),
        (problem.reserves, "reserve", "reserves", "add_reserves"),
        (minds_risk, "risk", "a limit or price on risk", "add_risk"),
    ):
        if needed and model.component(component) is None:
            raise InputError(f"the problem has {what}, which this model does not state. Use a model with {block}.")
    total = model.cost + model.penalty
    if settings.risk_price:
        total += settings.risk_price * model.risk
    if model.component("risk_excess") is not None:
        total += settings.risk_penalty * model.risk_excess
    if settings.severity_cost:
        total += dot([settings.severity_cost] * len(model.severity), model.severity.values())
    return total
