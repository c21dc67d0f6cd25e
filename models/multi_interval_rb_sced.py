"""RB-SCED over several intervals that ramps tie together, as Wang (2013) clears them in chapter 4.

python models/multi_interval_rb_sced.py

Each interval is a block with the equations of rb_sced.py and its own risk limit.
"""

from typing import Any

import pandas as pd
import pyomo.environ as pyo

import rbscopf as rb
from rbscopf import formulation as blocks


def build(case: Any, risk_limit: float | None, **settings: Any) -> pyo.ConcreteModel:
    problems = blocks.prepare_intervals(case, risk_limit=risk_limit, **settings)
    model = pyo.ConcreteModel()
    model.interval = pyo.Block(range(len(problems)))
    intervals, total = list(model.interval.values()), 0
    for block, problem in zip(intervals, problems, strict=True):
        blocks.add_offers(block, problem)
        blocks.add_reserves(block, problem)
        blocks.add_balance(block, problem)
        blocks.add_intact_flows(block, problem)
        blocks.add_moves(block, problem)
        blocks.add_contingency_flows(block, problem)
        blocks.add_flow_limits(block, problem)
        blocks.add_severity(block, problem)
        blocks.add_risk(block, problem, problem.settings.risk_limit)
        total += problem.settings.interval_hours * blocks.objective(block, problem)
    blocks.add_links(intervals, problems)  # the ramps
    model.objective = pyo.Objective(expr=total)
    return model


if __name__ == "__main__":
    case = rb.load("six-bus")
    case = case.replace(generators=case.generators.assign(ramp_mw_per_min=0.4))
    series = pd.DataFrame({"time": [1, 2, 3], "load_scale": [0.85, 0.92, 1.0]})
    model = build(case, 0.012, series=series, kc=1.2)
    pyo.SolverFactory("highs").solve(model)
    print(f"objective {pyo.value(model.objective):.2f} $")
    for t, block in model.interval.items():
        print(f"interval {t + 1}:", ", ".join(f"{unit} {p.value:.2f} MW" for unit, p in block.p.items()))
