"""RAW and RAWX files, against pypowsybl and against cases worked by hand."""

import numpy as np
import pytest

import rbscopf as rb
from rbscopf.case.case import notes
from tests.formats.raw_files import ORDER, bus, gen, line, random_raw, ratings, raw_text, two_buses, winding
from tests.support import outside_data, table

OFFERS = table("generator price", ("1-1", 10), ("2-1", 40))


@pytest.fixture
def load(tmp_path):
    def read(text, name="case.raw"):
        (tmp_path / name).write_text(text)
        return rb.load(tmp_path / name)

    return read


def solved(case):
    return rb.solve(case, offers=OFFERS, contingencies="none")


def assert_as_pypowsybl(path, tolerance=1e-6):
    powsybl = pytest.importorskip("pypowsybl")
    network = powsybl.network.load(str(path))
    ours = rb.assess(path, contingencies="none", q_limits=False)
    case = rb.load(path)
    slack = f"B{case.buses['bus'][case.buses['type'] == 'reference'].iloc[0]}"
    views = network.get_bus_breaker_view_buses()
    options = {
        "slackBusSelectionMode": "NAME",
        "slackBusesIds": views["bus_id"][slack],
        "newtonRaphsonConvEpsPerEq": "1e-10",
    }
    parameters = powsybl.loadflow.Parameters(
        distributed_slack=False, use_reactive_limits=False, read_slack_bus=False, provider_parameters=options
    )
    assert powsybl.loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    views = network.get_bus_breaker_view_buses()
    theirs = views["v_mag"] / views["voltage_level_id"].map(network.get_voltage_levels()["nominal_v"])
    vm = ours.by_id("buses")["vm"][[int(name[1:]) for name in theirs.index]]
    np.testing.assert_allclose(vm, theirs, atol=tolerance)
    branches = network.get_branches(attributes=["p1"])["p1"].dropna()
    branches = branches[~branches.index.str.contains("#")]
    mw = ours.by_id("flows")["mw"][[name[2:].strip() for name in branches.index]]
    np.testing.assert_allclose(mw, branches, atol=1e3 * tolerance)


@pytest.mark.parametrize("seed", range(10))
def test_random_files_give_pypowsybls_flows_and_voltages(seed, tmp_path):
    (tmp_path / "case.raw").write_text(random_raw(seed, (33, 35)[seed % 2]))
    assert_as_pypowsybl(tmp_path / "case.raw")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["IEEE 57 bus.RAW", "IEEE 118 Bus.RAW", "IEEE_14_bus_nodeBreaker_rev35.rawx"])
def test_public_files_give_the_solutions_that_they_hold(name):
    """Their voltages have five decimals. pypowsybl cannot be the judge here, since its results differ from them."""
    case = rb.load(outside_data("psse", "powsybl", name))
    np.testing.assert_allclose(rb.assess(case, contingencies="none").buses["vm"], case.buses["vm"], atol=2e-5)


@pytest.mark.slow
def test_rawx_reads_as_raw_does():
    raw, rawx = (rb.load(outside_data("psse", "powsybl", f"IEEE_24_bus_rev35.{kind}")) for kind in ("raw", "rawx"))
    assert all(getattr(raw, name).equals(getattr(rawx, name)) for name in ("buses", "branches", "generators"))


def test_remote_control_holds_in_both_forms_at_limits_and_after_outages(load):
    case = load(random_raw(0, 33))
    polar, cartesian = (rb.assess(case, form=form, qv=2, top=3) for form in ("polar", "quadratized"))
    np.testing.assert_allclose(polar.contingencies["vm_min"], cartesian.contingencies["vm_min"], atol=1e-7)
    buses = polar.by_id("buses")
    assert buses["vm"][2] == pytest.approx(1.01) and buses["generation_mvar"][3] == pytest.approx(
        buses["generation_mvar"][4]
    )
    assert polar.qv_margins["margin_mvar"].min() > 100
    units, total = case.generators, 2 * buses["generation_mvar"][3]
    units.loc[1, ["qmin", "qmax"]] = -abs(total) / 4, abs(total) / 4
    limited = rb.assess(case.replace(generators=units), contingencies="none").by_id("buses")
    assert limited["generation_mvar"][3] == pytest.approx(total / 4) and limited["vm"][2] == pytest.approx(1.01)


