"""Pairs of outages in time, against one simulation for each."""

import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from rbscopf.workers import Watcher, watcher
from tests.dynamics.systems import andes_case
from tests.support import table

GIVEN = {"clear": 0.15, "duration": 1.5}


def meshed():
    """The nine-bus system with a second line from bus 7 to bus 8, and one from 5 to 6."""
    case = rb.load("wscc9")
    added = table("branch from_bus to_bus x", ("7-8-2", 7, 8, 0.15), ("5-6-1", 5, 6, 0.2))
    return case.replace(branches=pd.concat([case.branches, added], ignore_index=True), outages=None)


def test_energy_and_impedance_change_of_the_nine_bus_system():
    study = rb.n11("wscc9", dynamic=True, duration=1)
    alone = study.by_id("dynamic_pairs").loc["intact"].loc[["branch 5-7-1", "branch 6-9-1"]]
    assert alone[["energy", "impedance_change"]].to_numpy().ravel() == pytest.approx(
        [0.05956, 0.02317, 0.04643, 0.02793], rel=1e-3
    )
    assert (study.summary["islanded"], study.status) == (30, "partial")


@pytest.mark.slow
def test_every_pair_is_as_its_own_simulation_and_the_screens_report_their_misses():
    case = meshed()
    every = rb.n11(case, dynamic=True, exhaustive=True, **GIVEN)
    pairs = every.dynamic_pairs.query("first != 'intact' and status != 'islanded'")
    assert set(pairs["status"]) == {"stable", "unstable"} and pairs["status"].iloc[0] == "unstable"
    for pair in pairs.iloc[::4].itertuples():
        first, second = (name.split()[1] for name in (pair.first, pair.second))
        runs = [rb.simulate(case, out_before=first, trip=second, fault=bus, **GIVEN) for bus in second.split("-")[:2]]
        assert (pair.status == "stable") == all(run.status == "stable" for run in runs)
        assert min(pair.peak_angle, 180) == pytest.approx(min(max(run.peak_angle for run in runs), 180))
    for screen in ("estimate", "mitra", "extended"):
        kept, whole = (rb.n11(case, dynamic=True, screen=screen, exhaustive=own, **GIVEN) for own in (False, True))
        rows = kept.dynamic_pairs.query("first != 'intact' and status != 'islanded'")
        assert ((rows["status"] == "not simulated") == ~rows["screened"]).all()
        assert whole.summary["missed"] == every.summary["unstable"] - kept.summary["unstable"]
        if screen == "mitra":
            assert (rows["screened"] == rows["class"].isin(["CR", "PCR"])).all()
            assert ((rows["class"] == "LCR") == (rows["factor"] <= 0.4)).all()
    assert every.summary["missed"] < every.summary["unstable"]
    assert set(every.figures()) == {"classes", "estimates"}


def test_an_interrupted_run_goes_on_where_it_stopped(tmp_path):
    case, seen = meshed(), Watcher()
    seen.show = lambda text, share: setattr(seen, "interrupted", text.startswith("first outage 3"))
    token = watcher.set(seen)
    try:
        stopped = rb.n11(case, dynamic=True, out=tmp_path, **GIVEN)
    finally:
        watcher.reset(token)
    resumed, whole = rb.n11(case, dynamic=True, out=tmp_path, **GIVEN), rb.n11(case, dynamic=True, **GIVEN)
    assert stopped.status == "stopped" and "3 first outages were taken from an earlier run." in resumed.messages
    assert whole.summary["simulated"] == (whole.summary["pairs"] - whole.summary["islanded"]) // 5
    pd.testing.assert_frame_equal(resumed.dynamic_pairs, whole.dynamic_pairs)
    assert isinstance(rb.open_results(tmp_path), rb.DynamicPairs) and not (tmp_path / "finished").exists()


@pytest.mark.slow
def test_processes_give_the_same_pairs():
    one, two = (
        rb.n11(**andes_case("kundur_gencls"), dynamic=True, exhaustive=True, duration=2, jobs=n) for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.dynamic_pairs, two.dynamic_pairs)


@pytest.mark.parametrize(
    ("words", "message"), [("--dynamic --dc", "--dc does not go with"), ("--clear 0.1", "only with --dynamic")]
)
def test_options_of_the_other_analysis_are_refused(words, message, capsys):
    assert main(["n11", "wscc9", *words.split()]) == 2
    assert message in capsys.readouterr().err
