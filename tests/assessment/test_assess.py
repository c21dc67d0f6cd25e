import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.assessment.judge import Judge
from rbscopf.case.options import INDICES, AssessOptions
from rbscopf.cli.main import main
from rbscopf.results.dispatch import dispatch_of
from tests import oracle
from tests.ac_oracle import mva, pypower_flow, two_bus
from tests.support import mixed_contingencies, public_case, random_case, table


@pytest.fixture(scope="module")
def case():
    return rb.load("ieee30")


@pytest.fixture(scope="module")
def found(case):
    return rb.assess(case, q_limits=False)


def test_ac_figures_match_a_fresh_power_flow_per_contingency(case, found):
    rating, risk, buses = case.branches["lte"].to_numpy(), 0, case.buses
    for row in found.contingencies[1:].itertuples():
        ppc = pypower_flow(case, False, [int(row.contingency.split()[1])])
        loading, vm, flows = mva(ppc) / rating, ppc["bus"][:, 7], ppc["branch"][:, 13:17]
        risk += row.probability * ((loading - 0.9) / 0.1).clip(0).sum()
        assert (row.overloads, row.ac_loading) == ((loading > 1).sum(), pytest.approx(loading.max()))
        assert row.voltage_violations == ((vm < buses["vmin"]) | (vm > buses["vmax"])).sum()
        assert row.loss_mw == pytest.approx(flows[:, [0, 2]].sum())
        assert row.mva_index == pytest.approx((loading**2).sum())
        middle, step = (buses["vmax"] + buses["vmin"]) / 2, (buses["vmax"] - buses["vmin"]) / 2
        assert row.voltage_index == pytest.approx((((vm - middle) / step) ** 2).sum())
        q, high, low = ppc["gen"][:, 2], case.generators["qmax"], case.generators["qmin"]
        assert row.reactive_index == pytest.approx((((2 * q - high - low) / (high - low)) ** 2).sum())
    assert found.summary["ac_risk"] == pytest.approx(risk)
    assert len(found.violations) == found.contingencies[["overloads", "voltage_violations"]].sum().sum()
    assert found.status == "insecure"


@pytest.mark.parametrize("exponent", [1, 2])
def test_costate_estimates_are_derivatives(exponent):
    own = Judge(dispatch_of("rts79", None, {"add_outages": "units"}), AssessOptions(exponent=exponent))
    base, step = own.indices.of(own.intact), 1e-5
    estimates = own.indices.estimates(own.intact, own.listed.branches, own.listed.units)
    for k in (0, 6, 9, 22, 37, 48, 59):
        lost = own.after(k)[0]
        part = {name: (1 - step) * getattr(own.loading, name) + step * getattr(lost, name) for name in ("closed", "p")}
        nearby = own.flow.warm(replace(own.loading, **part), own.intact)
        np.testing.assert_allclose(estimates[k] - base, (own.indices.of(nearby) - base) / step, rtol=5e-3, atol=5e-3)


def test_rankings_choose_what_is_run(case, found):
    worst = rb.assess(case, top=3, q_limits=False)
    assert worst.contingencies["status"].eq("not run").tolist() == [False] * 4 + [True] * 35
    assert worst.contingencies["dc_severity"][1:].round(9).is_monotonic_decreasing
    assert worst.summary["dc_risk"] == pytest.approx(found.summary["dc_risk"])
    assert worst.summary["dc_risk_solved"] < worst.summary["dc_risk"]
    for name in INDICES[1::2]:
        for ranking, column in (("exact", "index"), ("costate", "estimate")):
            ranked = rb.assess(case, rank_by=name, ranking=ranking, top=2).contingencies
            assert ranked[f"{name}_{column}"][1:].is_monotonic_decreasing


def test_a_saved_result_is_judged_with_its_settings_and_moves(case, tmp_path):
    result = rb.solve(case, corrective=0.07, kc=1.05, risk_limit=0.004, scale_load=0.98)
    result.save(tmp_path / "solved")
    live, saved = rb.assess(case, result), rb.assess(case, tmp_path / "solved")
    assert live.summary["dc_risk"] == pytest.approx(result.risk)
    pd.testing.assert_frame_equal(live.contingencies, saved.contingencies)
    assert live.buses["generation_mw"].sum() == pytest.approx(
        0.98 * case.buses["load_mw"].sum() + live.summary["loss_mw"]
    )
    with pytest.raises(rb.InputError, match="would replace the dispatch"):
        saved.save(tmp_path / "solved")
    assert rb.verify(case, tmp_path / "solved")["ok"].all()


