import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbscopf as rb
from rbscopf.formulation import prepare
from rbscopf.network import screening, topology, triangular
from tests import oracle
from tests.support import mixed_contingencies, random_case


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=14))
def test_bridges_are_the_edges_whose_loss_adds_an_island(edges):
    frame = pd.DataFrame(edges, columns=["from_bus", "to_bus"], dtype=int)
    found = topology.bridges(8, frame["from_bus"].to_numpy(), frame["to_bus"].to_numpy())
    whole = oracle.parts(range(8), frame)
    for edge in frame.index:
        new = [part for part in oracle.parts(range(8), frame.drop(edge)) if part not in whole]
        assert found.is_bridge[edge] == bool(new)
        assert not new or set(found.beyond(edge)) in new


def awkward(case):
    """With a negative reactance, a lone tie and a loop of ties."""
    branches = case.branches
    branches.loc[2, "x"] = -0.02
    branches.loc[[4, 7], "x"] = 0
    return case.replace(branches=pd.concat([branches, branches.loc[[7]].assign(branch=99)]))


@pytest.mark.parametrize(("small", "worth_compiling"), [(0, 0), (0, np.inf), (screening.SMALL, np.inf)])
@pytest.mark.parametrize("seed", range(10))
def test_screening_finds_exactly_the_flows_of_a_fresh_power_flow(seed, small, worth_compiling, monkeypatch):
    monkeypatch.setattr(screening, "SMALL", small)
    monkeypatch.setattr(screening, "MOST_CACHED", 10**9 * (seed < 5))
    monkeypatch.setattr(triangular, "WORTH_COMPILING", worth_compiling)
    case = random_case(seed, buses=25, extra=10, units=8)
    case = awkward(case) if seed % 3 == 0 else case
    rows = mixed_contingencies(case, seed, 25) if seed % 2 else oracle.default_contingencies(case)
    problem, rng = prepare(case, contingencies=rows), np.random.default_rng(seed)
    threshold = 0.7 * problem.system.ratings.lte
    for spread in (0, 1, 30):  # the last outgrows what the first pass allowed for
        p = problem.offers.pmax * rng.uniform(1, 1 + spread, 8) ** 3
        p *= problem.demand.sum() / p.sum()
        found, mw = (problem.system.screen.above(problem.point(p), threshold), pd.Series(p, problem.grid.unit_ids))
        assert len(found)
        some = problem.system.screen.some_above(problem.point(p), threshold, lambda share: None)
        np.testing.assert_allclose(found.at(some), some.value, atol=1e-4 if seed % 3 == 0 else 1e-8)
        for k, name in enumerate(problem.system.outages.contingencies.names):
            own = rows[rows["contingency"] == name]
            lost = (own["id"][own["element"] == kind] for kind in ("branch", "generator"))
            flows = oracle.flows_after(case, mw, *lost).to_numpy()
            assert found.branch[found.state == k].tolist() == np.flatnonzero(np.abs(flows) > threshold).tolist()
            np.testing.assert_allclose(
                found.value[found.state == k], flows[np.abs(flows) > threshold], atol=1e-4 if seed % 3 == 0 else 1e-8
            )


@pytest.fixture
def case():
    case = random_case(1)
    return case.replace(branches=case.branches.assign(shift=0))


@pytest.mark.parametrize("slack", ["reference", "bus", "weights", "load"])
def test_ptdf_is_the_flow_of_a_transfer_to_the_slack(case, slack):
    buses = case.buses.set_index("bus")
    first, second = buses.index[:2]
    argument, weights = {
        "reference": (None, (buses["type"] == "reference") * 1.0),
        "bus": (second, pd.Series({second: 1.0})),
        "weights": ({first: 1, second: 3}, pd.Series({first: 1.0, second: 3.0})),
        "load": ("load", buses["load_mw"]),
    }[slack]
    factors = rb.ShiftFactors(case, slack=argument)
    whole = factors.ptdf()
    for bus in buses.index:
        injection = (buses.index == bus) - (weights / weights.sum()).reindex(buses.index, fill_value=0)
        np.testing.assert_allclose(whole[bus], oracle.power_flow(case, case.branches, injection), atol=1e-12)
    pd.testing.assert_frame_equal(factors.ptdf([5, 2]), whole.loc[[5, 2]])
    pd.testing.assert_frame_equal(factors.ptdf(buses=[second]), whole[[second]])


def test_lodf_matches_a_power_flow_and_marks_bridges(case):
    factors, mw = rb.ShiftFactors(case), rb.solve(case).dispatch.set_index("generator")["mw"]
    lodf, before = factors.lodf(), oracle.flows_after(case, mw)
    kept = oracle.default_contingencies(case)["id"].tolist()
    assert factors.bridges == sorted(set(lodf.columns) - set(kept)) != []
    assert lodf[factors.bridges].isna().all().all()
    for lost in kept:
        np.testing.assert_allclose(before + lodf[lost] * before[lost], oracle.flows_after(case, mw, [lost]), atol=1e-9)


def test_unknown_ids_are_named(case):
    with pytest.raises(rb.InputError, match="no branch 404"):
        rb.ShiftFactors(case).lodf([404])


@pytest.mark.parametrize("reactances", [[0.1, -0.1], [0.1, -0.1, 0.2]])
def test_reactances_that_cancel_are_refused(reactances):
    case = rb.Case(
        buses=pd.DataFrame({"bus": [1, 2], "load_mw": [0, 10]}),
        branches=pd.DataFrame(
            {"branch": range(len(reactances)), "from_bus": 1, "to_bus": 2, "x": reactances, "normal": 99}
        ),
        generators=pd.DataFrame({"generator": [1], "bus": 1, "pmax": 20, "cost_linear": 1}),
    )
    with pytest.raises(rb.InputError, match="no DC solution"):
        rb.solve(case)


def test_a_vanishing_reactance_is_a_tie(case):
    tiny, none = (
        case.replace(branches=case.branches.assign(x=lambda t, x=x: t["x"].mask(t.index == 9, x))) for x in (1e-14, 0)
    )
    assert rb.solve(tiny).objective == pytest.approx(rb.solve(none).objective, rel=1e-9)


@pytest.mark.parametrize("worth_compiling", [0, np.inf])
def test_block_solves_give_the_shift_factors_of_single_solves(worth_compiling, monkeypatch):
    case = awkward(random_case(3, buses=25, extra=10, units=8))
    single = rb.ShiftFactors(case).lodf()
    monkeypatch.setattr("rbscopf.network.grid.BLOCK_WORTHWHILE", 0)
    monkeypatch.setattr(triangular, "WORTH_COMPILING", worth_compiling)
    pd.testing.assert_frame_equal(rb.ShiftFactors(case).lodf(), single, rtol=0, atol=1e-9)
