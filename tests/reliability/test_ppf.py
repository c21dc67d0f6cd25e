import numpy as np
import pytest
from scipy.stats import norm

import rbscopf as rb
from tests.ac_oracle import mva, pypower_flow, two_bus
from tests.support import table

MODEL = table("variable bus mw", ("a", 8, 1.0), ("a", 7, 0.5), ("b", 8, -0.3), ("b", 21, 0.8))


def test_linearised_moments_match_monte_carlo_for_small_variance():
    linear, full = (
        rb.ppf("ieee30", load_sd=0.005, method=method, samples=n)
        for method, n in (("linear", None), ("monte-carlo", 1000))
    )
    for name, key in (("flows", "branch"), ("voltages", "bus")):
        ours, theirs = (getattr(study, name).set_index(key).sort_index() for study in (linear, full))
        assert (np.abs(ours["mean"] - theirs["mean"]) <= 4 * theirs["sd"] / np.sqrt(1000) + 1e-9).all()
        np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=4 / np.sqrt(2000), atol=1e-9)


def test_the_linear_spread_is_that_of_finite_differences():
    case, found = rb.load("ieee30"), rb.ppf("ieee30", load_model=MODEL.assign(mw=MODEL["mw"] / 10), q_limits=False)
    slopes = []
    for _, own in MODEL.groupby("variable"):
        buses, units = case.buses, case.generators
        buses.loc[own["bus"] - 1, ["load_mw", "load_mvar"]] *= (
            1 + 1e-3 * (own["mw"].to_numpy() / buses["load_mw"][own["bus"] - 1].to_numpy())[:, None]
        )
        units["mw"] += 1e-3 * own["mw"].sum() * units["pmax"] / units["pmax"].sum()
        flows = [pypower_flow(case.replace(**tables)) for tables in ({}, {"buses": buses, "generators": units})]
        slopes.append(np.append(mva(flows[1]) - mva(flows[0]), flows[1]["bus"][:, 7] - flows[0]["bus"][:, 7]) / 1e-2)
    ours = np.append(found.flows.sort_values("branch")["sd"], found.voltages["sd"])
    np.testing.assert_allclose(ours, np.hypot(*slopes), rtol=5e-3, atol=1e-6)


def test_several_points_follow_a_curved_voltage():
    v = np.linspace(-1, 1, 20001) * np.sqrt(3)
    p, q = (1.5 + 0.45 * v) * np.array([[0.1], [0.05]])
    exact = np.sqrt(0.5 - q + np.sqrt(0.25 - q - p**2)).mean()
    settings = {"load_sd": 0.3, "distribution": "uniform"}
    one, five = (abs(rb.ppf(two_bus(150, 75), points=n, **settings).voltages["mean"][1] - exact) for n in (1, 5))
    assert five < one / 15 and one > 1e-3


def test_samples_without_a_solution_count_as_failures():
    found = rb.ppf(two_bus(280, 140), load_sd=0.1, method="monte-carlo", samples=40, vmin=0)
    assert found.summary["overload_probability"] == found.summary["unsolved"] / 40 > 0
    assert found.status == "insecure"


def corridor():
    return rb.Case(
        buses=table("bus load_mw area", (1, 0, "west"), (2, 100, "east")),
        branches=table("branch from_bus to_bus x normal", (1, 1, 2, 0.1, 70)),
        generators=table("generator bus pmax mw", (1, 1, 200, 60), (2, 2, 40, 40)),
    )


def test_units_follow_load_within_their_limits():
    found = rb.ppf(corridor(), dc=True, load_sd=0.1, correlation=1, transfer="west,east")
    # The unit in the east is at its limit, so the line takes all of a rise and five sixths of a fall.
    assert found.flows["overload_probability"][0] == pytest.approx(norm.sf(1), abs=1e-3)
    assert found.flows["mw_mean"][0] == pytest.approx(60 + 10 * norm.pdf(0) / 6, abs=0.01)
    mw = found.transfer.set_index("percentile")["mw"]
    assert [mw[10], mw[30], mw[90]] == pytest.approx(
        [0, 10 + 10 * norm.ppf(0.3), 10 + 10 * 5 / 6 * norm.ppf(0.9)], abs=0.02
    )
    with pytest.raises(rb.InputError, match="The case has west, east"):
        rb.ppf(corridor(), dc=True, transfer="west,north")


def test_a_saved_dispatch_is_the_centre(tmp_path):
    result = rb.solve("six-bus", kc=1.05, kr=0.9)
    result.save(tmp_path)
    flows = rb.ppf("six-bus", tmp_path, dc=True, load_sd=1e-6).flows.sort_values("branch")
    np.testing.assert_allclose(flows["mw_mean"], result.flows["mw"], atol=1e-3)


def test_a_transfer_comes_from_the_units_that_have_room():
    case = rb.Case(
        buses=table("bus load_mw area", (1, 0, 1), (2, 0, 1), (3, 100, 2)),
        branches=table("branch from_bus to_bus x normal", (1, 1, 3, 0.1, 0), (2, 2, 3, 0.1, 80)),
        generators=table("generator bus pmax mw participation", (1, 1, 100, 100, 1), (2, 2, 900, 0, 0)),
    )
    found = rb.ppf(case, dc=True, transfer="1,2", load_sd=1e-5, correlation=1)
    assert found.summary["transfer_mean_mw"] == pytest.approx(80, abs=1e-3)
    assert "of the samples the units cannot follow" in found.messages[0]
