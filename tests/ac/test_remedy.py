"""Remedies, followed action by action in PYPOWER, and against closed forms and known optima."""

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from tests.ac.cases import ac_case, most_load, radial
from tests.ac_oracle import mva, pypower_flow
from tests.support import public_case, table

FIRST = table("contingency element id probability", ("first", "branch", 1, 0.01))
COLUMNS = {
    "tap": ("branches", "tap"),
    "shift": ("branches", "shift"),
    "shunt": ("buses", "bs_mvar"),
    "mw": ("generators", "mw"),
}


def followed(case, study, contingency):
    """The case after an operator has taken the listed actions."""
    tables = {name: case.by_id(name) for name in ("buses", "branches", "generators")}
    buses, units = tables["buses"], tables["generators"]
    for row in study.actions[study.actions["contingency"] == contingency].itertuples():
        if row.control == "vm":
            units.loc[units["bus"] == row.id, "vm"] = row.after
        elif row.control.startswith("shed"):
            buses.loc[row.id, ["load_mw", "load_mvar"]] *= 1 - row.after / buses.loc[row.id, "load_mw"]
        else:
            name, column = COLUMNS[row.control]
            tables[name].loc[row.id, column] = row.after
    return case.replace(**{name: frame.reset_index() for name, frame in tables.items()})


def row_of(study, contingency="first"):
    return study.by_id("remedies").loc[contingency]


@pytest.mark.parametrize("seed", range(4))
def test_the_listed_actions_mend_each_outage_in_a_peer_s_power_flow(seed):
    case = ac_case(seed, tightness=0.9)
    intact = rb.solve(case, network="ac", contingencies="none").dispatch
    units = case.generators.assign(
        mw=intact["mw"], vm=intact["vm"], mvar=0.0, qmin=-999, qmax=999, pmin=0, pmax=intact["pmax"] + 30
    )
    case = case.replace(
        generators=units.assign(participation=units.index == 0),
        branches=case.branches.assign(tap_min=0.95, tap_max=1.05, tap_step=0.01),
    )
    study = rb.remedy(case, jobs=1)
    assert set(study.remedies["contingency"][study.remedies["fault"] != "ok"]) == set(
        rb.assess(case).contingencies.query("status != 'ok'")["contingency"]
    )
    mended = study.remedies.query("status in ('mended', 'shed') and contingency != 'intact'")["contingency"]
    assert len(mended)
    for name in mended:
        peer = pypower_flow(followed(case, study, name), branches=[int(name.split()[1])])
        assert (mva(peer) <= case.branches["lte"].replace(0, np.inf) + 0.3).all()
        assert (np.abs(peer["bus"][:, 7] - 1) <= 0.08 + 1e-4).all()


def test_shedding_is_the_least_and_comes_after_the_set_point():
    study = rb.remedy(radial(mw=150, mvar=30), contingencies=FIRST)
    assert row_of(study)["shed_mw"] == pytest.approx(150 - most_load(0.2, 0.2), abs=2e-3)
    actions = study.actions.query("contingency == 'first'")
    assert actions["control"].tolist() == ["vm", "mw", "shed firm"] and actions["after"].iloc[0] == pytest.approx(1.05)


def test_a_state_without_a_power_flow_is_mended_too():
    study = rb.remedy(radial(mw=300, mvar=60), contingencies=FIRST)
    assert row_of(study)["fault"] == "unsolved"
    assert row_of(study)["shed_mw"] == pytest.approx(300 - most_load(0.2, 0.2), abs=2e-3)


def test_a_load_of_constant_impedance_needs_less_shedding():
    study = rb.remedy(radial(mw=180, mvar=36, impedance_share=1.0), contingencies=FIRST)
    assert row_of(study)["shed_mw"] == pytest.approx(180 - most_load(0.2, 0.2) / 0.95**2, abs=2e-3)


def test_classes_are_shed_in_order():
    priorities = table("bus interruptible critical", (2, 0.1, 0.8))
    actions = rb.remedy(radial(mw=200, mvar=40), contingencies=FIRST, priorities=priorities).actions
    shed = actions.query("contingency == 'first'").set_index("control")["after"].filter(like="shed")
    assert shed.tolist() == pytest.approx([20, 20, 160 - most_load(0.2, 0.2)], abs=5e-3)


def test_a_switched_shunt_moves_by_whole_steps_and_spares_the_load():
    case = radial(mw=150, mvar=30, bs_mvar=0.0, bs_min_mvar=[np.nan, 0], bs_max_mvar=[np.nan, 60], bs_step_mvar=20)
    study = rb.remedy(case, contingencies=FIRST)
    shunt = study.actions.query("contingency == 'first' and control == 'shunt'")["after"].item()
    assert row_of(study)["status"] == "mended" and shunt in (20, 40, 60)
    assert rb.assess(followed(case, study, "first"), contingencies=FIRST).contingencies["status"][1] == "ok"


