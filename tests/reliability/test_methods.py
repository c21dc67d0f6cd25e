import json

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.case.options import ReliabilityOptions
from rbscopf.cli.main import main
from rbscopf.formats.load import configure
from rbscopf.reliability import importance, methods, sampling
from rbscopf.reliability.system import System
from tests.reliability_oracle import CASE, INPUTS, listed
from tests.support import random_case, rts79_data, table


def errors_off(summary, truth):
    return np.array([(summary[name] - value) / summary[f"{name}_error"] for name, value in truth.items()])


@pytest.fixture(scope="module")
def whole():
    return rb.adequacy(CASE, method="enumeration", depth=9, **INPUTS)


def test_a_full_listing_is_the_markov_chain_s(whole):
    (truth, spur), summary = listed(), whole.summary
    assert (whole.status, summary["samples"]) == ("exact", 96)
    assert {name: summary[name] for name in truth} == pytest.approx(truth, rel=1e-8)
    assert whole.outage_ranking.set_index(["element", "id"])["edns_mw"]["branch", 3] == pytest.approx(spur)
    assert whole.buses["edns_mw"].sum() == pytest.approx(summary["edns_mw"])
    assert whole.states["edns_mw"].sum() == pytest.approx(summary["edns_mw"])


@pytest.mark.parametrize("cut", [{"depth": 1}, {"depth": 2}, {"min_probability": 1e-4}, {"depth": 9, "successes": 1}])
def test_a_partial_listing_bounds_the_truth(cut):
    summary = rb.adequacy(CASE, method="enumeration", **cut, **INPUTS).summary
    assert summary["status"] == "bounded" and summary["samples"] < 96
    for name in ("lolp", "edns_mw"):
        assert summary[name] < listed()[0][name] < summary[f"{name}_upper"]


PLAIN = {"control_variate": False, "antithetic": False, "importance": False}


@pytest.mark.parametrize("way", [{}, PLAIN, {"method": "sequential"}, {"method": "sequential", **PLAIN}], ids=str)
@pytest.mark.slow
def test_simulation_agrees_with_the_listing(way, whole):
    found = rb.adequacy(CASE, precision=0.03, **way, **INPUTS)
    truth = listed()[0] | {"overload_probability": whole.summary["overload_probability"]}
    assert found.status == "converged" and found.summary["lolp_error"] <= 0.03 * found.summary["lolp"]
    assert np.abs(errors_off(found.summary, truth)).max() < 3
    for name in ("lolp", "edns_mw"):
        assert (np.abs(found.buses[name] - whole.buses[name]) < 4 * found.buses[f"{name}_error"]).all()


@pytest.mark.parametrize("steered", [0, importance.FEW_STEERED, 1])
@pytest.mark.slow
def test_intervals_cover_the_truth_about_as_often_as_they_claim(steered, monkeypatch):
    monkeypatch.setattr(importance, "COMMON", np.inf if steered == 1 else 0)
    monkeypatch.setattr(sampling, "often_lost", lambda system: not steered)
    off = np.array(
        [errors_off(rb.adequacy(CASE, max_samples=600, seed=seed, **INPUTS).summary, listed()[0]) for seed in range(25)]
    )
    assert (np.abs(off) < 1.96).mean() > 0.87
    assert 0.7 < off.std() < 1.3 and abs(off.mean()) < 0.4


def test_steered_draws_agree_with_the_listing_bus_by_bus(whole, monkeypatch):
    monkeypatch.setattr(sampling, "often_lost", lambda system: False)
    monkeypatch.setattr(importance, "COMMON", np.inf)
    test_simulation_agrees_with_the_listing({}, whole)


def test_draws_are_plain_where_loss_is_common():
    by_default, plain = (rb.adequacy(CASE, max_samples=600, importance=on, **INPUTS) for on in (None, False))
    pd.testing.assert_frame_equal(by_default.buses, plain.buses)


def test_a_batch_is_dropped_when_the_time_is_up_but_never_the_first():
    case = random_case(0, tightness=0.6)
    rates = (
        case.branches[["branch"]]
        .set_axis(["id"], axis=1)
        .assign(element="branch", failures_per_year=5, repair_hours=50)
    )
    sampler = sampling.Sampler(System(*configure(case, {"outages": rates}), ReliabilityOptions(max_samples=40)))
    assert methods._batch_by(sampler, 1, 0.0) is None
    assert methods._batch_by(sampler, 1, np.inf).solved[1] > 0
    found = rb.adequacy(case, time_limit=1e-6, outages=rates, max_samples=40, jobs=1).summary
    assert (found["status"], found["samples"]) == ("stopped", sampler.size)


