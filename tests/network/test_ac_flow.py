from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.assessment.judge import Judge
from rbscopf.case.options import AcOptions
from rbscopf.network.quadratized import Quadratized
from rbscopf.results.dispatch import dispatch_of
from tests.ac_oracle import mva, phasors, pypower_flow, two_bus
from tests.support import public_case, table


def judge(case, settings=None, **options):
    return Judge(dispatch_of(case, None, settings or {}, options.get("slack")), AcOptions(**options))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["case9", "case24_ieee_rts", "case118", "case300", "case_ACTIVSg500", "case2869pegase"]
)
def test_voltages_match_pypower(name):
    case = rb.load(public_case(name))
    for q_limits in (False, True):
        ppc = pypower_flow(case, q_limits)
        for form in ("polar", "quadratized"):
            state = judge(case, {"contingencies": "none"}, q_limits=q_limits, form=form).intact
            np.testing.assert_allclose(state.v, phasors(*ppc["bus"][:, 7:9].T), atol=1e-6, rtol=0)
            np.testing.assert_allclose(state.mva, mva(ppc), atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_reactive_limits_match_pandapower():
    pandapower = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case2869pegase()
    pandapower.runpp(net, enforce_q_lims=True, numba=False, tolerance_mva=1e-9)
    state = judge(public_case("case2869pegase"), {"contingencies": "none"}).intact
    assert np.count_nonzero(state.held) == 72
    np.testing.assert_allclose(state.v, phasors(net.res_bus["vm_pu"], net.res_bus["va_degree"]), atol=1e-6, rtol=0)


@pytest.mark.parametrize("form", ["polar", "quadratized"])
def test_the_two_bus_example(form):
    buses = rb.assess(two_bus(), form=form).buses
    assert (round(buses["vm"][1], 5), round(buses["va"][1], 3)) == (0.95850, -5.088)


def test_the_quadratized_form_takes_the_report_s_first_step():
    state = judge(two_bus()).intact
    form = Quadratized(state.flow.ac, state.equations)
    x = form.polar(form.step(form.start(np.array([0, 0, 1, 1, 0.0]))))
    assert (x[3], np.degrees(x[1])) == pytest.approx((0.95894, -5.129), abs=6e-4)


@pytest.mark.parametrize("few_rows", [0, 100])
def test_the_compiled_steps_reach_newton_s_solution_by_themselves(few_rows, monkeypatch):
    monkeypatch.setattr("rbscopf.network.nearby.FEW_ROWS", few_rows)
    states = judge("ieee30", {"add_outages": "units"})
    flow, intact = states.flow, states.intact
    for k in range(len(states.listed)):
        equations = states.after(k)[1].equations
        found = intact.nearby.solve(equations, intact.x)
        np.testing.assert_allclose(found, flow.polar.newton(equations, intact.x), atol=1e-7, rtol=0)


@pytest.mark.parametrize("form", ["polar", "quadratized"])
def test_warm_outages_match_fresh_power_flows(form):
    case = rb.load("ieee30")
    rows = [(f"b{b}", "branch", b, 0.001) for b in (1, 10, 15, 36)] + [("g", "generator", 4, 0.001)]
    rows += [("both", "generator", 3, 0.001), ("both", "branch", 25, 0.001), ("both", "branch", 7, 0.001)]
    listed = table("contingency element id probability", *rows)
    own = judge(case, {"contingencies": listed}, q_limits=False, form=form)
    for k, (_, lost) in enumerate(listed.groupby("contingency", sort=False)):
        ppc = pypower_flow(case, False, *(lost["id"][lost["element"] == kind] for kind in ("branch", "generator")))
        np.testing.assert_allclose(own.after(k)[1].v, phasors(*ppc["bus"][:, 7:9].T), atol=1e-7)


@pytest.mark.slow
def test_after_outages_units_are_within_limits_or_at_one_for_a_reason():
    own, switched = judge(public_case("case118"), {"add_outages": "both"}), 0
    for k in range(0, len(own.listed), 3):
        state = own.after(k)[1]
        q, control = state.regulated_q, state.control
        assert (q <= control.high + 1e-6).all() and (q >= control.low - 1e-6).all()
        assert not (state.held * (state.vm - control.set_point) > 1e-6).any()
        free = (state.held == 0) & state.equations.alive & ~np.isnan(control.set_point)
        np.testing.assert_allclose(state.vm[free], control.set_point[free], atol=1e-8)
        switched += (state.held != own.intact.held).any()
    assert switched > 10
    np.testing.assert_allclose(own.flow.warm(own.loading, own.intact).v, own.intact.v, atol=1e-12)


def test_a_distributed_slack_shares_the_losses_by_capacity():
    case = rb.load("ieee30")
    units, state = case.generators, judge(case, slack="distributed").intact
    made = 100 * state.generation.real[units["bus"] - 1]
    assert np.ptp((made - units["mw"]) / units["pmax"]) < 1e-8
    ppc = pypower_flow(case.replace(generators=units.assign(mw=made)))
    np.testing.assert_allclose(state.v, phasors(*ppc["bus"][:, 7:9].T), atol=1e-7)


@pytest.mark.parametrize("form", ["polar", "quadratized"])
def test_losing_the_reference_bus_leaves_the_rest_solved(form):
    case = rb.load("ieee30")
    listed = table("contingency element id probability", ("cut", "branch", 1, 0.01), ("cut", "branch", 2, 0.01))
    state = judge(case, {"contingencies": listed}, q_limits=False, form=form).after(0)[1]
    buses, units = case.buses, case.generators
    units.loc[0, "mw"] = pypower_flow(case)["gen"][0, 1]  # it is lost with its part of the slack
    buses.loc[[0, 1], "type"] = "isolated", "reference"
    ppc = pypower_flow(case.replace(buses=buses, generators=units), False, [1, 2], [1])
    assert np.isnan(state.vm[0]) and units["bus"][1] == 2
    np.testing.assert_allclose(state.vm[1:], ppc["bus"][1:, 7], atol=1e-7)


def test_islands_and_ties_are_solved():
    case = two_bus()
    far = table("bus type load_mw load_mvar", (3, "pv", 0, 0), (4, "pq", 0, 0), (5, "pq", 85, 36), (6, "pq", 7, 1))
    case = case.replace(
        buses=pd.concat([case.buses, far]),
        branches=pd.concat([case.branches, table("branch from_bus to_bus x", (2, 3, 4, 0.1), (3, 4, 5, 0))]),
        generators=pd.concat([case.generators, case.generators.assign(generator=2, bus=3)]),
    )
    found = rb.assess(case)
    assert found.buses["vm"].tolist() == pytest.approx([1, 0.9585, 1, 0.9585, 0.9585, np.nan], abs=1e-5, nan_ok=True)
    assert any("7 MW of load" in message for message in found.messages)


def test_a_factor_on_a_branch_scales_its_admittance():
    own = judge(two_bus(lines=2))
    halved = own.flow.warm(replace(own.loading, closed=np.array([0.5, 0.5])), own.intact)
    np.testing.assert_allclose(halved.v, own.after(0)[1].v, atol=1e-8)
