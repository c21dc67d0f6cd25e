"""A commitment is the best of all schedules, and says so when there is none."""

import runpy

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import rbscopf as rb
from rbscopf.solvers.search import Search
from rbscopf.workers import Watcher, watcher
from tests.commitment.brute import assert_verified, by_hours, on_one_bus, tiny
from tests.support import PRODUCTS, ROOT, mixed_contingencies, public_case, table

RATES = table("element id failures_per_year", *(("generator", g, 300) for g in (1, 2, 3)), ("branch", 2, 90))
SETTINGS = {
    "n-1": {},
    "limit": {"kc": 1.2, "risk_limit": 0.002},
    "soft": {"kc": 1.2, "risk_limit": 0.0005, "risk_penalty": 2e4},
    "price": {"risk_price": 1e5, "hard": True, "kc": 1.3},
    "units": {"add_outages": "both", "risk_price": 3e4, "penalty": 60},
    "rates": {"outages": RATES, "risk_limit": 0.01, "kc": 1.2},
    "corrective": {"corrective": 0.1, "risk_price": 1e4},
    "corrective units": {"corrective": 0.1, "add_outages": "units", "penalty": 80},
    "exact": {"segments": "exact", "marginal_losses": True},
}


def quick(*names):
    return [pytest.param(name, marks=() if name in names else pytest.mark.slow) for name in SETTINGS]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", quick("limit", "units"))
def test_the_optimum_is_that_of_trying_every_schedule(seed, name, tmp_path):
    case, settings = tiny(seed, hours=3), SETTINGS[name]
    run, best = rb.commit(case, gap=0, **settings), by_hours(case, **settings)
    if best == np.inf:
        assert run.status == "infeasible"
        return
    assert (run.objective, run.lower_bound) == pytest.approx((best, best), rel=2e-6)
    if name != "rates":  # whose table is in memory
        assert_verified(case, run, tmp_path)


@pytest.mark.parametrize("seed", range(2, 6))
def test_mixed_outages_and_reserves_from_units_that_are_off(seed, tmp_path):
    case = tiny(seed, hours=3)
    case = case.replace(
        contingencies=mixed_contingencies(case, seed, 6),
        reserve_products=PRODUCTS,
        reserves=table(
            "reserve product requirement_mw shortage_price",
            ("spin", "spin10", 20, 90),
            ("ten", "nonspin10", 70, 50),
            ("down", "down10", 15, 70),
        ),
        reserve_offers=table(
            "generator product price", *((g, name, g) for g in (1, 2, 3) for name in PRODUCTS["product"])
        ),
    )
    run = rb.commit(case, gap=0, risk_price=2e4, penalty=100)
    assert run.objective == pytest.approx(by_hours(case, risk_price=2e4, penalty=100), rel=2e-6)
    assert_verified(case, run, tmp_path)


@pytest.mark.parametrize("seed", range(8))
def test_ramps_and_limits_on_starts_and_stops_match_a_plain_lp_for_every_schedule(seed, tmp_path):
    case = tiny(seed, units=2, hours=5, ramps=True)
    case = case.replace(
        generators=case.generators.assign(cost_quadratic=0, min_up_hours=[4, seed % 3]),
        branches=case.branches.assign(normal=0, lte=0, ste=0, dal=0),
    )
    run, best = rb.commit(case, gap=0), on_one_bus(case)
    assert (run.objective or np.inf) == pytest.approx(best, rel=1e-7)
    if run.objective:
        assert_verified(case, run, tmp_path)
        again = rb.intervals(case, commitment=tmp_path / "commitment.csv", look_ahead="all")
        assert again.cost + run.summary["switching_cost"] == pytest.approx(run.cost)


@pytest.mark.parametrize("seed", range(4))
def test_the_model_file_gives_the_same_optimum_on_a_longer_day_with_storage(seed):
    case = tiny(seed, units=4, hours=8, ramps=True)
    store = table(
        "storage bus charge_mw discharge_mw energy_mwh charge_efficiency", ("a", case.buses["bus"][1], 20, 25, 50, 0.8)
    )
    case = case.replace(storage=store)
    model = runpy.run_path(ROOT / "models" / "unit_commitment.py")["build"](case, 0.01, kc=1.2)
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    assert rb.commit(case, gap=0, kc=1.2, risk_limit=0.01).objective == pytest.approx(pyo.value(model.objective))


def test_kr_refers_to_each_interval_of_a_plain_commitment():
    case = tiny(1)
    plain, run = rb.commit(case, gap=0), rb.commit(case, gap=0, kc=1.1, kr=0.9)
    assert plain.risk > 0
    assert run.intervals["risk_limit"].tolist() == pytest.approx((0.9 * plain.intervals["risk"]).tolist())
    assert run.summary["sced_objective"] == pytest.approx(plain.objective)
    assert "plain N-1 commitment" in " ".join(run.messages)


