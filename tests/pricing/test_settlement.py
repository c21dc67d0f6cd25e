"""Seeded markets with every part at once."""

import numpy as np
import pytest
from scipy.optimize import linprog

import rbscopf as rb
from tests.support import assert_prices_are_derivatives, binding_limit, random_market


@pytest.mark.parametrize("settings", [{}, {"corrective": 0.03}, {"marginal_losses": True, "price_reference": "load"}])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_whole_market_agrees_by_every_method_and_its_money_adds_up(seed, settings, tmp_path):
    case = random_market(seed)
    limit = binding_limit(case, 0.7, **settings)
    result = rb.solve(case, risk_limit=limit, **settings)
    for method in ("extensive", "lagrangian"):
        assert rb.solve(case, risk_limit=limit, method=method, **settings).objective == pytest.approx(
            result.objective, rel=1e-6
        )
    result.save(tmp_path)
    assert rb.verify(case, tmp_path)["ok"].all()
    money = result.summary["settlement"]
    left = (
        result.prices["payment"].sum()
        - result.settlement["energy_revenue"].sum()
        - result.dcline_flows["revenue"].sum()
    )
    assert left == pytest.approx(money["congestion_surplus"] + money["risk_surplus"] + money["loss_surplus"])
    assert result.reserve_awards["payment"].sum() == pytest.approx(money["reserve_payments"])
    if seed < 3:
        tolerances = {"step": 0.05, "tolerance": 0.05} if "marginal_losses" in settings else {}
        assert_prices_are_derivatives(case, result, **tolerances, **settings)


@pytest.mark.parametrize("seed", range(6))
def test_each_surplus_is_what_its_limits_are_worth(seed):
    case = random_market(seed)
    case = case.replace(branches=case.branches.assign(shift=0, shift_min=None, shift_max=None))
    result = rb.solve(case, risk_limit=binding_limit(case, 0.7))
    money, binding, risks = result.summary["settlement"], result.constraints, result.risks
    assert money["congestion_surplus"] == pytest.approx((binding["shadow_price"] * binding["mw"].abs()).sum(), abs=1e-5)
    # Linear severity is 10 * loading - 9. Flows on the threshold earn rent too, without adding risk.
    assert money["risk_surplus"] >= result.risk_price * (10 * risks["loading"] * risks["probability"]).sum() - 1e-5
    assert money["loss_surplus"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_every_award_is_the_units_best_response_to_its_prices(seed):
    case = random_market(seed)
    case = case.replace(generators=case.generators.assign(cost_quadratic=None))
    result = rb.solve(case, risk_limit=binding_limit(case, 0.7))
    paid, products = result.settlement.set_index("generator"), case.reserve_products.set_index("product")
    for unit in case.generators[:6].itertuples():
        own = result.reserve_awards[result.reserve_awards["generator"] == unit.generator]
        offered = case.reserve_offers.set_index(["generator", "product"])["price"][unit.generator][own["product"]]
        up, minutes = (
            (products["direction"][own["product"]] == "up").to_numpy(),
            products["minutes"][own["product"]].to_numpy(),
        )
        low, high = (unit.pmin, unit.pmax) if unit.committed else (0, 0)
        rows = [([1, *up], unit.pmax), ([-1, *~up], -low)]
        rows += [([0, *(side & (minutes <= m))], unit.ramp_mw_per_min * m) for side in (up, ~up) for m in (10, 30)]
        margins = np.append(paid["energy_price"][unit.generator] - unit.cost_linear, own["price"] - offered.to_numpy())
        best = linprog(-margins, *zip(*rows, strict=True), bounds=[(low, high)] + [(0, None)] * len(own))
        assert paid["profit"][unit.generator] == pytest.approx(
            -best.fun - unit.committed * unit.cost_constant, abs=1e-5
        )
