import pandas as pd
import pytest

import rbscopf as rb
from tests.support import ROOT, random_market, table

DAY = pd.DataFrame({"time": pd.date_range("2026-07-05", periods=2, freq="h"), "load_scale": [0.9, 1]})


def odd_market():
    case = random_market(1)
    names = ["=1+1", "NA", "007", "a,b", *[""] * (len(case.buses) - 4)]
    return case.replace(buses=case.buses.assign(name=names), hubs=table("hub bus", ("007", 101), ("NA", 102)))


STUDIES = {
    "solve": lambda: rb.solve(odd_market(), kr=0.9, rules="market", price_cap=40, explain=101),
    "infeasible": lambda: rb.solve("six-bus", kr=0.1),
    "ac_check": lambda: rb.solve("ieee30", ac_check=True, top=2),
    "compare": lambda: rb.compare("ieee30", assess=True, top=1),
    "sweep": lambda: rb.sweep(odd_market(), kc=[1.1, "inf"], rules="market"),
    "whatif": lambda: rb.whatif(
        odd_market(), {"1": {"system": {"load_scale": 0.9}}, "=x": {"setting": {"price_cap": 30}}}
    ),
    "intervals": lambda: rb.intervals(odd_market(), series=DAY),
    "explain": lambda: rb.explain("six-bus", rb.solve("six-bus"), bus=4, branch=5),
    "assess": lambda: rb.assess("ieee30", top=2, qv=30),
    "n11": lambda: rb.n11("ieee30", dc=True),
    "reliability": lambda: rb.adequacy("rts79", method="enumeration", depth=1),
    "ppf": lambda: rb.ppf("ieee30", samples=16, transfer="1,2"),
}


def cells(frame):
    """Whole numbers and their text are the same id, and every kind of nothing is the same."""
    return frame.astype(object).map(
        lambda value: "" if pd.isna(value) else value if isinstance(value, float) else str(value)
    )


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_every_study_opens_as_it_was_saved_and_reports(name, tmp_path):
    study = STUDIES[name]()
    study.save(tmp_path / "first")
    opened = rb.open_results(tmp_path / "first")
    assert type(opened) is type(study) and opened.summary == study.summary and repr(opened) == repr(study)
    for output in study._written():
        ours, theirs = opened._table(output.name), study._table(output.name)
        assert list(ours) == list(theirs) and cells(ours).to_numpy().tolist() == cells(theirs).to_numpy().tolist(), (
            output.name
        )
    opened.save(tmp_path / "second")
    for path in (tmp_path / "first").iterdir():
        assert path.read_bytes() == (tmp_path / "second" / path.name).read_bytes(), path.name
    if name in ("solve", "infeasible", "sweep", "whatif", "intervals", "explain"):
        opened.report(tmp_path / "report.html")
        assert opened.summary["case"] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_first_release_s_results_open(tmp_path):
    release = ROOT / "tests" / "released" / "0.1.0"
    result = rb.open_results(release / "result")
    assert isinstance(result, rb.Result) and round(result.cost, 2) == 4370.86
    assert round(result.by_id("prices").loc[4, "lmp"], 2) == 24.41 and "4,370.86" in result._repr_html_()
    result.report(tmp_path / "report.html")
    with pytest.raises(rb.InputError, match=r"open_results\(folder, case\)"):
        result.explain(4)
    assert rb.open_results(release / "result", release / "case").explain(4)["price"].sum() == pytest.approx(
        10.87, abs=0.01
    )


def test_a_saved_sweep_solves_a_point_once_it_has_its_case(tmp_path):
    rb.sweep("six-bus", kc=1.05, scale_load=0.99).save(tmp_path)
    expected = rb.solve("six-bus", kc=1.05, scale_load=0.99, risk_limit=0.011).cost
    assert rb.open_results(tmp_path, "six-bus").cheapest(0.011).cost == pytest.approx(expected)


def test_folders_that_are_something_else_get_a_pointer(tmp_path):
    with pytest.raises(rb.InputError, match="there is no summary.json"):
        rb.open_results(tmp_path)
    rb.solve("six-bus").save(tmp_path)
    with pytest.raises(rb.InputError, match="open_results"):
        rb.load(tmp_path)
    (tmp_path / "flows.csv").unlink()
    with pytest.raises(rb.InputError, match="flows.csv"):
        rb.open_results(tmp_path)


def test_rows_are_looked_up_by_id_and_the_tables_keep_their_index():
    result = rb.solve("ieee30", kr=0.9)
    assert result.by_id("prices").loc[8, "lmp"] == result.prices["lmp"][7] and result.prices.index[0] == 0
    assert result.by_id("risks").equals(result.by_id("risk")) and result.by_id("risks").index.names == [
        "branch",
        "contingency",
    ]
    assert rb.load("ieee30").by_id("buses").loc[8, "load_mw"] == 30
    with pytest.raises(rb.InputError, match="Did you mean 'prices'"):
        result.by_id("price")
