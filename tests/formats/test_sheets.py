"""Workbooks and series as spreadsheet programs and their users leave them."""

import openpyxl
import pandas as pd
import pytest

import rbscopf as rb


@pytest.fixture
def book(tmp_path):
    rb.load("six-bus").save(tmp_path / "six.xlsx")
    return tmp_path / "six.xlsx"


@pytest.mark.parametrize("layout", ["swapped", "offset", "no header", "one column"])
def test_the_case_sheet_is_found_by_its_header(layout, book):
    opened = openpyxl.load_workbook(book)
    rows = list(opened["case"].values)
    del opened["case"]
    arranged = {
        "swapped": [row[::-1] for row in rows],
        "offset": [["My winter case"], [], *([None, *row, "why"] for row in rows)],
        "no header": rows[1:],
        "one column": [row[:1] for row in rows],
    }
    sheet = opened.create_sheet("case")
    for row in arranged[layout]:
        sheet.append(row)
    opened.save(book)
    if layout == "one column":
        with pytest.raises(rb.InputError, match="no column value"):
            rb.load(book)
    else:
        assert rb.load(book).settings == rb.load("six-bus").settings


def test_a_placeholder_for_a_formula_is_never_a_zero(book):
    pytest.importorskip("xlsxwriter")
    sheets = pd.read_excel(book, None)

    def write(sheet, cell, value):
        with pd.ExcelWriter(book, engine="xlsxwriter") as writer:
            for name, frame in (sheets | {"scratch": pd.DataFrame({"a": [1]})}).items():
                frame.to_excel(writer, sheet_name=name, index=False)
            writer.sheets[sheet].write_formula(cell, "=160*1", None, value)
        return book

    assert rb.load(write("scratch", "A2", 0)).buses["load_mw"][5] == 160
    assert rb.load(write("buses", "D7", 160)).buses["load_mw"][5] == 160
    with pytest.raises(rb.InputError, match="cell D7: this formula has never been calculated"):
        rb.load(write("buses", "D7", 0))


def test_a_series_with_remarks_and_serial_times(tmp_path):
    (tmp_path / "day.csv").write_text(
        "time;load_scale;Why\n46208;0,9;calm, mostly\n46208,04167;1;\n46208,08333;0,95;2 out\n"
    )
    (tmp_path / "on.csv").write_text("time,1,notes\n2026-07-05 00:00,1,3\n2026-07-05 01:00,1,warm\n")
    run = rb.intervals("ieee30", series=tmp_path / "day.csv", commitment=tmp_path / "on.csv")
    assert run.intervals["time"].tolist() == list(pd.date_range("2026-07-05", periods=2, freq="h"))
    assert run.intervals["load_mw"].tolist() == pytest.approx([189.2 * 0.9, 189.2])
    (tmp_path / "day.csv").write_text("time,laod\n1,170\n")
    with pytest.raises(rb.InputError, match="no column 'laod'"):
        rb.intervals("ieee30", series=tmp_path / "day.csv")


@pytest.mark.parametrize(
    ("version", "said"), [('"1"', ""), ("1.0", ""), ("2", "Upgrade"), ('"one"', "Write format_version = 1")]
)
def test_only_a_later_format_version_is_a_reason_to_upgrade(version, said, tmp_path):
    rb.load("six-bus").save(tmp_path)
    for path in (tmp_path / "case.toml", tmp_path / "changes.toml"):
        path.write_text(
            f"format_version = {version}\n" + ("[a]\nsystem.load_scale = 0.9\n" if path.stem != "case" else "")
        )
    for work in (lambda: rb.load(tmp_path), lambda: rb.whatif("six-bus", tmp_path / "changes.toml")):
        if said:
            with pytest.raises(rb.InputError, match=said):
                work()
        else:
            assert work()
