"""Random pandapower networks give pandapower's own flows, voltages and optimum, or a note names the attribute."""

import copy
import json
import logging

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.case.case import notes

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")
logging.getLogger("pandapower").setLevel(logging.ERROR)
PLAIN = {"contingencies": "none", "hard": True, "segments": "exact"}


def random_network(seed):
    """Three voltage levels, with every attribute that is read away from its default somewhere."""
    rng = np.random.default_rng(seed)
    u, net = rng.uniform, pp.create_empty_network(sn_mva=rng.choice([1, 50, 100]), f_hz=rng.choice([50, 60]))
    high = pp.create_buses(net, 5, 220, index=[7, 3, 12, 5, 0])
    middle, (low, off) = pp.create_buses(net, 4, 110), pp.create_buses(net, 2, 20)
    net.bus.loc[off, "in_service"] = False
    for buses in (high, middle[:3]):
        for a, b in [*zip(buses, np.roll(buses, 1), strict=True), buses[:2], buses[1:3]]:
            own = {"g_us_per_km": u(0, 0.1), "df": u(0.8, 1), "parallel": rng.choice([1, 1, 2, 3])}
            pp.create_line_from_parameters(
                net, a, b, u(10, 40), 0.05, 0.4, 9, u(0.3, 0.6), max_loading_percent=90, **own
            )
    net.line.loc[5, "in_service"] = False
    pp.create_switch(net, middle[2], middle[3], "b", z_ohm=rng.choice([0, 2.0]))
    pp.create_switch(net, middle[0], middle[3], "b", closed=False)

    def tap(n="", sides=("hv", "lv")):
        kind = rng.choice(["Ratio", "Symmetrical", "Ideal"])
        steps = {"step_percent": np.nan if kind == "Ideal" else u(0.5, 1.5)}
        steps["step_degree"] = u(0.2, 1) if kind == "Ideal" else rng.choice([0, 60, 90])
        own = {"side": rng.choice(sides), "pos": rng.integers(-2, 4), "neutral": 1, "min": -9, "max": 9}
        return {f"tap{n}_{name}": value for name, value in (own | steps | {"changer_type": kind}).items()}

    for at in range(2):
        own = {"shift_degree": u(-1, 1), "parallel": at + 1, "df": 0.9, "max_loading_percent": 95, **tap(), **tap("2")}
        pp.create_transformer_from_parameters(
            net, high[at], middle[at], 200, u(215, 225), u(108, 114), 0.3, 12, 60, 0.1, **own
        )
    own = tap(sides=("hv", "mv", "lv")) | {
        "shift_mv_degree": u(-1, 1),
        "shift_lv_degree": 30,
        "max_loading_percent": 100,
    }
    if own["tap_changer_type"] != "Ideal":
        own["tap_at_star_point"] = bool(rng.integers(2))
    sizes = (222, 112, 21, 200, 150, 60, 11, 9, 10, 0.3, 0.3, 0.3, 40, 0.2)
    pp.create_transformer3w_from_parameters(net, high[2], middle[2], low, *sizes, **own)
    shunts = {"gf_pu": 1e-4, "bf_pu": 0.01, "gt_pu": 2e-4, "bt_pu": 0.02}
    pp.create_impedance(net, high[3], middle[1], 0.01, 0.3, 150, **shunts)
    for bus in (*high[2:], *middle, low, off):
        pp.create_load(net, bus, u(20, 45), u(0, 10), scaling=u(0.8, 1))
    pp.create_load(net, high[0], 500, in_service=False)
    pp.create_storage(net, middle[1], u(-5, 5), 10, q_mvar=2, scaling=0.9)
    pp.create_ward(net, middle[0], 3, 2, 1, -1)
    pp.create_shunt(net, middle[1], -5, 0.2, vn_kv=115, step=2, max_step=3)
    pp.create_motor(net, low, 3, 0.85, efficiency_percent=90, loading_percent=80, scaling=0.9)
    pp.create_ext_grid(net, high[0], 1.02, 5, min_p_mw=-50, max_p_mw=600)
    pp.create_gen(net, high[3], 60, 1.01, min_p_mw=10, max_p_mw=200, controllable=True)
    pp.create_gen(net, middle[0], 20, 1.0, min_p_mw=0, max_p_mw=50, controllable=False)
    pp.create_sgen(net, middle[2], 10, 3, min_p_mw=0, max_p_mw=150, controllable=True)
    pp.create_sgen(net, high[3], 8, -4, scaling=0.5, controllable=False)
    for kind, element in (("ext_grid", 0), ("gen", 0), ("gen", 1), ("sgen", 0)):
        if seed % 2:
            price = u(10, 40)
            pp.create_pwl_cost(net, element, kind, [[-50, 30, price], [30, 600, price + 5]])
        else:
            pp.create_poly_cost(net, element, kind, u(10, 40), u(0, 9), cp2_eur_per_mw2=u(0, 0.05))
    return net


