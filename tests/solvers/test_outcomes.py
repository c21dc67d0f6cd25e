"""Prices in place of limits, bounds, early stops, added rows, and what cannot be solved."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import rbscopf as rb
from rbscopf.solvers.master import Master
from tests.support import assert_prices_are_derivatives, binding_limit, random_case

METHODS = ["benders", "lagrangian", "extensive"]


def test_a_risk_price_equals_the_limit_that_it_buys():
    priced = rb.solve("six-bus", kc=1.2, risk_price=15000)
    limited = rb.solve("six-bus", kc=1.2, risk_limit=priced.risk)
    assert priced.objective == pytest.approx(priced.cost + 15000 * priced.risk)
    assert (priced.cost, priced.risk_price) == pytest.approx((limited.cost, 15000))
    assert rb.solve("six-bus", risk_price=1e12).risk == pytest.approx(rb.solve("six-bus", kr="min").risk)


def test_severity_cost_is_a_risk_price_when_probabilities_are_equal():
    costed, priced = (rb.solve("six-bus", kc=1.2, severity_cost=30), rb.solve("six-bus", kc=1.2, risk_price=30 / 0.002))
    assert costed.objective == pytest.approx(priced.objective)
    np.testing.assert_allclose(costed.prices["lmp"], priced.prices["lmp"])


@pytest.mark.parametrize(
    "settings", [{}, {"method": "lagrangian"}, {"method": "lagrangian", "multiplier": "subgradient"}]
)
def test_logged_bounds_enclose_the_optimum(settings):
    case = random_case(4, tightness=0.8)
    result = rb.solve(case, risk_limit=binding_limit(case), **settings)
    rounds, room = result.iterations, 1e-7 * result.objective
    assert rounds["round"].tolist() == list(range(1, len(rounds) + 1))
    assert rounds["lower_bound"].max() == pytest.approx(result.objective, abs=room)
    assert rounds["best_objective"].min() == pytest.approx(result.objective, abs=room)
    assert rounds["multiplier"].iloc[-1] == pytest.approx(result.risk_price)
    assert ("lagrangian" in set(rounds["stage"])) == bool(settings)


@pytest.mark.parametrize(
    "settings", [{}, {"kr": 0.95, "kc": 1.1}, {"kr": 0.95, "method": "lagrangian"}, {"corrective": 0.02, "kr": 0.95}]
)
def test_a_run_stopped_at_any_round_reports_true_figures(settings, tmp_path):
    case = random_case(4, tightness=0.8)
    full = rb.solve(case, **settings)
    assert full.status != "infeasible"
    for rounds in range(1, len(full.iterations)):
        result = rb.solve(case, max_rounds=rounds, **settings)
        assert result.status == "stopped" and "--max-rounds" in result.messages[0]
        assert result.lower_bound is None or result.lower_bound <= full.objective * (1 + 1e-9)
        if result.summary["gap"] is not None:
            assert full.objective * (1 - 1e-6) <= result.objective
        result.save(tmp_path)
        checks = rb.verify(case, tmp_path).set_index("check")["ok"]
        assert checks.drop([] if result.summary["feasible"] else ["risk limit", "limits"], errors="ignore").all()


def test_a_time_limit_still_gives_a_dispatch():
    result = rb.solve("ieee30", time_limit=0)
    assert result.status == "stopped" and result.dispatch["mw"].sum() == pytest.approx(189.2)
    assert result.lower_bound <= 566.1265 <= result.objective


def test_cuts_that_change_nothing_are_a_fault_not_an_answer(monkeypatch):
    monkeypatch.setattr(Master, "_add_rows", lambda *_: None)
    result = rb.solve("six-bus")
    assert result.status == "stopped" and not result.summary["feasible"]


@pytest.mark.parametrize("method", METHODS)
def test_a_risk_limit_out_of_reach_names_the_branch_that_no_unit_relieves(method):
    case = rb.load("six-bus")
    case = case.replace(
        buses=pd.concat([case.buses, pd.DataFrame({"bus": [7], "load_mw": 9.5})]),
        branches=pd.concat(
            [case.branches, pd.DataFrame({"branch": [12], "from_bus": 1, "to_bus": 7, "x": 0.1, "lte": 10})]
        ),
        settings={**case.settings, "hard": False},
    )
    result = rb.solve(case, kr=0.3, method=method)
    assert result.status == "infeasible" and result.objective is None and result.dispatch.empty
    assert result.least_risk == pytest.approx(rb.solve(case, kr="min").risk)
    fixed = result.residual_risk.query("not relievable")
    assert (fixed["branch"].tolist(), fixed["risk"].item()) == ([12], pytest.approx(11 * 0.002 * 0.5))
    assert "No unit can relieve the risk on branch 12" in result.messages[1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("settings", [{}, {"kr": 0.9}, {"kr": "min"}, {"risk_limit": 1}, {"corrective": 0.001}])
def test_hard_limits_out_of_reach_name_the_branch_and_contingency(method, settings):
    result = rb.solve("six-bus", scale_ratings=0.5, method=method, **settings)
    assert result.status == "infeasible" and "No dispatch meets the hard limits" in result.messages[0]
    worst = result.violations.iloc[0]
    assert f"branch {worst['branch']} after {worst['contingency']}" in result.messages[0]


def test_k_r_needs_a_secure_reference():
    result = rb.solve("six-bus", scale_ratings=0.8, kc=2, kr=0.9)
    assert result.status == "infeasible" and "no reference risk" in result.messages[0]
    assert rb.solve("six-bus", scale_ratings=0.8, kc=2, kr="min").status == "optimal"


@pytest.mark.parametrize(("scale", "said"), [(2, "shortfall of 77.87 MW"), (0.1, "surplus of 94.63 MW")])
def test_capacity_that_cannot_meet_load_gives_the_megawatts(scale, said):
    result = rb.solve("six-bus", scale_load=scale)
    assert result.status == "infeasible" and said in result.messages[0]


def emissions_cap(cap, allowance_price=None):
    def extend(model):
        model.bought = pyo.Var(bounds=(0, None if allowance_price else 0))
        model.cap = pyo.Constraint(expr=model.p[1] + 0.4 * model.p[2] + 5 - model.bought <= cap)
        model.objective.expr += (allowance_price or 0) * model.bought

    return extend


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("corrective", [None, 0.02])
@pytest.mark.slow
def test_added_rows_get_their_duals_and_keep_prices_true(method, corrective):
    case, settings = rb.load("ieee30"), {"kc": 1.05, "risk_limit": 0.004, "corrective": corrective}
    result = rb.solve(case, extend=emissions_cap(55), method=method, **settings)
    looser = rb.solve(case, extend=emissions_cap(55.001), **settings)
    name, value, dual = result.added_constraints.iloc[0]
    assert (name, value) == ("cap", pytest.approx(55))
    assert dual < 0 and dual == pytest.approx((looser.objective - result.objective) / 0.001, rel=1e-4)
    if method == "benders":
        assert_prices_are_derivatives(case, result, extend=emissions_cap(55), **settings)


def test_added_variables_may_have_a_cost(tmp_path):
    result = rb.solve("ieee30", extend=emissions_cap(55, allowance_price=0.01))
    bought = result.added_variables["value"].item()
    assert bought > 0 and result.added_constraints["dual"].item() == pytest.approx(-0.01)
    assert result.cost == pytest.approx(result.dispatch["cost"].sum() + 0.01 * bought)
    result.save(tmp_path)
    assert rb.verify("ieee30", tmp_path)["ok"].all()


@pytest.mark.parametrize(
    ("component", "said"),
    [
        (lambda m: pyo.Constraint(expr=m.p[1] ** 2 <= 5), "not linear"),
        (lambda m: pyo.Var(domain=pyo.Binary), "not continuous"),
    ],
)
def test_additions_that_are_not_linear_are_refused(component, said):
    with pytest.raises(rb.InputError, match=said):
        rb.solve("six-bus", extend=lambda model: model.add_component("extra", component(model)))


def test_an_impossible_added_row_is_infeasible():
    result = rb.solve("ieee30", extend=emissions_cap(0))
    assert result.status == "infeasible" and "added" in result.messages[0]
