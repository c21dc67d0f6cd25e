"""On seeded random grids, every way of solving reaches one optimum, and that optimum is real."""

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.errors import SolverError
from rbscopf.network import screening
from rbscopf.solvers.loop import CutLoop
from tests import oracle
from tests.support import binding_limit, mixed_contingencies, random_case

WAYS = [
    {"cuts": cuts, **method}
    for cuts in ("branch", "contingency", "single")
    for method in ({}, {"method": "lagrangian"}, {"method": "lagrangian", "multiplier": "subgradient"})
]


def assert_every_way_agrees(case, **settings):
    whole = rb.solve(case, method="extensive", **settings)
    for way in WAYS:
        result = rb.solve(case, **settings, **way)
        assert result.status == whole.status, way
        if whole.status == "infeasible":
            assert result.least_risk == pytest.approx(whole.least_risk, rel=1e-6), way
        else:
            assert result.objective == pytest.approx(whole.objective, rel=1e-6), way
            assert result.risk == pytest.approx(whole.risk, rel=1e-6, abs=1e-10), way
    return whole


@pytest.mark.parametrize("corrective", [None, 0.05])
@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_methods_match_the_extensive_form(seed, hard, corrective):
    case = random_case(seed)
    settings = {"kc": 1.1, "hard": hard, "corrective": corrective, "severity": ["linear", "atr"][seed % 2]}
    settings |= {"normal_weight": 0.01 * (seed % 3 == 0), "scale_ratings": 1.0}
    while rb.solve(case, **settings).status == "infeasible":
        settings["scale_ratings"] += 0.1
    whole = assert_every_way_agrees(case, risk_limit=binding_limit(case, **settings), **settings)
    assert whole.status != "infeasible"


@pytest.mark.parametrize("corrective", [None, 0.07])
@pytest.mark.parametrize(("name", "kr"), [("six-bus", 0.9), ("nine-bus", 0.5), ("ieee30", 0.8), ("rts79", 0.5)])
@pytest.mark.slow
def test_methods_match_on_the_bundled_cases(name, kr, corrective):
    assert assert_every_way_agrees(name, kc=1.05, kr=kr, corrective=corrective).status == "optimal"


@pytest.mark.parametrize("corrective", [None, 0.03])
@pytest.mark.parametrize(
    "settings",
    [{"kr": 0.01}, {"kr": "min"}, {"risk_price": 3e4}, {"severity_cost": 40, "kr": 0.95}, {"kc": np.inf, "kr": 1}],
)
def test_methods_match_under_each_risk_control(settings, corrective):
    assert_every_way_agrees(random_case(3, tightness=0.8), corrective=corrective, **settings)


@pytest.mark.parametrize("corrective", [None, 0.05])
@pytest.mark.parametrize("seed", range(12))
def test_any_contingency_matches_the_extensive_form_and_a_fresh_power_flow(seed, corrective):
    case = random_case(seed, extra=4)
    case = case.replace(contingencies=mixed_contingencies(case, seed))
    settings = {"kc": 1.1, "corrective": corrective}
    settings["risk_limit"] = binding_limit(case, **settings)
    result, whole = rb.solve(case, **settings), rb.solve(case, method="extensive", **settings)
    assert result.objective == pytest.approx(whole.objective, rel=1e-6)
    risk, overload = oracle.risk_and_overload(case, result, 1.1)
    assert (result.risk, result.overload_mw) == pytest.approx((risk, overload), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_reported_flows_risk_and_overload_equal_a_fresh_power_flow(seed, monkeypatch):
    monkeypatch.setattr(screening, "SMALL", 0)
    monkeypatch.setattr(screening, "MOST_CACHED", 0)
    case = random_case(seed, buses=40, extra=25, units=12, tightness=0.9)
    result = rb.solve(case, kc=1.05, risk_limit=binding_limit(case, kc=1.05))
    mw = result.dispatch.set_index("generator")["mw"]
    np.testing.assert_allclose(result.flows["mw"], oracle.flows_after(case, mw), atol=1e-7)
    assert (result.risk, result.overload_mw) == pytest.approx(oracle.risk_and_overload(case, result, 1.05), abs=1e-7)
    assert result.risks["risk"].sum() == pytest.approx(result.risk)
    assert result.violations["overload_mw"].sum() == pytest.approx(result.overload_mw)


@pytest.mark.parametrize("seed", range(6))
def test_order_of_rows_and_choice_of_reference_change_no_optimum(seed):
    case = random_case(seed)
    case = case.replace(generators=case.generators.assign(cost_linear=[20, 20, 20, 30, 30], cost_quadratic=0))
    buses = case.buses.assign(type=np.roll(case.buses["type"], 3)).sample(frac=1, random_state=seed)
    shuffled = case.replace(buses=buses, branches=case.branches[::-1], generators=case.generators[::-1])
    for settings in ({}, {"kc": 1.2, "kr": 1}):
        one, other = rb.solve(case, **settings), rb.solve(shuffled, seed=7, **settings)
        assert other.objective == pytest.approx(one.objective, rel=1e-9)
        assert other.risk == pytest.approx(one.risk, abs=1e-9)
        assert other.risk_reference == pytest.approx(one.risk_reference, abs=1e-9)


def test_reference_risk_is_the_least_among_equally_cheap_dispatches():
    # Either unit can serve the load at one price; only the far one loads the lines.
    case = rb.Case(
        buses=pd.DataFrame({"bus": [1, 2], "load_mw": [0, 100]}),
        branches=pd.DataFrame({"branch": [1, 2], "from_bus": 1, "to_bus": 2, "x": 0.1, "normal": 100}),
        generators=pd.DataFrame({"generator": [1, 2], "bus": [1, 2], "pmax": [100, 6], "cost_linear": 10}),
    )
    for units in (case.generators, case.generators[::-1]):
        assert rb.solve(case.replace(generators=units), kr=1).risk_reference == pytest.approx(2 * 0.002 * 0.4)


def test_least_risk_is_found_when_highs_fails_at_the_steep_prices(monkeypatch):
    expected, run = rb.solve("ieee30", kc=1.05, kr="min"), CutLoop.run

    def failing(loop, goal, *arguments, **keywords):
        if goal.stage == "least risk" and goal.cost:
            raise SolverError("no verdict")
        return run(loop, goal, *arguments, **keywords)

    monkeypatch.setattr(CutLoop, "run", failing)
    found = rb.solve("ieee30", kc=1.05, kr="min")
    assert (found.risk, found.objective) == pytest.approx((expected.risk, expected.objective), rel=1e-6)
