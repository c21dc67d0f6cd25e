"""The AC dispatch against PYPOWER, the whole Pyomo model, closed forms and the published optima."""

import json
import runpy
import sys
import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import rbscopf as rb
from rbscopf.case.settings import FIELDS
from rbscopf.cli.main import main
from rbscopf.solvers.ac import descent, interior
from tests.ac.cases import ac_case, ac_market, most_load, radial
from tests.ac_oracle import mva, pypower_case, pypower_flow
from tests.formulation.test_models import CHANGED, DAY
from tests.support import ROOT, public_case, table

PGLIB = {"contingencies": "none", "hard": True, "segments": "exact", "angle_limits": True}
MODEL = runpy.run_path(ROOT / "models" / "ac_rb_scopf.py")


def solve(case, **settings):
    return rb.solve(case, network="ac", **settings)


def as_dispatched(case, result):
    units = result.dispatch
    return case.replace(generators=case.generators.assign(mw=units["mw"], vm=units["vm"], mvar=units["mvar"]))


def whole_optimum(case, risk_limit=None, **settings):
    model = MODEL["build"](case, risk_limit, **settings)
    assert MODEL["solve"](model)
    return pyo.value(model.objective)


@pytest.mark.parametrize("name", ["ieee30", "rts79"])
def test_the_intact_optimum_and_its_prices_are_pypower_s(name):
    api, case = pytest.importorskip("pypower.api"), rb.load(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tight = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-9)
        peer = api.opf(pypower_case(case), api.ppoption(VERBOSE=0, OUT_ALL=0, **tight))
    result = solve(case, **PGLIB)
    assert result.status == "locally optimal" and result.lower_bound is None
    assert result.cost == pytest.approx(peer["f"], rel=1e-7)
    np.testing.assert_allclose(result.prices[["lmp", "mvar_price"]], peer["bus"][:, 13:15], atol=2e-3)
    np.testing.assert_allclose(result.ac_buses["vm"], peer["bus"][:, 7], atol=1e-4)
    np.testing.assert_allclose(result.flows["mva"], mva(peer), atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_lazy_and_whole_states_reach_one_optimum(seed):
    case, settings = risk_limited(seed)
    lazy, whole = solve(case, **settings), solve(case, method="extensive", **settings)
    assert lazy.risk_price > 0 and not lazy.summary["unsecured"]
    assert whole.objective == pytest.approx(lazy.objective, rel=3e-6)
    assert whole_optimum(case, **settings) == pytest.approx(lazy.objective, rel=1e-5)


def risk_limited(seed):
    case, settings = ac_case(seed), {"kc": 1.05, "threshold": 0.7}
    return case, settings | {"risk_limit": 0.9 * solve(case, **settings).risk, "risk_penalty": 1e6}


ELSEWHERE = pytest.mark.xfail(reason="the problem is not convex, and this search ends 0.016% dearer")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=ELSEWHERE), 2, 3])
def test_linearised_states_alone_reach_that_optimum(seed, monkeypatch):
    case, settings = risk_limited(seed)
    lazy = solve(case, **settings)
    monkeypatch.setattr(descent, "WHOLE_BUSES", 0)
    assert solve(case, **settings).objective == pytest.approx(lazy.objective, rel=3e-6)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name != "corrective" else []) for name in FIELDS]
)
def test_the_pyomo_model_agrees_with_the_engine_or_refuses(name):
    case, settings = ac_market(2), {name: CHANGED[name]}
    if name in ("at", "series", "commitment"):
        settings = {"series": DAY, "at": 3} | (
            {"commitment": table("time 1", (1, 0), (2, 1), (3, 1))} if name == "commitment" else {}
        )
    if name in ("contingencies", "add_outages"):
        settings = {"contingencies": case.contingencies.head(2)}
    if name == "stability_limits":
        with pytest.raises(rb.InputError, match="for a DC dispatch"):
            solve(case, **settings)
        return
    if name in ("mode", "kr", "loss", "marginal_losses"):
        with pytest.raises(rb.InputError, match="rbscopf.solve|true losses"):
            MODEL["build"](case, None, **settings)
        return
    result = solve(case, **settings)
    assert whole_optimum(case, **settings) == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_locally_optimal_dispatch_passes_assess_and_a_peer_s_flows(seed, tmp_path):
    case = ac_case(seed, tightness=1.6)
    result = solve(case, voll=500, threshold=0.5)
    result.save(tmp_path)
    judged = rb.assess(case, tmp_path)
    assert (result.status, judged.status) == ("locally optimal", "secure")
    assert judged.summary["ac_risk"] == pytest.approx(result.risk)
    assert rb.verify(case, tmp_path)["ok"].all()
    if not len(result.shed):
        peer = pypower_flow(as_dispatched(case, result))
        np.testing.assert_allclose(peer["bus"][:, 7], result.ac_buses["vm"], atol=1e-7)
        np.testing.assert_allclose(mva(peer), result.flows["mva"], atol=1e-4)


