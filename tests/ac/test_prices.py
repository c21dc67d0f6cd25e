"""AC prices against finite differences, and their causes and settlement."""

import numpy as np
import pytest

import rbscopf as rb
from rbscopf.solvers.ac import descent
from tests.ac.cases import ac_case, ac_market

PARTS = ["energy", "loss", "congestion", "risk", "voltage"]


def solve(case, **settings):
    return rb.solve(case, network="ac", **settings)


def assert_derivatives(case, result, buses, step=0.05, **settings):
    """Where a limit starts to bind the two one-sided differences part, and the price must lie between them."""
    for row in buses:
        for column, price in (("load_mw", "lmp"), ("load_mvar", "mvar_price")):
            sides = []
            for sign in (-1, 1):
                table = case.buses
                table.loc[row, column] += sign * step
                sides.append(
                    (solve(case.replace(buses=table), **settings).objective - result.objective) / (sign * step)
                )
            room = 0.01 + 1e-3 * np.abs(sides).max()
            assert min(sides) - room <= result.prices[price][row] <= max(sides) + room, (row, price, sides)


@pytest.mark.parametrize("whole_buses", [pytest.param(600, marks=pytest.mark.slow), 0])
@pytest.mark.parametrize("seed", range(2))
def test_prices_under_security_and_a_risk_limit_are_derivatives(seed, whole_buses, monkeypatch):
    monkeypatch.setattr(descent, "WHOLE_BUSES", whole_buses)
    monkeypatch.setattr(descent, "EXACTNESS", 1e-8)  # so that the differences are not noise
    case, settings = ac_case(seed), {"kc": 1.05, "threshold": 0.7, "segments": "exact", "risk_penalty": 1e6}
    settings["risk_limit"] = 0.9 * solve(case, **settings).risk
    result = solve(case, **settings)
    np.testing.assert_allclose(result.prices[PARTS].sum(axis=1), result.prices["lmp"], atol=1e-9)
    assert_derivatives(case, result, [result.prices["risk"].abs().idxmax()], **settings)


def test_each_component_is_zero_without_its_limits():
    case = rb.load("ieee30")
    free = solve(case, contingencies="none", scale_ratings=9, segments="exact").prices
    tight = solve(case, contingencies="none", segments="exact").prices
    assert not free[["congestion", "risk"]].to_numpy().any() and tight["congestion"].max() > 0.5
    assert free["loss"].abs().max() > 0.1 and tight.loc[0, ["loss", "congestion", "voltage"]].abs().max() < 1e-9


def test_the_loss_component_is_what_the_reference_bus_supplies():
    case = rb.load("ieee30")
    result = solve(case, contingencies="none")
    case = case.replace(generators=case.generators.assign(mw=result.dispatch["mw"], vm=result.dispatch["vm"]))
    supplied = []
    for extra in (-0.01, 0.01):
        buses = case.buses
        buses.loc[29, "load_mw"] += extra
        supplied.append(rb.assess(case.replace(buses=buses), top=0, q_limits=False).buses["generation_mw"][0])
    row = result.prices.iloc[29]
    assert row["loss"] == pytest.approx(row["energy"] * ((supplied[1] - supplied[0]) / 0.02 - 1), rel=1e-4)


@pytest.mark.parametrize("settings", [{}, {"rules": "market", "scale_ratings": 0.7, "price_reference": "load"}])
@pytest.mark.parametrize("seed", range(3))
def test_causes_sum_to_each_component_and_the_money_balances(seed, settings, tmp_path):
    case = ac_market(seed).replace(settings={"kc": 1.1, "threshold": 0.6, "risk_price": 1e4, "angle_limits": True})
    result = solve(case, **settings)
    result.save(tmp_path)
    causes = result.explain(result.prices["bus"])
    for component in PARTS[2:]:
        summed = causes[causes["component"] == component].groupby("bus")["price"].sum()
        np.testing.assert_allclose(
            summed.reindex(result.prices["bus"], fill_value=0), result.prices[component], atol=1e-6
        )
    # The voltage component is what the others leave, so its causes are a check on the whole split.
    assert causes["price"][causes["kind"] == "other"].abs().fillna(0).sum() < 0.05 + 1e-3 * causes["price"].abs().max()
    again = rb.open_results(tmp_path, case).explain(result.prices["bus"])
    named = [
        own[own["price"].abs() > 1e-3].set_index(["bus", "cause"])["price"].sort_index() for own in (causes, again)
    ]
    np.testing.assert_allclose(*named, atol=1e-5)
    checks = rb.verify(case, tmp_path)
    assert checks["ok"].all(), checks[~checks["ok"]]
    paid = (result.prices["mvar_price"] * case.buses["load_mvar"]).sum()
    assert result.summary["settlement"]["load_mvar_payments"] == pytest.approx(paid)