def two_units(**columns):
    units = table("generator bus pmin pmax cost_linear", (1, 1, 20, 100, 10), (2, 1, 20, 100, 30)).assign(**columns)
    series = pd.DataFrame({"time": [1, 2, 3], "load:1": [50, 150, 50]})
    return rb.Case(buses=table("bus load_mw", (1, 150)), branches=pd.DataFrame(), generators=units, series=series)


def test_an_outage_ends_a_time_up_and_a_given_commitment_is_kept(tmp_path):
    case = two_units(min_up_hours=5, initial_hours=1, shutdown_mw=20, initial_mw=25)
    case = case.replace(series=case.series.assign(**{"generator_in_service:1": [1, 1, 0]}))
    run = rb.commit(case)
    assert run.commitment[["1", "2"]].to_numpy().T.tolist() == [[1, 1, 0], [1, 1, 1]]
    assert_verified(case, run, tmp_path)
    pinned = rb.commit(two_units(), commitment=pd.DataFrame({"time": [1, 2, 3], "2": [1, 1, 0]}))
    assert pinned.commitment["2"].tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("columns", "settings", "said"),
    [
        (
            {"must_run": True, "initial_hours": -1, "min_down_hours": 3},
            {},
            "generator 1 must be on at 1, before its min_down",
        ),
        (
            {"must_run": True},
            {"commitment": table("time 2", (1, 1), (2, 0))},
            "generator 2 must run, but the commitment",
        ),
        (
            {"min_up_hours": 2, "committed": False},
            {"commitment": table("time 2", (1, 1), (2, 0))},
            "2 must be off at 2",
        ),
        ({"must_run": True, "committed": False, "startup_mw": 5}, {}, "its startup_mw is below its pmin"),
        ({"must_run": True, "energy_limit_mwh": 50}, {}, "must make 60 MWh"),
        ({}, {"kr": "min"}, "no --kr min"),
        ({}, {"window": 2, "step": 3}, "--step 3 is longer"),
    ],
)
def test_impossible_data_is_named_before_the_solve(columns, settings, said):
    with pytest.raises(rb.InputError, match=said):
        rb.commit(two_units(**columns), **settings)


@pytest.mark.parametrize(
    ("case", "settings", "said"),
    [
        (two_units(pmax=60), {}, "2: Too little capacity: a shortfall of 30 MW"),
        (two_units(initial_hours=[1, -1], min_down_hours=3), {}, "2: No schedule meets the load at 2"),
        (two_units(pmin=60), {}, "No choice of units meets the load"),
        ("six-bus", {"risk_limit": 0, "threshold": 0.1}, "No schedule meets the risk limit"),
        ("six-bus", {"hard": True, "scale_ratings": 0.3}, "No schedule meets the hard limits"),
    ],
)
def test_a_run_without_a_schedule_says_when_and_why(case, settings, said, tmp_path):
    run = rb.commit(case, out=tmp_path, **settings)
    assert (run.status, run.objective) == ("infeasible", None)
    assert said in run.messages[0]
    run.report(tmp_path / "report.html")


def test_ctrl_c_keeps_the_best_secure_schedule_and_the_gap_is_shown(monkeypatch, tmp_path):
    case, shown = tiny(0, units=6, hours=8, ramps=True), []
    best, seen = rb.commit(case, gap=0), Watcher(lambda text, share: shown.append(text))
    monkeypatch.setattr(Search, "_search_near", lambda *_: setattr(seen, "interrupted", True))
    token = watcher.set(seen)
    try:
        run = rb.commit(case, gap=0)
    finally:
        watcher.reset(token)
    assert run.status == "stopped" and "best secure schedule" in run.messages[0]
    assert run.lower_bound < best.objective <= run.objective + 1e-6
    assert any(text.startswith("gap ") for text in shown)
    assert_verified(case, run, tmp_path)
    assert "no secure schedule yet" in rb.commit(case, time_limit=0).messages[0]


@pytest.mark.slow
def test_units_that_are_switched_off_may_start_in_a_single_interval(tmp_path):
    case = rb.load(public_case("case_ACTIVSg500"))
    fixed, run = rb.solve(case, scale_load=1.05), rb.commit(case, scale_load=1.05, start_idle=True)
    assert fixed.summary["lmp"] > 5000 and "--start-idle" in " ".join(fixed.messages)
    assert run.intervals["lmp"][0] < 100
    assert_verified(case, run, tmp_path)
