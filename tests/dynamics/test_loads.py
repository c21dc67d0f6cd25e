"""The composite load and trajectory sensitivities, against formulas and a plain calculation."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import rbscopf as rb
from rbscopf.dynamics.composite_loads import as_records
from rbscopf.dynamics.playback import Playback
from tests.dynamics.systems import curves, load_of, played
from tests.support import table

RUNNING_D = 1 + 0.250624j


def circuit(load, motor, slip):
    """The power that a motor draws at 1 per unit, and its torque, from its equivalent circuit."""
    rs, xs, rr, xr, xm = (load[f"{name}_{motor}"] for name in ("rs", "xs", "rr", "xr", "xm"))
    rotor = 1 / (1 / (1j * xm) + 1 / (rr / slip + 1j * xr))
    current = 1 / (rs + 1j * xs + rotor)
    return current.conjugate(), abs(current) ** 2 * rotor.real


def test_air_conditioners_run_and_stall_by_their_curves():
    times, vm = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5]), np.array([1, 0.8, 0.6, 0.6, 0.7, 0.7])
    power = played(times, vm, load_of(share_d=1), RUNNING_D)
    assert power[[0, 1, 5]] == pytest.approx([1 + 0.25062j, 1.00148 + 0.14272j, 2.1415 + 1.9688j], abs=1e-4)


@pytest.mark.parametrize(("slip", "runs_up"), [(0.002, True), (0.012, False)])
def test_a_motor_started_from_rest_settles_at_its_equivalent_circuits_slip(slip, runs_up):
    """Above full load it hangs where its torque first meets the fan's."""
    assert circuit(load_of(), "a", 0.01)[0] == pytest.approx(0.99447 + 0.50831j, abs=1e-4)
    power, torque = circuit(load_of(), "a", slip)
    load, playback = load_of(share_a=1, loading=power.real), Playback(np.linspace(0, 100, 101), np.ones(101), 60)
    system = playback.system(as_records(pd.DataFrame([load]), 60), power)
    assert system.x[6] == pytest.approx(slip)
    system.x[:9] = [*np.zeros(6), 1, 1, 1]
    s = playback.signals(system)
    if not runs_up:
        slip = brentq(lambda own: circuit(load, "a", own)[1] - torque * ((1 - own) / 0.988) ** 2, 0.25, 1)
    assert (s["slip"][0], s["slip"][-1]) == (1, pytest.approx(slip, rel=1e-3))
    assert s["current"][-1].conjugate() == pytest.approx(circuit(load, "a", slip)[0], abs=1e-3)


def test_the_parts_drop_out_restart_and_heat():
    times = np.array([0, 0.001, 0.3, 0.301, 1, 60])

    def drawn(low, after, **load):
        return played(times, np.array([1, low, low, after, after, after]), load_of(**load), RUNNING_D).real

    assert drawn(0.6, 1, share_electronic=1)[[2, 4]] == pytest.approx([0.5, 1], abs=1e-5)
    assert drawn(0.55, 1, share_c=1)[4] == pytest.approx(0, abs=1e-9)
    assert drawn(0.35, 1, share_d=1)[2] == pytest.approx(0, abs=1e-9)
    assert drawn(0.6, 1, share_d=1)[4:] == pytest.approx([0.2 + 0.8 * 4.3705, 0.2], abs=1e-3)
    assert drawn(0.6, 0.9, pp=0.5, pi=0.3)[4] == pytest.approx(0.5 + 0.3 * 0.9 + 0.2 * 0.81)


def behind_a_reactance(**load):
    """A load of 0.6 per unit, all air conditioners, that an infinite bus feeds through j0.1."""
    return rb.Case(
        buses=table("bus type load_mw load_mvar", (1, "reference", 0, 0), (2, "pq", 60, 0)),
        branches=table("branch from_bus to_bus x", (1, 1, 2, 0.1)),
        generators=table("generator bus pmax mw vm", (1, 1, 900, 60, 1.0)),
        dynamics=table("generator model h d", (1, "GENCLS", 0, 0)),
        composite_loads=pd.DataFrame([{"element": "bus", "id": 2, "share_d": 1, **load}]),
    )


