import gc
import os
import signal
import subprocess
import sys
import threading
import time
import weakref

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from rbscopf.solvers import lp
from rbscopf.studies import whatif as study
from tests.support import ROOT, random_market, table

TOML = """
[hot]
system.load_scale = 1.02
bus.7.add_load_mw = 3
["line out"]
branch.20.in_service = false
[new]
new_branch.tie = {from_bus = 6, to_bus = 8, x = 0.04, normal = 32}
new_generator.wind = {bus = 8, pmax = 10, price = 0}
[storm]
contingency."branch 36".probability = 0.006
setting.hard = true
[blackout]
area.1.load_mw = 900
"""
CSV = """Scenario;Element;ID;Property;Value
hot;system;;load scale;102%
hot;bus;7;add_load_mw;3
line out;branch;20;in service;false
new;new branch;tie;from_bus;6
new;new branch;tie;to_bus;8
new;new branch;tie;x;0,04
new;new branch;tie;normal;32
new;new generator;wind;bus;8
new;new generator;wind;pmax;10
new;new generator;wind;price;0
storm;contingency;branch 36;probability;0,006
storm;setting;;hard;yes
blackout;area;1;load_mw;900
"""
LOADS = {f"load {n}": {"system": {"load_scale": 0.9 + n / 200}} for n in range(24)}


def by_hand():
    case = rb.load("ieee30")
    buses, branches, listed = case.buses, case.branches, rb.solve(case).contingency_list
    buses["load_mw"] = buses["load_mw"] * 1.02 + 3 * (buses["bus"] == 7)
    listed.loc[listed["id"] == 36, "probability"] = 0.006
    return {
        "hot": case.replace(buses=buses),
        "line out": case.replace(branches=branches.assign(in_service=branches["branch"] != 20)),
        "new": case.replace(
            branches=pd.concat([branches, table("branch from_bus to_bus x normal", (42, 6, 8, 0.04, 32))]),
            generators=pd.concat([case.generators, table("generator bus pmax cost_linear", (7, 8, 10, 0))]),
        ),
        "storm": case.replace(contingencies=listed, settings={"hard": True}),
    }


