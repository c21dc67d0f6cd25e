import numpy as np
import pytest

import rbscopf as rb
from tests.support import assert_prices_are_derivatives, binding_limit, mixed_contingencies, random_case

PARTS = ["energy", "loss", "congestion", "risk"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"severity": "atr", "normal_weight": 0.02},
        {"corrective": 0.04},
        {"method": "lagrangian", "cuts": "single"},
        {"method": "extensive"},
        {"segments": "exact", "severity_cost": 5},
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_prices_equal_finite_differences(seed, settings):
    case, settings = random_case(seed), {"kc": 1.1, **settings}
    if seed % 2:
        case = case.replace(contingencies=mixed_contingencies(case, seed))
    result = rb.solve(case, risk_limit=binding_limit(case, **settings), **settings)
    assert_prices_are_derivatives(case, result, **{**settings, "method": "benders", "cuts": "branch"})
    np.testing.assert_allclose(result.prices[PARTS].sum(axis=1), result.prices["lmp"], atol=1e-9)
    at_reference = result.prices["lmp"][case.buses["type"] == "reference"].item()
    np.testing.assert_allclose(result.prices["energy"], at_reference, atol=1e-9)


@pytest.mark.parametrize(("seed", "severity_at_corner"), [(7, 1), (19, 3)])
def test_prices_are_right_where_a_flow_sits_on_a_corner_of_the_severity_curve(seed, severity_at_corner):
    case, settings = random_case(seed, tightness=0.8), {"kc": np.inf, "severity": "atr"}
    result = rb.solve(case, risk_limit=binding_limit(case, 0.3, **settings), **settings)
    assert result.risk_price > 0 and np.isclose(result.risks["severity"], severity_at_corner, atol=1e-7).any()
    assert_prices_are_derivatives(case, result, **settings)


@pytest.mark.parametrize("corrective", [None, 0.02])
@pytest.mark.parametrize("method", ["benders", "lagrangian", "extensive"])
def test_risk_price_is_the_slope_of_cost_against_the_limit(method, corrective):
    settings = {"kc": 1.05, "corrective": corrective}
    limit = binding_limit("ieee30", **settings)
    result = rb.solve("ieee30", risk_limit=limit, method=method, **settings)
    looser = rb.solve("ieee30", risk_limit=limit + 1e-6, **settings)
    assert result.risk_price == pytest.approx((result.objective - looser.objective) / 1e-6, rel=1e-4)


@pytest.mark.parametrize("settings", [{}, {"method": "extensive"}, {"corrective": 0.01}])
def test_shadow_prices_are_the_value_of_one_more_megawatt_of_limit(settings):
    case = rb.load("six-bus").replace(settings={"hard": True, "segments": 3, "limit_rating": "ste"})
    result = rb.solve(case, **settings)
    assert len(result.constraints)
    for branch, price in result.constraints.groupby("branch")["shadow_price"].sum().items():
        branches = case.branches
        branches.loc[branches["branch"] == branch, "ste"] += 1e-3
        relieved = rb.solve(case.replace(branches=branches), **settings)
        assert price == pytest.approx((result.objective - relieved.objective) / 1e-3, rel=1e-5)


@pytest.mark.parametrize("corrective", [None, 0.005])
def test_components_are_the_same_by_every_method(corrective):
    settings = {"kr": 0.9, "corrective": corrective}
    whole = rb.solve("six-bus", method="extensive", **settings).prices
    assert whole["congestion"].abs().max() > 1 and whole["risk"].abs().max() > 1
    for method in ("benders", "lagrangian"):
        np.testing.assert_allclose(
            rb.solve("six-bus", method=method, **settings).prices[PARTS], whole[PARTS], atol=1e-6
        )
