"""Preventive RB-SCOPF (Wang 2013, equations 2.32 to 2.40).

python models/preventive_rb_scopf.py [CASE RISK_LIMIT]
"""

import sys
from typing import Any

import pyomo.environ as pyo

from rbscopf import formulation as blocks


def build(case: Any, risk_limit: float | None, **settings: Any) -> pyo.ConcreteModel:
    problem = blocks.prepare(case, risk_limit=risk_limit, **settings)
    model = pyo.ConcreteModel()
    blocks.add_offers(model, problem)  # (2.34)
    blocks.add_reserves(model, problem)
    blocks.add_balance(model, problem)  # (2.33)
    blocks.add_intact_flows(model, problem)
    blocks.add_contingency_flows(model, problem)
    blocks.add_flow_limits(model, problem)  # (2.35), and (2.36) with K_C
    blocks.add_severity(model, problem)  # (2.37) to (2.39)
    blocks.add_risk(model, problem, risk_limit)  # (2.40)
    model.objective = pyo.Objective(expr=blocks.objective(model, problem))  # (2.32)
    return model


if __name__ == "__main__":
    case, limit = sys.argv[1:] or ("six-bus", "0.0108")
    model = build(case, float(limit), kc=1.05)
    pyo.SolverFactory("highs").solve(model)
    print(f"objective {pyo.value(model.objective):.2f} $/h")
    for unit in model.p:
        print(f"generator {unit}: {model.p[unit].value:.2f} MW")
