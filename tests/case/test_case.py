import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.case.settings import resolve
from tests.support import ROOT


def test_nothing_changes_a_case():
    case = rb.load("six-bus")
    before, buses = case.buses, case.buses
    buses.loc[3, "load_mw"] = 80
    case.settings["hard"] = False
    changed = case.replace(buses=buses)
    buses.loc[3, "load_mw"] = 90
    rb.solve(case, scale_load=0.9, scale_ratings=2)
    with pytest.raises(AttributeError):
        case.buses = buses
    assert case.buses.equals(before) and case.settings["hard"] and changed.buses["load_mw"][3] == 80


def test_cases_and_results_can_be_pickled():
    result = pickle.loads(pickle.dumps(rb.solve(pickle.loads(pickle.dumps(rb.load("six-bus"))))))
    assert result.cost == pytest.approx(4376.35, abs=0.005)


@pytest.mark.parametrize(
    ("table", "column", "value", "said"),
    [
        ("buses", "bus", 1, "row 2: bus 1 appears twice"),
        ("branches", "to_bus", 44, "row 2: the case has no bus 44"),
        ("branches", "x", np.nan, "row 2: x is empty"),
        ("branches", "lte", -5, "at least 0"),
        ("generators", "pmin", 999, "pmin 999 and pmax 150"),
        ("generators", "cost_quadratic", -1, "generator 2 is not convex"),
        ("contingencies", "probability", 1.5, "at most 1"),
        ("contingencies", "id", 12, "no branch 12"),
        ("contingencies", "element", "brunch", "Did you mean 'branch'"),
    ],
)
def test_a_contradiction_names_its_place(table, column, value, said):
    case = rb.load("six-bus")
    frame = getattr(case, table)
    frame.loc[1, column] = value
    with pytest.raises(rb.InputError, match=said):
        case.replace(**{table: frame})


def test_rows_of_one_contingency_share_a_probability():
    rows = pd.DataFrame({"contingency": "a", "element": "branch", "id": [1, 2], "probability": [0.1, 0.2]})
    with pytest.raises(rb.InputError, match="row 2.*repeat one probability"):
        rb.solve("six-bus", contingencies=rows)


@pytest.mark.parametrize(
    ("stored", "given", "expected"),
    [
        ({}, {"mode": "esm"}, (1.05, 0.5, None)),
        ({}, {"mode": "HEM", "kr": "0.7"}, (1.2, 0.7, None)),
        ({}, {"mode": "hem", "kc": "inf", "risk_limit": 2}, (np.inf, None, 2)),
        ({"kr": 0.9, "kc": 1.1}, {"risk_limit": 2}, (1.1, None, 2)),
        ({"kr": 0.9, "kc": 1.1}, {"mode": "hsm"}, (1, 0.5, None)),
        ({"kr": 0.9}, {"kr": None}, (1, None, None)),
    ],
)
def test_given_settings_override_stored_ones(stored, given, expected):
    settings = resolve(stored, given)
    assert (settings.kc, settings.kr, settings.risk_limit) == expected


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"risklimit": 1}, "Did you mean 'risk_limit'"),
        ({"kr": 0.5, "risk_limit": 1}, "contradict"),
        ({"kc": np.nan}, "--kc is nan"),
        ({"threshold": 1}, "--threshold"),
        ({"segments": 2.5}, "exact or a whole number"),
        ({"hard": "no"}, "true or false"),
    ],
)
def test_bad_settings_are_refused(given, said):
    with pytest.raises(rb.InputError, match=said):
        rb.solve("six-bus", **given)


def test_a_case_keeps_its_credit_through_changes_and_formats(tmp_path):
    rb.change("ieee30", system={"load_scale": 0.9}).replace(name="mine").save(tmp_path / "a.xlsx")
    rb.load(tmp_path / "a.xlsx").save(tmp_path / "b")
    rb.load(tmp_path / "b").save(tmp_path / "c.m")
    given, kept = (tomllib.loads((at / "case.toml").read_text()) for at in (ROOT / "data" / "ieee30", tmp_path / "b"))
    assert kept["credit"] == given["credit"] and f"% {given['credit']}" in (tmp_path / "c.m").read_text()
    assert len(rb.load(tmp_path / "c.m").buses) == 30
