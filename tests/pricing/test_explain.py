import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from tests.market_oracle import Market
from tests.pricing.test_rules import tight_case
from tests.support import ROOT, binding_limit, mixed_contingencies, public_case, random_case, random_market, with_load


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "settings",
    [
        {"kr": 0.9, "risk_penalty": "auto", "voll": 45, "price_reference": "load"},
        {"rules": "market", "mode": "esm", "scale_ratings": 0.6, "voll": None, "price_cap": 50},
        {"corrective": 0.03, "severity_cost": 20, "risk_price": 1e4, "marginal_losses": True},
        {"method": "extensive", "kr": 0.9, "risk_penalty": 1e5, "normal_weight": 0.1, "threshold": 0.5},
    ],
)
def test_causes_sum_to_their_components_in_memory_and_from_a_folder(seed, settings, tmp_path):
    case = random_market(seed)
    result = rb.solve(case, **settings)
    result.save(tmp_path)
    prices = result.prices.set_index("bus")
    for study in (result, pickle.loads(pickle.dumps(result)), rb.open_results(tmp_path, case)):
        causes = study.explain(prices.index)
        sums = causes.pivot_table("price", "bus", "component", "sum").reindex(
            prices.index, columns=["congestion", "risk"]
        )
        assert sums.fillna(0).to_numpy() == pytest.approx(prices[["congestion", "risk"]].to_numpy(), abs=1e-6)
        named = causes[causes["branch"] != "other"]
        assert len(named) and (named["price"].abs().groupby(named["bus"]).diff().dropna() <= 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_shift_factors_are_those_of_a_fresh_power_flow(seed):
    case = random_case(seed, tightness=0.7)
    reference = case.buses.query("type == 'reference'")["bus"].iloc[0]
    case = case.replace(contingencies=mixed_contingencies(case, seed))
    case = rb.change(case, new_generator={99: {"bus": reference, "pmax": 0, "price": 0}})  # it draws the MW
    market, result = Market(case), rb.solve(case, risk_price=2e4)
    p, branches = result.dispatch["mw"].to_numpy(), case.branches["branch"].tolist()
    causes = result.explain(case.buses["bus"]).query("contingency not in ('all', '')")
    for row in causes.head(25).itertuples():
        k, b, drawn = market.names.index(row.contingency), branches.index(row.branch), np.eye(len(p))[-1]
        moved = market.flows(with_load(case, row.bus, -1), p - drawn, k) - market.flows(case, p, k)
        assert (row.shift_factor, row.price) == pytest.approx((moved[b], -row.shadow_price * moved[b]), abs=1e-6)
    assert len(causes) > 5


def test_a_flow_that_no_outage_changes_is_one_cause():
    result = rb.solve(tight_case(0, 3), risk_price=1e4)
    cause = result.explain(100).iloc[0]
    assert (cause["branch"], cause["contingency"], cause["shift_factor"]) == (90, "all", pytest.approx(1))
    assert cause["price"] == pytest.approx(result.prices.set_index("bus")["risk"][100])
    assert result.branch_summary.iloc[0][["branch", "contingency"]].tolist() == [90, "all"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "settings", [{"kc": 1.1}, {"severity": "atr", "c1": 3, "c2": 9, "kc": 1.15, "normal_weight": 0.01}]
)
def test_a_mw_of_rating_is_worth_the_derivative_of_the_objective(seed, settings):
    case = random_case(seed, tightness=0.7)
    settings = settings | {"risk_limit": binding_limit(case, **settings)}
    result = rb.solve(case, **settings)

    def saving(branch, step):
        rows = case.branches
        rows.loc[rows["branch"] == branch, ["normal", "lte", "ste", "dal"]] += step
        return (result.objective - rb.solve(case.replace(branches=rows), **settings).objective) / step

    for branch, value in result.branch_summary[["branch", "rating_value"]].head(4).itertuples(index=False):
        low, high = sorted([saving(branch, 1e-4), saving(branch, -1e-4)])
        assert low - 0.01 - 1e-3 * value <= value <= high + 0.01 + 1e-3 * value
    assert result.branch_summary["rating_value"].max() > 0


def test_a_branch_s_effects_are_its_causes_seen_from_the_other_end():
    result = rb.solve("ieee30", kc=1.05, kr=0.6)
    branch = result.branch_summary["branch"][0]
    effects = result.explain(branch=branch).query("element == 'bus'").set_index("id")["price"]
    causes = result.explain(result.prices["bus"]).query("branch == @branch").groupby("bus")["price"].sum()
    assert effects.tolist() == pytest.approx(causes[effects.index].tolist())
    assert (effects.iloc[0], effects.iloc[-1]) == pytest.approx((causes.max(), causes.min()))
    assert (result.explain(branch=1)["price"] == 0).all()


def test_the_command_explains_saved_results_those_of_the_first_release_too(tmp_path, capsys):
    release = ROOT / "tests" / "released" / "0.1.0"
    words = ["explain", str(release / "case"), str(release / "result")]
    assert main([*words, "--bus", "4", "--branch", "5", "--out", str(tmp_path / "old"), "--figures", "png"]) == 0
    printed = capsys.readouterr().out
    assert (
        "The price at bus 4 (D) is 24.41 $/MWh" in printed
        and "One more MW of rating on branch 5 (B-D) is worth 14.67" in printed
    )
    assert (
        main(["solve", "six-bus", "--kc", "1.05", "--kr", "0.9", "--explain", "4", "--out", str(tmp_path / "new")]) == 0
    )
    old, new = (pd.read_csv(tmp_path / name / "price_causes.csv") for name in ("old", "new"))
    pd.testing.assert_frame_equal(old, new)
    assert (tmp_path / "old" / "causes-1.png").exists() and (tmp_path / "old" / "effects-1.png").exists()
    for wrong in (["--bus", "77"], ["--branch", "77"], ["--out", words[-1]]):
        assert main([*words, *wrong]) == 2
    other = rb.change("six-bus", branch={2: {"x": 0.5}})
    with pytest.raises(rb.InputError, match="do not follow from"):
        rb.open_results(tmp_path / "new", other)


def advised(result):
    """The flags, with their values, that a result's first warning of extreme prices or of no solution advises."""
    said = next(message for message in result.messages if "far outside" in message or "out of reach" in message)
    return {flag.replace("-", "_"): value.rstrip(".") for flag, value in re.findall(r"--([\w-]+) ([-\w.]+)", said)}


def follow_the_advice(case, **settings):
    result = rb.solve(case, **settings)
    if result.status == "infeasible":
        for name, value in advised(result).items():
            assert rb.solve(case, **settings | {name: value}).status in ("optimal", "relaxed")
    else:
        assert result.summary["warnings"] > 0
        cured = rb.solve(case, **settings | advised(result))
        assert cured.status in ("optimal", "relaxed") and "far outside" not in " ".join(cured.messages)
    return result


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "settings",
    [{}, {"kr": 0.1}, {"kr": "min"}, {"risk_limit": 1e-4}, {"risk_price": 1e8, "rules": "market", "monitor": "all"}],
)
def test_following_the_advice_succeeds(seed, settings):
    result = follow_the_advice(tight_case(seed, 0.4), **settings)
    assert result.status == "infeasible" or "because of" in " ".join(result.messages)


