"""Values from Wang (2013), from other tools, and from an independent program."""

import numpy as np
import pytest

import rbscopf as rb
from tests.support import public_case

# The thesis's dispatch (Table 6.2). Its risk-based prices are not its own duals; see docs/thesis.md.
SIX_BUS = [
    ({}, [192.90, 66.00, 48.97], 4376.35, [13.53, 11.33, 11.83, 34.58, 16.95, 13.73], 0),
    ({"kr": 0.9}, [195.80, 65.64, 46.43], 4381.47, [13.53, 11.33, 11.83, 34.58, 16.95, 13.73], 4263.68),
    ({"kc": 1.05, "kr": 0.9}, [191.31, 71.56, 45], 4370.86, [13.53, 11.33, 4.44, 24.41, 17.35, 13.82], 19904.88),
    ({"kc": 1.2, "kr": 1}, [180.46, 82.41, 45], 4351.92, [13.53, 12.00, 7.19, 21.11, 16.19, 13.73], 13876.11),
]


def rounds_to(value, decimals=2):
    return pytest.approx(value, abs=0.5001 * 10**-decimals, rel=0)


@pytest.mark.parametrize("method", ["benders", "lagrangian", "extensive"])
@pytest.mark.parametrize(("settings", "mw", "cost", "lmp", "risk_price"), SIX_BUS)
def test_six_bus_market(settings, mw, cost, lmp, risk_price, method):
    result = rb.solve("six-bus", method=method, **settings)
    assert result.dispatch["mw"].tolist() == rounds_to(mw)
    assert result.prices["lmp"].tolist() == rounds_to(lmp)
    assert (result.cost, result.risk_price) == rounds_to((cost, risk_price))
    assert result.risk_reference == pytest.approx(0.012)


def test_six_bus_components():
    assert rb.solve("six-bus", kr=0.9).prices["risk"].tolist() == rounds_to([0, -0.47, -1.95, 2.33, 0.82, 0.06])
    for settings, *_ in SIX_BUS[2:]:
        np.testing.assert_allclose(rb.solve("six-bus", **settings).prices["congestion"], 0, atol=1e-9)


def test_six_bus_flows_of_table_6_3():
    case = rb.load("six-bus")
    flows = rb.solve(case).flows.set_index("branch")["mw"]
    after = rb.ShiftFactors(case).lodf([5, 8]).mul(flows, axis=1).add(flows[[5, 8]], axis=0)
    assert after.loc[5].tolist() == rounds_to([-19.39, 66, 5, 18.97, 0, 21.32, 26.48, 15.40, 13.85, 7.38, 10.94])
    assert after.loc[8].tolist() == rounds_to([-5.9, -1.45, 13.18, -7.88, 3.16, 6.32, -10.24, 0, 35, 3.27, -8.77])


def test_six_bus_least_k_r():
    assert rb.solve("six-bus", kr=0.83).status == "optimal"
    assert rb.solve("six-bus", kr=0.82).status == "infeasible"


