"""Loads that vary with voltage, and the rankings of contingencies."""

from dataclasses import replace

import numpy as np
import pytest

import rbscopf as rb
from rbscopf.assessment.judge import Judge
from rbscopf.case.options import INDICES, AssessOptions
from rbscopf.results.dispatch import dispatch_of
from tests.ac.cases import radial
from tests.ac_oracle import pypower_flow

CASE = rb.load("ieee30")
VARYING = CASE.replace(buses=CASE.buses.assign(current_share=0.3, impedance_share=0.4, impedance_share_mvar=0.7))


@pytest.mark.parametrize("form", ["polar", "quadratized"])
def test_a_peer_gives_the_same_voltages_for_the_power_that_the_loads_then_draw(form):
    vm, buses = rb.assess(VARYING, top=0, form=form, q_limits=False).buses["vm"], CASE.buses
    buses["load_mw"] *= 0.3 + 0.3 * vm + 0.4 * vm**2
    buses["load_mvar"] *= 0.3 * vm + 0.7 * vm**2
    np.testing.assert_allclose(pypower_flow(CASE.replace(buses=buses))["bus"][:, 7], vm, atol=1e-8)


def test_a_load_of_constant_impedance_is_a_shunt_after_outages_too():
    varying, shunt = radial(impedance_share=1.0), radial(mw=0, mvar=0, gs_mw=[0, 100], bs_mvar=[0, -20])
    one, other = (rb.assess(case).contingencies["vm_min"] for case in (varying, shunt))
    np.testing.assert_allclose(one, other, atol=1e-9)


@pytest.mark.slow
def test_pandapower_s_loads_and_shunts_are_read():
    pandapower = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case9()
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 30.0, 20.0, 80.0
    pandapower.create_shunt(net, 4, q_mvar=-10, step=1, max_step=3)
    pandapower.runpp(net, tolerance_mva=1e-9, max_iteration=50)
    case = rb.load(net)
    np.testing.assert_allclose(rb.assess(case, top=0, q_limits=False).buses["vm"], net.res_bus["vm_pu"], atol=1e-7)
    assert case.buses.loc[4, ["bs_min_mvar", "bs_mvar", "bs_max_mvar", "bs_step_mvar"]].tolist() == [0, 10, 30, 10]


def test_singh_s_index_is_the_sum_of_x_p_squared():
    study = rb.assess(CASE, top=0)
    assert study.contingencies["xp2_index"][0] == pytest.approx(CASE.branches["x"] @ (study.flows["mw"] / 100) ** 2)


@pytest.mark.parametrize("case", [CASE, VARYING])
def test_both_estimates_are_exact_to_first_order(case):
    """A branch that loses a ten-thousandth of its admittance is nearly a linear change."""
    judge = Judge(dispatch_of(case, None, {}), AssessOptions(q_limits=False))
    usual, branch = judge.indices.of(judge.intact), 9
    loading = replace(judge.loading, closed=np.where(np.arange(41) == branch, 0.9999, 1))
    exact = judge.indices.of(judge.flow.warm(loading, judge.intact)) - usual
    by_states = judge.indices.of(judge.flow.linearised(loading, judge.intact)) - usual
    by_costate = judge.indices.estimates(judge.intact, judge.listed.branches, judge.listed.units)[branch] - usual
    np.testing.assert_allclose([by_states, by_costate / 10_000], [exact, exact], rtol=0.005)


@pytest.mark.parametrize("index", INDICES)
def test_any_index_ranks_outages_of_units_and_radial_branches_by_linearised_states(index):
    table = rb.assess(CASE, rank_by=index, ranking="states", top=2, add_outages="both").contingencies
    assert table[f"{index}_estimate"][1:].is_monotonic_decreasing and table[f"{index}_estimate"][1:].notna().all()


def test_the_estimate_of_singh_s_index_follows_the_exact_one():
    table = rb.assess(CASE, rank_by="xp2").contingencies[1:].query("dead_mw == 0")
    assert table["xp2_estimate"].corr(table["xp2_index"], method="spearman") > 0.8