@pytest.mark.parametrize("version", sorted(ORDER))
def test_every_version_reads_alike(version, load):
    shunt = {29: "2,0,1.1,0.9,0,'',9", 30: "2,0,1.1,0.9,0,100,'',9", 31: "2,0,1.1,0.9,0,100,'',9"}
    shunt |= dict.fromkeys((32, 33, 34), "2,0,0,1,1.1,0.9,0,100,'',9")
    points = "1,0.9,2,0,1.1,2,0,0,0,0" if version > 33 else "1,0.9,2,1.1,2"
    trafo = f"1,2,0,'T',1,1,1,0,0,2,'t',1\n0,0.1,100\n{winding(version, 1.0, table=1)}\n1,0"
    switched = shunt.get(version, "2,'1',0,0,1,1.1,0.9,0,0,100,'',9")
    case = load(two_buses(version, trafo=[trafo], table=[points], swshunt=[switched]))
    assert solved(case).flows["mw"].tolist() == pytest.approx([100, 50]) and case.buses["bs_mvar"][1] == 9
    assert len(notes(case)) == 1


def test_fields_that_are_left_off_take_their_defaults(load):
    case = load(two_buses(33, gen=["1", "2 '1' 0 0 9 -9 1 0 100 0 1 0 0 1 1 100 300 0"], line=["1,-2,,,0.1,,100"]))
    assert solved(case).cost == pytest.approx(3000)
    assert case.generators.loc[0, ["pmin", "pmax", "qmin", "qmax"]].tolist() == [-9999, 9999, -9999, 9999]
    assert "placeholder of 9,999 MW for generator 1-1." in " ".join(notes(case))
    unstated = load(two_buses(30).replace("0,100.0,30,0,1,60", "0 100.0 / saved long ago"))
    assert solved(unstated).cost == pytest.approx(3000) and "read as version 30" in notes(unstated)[1]


def test_a_repeated_circuit_is_kept(load):
    case = load(two_buses(33, line=[line(33, 1, 2)] * 2))
    assert solved(case).by_id("flows")["mw"].to_dict() == pytest.approx({"1-2-1": 75, "1-2-1#2": 75})


CONVERTERS = "\n{},2,20,5,0,5,230,1,1,1.1,0.9,0.00625\n{},2,20,5,0,5,230,1,1,1.1,0.9,0.00625"


@pytest.mark.parametrize(
    ("section", "record", "sent"),
    [
        ("dc", "'DC',1,0,40,500" + CONVERTERS.format(1, 2), 40),
        ("dc", "'DC',1,0,-40,500" + CONVERTERS.format(2, 1), -40),
        ("dc", "'DC',2,0,60,500" + CONVERTERS.format(1, 2), 30),
        ("dc", "'DC',0,0,40,500" + CONVERTERS.format(1, 2), 0),
        ("vsc", "'V',1,0\n1,1,1,320,1\n2,2,1,25,1", 25),
        ("vsc", "'V',1,0\n1,2,1,25,1\n2,1,1,320,1", -25),
    ],
)
def test_dc_lines_hold_their_schedules(section, record, sent, load):
    case = load(two_buses(33, **{section: [record]}))
    assert solved(case).cost == pytest.approx(3000 - 30 * sent)
    own = rb.assess(case, contingencies="none")
    assert own.flows["mw"][0] == pytest.approx(150 - sent) and "gives no" not in " ".join(own.messages)


