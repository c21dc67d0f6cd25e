from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.case.options import ReliabilityOptions
from rbscopf.formats.load import configure
from rbscopf.reliability import evaluation
from rbscopf.reliability.system import System
from tests.reliability_oracle import CASE, INPUTS, least_cut
from tests.support import public_case, random_case, random_market, table

RATES = {"failures_per_year": 5.0, "repair_hours": 50.0}


def everything(case):
    kinds = (("generator", case.generators), ("branch", case.branches))
    return pd.concat([pd.DataFrame({"element": kind, "id": rows[kind], **RATES}) for kind, rows in kinds])


def system_of(case, **options):
    return System(*configure(case, {"outages": everything(case)}), ReliabilityOptions(**options))


def random_states(system, seed, count):
    chance = np.where(system.parts.in_network, 0.06, 0.3)
    return (np.random.default_rng(seed).random((count, len(chance))) < chance).astype(np.int8), np.zeros(count, int)


def by_bus(losses, count):
    mw = np.zeros((count, losses.by_bus.shape[1]))
    mw[losses.rows] = losses.by_bus
    return mw


@pytest.mark.parametrize("lazy_from", [1, 10**9])
@pytest.mark.parametrize("seed", range(8))
def test_shortcuts_agree_with_the_lp(seed, lazy_from, monkeypatch):
    monkeypatch.setattr(evaluation, "WORTH_LAZY", lazy_from)
    case = (
        random_market(seed) if seed > 5 else random_case(seed, buses=12, extra=4, units=8, tightness=(1, 2.5)[seed % 2])
    )
    rng, buses = np.random.default_rng(seed), case.buses["bus"]
    shares = pd.DataFrame(
        {"bus": buses, "interruptible": rng.choice([0, 0.2], len(buses)), "critical": rng.choice([0, 0.5], len(buses))}
    )
    fault = table("group element id failures_per_year repair_hours", ("fault", "bus", buses[2], 1, 10))
    system = system_of(
        case, priorities=shares if seed % 3 == 0 else None, groups=fault, network=("dc", "transport")[seed == 4]
    )
    states = random_states(system, seed, 120)
    quick, by_lp = system.evaluator.losses(*states), system.evaluator.solved[1]
    slow = system.evaluator.losses(*states, shortcuts=False)
    assert len(quick.rows) > 10 and by_lp < 110
    np.testing.assert_allclose(by_bus(quick, 120), by_bus(slow, 120), atol=1e-5)
    np.testing.assert_allclose(quick.by_class, slow.by_class, atol=1e-5)