def test_a_flow_that_does_not_converge_is_never_a_pass(tmp_path):
    weak = rb.assess(two_bus(300, 50, lines=2), vmin=0)
    assert (weak.status, weak.summary["unsolved"]) == ("insecure", 2)
    assert rb.assess(two_bus(100, 20, lines=2), vmin=0).status == "secure"
    two_bus(600).save(tmp_path / "case")
    for command in ("assess", "n11"):
        assert (
            main(
                [
                    command,
                    str(tmp_path / "case"),
                    "--out",
                    str(tmp_path / command),
                    "--report",
                    str(tmp_path / "r.html"),
                ]
            )
            == 3
        )
        assert json.loads((tmp_path / command / "summary.json").read_text())["status"] == "unsolved"


@pytest.mark.parametrize(("mw", "mvar", "lines"), [(85, 36, 1), (85, 36, 2), (200, 60, 2)])
def test_reactive_margins_match_the_closed_form(mw, mvar, lines):
    margins = rb.assess(two_bus(mw, mvar, lines), qv=2).qv_margins
    x = np.where(margins["contingency"] == "intact", 0.1, 0.2)
    assert len(margins) == (1, 3)[lines - 1] and margins["at_nose"].all()
    np.testing.assert_allclose(margins["margin_mvar"], 100 * (1 / (4 * x) - (mw / 100) ** 2 * x) - mvar, atol=1e-3)
    np.testing.assert_allclose(margins["vm"], np.hypot(0.5, mw / 100 * x), atol=1e-3)


def test_the_margin_is_the_most_reactive_load_that_a_bus_can_add(case):
    margin = rb.assess(case, qv=[30], top=0).qv_margins["margin_mvar"][0]
    for share, solves in ((0.99, True), (1.01, False)):
        buses = case.buses
        buses.loc[29, "load_mvar"] += share * margin
        assert (pypower_flow(case.replace(buses=buses), True) is not None) == solves


def test_angular_separation_and_cascades_follow_their_definitions(case, found):
    mw, lines = case.generators.set_index("generator")["mw"], case.branches.set_index("branch")
    mw[1] += case.buses["load_mw"].sum() - mw.sum()
    lte, whole = lines["lte"], len(oracle.parts(case.buses["bus"], lines))
    for row in found.contingencies[1:].itertuples():
        out, chance, trips = [int(row.contingency.split()[1])], 1, 0
        flows = oracle.flows_after(case, mw, out).abs()
        assert row.angular_separation == pytest.approx(np.sin(flows * lines["x"] / 100)[flows > 0.9 * lte].sum())
        while chance >= 1e-4 and len(oracle.parts(case.buses["bus"], lines.drop(out))) == whole:
            loading = oracle.flows_after(case, mw, out).abs() / lte
            chance *= np.clip((loading.max() - 0.9) / 0.4, 0, 1)
            trips, out = trips + chance, [*out, loading.idxmax()]
        assert row.cascade_trips == pytest.approx(trips)
    table = found.contingencies
    assert found.summary["cascading"] == pytest.approx((table["probability"] * table["cascade_trips"]).sum())
    assert found.summary["cascading"] > 0


def test_missing_data_is_named(case):
    with pytest.raises(rb.InputError, match="load_mvar of the buses, vm of the generators, qmin"):
        rb.assess("six-bus", rb.solve("six-bus"))
    with pytest.raises(rb.InputError, match="lack the column mw"):
        rb.n11("six-bus", dc=True)
    for call in (lambda: rb.solve("nine-bus", ac_check=True), lambda: rb.compare("nine-bus", assess=True)):
        with pytest.raises(rb.InputError, match="load_mvar"):
            call()
    with pytest.raises(rb.InputError, match="row 2: an AC power flow needs load_mvar"):
        rb.assess(case.replace(buses=case.buses.assign(load_mvar=lambda t: t["load_mvar"].mask(t.index == 1))))
    with pytest.raises(rb.InputError, match="no bus 99"):
        rb.assess(case, qv="4,99")
    with pytest.raises(rb.InputError, match="only with --ac-check"):
        rb.solve(case, vmin=0.9)


def test_ac_check_lowers_limits_until_the_dispatch_holds(case, tmp_path):
    case = case.replace(buses=case.buses.assign(load_mvar=lambda t: 0.3 * t["load_mvar"], vmin=0.85))
    settings = {"scale_ratings": 1.1, "hard": True}
    plain, checked = rb.solve(case, **settings), rb.solve(case, ac_check=True, **settings)
    assert rb.assess(case, plain).summary["with_overloads"] > 0
    assert checked.summary["ac_check"]["holds"] and checked.objective > plain.objective
    made = checked._table("ac_buses")["generation_mw"].to_numpy()[case.generators["bus"] - 1]
    final = case.replace(generators=case.generators.assign(mw=made))
    worst = max(
        (mva(pypower_flow(final, True, [b])) / (1.1 * case.branches["lte"])).max()
        for b in [None, *checked.contingency_list["id"]]
    )
    assert 0.98 < worst <= 1  # margins never shrink, so they end a little wide
    checked.save(tmp_path)
    assert rb.verify(case, tmp_path)["ok"].all()