@pytest.mark.parametrize(("name", "text"), [("s.toml", TOML), ("s.csv", CSV)])
def test_each_scenario_equals_the_edited_case_solved_from_scratch(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert main(["whatif", "ieee30", str(tmp_path / name), "--kr", "0.9", "--out", str(tmp_path / "out")]) == 0
    rows = pd.read_csv(tmp_path / "out" / "scenarios.csv", index_col="scenario")
    prices, base = pd.read_csv(tmp_path / "out" / "scenario_prices.csv"), rb.solve("ieee30", kr=0.9)
    assert rows["status"]["blackout"] == "infeasible" and "Too little capacity" in rows["message"]["blackout"]
    for scenario, case in by_hand().items():
        alone, row, own = (
            rb.solve(case, risk_limit=base.risk_limit),
            rows.loc[scenario],
            prices.query("scenario == @scenario"),
        )
        assert (row["objective"], row["risk"], row["cost_change"]) == pytest.approx(
            (alone.objective, alone.risk, alone.cost - base.cost)
        )
        assert row["load_payments"] == pytest.approx(alone.summary["settlement"]["load_payments"])
        np.testing.assert_allclose(own["lmp_change"], alone.prices["lmp"] - base.prices["lmp"], atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_warm_starts_change_no_answer(seed):
    case = random_market(seed)
    scenarios = {
        "unit out": {"generator": {2: {"in_service": False}}},
        "derated": {"generator": {1: {"pmax": 60}}, "branch": {2: {"rating_scale": 0.7}}},
        "offers": {"generator": {3: {"price": 5}, 8: {"offer_scale": 2}}},
        "reserves": {
            "reserve": {"spin": {"requirement_mw": 40}},
            "dcline": {1: {"pmax": 5}},
            "interface": {"tie": {"max_mw": 5}},
        },
        "load": {"area": {2: {"load_scale": 1.1}}},
        "calm": {"setting": {"scale_probability": 0.2}},
        "other rules": {"setting": {"corrective": 0.02, "kc": 1.3, "threshold": 0.8, "marginal_losses": True}},
    }
    rows = rb.whatif(case, scenarios, kr=1, own_reference=True).scenarios.set_index("scenario")
    for name, changes in scenarios.items():
        assert rows["objective"][name] == pytest.approx(
            rb.solve(rb.change(case, **changes), kr=1).objective, rel=1e-6
        ), name


def test_change_returns_a_new_case():
    case = rb.load("six-bus")
    changed = rb.change(case, system={"load_mw": 330}, generator={2: {"price": 9}}, branch={5: {"rating_scale": 2}})
    assert (
        changed.buses["load_mw"].tolist() == pytest.approx([0, 0, 0, 77, 77, 176])
        and case.buses["load_mw"].sum() == 300
    )
    assert changed.branches["ste"][4] == 132 and rb.solve(changed, contingencies="none").dispatch["cost"][
        1
    ] == pytest.approx(9 * 150)


def test_limits_that_start_and_stop_binding():
    changes = rb.whatif("six-bus", {"esm": {"setting": {"kc": 1.05, "kr": 0.9}}}).constraint_changes
    assert set(map(tuple, changes[["change", "kind", "branch", "contingency"]].to_numpy())) == {
        ("starts", "risk", "", ""),
        ("stops", "branch", "5", "A-D"),
        ("stops", "branch", "8", "C-F"),
    }


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"brnch": {1: {"x": 1}}}, "Did you mean 'branch'"),
        ({"branch": {99: {"x": 1}}}, "no branch 99"),
        ({"branch": {1: {"in_servce": False}}}, "Did you mean 'in_service'"),
        ({"branch": {1: {"lte": "high"}}}, "branch 1: lte is 'high'"),
        ({"branch": {1: False}}, "needs names with values"),
        ({"new_branch": {1: {"x": 1}}}, "already has a branch 1"),
        ({"new_branch": {50: {"from_bus": 1, "x": 1}}}, "branch 50: to_bus is empty"),
        ({"new_generator": {50: {"bus": 1, "pmax": 1}}}, "generator 50 has no cost"),
        ({"contingency": {"A-Z": {"probability": 0.1}}}, "no contingency 'A-Z'"),
        ({"case": {"x": 1}}, "no element 'case'"),
        ({"branch": {1: {"lte": True}}}, "not a switch"),
        ({"generator": {1: {"mw": 5}}}, "set pmin and pmax"),
        ({"setting": {"kcc": 1}}, "Did you mean 'kc'"),
        ({"setting": {"c1": 1.5}}, "not convex"),
    ],
)
def test_a_mistyped_scenario_is_caught_before_any_solve(changes, said, monkeypatch):
    monkeypatch.setattr("rbscopf.solvers.lp.LinearProgram.solve", lambda self: pytest.fail("solved"))
    with pytest.raises(rb.InputError, match=f"scenario 'typo': .*{said}"):
        rb.whatif("six-bus", {"fine": {"system": {"load_scale": 0.9}}, "typo": changes})


def test_a_rerun_solves_only_what_is_new_or_damaged(tmp_path, monkeypatch):
    solved, solve = [], study._solve
    monkeypatch.setattr(study, "_solve", lambda *task: solved.append(1) or solve(*task))

    def rerun(case="ieee30", **settings):
        solved.clear()
        rb.whatif(case, scenarios, out=tmp_path, **settings)
        return len(solved)

    scenarios = dict(list(LOADS.items())[:3])
    assert (rerun(), rerun(), rerun(time_limit=100)) == (3, 0, 0)
    scenarios["load 1"] = {"system": {"load_scale": 0.5}}
    assert rerun() == 1
    for path in (tmp_path / "finished").iterdir():
        path.write_text(path.read_text()[:-9])
    assert (rerun(), rerun(kc=1.1), rerun(rb.change("ieee30", branch={3: {"x": 0.2}}), kc=1.1)) == (3, 3, 3)
    assert len(list((tmp_path / "finished").iterdir())) == 4