def test_a_phase_shifter_and_an_hvdc_line_relieve_an_overload():
    case = radial(mw=100, mvar=0, lines=3, x=0.05)
    branches = case.branches.assign(normal=[99, 45, 99])
    shifter = case.replace(
        branches=branches.assign(shift_min=[np.nan, -5, np.nan], shift_max=[np.nan, 5, np.nan], shift_step=0.25)
    )
    link = case.replace(branches=branches, dclines=table("dcline from_bus to_bus pmax", ("d", 1, 2, 30)))
    for own, control, value in ((shifter, "shift", 0.5), (link, "dcline", 10)):
        actions = rb.remedy(own, contingencies=FIRST).actions
        assert actions["control"].tolist() == [control] and actions["after"].item() == pytest.approx(value, abs=0.05)


def test_units_move_only_as_far_as_they_may():
    case = radial(mw=100, mvar=0, rating=60, x=0.01)
    local = table("generator bus pmax mw vm qmin qmax participation", (2, 2, 100, 0, 1.0, -99, 99, 0))
    case = case.replace(
        generators=pd.concat([case.generators.assign(participation=1), local]),
        buses=case.buses.assign(type=["reference", "pv"]),
    )
    for corrective, shed in ((None, 0), (1, 0), (0.25, 15), (0, 40)):
        assert row_of(rb.remedy(case, contingencies=FIRST, corrective=corrective))["shed_mw"] == pytest.approx(
            shed, abs=0.01
        )


def test_lost_capacity_and_load_that_is_cut_off_count():
    case = radial(mw=100, mvar=0, lines=1, x=0.01)
    case = case.replace(generators=pd.concat([case.generators.assign(generator=g, pmax=70, mw=50) for g in (1, 2)]))
    study = rb.remedy(case, add_outages="both")
    assert row_of(study, "generator 1")[["fault", "shed_mw"]].tolist() == ["capacity", pytest.approx(30, abs=0.01)]
    assert row_of(study, "branch 1")[["status", "shed_mw", "dead_mw"]].tolist() == ["shed", 100, 100]


def test_the_command_reports_mismatch_by_bus_and_a_range_for_the_reactor_cures_it(tmp_path, capsys):
    assert (
        main(["remedy", "rts79", "--out", str(tmp_path / "out"), "--report", str(tmp_path / "r.html"), "--jobs", "1"])
        == 0
    )
    study = rb.open_results(tmp_path / "out")
    assert row_of(study, "branch 10")[["shed_mw", "mismatch_mw"]].tolist() == pytest.approx([136, 38.6], abs=0.05)
    assert study.mismatches["bus"].tolist() == [6] and "Raise the voltage set point" in capsys.readouterr().out
    case = rb.load("rts79")
    buses = case.buses
    buses.loc[5, ["bs_min_mvar", "bs_max_mvar", "bs_step_mvar"]] = -100, 0, 100
    cured = rb.remedy(case.replace(buses=buses), contingencies=FIRST.assign(id=10))
    assert row_of(cured)["mismatch_mw"] == 0 and row_of(cured)["shed_mw"] < 136


@pytest.mark.slow
def test_pairs_and_jobs():
    case = radial(mw=200, mvar=40, lines=3)
    one, two = (rb.remedy(case, pairs=True, jobs=jobs) for jobs in (1, 2))
    assert row_of(one, "branch 1 + branch 3")["shed_mw"] == pytest.approx(200 - most_load(0.2, 0.2), abs=2e-3)
    pd.testing.assert_frame_equal(one.actions, two.actions)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "branch", "mw"), [("case14_ieee", 1, 81.535), ("case57_ieee", 48, 11.934)])
def test_the_least_shedding_of_public_grids(name, branch, mw):
    study = rb.remedy(
        public_case(f"pglib_{name}"), corrective=1, rating="normal", contingencies=FIRST.assign(id=branch)
    )
    assert row_of(study)["shed_mw"] == pytest.approx(mw, abs=0.01)


@pytest.mark.slow
def test_a_grid_without_even_an_intact_power_flow_gets_an_answer_for_each_outage():
    listed = table("contingency element id probability", *((f"c{n}", "branch", n, 1e-3) for n in range(5, 411, 50)))
    study = rb.remedy(public_case("pglib_case300_ieee"), contingencies=listed, jobs=1)
    assert study.remedies["fault"].eq("unsolved").all() and not study.summary["failed"]


def test_units_at_their_limits_do_not_hide_an_overload():
    case = radial(mw=100, mvar=0, lines=1, rating=50, x=0.05, type=["reference", "pv"])
    rows = [(1, 1, 100, 10), (2, 2, 45, 45), (3, 2, 45, 45)]
    units = table("generator bus pmax mw", *rows).assign(vm=1.0, qmin=-99, qmax=99, cost_linear=10)
    found = rb.remedy(case.replace(generators=units), add_outages="units").remedies
    lost = found[found["shed_mw"] > 0]
    assert list(lost["fault"]) == ["capacity", "overload", "overload"]
    assert list(lost["shed_mw"]) == pytest.approx([10, 5, 5], abs=0.01)


def test_a_reference_bus_past_its_reactive_limit_is_pointed_out():
    case = radial(mw=100, mvar=20)
    tight = case.replace(generators=case.generators.assign(qmin=-10, qmax=10))
    said = [any("reactive limits" in line for line in rb.remedy(own).summary["messages"]) for own in (case, tight)]
    assert said == [False, True]
