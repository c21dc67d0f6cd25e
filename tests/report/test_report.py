import re
import shutil
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from tests.support import public_case

NAMES = ["</script><script>alert(1)</script>", "=1+1", r"$\frac{$ 50%_&", "<img src=x onerror=alert(1)>", "a|b", "北京"]


@pytest.fixture
def hostile():
    case = rb.load("six-bus")
    listed = case.contingencies
    listed.loc[[1, 8], "contingency"] = NAMES[0], NAMES[2]
    return case.replace(buses=case.buses.assign(name=NAMES), contingencies=listed, name=NAMES[3])


@pytest.fixture
def browser():
    api = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--disable-quic"]
        )


def test_the_report_sorts_and_filters_offline_and_keeps_names_as_text(hostile, browser, tmp_path):
    rb.solve(hostile, kr=0.9).report(tmp_path / "report.html")
    page, faults, requests = browser.new_page(), [], []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())

    def column(number):
        return page.locator(f"#prices tbody td:nth-child({number})").all_inner_texts()

    assert page.inner_text(".lead").startswith("The dispatch costs 4,381.47 $/h") and column(9) == NAMES
    page.click("#prices th:nth-child(2)")
    assert column(2) == ["11.33", "11.83", "13.53", "13.73", "16.95", "34.58"]
    page.click("#prices th:nth-child(2)")
    assert column(1)[0] == "4"
    page.fill("#prices input", "北京")
    assert column(1) == ["6"]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
    assert faults == [] and [url for url in requests if not url.startswith("data:")] == [page.url]


@pytest.mark.parametrize(
    ("words", "figures"),
    [
        (["solve", "--kr", "0.9"], {"prices", "network", "risks", "security", "convergence"}),
        (["solve", "--kr", "0.1"], set()),
        (["compare"], {"models"}),
        (["sweep", "--kc", "1,1.1,inf"], {"coordination", "surface", "prices-kc-1", "prices-kc-1.1", "prices-kc-inf"}),
        (["sweep", "--kc", "1", "--kr", "0.5,0.9,1"], {"coordination", "prices-kc-1"}),
        (["whatif", "s.toml"], {"scenarios"}),
        (["intervals", "--series", "day.csv"], {"intervals"}),
    ],
)
def test_every_study_has_its_figures_and_report(hostile, words, figures, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hostile.save("case")
    (tmp_path / "s.toml").write_text("['<b>$x$']\nsystem.load_scale = 0.9\n[big]\nsystem.load_scale = 9")
    (tmp_path / "day.csv").write_text("time,load_scale\n1,0.9\n2,1\n")
    code = main(
        [words[0], "case", *words[1:], "--out", "out", "--figures", "svg", "--report", "r.html", "--export", "p.md"]
    )
    assert code == (3 if "0.1" in words else 0) and (tmp_path / "p.md").exists() == (code == 0)
    drawn = {path.stem: ElementTree.parse(path) for path in (tmp_path / "out").glob("*.svg")}
    assert set(drawn) - {"convergence"} == figures - {"convergence"}
    html = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert html.count("<img ") == len(drawn) and "alert(1)<" not in html and "<b>" not in html


@pytest.mark.parametrize(
    ("study", "given", "bold"),
    [
        (rb.assess, {"top": 1, "qv": [29, 30]}, {"--top 1", "--qv 29,30"}),
        (rb.solve, {"ac_check": True, "top": 0}, {"--top 0"}),
        (rb.n11, {"dc": True}, {"--dc True"}),
        (
            rb.ppf,
            {"method": "monte-carlo", "samples": 4},
            {"--method monte-carlo", "--samples 4", "--contingencies none"},
        ),
    ],
)
def test_a_report_lists_each_flag_once_and_marks_those_given(study, given, bold, tmp_path):
    study("ieee30", **given).report(tmp_path / "r.html")
    rows = re.findall(r'<li( class="given")?>(--.*)</li>', (tmp_path / "r.html").read_text(encoding="utf-8"))
    assert {text for marked, text in rows if marked} == bold
    assert len({text.split()[0] for _, text in rows}) == len(rows)


def test_the_coordination_diagram_draws_the_frontier_and_marks_scopf():
    frontier = rb.sweep("six-bus", kc=[1.05])
    curve, star = frontier.figures()["coordination"].axes[0].lines
    np.testing.assert_array_equal(curve.get_xydata(), frontier.points[["kr", "objective"]])
    assert star.get_xydata().round(2).tolist() == [[1, 4376.35]]


def test_exports_keep_names_as_text(hostile, tmp_path):
    result = rb.solve(hostile, kr=0.9)
    for kind in ("md", "tex", "xlsx"):
        result.export_prices(tmp_path / f"p.{kind}")
    assert r"| 5 | a\|b | 16.95 | 13.53 | 0.00 | 2.59 | 0.82 |" in (tmp_path / "p.md").read_text(encoding="utf-8")
    assert r"3 & \$\textbackslash{}frac\{\$ 50\%\_\& & 11.83 & 13.53 & 0.00 & 0.25 & $-$1.95 \\" in (
        tmp_path / "p.tex"
    ).read_text(encoding="utf-8")
    sheet = openpyxl.load_workbook(tmp_path / "p.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["B"][1:]] == [(name, "s") for name in NAMES]
    assert sheet["C5"].value == pytest.approx(result.prices["lmp"][3], rel=1e-14)


@pytest.mark.slow
def test_a_report_of_ten_thousand_buses_holds_every_price_in_under_five_megabytes(tmp_path):
    rb.solve(public_case("case_ACTIVSg10k")).report(tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 5e6
    assert "prices.csv has them all" not in (tmp_path / "r.html").read_text(encoding="utf-8")
