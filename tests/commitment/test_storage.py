"""Stores and energy limits, in one interval, in sequence and in a commitment."""

import itertools

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from tests.commitment.brute import assert_verified
from tests.support import assert_prices_are_derivatives, random_case, table

STORE = {"storage": "s", "bus": 1, "charge_mw": 20, "discharge_mw": 30, "energy_mwh": 40}


def one_bus(loads, cheap=10, **store):
    """A cheap unit of 100 MW and a dear one."""
    return rb.Case(
        buses=table("bus load_mw", (1, loads[0])),
        branches=pd.DataFrame(),
        generators=table("generator bus pmax cost_linear", (1, 1, 100, cheap), (2, 1, 500, 50)),
        storage=pd.DataFrame([STORE | store]),
        series=pd.DataFrame({"time": 1 + np.arange(len(loads)), "load:1": loads}),
    )


@pytest.mark.parametrize("study", [rb.commit, lambda case: rb.intervals(case, look_ahead="all")])
def test_efficiencies_standing_loss_and_cost_by_hand(study, tmp_path):
    case = one_bus([50, 150], charge_efficiency=0.9, discharge_efficiency=0.8, standing_loss=0.5, cost_linear=2)
    run, sold = study(case), 20 * 0.9 * 0.5 * 0.8
    assert run.storage_dispatch[["mw", "energy_mwh"]].to_numpy().ravel() == pytest.approx([-20, 18, sold, 0])
    assert run.cost == pytest.approx(700 + 1000 + 50 * (50 - sold) + 2 * sold)
    assert run.summary["settlement"]["storage_revenue"] == pytest.approx(50 * sold - 200)
    assert_verified(case, run, tmp_path)


@pytest.mark.parametrize("seed", range(5))
def test_at_negative_prices_the_optimum_is_the_best_over_all_modes(seed, tmp_path):
    from scipy.optimize import linprog

    rng = np.random.default_rng(seed)
    loads, first = rng.uniform(40, 125, 5), rng.uniform(20, 40)
    case = one_bus(loads, -40, charge_efficiency=0.7, discharge_efficiency=0.8, initial_mwh=first)
    ones, sums, best = np.eye(5), np.tril(np.ones((5, 5))), np.inf
    gained = np.hstack([0 * ones, 0 * ones, 0.7 * sums, -sums / 0.8])
    limits = np.concatenate([np.full(5, 40 - first), [first] * 4, [0]])
    for modes in itertools.product((0, 1), repeat=5):
        tops = [100] * 5 + [500] * 5 + [20 * m for m in modes] + [30 - 30 * m for m in modes]
        balance, bounds = np.hstack([ones, ones, -ones, ones]), [(0, top) for top in tops]
        found = linprog(np.repeat([-40, 50, 0, 0], 5), np.vstack([gained, -gained]), limits, balance, loads, bounds)
        best = min(best, found.fun) if found.success else best
    for run in (rb.intervals(case, look_ahead="all"), rb.commit(case, gap=0)):
        assert run.cost == pytest.approx(best)
        assert_verified(case, run, tmp_path)


def test_a_full_store_does_not_burn_energy_in_one_interval(tmp_path):
    case = one_bus([50], -40, charge_efficiency=0.5, initial_mwh=35).replace(series=None)
    result = rb.solve(case)
    assert result.storage_dispatch[["mw", "energy_mwh"]].to_numpy().ravel() == pytest.approx([-10, 40])
    assert "must end the interval with the energy that it began with" in " ".join(result.messages)
    assert_verified(case, result, tmp_path)


@pytest.mark.parametrize("method", ["benders", "lagrangian", "extensive"])
def test_a_store_with_a_value_offers_as_a_unit_would_and_prices_stay_derivatives(method):
    case, settings = random_case(1), {"kc": 1.1, "risk_price": 1e4, "method": method}
    bus = case.buses["bus"][2]
    stored = case.replace(
        storage=pd.DataFrame([STORE | {"bus": bus, "initial_mwh": 20, "energy_value": 8, "discharge_efficiency": 0.8}])
    )
    result = rb.solve(stored, **settings)
    twin = rb.solve(rb.change(case, new_generator={"twin": {"bus": bus, "pmax": 16, "price": 10}}), **settings)
    assert result.objective == pytest.approx(twin.objective)
    assert_prices_are_derivatives(stored, result, **settings)


