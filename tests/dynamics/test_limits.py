"""Limit functions and risk, against the reference tables and Irizarry-Rivera's arithmetic."""

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.case.dynamic_options import RiskOptions
from rbscopf.dynamics import nomogram
from rbscopf.dynamics.faults import once_in_an_hour
from rbscopf.dynamics.impact import loss_impact, overload_impact
from tests.dynamics.systems import THESIS, andes_case, thesis_market
from tests.support import table

RATE = 45.8e-6
# From bus 7, for three-phase, two-phase and single-phase faults.
LIMITS = {
    "5-7-1": [161.3, 177.3, 185.2, 189.3, 190.9, 187.8, 197.5, 201.6, 203.6, 204.3, 208.0, 209.6, 209.9, 210.0, 209.9],
    "7-8-1": [170.3, 179.6, 186.8, 192.5, 197.1, 202.9, 210.0, 215.3, 219.2, 222.3, *[np.inf] * 5],
}
QUICK = THESIS | {"places": 2, "fault_types": (1, 0, 0)}


def at(mw, case=None):
    case = case or rb.load("wscc9")
    return case.replace(generators=case.generators.assign(mw=[230 - mw, mw, 85]))


def test_the_thesis_arithmetic():
    impact = loss_impact(np.full(3, 227.0), np.full(3, 19.95), RiskOptions())
    assert impact == pytest.approx(173_740.5) and 0.27 * impact == pytest.approx(46_910, abs=0.5)
    assert once_in_an_hour(RATE * 8760) * impact == pytest.approx(7.957, abs=5e-4)
    flows = np.array([380, 439, -488, 489])
    assert overload_impact(flows, 390, 488, 108_000) == pytest.approx([0, 18_000, 36_000, 108_000])


@pytest.mark.slow
def test_limit_functions_risks_and_limits_of_the_nine_bus_system(tmp_path):
    study = rb.limits("wscc9", plant="2-1", risk=0.1, **THESIS)
    found = study.limit_functions["limit_mw"].to_numpy().reshape(2, 3, 5)
    assert [*found[0, :, ::-1].ravel(), *found[1].ravel()] == pytest.approx(
        [*LIMITS["5-7-1"], *LIMITS["7-8-1"]], abs=0.15
    )
    curve = study.risk_curve
    assert np.interp([163, 200, 230], curve["mw"], curve["risk"]) == pytest.approx([0.007587, 0.3927, 5.198], rel=1e-3)
    assert (study.deterministic_mw, study.limit_mw) == pytest.approx((161.3, 187.8), abs=0.1)
    assert curve["mw"][curve["risk"] <= 0.5].max() == pytest.approx(201.6, abs=0.1)
    assert study.summary["saving"] == pytest.approx(465, abs=2) and study.summary["best_mw"] == 230
    assert study.summary["keeping_cost"] == pytest.approx((163 - study.deterministic_mw) * 17.55)
    study.save(tmp_path)
    assert rb.solve(thesis_market(), stability_limits=tmp_path).cost == pytest.approx(7879.11, abs=1)
    pd.testing.assert_frame_equal(rb.open_results(tmp_path).stability_limits, study.stability_limits)


@pytest.mark.parametrize(("mw", "risk"), [(163, 0.007587), (200, 0.3927), (230, 5.198)])
def test_the_risk_of_a_dispatch(mw, risk):
    study = rb.stability(at(mw), critical=1, **THESIS)
    assert study.risk == pytest.approx(risk, rel=1e-3)
    assert study.faults["risk"].is_monotonic_decreasing and study.faults["critical_clearing_time"][0] < 10 / 60


def test_a_limit_is_the_edge_for_a_plant_and_for_its_interface():
    plant, interface = (rb.limits(thesis_market(), **own, **QUICK) for own in ({"plant": "2-1"}, {"interface": "7-2"}))
    assert (plant.limit_mw, plant.status) == (pytest.approx(161.3, abs=0.1), "insecure")
    assert interface.limit_mw == pytest.approx(plant.limit_mw, abs=0.1)
    assert interface.stability_limits["terms"][0] == "2-7-1 = 1"
    assert "three-phase fault on branch 5-7-1, 100% of the way from bus 5" in plant.stability_limits["worst_fault"][0]
    edge = [rb.stability(at(plant.limit_mw + extra), critical=0, **QUICK).status for extra in (0, 0.1)]
    assert edge == ["stable", "unstable"]


