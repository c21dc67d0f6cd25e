import json
import os
import re
import signal
import subprocess
import sys

import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.case.settings import FIELDS, flag
from rbscopf.cli.main import main
from rbscopf.solvers.monitor import Monitor
from tests.support import ROOT


def run(*words):
    try:
        return main([str(word) for word in words])
    except SystemExit as exit:
        return exit.code


def summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=lambda word: pytest.fail(word))


def test_solve_prints_and_writes_what_python_returns(tmp_path, capsys):
    assert run("solve", "six-bus", "--kc", "inf", "--kr", "0.9", "--out", tmp_path) == 0
    printed = capsys.readouterr()
    assert "4,370.86 $/h" in printed.out and "24.41" in printed.out and printed.err == ""
    result = rb.solve("six-bus", kc=float("inf"), kr=0.9)
    assert {name: value for name, value in summary(tmp_path).items() if name != "files"} == result.summary
    for name, table in {
        "prices": result.prices,
        "dispatch": result.dispatch,
        "flows": result.flows,
        "risk": result.risks,
    }.items():
        saved = pd.read_csv(tmp_path / f"{name}.csv", float_precision="round_trip")
        pd.testing.assert_frame_equal(saved, table, rtol=1e-14, atol=0, check_dtype=False)
    assert pd.read_csv(tmp_path / "constraints.csv").empty and pd.read_csv(tmp_path / "violations.csv").empty
    assert run("verify", "six-bus", tmp_path) == 0
    assert run("verify", "nine-bus", tmp_path) == 2


def test_verify_exits_non_zero_and_says_what_is_off(tmp_path, capsys):
    result = rb.solve("six-bus")
    result.dispatch["mw"] += [1, -1, 0]
    result.save(tmp_path)
    assert run("verify", "six-bus", tmp_path) == 1
    assert "from a fresh power flow" in capsys.readouterr().out


def test_soft_limits_in_use_warn_and_succeed(tmp_path, capsys):
    assert run("solve", "six-bus", "--no-hard", "--scale-ratings", "0.5", "--out", tmp_path) == 0
    assert "warning: Limits are exceeded" in (said := capsys.readouterr().err) and "sets the prices" in said
    saved = summary(tmp_path)
    assert saved["status"] == "relaxed"
    assert saved["objective"] == pytest.approx(saved["cost"] + 5000 * saved["overload_mw"])


def test_compare_writes_the_five_models(tmp_path):
    assert run("compare", "nine-bus", "--out", tmp_path) == 0
    table = pd.read_csv(tmp_path / "compare.csv")
    assert table["model"].tolist() == ["SCOPF", "RBOPF", "HSM", "ESM", "HEM"]
    assert table["cost"].round(2).tolist() == [10905.34, 11035.74, 11176.11, 11047.66, 11035.74]
    assert table["risk"].tolist() == pytest.approx([0.99] + [0.495] * 4)


def test_a_model_out_of_reach_is_a_row_of_the_comparison():
    table = rb.compare("six-bus").models
    assert table["status"].tolist() == ["optimal"] + ["infeasible"] * 4
    assert rb.compare("six-bus", kr=0.9).models["cost"].round(2).tolist()[2:4] == [4381.47, 4370.86]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["solve", "sixbus"], "Did you mean 'six-bus'"),
        (["solve", "six-bus", "--kc", "-1"], "--kc is '-1'"),
        (["solve", "six-bus", "--risk_limit", "1"], "Did you mean '--risk-limit'"),
        (["solve", "six-bus", "--contingencies", "absent.csv"], "absent.csv: there is no such file"),
        (["compare", "six-bus", "--kc", "1"], "does not take --kc"),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_results(words, said, tmp_path, capsys):
    run("solve", "six-bus", "--out", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(*words, "--out", tmp_path) == 2
    assert said in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_out_must_be_a_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    assert run("solve", "six-bus", "--out", tmp_path / "file") == 2
    assert (tmp_path / "file").read_text() == "mine"


def test_an_infeasible_run_writes_its_summary_and_keeps_the_earlier_result_aside(tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    run("solve", "six-bus", "--out", tmp_path)
    for _ in range(2):
        assert run("solve", "six-bus", "--kr", "0.5", "--out", tmp_path) == 3
    saved = summary(tmp_path)
    assert (saved["status"], saved["objective"], round(saved["least_kr"], 2)) == ("infeasible", None, 0.82)
    assert not (tmp_path / "dispatch.csv").exists() and (tmp_path / "mine.csv").exists()
    assert run("verify", "six-bus", tmp_path / "previous") == 0


@pytest.mark.skipif(sys.platform == "win32", reason="sends itself a POSIX signal")
def test_ctrl_c_writes_the_best_result_and_the_gap(tmp_path, monkeypatch):
    end_round = Monitor.end_round
    monkeypatch.setattr(
        Monitor, "end_round", lambda self, **row: (end_round(self, **row), os.kill(os.getpid(), signal.SIGINT))
    )
    assert run("solve", "ieee30", "--out", tmp_path) == 4
    saved = summary(tmp_path)
    assert saved["status"] == "stopped" and saved["gap"] > 0 and (tmp_path / "dispatch.csv").exists()


def test_names_stay_text_on_screen_in_notebooks_and_in_files(tmp_path, capsys):
    case = rb.load("six-bus")
    case = case.replace(buses=case.buses.assign(name=["[/b]", "<script>", "=SUM(A1)", "D", "E", "F"]), name="<i>")
    case.save(tmp_path / "case")
    assert run("solve", tmp_path / "case", "--out", tmp_path / "out") == 0
    assert "[/b]" in capsys.readouterr().out
    assert ",'=SUM(A1)" in (tmp_path / "out" / "prices.csv").read_text()
    html = rb.solve(case)._repr_html_()
    assert "&lt;script&gt;" in html and "<i>" not in html and "4,376.35" in html


def test_help_imports_nothing_heavy():
    code = "import sys, rbscopf.cli.main as m; m.build_parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert not {"numpy", "pandas", "pyomo", "rich"} & set(loaded.stdout.split())


def test_results_never_replace_an_input(tmp_path, capsys):
    run("solve", "six-bus", "--out", tmp_path)
    edited = tmp_path / "contingency_list.csv"
    edited.write_text(
        text := edited.read_text().replace("probability", "probability,comment").replace("0.002", "0.002,mine")
    )
    assert run("solve", "six-bus", "--contingencies", edited, "--out", tmp_path) == 2
    assert "would replace this input" in capsys.readouterr().err and edited.read_text() == text


def test_help_is_short_and_has_examples_and_help_all_has_the_rest(capsys):
    def flags(word):
        with pytest.raises(SystemExit):
            main(["solve", word])
        printed = capsys.readouterr().out
        return printed, re.findall(r"^  (?:-h, )?(--[\w-]+)", printed, re.MULTILINE)

    (brief, few), (_, every) = flags("--help"), flags("--help-all")
    assert "examples:" in brief and {"--kc", "--kr", "--rules", "--help-all"} <= set(few) and len(few) <= 14
    assert set(few) | {flag(name) for name in FIELDS} <= set(every)