def assert_same_flows(net, ours, tolerance):
    theirs = {}
    for kind, column in (("line", "p_from_mw"), ("trafo", "p_hv_mw"), ("impedance", "p_from_mw")):
        theirs |= {f"{kind} {index}": mw for index, mw in net[f"res_{kind}"][column].fillna(0).items()}
    for number, side in enumerate(("hv", "mv", "lv"), 1):
        theirs |= {f"trafo3w {index}/{number}": mw for index, mw in net.res_trafo3w[f"p_{side}_mw"].items()}
    assert ours.set_index("branch")["mw"].reindex(theirs, fill_value=0).to_dict() == pytest.approx(
        theirs, abs=tolerance
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_give_pandapowers_voltages_optimum_and_flows(seed):
    net = random_network(seed)
    case = rb.load(net)
    assert not [note for note in notes(case) if note.startswith("Left out")]
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    ac, live = rb.assess(case, contingencies="none", q_limits=False), net.res_bus.dropna()
    buses = ac.by_id("buses").loc[live.index]
    # In AC a closed switch has a reactance of 1e-7 per unit, which shows on a base of 1 MVA.
    np.testing.assert_allclose(buses["vm"], live["vm_pu"], atol=1e-6)
    np.testing.assert_allclose(buses["va"], live["va_degree"], atol=1e-3)
    assert_same_flows(net, ac.flows, 0.01)
    result = rb.solve(case, **PLAIN)
    pp.rundcopp(net)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-6)
    assert_same_flows(net, result.flows, 0.01)


def changed(table, column, value):
    def change(net):
        net[table].loc[net[table].index[-1], column] = value

    return change


ODDITIES = {
    "max_loading_percent": changed("line", "max_loading_percent", np.nan),
    "scaling": changed("gen", "scaling", 0.5),
    "min_p_mw": lambda net: net.gen.pop("min_p_mw"),
    "controllable": lambda net: net.load.insert(0, "controllable", True),
    "rtf_pu": changed("impedance", "xtf_pu", 0.5),
    "slack_weight": changed("gen", "slack_weight", 1),
    "poly_cost": lambda net: pp.create_poly_cost(net, 1, "sgen", 7),
    "cq1_eur_per_mvar": changed("poly_cost", "cq1_eur_per_mvar", 1),
    "va_degree": lambda net: pp.create_ext_grid(net, 12),
    "x_ohm": lambda net: pp.create_xward(net, 12, 1, 1, 1, 1, 1, 9, 1),
    "svc": lambda net: pp.create_svc(net, 12, 1, -10, 1, 140),
    "controller": lambda net: pp.control.DiscreteTapControl(net, 0, 0.99, 1.01),
    "loss_percent": lambda net: pp.create_dcline(net, 7, 12, 10, 2, 0.1, 1, 1, max_p_mw=30),
    "user_pf_options": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "open switch": lambda net: pp.create_load(net, pp.create_bus(net, 110), 5),
    "field_of_tomorrow": changed("trafo", "field_of_tomorrow", 3),
    "table_of_tomorrow": lambda net: net.update(table_of_tomorrow=pd.DataFrame({"bus": [7]})),
}


@pytest.fixture(scope="module")
def network():
    return random_network(0)


@pytest.mark.slow
@pytest.mark.parametrize("attribute", ODDITIES)
def test_what_is_not_read_as_pandapower_reads_it_is_named(attribute, network):
    net = copy.deepcopy(network)
    ODDITIES[attribute](net)
    assert attribute in " ".join(notes(rb.load(net))) and attribute not in " ".join(notes(rb.load(network)))


def two_buses(**line):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 0.1 / 0.11 / 3**0.5, max_loading_percent=100, **line)
    pp.create_load(net, 1, 150)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=300)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=300, controllable=True)
    pp.create_poly_costs(net, [0, 0], ["ext_grid", "gen"], [10, 40])
    return net


def test_each_parallel_circuit_has_its_own_outage():
    result = rb.solve(two_buses(parallel=2))
    assert result.cost == pytest.approx(3000) and result.by_id("flows")["mw"].to_dict() == {
        "line 0": pytest.approx(100)
    }


@pytest.mark.parametrize(("ends", "p_mw", "cost"), [((1, 0), -5, 2400), ((0, 1), 5, 2400), ((0, 1), -5, 3000)])
def test_a_dc_line_sends_the_way_that_its_set_point_does(ends, p_mw, cost, tmp_path):
    net = two_buses()
    pp.create_dcline(net, *ends, p_mw, 0, 0, 1, 1, max_p_mw=20)
    net.std_types["line"]["odd"] = {"q_mm2": np.nan}
    pp.to_json(net, tmp_path / "net.json")
    pp.rundcopp(net)
    assert [rb.solve(tmp_path / "net.json", **PLAIN).cost, net.res_cost] == pytest.approx([cost, cost], abs=1e-3)


def test_a_tap_changer_by_table(network):
    net = copy.deepcopy(network)
    steps = np.arange(-9, 10)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": steps, "voltage_ratio": 1.01 + steps / 200, "angle_deg": 1 + steps / 3}
    ).assign(vk_percent=14 + steps / 5, vkr_percent=0.4)
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net.trafo = net.trafo.drop(columns=net.trafo.filter(like="tap2").columns)
    result = rb.solve(net, **PLAIN)
    pp.rundcopp(net)
    assert_same_flows(net, result.flows, 0.01)


def test_a_file_of_version_2_keeps_its_phase_shifter(tmp_path):
    net = two_buses()
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_step_degree": 1.0, "tap_changer_type": "Ideal"}
    pp.create_transformer_from_parameters(net, 0, 1, 500, 110, 110, 0, 20, 0, 0, max_loading_percent=100, **tap)
    expected = rb.solve(net, **PLAIN).flows["mw"].tolist()
    net.trafo = net.trafo.drop(columns=["tap_changer_type", "tap_dependency_table", "id_characteristic_table"])
    net.trafo["tap_phase_shifter"] = True
    saved = json.loads(pp.to_json(net))
    saved["_object"] |= {"version": "2.14.0", "format_version": "2.14.0"}
    (tmp_path / "old.json").write_text(json.dumps(saved))
    assert rb.solve(tmp_path / "old.json", **PLAIN).flows["mw"].tolist() == pytest.approx(expected)
    assert abs(expected[0] - expected[1]) > 10
