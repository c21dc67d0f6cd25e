"""For every setting, each file of models/ gives the engine's objective or refuses the setting."""

import runpy

import pandas as pd
import pyomo.environ as pyo
import pytest

import rbscopf as rb
from rbscopf.case.settings import FIELDS
from tests.support import ROOT, mixed_contingencies, random_market, table

MARKET = random_market(2)
MARKET = MARKET.replace(
    branches=MARKET.branches.assign(angmin=-5, angmax=5),
    generators=MARKET.generators.assign(emission_rate=[1, 0.8, 0.6, 0.4, 0.2, 0, 0, 0]),
    storage=table("storage bus charge_mw discharge_mw energy_mwh initial_mwh final_mwh", ("s", 102, 9, 9, 20, 15, 5)),
    settings={"voll": 900},
)
DAY = pd.DataFrame({"time": [1, 2, 3], "load_scale": [0.6, 1.05, 0.8]})
MODELS = sorted(path.stem for path in (ROOT / "models").glob("*.py"))
MODELS.remove("ac_rb_scopf")  # it needs AC data, so tests/ac holds it to the engine
LIMIT = 0.01

# A value, other than the default, for each setting.
CHANGED = {
    **{"mode": "esm", "kc": 1.1, "kc_by": "area:1=1.2", "kr": 0.9, "risk_limit": 0.004, "risk_price": 3e4},
    **{"corrective": 0.05, "hard": True, "penalty": 20, "limit_rating": "ste", "severity": "atr", "threshold": 0.7},
    **{"c1": 4, "c2": 20, "normal_weight": 0.5, "severity_cost": 90, "add_outages": "both", "scale_probability": 3},
    **{"interval_hours": 0.25, "dc_model": "series", "angle_limits": True, "scale_ratings": 0.9, "scale_load": 1.1},
    **{"segments": 3, "loss": 4, "marginal_losses": True, "voll": 35, "price_reference": "load", "at": 2},
    **{"method": "extensive", "cuts": "single", "multiplier": "subgradient", "max_rounds": 500, "time_limit": 500},
    **{"seed": 3, "jobs": 1, "series": DAY, "commitment": pd.DataFrame({"time": [1, 2, 3], "1": [1, 0, 1]})},
    **{
        "rules": "market",
        "monitor": "area:1",
        "risk_penalty": 50.0,
        "pricing_run": 1,
        "price_cap": 9,
        "price_floor": 0,
    },
    **{"carbon_price": 30, "emission_cap": 150, "hubs": table("hub bus", ("far", 101))},
    **{"start_idle": True, "storage": "off"},
    "emissions": table("generator emission_rate", (1, 2)),
    "contingencies": mixed_contingencies(MARKET, 0),
    "outages": table("element id failures_per_year", ("branch", 2, 40), ("generator", 1, 60)),
    "stability_limits": table("limit element terms max_mw", ("west", "generator", "1; 2 = 0.5", 40)),
    "dyr": None,  # these two matter only in time
    "composite_load": "DSW_RES",
    "offers": table("generator mw price", (1, 50, 3), (1, 500, 9)),
}
REFUSED = {
    "dc_scopf": {"mode", "kr", "risk_limit", "risk_price", "severity_cost", "corrective", "marginal_losses"},
    "preventive_rb_scopf": {"mode", "kr", "rules", "corrective", "marginal_losses"},
    "rb_sced": {"mode", "kr", "rules", "corrective", "marginal_losses"},
    "corrective_rb_scopf": {"mode", "kr", "rules", "marginal_losses"},
    "multi_interval_rb_sced": {"mode", "kr", "rules", "marginal_losses"},
    "unit_commitment": {"mode", "kr", "rules", "marginal_losses", "add_outages", "contingencies", "outages"},
}


def built(model, case, settings):
    build, settings = runpy.run_path(ROOT / "models" / f"{model}.py")["build"], dict(settings)
    return build(case, **settings) if model == "dc_scopf" else build(case, settings.pop("risk_limit", None), **settings)


def optimum(model):
    found = pyo.SolverFactory("highs").solve(model, load_solutions=False, options={"mip_rel_gap": 0})
    if not pyo.check_optimal_termination(found):
        return None
    model.solutions.load_from(found)
    return pyo.value(model.objective)


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("model", [pytest.param(m, marks=[pytest.mark.slow] * (m != "rb_sced")) for m in MODELS])
def test_a_model_agrees_with_the_engine_or_refuses(model, name):
    settings, several = {name: CHANGED[name]}, model in ("multi_interval_rb_sced", "unit_commitment")
    if model != "dc_scopf" and name not in ("mode", "kr", "risk_price", "hard"):
        settings.setdefault("risk_limit", LIMIT)
    if several or name in ("at", "series", "commitment"):
        settings |= {"series": DAY} if several else {"series": DAY, "at": 2}
    if name in REFUSED[model]:
        with pytest.raises(rb.InputError, match=r"rbscopf\.(solve|commit)|Use a model with"):
            built(model, MARKET, settings)
        return
    if model == "unit_commitment":
        assert optimum(built(model, MARKET, settings)) == pytest.approx(rb.commit(MARKET, gap=0, **settings).objective)
        return
    engine = rb.intervals(MARKET, look_ahead="all", **settings) if several else rb.solve(MARKET, **settings)
    whole = not several or (engine.summary["cleared"] == len(engine.intervals) and not engine.summary["out_of_reach"])
    assert optimum(built(model, MARKET, settings)) == (pytest.approx(engine.objective, rel=1e-6) if whole else None)


@pytest.mark.parametrize("model", MODELS)
def test_a_case_s_own_marginal_losses_are_refused_not_free_energy(model):
    case = rb.load("ieee30").replace(series=DAY, settings={"marginal_losses": True})
    with pytest.raises(rb.InputError, match="marginal losses"):
        built(model, case, {})
