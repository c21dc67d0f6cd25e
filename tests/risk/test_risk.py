import math

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.formulation import prepare
from rbscopf.network.pairs import Pairs


def severity(flows, case="six-bus", **settings):
    """On line B-D, whose ratings are 58, 66 and 85 MW."""
    curve = prepare(case, **settings).system.severity
    return curve.value(Pairs(np.full(len(flows), 4), np.zeros(len(flows), int), np.array(flows, float))).tolist()


def test_severity_curves():
    assert severity([0, 52.2, 58, -62, 66, -85, 104]) == pytest.approx([0, 0, 1, 2, 3, 10, 17])
    assert severity([29, 58, -87], severity="linear", threshold=0.5) == pytest.approx([0, 1, 2])
    assert severity([29, 58, 116], severity=[(0.5, 0), (1, 2), (1.5, 7)]) == pytest.approx([0, 2, 12])


def test_atr_extends_the_last_piece_past_ratings_that_are_not_given():
    case = rb.load("six-bus")
    assert severity([74], case.replace(branches=case.branches.assign(dal=0))) == pytest.approx([5])
    assert severity([63.8], case.replace(branches=case.branches.assign(ste=0, dal=0))) == pytest.approx([2])


@pytest.mark.parametrize(
    ("settings", "cure"), [({"c1": 2}, "--c1 to at least 2.38"), ({"c2": 5}, "--c2 to at least 8.5")]
)
def test_non_convex_atr_is_refused_with_the_bound_of_2_15_and_2_16(settings, cure):
    with pytest.raises(rb.InputError, match=rf"branches.csv, line \d+: .*not convex.*{cure}"):
        rb.solve("six-bus", **settings)


@pytest.mark.parametrize(
    "curve", [[(0.9, 0)], [(0.9, 1), (1, 2)], [(0.8, 0), (1, 5), (1.2, 6)], [(1, 0), (0.9, 1)], "steep"]
)
def test_a_curve_must_be_convex_and_start_at_zero(curve):
    with pytest.raises(rb.InputError, match="convex, rising"):
        rb.solve("six-bus", severity=curve)


def test_default_probability_follows_reactance():
    case = rb.load("ieee30")
    result = rb.solve(case)
    x = case.branches.set_index("branch")["x"].drop([13, 16, 34])
    assert result.skipped["id"].tolist() == [13, 16, 34]
    np.testing.assert_allclose(result.contingency_list["probability"], 0.002 * x / x.mean())


def test_outage_rates_give_the_probabilities_of_2_13():
    outages = pd.DataFrame({"element": ["branch", "generator"], "id": [2, 1], "failures_per_year": [8.76, 87.6]})
    listed = rb.solve("ieee30", outages=outages, interval_hours=2).contingency_list
    assert listed["contingency"].tolist() == ["branch 2", "generator 1"]
    expected = [(1 - math.exp(-0.002)) * math.exp(-0.02), (1 - math.exp(-0.02)) * math.exp(-0.002)]
    assert listed["probability"].tolist() == pytest.approx(expected)


def test_a_contingency_of_an_idle_branch_is_left_out_and_listed():
    case = rb.load("six-bus")
    result = rb.solve(case.replace(branches=case.branches.assign(in_service=lambda t: t["branch"] != 10)), hard=False)
    assert result.skipped["contingency"].tolist() == ["D-E"]
    assert result.summary["contingencies"] == 10
