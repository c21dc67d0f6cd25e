"""AC reliability against closed forms, and against `remedy` run state by state."""

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from tests.ac.cases import most_load, radial
from tests.support import table

RATES = "element id failures_per_year repair_hours"
LINES = table(RATES, ("branch", 1, 87.6, 10), ("branch", 2, 87.6, 10))
DOWN = 1 / 11


def test_a_voltage_failure_that_dc_cannot_see():
    case = radial(mw=150, mvar=30).replace(outages=LINES)
    case = case.replace(generators=case.generators.assign(vm=1.04))
    found, in_dc = (rb.adequacy(case, network=network, method="enumeration").summary for network in ("ac", "dc"))
    one, both = 2 * DOWN * (1 - DOWN), DOWN**2
    assert [found["lolp"], in_dc["lolp"]] == pytest.approx([one + both, both])
    assert found["edns_mw"] == pytest.approx(one * (150 - most_load(0.2, 0.2)) + both * 150, rel=1e-5)
    assert found["voltage_probability"] == pytest.approx(one)


def test_remedies_lower_the_probability_and_the_frequency_of_failure():
    case = radial(mw=100, mvar=20).replace(outages=LINES)
    study = rb.adequacy(case, network="ac", method="enumeration")
    found, bare = study.summary, study.summary["without_remedies"]
    assert [found["lolp"], found["frequency"]] == pytest.approx([DOWN**2, DOWN**2 * 2 * 876])
    assert [bare["lolp"], bare["frequency"]] == pytest.approx([1 - (1 - DOWN) ** 2, (1 - DOWN) ** 2 * 2 * 87.6])
    assert "no remedies" in repr(study)


def test_losses_take_capacity_and_an_island_lives_on_its_own_units():
    case = radial(mw=100, mvar=0, lines=1, x=0.05)
    local = table("generator bus pmax mw vm qmin qmax", (2, 2, 30, 0, 1.0, -99, 99))
    case = case.replace(
        branches=case.branches.assign(r=0.05),
        generators=pd.concat([case.generators.assign(pmax=70), local]),
        outages=LINES.head(1),
    )
    loss = 100 * 0.05 * (0.7 / 1.05) ** 2  # with no Mvar sent, which is within 0.1% of the least
    found = rb.adequacy(case, network="ac", method="enumeration").summary
    assert found["lolp"] == pytest.approx(1) and found["edns_mw"] == pytest.approx(
        DOWN * 70 + (1 - DOWN) * loss, rel=2e-3
    )


def test_each_single_outage_of_rts79_loses_what_remedy_sheds():
    listed = rb.adequacy("rts79", network="ac", method="enumeration", depth=1)
    lost = listed.states.set_index("outages").eval("edns_mw / probability")
    shed = rb.remedy("rts79", rating="normal", jobs=1).by_id("remedies")["shed_mw"]
    assert sorted(lost.index) == sorted(shed.index[shed > 0])
    assert lost["branch 10"] == pytest.approx(shed["branch 10"], abs=0.01)
    assert listed.summary["states_by_lp"] < 0.2 * listed.summary["states_evaluated"]


@pytest.mark.parametrize("method", ["sampling", "sequential"])
def test_the_methods_agree(method):
    case = radial(mw=150, mvar=30).replace(outages=LINES)
    levels = table("load_scale probability", (0.6, 0.7), (1, 0.3))
    exact, found = (
        rb.adequacy(case, network="ac", load_levels=levels, method=own, precision=0.05).summary
        for own in ("enumeration", method)
    )
    for name in ("lolp", "edns_mw", "frequency"):
        assert found[name] == pytest.approx(exact[name], abs=4 * found[f"{name}_error"])
    bare = found["without_remedies"]
    assert bare["lolp"] == pytest.approx(exact["without_remedies"]["lolp"], abs=4 * bare["lolp_error"])
    assert np.isfinite(bare["duration_hours"])


def test_a_negative_load_is_turned_down_and_loses_nothing():
    buses = table("bus type load_mw load_mvar", (1, "reference", 50, 5), (2, "pq", -100, 0), (3, "pq", 40, 5))
    case = radial().replace(
        buses=buses.assign(vmin=0.95, vmax=1.05),
        branches=table(
            "branch from_bus to_bus x normal", (1, 1, 3, 0.05, 99), (2, 1, 2, 0.05, 52), (3, 2, 3, 0.05, 99)
        ),
        outages=LINES.head(1),
    )
    found = rb.adequacy(case, network="ac", method="enumeration").summary
    assert found["states_by_lp"] > 0 and found["lolp"] == 0


def test_the_reference_bus_s_reactive_limit_holds_in_every_state():
    case = radial(mw=100, mvar=20).replace(outages=LINES.head(1))
    case = case.replace(generators=case.generators.assign(qmin=-10, qmax=10))
    assert rb.adequacy(case, network="ac", method="enumeration").summary["lolp"] == pytest.approx(1)
