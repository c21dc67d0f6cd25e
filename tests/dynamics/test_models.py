"""Each model's step response against its block diagram as a transfer function, and its steady state in a network."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

import rbscopf as rb
from rbscopf.case.dynamic_data import ROLES
from rbscopf.dynamics.models import MODELS
from rbscopf.dynamics.models.base import LOAD, UNIT, layouts, records
from rbscopf.dynamics.models.composite import CompositeLoad
from rbscopf.dynamics.system import flat
from tests.dynamics.systems import RECORDS, andes_case, curves, nine_bus_with, values_of, widest

S, TIMES, EFD, PM = np.poly1d([1, 0]), np.linspace(0, 3, 61), 3.0, 0.8
CONTROLLERS = [name for name in RECORDS if ROLES[name] != "machine"]


def series(*blocks):
    top = bottom = np.poly1d([1])
    for above, below in blocks:
        top, bottom = top * above, bottom * below
    return top, bottom


def loop(forward, back):
    return forward[0] * back[1], forward[1] * back[1] + forward[0] * back[0]


def plus(a, b):
    return a[0] * b[1] + b[0] * a[1], a[1] * b[1]


def lag(t, k=1.0):
    return np.poly1d([k]), 1 + S * t


def lead(top, bottom):
    return 1 + S * top, 1 + S * bottom


def dc_exciter(p):
    """The saturation's slope is that of the parabola through its two points."""
    roots = np.sqrt([p["e1"] * p["se1"], p["e2"] * p["se2"]])
    steep = np.diff(roots)[0] / (p["e2"] - p["e1"]) if roots.all() else 0
    field = np.poly1d([1]), np.poly1d([p["te"], p["ke"] + 2 * steep * (roots[0] + steep * (EFD - p["e1"]))])
    forward = series(lead(p.get("tc", 0), p.get("tb", 0)), lag(p["ta"], p["ka"]), field)
    return loop(forward, (S * p["kf"], 1 + S * p["tf"]))


def supply(p):
    """With no current, and the rectifier in its first mode."""
    return p["kp"] - 0.577 * p["kc"] * EFD


def steam(p):
    stages, total = [lag(p[name]) for name in ("t4", "t5", "t6", "t7")], lag(0, 0)
    for n, name in enumerate(("k1", "k3", "k5", "k7")):
        total = plus(total, series(lag(0, p[name]), *stages[: n + 1]))
    return series(lead(p["t2"], p["t1"]), lag(p["t3"], -p["k"]), total)


def water(p):
    gate = PM / p["at"] + p["qnl"]
    governor = loop(series(lag(p["tf"]), (1 + S * p["tr"], S * p["r_temporary"] * p["tr"])), lag(0, p["r"]))
    turbine = (1 - S * p["tw"] * (gate - p["qnl"])) * p["at"], 1 + S * p["tw"] * gate / 2
    return plus(series(lag(0, -1), governor, lag(p["tg"]), turbine), lag(0, -p["dturb"] * gate))


def filtered(p):
    top = 1 + S * p["a5"] + S * S * p["a6"]
    return top, (1 + S * p["a1"] + S * S * p["a2"]) * (1 + S * p["a3"] + S * S * p["a4"])


DIAGRAMS = {
    "SEXS": lambda p: series(lead(p["ta_tb"] * p["tb"], p["tb"]), lag(p["te"], p["k"])),
    "EXST1": lambda p: loop(series(lead(p["tc"], p["tb"]), lag(p["ta"], p["ka"])), (S * p["kf"], 1 + S * p["tf"])),
    "ESST3A": lambda p: series(
        lead(p["tc"], p["tb"]), lag(p["ta"], p["ka"]), loop(lag(p["tm"], p["km"] * supply(p)), lag(0, p["kg"]))
    ),
    "ESST4B": lambda p: series(
        (S * p["kpr"] + p["kir"], S), lag(p["ta"]), loop(((S * p["kpm"] + p["kim"]) * supply(p), S), lag(0, p["kg"]))
    ),
    "TGOV1": lambda p: plus(series(lag(p["t1"], -1 / p["r"]), lead(p["t2"], p["t3"])), lag(0, -p["dt"])),
    "IEEEG1": steam,
    "HYGOV": water,
    "IEEEST": lambda p: series(
        filtered(p), lead(p["t1"], p["t2"]), lead(p["t3"], p["t4"]), (S * p["ks"] * p["t5"], 1 + S * p["t6"])
    ),
    "ST2CUT": lambda p: series(
        lag(p["t1"], p["k1"]), (S * p["t3"], 1 + S * p["t4"]), *(lead(p[f"t{n}"], p[f"t{n + 1}"]) for n in (5, 7, 9))
    ),
    **dict.fromkeys(("IEEET1", "IEEEX1", "EXDC2", "ESDC2A"), dc_exciter),
}
DIAGRAMS["SCRX"] = DIAGRAMS["SEXS"]
WIRING = {"exciter": ("vs", "efd"), "governor": ("speed", "pm"), "stabiliser": ("speed", "vs")}