def test_the_advice_is_a_command_line(capsys):
    assert main(["solve", "ieee30", "--scale-ratings", "0.7"]) == 0
    flags = re.search(r"add (--price-floor .*)\.", capsys.readouterr().err)[1]
    assert main(["solve", "ieee30", "--scale-ratings", "0.7", *shlex.split(flags)]) == 0


def test_surprises_are_said():
    assert "No limit binds, so all prices are equal." in rb.solve("rts79").messages
    assert "this preset changes nothing" in " ".join(rb.solve("rts79", mode="esm").messages)
    assert not any("No limit binds" in message for message in rb.solve("six-bus").messages)
    idle = rb.change("ieee30", new_generator={"spare": {"bus": 8, "pmax": 30, "price": 5, "in_service": False}})
    assert "units sit off, with 30 MW in all: generator spare" in " ".join(rb.solve(idle, scale_load=1.2).messages)


@pytest.mark.slow
def test_bus_423_of_the_south_carolina_grid():
    result = rb.solve(public_case("case_ACTIVSg500"), mode="esm")
    risk = result.explain(423).query("component == 'risk'")
    assert risk["price"].sum() == pytest.approx(20.37, abs=0.005)
    rows = risk.head(2)[["branch", "contingency", "price"]].round(2).to_numpy().tolist()
    assert rows == [[145, "branch 549", 7.28], [549, "branch 145", 7.24]]


@pytest.mark.slow
def test_the_advice_on_the_texas_grid():
    case = rb.load(public_case("case_ACTIVSg2000"))
    said = follow_the_advice(case, kc=1.05, kr=0.95).messages[0]
    assert "bus 3056" in said and "branch 398" in said and "No decision can move that flow" in said
    assert rb.solve(case, kc=1.05, kr=0.95, rules="market").prices["lmp"].min() > -1500
    follow_the_advice(case, mode="esm")


@pytest.mark.slow
def test_a_sweep_s_headline_counts_cost_and_who_pays():
    texas = rb.sweep(public_case("case_ACTIVSg2000"), kc=1.05, tolerance=1e-5)
    scopf, safest = texas.summary["scopf_cost"], texas.cheapest(texas.better["risk_low"][0])
    assert texas.better["saving"][0] < 10_000 and safest.cost == pytest.approx(scopf, rel=1e-4)
    assert (
        "66.6% at no more cost" in (lead := rb.sweep(public_case("case_ACTIVSg500"))._lead()) and "28.1% more" in lead
    )
