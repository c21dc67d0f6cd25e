import json

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from tests.support import random_case, random_market, table

METHODS = ["benders", "lagrangian", "extensive"]


@pytest.fixture
def ramping():
    """A cheap unit, a middling one that ramps 30 MW an hour, and a dear one."""
    return rb.Case(
        buses=table("bus load_mw", (1, 1)),
        branches=pd.DataFrame(),
        generators=table(
            "generator bus pmax cost_linear ramp_mw_per_min",
            (1, 1, 100, 10, None),
            (2, 1, 100, 20, 0.5),
            (3, 1, 100, 80, None),
        ),
        series=table("time load", (1, 90), (2, 150)),
    )


@pytest.mark.parametrize("method", METHODS)
def test_look_ahead_ramps_up_early(ramping, method):
    myopic = rb.intervals(ramping, method=method)
    assert myopic.dispatch["mw"].tolist() == pytest.approx([90, 0, 0, 100, 30, 20])
    assert myopic.prices["lmp"].tolist() == pytest.approx([10, 80])
    for look_ahead in (1, "all"):
        ahead = rb.intervals(ramping, look_ahead=look_ahead, method=method)
        assert ahead.dispatch["mw"].tolist() == pytest.approx([70, 20, 0, 100, 50, 0])
    assert ahead.prices["lmp"].tolist() == pytest.approx([10, 30]) and ahead.cost == pytest.approx(1100 + 2000)


@pytest.mark.parametrize("look_ahead", [0, "all"])
def test_starts_and_lost_capacity_are_not_held_to_the_ramp(ramping, look_ahead):
    series = table("time load committed:2 pmax:2", (1, 90, 0, 100), (2, 190, 1, 100), (3, 190, 1, 10))
    mw = rb.intervals(ramping, series=series, look_ahead=look_ahead).dispatch.query("generator == 2")["mw"]
    assert mw.tolist() == pytest.approx([0, 90 if look_ahead == 0 else 40, 10])


def test_timestamps_set_the_ramp_and_the_totals(ramping):
    series = table("time load", ("2020-07-05 00:00", 90), ("2020-07-05 00:30", 150))
    day = rb.intervals(ramping.replace(generators=ramping.generators.assign(initial_mw=[0, 20, 0])), series=series)
    assert day.dispatch["mw"].tolist() == pytest.approx([85, 5, 0, 100, 20, 30])
    assert day.cost == pytest.approx(day.intervals["cost"].sum() / 2)


@pytest.mark.parametrize("look_ahead", [0, 1, "all"])
def test_an_interval_without_a_solution_does_not_end_the_day(ramping, look_ahead):
    day = rb.intervals(ramping, series=table("time load", (1, 90), (2, 999), (3, 150)), look_ahead=look_ahead)
    assert day.status == "infeasible" and day.intervals["status"].tolist() == ["optimal", "infeasible", "optimal"]
    assert "2: Too little capacity" in day.messages[0] and day.dispatch["time"].unique().tolist() == [1, 3]
    assert "shortfall" in day.intervals["message"][1]
    assert day.dispatch["mw"][4] == pytest.approx(50)  # two intervals of ramp from its last output allow 60


def eventful(seed):
    case = random_market(seed)
    series = {"time": [1, 2, 3, 4], "load_scale": [1, 0.9, 1.05, 1], "area_load:3": [45, 30, 50, 45]}
    series |= {"branch_in_service:11": [None, 0, None, None], "generator_in_service:2": [None, None, 0, None]}
    series |= {"committed:6": [0, 0, 1, 1], "pmax:7": [90, 60, 60, 90], "reserve:spin": [25, 10, 30, 25]}
    return case.replace(series=pd.DataFrame(series | {"probability_scale:1": [None, None, None, 4]}))


@pytest.mark.parametrize("seed", range(4))
def test_without_ramps_each_interval_equals_its_own_solve(seed):
    case = eventful(seed)
    case = case.replace(generators=case.generators.assign(ramp_mw_per_min=None))
    for look_ahead in (0, "all"):
        for row in rb.intervals(case, kr=0.9, look_ahead=look_ahead).intervals.itertuples():
            alone = rb.solve(case, at=row.time, kr=0.9)
            assert row.out_of_reach == (alone.status == "infeasible")
            alone = rb.solve(case, at=row.time, kr="min") if row.out_of_reach else alone
            assert (row.objective, row.risk, row.sced_risk) == pytest.approx(
                (alone.objective, alone.risk, alone.risk_reference), rel=1e-6
            )


def test_an_interval_is_the_case_edited_by_hand():
    case = eventful(0)
    buses, units, branches, needs = case.buses, case.generators, case.branches, case.reserves
    buses["load_mw"] *= np.where(buses["area"] == 3, 30 / 45, 1) * 0.9
    units.loc[6, "pmax"], branches.loc[10, "in_service"], needs.loc[0, "requirement_mw"] = 60, False, 10
    edited = case.replace(buses=buses, generators=units, branches=branches, reserves=needs, series=None)
    assert rb.solve(case, at=2).objective == pytest.approx(rb.solve(edited).objective, rel=1e-9)