def response(name, values, cause, size, effect):
    """The model's own equations, run as plain Python."""
    model = MODELS[name]
    p, x, s = (records(kind, 1) for kind in (*layouts(model), UNIT))
    for key, value in values.items():
        p[key] = value
    s.vt, s.v, s.rotor, s.efd, s.ifd, s.pm, s.pe, s.torque, s.w0 = 1, 1j, -1j, EFD, EFD, PM, PM, PM, 120 * np.pi
    model.start(p, x, s)
    before, start = s[effect][0], flat(x).copy()
    s[cause] += size

    def rates(_, state):
        dx = records(x.dtype, 1)
        flat(x)[:] = state
        model.rates(p[0], x[0], dx[0], s[0])
        return flat(dx)

    states = solve_ivp(rates, TIMES[[0, -1]], start, "LSODA", TIMES, rtol=1e-9, atol=1e-12).y.T
    return np.array([(rates(0, state), s[effect][0])[1] for state in states]) - before


def assert_step(found, diagram):
    expected = signal.step((diagram[0].coeffs, diagram[1].coeffs), T=TIMES)[1]
    assert found == pytest.approx(expected, abs=2e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *((name, {}) for name in CONTROLLERS),
        ("EXST1", {"ta": 0}),
        ("ESST3A", {"tm": 0, "ta": 0}),
        ("ESST4B", {"kim": 0}),
        ("IEEEST", {"a3": 0}),
    ],
)
def test_a_small_step_follows_the_block_diagram(name, changes):
    (cause, effect), values = WIRING[ROLES[name]], values_of(name, **changes)
    assert_step(response(name, values, cause, 1e-5, effect) / 1e-5, DIAGRAMS[name](values))


@pytest.mark.parametrize("name", ["IEEEX1", "EXST1", "ESST3A"])
def test_an_exciter_senses_the_voltage_through_its_lag(name):
    values = values_of(name)
    assert_step(response(name, values, "vt", 1e-5, "efd") / 1e-5, series(lag(values["tr"], -1), DIAGRAMS[name](values)))


def test_a_stabiliser_takes_power_and_frequency():
    values = values_of("IEEEST", ics=3)
    assert_step(response("IEEEST", values, "pe", 1e-5, "vs") / 1e-5, DIAGRAMS["IEEEST"](values))
    turned = response("IEEEST", values | {"ics": 2}, "v", -1e-3, "vs") / 1e-3
    assert_step(turned, series((S / (120 * np.pi), 1 + S * 0.02), DIAGRAMS["IEEEST"](values)))


@pytest.mark.parametrize(
    ("name", "size", "most"),
    [
        ("SEXS", 1, 6 - EFD),
        ("EXST1", 1, 9 - 0.05 * EFD - EFD),
        ("ESST4B", 1, 1.2 * (6 - 0.577 * 0.08 * EFD) - EFD),
        ("ST2CUT", 1, 0.1),
    ],
)
def test_a_large_step_ends_at_the_ceiling(name, size, most):
    cause, effect = WIRING[ROLES[name]]
    assert response(name, values_of(name), cause, size, effect).max() == pytest.approx(most, rel=1e-3)


