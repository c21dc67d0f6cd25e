"""Corrective RB-SCOPF (Wang 2013, equations 3.18 to 3.29).

python models/corrective_rb_scopf.py [CASE RISK_LIMIT]
"""

import sys
from typing import Any

import pyomo.environ as pyo

from rbscopf import formulation as blocks


def build(case: Any, risk_limit: float | None, **settings: Any) -> pyo.ConcreteModel:
    problem = blocks.prepare(case, risk_limit=risk_limit, **settings)
    model = pyo.ConcreteModel()
    blocks.add_offers(model, problem)  # (3.21) when intact
    blocks.add_reserves(model, problem)
    blocks.add_balance(model, problem)  # (3.19) when intact
    blocks.add_intact_flows(model, problem)
    blocks.add_moves(model, problem)  # (3.19), (3.21), (3.24) and (3.25) after each contingency
    blocks.add_contingency_flows(model, problem)
    blocks.add_flow_limits(model, problem)  # (3.22), (3.23)
    blocks.add_severity(model, problem)  # (3.26) to (3.28)
    blocks.add_risk(model, problem, risk_limit)  # (3.29)
    model.objective = pyo.Objective(expr=blocks.objective(model, problem))  # (3.18)
    return model


if __name__ == "__main__":
    case, limit = sys.argv[1:] or ("ieee30", "0.0045")
    model = build(case, float(limit), kc=1.05, corrective=0.07)
    pyo.SolverFactory("highs").solve(model)
    print(f"objective {pyo.value(model.objective):.2f} $/h")
    for unit in model.p:
        print(f"generator {unit}: {model.p[unit].value:.2f} MW")
