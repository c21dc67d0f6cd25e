import json

import pandas as pd
import pytest

import rbscopf as rb
from tests.support import binding_limit, mixed_contingencies, random_case


def failed(case, folder, **options):
    checks = rb.verify(case, folder, **options)
    return set(checks["check"][~checks["ok"]])


def edit(path, column, changes):
    table = pd.read_csv(path)
    for row, change in changes.items():
        table.loc[row, column] += change
    table.to_csv(path, index=False)


@pytest.mark.parametrize(
    "settings", [{}, {"corrective": 0.05}, {"segments": "exact", "severity_cost": 3, "normal_weight": 0.1}]
)
@pytest.mark.parametrize("seed", range(8))
def test_true_results_pass(seed, settings, tmp_path):
    case = random_case(seed, tightness=0.8)
    settings = {**settings, "contingencies": mixed_contingencies(case, seed) if seed % 2 else None}
    rb.solve(case, risk_limit=binding_limit(case, **settings), **settings).save(tmp_path)
    assert failed(case, tmp_path) == failed(case, tmp_path, sample=3) == set()


@pytest.mark.parametrize(
    ("file", "column", "changes", "expected"),
    [
        ("dispatch", "mw", {0: 1, 1: -1}, {"flows", "cost"}),
        ("dispatch", "mw", {0: 1}, {"balance"}),
        ("dispatch", "price", {0: 1}, {"unit prices", "best response"}),
        ("flows", "mw", {3: 1}, {"flows"}),
        ("prices", "lmp", {0: 1}, {"price components", "unit prices"}),
        ("redispatch", "mw", {0: 1}, {"moves"}),
    ],
)
def test_one_megawatt_or_dollar_moved_is_caught(file, column, changes, expected, tmp_path):
    rb.solve("ieee30", corrective=0.07, kr=0.8).save(tmp_path)
    edit(tmp_path / f"{file}.csv", column, changes)
    assert expected <= failed("ieee30", tmp_path)


def test_a_dispatch_is_held_to_the_limits_that_it_claims(tmp_path):
    rb.solve("six-bus", kc=1.2, kr=1).save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    summary["settings"]["kc"], summary["settings"]["kr"], summary["risk"] = 1, 0.9, 0.011
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert failed("six-bus", tmp_path) == {"limits", "overload_mw", "risk", "risk limit"}


def test_the_wrong_case_or_folder_is_bad_input(tmp_path):
    with pytest.raises(rb.InputError, match="no such file"):
        rb.verify("six-bus", tmp_path)
    rb.solve("six-bus").save(tmp_path)
    with pytest.raises(rb.InputError, match="disagree on generator 4, 5, 6"):
        rb.verify("ieee30", tmp_path)


def test_a_run_stopped_before_it_knew_its_limit_does_not_pass(tmp_path):
    rb.solve("ieee30", kr=0.9, max_rounds=1).save(tmp_path)
    assert failed("ieee30", tmp_path) == {"risk limit"}


@pytest.mark.parametrize("change", [{"cost": None}, {"risk": "x"}, {"settings": {"kc": "wide"}}, {"files": 3}])
def test_a_damaged_summary_is_bad_input(change, tmp_path):
    rb.solve("six-bus").save(tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps(json.loads((tmp_path / "summary.json").read_text()) | change))
    with pytest.raises(rb.InputError, match="summary.json"):
        rb.verify("six-bus", tmp_path)