@pytest.mark.slow
def test_on_a_congested_grid_the_small_programs_give_the_whole_one_s_cuts_and_relief():
    system = system_of(rb.load(public_case("pglib_case300_ieee")))
    rng, evaluator = np.random.default_rng(0), system.evaluator
    states = (rng.random((80, len(system.parts))) < 0.006).astype(np.int8), np.zeros(80, int)
    whole, evaluator.program.least = evaluator.program.least, Mock(wraps=evaluator.program.least)
    quick = evaluator.losses(*states)
    assert evaluator.program.least.call_count < 5 < evaluator.solved[1]
    evaluator.program.least = whole
    slow = evaluator.losses(*states, shortcuts=False)
    np.testing.assert_allclose(by_bus(quick, 80), by_bus(slow, 80), atol=1e-4)
    rating = evaluator.rating
    assert quick.relief @ rating == pytest.approx(slow.relief @ rating, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_least_cut_is_that_of_a_plain_lp(seed):
    case = random_case(seed, tightness=0.8)
    branches = case.branches.assign(tap=0, shift=0, normal=lambda t: t["normal"].replace(0, 1e5))
    system = system_of(case.replace(branches=branches))
    grid, (states, periods) = system.problem.grid, random_states(system, seed, 25)
    found = by_bus(system.evaluator.losses(states, periods), 25).sum(axis=1)
    lines = list(zip(grid.start, grid.end, branches["x"], branches["normal"], strict=True))
    for down, mw in zip(states, found, strict=True):
        supply = np.bincount(grid.unit_bus, case.generators["pmax"] * (1 - down[: grid.n_units]), grid.n_buses)
        left = [line for line, out in zip(lines, down[grid.n_units :], strict=True) if not out]
        assert mw == pytest.approx(least_cut(supply, system.problem.load, left).sum(), abs=1e-6)


def star(*ratings, capacity=120):
    return rb.Case(
        buses=table("bus load_mw", (0, 0), (1, 100), (2, 50), (3, 50)),
        branches=table("branch from_bus to_bus x normal", *((n, 0, n, 0.1, mw) for n, mw in enumerate(ratings, 1))),
        generators=table("generator bus pmax", (1, 0, capacity)),
        outages=table("element id failures_per_year repair_hours", ("branch", 1, 0, 1)),
    )


def test_a_cut_is_shared_as_evenly_as_the_network_allows():
    assert rb.adequacy(star(0, 0, 0)).buses["edns_mw"].tolist() == pytest.approx([40, 20, 20])
    found = rb.adequacy(star(0, 0, 15))
    assert (found.status, found.buses["edns_mw"].tolist()) == ("exact", pytest.approx([30, 15, 35]))
    shares = table("bus interruptible critical", (1, 0.1, 0.9), (2, 0.4, 0))
    ranked = rb.adequacy(star(0, 0, 0), priorities=shares)
    assert ranked.summary["edns_mw_by_class"] == pytest.approx({"interruptible": 30, "firm": 50, "critical": 0})
    assert ranked.buses["edns_mw"].tolist() == pytest.approx([10, 20 + 50 * 30 / 80, 50 * 50 / 80])


@pytest.mark.slow
def test_a_rating_s_relief_is_the_derivative_of_edns():
    inputs = INPUTS | {"method": "enumeration", "depth": 9}
    relief = rb.adequacy(CASE, **inputs).rating_ranking.set_index("branch")["relief"]
    for branch in (0, 3):
        edns = [
            rb.adequacy(
                CASE.replace(
                    branches=CASE.branches.assign(normal=lambda t, s=step, b=branch: t["normal"] + s * (t.index == b))
                ),
                **inputs,
            ).summary["edns_mw"]
            for step in (-1e-3, 0, 1e-3)
        ]
        assert 0 < (edns[1] - edns[2]) / 1e-3 <= relief[branch] + 1e-7 <= (edns[0] - edns[1]) / 1e-3 + 2e-7


def test_each_freedom_lowers_the_cut():
    inputs = {"outages": INPUTS["outages"].iloc[:, :4], "method": "enumeration", "depth": 9, "scale_ratings": 0.8}
    copper, transport, dc = (
        rb.adequacy(CASE, network=n, **inputs).summary["edns_mw"] for n in ("copper", "transport", "dc")
    )
    shifting = CASE.replace(
        branches=CASE.branches.assign(shift_min=[-30, None, None, None], shift_max=[30, None, None, None])
    )
    assert copper < transport < dc
    assert rb.adequacy(shifting, **inputs).summary["edns_mw"] == pytest.approx(transport)


def test_bus_faults_and_stuck_breakers_are_grouped_outages():
    case = star(0, 0, 0, capacity=300).replace(
        outages=table("element id failures_per_year repair_hours", ("branch", 1, 10, 0))
    )
    groups = table(
        "group element id failures_per_year repair_hours after_branch stuck_probability",
        ("fault", "bus", 3, 2, 30, None, None),
        ("stuck", "branch", 2, None, 20, 1, 0.1),
    )
    lolp = rb.adequacy(case, groups=groups, method="enumeration").buses["lolp"]
    assert lolp.tolist() == pytest.approx([20 / 8780, 20 / 8780, 60 / 8820])


def test_a_series_may_set_bus_loads_and_capacities():
    series = table("time load:1 pmax:1", (1, 100, 190), (2, 10, 120), (3, 60, 100))
    for method in ("convolution", "enumeration"):
        summary = rb.adequacy(star(0, 0, 0), series=series, method=method).summary
        assert [summary[name] for name in ("lole_hours", "eens_mwh", "frequency")] == pytest.approx([2, 70, 1])


def changed(name, **cells):
    frame = INPUTS[name].astype(object)
    for column, value in cells.items():
        frame.loc[1, column] = value
    return {name: frame}


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (changed("outages", failures_per_year=-1), "row 2: failures_per_year is -1. It must be at least 0"),
        (changed("outages", id=7), "row 2: the case has no generator 7"),
        (changed("outages", id=0), "row 2: element generator, id 0 appears twice"),
        (changed("outages", repair_hours=None), "row 2: repair_hours is not given"),
        (changed("outages", deratings_per_year=3), "row 2: a derating needs"),
        (changed("groups", id=9), "row 2: the case has no branch 9"),
        (changed("groups", repair_hours=3), "row 2: repair_hours differs"),
        (changed("load_levels", probability=0.2), "sum to 0.5"),
        ({"weather": None}, "row 3: this region has no weather"),
        ({"priorities": table("bus critical interruptible", (1, 0.7, 0.7))}, "more than 1"),
        ({"outages": None, "groups": None}, "Give --outages"),
        ({"precision": 1}, "as in 0.01 or 1%"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(rb.InputError, match=message):
        rb.adequacy(CASE, **INPUTS | bad)


def test_a_shift_that_overloads_its_own_loop_blacks_out_nothing():
    case = star(50, 0, 0, capacity=300)
    twin = table("branch from_bus to_bus x normal shift", (9, 0, 1, 0.1, 50, 20))
    found = rb.adequacy(case.replace(branches=pd.concat([case.branches, twin])))
    assert found.summary["edns_mw"] == 0 and "solved without shifts" in found.messages[-1]