def test_a_voltage_limit_after_an_outage_sheds_what_the_closed_form_says():
    result = solve(radial(mw=150, mvar=30), voll=1000)
    assert result.summary["shed_mw"] == pytest.approx(150 - most_load(0.2, 0.2), abs=1e-3)
    assert result.status == "locally optimal" and result.bus_summary["vm"].tolist() == pytest.approx([1.05, 0.95])


@pytest.mark.parametrize("seed", [3, 0, 1])
@pytest.mark.slow
def test_corrective_moves_settle_and_lower_the_cost(seed, tmp_path):
    case, settings = ac_case(seed), {"threshold": 0.7, "risk_price": 1e4}
    result = solve(case, corrective=0.1, **settings)
    assert result.status == "locally optimal" and result.objective < solve(case, **settings).objective
    assert result.objective == pytest.approx(whole_optimum(case, corrective=0.1, **settings), rel=1e-4)
    result.save(tmp_path)
    assert rb.verify(case, tmp_path)["ok"].all() and rb.assess(case, result).status == "secure"


def test_a_low_voltage_pays_the_penalty_and_hard_limits_refuse_it():
    case = radial(mw=150, mvar=30)
    result, hard = solve(case), solve(case, hard=True)
    vm = rb.assess(case, result).contingencies["vm_min"].min()
    assert (result.status, hard.status) == ("relaxed", "infeasible")
    assert result.summary["voltage_excess"] == pytest.approx(0.95 - vm)
    assert result.summary["penalties"] == pytest.approx(5000 * 1000 * (0.95 - vm))
    assert all("bus 2 after branch" in " ".join(own.messages) for own in (result, hard))
    market = solve(case, rules="market")
    assert (
        market.prices["lmp"].tolist() == pytest.approx([10, 10], abs=1e-3) and market.prices["scheduling_lmp"][1] > 1e3
    )


def test_an_outage_that_no_dispatch_can_secure_is_named_and_left_out(tmp_path):
    result = solve("rts79", vmin=0.9, vmax=1.1)
    others = result.contingency_list.query("contingency != 'branch 10'")
    assert result.summary["unsecured"] == ["branch 10"] and "branch 10" in result.messages[0]
    assert result.status == "relaxed" and result.prices["lmp"].max() < 200
    without = solve("rts79", vmin=0.9, vmax=1.1, contingencies=others)
    assert without.status == "locally optimal" and result.cost == pytest.approx(without.cost, rel=2e-6)
    assert rb.assess("rts79", without).status == "secure"  # it takes the result's own voltage limits
    result.save(tmp_path)
    assert rb.verify("rts79", tmp_path)["ok"].all()