def test_a_valve_opens_no_faster_than_its_limit():
    values = values_of("IEEEG1", t4=0, k1=1, k3=0, k5=0, uo=0.1)
    assert response("IEEEG1", values, "speed", -0.5, "pm") == pytest.approx(0.1 * TIMES, abs=1e-6)


def test_no_field_hides_behind_an_attribute_of_arrays():
    kinds = [UNIT, LOAD, *(kind for model in (*MODELS.values(), CompositeLoad) for kind in layouts(model))]
    assert [name for kind in kinds for name in kind.names if hasattr(np.recarray, name)] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", RECORDS)
def test_with_no_fault_nothing_moves(name):
    others = {"machine": (), "stabiliser": ("GENROU", "SEXS")}.get(ROLES[name], ("GENROU",))
    case = nine_bus_with(*others, name)
    case = case.replace(generators=case.generators.assign(r_source=0.003, x_step_up=[0, 0.05, 0]))
    study = rb.simulate(case)
    assert np.ptp(curves(study, "angle").to_numpy(), axis=0).max() < 1e-6 and not study.summary["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["GENROU", "GENSAL"])
def test_a_short_circuit_decays_from_the_subtransient_current_to_the_synchronous(name):
    """At its terminals, with no saturation and a rotor that cannot speed up."""
    case, p = nine_bus_with(name, s10=0, s12=0, h=1e7), values_of(name)
    case = case.replace(generators=case.generators.assign(x_step_up=[0, 0.01, 0]))
    study = rb.simulate(case, fault=2, fault_reactance=1e-9, clear=30, duration=20, angle_limit=1e5, step=1e-3)
    current, efd = curves(study, "vm")["2-1"] / 0.01, curves(study, "efd")["2-1"][0]
    assert current.iloc[-1] == pytest.approx(efd / (p["xd"] + 0.01), rel=1e-3)
    decay = np.diff(np.log(np.interp([2, 3], current.index, current) - current.iloc[-1]))[0]
    assert -1 / decay == pytest.approx(p["td0p"] * (p["xdp"] + 0.01) / (p["xd"] + 0.01), rel=0.05)
    vm, mw, mvar = (curves(study, name)["2-1"][0] for name in ("vm", "mw", "mvar"))
    behind = abs(vm + 1j * p["xpp"] * (mw - 1j * mvar) / 200 / vm)
    assert current.iloc[1:4] @ [3, -3, 1] == pytest.approx(behind / (p["xpp"] + 0.01), rel=2e-3)


@pytest.mark.slow
def test_a_start_beyond_a_limit_is_reported_by_unit():
    study = rb.simulate(nine_bus_with("GENROU", "TGOV1", vmax=0.7), duration=1)
    assert "not a steady state" in study.messages[0] and "TGOV1 of generator 2-1 (valve)" in study.messages[0]


WIDE = {"vrmax": 99, "vrmin": -99}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "angles"),
    [
        ("SEXS", {}, (44.02, 46.66)),
        ("IEEET1", {}, (45.53, 46.67)),
        ("EXST1", WIDE, (43.69, 47.13)),
        ("ESST3A", {}, (47.50, 46.18)),
        ("ESST4B", WIDE | {"vmmax": 99, "vmmin": -99}, (43.86, 46.18)),
        ("IEEEG1", {}, (50.27, 48.30)),
        ("IEEEST", {"a4": 0.0002}, (43.54, 47.12)),
        ("ST2CUT", {}, (44.45, 47.49)),
    ],
)
def test_a_fault_is_as_andes_runs_it(name, changes, angles):
    """The widest angles at 1 and 3 s are those of ANDES 2.0.0, with these models on every unit of its 14-bus case."""
    case, models = rb.load(andes_case("ieee14")["case"]), {"GENROU": {}, name: changes}
    if ROLES[name] == "stabiliser":
        models["SEXS"] = {}
    rows = [
        {"generator": unit, "model": model, **values_of(model, **own)}
        for unit in case.generators["generator"]
        for model, own in models.items()
    ]
    given = {"clear": 0.1, "fault_reactance": 0.01, "q_limits": False, "duration": 3}
    study = rb.simulate(case, dyr=pd.DataFrame(rows), fault=4, trip="4-5", **given)
    assert widest(study, 1, 3) == pytest.approx(angles, abs=0.02)
