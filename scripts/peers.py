"""One hard-limited preventive SCOPF, stated for rbscopf, Egret and PyPSA.

It holds only what all three can state: one rating for every state, no phase shift and no angle limit.
Each tool's function builds that tool's own case, untimed, and returns the work to time, which gives the cost.
"""

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import rbscopf as rb
from rbscopf.formulation.offers import Offers, offers

Solve = Callable[[], float]
UNLIMITED_MW = 1e6


@dataclass(frozen=True)
class Common:
    case: rb.Case
    offers: Offers
    outages: list[str]


def common(case: rb.Case, scale: float) -> Common:
    """The case with its normal ratings times `scale`, taps taken into reactances and shunts into loads."""
    branches, units = (table[table["in_service"]].reset_index(drop=True) for table in (case.branches, case.generators))
    rating = scale * branches["normal"]
    branches = branches.assign(x=branches["x"] * branches["tap"].replace(0, 1), tap=1.0, shift=0.0)
    branches = branches.assign(normal=rating, lte=rating, ste=rating, dal=rating, angmin=-360.0, angmax=360.0)
    buses = case.buses.assign(load_mw=case.buses["load_mw"] + case.buses["gs_mw"], gs_mw=0.0)
    case = case.replace(buses=buses, branches=branches, generators=units)
    outages = branches["branch"][~branches["branch"].isin(rb.ShiftFactors(case).bridges)]
    return Common(case, offers(case, np.arange(len(units)), 10), outages.astype(str).tolist())


def feasible_scale(case: rb.Case) -> float:
    """The first of 1, 1.25, 1.5 and so on at which every limit can be met."""
    return next(
        float(scale)
        for scale in np.arange(1, 100, 0.25)
        if rb.solve(common(case, scale).case, hard=True).status == "optimal"
    )


def for_rbscopf(problem: Common) -> Solve:
    rb.solve("six-bus")  # so that imports are not timed
    return lambda: rb.solve(problem.case, hard=True).objective


def _ratings(branches: pd.DataFrame) -> pd.Series:
    return branches["normal"].where(branches["normal"].between(0, UNLIMITED_MW, "neither"), UNLIMITED_MW)


def _egret_unit(bus: Any, curves: Offers, g: int) -> dict[str, Any]:
    own = curves.unit == g
    mw = curves.pmin[g] + np.cumsum([0, *curves.width[own]])
    cost = curves.cost_at_pmin[g] + np.cumsum([0, *(curves.width * curves.price)[own]])
    mw[-1] = curves.pmax[g]
    curve = {"cost_curve_type": "piecewise", "values": list(zip(mw.tolist(), cost.tolist(), strict=True))}
    limits = {"pg": 0.0, "p_min": float(curves.pmin[g]), "p_max": float(curves.pmax[g])}
    return {"bus": str(bus), "in_service": True, **limits, "p_cost": {"data_type": "cost_curve", **curve}}


def _egret_branch(row: Any, rating: float) -> dict[str, Any]:
    ends = {"from_bus": str(row.from_bus), "to_bus": str(row.to_bus), "branch_type": "line", "in_service": True}
    impedance = {"resistance": 0.0, "reactance": row.x, "charging_susceptance": 0.0}
    return ends | impedance | {f"rating_{kind}": rating for kind in ("long_term", "short_term", "emergency")}


def for_egret(problem: Common) -> Solve:
    import pyomo.environ  # noqa: F401
    from egret.data.model_data import ModelData
    from egret.models.scopf import solve_scopf

    logging.disable(logging.WARNING)
    case, buses = problem.case, problem.case.buses
    branches = zip(case.branches.itertuples(), _ratings(case.branches), strict=True)
    elements = {
        "bus": {str(row.bus): {"vm": 1.0, "va": 0.0, "base_kv": 1.0} for row in buses.itertuples()},
        "load": {
            str(row.bus): {"bus": str(row.bus), "p_load": row.load_mw, "q_load": 0.0, "in_service": True}
            for row in buses[buses["load_mw"] != 0].itertuples()
        },
        "generator": {str(g): _egret_unit(bus, problem.offers, g) for g, bus in enumerate(case.generators["bus"])},
        "branch": {str(row.branch): _egret_branch(row, rating) for row, rating in branches},
        "contingency": {name: {"branch_contingency": name} for name in problem.outages},
    }
    reference = str(buses["bus"][buses["type"] == "reference"].iloc[0])
    system = {"baseMVA": case.base_mva, "reference_bus": reference, "reference_bus_angle": 0.0}
    data = ModelData({"elements": elements, "system": system})
    # Egret refuses Pyomo's present HiGHS interface, so it runs on CBC.
    return lambda: solve_scopf(data, "cbc", solver_tee=False).data["system"]["total_cost"]


def for_pypsa(problem: Common) -> Solve:
    import pypsa

    warnings.simplefilter("ignore", FutureWarning)
    logging.disable(logging.WARNING)
    case, curves, network = problem.case, problem.offers, pypsa.Network()
    buses, at = (table["bus"].astype(str).to_numpy(object) for table in (case.buses, case.generators))
    names, start, end = (case.branches[name].astype(str).to_numpy(object) for name in ("branch", "from_bus", "to_bus"))
    must_run = pd.Series(curves.pmin).groupby(at).sum().reindex(buses, fill_value=0).to_numpy()
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=case.buses["load_mw"].to_numpy() - must_run)
    blocks = [f"block {n}" for n in range(len(curves.unit))]
    network.add("Generator", blocks, bus=at[curves.unit], p_nom=curves.width, marginal_cost=curves.price)
    x, rating = case.branches["x"].to_numpy(), _ratings(case.branches).to_numpy()
    network.add("Line", names, bus0=start, bus1=end, x=x, s_nom=rating)

    def solve() -> float:
        network.optimize.optimize_security_constrained(branch_outages=problem.outages, log_to_console=False)
        return network.objective + curves.cost_at_pmin.sum()

    return solve


TOOLS = {"rbscopf": for_rbscopf, "Egret": for_egret, "PyPSA": for_pypsa}
