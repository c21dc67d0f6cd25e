"""One network in every format gives one answer, and each format's own features are read."""

import logging
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import rbscopf as rb
from rbscopf.case.schema import TABLES
from rbscopf.cli.main import main
from rbscopf.formats import mat_file, sheets, text
from rbscopf.formats.matlab_script import Script
from tests.support import mixed_contingencies, public_case, random_market, table

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
SETTINGS = {"kc": 1.05, "kr": 0.8}


def assert_same_answer(case, expected, **settings):
    result = rb.solve(case, **SETTINGS, **settings)
    assert (result.objective, result.risk) == pytest.approx((expected.objective, expected.risk), rel=1e-8)
    np.testing.assert_allclose(result.prices["lmp"], expected.prices["lmp"], atol=1e-6)


@pytest.fixture(scope="module")
def expected():
    return rb.solve(public_case("case30"), **SETTINGS)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["folder", "case.xlsx", "case.m"])
def test_converted_cases_give_the_same_answer(target, expected, tmp_path):
    assert main(["convert", str(public_case("case30")), str(tmp_path / target)]) == 0
    assert_same_answer(tmp_path / target, expected)


@pytest.mark.slow
@pytest.mark.parametrize(("struct", "packed"), [(True, True), (False, False)])
def test_mat_files(struct, packed, expected, tmp_path):
    variables = Script(public_case("case30"), lambda name: True).variables
    fields = {name: variables[f"mpc.{name}"].matrix().values for name in ("baseMVA", "bus", "gen", "branch", "gencost")}
    fields["bus_name"] = np.array([f"bus {n}" for n in range(30)], object)
    savemat(tmp_path / "c.mat", {"mpc": fields} if struct else fields, do_compression=packed)
    assert_same_answer(tmp_path / "c.mat", expected)
    assert rb.load(tmp_path / "c.mat").buses["name"][29] == "bus 29"
    (tmp_path / "c.mat").write_bytes((tmp_path / "c.mat").read_bytes()[:-40])
    with pytest.raises(rb.InputError, match="not a whole"):
        rb.load(tmp_path / "c.mat")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"), [("psse", "c.raw"), ("psse34", "c.raw"), ("psse35", "c.raw"), ("powerworld", "c.aux")]
)
def test_raw_and_powerworld_files(kind, name, expected, tmp_path):
    powerio = pytest.importorskip("powerio")
    powerio.emit(powerio.parse(public_case("case30")), kind, tmp_path / name)
    if name == "c.raw":
        with pytest.raises(rb.InputError, match="--offers FILE"):
            rb.solve(tmp_path / name)
        units = rb.load("ieee30").generators
        units.assign(generator=units["bus"].astype(str) + "-1")[["generator", "cost_linear", "cost_quadratic"]].to_csv(
            tmp_path / "o.csv", index=False
        )
    assert_same_answer(tmp_path / name, expected, offers=tmp_path / "o.csv" if name == "c.raw" else None)
    whole = (tmp_path / name).read_text()
    (tmp_path / name).write_text(whole[: len(whole) * 2 // 3])
    with pytest.raises(rb.InputError, match="cut short"):
        rb.load(tmp_path / name)


@pytest.mark.slow
def test_pandapower_files_and_live_networks(expected, tmp_path):
    pytest.importorskip("powerio")
    pandapower, networks = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
    pandapower.to_json(net := networks.case30(), tmp_path / "c.json")
    assert_same_answer(net, expected)
    assert_same_answer(tmp_path / "c.json", expected)


@pytest.mark.slow
def test_pandapowers_switches_impedances_wards_and_three_windings_give_its_own_flows():
    pytest.importorskip("powerio")
    pandapower, networks = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
    net = networks.example_multivoltage()
    net.gen["controllable"], net.trafo3w["tap_pos"] = False, 3
    pandapower.create_line(net, net.trafo3w["mv_bus"][0], net.bus.index[-1], 5, "NAYY 4x50 SE", in_service=False)
    pandapower.create_impedance(net, net.trafo3w["mv_bus"][0], net.trafo3w["lv_bus"][0], 0, 0.5, 10)
    pandapower.create_poly_cost(net, 0, "ext_grid", 20)
    pandapower.rundcpp(net)
    flows = rb.solve(net, contingencies="none", scale_ratings=1e3).flows.set_index("branch")["mw"]
    for kind, column in (("line", "p_from_mw"), ("trafo", "p_hv_mw"), ("impedance", "p_from_mw")):
        theirs = net[f"res_{kind}"][column].fillna(0)
        np.testing.assert_allclose(
            flows.reindex([f"{kind} {i}" for i in theirs.index], fill_value=0), theirs, atol=1e-6
        )
    assert flows["trafo3w 0/2"] == pytest.approx(net.res_trafo3w["p_mv_mw"][0], abs=1e-6)


@pytest.mark.slow
def test_pypsa_networks_give_pypsas_own_prices(tmp_path):
    pypsa = pytest.importorskip("pypsa")
    logging.disable(logging.WARNING)
    network = pypsa.Network(snapshots=pd.date_range("2026-01-01", periods=3, freq="h"))
    network.add("Bus", ["North", "South", "East"], v_nom=[220, 220, 110])
    network.add(
        "Line", "ns", bus0="North", bus1="South", type="243-AL1/39-ST1A 110.0", length=100, s_nom=100, s_max_pu=0.5
    )
    network.add(
        "Transformer", ["se", "ne"], bus0=["South", "North"], bus1="East", x=[0.1, 0.3], s_nom=200, tap_ratio=[1.05, 1]
    )
    network.add("Link", "dc", bus0="North", bus1="East", p_nom=20, efficiency=0.9)
    network.add(
        "Generator",
        "wind",
        bus="North",
        p_nom=300,
        marginal_cost=1,
        p_max_pu=pd.Series([0.1, 0.9, 0.5], network.snapshots),
    )
    network.add("Generator", "gas", bus="South", p_nom=300, marginal_cost=40)
    network.add("Load", "town", bus="East", p_set=pd.Series([120, 190, 60], network.snapshots))
    network.add("Load", "mill", bus="South", p_set=15)
    network.export_to_netcdf(tmp_path / "n.nc")
    cases = [rb.load(network), rb.load(tmp_path / "n.nc")]
    network.optimize(log_to_console=False)
    logging.disable(logging.NOTSET)
    for case in cases:
        day = rb.intervals(case, contingencies="none", hard=True)
        assert day.cost == pytest.approx(network.objective) and day.prices["bus"][0] == "North"
        np.testing.assert_allclose(day.prices["lmp"], network.buses_t.marginal_price.to_numpy().ravel(), atol=1e-6)


RAW = """0, 100.0, 33, 0, 1, 60.0 / written by hand
Title
Süd
1,'Nörd/1',230,3,1,1,1,1.0,0.0
2,'B',230,1,1,1,1,1.0,0.0
3,'C',115,1,1,1,1,1.0,0.0
4,'D',13.8,1,1,1,1,1.0,0.0
0
3,'1',1,1,1,90,10,0,0,0,0,1,1
0 / end
0
1,'G1',50,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,200,0,1,1
3,'1 ',50,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,200,0,1,1
0
1,2,'A',0,0.1,0,100,0,0,0,0,0,0,1,1,0,1,1
1,2,'B',0,0.1,0,100,0,0,0,0,0,0,1,1,0,1,1
0
2,3,4,'T1',1,2,1,0,0,2,'TW',1,1,1
0,0.15,100,0,0.2,50,0,0.2,50,1,0
1,0,0,90,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1,0,0,80,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1,0,0,70,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1,3,0,'1',1,1,1,0,0,2,'TT',1,1,1
0,0.1,100
1,0,0,60,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1,0
0
Q
"""
CON = """CONTINGENCY 'two lines'
 OPEN BRANCH FROM BUS 2 TO BUS 1 CKT A
 TRIP LINE FROM BUS 1 TO BUS 2 CIRCUIT B
END
CONTINGENCY bank
 OPEN BRANCH FROM BUS 4 TO BUS 2 TO BUS 3 CKT T1
 REMOVE MACHINE 1 FROM BUS 3
END
CONTINGENCY bus
 DISCONNECT BUS 1
END
END
"""
OFFERS = table("generator price", ("1-G1", 10), ("3-1", 50))


@pytest.fixture
def raw(tmp_path):
    (tmp_path / "c.raw").write_bytes(RAW.encode("latin-1"))
    return tmp_path / "c.raw"


def test_a_raw_file_in_latin_1_with_bare_section_ends_and_a_three_winding_transformer(raw):
    plain, secure = rb.solve(raw, offers=OFFERS, contingencies="none"), rb.solve(raw, offers=OFFERS)
    assert plain.prices["name"][0] == "Nörd/1" and "1 three-winding" in plain.messages[0]
    flows = plain.flows.set_index("branch")["mw"]
    assert (flows["1-3-1"], flows["2-3-4-T1/1"], flows["2-3-4-T1/3"]) == pytest.approx((60, 30, 0))
    assert secure.summary["contingencies"] == 4 and secure.dispatch["mw"].tolist() == pytest.approx([60, 30])
    assert secure.contingency_list["id"].tolist()[-3:] == [f"2-3-4-T1/{n}" for n in (1, 2, 3)]


def test_con_files(raw, tmp_path):
    (con := tmp_path / "c.con").write_text(CON.replace("CKT A", "CKT\xa0A"), "utf-8")
    result = rb.solve(raw, offers=OFFERS, contingencies=con)
    assert result.contingency_list.groupby("contingency")["id"].agg(" ".join).to_dict() == {
        "two lines": "1-2-A 1-2-B",
        "bank": "2-3-4-T1/1 2-3-4-T1/2 2-3-4-T1/3 3-1",
        "bus": "1-2-A 1-2-B 1-3-1",
    }
    assert any("gives no probabilities" in message for message in result.messages)
    for old, new, said in (
        ("CKT A", "CKT Z", "line 2: the case has no branch 2-1-Z"),
        ("DISCONNECT BUS 1", "REMOVE MACHINE 1 FROM BUS BUS", "line 10"),
        ("END\nEND", "", "END"),
    ):
        con.write_text(CON.replace(old, new))
        with pytest.raises(rb.InputError, match=said):
            rb.solve(raw, offers=OFFERS, contingencies=con)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [("'A',0,0.1", "'A',0,NaN", "line 15: .*NaN"), (", 33,", ", 27,", "version 27"), ("0\nQ", "", "cut short")],
)
def test_faults_in_a_raw_file(raw, old, new, said):
    raw.write_text(RAW.replace(old, new), encoding="utf-8")
    with pytest.raises(rb.InputError, match=said):
        rb.load(raw)


def test_without_powerio_the_install_command_is_given(tmp_path, monkeypatch):
    (tmp_path / "c.aux").write_text("DATA (Bus, [BusNum])\n{\n1\n}")
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(rb.InputError, match=r"pip install .*\[formats\]"):
        rb.load(tmp_path / "c.aux")


@pytest.mark.slow
def test_change_tables_are_contingency_lists(tmp_path):
    rows = "1 0.01 CT_TBRCH 2 BR_STATUS CT_REP 0;\n1 0 CT_TBRCH 9 BR_STATUS CT_REP 0;\n"
    rows += "7 0.002 CT_TGEN 3 GEN_STATUS CT_REP 0;"
    (path := tmp_path / "contab.m").write_text(f"function chgtab = contab\ndefine_constants;\nchgtab = [\n{rows}\n];\n")
    listed = rb.solve("ieee30", contingencies=path).contingency_list
    assert listed.to_numpy().tolist() == [[1, "branch", 2, 0.01], [1, "branch", 9, 0.01], [7, "generator", 3, 0.002]]
    path.write_text(path.read_text().replace("GEN_STATUS", "PMAX"))
    with pytest.raises(rb.InputError, match="line 6: this change is not the outage"):
        rb.solve("ieee30", contingencies=path)
    shipped = rb.solve(public_case("case_ACTIVSg200"), contingencies=public_case("contab_ACTIVSg200"))
    assert shipped.summary["contingencies"] == 245


def test_a_branch_may_be_named_by_its_buses_and_circuit():
    by_columns = table(
        "contingency from_bus to_bus circuit probability", ("a", 2, 1, None, 0.01), ("b", 15, 21, 2, 0.01)
    )
    by_id = table(
        "contingency element id probability", ("a", "branch", "1 - 2", 0.01), ("b", "branch", "21-15-2", 0.01)
    )
    for rows in (by_columns, by_id):
        assert rb.load("rts79").replace(contingencies=rows).contingencies["id"].tolist() == [1, 26]
    with pytest.raises(rb.InputError, match="15-21 fits the branches 25, 26"):
        rb.solve("rts79", contingencies=by_columns.assign(circuit=None))


def whole_market():
    case = random_market(2)
    names = ["=1+1", "'=x", "-a", "007", "NA", "12.0", "Süd", "1,5", "True", "", "a\nb"]
    series = table(
        "time load_scale committed:6", ("2026-01-01 00:00:00", 1 / 3, 0.0), ("2026-01-01 01:00:00", 1.0, 1.0)
    )
    settings = {
        "kc": "inf",
        "severity": [(0.8, 0), (1, 1)],
        "hard": True,
        "kr": "min",
        "kc_by": "area:1=1.1",
        "segments": 4,
    }
    return case.replace(
        buses=case.buses.assign(name=names),
        series=series,
        contingencies=mixed_contingencies(case, 1),
        settings=settings,
        name="=x",
    )


@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_round_trips_lose_nothing(target, tmp_path):
    (case := whole_market()).save(tmp_path / target)
    back = rb.load(tmp_path / target)
    assert (back.name, back.settings, back.base_mva) == (case.name, case.settings, case.base_mva)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(back, name), getattr(case, name), check_exact=True)
    if target != "folder":
        assert openpyxl.load_workbook(tmp_path / target)["buses"]["B2"].data_type == "s"


