"""DC SCOPF (Wang 2013, equations 2.17 to 2.20): python models/dc_scopf.py [CASE]"""

import sys
from typing import Any

import pyomo.environ as pyo

from rbscopf import formulation as blocks


def build(case: Any, **settings: Any) -> pyo.ConcreteModel:
    problem = blocks.prepare(case, **settings)
    model = pyo.ConcreteModel()
    blocks.add_offers(model, problem)  # unit limits and cost
    blocks.add_reserves(model, problem)
    blocks.add_balance(model, problem)  # (2.18)
    blocks.add_intact_flows(model, problem)
    blocks.add_contingency_flows(model, problem)
    blocks.add_flow_limits(model, problem)  # (2.19), (2.20)
    model.objective = pyo.Objective(expr=blocks.objective(model, problem))  # (2.17)
    return model


if __name__ == "__main__":
    model = build(sys.argv[1] if len(sys.argv) > 1 else "six-bus")
    pyo.SolverFactory("highs").solve(model)
    print(f"objective {pyo.value(model.objective):.2f} $/h")
    for unit in model.p:
        print(f"generator {unit}: {model.p[unit].value:.2f} MW")
