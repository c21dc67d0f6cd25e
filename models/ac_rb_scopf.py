"""RB-SCOPF on the AC network, with every state whole (Wang 2013, section 4.2). It needs an interior-point solver.

python models/ac_rb_scopf.py [CASE RISK_LIMIT]
"""

import shutil
import sys
import sysconfig
from typing import Any

import pyomo.environ as pyo

from rbscopf import formulation as blocks


def build(case: Any, risk_limit: float | None, **settings: Any) -> pyo.ConcreteModel:
    problem = blocks.prepare(case, risk_limit=risk_limit, **settings)
    model = pyo.ConcreteModel()
    blocks.add_offers(model, problem)
    blocks.add_reserves(model, problem)
    blocks.add_moves(model, problem)
    blocks.add_ac_flows(model, problem)
    blocks.add_flow_limits(model, problem)
    blocks.add_voltage_limits(model, problem)
    blocks.add_severity(model, problem)
    blocks.add_risk(model, problem, risk_limit)
    model.objective = pyo.Objective(expr=blocks.objective(model, problem))
    return model


def solve(model: pyo.ConcreteModel) -> bool:
    """By POUNCE, or else by Ipopt. A slack must not go below zero by the solver's tolerance, since it has a penalty."""
    program = shutil.which("pounce", path=sysconfig.get_path("scripts")) or shutil.which("ipopt")
    options = {"bound_relax_factor": 0, "nlp_scaling_method": "none", "obj_scaling_factor": 1e-2}
    found = pyo.SolverFactory("ipopt", executable=program).solve(model, options=options, load_solutions=False)
    if pyo.check_optimal_termination(found):
        model.solutions.load_from(found)
    return pyo.check_optimal_termination(found)


if __name__ == "__main__":
    case, limit = sys.argv[1:] or ("ieee30", "inf")
    model = build(case, None if limit == "inf" else float(limit), contingencies=None if sys.argv[1:] else "none")
    if not solve(model):
        sys.exit("No optimum was found.")
    print(f"objective {pyo.value(model.objective):.2f} $/h")
    for unit in model.p:
        print(f"generator {unit}: {model.p[unit].value:.2f} MW")