def test_without_look_ahead_the_assumed_value_is_said_steers_and_is_no_cost(tmp_path):
    case = one_bus([50, 150, 150, 50], initial_mwh=20)
    run = rb.intervals(case)
    assert "assumed to be worth 30.00 $/MWh" in " ".join(run.messages)
    assert run.storage_dispatch["mw"].tolist() == pytest.approx([-20, 30, 10, -20])
    assert run.cost == pytest.approx(run.dispatch["cost"].sum())
    assert_verified(case, run, tmp_path)
    assert rb.intervals(case, look_ahead=3).cost == pytest.approx(rb.intervals(case, look_ahead="all").cost)


@pytest.mark.parametrize(("hours", "up", "down"), [(0, 30, 20), (1, 8, 20), (2, 4, 15)])
def test_a_store_s_reserve_is_backed_by_its_energy(hours, up, down, tmp_path):
    case = one_bus([50], initial_mwh=10, discharge_efficiency=0.8, reserve_hours=hours, energy_value=9).replace(
        series=None,
        reserve_products=table("product direction minutes", ("up", "up", 10), ("down", "down", 10)),
        reserves=table(
            "reserve product requirement_mw shortage_price", ("up", "up", 99, 0.3), ("down", "down", 99, 0.3)
        ),
        reserve_offers=table("generator product", ("s", "up"), ("s", "down")),
    )
    result = rb.solve(case)
    assert result.reserve_awards["mw"].tolist() == pytest.approx([up, down])
    assert result.summary["settlement"]["reserve_payments"] == pytest.approx(0.3 * (up + down))
    assert_verified(case, result, tmp_path)


def test_a_limit_on_energy_goes_to_the_dearest_hours_and_holds_in_a_rolling_run(tmp_path):
    case = rb.change(
        one_bus([50, 150, 130, 50]).replace(storage=None),
        new_generator={"hydro": {"bus": 1, "pmax": 60, "price": 0, "energy_limit_mwh": 80}},
    )
    for run, expected in (
        (rb.commit(case), 3000),
        (rb.intervals(case, look_ahead="all"), 3000),
        (rb.intervals(case), 3000 + 40 * 40),
        (rb.commit(case, window=2), 3000 + 40 * 10),
        (rb.commit(case, stretch=2), 3000 + 40 * 10),
    ):
        assert run.dispatch.query("generator == 'hydro'")["mw"].sum() == pytest.approx(80)
        assert run.cost == pytest.approx(expected)
        assert_verified(case, run, tmp_path)


@pytest.mark.parametrize(
    ("store", "said"),
    [
        ({"initial_mwh": 50}, "storage s has initial_mwh 50, but holds 40 MWh"),
        ({"final_mwh": 30}, "must end with 30 MWh, but can hold only 20"),
        ({"bus": 7}, "the case has no bus 7"),
        ({"charge_efficiency": 90}, "at most 1"),
    ],
)
def test_impossible_stores_are_named(store, said):
    with pytest.raises(rb.InputError, match=said):
        rb.commit(one_bus([50], **store))


def test_storage_and_start_costs_are_stored_with_the_case(tmp_path):
    case = one_bus([50, 150], charge_mw=np.inf).replace(
        startup_costs=table("generator hours_off cost", (2, 1, 5), (2, 4, 9))
    )
    for target in (tmp_path / "folder", tmp_path / "case.xlsx"):
        case.save(target)
        for name in ("storage", "startup_costs", "generators"):
            pd.testing.assert_frame_equal(getattr(rb.load(target), name), getattr(case, name))
    assert rb.commit(tmp_path / "folder", storage="off").cost == pytest.approx(4000)