def test_an_outage_without_a_power_flow_at_the_cheapest_dispatch_is_secured():
    case = radial(mw=330, mvar=0, vmin=0.8)
    local = table("generator bus pmax cost_linear mvar qmin qmax", (2, 2, 400, 50, 0, 0, 0))
    case = case.replace(generators=pd.concat([case.generators, local]))
    assert rb.assess(case, solve(case, contingencies="none"), contingencies="default").summary["unsolved"] == 2
    result = solve(case)
    assert result.status == "locally optimal"
    assert result.dispatch["mw"][0] == pytest.approx(most_load(0.2, 0, received=0.8), abs=1e-3)


def test_low_voltage_joins_the_risk_and_a_limit_on_it_holds():
    case = radial(mw=100, mvar=30)
    local = table("generator bus pmax cost_linear mvar qmin qmax", (2, 2, 90, 50, 0, 0, 0))
    case = case.replace(generators=pd.concat([case.generators, local]))
    free = solve(case, low_voltage=1.0)
    vm = rb.assess(case, free).contingencies.set_index("contingency")["vm_min"]["branch 1"]
    assert free.risk == free.summary["voltage_risk"] == pytest.approx(2 * 0.002 * (1 - vm) / 0.05)
    result = solve(case, low_voltage=1.0, risk_limit=2 * 0.002 * 0.4)
    assert result.dispatch["mw"][0] < 99 and result.prices["risk"][1] == pytest.approx(40, abs=1e-2)
    assert rb.assess(case, result).contingencies["vm_min"].min() == pytest.approx(0.98)
    assert "risk of low voltage at bus 2" in result.explain(2)["cause"][0]


@pytest.mark.slow
def test_a_risk_limit_out_of_reach_and_the_least_risk():
    case, settings = ac_case(0), {"threshold": 0.3, "kc": float("inf")}
    least, refused = solve(case, kr="min", **settings), solve(case, risk_limit=0, **settings)
    assert refused.status == "infeasible" and refused.least_risk == pytest.approx(least.risk, rel=1e-4)
    assert least.risk < 0.99 * solve(case, **settings).risk and least.risk_limit == least.risk


def test_no_dispatch_says_where_power_is_lacking():
    case = radial(mw=60, mvar=80)
    result = solve(case.replace(generators=case.generators.assign(qmax=10)), contingencies="none")
    assert (
        result.status == "infeasible"
        and "Mvar too few at bus 2" in result.messages[0]
        and "not prove" in result.messages[0]
    )


def test_an_intact_voltage_gives_way_only_if_it_must(tmp_path):
    case = radial(mw=200, mvar=80)
    result = solve(case, contingencies="none")
    assert result.status == "relaxed" and result.bus_summary["contingency"][0] == "intact"
    result.save(tmp_path)
    assert rb.verify(case, tmp_path)["ok"].all()


def test_a_stopped_run_keeps_its_best_dispatch():
    result = solve("rts79", max_rounds=2)
    assert result.status == "stopped" and len(result.dispatch) and "--max-rounds" in result.messages[0]


def test_a_store_never_charges_and_discharges_at_once():
    case = radial()
    store = table(
        "storage bus charge_mw discharge_mw energy_mwh initial_mwh charge_efficiency", ("s", 2, 9, 9, 20, 18, 0.5)
    )
    case = case.replace(storage=store, generators=case.generators.assign(cost_linear=-10))
    row = solve(case, contingencies="none").storage_dispatch.iloc[0]
    assert [row["mw"], row["energy_mwh"]] == pytest.approx([-4, 20], abs=1e-4)


def test_verify_finds_a_changed_set_point(tmp_path):
    result = solve("ieee30", contingencies="none")
    result.save(tmp_path)
    result.dispatch.assign(vm=result.dispatch["vm"] - 0.01).to_csv(tmp_path / "dispatch.csv", index=False)
    checks = rb.verify("ieee30", tmp_path).set_index("check")["ok"]
    assert not checks["voltages"] and not checks["flows"]


