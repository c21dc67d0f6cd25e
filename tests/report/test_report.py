import re
import shutil
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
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


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a study's report, and afterwards holds that nothing was logged, thrown or fetched."""
    page, faults, requests = browser.new_page(viewport={"width": 1280, "height": 1600}), [], []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(study):
        study.report(tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        return page

    yield open_report
    assert faults == [] and {url for url in requests if not url.startswith("data:")} == {page.url}


def on_screen(page, chart, x, y):
    """Where a point of a chart's data lies on the page."""
    return page.evaluate(
        """([name, x, y]) => {
            const view = Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name(name));
            const box = view.canvas_view.el.getBoundingClientRect();
            return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
        }""",
        [chart, x, y],
    )


def zooms(page, chart, one, other):
    """Whether dragging between two points of the data narrows the view."""
    span = f"(r => r.end - r.start)(Bokeh.documents[0].get_model_by_name('{chart}').x_range)"
    before = page.evaluate(span)
    start, end = on_screen(page, chart, *one), on_screen(page, chart, *other)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=8)
    page.mouse.up()
    return page.evaluate(span) < 0.8 * before


def test_the_report_sorts_and_filters_offline_and_keeps_names_as_text(hostile, opened):
    page = opened(rb.solve(hostile, kr=0.9))

    def column(number):
        return page.locator(f"#prices tbody td:nth-child({number})").all_inner_texts()

    lead = "The dispatch costs 4,381.47 $/h, which is 5.12 $/h more than ordinary SCOPF. Its risk is 10.0% less"
    assert page.inner_text(".lead").startswith(lead)
    assert column(1) == list("456132") and column(2) == [NAMES[int(bus) - 1] for bus in column(1)]
    page.click("#prices th:nth-child(3)")
    assert column(3) == ["11.33", "11.83", "13.53", "13.73", "16.95", "34.58"]
    page.click("#prices th:nth-child(3)")
    assert column(1)[0] == "4"
    page.fill("#prices input", "北京")
    assert column(1) == ["6"]
    page.click("#prices tbody tr")
    assert page.inner_text("#causes h3") == "Bus 6 北京: 13.73 $/MWh"
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 2


@pytest.mark.slow
def test_the_map_shows_values_on_hover_and_causes_on_a_click_and_zooms(hostile, opened):
    result = rb.solve(hostile, kr=0.9)
    page = opened(result)
    data = page.evaluate("(d => [d.bus, [...d.x], [...d.y]])(Bokeh.documents[0].get_model_by_name('buses').data)")
    places = {label.split()[0]: place for label, *place in zip(*data, strict=True)}
    page.mouse.move(*on_screen(page, "map", *places["4"]))
    assert NAMES[3] in page.locator(".bk-tooltip-row-value", has_text="onerror").first.inner_text()
    assert page.locator(".bk-tooltip-row-value", has_text="34.58").count() == 1
    page.mouse.click(*on_screen(page, "map", *places["5"]))
    page.wait_for_selector("#causes h3:has-text('Bus 5 a|b: 16.95 $/MWh')")
    shown = page.locator("#causes td").all_inner_texts()[2:]
    causes = result.explain(5).head(3)
    assert shown == [
        cell for price, cause in causes[["price", "cause"]].to_numpy() for cell in (f"{price:+.2f}", cause)
    ]
    x, y = np.array(list(places.values())).T
    assert zooms(page, "map", (x.mean(), y.mean()), (x.mean() + 0.2 * np.ptp(x), y.mean() + 0.2 * np.ptp(y)))


@pytest.mark.slow
def test_the_frontier_shows_values_on_hover_and_zooms(hostile, opened):
    frontier = rb.sweep(hostile, kc=[1.05, 1.2])
    page, (first, second) = opened(frontier), frontier.points[["kr", "cost"]].to_numpy()[:2]
    page.mouse.move(*on_screen(page, "cost", *second))
    assert page.locator(".bk-tooltip-row-value", has_text=f"{second[1]:,.2f}").first.is_visible()
    assert zooms(page, "cost", first, first + [-0.05, 5])
    assert "Safest at no more cost" in page.inner_text(".panels") and page.locator("img").count() == 0


@pytest.mark.slow
def test_the_other_interactive_pages_draw(hostile, opened):
    scenarios = {NAMES[0]: {"system": {"load_scale": 0.95}}, "$$x$$": {"system": {"load_scale": 0.8}}}
    page = opened(rb.whatif(hostile, scenarios))
    assert page.locator(".panel td:first-child").all_inner_texts() == ["base", "$$x$$", NAMES[0]]
    day = pd.DataFrame({"time": pd.date_range("2026-07-05", periods=2, freq="h"), "load_scale": [0.9, 1]})
    assert "Prices through time" in opened(rb.intervals(hostile, series=day, kr=0.9)).inner_text(".figures")
    assert "Cost, against SCOPF" in opened(rb.compare(hostile, kr=0.9)).inner_text(".figures")
    page = opened(rb.adequacy("rts79", precision=0.05))
    assert "e+0" not in page.inner_text("body") and "128," in page.inner_text(".lead")


@pytest.mark.parametrize(
    ("words", "figures"),
    [
        (["solve", "--kr", "0.9"], {"prices", "network", "risks", "security", "convergence"}),
        (["solve", "--kr", "0.1"], set()),
        (["compare"], {"models"}),
        (["sweep", "--kc", "1,1.1,inf"], {"coordination", "surface", "prices-kc-1", "prices-kc-1.1", "prices-kc-inf"}),
        (["sweep", "--kc", "1", "--kr", "0.5,0.9,1"], {"coordination", "prices-kc-1"}),
        (["whatif", "s.toml"], {"scenarios"}),
        (["intervals", "--series", "day.csv"], {"intervals", "prices", "fuels"}),
    ],
)
@pytest.mark.slow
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
    ours = re.sub(r"<script>.*?</script>", "", html, flags=re.DOTALL)  # the chart library has markup of its own
    assert ours.count("<img ") + ours.count("data-root") >= len(set(drawn) - {"surface"})
    assert "alert(1)<" not in html and "<b>" not in ours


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
    np.testing.assert_array_equal(curve.get_xydata(), frontier.points[["kr", "cost"]])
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


def test_every_price_panel_of_a_sweep_shows_the_same_buses():
    figures = rb.sweep("ieee30", kc=[1, 1.05, 1.2]).figures()
    shown = [[line.get_label() for line in figures[f"prices-kc-{kc}"].axes[0].lines] for kc in (1, 1.05, 1.2)]
    assert shown[0] == shown[1] == shown[2] and len(shown[0]) == 6


def test_a_report_sets_any_dispatch_beside_scopf_and_says_what_risk_means(tmp_path):
    rb.solve("six-bus", kc=1.05, risk_limit=0.0108).report(tmp_path / "r.html")
    html = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "5.49 $/h less than ordinary SCOPF. Its risk is 10.0% less, and load pays" in html
    assert "in one hour out of 93." in html and "from risk on branch 5 (B-D) after contingency A-D" in html
    assert html.index("The highest and lowest prices") < html.index('id="prices"') < html.index('alt="Convergence"')


def test_notebook_displays_lead_with_the_answer_and_keep_names_as_text(hostile):
    html = rb.solve(hostile)._repr_html_()
    assert "The dispatch costs 4,376.35 $/h" in html and html.index("34.58</td>") < html.index("11.33</td>")
    for shown in (html, hostile._repr_html_(), rb.sweep(hostile, kc=1)._repr_html_()):
        assert "<script" not in shown and "<img" not in shown and "&lt;img" in shown