def test_failed_breakers_and_false_trips_add_their_own_terms():
    def risk(**given):
        return rb.stability(at(215), critical=0, **THESIS | {"places": 2} | given)

    study = risk(clear=0.1, breaker_failure=0.02, backup_clear=0.25, false_trips=0.05)
    tripping = study.faults.query("protection == 'false trip' and status == 'unstable'")
    assert tripping["branch"].tolist() == ["5-7-1"]
    alone = 0.05 / 8760 * (215 * 175.5 + 54_225)
    assert study.risk == pytest.approx(0.98 * risk(clear=0.1).risk + 0.02 * risk(clear=0.25).risk + alone, rel=1e-4)


def test_a_lost_unit_leaves_the_ids_whole_and_a_type_goes_by_its_name():
    listed = table(
        "contingency element id probability", ("a", "branch", "5-7-1", 1e-3), ("b", "generator", "3-1", 1e-3)
    )
    faults = rb.stability("wscc9", contingencies=listed, fault_types="three-phase", places=2, critical=0).faults
    assert sorted(map(str, faults["from_bus"].dropna())) in (["5", "5"], ["7", "7"]) and len(faults) == 3


@pytest.mark.slow
def test_by_length_the_unstable_share_of_a_line_grows_between_two_spots():
    curve = rb.limits("wscc9", plant="2-1", by_length=True, **QUICK | {"faults": "5-7"}).risk_curve
    share = (180 - 161.3) / (190.9 - 161.3)
    assert np.interp(180, curve["mw"], curve["risk"]) == pytest.approx(share * RATE * (180 * 175.5 + 54_225), rel=5e-3)


def test_overloads_count_beside_instability():
    """Without 5-7, all of unit 2's output flows on 7-8."""
    case = rb.load("wscc9")
    branches = case.branches
    branches.loc[4, ["normal", "lte", "ste", "miles"]] = 120, 150, 150, 10
    case, given = case.replace(branches=branches), QUICK | {"faults": "5-7"}
    study = rb.stability(at(135, case), critical=0, **given)
    assert (study.summary["instability_risk"], study.risk) == (0, pytest.approx(RATE * 1_080_000 / 6, rel=1e-4))
    limits = rb.limits(case, plant="2-1", risk=study.risk, **given)
    assert (limits.deterministic_mw, limits.limit_mw) == pytest.approx((120, 135), abs=1e-3)
    assert "overload of branch 7-8-1 after losing branch 5-7-1" in limits.stability_limits["worst_fault"][0]


@pytest.mark.slow
def test_a_nomogram_has_the_risk_of_each_of_its_dispatches(monkeypatch, tmp_path):
    monkeypatch.setattr(nomogram, "ALONG", 5)
    monkeypatch.setattr(nomogram, "ACROSS", 3)
    study, case = rb.limits("wscc9", plant="2-1", versus="3-1", risk=1, **QUICK), rb.load("wscc9")
    for point in study.nomogram.iloc[[3, 8, 10]].itertuples():
        mw = [315 - point.mw - point.second_mw, point.mw, point.second_mw]
        alone = rb.stability(case.replace(generators=case.generators.assign(mw=mw)), critical=0, **QUICK)
        assert point.risk == pytest.approx(alone.risk)
    assert set(study.figures()) == {"risk_curve", "limit_functions", "nomogram"}
    study.report(tmp_path / "limits.html")
    assert "The worst fault limits generator 2-1 to 161.3 MW." in (tmp_path / "limits.html").read_text()


@pytest.mark.slow
def test_faults_give_the_same_table_in_processes_and_on_dask():
    distributed = pytest.importorskip("distributed")
    given = andes_case("kundur_full") | {"places": 2, "critical": 2, "duration": 2, "clear": 0.45}
    alone = rb.stability(**given, jobs=1)
    assert alone.summary["unstable"] and "0.4 faults a year" in " ".join(alone.messages)
    pd.testing.assert_frame_equal(rb.stability(**given, jobs=2).faults, alone.faults)
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        pd.testing.assert_frame_equal(rb.stability(**given, scheduler=cluster.scheduler_address).faults, alone.faults)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "something to limit"),
        ({"plant": "9-1"}, "no generator 9-1"),
        ({"plant": "2-1", "faults": "2-7"}, "is in no contingency"),
        ({"plant": "2-1", "fault_types": "1,1,1"}, "sum to 1"),
        ({"plant": "1-1,2-1,3-1"}, "cannot be varied"),
        ({"plant": "2-1", "up_to": 5}, "Raise it"),
    ],
)
def test_bad_options_name_the_cure(given, message):
    with pytest.raises(rb.InputError, match=message):
        rb.limits("wscc9", **given)