@pytest.mark.parametrize("feeder", [0, 0.03])
def test_a_stalled_load_and_its_sensitivities_follow_the_voltage_divider(feeder):
    """Its power factor is so near 1 that nothing else is left at the bus."""
    case = behind_a_reactance(pf=1 - 1e-12, kq1=0, feeder_x=feeder)
    if feeder:  # the bus then supplies the feeder's Mvar
        case = case.replace(buses=case.buses.assign(load_mvar=[0, 1.8148]))
    given = {"sensitivity": "r_stall,x_stall", "output": "vm:2", "duration": 0.5, "q_limits": False}
    study = rb.simulate(case, fault=2, fault_reactance=0.15, **given)

    def divider(r, x):
        load = (r + 1j * (x + feeder)) / 0.6
        return abs(load / (load + 0.1j))

    last = study.sensitivities.query("time == 0.5")
    slopes = [(divider(0.124 + a, 0.114 + b) - divider(0.124, 0.114)) / 1e-7 for a, b in 1e-7 * np.eye(2)]
    assert last["value"].iloc[0] == pytest.approx(divider(0.124, 0.114), abs=1e-4)
    assert last["sensitivity"].tolist() == pytest.approx(slopes, abs=2e-4)
    if not feeder:
        assert [last["value"].iloc[0], *slopes] == pytest.approx([0.78834, 1.30416, 0.16287], abs=1e-4)
    assert last["simulated"].iloc[0] == pytest.approx(divider(0.1364, 0.114), abs=1e-4)
    assert study.sensitivity_ranking["parameter"].tolist() == ["r_stall", "x_stall"]


def test_the_largest_change_ends_where_the_stall_does():
    """The fault leaves the voltage at about 0.66, so a threshold below that stalls nothing."""
    given = {"fault": 2, "fault_reactance": 0.21, "duration": 0.3, "q_limits": False}
    study = rb.simulate(behind_a_reactance(), sensitivity="v_stall:2", output="vm:2", change=-0.2, **given)
    row, sag = study.sensitivity_ranking.iloc[0], curves(study, "vm", "bus")[2].iloc[1]
    assert (row["largest_fall"], row["largest_rise"]) == (pytest.approx(0.7 - sag, abs=4e-3), np.inf)
    assert row["error"] > 0.1 and any("prediction does not hold" in message for message in study.messages)


def test_machine_sensitivities_of_the_nine_bus_system():
    study = rb.simulate("wscc9", fault=7, trip="5-7", duration=0.5, sensitivity="h:2-1,clear,mw:2-1", change=0.01)
    slopes = study.sensitivities.query("time == 0.5").pivot(index="parameter", columns="output", values="sensitivity")
    assert (slopes["angle:2-1"] - slopes["angle:1-1"]).tolist() == pytest.approx([389.4, -2.1515, 1.2295], rel=1e-3)
    angles = study.sensitivity_ranking[study.sensitivity_ranking["output"].str.startswith("angle")]
    assert (angles["error"] < 0.03 * angles["effect"]).all()


@pytest.mark.slow
def test_stalls_delay_the_recovery_and_the_load_model_moves_the_critical_time(tmp_path):
    given = {"fault": 6, "fault_reactance": 0.05, "duration": 25}
    loads = table("element id region share_d", ("area", 1, "ncv_com", 0), ("bus", 6, "DSW_RES", None))
    study, calm = (
        rb.simulate("wscc9", composite_load=loads, **given),
        rb.simulate("wscc9", composite_load=loads[:1], **given),
    )
    assert study.events.query("event == 'air conditioners stall'")["id"].tolist() == [6]
    assert calm.summary["recovery_time"] < 0.2 and 3 < study.summary["recovery_time"] < 20
    assert "stalls" in study.figures()
    still = rb.simulate("wscc9", composite_load="DSW_RES")
    assert np.ptp(curves(still, "angle").to_numpy(), axis=0).max() < 1e-6
    fault = {"fault": 7, "trip": "5-7", "clear": "critical", "duration": 2}
    times = [rb.simulate("wscc9", composite_load=own, **fault).critical_clearing_time for own in ("none", "DSW_RES")]
    assert times[1] < times[0] - 0.02


@pytest.mark.slow
@pytest.mark.parametrize("region", ["DSW_RES", "NCV_RAG"])
def test_the_network_is_solved_through_deep_and_shallow_faults(region):
    faults = rb.stability("wscc9", composite_load=region, critical=0, places=3, duration=1, jobs=1)
    assert faults.summary["failed"] == 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"composite_load": "DSW_REZ"}, "Did you mean 'dsw_res'"),
        ({"composite_load": table("element share_d", ("all", 43))}, "row 1: the shares sum to more than 1"),
        ({"composite_load": table("element id", ("bus", 55))}, "no bus 55"),
        ({"composite_load": table("element loading", ("all", 3))}, "would stall"),
        ({"sensitivity": "r_stall"}, "needs --composite-load"),
        ({"sensitivity": "hh:2-1"}, "no model here"),
        ({"sensitivity": "h", "output": "vm:9"}, "--watch"),
        ({"output": "vm:9"}, "only with --sensitivity"),
    ],
)
def test_bad_input_names_the_cure(given, message):
    with pytest.raises(rb.InputError, match=message):
        rb.simulate("wscc9", duration=0.1, **given)
