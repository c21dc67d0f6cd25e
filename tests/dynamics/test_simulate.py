"""One fault in time, against reference runs, the equal-area criterion and a plain integration."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import rbscopf as rb
from rbscopf.cli.main import main
from rbscopf.dynamics import network
from rbscopf.dynamics.run import Run, first_loss
from rbscopf.dynamics.system import Motion
from tests.dynamics.systems import andes_case, curves, infinite_bus, nine_bus_with, widest

FAULT = {"fault": 7, "trip": "5-7-1"}


@pytest.mark.parametrize(
    ("bus", "branch", "critical", "angles"),
    [(7, "5-7-1", 0.1612, (17.46, 84.14, 3.94, 85.78)), (9, "9-6", 0.2131, (17.46, 48.49, 24.22, 61.25))],
)
def test_the_nine_bus_system_swings_as_in_the_reference_runs(bus, branch, critical, angles):
    study = rb.simulate("wscc9", fault=bus, trip=branch)
    assert [*widest(study, 0, 0.5, 1), study.peak_angle] == pytest.approx(angles, abs=0.01)
    found = [rb.simulate("wscc9", fault=bus, trip=branch, clear="critical", step=step) for step in (1 / 240, 1 / 480)]
    assert found[0].critical_clearing_time == pytest.approx(critical, abs=3e-4)
    assert found[1].critical_clearing_time == pytest.approx(found[0].critical_clearing_time, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bus", "branch", "reactance", "critical", "angles", "tolerance"),
    [
        ("kundur_gencls", 7, "7-8-1", 1e-4, 0.6011, (22.19, 35.40, 40.84, 41.95), 0.02),
        ("wecc_gencls", 7, "7-16-1", 5e-3, 0.3161, (117.45, 117.05, 110.95, 125.18), 0.02),
        ("kundur_full", 7, "7-8-1", 1e-4, 0.4391, (27.56, 52.09, 36.00, 53.72), 0.02),
        ("npcc_full", 33, "33-34-1", 1e-4, 0.1846, (84.15, 100.75, 74.61, 104.65), 0.02),
        # These two are runs of ANDES 2.0.0. docs/dynamic-models.md says why the last differs.
        ("ieee14", 4, "4-5-1", 1e-2, None, (50.16, 48.47, 50.98, 63.54), 0.05),
        ("wecc_full", 7, "7-16-1", 5e-3, None, (127.59, 125.51, 126.97, 134.91), 2),
    ],
)
def test_public_systems_swing_as_in_the_reference_runs(name, bus, branch, reactance, critical, angles, tolerance):
    given = andes_case(name) | {"fault": bus, "trip": branch, "fault_reactance": reactance, "q_limits": False}
    study, still = rb.simulate(**given, clear=0.1), rb.simulate(**andes_case(name))
    assert [*widest(study, 0, 0.5, 1), study.peak_angle] == pytest.approx(angles, abs=tolerance)
    assert np.ptp(curves(still, "angle").to_numpy(), axis=0).max() < 1e-6
    if critical:
        assert rb.simulate(**given, clear="critical").critical_clearing_time == pytest.approx(critical, abs=1e-3)


@pytest.mark.slow
def test_a_real_file_with_unknown_models_is_refused_or_simplified():
    with pytest.raises(rb.InputError, match=r"STAB2A \(53\), IEESGO \(30\), IEEET2 \(12\).*--simplify"):
        rb.simulate(**andes_case("N44_BC"))
    study = rb.simulate(**andes_case("N44_BC"), simplify=True, fault=3000)
    assert (study.status, study.summary["clearing_time"]) == ("stable", 0.1)  # five cycles at 50 Hz


@pytest.mark.parametrize("seed", range(3))
def test_one_machine_meets_the_equal_area_criterion(seed):
    mw, inertia = np.random.default_rng(seed).uniform((50, 2), (100, 8))
    p, terminal = mw / 100, np.exp(1j * np.arcsin(mw / 100 * 0.25))
    emf = terminal + 0.3j * (terminal - 1) / 0.25j
    start, most = np.angle(emf), abs(emf) / 0.8
    last = np.pi - np.arcsin(p / most)
    critical = np.arccos(p / most * (last - start) + np.cos(last))
    expected = np.sqrt(4 * inertia * (critical - start) / (120 * np.pi * p))
    study = rb.simulate(
        infinite_bus(mw, inertia), fault=1, trip=1, clear="critical", fault_reactance=1e-8, q_limits=False
    )
    assert study.critical_clearing_time == pytest.approx(expected, abs=3e-4)


def plain_swing(case, line, place, kind, clear):
    """Angles at 0.6 s from dense matrices, with a bus of its own for the fault."""
    flow = rb.assess(case, contingencies="none").buses
    v, units = flow["vm"].to_numpy() * np.exp(1j * np.radians(flow["va"].to_numpy())), case.generators
    loads = (case.buses["load_mw"] - 1j * case.buses["load_mvar"]).to_numpy() / 100 / abs(v) ** 2
    power, inner = (
        (flow["generation_mw"] + 1j * flow["generation_mvar"]).to_numpy()[:3] / 100,
        1j * units["x_source"].to_numpy(),
    )
    emf = v[:3] + inner * (power / v[:3]).conj()

    def impedances(tripped, fault):
        y = np.diag(np.r_[loads, fault] + np.r_[1 / inner, np.zeros(7)])
        for row in case.branches.itertuples():
            a, b, z = row.from_bus - 1, row.to_bus - 1, row.r + 1j * row.x
            if row.branch == line and tripped:
                continue
            y[[a, b], [a, b]] += 0.5j * row.b
            for i, j, part in [(a, 9, place * z), (9, b, (1 - place) * z)] if row.branch == line else [(a, b, z)]:
                y[np.ix_([i, j], [i, j])] += np.array([[1, -1], [-1, 1]]) / part
        return np.linalg.inv(y)

    own = impedances(False, 0)[9, 9]
    fault = {"three-phase": 1e-9j, "two-phase": 1 / (1 / own + 1 / (3 * own)), "single-phase": 4 * own}[kind]

    def rates(_, x, z):
        e = abs(emf) * np.exp(1j * x[:3])
        torque = (e * ((e - z[:3, :3] @ (e / inner)) / inner).conj()).real
        return np.r_[120 * np.pi * x[3:], (power.real - torque) / 2 / case.dynamics["h"].to_numpy()]

    x = np.r_[np.angle(emf), 0, 0, 0]
    for span, z in (((0, clear), impedances(False, 1 / fault)), ((clear, 0.6), impedances(True, 1))):
        x = solve_ivp(rates, span, x, args=(z,), rtol=1e-9, atol=1e-11).y[:, -1]
    return np.degrees(x[:3] - x[0])


@pytest.mark.parametrize("kind", ["three-phase", "two-phase", "single-phase"])
@pytest.mark.parametrize("seed", range(3))
def test_a_fault_along_a_line_matches_a_plain_integration(kind, seed):
    case, rng = rb.load("wscc9"), np.random.default_rng(seed)
    line, place, clear = rng.choice(case.branches["branch"][:6]), rng.uniform(0.05, 0.95), rng.uniform(0.05, 0.13)
    study = rb.simulate(
        case, trip=line, place=place, fault_type=kind, clear=clear, duration=0.6, fault_reactance=1e-9, zero_sequence=3
    )
    angles = curves(study, "angle").loc[0.6].to_numpy()
    assert angles - angles[0] == pytest.approx(plain_swing(case, line, place, kind, clear), abs=1e-3)


def test_a_place_is_measured_from_the_faulted_bus():
    peaks = [
        rb.simulate("wscc9", trip="5-7", duration=1, **own).peak_angle
        for own in ({"fault": 7, "place": 0}, {"place": 1}, {"fault": 7})
    ]
    assert peaks == pytest.approx([peaks[2]] * 3, abs=1e-8)


@pytest.mark.parametrize("loads", [{}, {"loads": "current"}])
def test_triangular_factors_and_the_reduced_network_agree(loads, monkeypatch):
    given = {"fault": 7, "trip": "5-7,generator:3-1", "duration": 1, **loads}
    dense = rb.simulate("wscc9", **given)
    monkeypatch.setattr(network, "DENSE_PER_ENTRY", 0)
    pd.testing.assert_frame_equal(rb.simulate("wscc9", **given).trajectories, dense.trajectories, atol=1e-5)
    assert curves(dense, "mw").iloc[-1]["3-1"] == 0


def test_loads_of_constant_current_draw_in_proportion_to_the_voltage():
    study = rb.simulate("wscc9", **FAULT, loads="current", duration=1)
    vm, mw = (curves(study, name, "bus")[5] for name in ("vm", "mw"))
    expected = 125 * vm / vm[0] * (vm / 0.7).clip(upper=1)
    assert (vm < 0.7).any() and mw.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)


def test_a_branch_that_is_out_before_is_as_if_out_of_service():
    case = rb.load("wscc9")
    without = case.replace(branches=case.branches.assign(in_service=case.branches["branch"] != "4-6-1"))
    given = {"fault": 8, "clear": 0.05, "duration": 1}
    assert rb.simulate(case, out_before="6-4", **given).peak_angle == pytest.approx(
        rb.simulate(without, **given).peak_angle
    )


def test_a_unit_that_is_cut_off_has_not_lost_step():
    study = rb.simulate("wscc9", fault=9, trip="3-9", duration=2)
    assert study.status == "stable"
    assert study.events.query("event == 'cut off'")["id"].tolist() == ["3-1"]
    assert (
        rb.simulate("wscc9", fault=5, trip="4-5,5-7", duration=0.5).trajectories.query("id == 5")["vm"].iloc[-1] < 1e-9
    )


def test_a_short_run_is_warned_of_and_still_finds_a_critical_time():
    assert "ends before the fault is cleared" in rb.simulate("wscc9", **FAULT, clear=1, duration=0.1).messages[0]
    short = rb.simulate("wscc9", **FAULT, clear="critical", duration=0.1).summary
    assert 0.161 < short["critical_clearing_time"] < 0.17  # only the first swing is seen
    with pytest.raises(rb.InputError, match="longer --duration"):
        rb.stability("wscc9", clear=0.6, duration=0.5)


def test_a_unit_that_an_earlier_outage_cuts_off_is_named():
    assert "cuts off bus 3 and generator 3-1" in rb.simulate("wscc9", out_before="3-9-1", duration=1).messages[0]


def test_the_search_stops_at_the_first_loss_though_stability_returns():
    def trial(level):
        return Run(int(0.31 < level < 0.45 or level > 0.8), 0, 0, None, None)

    assert first_loss(trial, np.linspace(0, 1, 11), 1e-4)[0] == pytest.approx(0.31, abs=1e-4)


def test_a_numerical_failure_is_neither_stable_nor_unstable(monkeypatch):
    advance = Motion.advance

    def spoiled(motion, network, times, *others):
        if times[0] > 0.05:
            motion.x[0] = np.nan
        return advance(motion, network, times, *others)

    monkeypatch.setattr(Motion, "advance", spoiled)
    for clear in (0.1, "critical"):
        study = rb.simulate("wscc9", **FAULT, clear=clear)
        assert (study.status, study.peak_angle, study.critical_clearing_time) == ("failed", None, None)
    faults = rb.stability("wscc9", places=2, fault_types=(1, 0, 0), critical=1, jobs=1)
    assert (faults.status, set(faults.faults["status"]), faults.summary["unstable"]) == ("partial", {"failed"}, 0)


@pytest.mark.slow
def test_a_fast_loop_shortens_the_step_and_keeps_the_answer():
    case = nine_bus_with("GENROU", "EXST1", ta=0.002, tc=4, ka=200)
    study, fine = rb.simulate(case, **FAULT, duration=1), rb.simulate(case, **FAULT, duration=1, step=1 / 12000)
    assert "EXST1 of generator 2-1" in study.messages[0] and study.summary["step"] < 1 / 480
    assert study.peak_angle == pytest.approx(fine.peak_angle, abs=0.02)


def test_the_command_writes_the_contracts_summary(tmp_path, capsys):
    words = f"simulate wscc9 --fault 7 --fault-reactance 0.0001 --trip 7-5-1 --no-q-limits --out {tmp_path} --clear"
    assert main([*words.split(), "0.2"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["units_lost"]) == ("unstable", ["2-1"]) and summary["peak_angle"] >= 180
    assert rb.open_results(tmp_path).events["event"].tolist()[-1] == "loses step"
    assert main([*words.split(), "critical", "--fault-reactance", "5", "--duration", "1"]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["critical_clearing_time"] is None
    assert main([*words.split(), "0.1", "--scale-load", "5"]) == 3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fault": 77}, "no bus 77"),
        ({"trip": "5-8"}, "--trip: the case has no branch 5-8"),
        ({"place": 0.5}, "Give --trip"),
        ({"place": 0.5, "fault": 4, "trip": "5-7"}, "from an end"),
        ({"clear": "critical"}, "needs a fault"),
        ({"clear": "soon"}, "as in 5cycles"),
        ({"trip": "5-7", "out_before": "7-5"}, "both"),
        ({"angle_limit": 10}, "already 17 degrees apart.*--angle-limit 200"),
    ],
)
def test_bad_options_name_the_cure(given, message):
    with pytest.raises(rb.InputError, match=message):
        rb.simulate("wscc9", **given)