@pytest.mark.parametrize(
    ("terminals", "cost", "buses"),
    [
        (["1,1,'M','1'", "1,1,'B',2,'1'", "1,2,'B',2,'2'"], 3000, 2),
        (["1,2,'M','1'", "1,1,'B',2,'1'", "1,1,'B',2,'2'"], 6000, 2),
        (["1,1,'M','1'", "1,1,'B',2,'1'", "1,2,'B',2,'2'", "1,2,'L','1'"], 3000 + 40 * 20, 3),
    ],
)
def test_an_open_breaker_cuts_off_an_element_or_splits_its_bus(terminals, cost, buses, load):
    station = ["1,'S',0,0,0.1", "1,'A',1,1", "2,'B',1,1", "0", "1,2,'1','CB',2,0,1,0.0001", "0", *terminals, "0"]
    loads = ["2,'1',1,1,1,150"] + (["1,'1',1,1,1,20"] if buses == 3 else [])
    text = two_buses(35, line=[line(35, 1, 2), line(35, 1, 2, "2")], station=station, load=loads)
    result = solved(load(text))
    assert (result.cost, len(result.prices)) == (pytest.approx(cost), buses)
    assert solved(load(text.replace("'CB',2,0", "'CB',2,1"))).cost == pytest.approx(1700 if buses == 3 else 1500)


def test_switching_devices_and_their_rating_sets(load):
    old = load(two_buses(35, line=[], switch=[f"1,2,'1',0.0001,{ratings(35, 120)},1,1,1,2,'S'"]))
    new = load(two_buses(36, line=[], switch=["1,2,'1',0.0001,'SET',1,1,1,2,'S'"], sets=[f"'SET',{ratings(36, 120)}"]))
    assert [solved(case).cost for case in (old, new)] == pytest.approx([2400, 2400])


def test_what_is_not_modelled_is_named(load):
    lines = [line(35, 1, 2).replace("100,100,100,0", "100,100,100,130") + ",1,0,1,1,0,1,0,1,0,1,77"]
    case = load(
        two_buses(
            35, line=lines, facts=["'F',1,0,1"], area=["1,1,50"], load=["2,'1',1,1,1,100,0,30,0,20,0,1,1,0,10,0,1"]
        )
    )
    for said in ("rate4", "the fields after f4", "FACTS devices", "isw of the areas"):
        assert said in " ".join(notes(case))
    assert case.buses.loc[1, ["load_mw", "current_share", "impedance_share"]].tolist() == [140, 30 / 140, 20 / 140]


def test_switched_shunts_and_taps_bring_their_ranges(load):
    shunt = "2,1,0,1,1.05,0.95,0,100,'',20,1,-15,3,10"
    head = ["1,2,0,'T',1,1,1,0,0,2,'',1", "0,0.1,100"]
    windings = ["1.02,0,0,100,100,100,1,2,1.1,0.9,1.05,0.95,17,0", "0.8,0"]
    case = load(two_buses(33, swshunt=[shunt], trafo=[*head, *windings]))
    assert case.buses.loc[1, ["bs_min_mvar", "bs_mvar", "bs_max_mvar", "bs_step_mvar"]].tolist() == [-15, 20, 30, 10]
    taps = case.branches.iloc[-1][["tap_min", "tap", "tap_max", "tap_step"]].astype(float)
    assert (0.8 * taps).tolist() == pytest.approx([0.9, 1.02, 1.1, 0.0125])
    assert "only a remedy moves" in " ".join(notes(case))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("1,2,'1',0.0,0.1", "1,2,'1',0.0,x", "line 13: XPU is 'x'"),
        ("1,2,'1',0.0,0.1", "1,9,'1',0.0,0.1", "line 13: the case has no bus 9"),
        ("0,100.0", "1,100.0", "only changes"),
        (",33,", ",28,", "version 28"),
    ],
)
def test_faults_name_their_line(old, new, said, load):
    with pytest.raises(rb.InputError, match=said):
        load(two_buses(33).replace(old, new))


THREE = "1,2,3,'1',1,1,1,0,0,2,'T',1\n0,.1,100,0,.1,100,0,.1,100\n" + "\n".join([winding(33, 1.0)] * 3)


