"""RB-SCED as a market clears it (Wang 2013, equations 4.1 to 4.8 and 6.20 to 6.30).

python models/rb_sced.py [CASE RISK_LIMIT]

Marginal losses need an iteration, so this model refuses them. They are left to `rbscopf.solve`.
"""

import sys
from typing import Any

import pyomo.environ as pyo

from rbscopf import formulation as blocks


def build(case: Any, risk_limit: float | None, **settings: Any) -> pyo.ConcreteModel:
    problem = blocks.prepare(case, risk_limit=risk_limit, **settings)
    model = pyo.ConcreteModel()
    blocks.add_offers(model, problem)  # offers and demand bids
    blocks.add_controls(model, problem)  # phase-angle regulators, HVDC lines and load shedding
    blocks.add_reserves(model, problem)  # (4.3)
    blocks.add_balance(model, problem)  # (4.2)
    blocks.add_intact_flows(model, problem)  # (4.7)
    blocks.add_contingency_flows(model, problem)
    blocks.add_flow_limits(model, problem)  # (4.4), (4.5) and interfaces
    blocks.add_severity(model, problem)  # (4.A.8) to (4.A.14)
    blocks.add_risk(model, problem, risk_limit)  # (4.8)
    model.objective = pyo.Objective(expr=blocks.objective(model, problem))  # (4.1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


if __name__ == "__main__":
    case, limit = sys.argv[1:] or ("six-bus", "0.012")
    model = build(case, float(limit), kc=1.2)
    pyo.SolverFactory("highs").solve(model)
    print(f"objective {pyo.value(model.objective):.2f} $/h")
    for island, row in model.balance.items():
        print(f"energy price in island {island}: {model.dual[row]:.2f} $/MWh")
