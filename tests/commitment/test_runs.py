"""Prices and uplift, rolling runs, two settlements, what-if runs, and the checks of a saved schedule."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from rbscopf.results import pages
from rbscopf.studies import commit as commit_module
from tests.commitment.brute import assert_verified, switching, tiny
from tests.support import table


def stored(seed, hours=6):
    case = tiny(seed, units=4, hours=hours, ramps=True)
    columns = "storage bus charge_mw discharge_mw energy_mwh charge_efficiency initial_mwh"
    return case.replace(storage=table(columns, ("a", case.buses["bus"][1], 20, 25, 50, 0.8, 10)))


def block_loaded(loads=(120,)):
    """The second unit must start for the last 20 MW, and then runs at its pmin of 50."""
    units = table(
        "generator bus pmin pmax cost_linear startup_cost committed",
        (1, 1, 0, 100, 10, 0, 1),
        (2, 1, 50, 100, 30, 1000, 0),
    )
    series = pd.DataFrame({"time": pd.date_range("2026-01-01", periods=len(loads), freq="h"), "load:1": loads})
    return rb.Case(buses=table("bus load_mw", (1, 120)), branches=pd.DataFrame(), generators=units, series=series)


def test_make_whole_and_relaxed_prices_by_hand():
    run = rb.commit(block_loaded(), relaxed_prices=True)
    assert run.prices[["lmp", "relaxed_lmp"]].to_numpy().ravel() == pytest.approx([10, 40])
    columns = ["make_whole", "lost_opportunity", "relaxed_make_whole", "relaxed_lost_opportunity"]
    assert run.uplift[columns].to_numpy().ravel() == pytest.approx([0, 0, 0, 900, 2000, 2000, 500, 500])
    # At convex hull prices, the lost opportunity is the gap between the schedule and its relaxation.
    assert run.summary["relaxed_lost_opportunity"] == pytest.approx(run.cost - (1000 + 20 * 40))


@pytest.mark.parametrize("seed", range(4))
def test_lost_opportunity_is_against_the_best_of_all_self_schedules(seed):
    case = tiny(seed, hours=5)
    case = case.replace(generators=case.generators.assign(cost_quadratic=0))
    run = rb.commit(case, kc=1.1, risk_price=1e4, price_cap=200)
    prices = run.settlement.pivot(index="generator", columns="time", values="energy_price").to_numpy()
    for g, unit in enumerate(case.generators.itertuples()):
        margin = prices[g] - unit.cost_linear
        hourly = np.maximum(margin * unit.pmin, margin * unit.pmax) - unit.cost_constant
        every = itertools.product((False, True), repeat=5)
        best = max(hourly @ on - paid for on in every if (paid := switching(case, g, on)) is not None)
        own = run.commitment[str(g + 1)].to_numpy() == 1
        profit = run.settlement.query(f"generator == {g + 1}")["profit"].sum() - switching(case, g, own)
        found = run.uplift.loc[g, ["make_whole", "lost_opportunity"]].tolist()
        assert found == pytest.approx([max(-profit, 0), best - profit], abs=1e-3)


def test_prices_are_derivatives_with_the_schedule_fixed_and_can_be_explained(tmp_path):
    case, settings = stored(3), {"kc": 1.1, "risk_price": 1e5}
    run = rb.commit(case, out=tmp_path, **settings)
    row = run.prices.iloc[run.prices["risk"].abs().argmax()]
    time, bus = int(row["time"]), int(row["bus"])
    base, objectives = case.by_id("buses")["load_mw"][bus], []
    for step in (-1e-3, 0, 1e-3):
        series = case.series.assign(
            **{f"load:{bus}": base + step * (case.series["time"] == time) / case.series["load_scale"]}
        )
        objectives.append(
            rb.intervals(case.replace(series=series), commitment=run.commitment, look_ahead="all", **settings).objective
        )
    left, right = np.diff(objectives) / 1e-3
    assert abs(row["risk"]) > 0.1 and left - 0.01 <= row["lmp"] <= right + 0.01
    for source in (run, tmp_path):
        causes = rb.explain(case, source, at=time, bus=bus).price_causes
        assert causes["price"].sum() == pytest.approx(row["congestion"] + row["risk"])
    assert rb.explain(case, tmp_path).messages[0].startswith(f"At {run.prices['time'][run.prices['lmp'].idxmax()]}: ")


@pytest.mark.parametrize("seed", range(4))
def test_a_rolling_run_with_full_look_ahead_equals_the_single_problem(seed, tmp_path):
    case, settings = stored(seed), {"gap": 0, "kc": 1.1, "risk_price": 1e4}
    whole, rolled, blind = (
        rb.commit(case, **settings, **own) for own in ({}, {"window": 6, "step": 2}, {"window": 3, "step": 2})
    )
    assert rolled.objective == pytest.approx(whole.objective, rel=1e-6)
    assert rolled.lower_bound is None and rolled.summary["windows"] == 3
    assert blind.status == "infeasible" or blind.objective >= whole.objective - 1e-3
    for run in (rolled, blind):
        assert_verified(case, run, tmp_path)


def test_a_killed_run_resumes_from_its_last_window_with_its_tables_on_disk(tmp_path, monkeypatch):
    case, settings = stored(0), {"window": 3, "step": 2, "kr": 0.9, "rules": "market"}
    whole, work, calls = rb.commit(case, out=tmp_path / "whole", **settings), commit_module.commit_window, []

    def dying(plan, task):
        calls.append(task.span.start)
        if len(calls) == 3:
            raise MemoryError
        return work(plan, task)

    monkeypatch.setattr(commit_module, "commit_window", dying)
    monkeypatch.setattr(pages, "MOST_CELLS", 50)
    with pytest.raises(MemoryError):
        rb.commit(case, out=tmp_path / "run", **settings)
    resumed = rb.commit(case, out=tmp_path / "run", **settings)
    assert calls == [0, 2, 4, 4] and resumed.summary["reused"] == 4 and "prices" not in resumed._tables
    for path in (tmp_path / "whole").glob("*.csv"):
        assert path.name == "search.csv" or path.read_text() == (tmp_path / "run" / path.name).read_text(), path.name
    assert not (tmp_path / "run" / "finished").exists()
    for other in (pickle.loads(pickle.dumps(resumed)), rb.open_results(tmp_path / "run")):
        pd.testing.assert_frame_equal(other.commitment, whole.commitment)
    assert_verified(case, resumed, tmp_path / "run")


@pytest.mark.slow
def test_stretches_do_not_depend_on_jobs(tmp_path):
    case = stored(0, hours=12)
    one, two = (rb.commit(case, window=2, stretch=4, jobs=jobs) for jobs in (1, 2))
    for name in ("intervals", "prices", "uplift", "commitment"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(two, name))
    assert_verified(case, two, tmp_path)


def test_real_time_settles_the_difference_at_its_own_prices(tmp_path, capsys):
    block_loaded([80, 120]).save(tmp_path / "case")
    times = pd.date_range("2026-01-01", periods=4, freq="30min")
    pd.DataFrame({"time": times, "load": [80, 90, 120, 170]}).to_csv(tmp_path / "real.csv", index=False)
    words = ["commit", tmp_path / "case", "--real-time", tmp_path / "real.csv", "--out", tmp_path / "out"]
    assert main(list(map(str, words))) == 0 and "real-time cost" in capsys.readouterr().out
    run = rb.open_results(tmp_path / "out")
    assert run.real_time.prices["lmp"].tolist() == pytest.approx([10, 10, 10, 30])
    assert run.two_settlement.iloc[:, 2:].to_numpy().tolist() == [
        pytest.approx([150, 170, 1500, 50 + 450, 2000]),
        pytest.approx([50, 60, 500, 300, 800]),
        pytest.approx([200, 230, -2000, -800, -2800]),
    ]
    assert run.summary["real_time_cost"] == pytest.approx(1700 + 1800 + 1000)
    for folder in (tmp_path / "out", tmp_path / "out" / "real-time"):
        assert rb.verify(tmp_path / "case", folder)["ok"].all()
    with pytest.raises(rb.InputError, match="do not fill the day-ahead interval at 2026-01-01 01:00"):
        rb.commit(tmp_path / "case", real_time=pd.DataFrame({"time": times[:3], "load": 80}))


def test_real_time_on_the_same_series_changes_nothing():
    case = stored(1)
    run = rb.commit(case, real_time=case.series, look_ahead="all", gap=0)
    assert run.summary["real_time_cost"] == pytest.approx(run.cost)
    assert run.two_settlement["real_time_payment"].sum() == pytest.approx(0, abs=1e-4)


def test_a_what_if_commits_each_scenario_over_the_series(tmp_path):
    case = block_loaded([80, 120])
    scenarios = {"less": {"system": {"load_scale": 0.5}}, "dear": {"generator": {2: {"startup_cost": 3000}}}}
    scenarios |= {"store": {"new_storage": {"s": {"bus": 1, "charge_mw": 20, "discharge_mw": 20, "energy_mwh": 20}}}}
    scenarios |= {"short": {"generator": {2: {"in_service": False}}}}
    study = rb.whatif(case, scenarios, commit=True, out=tmp_path)
    assert (2 * study.scenarios["cost"]).tolist() == pytest.approx([4000, 1000, 6000, 2000, np.nan], nan_ok=True)
    assert study.units.query("scenario == 'dear'")["profit_change"].tolist() == pytest.approx([0, -1000])
    assert rb.whatif(case, scenarios, commit=True, out=tmp_path).summary["reused"] == 4
    study.report(tmp_path / "report.html")
    with pytest.raises(rb.InputError, match="--gap applies only with --commit"):
        rb.whatif(case, scenarios, gap=0.1)


def test_scenarios_keep_the_base_s_reference_risks():
    case, scenarios = tiny(3), {"more": {"system": {"load_scale": 1.02}}}
    shared, own = (
        rb.whatif(case, scenarios, commit=True, kc=1.1, kr=0.95, rules="market", own_reference=flag).scenarios
        for flag in (False, True)
    )
    assert shared["risk_limit"][1] == pytest.approx(shared["risk_limit"][0])
    assert own["risk_limit"][1] != pytest.approx(own["risk_limit"][0])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    case, folder = stored(3), tmp_path_factory.mktemp("run")
    return case, rb.commit(case, out=folder), folder


@pytest.mark.parametrize(
    ("change", "check"),
    [
        ({"generator": {"all": {"min_up_hours": 9, "min_down_hours": 9}}}, "least times"),
        ({"generator": {"all": {"ramp_mw_per_min": 0.01}}}, "ramps"),
        ({"generator": {"all": {"must_run": True}}}, "commitment"),
        ({"generator": {"all": {"shutdown_cost": 7}}}, "switching_cost"),
        ({"generator": {"all": {"energy_limit_mwh": 100}}}, "energy limits"),
        ({"storage": {"a": {"standing_loss": 0.1}}}, "stored energy"),
        ({"storage": {"a": {"final_mwh": 50}}}, "storage limits"),
        ({"branch": {"all": {"rating_scale": 0.7}}}, "overload_mw"),
    ],
)
def test_verify_finds_a_schedule_that_breaks_its_case(saved, change, check):
    case, _, folder = saved
    assert check in rb.verify(rb.change(case, **change), folder).query("not ok")["check"].tolist()


def test_verify_finds_a_false_total_or_bound(saved, tmp_path):
    case, run, _ = saved
    run.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"cost": 1, "lower_bound": 2 * run.objective}))
    assert rb.verify(case, tmp_path).query("not ok")["check"].tolist() == ["total cost", "gap"]


def test_the_report_shows_the_schedule_fuels_storage_prices_and_risk(saved, tmp_path):
    _, run, _ = saved
    assert set(run.figures()) == {"prices", "intervals", "fuels", "commitment", "storage"}
    run.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for title in ("When units are on", "Dispatch by fuel", "Stored energy", "Prices through time", "Risk through time"):
        assert title in page
