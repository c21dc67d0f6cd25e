"""Nothing of the user's is lost, and a run that is killed goes on from where it was."""

import itertools
import os
import time
import warnings

import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from rbscopf.formats import text
from rbscopf.results import store
from tests.support import random_market


class Killed(BaseException):
    pass


def test_a_users_own_files_are_kept_and_named(tmp_path, capsys):
    for name in ("prices.csv", "summary.json", "notes.txt"):
        (tmp_path / name).write_text(f"my {name}")
    assert main(["solve", "six-bus", "--out", str(tmp_path)]) == 0
    assert f"prices.csv is now {tmp_path / 'kept' / 'prices.csv'}" in " ".join(capsys.readouterr().err.split())
    assert (tmp_path / "kept" / "summary.json").read_text() == "my summary.json" and (tmp_path / "notes.txt").exists()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rb.solve("six-bus", kr=0.9).save(tmp_path)
    (tmp_path / "prices.csv").write_text("edited later")
    os.utime(tmp_path / "prices.csv", (time.time() + 60,) * 2)
    with pytest.warns(UserWarning, match="prices-2.csv"):
        rb.solve("six-bus").save(tmp_path)
    assert [path.read_text() for path in sorted(tmp_path.glob("kept/prices*"))] == ["edited later", "my prices.csv"]


@pytest.mark.parametrize("name", ["r.html", "p.md", "p.tex", "p.xlsx", "c.m", "c.xlsx", "case/case.toml"])
@pytest.mark.filterwarnings("ignore:.*cannot hold")
def test_single_files_replace_only_their_own_kind(name, tmp_path):
    def write(load):
        case = rb.change("ieee30", system={"load_scale": load})
        if name.startswith("c"):
            return case.save(path.parent if name.endswith("toml") else path)
        return getattr(rb.solve(case), "report" if name == "r.html" else "export_prices")(path)

    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    path.write_text("mine")
    with pytest.warns(text.Kept):
        write(1)
    write(0.9)
    assert [own.read_text() for own in (path.parent / "kept").iterdir()] == ["mine"]


def test_at_no_step_of_a_save_does_a_summary_lack_its_tables(tmp_path, monkeypatch):
    first, second, replace = rb.solve("six-bus"), rb.solve("ieee30", kr=0.9), os.replace
    first.save(tmp_path)

    def checked(source, target):
        replace(source, target)
        if (tmp_path / "summary.json").exists():
            opened = rb.open_results(tmp_path)
            seen.append((opened.summary["case"], len(opened.prices)))

    seen = []
    monkeypatch.setattr(os, "replace", checked)
    second.save(tmp_path)
    assert seen == [("ieee30", 30)]


def kill_after(pages, monkeypatch):
    write, count = store.Journal.write, itertools.count(1)

    def writing(*arguments, **keywords):
        write(*arguments, **keywords)
        if next(count) == pages:
            raise Killed

    monkeypatch.setattr(store, "SAVE_EVERY", 0)
    monkeypatch.setattr(store.Journal, "write", writing)


DAY = pd.DataFrame({"time": pd.date_range("2026-07-05", periods=6, freq="h"), "load_scale": [0.7, 1, 0.8, 1, 0.7, 0.9]})
RUNS = {
    "intervals": lambda **own: rb.intervals(random_market(1), series=DAY, kr=0.9, look_ahead=1, **own),
    "sampling": lambda **own: rb.adequacy("rts79", precision=0.03, jobs=1, **own),
    "sequential": lambda **own: rb.adequacy("rts79", method="sequential", precision=0.2, jobs=1, **own),
    "enumeration": lambda **own: rb.adequacy("rts79", method="enumeration", **own),
}


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_a_killed_run_resumes_and_gives_the_same_answer(name, tmp_path, monkeypatch):
    whole = RUNS[name]()
    kill_after(3, monkeypatch)
    with pytest.raises(Killed):
        RUNS[name](out=tmp_path)
    resumed = RUNS[name](out=tmp_path)
    assert resumed.summary["reused"] > 0 == whole.summary["reused"] and not (tmp_path / "finished").exists()
    for output in whole._written():
        pd.testing.assert_frame_equal(resumed._table(output.name), whole._table(output.name), atol=1e-6)
    assert rb.open_results(tmp_path).summary == resumed.summary


def test_a_run_with_other_inputs_reuses_nothing(tmp_path, monkeypatch):
    kill_after(2, monkeypatch)
    with pytest.raises(Killed):
        RUNS["intervals"](out=tmp_path)
    assert RUNS["intervals"](out=tmp_path, scale_load=0.99).summary["reused"] == 0
