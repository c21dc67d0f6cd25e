"""Risk-limited unit commitment with storage: multi_interval_rb_sced.py, plus the choice of who is on.

python models/unit_commitment.py

Each unit has the tight three-binary rows of Knueven, Ostrowski and Watson (2020).
"""

from typing import Any

import pandas as pd
import pyomo.environ as pyo

import rbscopf as rb
from rbscopf import formulation as blocks


def build(case: Any, risk_limit: float | None, **settings: Any) -> pyo.ConcreteModel:
    problems = blocks.prepare_commitment(case, risk_limit=risk_limit, **settings)
    model = pyo.ConcreteModel()
    model.interval = pyo.Block(range(len(problems)))
    intervals, total = list(model.interval.values()), 0
    for block, problem in zip(intervals, problems, strict=True):
        blocks.add_offers(block, problem)
        blocks.add_balance(block, problem)
        blocks.add_reserves(block, problem)
        blocks.add_intact_flows(block, problem)
        blocks.add_moves(block, problem)
        blocks.add_contingency_flows(block, problem)
        blocks.add_flow_limits(block, problem)
        blocks.add_severity(block, problem)
        blocks.add_risk(block, problem, problem.settings.risk_limit)
        total += problem.settings.interval_hours * blocks.objective(block, problem)
    blocks.add_links(intervals, problems)  # stored energy, and the ramps of the units that must run
    blocks.add_commitment(intervals, problems)  # starts, stops, least times and the other ramps
    for variable in model.component_objects(pyo.Var):
        if variable.local_name in ("on", "charging"):
            variable.domain = pyo.Binary
    model.objective = pyo.Objective(expr=total + model.switching_cost)
    return model


if __name__ == "__main__":
    case = rb.load("six-bus")
    case = case.replace(generators=case.generators.assign(startup_cost=100, min_down_hours=2))
    series = pd.DataFrame({"time": [1, 2, 3, 4], "load_scale": [0.5, 0.5, 0.7, 1.0]})
    model = build(case, 0.012, series=series, kc=1.2)
    pyo.SolverFactory("highs").solve(model)
    print(f"objective {pyo.value(model.objective):.2f} $")
    for t, block in model.interval.items():
        print(f"interval {t + 1}:", ", ".join(f"{unit} {p.value:z.2f} MW" for unit, p in block.p.items()))
