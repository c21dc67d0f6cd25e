import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.solvers.subproblem import Subproblem
from tests.support import binding_limit, random_case


@pytest.fixture
def pocket():
    """Two 100 MW lines feed 150 MW of load that has a dear unit beside it."""
    return rb.Case(
        buses=pd.DataFrame({"bus": [1, 2], "load_mw": [0, 150]}),
        branches=pd.DataFrame({"branch": [1, 2], "from_bus": 1, "to_bus": 2, "x": 0.1, "normal": 100}),
        generators=pd.DataFrame({"generator": [1, 2], "bus": [1, 2], "pmax": [300, 200], "cost_linear": [10, 50]}),
    )


def test_moves_let_the_cheap_unit_run_higher(pocket):
    result = rb.solve(pocket, corrective=0.1)
    assert result.dispatch["mw"].tolist() == pytest.approx([120, 30])
    assert result.redispatch["mw"].tolist() == pytest.approx([-20, 20, -20, 20])


def test_moves_are_the_smallest_that_clear_the_risk(pocket):
    result = rb.solve(pocket, corrective=1)
    assert (result.cost, result.risk) == pytest.approx((1500, 0), abs=1e-9)
    assert result.redispatch["mw"].tolist() == pytest.approx([-60, 60, -60, 60])


def test_a_range_in_megawatts_comes_from_the_case(pocket):
    case = pocket.replace(generators=pocket.generators.assign(corrective_mw=[np.nan, 5]))
    assert rb.solve(case, corrective=0.1).dispatch["mw"].tolist() == pytest.approx([105, 45])
    assert rb.solve(case, corrective=0).dispatch["mw"].tolist() == pytest.approx([100, 50])
    both = pocket.replace(generators=pocket.generators.assign(corrective_mw=[8, 12]))
    assert rb.solve(both).dispatch["mw"].tolist() == pytest.approx([108, 42])


@pytest.mark.parametrize("seed", range(5))
def test_no_range_is_preventive_and_more_range_never_costs_more(seed):
    case = random_case(seed, tightness=0.8)
    limit = binding_limit(case)
    objectives = [rb.solve(case, risk_limit=limit, corrective=f).objective for f in (None, 0, 0.01, 0.05, 0.3, 1)]
    assert objectives[0] == objectives[1]
    assert np.all(np.diff(objectives) <= 1e-7 * objectives[0])


def test_a_contingency_that_needs_no_action_costs_no_lp(monkeypatch):
    solved, solve = set(), Subproblem.solve
    monkeypatch.setattr(Subproblem, "solve", lambda self, *a: solved.add(self.state) or solve(self, *a))
    result = rb.solve("ieee30", corrective=0.07, kr=0.8)
    assert 0 < len(solved) <= 5 < result.summary["contingencies"]
    assert result.redispatch["contingency"].nunique() <= len(solved)