@pytest.fixture
def grid(load):
    """Two lines, a three-winding transformer, a line in two sections, a DC line, and two loads at bus 2."""
    return load(
        raw_text(
            33,
            bus=[bus(33, 1, 3), bus(33, 2, 2), bus(33, 3, 1, 20), bus(33, 4, 1, area=2)],
            load=["2,'1',1,1,1,250,10", "2,'B',1,1,1,50,5"],
            gen=[gen(33, 1), gen(33, 1, "3"), gen(33, 2)],
            line=[line(33, 1, 2), line(33, 1, 2, "2"), line(33, 1, 4), line(33, 4, 2)],
            trafo=[THREE],
            msl=["1,2,'&1',1,4"],
            dc=["'DC 1',1,0,40,500" + CONVERTERS.format(1, 2)],
        )
    )


def cleared(case, folder, con, sub=""):
    (folder / "list.con").write_text(con)
    (folder / "areas.sub").write_text(sub)
    offers = table("generator price", ("1-1", 10), ("1-3", 11), ("2-1", 40))
    offers.to_csv(folder / "offers.csv", index=False)
    return rb.solve(case, offers=folder / "offers.csv", contingencies=folder / "list.con", scale_ratings=0.75)


@pytest.mark.parametrize(
    ("action", "lost"),
    [
        ("OPEN THREEWINDING AT BUS 3 TO BUS 1 TO BUS 2 CKT 1", [["part", "1-2-3-1/3"]]),
        ("open line from bus 2 to bus 1 circuit '&1' / whole", [["branch", "1-4-1"], ["branch", "4-2-1"]]),
        ("TRIP BRANCH FROM BUS 'B1  230.00' TO BUS 'B2'", [["branch", "1-2-1"]]),
        ("REMOVE UNIT 3 FROM BUS 1", [["generator", "1-3"]]),
        ("REMOVE LOAD B FROM BUS 2", [["load", "2-B"]]),
        ("REMOVE LOAD FROM BUS 2", [["load", "2"]]),
        ("BLOCK TWOTERMDC 'DC 1'", [["dcline", "1"]]),
    ],
)
def test_actions_are_listed_and_verify(action, lost, grid, tmp_path):
    result = cleared(grid, tmp_path, f"COM a list\nCONTINGENCY 'A'\n{action}\nEND\n")
    assert result.contingency_list[["element", "id"]].astype(str).to_numpy().tolist() == lost
    result.save(tmp_path / "out")
    assert rb.verify(grid, tmp_path / "out")["ok"].all()


def test_outages_of_dc_lines_and_loads_move_flows_as_worked_by_hand(grid, tmp_path):
    """Each line carries 2/7 of the AC transfer, so 75 MW on it allows 262.5."""
    assert cleared(grid, tmp_path, "CONTINGENCY A\nREMOVE LOAD B FROM BUS 2\nEND\nEND").cost == pytest.approx(3000)
    blocked = cleared(grid, tmp_path, "CONTINGENCY A\nBLOCK TWOTERMDC 'DC 1'\nEND\nEND")
    assert blocked.by_id("dispatch")["mw"]["2-1"] == pytest.approx(37.5)
    pumps = table("contingency element id probability", ("pump", "load", 1, 0.01))
    buses = grid.buses.assign(load_mw=[90, 300, 0, 0, 0])
    lost = rb.solve(grid.replace(buses=buses), offers=tmp_path / "offers.csv", contingencies=pumps, scale_ratings=0.75)
    # The unit at bus 2 backs off by a third of the 90 MW, which then cross the lines.
    assert lost.by_id("dispatch")["mw"]["2-1"] == pytest.approx(300 - 40 + 30 - 262.5)


SUB = "SUBSYSTEM 'A'\n JOIN 'J'\n  AREA 1\n  KVRANGE 100 400\n END\nEND\nSYSTEM ALL\n BUSES 1 3\n BUS 4\nEND\nEND\n"


