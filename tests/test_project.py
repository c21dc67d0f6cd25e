"""The docs, the scripts, and the wheel."""

import re
import runpy
import shlex
import subprocess
import sys
import zipfile

import pytest

import rbscopf as rb
from rbscopf.case.schema import TABLES
from rbscopf.cli.main import main
from rbscopf.dynamics.results import EVENTS, SENSITIVITIES, SENSITIVITY_RANKING, TRAJECTORIES
from rbscopf.reliability.inputs import TABLES as INPUTS
from rbscopf.results.outputs import FAULTS, IN_AC, STABILITY_LIMITS
from tests.support import ROOT, outputs, rts_gmlc

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = ("tutorial.md", "market-rules.md", "rts-gmlc.md", "dynamics.md", "dynamic-loads.md")
SLOW_PAGES += ("ac.md", "assessment.md", "commitment.md", "reliability.md")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page,
            marks=[pytest.mark.slow] if page.name in SLOW_PAGES else [],
            id=page.name,
        )
        for page in PAGES
        if re.search("```(python|sh)", page.read_text())
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    if page.name == "rts-gmlc.md":
        (tmp_path / "RTS_Data").symlink_to(rts_gmlc())
        (tmp_path / "commitment.csv").symlink_to(rts_gmlc() / "plexos" / "commitment.csv")
    for name, text in re.findall(r"```\w+ (\S+)\n(.*?)```", page.read_text(), re.DOTALL):
        (tmp_path / name).write_text(text)
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(code, names)
        for line in code.splitlines():
            if language == "sh" and line.startswith(("rbscopf ", "scripts/run ")):
                assert main(shlex.split(line, comments=True)[1:]) == (3 if "exits 3" in line else 0), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", page.read_text()):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_docs_name_every_setting_column_and_public_name():
    def text(page):
        return (ROOT / "docs" / page).read_text()

    assert text("settings.md") == runpy.run_path(ROOT / "scripts" / "settings_page.py")["page"]() + "\n"
    own_pages = {"dynamics": "dynamic-models.md", "composite_loads": "dynamic-loads.md"}
    for table in TABLES.values():
        for word in (
            f"{table.name}.csv",
            *(f"`{column.name}`" for column in table.columns if table.name != "contingencies"),
        ):
            assert word in text(own_pages.get(table.name, "case-format.md"))
    for page, tables in (
        (
            "results.md",
            [own for own in outputs(rb.Result) if own not in (*IN_AC, FAULTS, STABILITY_LIMITS)]
            + outputs(rb.Schedule)[:3],
        ),
        ("assessment.md", outputs(rb.Assessment, rb.PairAnalysis)),
        ("ac.md", outputs(rb.Remedies)),
        ("dynamics.md", [*outputs(rb.Stability, rb.StabilityLimits, rb.DynamicPairs), EVENTS, TRAJECTORIES]),
        ("dynamic-loads.md", [*outputs(rb.LoadFit), SENSITIVITIES, SENSITIVITY_RANKING]),
        ("reliability.md", outputs(rb.Reliability, rb.LoadFlowSpread)),
    ):
        for output in tables:
            words = (f"{output.name}.csv", *(f"`{name}`" for name in output.names))
            assert [word for word in words if word not in text(page)] == []
    inputs = [column.name for table in INPUTS.values() for column in table.columns]
    assert [name for name in inputs if f"`{name}`" not in text("reliability.md")] == []
    assert [key for key in rb.solve("six-bus").summary if f"`{key}`" not in text("results.md")] == []
    assert [name for name in rb.__all__ if f"`{name}" not in text("python.md")] == []


def test_thesis_tables_print(capsys):
    runpy.run_path(ROOT / "scripts" / "thesis_tables.py", run_name="__main__")
    assert capsys.readouterr().out.count("195.80") == 2


@pytest.mark.parametrize(
    ("use", "written"), [("whatif", "whatif.html"), ("sweep", "sweep/surface.png"), ("prices", "prices.tex")]
)
def test_example_scripts_run(use, written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "scripts" / f"example_{use}.py")
    assert (tmp_path / "out" / written).stat().st_size > 100


def test_the_wheel_solves_a_bundled_case_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
    code = "import rbscopf as rb; print(rb.__file__, round(rb.solve('six-bus').cost, 2))"
    printed = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert printed.stdout.strip() == f"{tmp_path.resolve() / 'rbscopf' / '__init__.py'} 4376.35"
    assert (tmp_path / "rbscopf" / "py.typed").exists()


def test_editors_know_every_keyword():
    written = (ROOT / "rbscopf" / "case" / "keywords.py").read_text()
    assert written == runpy.run_path(ROOT / "scripts" / "keywords_module.py")["module"]() + "\n"


@pytest.mark.slow
def test_a_type_checker_finds_a_mistyped_setting(tmp_path):
    api = pytest.importorskip("mypy.api")
    lines = ["import rbscopf as rb", "rb.solve('x', kc=1.05, kr='min', rules='market').prices", "rb.solve('x', kcc=1)"]
    (tmp_path / "use.py").write_text(
        "\n".join([*lines, "rb.sweep('x', kc=[1], hard='yes')", "rb.solve('x', mode='EMS')"])
    )
    printed = api.run(["--config-file", str(ROOT / "pyproject.toml"), str(tmp_path / "use.py")])[0]
    assert re.findall(r"use.py:(\d): error", printed) == ["3", "4", "5"]