def test_a_far_fetched_shortfall_is_not_sought():
    units = [("generator", g, 5, 20) for g in range(30)]
    case = two_buses(2, [(0, 40)] * 30, (500, 100), units + [("branch", n, 5, 20) for n in range(2)])
    found, down = rb.adequacy(case, precision=0.03).summary, 100 / 8860
    assert abs(errors_off(found, {"lolp": down**2, "edns_mw": 100 * down**2})).max() < 3
    system = System(*configure(case, {}), ReliabilityOptions())
    assert importance.Proposal(system, True).generation.shares.tolist() == [1]


def test_all_methods_agree_on_generation_alone():
    series = pd.DataFrame({"time": range(48), "load_scale": 0.7 + 0.6 * np.sin(np.arange(48) / 5) ** 2})
    inputs = {"outages": INPUTS["outages"][:2], "series": series, "interval_hours": 20, "network": "copper"}
    exact = rb.adequacy(CASE, method="convolution", **inputs).summary
    truth = {name: exact[name] for name in ("lolp", "edns_mw", "frequency")}
    by_list = rb.adequacy(CASE, method="enumeration", **inputs).summary
    assert {name: by_list[name] for name in truth} == pytest.approx(truth)
    for method in ("sampling", "sequential"):
        found = rb.adequacy(CASE, method=method, control_variate=False, precision=0.05, **inputs)
        assert np.abs(errors_off(found.summary, truth)).max() < 3
    assert found.summary["spread"]["lole_hours"]["sd"] == pytest.approx(found.years["lole_hours"].std(ddof=0))
    assert found.years["eens_mwh"].mean() == pytest.approx(found.summary["eens_mwh"])


@pytest.mark.slow
def test_one_seed_gives_one_answer_for_any_jobs():
    inputs = INPUTS | {"weather": None, "outages": INPUTS["outages"].iloc[:, :7], "scale_ratings": 1.6}
    one, two = (rb.adequacy(CASE, jobs=jobs, seed=5, precision=0.05, **inputs) for jobs in (1, 2))
    assert one.summary["lolp"] == two.summary["lolp"] and one.summary["states_by_lp"] > 0
    pd.testing.assert_frame_equal(one.buses, two.buses, check_exact=True)


def test_no_loss_seen_is_an_upper_bound():
    outages = table("element id failures_per_year repair_hours", ("generator", 1, 1, 10))
    found = rb.adequacy(CASE, outages=outages, scale_load=0.3, max_samples=3000, **PLAIN)
    assert (found.status, found.summary["upper_bound"], found.summary["lolp"]) == ("bounded", True, pytest.approx(1e-3))
    assert "upper bounds" in found.messages[0] and "at most" in repr(found)
    assert "1 of 2 generators and 4 of 4 branches" in found.messages[1]


def test_a_precision_not_reached_is_said_and_exits_4(tmp_path):
    CASE.replace(outages=INPUTS["outages"].iloc[:, :4]).save(tmp_path / "case")
    words = ["reliability", str(tmp_path / "case"), "--max-samples", "500", "--precision", "0.1%", "--figures", "svg"]
    assert main([*words, "--out", str(tmp_path / "out"), "--report", str(tmp_path / "r.html")]) == 4
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["lole_hours"] == pytest.approx(8760 * summary["lolp"])
    assert "does not establish a precision of 0.10%" in summary["messages"][0] and "outages.svg" in summary["files"]


def test_rts79_generation_at_peak_from_the_published_unit_data():
    units = rb.load("rts79").generators.query("pmax > 0")
    hours = {12: (2940, 60), 20: (450, 50), 50: (1980, 20), 76: (1960, 40), 100: (1200, 50), 155: (960, 40)}
    up, down = np.array(units["pmax"].map(hours | {197: (950, 50), 350: (1150, 100), 400: (1100, 150)}).tolist()).T
    outages = pd.DataFrame(
        {"element": "generator", "id": units["generator"], "failures_per_year": 8760 / up, "repair_hours": down}
    )
    summary = rb.adequacy("rts79", outages=outages, method="convolution").summary
    assert [round(summary[name], digits) for name, digits in (("lolp", 7), ("edns_mw", 5), ("frequency", 3))] == [
        0.0845781,
        14.69368,
        19.566,
    ]


@pytest.fixture
def rts():
    shape = pd.read_csv(rts79_data() / "load_shape.csv").set_axis(["time", "load_scale"], axis=1)
    return {"outages": pd.read_csv(rts79_data() / "outages.csv"), "series": shape}


