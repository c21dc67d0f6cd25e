import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from tests.support import public_case, random_case, random_market


def read(curve, risk, column="objective"):
    return np.interp(risk, curve["risk"][::-1], curve[column][::-1])


def random_risks(curve, seed, count=4):
    return np.random.default_rng(seed).uniform(curve["risk"].min(), curve["risk"].max(), count)


@pytest.mark.parametrize(
    "settings", [{}, {"corrective": 0.03}, {"severity": "atr", "cuts": "single"}, {"method": "extensive"}]
)
@pytest.mark.parametrize("seed", range(5))
def test_read_at_any_risk_the_frontier_equals_a_solve(seed, settings):
    case = random_case(seed, tightness=0.8)
    frontier = rb.sweep(case, kc=[1, 1.2], **settings)
    for kc, curve in frontier.points.groupby("kc"):
        assert (np.diff(curve["risk"]) < 0).all() and (np.diff(curve["risk_price"]) > 0).all()
        np.testing.assert_allclose(curve["risk_price"][1:], -np.diff(curve["objective"]) / np.diff(curve["risk"]))
        assert curve["risk"].iloc[-1] == pytest.approx(rb.solve(case, kc=kc, kr="min", **settings).risk, abs=1e-9)
        for risk in random_risks(curve, seed, 3) if len(curve) > 1 else ():
            alone = rb.solve(case, kc=kc, risk_limit=risk, **settings)
            assert read(curve, risk) == pytest.approx(alone.objective, rel=1e-6)
            assert curve["risk_price"][curve["risk"] < risk].iloc[0] == pytest.approx(alone.risk_price, rel=1e-5)


def test_the_six_bus_curve_and_its_prices(tmp_path):
    assert main(["sweep", "six-bus", "--kc", "1,1.05", "--out", str(tmp_path)]) == 0
    points, prices = pd.read_csv(tmp_path / "frontier.csv"), pd.read_csv(tmp_path / "prices.csv")
    assert points.columns[:6].tolist() == ["kc", "kr", "risk", "objective", "cost", "risk_price"]
    assert points.groupby("kc")["kr"].min().between(0.82, 0.83).all()
    piece = points.query("kc == 1.05 and kr < 0.9").iloc[0]
    assert round(piece["risk_price"], 2) == 19904.88
    assert prices.query("kc == 1.05 and kr == @piece.kr")["lmp"].round(2).tolist() == [
        13.53,
        11.33,
        4.44,
        24.41,
        17.35,
        13.82,
    ]


@pytest.mark.parametrize("case", ["six-bus", "ieee30", 2])
def test_bisection_agrees_with_tangents(case):
    case = random_case(case, tightness=0.8) if case == 2 else case
    exact, halved = (rb.sweep(case, kc=1.2, search=search).points for search in ("tangents", "bisection"))
    risks = np.append(exact["risk"], halved["risk"])
    np.testing.assert_allclose(read(halved, risks), read(exact, risks), rtol=1e-6)


@pytest.mark.slow
def test_a_tolerance_gives_fewer_points_within_their_bound():
    case = rb.load(public_case("pglib_case118_ieee"))
    exact, rough = rb.sweep(case, kc=1.05).points, rb.sweep(case, kc=1.05, tolerance=2e-3).points
    assert 2 < len(rough) < len(exact) and (rough["error_bound"] <= 2e-3 * rough["objective"]).all()
    bound = np.array([rough["error_bound"][rough["risk"] <= risk * (1 + 1e-12)].iloc[0] for risk in exact["risk"]])
    error = read(rough, exact["risk"]) - exact["objective"]
    assert error.max() > 1 and (error <= bound + 1e-7 * exact["objective"]).all()


@pytest.mark.parametrize("settings", [{"segments": "exact"}, {"marginal_losses": True}])
def test_a_curved_frontier_is_traced_to_a_tolerance(settings):
    case = random_market(1)
    frontier = rb.sweep(case, kc=1.1, tolerance=1e-5, **settings)
    for risk in random_risks(frontier.points, 0, 2):
        assert read(frontier.points, risk) == pytest.approx(
            rb.solve(case, risk_limit=risk, **settings).objective, rel=1.1e-5
        )


def test_a_grid_has_a_row_for_each_value_even_out_of_reach():
    points = rb.sweep("six-bus", kc="1:1.05:0.05", kr="0.5,0.9").points
    assert points["status"].tolist() == ["optimal", "infeasible"] * 2
    assert points["cost"].dropna().round(2).tolist() == [4381.47, 4370.86]


def test_the_stretch_that_beats_scopf_and_the_dispatches_on_it():
    frontier, scopf = rb.sweep("six-bus", kc=[1, 1.05]), rb.solve("six-bus")
    (stretch,) = frontier.better.itertuples()
    assert (stretch.kc, stretch.kr_high) == (1.05, pytest.approx(1))
    assert stretch.saving == pytest.approx(scopf.cost - rb.solve("six-bus", kc=1.05, kr=1).cost)
    safest = frontier.safest(budget=scopf.cost)
    assert (safest.cost, safest.risk) == pytest.approx((scopf.cost, stretch.risk_low))
    assert (
        round(frontier.cheapest(0.0108).cost, 2) == 4370.86
        and round(frontier.cheapest(0.0108, kc=1).cost, 2) == 4381.47
    )
    assert frontier.cheapest(0.001).status == "infeasible"
    with pytest.raises(rb.InputError, match="cheapest costs 4,303.45"):
        frontier.safest(4000)


def test_a_case_without_risk_and_a_curve_without_a_solution():
    assert rb.sweep("rts79", kc=1).points[["risk", "risk_price"]].to_numpy().tolist() == [[0, 0]]
    assert rb.sweep("six-bus", kc=[0.5, 1]).points["status"].tolist()[:2] == ["infeasible", "optimal"]


@pytest.mark.slow
def test_curves_do_not_depend_on_jobs():
    one, two = (rb.sweep("ieee30", kc=[1, 1.1, 1.2], jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.points, two.points, check_exact=True)
    pd.testing.assert_frame_equal(one.prices, two.prices, check_exact=True)


@pytest.mark.slow
def test_a_nearly_vertical_curve_stays_convex_and_says_where_it_is_not_resolved():
    frontier = rb.sweep(public_case("pglib_case300_ieee"), kc=1.05)
    points = frontier.points
    assert (np.diff(points["risk_price"]) >= 0).all()
    assert (points["error_bound"] > 1e-6 * points["objective"]).any() == any(
        "too steep" in m for m in frontier.messages
    )