@pytest.mark.skipif(sys.platform == "win32", reason="kills a process with a POSIX signal")
@pytest.mark.slow
def test_a_run_that_is_killed_keeps_what_it_finished(tmp_path):
    code = f"""if True:
        import os, rbscopf as rb, rbscopf.studies.whatif as study
        solve, done = study._solve, []
        study._solve = lambda *task: os.kill(os.getpid(), 9) if len(done) == 5 else done.append(1) or solve(*task)
        rb.whatif("ieee30", {LOADS}, kr=0.9, out={str(tmp_path)!r})"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == -signal.SIGKILL
    resumed = rb.whatif("ieee30", LOADS, kr=0.9, out=tmp_path)
    assert resumed.summary["reused"] == 5
    pd.testing.assert_frame_equal(resumed.scenarios, rb.whatif("ieee30", LOADS, kr=0.9).scenarios, check_exact=True)


@pytest.mark.slow
def test_results_do_not_depend_on_jobs():
    one, two = (rb.whatif("ieee30", LOADS, kr=0.9, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.scenarios, two.scenarios, check_exact=True)
    pd.testing.assert_frame_equal(one.prices, two.prices, check_exact=True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="kills a process with a POSIX signal")
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victim, finished_when_killed = cluster.workers[0].pid, []

        def kill_midway():
            deadline = time.monotonic() + 120
            while (done := len(list(tmp_path.glob("finished/*.json")))) < 4 and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, signal.SIGKILL)
            finished_when_killed.append(done)

        killer = threading.Thread(target=kill_midway)
        killer.start()
        spread = rb.whatif("ieee30", LOADS, kr=0.9, out=tmp_path, scheduler=cluster.scheduler_address)
        killer.join()
        curves = rb.sweep("six-bus", scheduler=cluster.scheduler_address)
    assert 4 <= finished_when_killed[0] < len(LOADS)
    pd.testing.assert_frame_equal(spread.scenarios, rb.whatif("ieee30", LOADS, kr=0.9).scenarios, check_exact=True)
    pd.testing.assert_frame_equal(curves.points, rb.sweep("six-bus").points, check_exact=True)


def test_a_signed_percentage_is_not_taken_for_a_factor():
    with pytest.raises(rb.InputError, match="write 1.03"):
        rb.whatif("six-bus", table("scenario element property value", ("hot", "system", "load_scale", "+3%")))


def test_a_scenario_may_pick_another_interval():
    case = rb.load("ieee30").replace(series=table("time load", (1, 150), (2, 180)))
    rows = rb.whatif(case, {"peak": {"setting": {"at": 2}, "bus": {7: {"add_load_mw": 5}}}}, at=1).scenarios
    assert rows["load_mw"].tolist() == pytest.approx([150, 185])


def test_load_scenarios_equal_cold_solves_in_either_order(monkeypatch):
    monkeypatch.setattr("rbscopf.studies.base.WORTH_ANCHORS", 0)
    scales = {f"load {scale}": {"system": {"load_scale": scale}} for scale in (0.951, 0.949, 0.9, 1.002)}
    settings = {"kc": 1.05, "risk_limit": rb.solve("ieee30").risk, "jobs": 1}
    forward, backward = (rb.whatif("ieee30", own, **settings) for own in (scales, dict(reversed(scales.items()))))
    for name, changes in scales.items():
        cold = rb.solve(rb.change("ieee30", **changes), **settings)
        one, other = (own.prices["lmp"][own.prices["scenario"] == name].tolist() for own in (forward, backward))
        assert one == other == pytest.approx(cold.prices["lmp"].tolist(), abs=1e-6)


def test_a_finished_scenario_frees_its_solver_at_once(monkeypatch):
    made, new_highs = [], lp.new_highs
    monkeypatch.setattr(lp, "new_highs", lambda seed: made.append(weakref.ref(own := new_highs(seed))) or own)
    monkeypatch.setattr("rbscopf.studies.base.WORTH_ANCHORS", 0)
    gc.disable()
    try:
        rb.whatif("ieee30", {f"load {n}": {"system": {"load_scale": 0.9 + n / 100}} for n in range(4)}, jobs=1)
        assert len(made) == 9
        assert all(own() is None for own in made[1:])
    finally:
        gc.enable()