def test_a_matpower_file_says_what_it_cannot_hold_and_keeps_the_rest(tmp_path):
    case = random_market(1)
    with pytest.warns(UserWarning, match="reserve_products.*shift_min.*not committed.*the settings"):
        case.save(tmp_path / "1 case.m")
    plain = case.replace(reserves=None, branches=case.branches.assign(shift_min=None, shift_max=None), settings={})
    assert rb.solve(tmp_path / "1 case.m").objective == pytest.approx(rb.solve(plain).objective, rel=1e-9)


def test_sheets_as_people_keep_them(tmp_path):
    rb.load("six-bus").save(path := tmp_path / "six.xlsx")
    book = openpyxl.load_workbook(path)
    book["buses"].insert_rows(1, 2)
    book["buses"]["A1"], book["buses"]["D3"], book["buses"]["H12"], book["buses"].title = (
        "Winter",
        "Load (MW)",
        "a note",
        "Buses ",
    )
    book["contingencies"]["D2"], book["branches"]["E2"] = "0,2%", "0,2"
    book.save(path)
    assert rb.solve(path, kr=0.9).cost == pytest.approx(4381.47, abs=0.005)
    book["Buses "]["D7"] = "=35*2"
    book.save(path)
    with pytest.raises(rb.InputError, match="cell D7: this formula has never been calculated"):
        rb.load(path)


def test_limits_on_size_and_nesting(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 5000)
    savemat(tmp_path / "big.mat", {"bus": np.zeros((100, 13))}, do_compression=True)
    (tmp_path / "deep.m").write_text("x = " + "(" * 5000 + "1" + ")" * 5000)
    (tmp_path / "wide.m").write_text("x = zeros(1e6, 1e6);")
    (tmp_path / "deep.json").write_text("[" * 100_000)
    for module in (sheets, mat_file):
        monkeypatch.setattr(module, "MAX_UNPACKED_BYTES", 4000)
    for name, said in {
        "big.xlsx": "unpacks",
        "big.mat": "unpacks",
        "deep.m": "nested",
        "wide.m": "more than",
        "deep.json": "not a whole",
    }.items():
        with pytest.raises(rb.InputError, match=re.escape(name) + f".*{said}"):
            rb.load(tmp_path / name)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(rb.InputError, match="larger than the limit"):
        rb.load(tmp_path / "wide.m")