@pytest.mark.parametrize(
    ("settings", "mw", "cost"),
    [
        ({}, [136.46, 161.60, 21.40], 10905.34),
        ({"kc": np.inf, "kr": 0.5}, [146.76, 142.88, 29.82], 11035.74),
        ({"mode": "hsm"}, [136.46, 154.83, 28.17], 11176.11),
        ({"mode": "esm"}, [143.06, 148.14, 28.26], 11047.66),
        ({"mode": "hem"}, [146.76, 142.88, 29.82], 11035.74),
    ],
)
def test_nine_bus_table_2_3(settings, mw, cost):
    result = rb.solve("nine-bus", **settings)
    assert result.dispatch["mw"].tolist() == rounds_to(mw)
    assert (result.cost, result.risk_reference) == rounds_to((cost, 0.99))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "corrective", "count", "scopf", "overload", "limit", "limited", "decimals"),
    [
        ("case30", None, 38, 566.1265, 0, 0.00281, 566.2048, 4),
        ("case30", 0.07, 38, 565.9009, 0, 0.0045, 565.9267, 4),
        ("pglib_case5_pjm", None, 6, 22869.596, 0, 0.0023, 23108.937, 3),
        ("pglib_case5_pjm", 0.07, 6, 21779.576, 0, 0.00336, 21786.334, 3),
        ("pglib_case118_ieee", None, 177, 659386.89, 109.54, 0.0153, 528013.46, 2),
        ("case_ACTIVSg500", None, 343, 80639.48, 0, 0.00121, 79736.82, 2),
        ("case_ACTIVSg2000", None, 2756, 1241565.06, 6.15, 0.0223, 1214170.97, 2),
        ("pglib_case2383wp_k", None, 2252, 6946308.29, 996.81, 0.111, 5327641.56, 2),
        ("pglib_case2869_pegase", None, 3804, 2538103.15, 21.67, 0.0501, 2419639.02, 2),
        ("case_ACTIVSg10k", None, 8729, 2436736.18, 0, 0.0000961, 2439319.26, 2),
    ],
)
def test_public_grids(name, corrective, count, scopf, overload, limit, limited, decimals):
    case = rb.load(public_case(name))
    plain = rb.solve(case, corrective=corrective)
    assert plain.summary["contingencies"] == count
    assert plain.status == ("relaxed" if overload else "optimal")
    assert plain.objective == rounds_to(scopf, decimals)
    assert plain.overload_mw == rounds_to(overload)
    result = rb.solve(case, corrective=corrective, kc=1.05, risk_limit=limit)
    assert result.objective == rounds_to(limited, decimals)
    assert result.risk == pytest.approx(limit, rel=1e-6)


def test_reference_and_least_risk():
    result = rb.solve("ieee30", kr="min")
    assert (result.risk_reference, result.risk, result.least_risk) == rounds_to((0.0056228, 0.0015749, 0.0015749), 7)
    assert rb.solve("rts79", kr=0.5).risk_reference == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pglib_case118_ieee", "case_ACTIVSg2000", "pglib_case2383wp_k"])
def test_half_the_reference_risk_is_out_of_reach(name):
    result = rb.solve(public_case(name), kr=0.5)
    assert result.status == "infeasible"
    assert result.summary["least_kr"] > 0.5
    assert result.residual_risk["risk"].sum() == pytest.approx(result.least_risk)


@pytest.mark.slow
@pytest.mark.parametrize(("bundled", "name"), [("ieee30", "case30"), ("rts79", "case24_ieee_rts")])
def test_bundled_cases_are_matpowers(bundled, name):
    ours, theirs = rb.load(bundled), rb.load(public_case(name))
    for table in ("buses", "branches", "generators"):
        assert getattr(ours, table).equals(getattr(theirs, table))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cost", "decimals"), [("case9", 5216.027, 3), ("case30", 565.206, 3), ("case118", 125947.88, 2)]
)
def test_plain_dc_opf_as_pypower(name, cost, decimals):
    assert rb.solve(public_case(name), contingencies="none", segments="exact", hard=True).cost == rounds_to(
        cost, decimals
    )


@pytest.mark.slow
def test_corrective_dispatch_on_the_very_edge_of_its_limits():
    result = rb.solve(public_case("pglib_case240_pserc"), corrective=0.05)
    assert result.status == "relaxed" and result.objective == pytest.approx(result.lower_bound, rel=1e-9)


@pytest.mark.slow
def test_least_risk_on_a_nearly_vertical_frontier_comes_with_a_warning():
    case = rb.load(public_case("pglib_case300_ieee"))
    one, other = (rb.solve(case, kr="min", cuts=cuts) for cuts in ("branch", "contingency"))
    assert one.least_risk == pytest.approx(other.least_risk, rel=1e-9) and one.risk == pytest.approx(
        other.risk, rel=1e-6
    )
    assert "can be extreme" in one.messages[1]