@pytest.mark.parametrize("corrective", [None, 0.03])
@pytest.mark.parametrize("seed", range(3))
def test_joint_clearing_agrees_by_every_method_and_its_prices_are_derivatives(seed, corrective):
    case = random_case(seed, tightness=0.9)
    bus, load = case.buses.nlargest(1, "load_mw")[["bus", "load_mw"]].to_numpy()[0]
    series = pd.DataFrame({"time": [1, 2, 3], "load_scale": [0.8, 1, 0.9], f"load:{int(bus)}": load})
    case = case.replace(
        generators=case.generators.assign(ramp_mw_per_min=0.3), settings={"kc": 1.1, "corrective": corrective}
    )
    risks = [rb.intervals(case, series=series, look_ahead="all", kr=kr).intervals["risk"] for kr in (None, "min")]
    series["risk_limit"] = 0.5 * risks[0] + 0.5 * np.maximum(*risks) * 0.6 + 0.2 * risks[1]
    day, *others = (rb.intervals(case, series=series, look_ahead="all", method=method) for method in METHODS)
    assert [other.objective for other in others] == pytest.approx([day.objective] * 2, rel=1e-6)
    assert day.dispatch.groupby("generator")["mw"].diff().abs().max() <= 18 + 1e-6
    series["risk_limit"] = np.maximum(
        series["risk_limit"], 1.01 * day.intervals["risk"] * day.intervals["out_of_reach"]
    )
    day, objectives = rb.intervals(case, series=series, look_ahead="all"), []
    for step in (-1e-3, 1e-3):
        moved = series.assign(**{f"load:{int(bus)}": [load, load + step, load]})
        objectives.append(rb.intervals(case, series=moved, look_ahead="all").objective)
    lmp = day.prices.query("time == 2 and bus == @bus")["lmp"].item()
    assert (day.objective - objectives[0]) / 1e-3 - 1e-2 <= lmp <= (objectives[1] - day.objective) / 1e-3 + 1e-2


def test_the_command_marks_an_interval_out_of_reach_and_goes_on(tmp_path, capsys):
    (tmp_path / "day.csv").write_text(
        "Time;KR;Load Scale\n05.07.2020 23:00;0,9;1\n05.07.2020 24:00;0,5;1\n06.07.2020 01:00;1;1\n"
    )
    assert main(["intervals", "six-bus", "--series", str(tmp_path / "day.csv"), "--out", str(tmp_path / "out")]) == 0
    rows = pd.read_csv(tmp_path / "out" / "intervals.csv")
    assert rows["time"].tolist() == ["2020-07-05 23:00:00", "2020-07-06 00:00:00", "2020-07-06 01:00:00"]
    assert (
        rows["out_of_reach"].tolist() == [False, True, False]
        and "out of reach at 2020-07-06" in capsys.readouterr().err
    )
    assert (
        rows["cost"].round(2)[[0, 2]].tolist() == [4381.47, 4376.35] and (rows["sced_cost"].round(2) == 4376.35).all()
    )
    assert rows["risk"][1] == pytest.approx(rb.solve("six-bus", kr="min").risk)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["out_of_reach"] == 1
    assert len(pd.read_csv(tmp_path / "out" / "prices.csv")) == 18


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,load\n1,90\n2,90\n4,90\n", "line 4: the series has a gap at 3"),
        ("time,load\n2020-07-05 00:00,9\n2020-07-05 01:00,9\n2020-07-05 03:00,9\n", "gap at 2020-07-05 02:00"),
        ("time,load\n2020-07-05 00:00,9\n2020-07-05T00:00:00,9\n", "line 3: time 2020-07-05 00:00:00 appears twice"),
        ("time,load\n1,90\n1,90\n", "line 3: time 1 appears twice"),
        ("time,load\n1,90\n2,\n", "line 3: load is empty at 2"),
        ("time,load\n01/02/2020 00:00,9\n01/02/2020 01:00,9\n", "day or the month first"),
        ("time,load\nnoon,9\n", "'noon' is not a time"),
        ("time,pmax:9\n1,90\n", "pmax:9 names generator 9"),
        ("time,pmux:1\n1,90\n", "Did you mean 'pmax'"),
        ("time,committed:1\n1,0.5\n", "Give 1 or 0"),
        ("time,pmin:1\n1,500\n", "line 2: pmin of generator 1 is above its pmax"),
    ],
)
def test_a_faulty_series_is_refused_by_name(ramping, tmp_path, text, said):
    (tmp_path / "day.csv").write_text(text)
    with pytest.raises(rb.InputError, match=f"day.csv.*{said}"):
        rb.intervals(ramping, series=tmp_path / "day.csv")


def test_a_market_survives_a_folder_round_trip(tmp_path):
    case = eventful(1)
    case.save(tmp_path)
    pd.testing.assert_frame_equal(rb.intervals(tmp_path).intervals, rb.intervals(case).intervals)