def test_rts79_exact_rows(rts):
    summary = rb.adequacy("rts79", method="convolution", **rts).summary
    assert (round(summary["lole_hours"], 5), round(summary["eens_mwh"], 2), round(summary["lole_days"], 5)) == (
        9.39418,
        1176.30,
        1.36886,
    )
    outages = rts["outages"]
    # The published probabilities are these fractions, cut to six decimals.
    for unit, full, derated, mw in ((23, 1 / 13, 1 / 13, 200), (24, 1 / 13, 1 / 13, 200), (33, 7 / 128, 6 / 128, 175)):
        rates = [87.6 * p / (1 - full - derated) for p in (full, derated)]
        columns = ["failures_per_year", "deratings_per_year", "repair_hours", "derated_hours", "derated_mw"]
        outages.loc[(outages["element"] == "generator") & (outages["id"] == unit), columns] = *rates, 100, 100, mw
    assert round(rb.adequacy("rts79", method="convolution", **rts).summary["lole_days"], 5) == 0.88258


@pytest.mark.parametrize(
    ("settings", "truth"),
    [
        ({"series": None}, {"lolp": (0.084644, 4e-6), "edns_mw": (14.7013, 5e-4)}),
        ({}, {"lole_hours": (10.525, 0.008), "eens_mwh": (1301.7, 1)}),
        ({"method": "sequential"}, {"lole_hours": (10.525, 0.008), "eens_mwh": (1301.7, 1)}),
        ({"scale_ratings": 0.8, "precision": 0.02}, {"lole_hours": (12.96, 0.04), "eens_mwh": (1644, 7)}),
    ],
)
def test_rts79_sampled_rows(rts, settings, truth):
    summary = rb.adequacy("rts79", **rts | settings).summary
    for name, (value, error) in truth.items():
        assert abs(summary[name] - value) < 3 * np.hypot(error, summary[f"{name}_error"])
    assert summary["states_by_lp"] < 0.15 * summary["states_evaluated"]


def two_buses(lines, units, loads, outages):
    return rb.Case(
        buses=table("bus load_mw", *enumerate(loads)),
        branches=table("branch from_bus to_bus x", *((n, 0, 1, 0.1) for n in range(lines))),
        generators=table("generator bus pmax", *((g, *unit) for g, unit in enumerate(units))),
        outages=table("element id failures_per_year repair_hours", *outages),
    )


@pytest.mark.parametrize("cause", ["three lines", "a line and a unit"])
def test_rare_network_losses_are_found_beside_those_of_generation(cause):
    big = [("generator", g, 1, 8.76) for g in range(3)]
    if cause == "three lines":
        case = two_buses(3, [(0, 700)] * 3, (500, 100), big + [("branch", n, 1, 26.28) for n in range(3)])
    else:
        case = two_buses(
            1, [(0, 700)] * 3 + [(1, 100)], (500, 100), [*big, ("generator", 3, 0.1, 0.876), ("branch", 0, 1, 8.76)]
        )
    exact = rb.adequacy(case, method="enumeration", depth=9).summary
    assert exact["lolp"] > 10 * rb.adequacy(case, method="convolution").summary["lolp"]
    found = rb.adequacy(case, precision=0.03).summary
    assert np.abs(errors_off(found, {name: exact[name] for name in ("lolp", "edns_mw")})).max() < 3


def test_a_network_that_never_showed_is_said():
    case = two_buses(1, [(0, 599.9), (0, 10)], (100, 500), [("generator", 1, 10, 10), ("branch", 0, 1e-7, 500)])
    assert "Only 0 trials lost load because of the network" in rb.adequacy(case, method="sequential").messages[0]


@pytest.mark.parametrize("method", ["enumeration", "sampling", "sequential"])
def test_a_radial_bus_is_out_as_often_and_as_long_as_its_line(method):
    case, down = two_buses(1, [(0, 700)], (500, 100), [("branch", 0, 20, 12)]), 240 / 9000
    found = rb.adequacy(case, method=method, precision=0.03)
    truth = {"lolp": down, "frequency": 20 * (1 - down), "duration_hours": 12, "eens_mwh": 100 * 8760 * down}
    for figures in (found.summary, found.buses.set_index("bus").loc[1]):
        for name, value in truth.items():
            assert abs(figures[name] - value) <= 3 * figures[f"{name}_error"] + 1e-9 * value


def test_the_normal_rating_limits_flow_unless_another_is_named():
    case = two_buses(2, [(0, 700)], (500, 100), [("branch", 0, 20, 12)])
    case = case.replace(branches=case.branches.assign(normal=60, lte=80, ste=90))
    found = [rb.adequacy(case, method="enumeration", rating=name).summary["edns_mw"] for name in (None, "lte", "ste")]
    assert found == pytest.approx([mw * 240 / 9000 for mw in (40, 20, 10)])
