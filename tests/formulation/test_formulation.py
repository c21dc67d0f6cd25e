import runpy

import pandas as pd
import pyomo.environ as pyo
import pytest

import rbscopf as rb
from tests.support import ROOT, binding_limit, random_case, random_market


@pytest.mark.parametrize(
    ("model", "printed"),
    [
        ("dc_scopf", "4376.35"),
        ("preventive_rb_scopf", "4370.86"),
        ("corrective_rb_scopf", "565.93"),
        ("rb_sced", "4351.92"),
        ("multi_interval_rb_sced", "12123.66"),
    ],
)
def test_models_run(model, printed, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [model])
    runpy.run_path(ROOT / "models" / f"{model}.py", run_name="__main__")
    assert f"objective {printed}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("model", "settings"), [("preventive_rb_scopf", {}), ("corrective_rb_scopf", {"corrective": 0.03}), ("rb_sced", {})]
)
def test_models_solved_by_pyomo_match_the_engine(model, settings):
    case = random_market(2) if model == "rb_sced" else random_case(2, tightness=0.8)
    limit = binding_limit(case, **settings)
    built = runpy.run_path(ROOT / "models" / f"{model}.py")["build"](case, limit, **settings)
    pyo.SolverFactory("highs").solve(built)
    assert pyo.value(built.objective) == pytest.approx(rb.solve(case, risk_limit=limit, **settings).objective, rel=1e-7)


def test_exact_costs_match_a_quadratic_program():
    built = runpy.run_path(ROOT / "models" / "dc_scopf.py")["build"]("six-bus", segments="exact")
    pyo.SolverFactory("highs").solve(built)
    result = rb.solve("six-bus", segments="exact")
    assert result.cost == pytest.approx(pyo.value(built.objective), rel=1e-8)
    assert result.dispatch["mw"].tolist() == pytest.approx([p.value for p in built.p.values()], abs=1e-3)


def one_bus(load, units, **tables):
    units = pd.DataFrame(units).assign(bus=1, generator=lambda t: t.index + 1)
    return rb.Case(
        buses=pd.DataFrame({"bus": [1], "load_mw": load}), branches=pd.DataFrame(), generators=units, **tables
    )


@pytest.mark.parametrize(("segments", "cost", "lmp"), [(2, 5 + 60 + 150, 7), ("exact", 5 + 60 + 90, 8)])
def test_a_quadratic_cost_becomes_chords_or_stays_exact(segments, cost, lmp):
    case = one_bus(30, {"pmax": [100], "cost_constant": 5, "cost_linear": 2, "cost_quadratic": 0.1})
    result = rb.solve(case, segments=segments)
    assert (result.cost, result.prices["lmp"][0]) == pytest.approx((cost, lmp), abs=2e-6)


@pytest.mark.parametrize(("load", "cost", "lmp"), [(10, 100, 10), (50, 600, 20), (90, 1400, 20)])
def test_a_piecewise_curve_is_extended_at_both_ends(load, cost, lmp):
    points = pd.DataFrame({"generator": 1, "mw": [20, 40, 60], "cost": [200, 400, 800]})
    result = rb.solve(one_bus(load, {"pmax": [100]}, cost_curves=points))
    assert (result.cost, result.prices["lmp"][0]) == pytest.approx((cost, lmp))


def test_a_demand_bid_buys_while_the_price_is_below_it():
    units = {"pmin": [0, 0, -50], "pmax": [40, 100, 0], "cost_linear": [10, 30, 20]}
    result = rb.solve(one_bus(15, units))
    assert result.dispatch["mw"].tolist() == pytest.approx([40, 0, -25])
    assert result.prices["lmp"][0] == pytest.approx(20)


def test_a_unit_without_a_cost_is_refused_not_made_free():
    with pytest.raises(rb.InputError, match="generator 2 has no cost"):
        rb.solve(one_bus(15, {"pmax": [40, 40], "cost_linear": [10, None]}))
