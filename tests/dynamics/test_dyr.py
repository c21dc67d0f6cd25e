"""Dynamic models from files and tables, and what is refused."""

import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from rbscopf.formats.load import configure
from tests.dynamics.systems import RECORDS, nine_bus_with
from tests.support import ROOT, table

PLAIN = "1 'GENCLS' 1 23.64 0 /\n2 'GENCLS' 1 6.4 0 /\n3 'GENCLS' 1 3.01 0 /\n"
MESSY = """@! exported by hand
/ the large unit
     1 'GENCLS' '1 '   0.23640D+02
          0.0000    /  a remark, with a 'quote
2,"gencls",1,9.9,0/
// a line that is switched off
2	GENCLS	1	6.4	0	0 /
3 'GENCLS ' 1 3.01 .0 /
33 'GENCLS' 1 3 0 /
 Line 'Toggle' Line_8 2.0 /
0 /
"""
FAULT = {"fault": 7, "trip": "5-7", "duration": 0.6}


def written(folder, text, name="models.dyr", **how):
    (folder / name).write_text(text, **how)
    return folder / name


@pytest.mark.parametrize("how", [{}, {"encoding": "utf-16", "newline": "\r\n"}])
def test_a_file_is_read_as_it_really_is(how, tmp_path):
    case = configure("wscc9", {"dyr": written(tmp_path, MESSY, **how)})[0]
    pd.testing.assert_frame_equal(case.dynamics, rb.load("wscc9").dynamics)
    assert [any(words in note for note in case._notes) for words in ("33-1", "2-1 twice", "Toggle")] == [True] * 3


def test_the_raw_file_and_the_dyr_beside_it_are_the_bundled_system():
    assert (
        rb.simulate(ROOT / "data" / "wscc9" / "wscc9.raw", **FAULT).peak_angle
        == rb.simulate("wscc9", **FAULT).peak_angle
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN[:-3], "line 3: this record never ends"),
        (PLAIN.replace("6.4 0 /", "6.4 0"), "line 2: GENCLS takes 2 numbers"),
        (PLAIN.replace("6.4 0", "6.4"), "line 2: GENCLS takes 2 numbers, and this record has 1"),
        (PLAIN.replace("6.4", "six"), "line 2: h of GENCLS is 'six'"),
        (PLAIN.replace("6.4", "-6.4"), "line 2: GENCLS of generator 2-1 has a negative h"),
        ("7 'GENCLS' 1 3 0 /", "7-1, are not the case's"),
        ("1 2 3 /", "line 1: a record begins with"),
        (PLAIN + "2 'GGOV1' 1 1 2 /\n3 'GGOV1' 1 1 2 /\n5 'CLODBL' 1 9 /", r"GGOV1 \(2\), CLODBL \(1\).*--simplify"),
        (PLAIN + "2 'USRMDL' 1 'MYEXC' 4 0 /", r"USRMDL MYEXC \(1\)"),
        (PLAIN + f"2 'SEXS' 1 {RECORDS['SEXS']} /", "2-1 has SEXS on a classical machine"),
        (PLAIN + f"2 'IEEEG1' 1 3 'L' {RECORDS['IEEEG1'][4:]} /", "IEEEG1 with a second shaft"),
        (PLAIN + "2 'TGOV1' 1 0 0.4 1 0 2 6 0 /", "line 4: TGOV1 of generator 2-1 needs r above 0"),
        (PLAIN.replace("3 'GENCLS' 1 3.01 0 /", ""), r"units \(1\) have no known machine: 3-1"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(text, message, tmp_path):
    with pytest.raises(rb.InputError, match=message):
        rb.simulate("wscc9", dyr=written(tmp_path, text))


def test_simplifying_lists_each_change_and_makes_a_unit_a_negative_load(tmp_path):
    text = PLAIN.replace("3 'GENCLS'", "3 'REGCA1'") + "2 'GGOV1' 1 1 2 /"
    case, fault = rb.load("wscc9"), FAULT | {"duration": 1}
    study = rb.simulate(case, dyr=written(tmp_path, text), simplify=True, **fault)
    assert [own.split()[-1] for own in study.messages[: study.summary["warnings"]]] == ["2-1.", "3-1.", "3-1."]
    buses = case.buses
    buses.loc[2, ["type", "load_mw", "load_mvar"]] = "pq", -85, -rb.assess(case).buses["generation_mvar"][2]
    loaded = case.replace(buses=buses, generators=case.generators[:2], dynamics=case.dynamics[:2])
    assert study.peak_angle == pytest.approx(rb.simulate(loaded, **fault).peak_angle, abs=1e-5)


@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_converting_keeps_every_record(target, tmp_path):
    records = "".join(f"2 '{name}' 1 {RECORDS[name]} /\n" for name in ("GENROU", "ESST4B", "IEEEG1"))
    path = written(tmp_path, PLAIN + records + "2 'RELAY' 1 0.5 'A' /\n2 'RELAY' 1 0.7 'B' /")
    assert main(["convert", "wscc9", str(tmp_path / target), "--dyr", str(path), "--composite-load", "NCV_RES"]) == 0
    stored = rb.load(tmp_path / target)
    pd.testing.assert_frame_equal(stored.dynamics, configure("wscc9", {"dyr": path})[0].dynamics)
    assert (stored.dynamics["record"].tolist()[-2:], stored.composite_loads["region"][0]) == (
        ["0.5 A", "0.7 B"],
        "ncv_res",
    )


def test_a_matpower_case_takes_its_models_from_a_table_or_by_bus(tmp_path):
    with pytest.warns(UserWarning, match="dynamics"):
        rb.load("wscc9").save(tmp_path / "nine.m")
    rows = table(
        "generator model h d x_source mbase",
        *zip(
            (1, 2, 3),
            ["gencls"] * 3,
            (23.64, 3.2, 3.01),
            [0] * 3,
            (0.0608, 0.2396, 0.1813),
            (100, 200, 100),
            strict=True,
        ),
    )
    assert rb.simulate(tmp_path / "nine.m", dyr=rows, **FAULT).peak_angle == pytest.approx(
        rb.simulate("wscc9", **FAULT).peak_angle
    )
    with pytest.raises(rb.InputError, match="line 1: generator 1 needs x_source"):
        rb.simulate(tmp_path / "nine.m", dyr=written(tmp_path, PLAIN))
    with pytest.raises(rb.InputError, match="no dynamic models. Give --dyr"):
        rb.simulate(tmp_path / "nine.m")


def test_a_table_names_what_it_lacks():
    with pytest.raises(rb.InputError, match="row 3: GENROU of generator 2-1 lacks xd"):
        rb.simulate(nine_bus_with("GENROU", xd=None))
    with pytest.raises(rb.InputError, match="2-1 has a second exciter"):
        rb.simulate(nine_bus_with("GENROU", "SEXS", "SCRX"))