@pytest.mark.slow
def test_compare_sets_ac_beside_dc():
    case, settings = ac_case(0), {"threshold": 0.7, "rules": "market"}
    found, in_dc = rb.compare(case, network="ac", **settings), rb.compare(case, **settings)
    assert found.models["dc_cost"].tolist() == in_dc.models["cost"].tolist()
    assert found.prices["dc_lmp"].tolist() == in_dc.prices["lmp"].tolist()
    assert found.results["ESM"].objective == pytest.approx(solve(case, mode="esm", **settings).objective, rel=1e-9)


def test_the_command_writes_the_files_and_a_report(tmp_path, capsys):
    out, report = tmp_path / "out", tmp_path / "ac.html"
    assert (
        main(
            [
                "solve",
                "ieee30",
                "--network",
                "ac",
                "--contingencies",
                "none",
                "--out",
                str(out),
                "--report",
                str(report),
            ]
        )
        == 0
    )
    assert json.loads((out / "summary.json").read_text())["status"] == "locally optimal"
    result = rb.open_results(out)
    assert {"mvar", "vm"} <= set(result.dispatch) and {"voltage", "mvar_price"} <= set(result.prices)
    assert {"bus", "vm", "va"} <= set(result.ac_buses) and "locally optimal" in capsys.readouterr().out
    assert "mvar_price" in report.read_text()


@pytest.mark.parametrize(
    ("case", "settings", "said"),
    [
        ("six-bus", {}, "load_mvar"),
        ("ieee30", {"ac_check": True}, "--ac-check is for a DC"),
        ("ieee30", {"top": 3}, "--top is for judging"),
        ("ieee30", {"extend": print}, "extend is for a DC"),
    ],
)
def test_what_does_not_fit_is_refused(case, settings, said):
    with pytest.raises(rb.InputError, match=said):
        solve(case, **settings)


def test_without_a_solver_the_message_says_what_to_install(monkeypatch):
    for name in interior.SOLVERS:
        monkeypatch.setitem(sys.modules, name, None)
    for work in (solve, rb.remedy, lambda case: rb.adequacy(case, network="ac")):
        with pytest.raises(rb.InputError, match=r'pip install ".\[ac\]"'):
            work("rts79")


def test_cyipopt_serves_in_place_of_pounce(monkeypatch):
    pytest.importorskip("cyipopt", reason="needs cyipopt, as conda-forge has it")
    case = ac_case(0)
    usual = solve(case)
    monkeypatch.setitem(sys.modules, "pounce", None)
    assert solve(case).objective == pytest.approx(usual.objective, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case5_pjm", 1.7552e4),
        ("case30_ieee", 8.2085e3),
        ("case14_ieee__sad", 2.7768e3),
        ("case118_ieee__api", 2.4961e5),
        ("case300_ieee", 5.6522e5),
        ("case500_goc__sad", 4.8740e5),
        ("case1354_pegase__api", 1.6082e6),
        ("case2383wp_k", 1.8682e6),
    ],
)
def test_pglib_s_published_optima(name, cost):
    public_case("pglib_case5_pjm")
    assert float(f"{solve(name, **PGLIB).cost:.4e}") == cost


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "holding", "giving_way"), [(None, 22454.27, 22431.88), (0.00348, 22931.51, 22910.35)]
)
def test_units_that_give_way_at_their_limits_cost_less_than_units_that_must_hold(limit, holding, giving_way):
    case = public_case("pglib_case5_pjm")
    model = MODEL["build"](case, limit, kc=1.05)
    for state in model.after.values():
        state.below.fix(0)
        state.above.fix(0)
    assert MODEL["solve"](model) and pyo.value(model.objective) == pytest.approx(holding, rel=1e-6)
    assert [solve(case, kc=1.05, risk_limit=limit).cost, whole_optimum(case, limit, kc=1.05)] == pytest.approx(
        [giving_way] * 2, rel=1e-6
    )