@pytest.mark.parametrize(
    ("rule", "names"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM 'A'", ["branch 1-2-1", "branch 1-2-2"]),
        ("SINGLE TIE FROM SUBSYSTEM A", ["branch 1-4-1", "branch 4-2-1", "branch 1-2-3-1/1"]),
        ("DOUBLE LINE IN SUBSYSTEM A", ["branch 1-2-1 + branch 1-2-2"]),
        ("SKIP\n1 TO 2 CKT 2\nEND\nSINGLE BRANCH IN SUBSYSTEM A", ["branch 1-2-1"]),
        ("SINGLE MACHINE IN SUBSYSTEM ALL", ["generator 1-1", "generator 1-3", "generator 2-1"]),
    ],
)
def test_rules_take_their_subsystems_from_a_file_beside_the_list(rule, names, grid, tmp_path):
    assert cleared(grid, tmp_path, f"{rule}\nEND\n", SUB).contingency_list["contingency"].unique().tolist() == names


def test_one_odd_action_skips_its_contingency_and_an_unknown_id_is_refused(grid, tmp_path):
    con = "CONTINGENCY A\nREMOVE SWSHUNT FROM BUS 2\nOPEN LINE FROM BUS 1 TO BUS 2\nEND\n"
    con += "CONTINGENCY B\nREMOVE MACHINE 3 FROM BUS 1\nEND\nCONTINGENCY B\nREMOVE MACHINE 1 FROM BUS 1\nEND\nEND\n"
    result = cleared(grid, tmp_path, con)
    assert result.contingency_list["contingency"].tolist() == ["B", "B#2"] and "A (line 2" in " ".join(result.messages)
    with pytest.raises(rb.InputError, match="line 6: the case has no generator 1-2"):
        cleared(grid, tmp_path, con.replace("MACHINE 3", "MACHINE 2"))
    with pytest.raises(rb.InputError, match="line 1: it needs the subsystem Z"):
        cleared(grid, tmp_path, "SINGLE BRANCH IN SUBSYSTEM Z\nEND", SUB)


def test_a_mon_file_feeds_monitor(grid, tmp_path):
    cleared(grid, tmp_path, "SINGLE BRANCH IN SUBSYSTEM A", SUB)
    lines = ["MONITOR VOLTAGE RANGE SUBSYSTEM A 0.9 1.1", "MONITOR BRANCHES IN SUBSYSTEM A", "BRANCHES", "2 4 1", "END"]
    (tmp_path / "list.mon").write_text("\n".join([*lines, "END"]))
    result = rb.solve(grid, offers=tmp_path / "offers.csv", monitor=tmp_path / "list.mon")
    assert sorted(result.unmonitored["branch"]) == ["1-2-3-1/1", "1-2-3-1/2", "1-2-3-1/3", "1-4-1"]
    assert "VOLTAGE RANGE (line 1)" in " ".join(result.messages)


ROP = "0\n" * 5 + "1,1,1.0,1\n2,1,1.0,2\n0\n1,300,0,2.0,2,1,7\n2,300,0,1.0,1,1,8\n" + "0\n" * 4
ROP += "7, LINEAR 1, 3\n0,0\n50,200\n300,1700\n0\n0\n8,'P',5,40,0,0\n0\n"


def test_a_rop_file_gives_costs(load, tmp_path):
    (tmp_path / "costs.rop").write_text(ROP)
    expected = 2 * (200 + 50 * 6) + 5 + 50 * 40
    assert rb.solve(load(two_buses(33)), offers=tmp_path / "costs.rop").cost == pytest.approx(expected)
    assert rb.solve(load(two_buses(33), "costs.raw")).cost == pytest.approx(expected)


@pytest.mark.slow
def test_public_lists_and_costs():
    for folder in ("scenario_01", "scenario_02"):
        go = outside_data("psse", "go-challenge-1", folder)
        result = rb.solve(go / "case.raw", contingencies=go / "case.con")
        count = (go / "case.con").read_text().count("CONTINGENCY")
        assert result.cost > 0 and result.summary["contingencies"] + result.summary["contingencies_skipped"] == count
    lists = outside_data("psse", "ieee30-lists")
    judged = rb.assess(lists / "IEEE 30 bus.RAW", contingencies=lists / "IEEE 30 bus.con", top=1)
    assert len(judged.contingencies.query("contingency != 'intact'")) == 41