@pytest.mark.parametrize("hard", [False, True])
def test_ac_check_says_what_remains(case, hard):
    result = rb.solve(case, ac_check=True, hard=hard, top=6)
    assert not result.summary["ac_check"]["holds"]
    assert "stay over their limits: branch" in result.messages[0] and "voltage leaves" in result.messages[1]
    assert result.prices["lmp"].max() < 100  # a reactive overload is not chased at the penalty's price


@pytest.mark.slow
def test_ac_check_takes_no_limit_to_zero_and_reports_the_true_ratings():
    case = rb.load(public_case("pglib_case179_goc"))  # some of its AC-DC gaps are wider than the rating
    result, normal = rb.solve(case, ac_check=True, top=8), case.branches.set_index("branch")["normal"]
    margins = result.ac_margins.set_index("branch").max(axis=1)
    assert len(margins) and (margins < normal[margins.index]).all()
    assert result.flows["rating_mw"].tolist() == normal.tolist()


@pytest.mark.slow
def test_compare_sets_the_other_measures_beside_cost(case, tmp_path):
    comparison = rb.compare(case, assess=True, qv=30)
    models, esm = comparison.models.set_index("model"), rb.assess(case, comparison.results["ESM"], qv=30)
    for name in ("ac_risk", "angular_separation", "cascading", "loss_mvar"):
        assert models.loc["ESM", name] == pytest.approx(esm.summary[name])
    assert models.loc["ESM", "margin_mvar"] == pytest.approx(esm.qv_margins["margin_mvar"].min())
    assert any(message.startswith("ESM against SCOPF: better in") for message in comparison.messages)
    comparison.save(tmp_path, "svg")
    assert {"measures.svg", "qv-1.svg", "margins-1.svg", "qv_margins.csv"} <= {path.name for path in tmp_path.iterdir()}


def test_compared_models_face_the_same_contingencies(case):
    def run(assessment):
        return set(assessment.contingencies.query("status != 'not run'")["contingency"])

    comparison = rb.compare(case, assess=True, top=3)
    own = [run(rb.assess(case, result, top=3)) for result in comparison.results.values()]
    assert len(set.union(*own)) > 4
    assert [run(assessment) for assessment in comparison.assessments.values()] == [set.union(*own)] * 5


def test_a_series_keeps_each_bus_s_power_factor(case):
    series = table("time load_scale", (1, 0.5))
    by_series, by_flag = (
        rb.assess(case, top=0, **given).buses for given in ({"series": series, "at": 1}, {"scale_load": 0.5})
    )
    pd.testing.assert_frame_equal(by_series, by_flag)


def test_the_slack_unit_s_stated_output_does_not_matter(case):
    listed, units = table("contingency element id probability", ("g", "generator", 1, 0.01)), case.generators
    units.loc[0, "mw"] = 0
    stated, none = (
        rb.assess(own, contingencies=listed).contingencies for own in (case, case.replace(generators=units))
    )
    pd.testing.assert_frame_equal(stated, none, atol=1e-6)


def test_a_result_under_another_load_is_one_operating_point(case):
    found = rb.assess(case, rb.solve(case), scale_load=1.25, top=0)
    assert (found.flows["mw"] - found.flows["dc_mw"]).abs().max() < 2
    assert any("misses this load by 47.3 MW" in message for message in found.messages)


def test_a_blackout_is_no_pass():
    found = rb.assess(two_bus(), add_outages="both")
    assert found.status == "insecure" and found.contingencies["status"].tolist().count("unsolved") == 1


def test_a_flow_held_at_the_threshold_has_no_angular_separation():
    for rounding in (-1e-9, 1e-9):
        case = two_bus(90 + rounding)
        assert rb.assess(case.replace(branches=case.branches.assign(normal=100))).summary["angular_separation"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_dc_flows_solved_together_are_those_solved_singly(seed):
    case = random_case(seed)
    dispatch = dispatch_of(case, rb.solve(case, contingencies=mixed_contingencies(case, seed)), {}, "reference")
    states = np.arange(dispatch.problem.system.outages.count)
    np.testing.assert_allclose(dispatch.dc_after_each(states), list(map(dispatch.dc_after, states)), atol=1e-8)
