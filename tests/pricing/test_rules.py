"""Each market rule against an independent LP, in every method and study."""

import json

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from rbscopf.formulation import prepare
from tests.market_oracle import Market
from tests.support import mixed_contingencies, public_case, random_case, random_market, table, with_load

METHODS = [{}, {"method": "lagrangian"}, {"method": "lagrangian", "multiplier": "subgradient"}, {"method": "extensive"}]


def tight_case(seed, tightness=0.62):
    """Linear offers, overloads that cannot be avoided, and a fixed unit and a pocket of load on spurs."""
    case = random_case(seed, buses=7, extra=4, units=4, tightness=tightness)
    hub, other = case.buses["bus"][:2]
    spurs = table(
        "branch from_bus to_bus x normal lte",
        *(
            (90, 100, hub, 0.1, 21, 21),
            (91, other, 101, 0.1, 9, 9),
            (92, other, 102, 0.1, 9, 9),
            (93, 101, 102, 0.1, 9, 9),
        ),
    )
    fixed = table("generator bus pmin pmax cost_constant cost_linear", (9, 100, 20, 20, 0, 5))
    return case.replace(
        buses=pd.concat([case.buses, table("bus load_mw", (100, 0), (101, 5), (102, 5))]),
        branches=pd.concat([case.branches, spurs]),
        generators=pd.concat([case.generators.assign(cost_quadratic=0), fixed]),
    )


def verified(case, result, folder):
    result.save(folder)
    return rb.verify(case, folder).query("not ok").to_dict("records") == []


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("mixed", [False, True])
def test_controllable_branches_are_those_that_fresh_power_flows_move(seed, mixed):
    case = tight_case(seed)
    case = case.replace(contingencies=mixed_contingencies(case, seed)) if mixed else case
    expected = Market(case).controllable()
    assert prepare(case, monitor="controllable").monitored.tolist() == expected.tolist()
    assert mixed or not expected[-4:].any()


def test_a_balanced_bridge_is_controllable_only_if_an_outage_unbalances_it():
    case = rb.Case(
        buses=table("bus load_mw", (1, 0), (2, 0), (3, 0), (4, 100)),
        branches=table(
            "branch from_bus to_bus x", (1, 1, 2, 0.1), (2, 1, 3, 0.1), (3, 2, 4, 0.1), (4, 3, 4, 0.1), (5, 2, 3, 0.1)
        ),
        generators=table("generator bus pmax cost_linear", (1, 1, 100, 10), (2, 4, 100, 20)),
    )
    assert prepare(case, monitor="controllable").monitored.all()
    assert prepare(case, monitor="controllable", contingencies="none").monitored.tolist() == [True] * 4 + [False]


def test_shedding_and_shifters_are_decisions_too():
    case = tight_case(0)
    assert prepare(case, monitor="controllable", voll=900).monitored[-4:].tolist() == [False, True, True, True]
    shifted = rb.change(case, branch={93: {"shift_min": -1, "shift_max": 1}})
    assert prepare(shifted, monitor="controllable").monitored[-4:].tolist() == [False, True, True, True]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("corrective", [0, 0.05])
def test_market_rules_match_an_independent_lp_by_every_method(seed, corrective, tmp_path):
    case = tight_case(seed)
    market = Market(case, corrective)
    monitored = market.controllable()
    scopf = market.reference(monitored)
    limit, penalty = 0.5 * scopf.risk, 0.05 * scopf.cost / scopf.risk
    first = market.solve(monitored, 1.05, limit, penalty)
    raised = np.where(first.slack > 1e-6, first.slack + 1, 0)

    def slope(bus, step):
        moved = Market(with_load(case, bus, step), corrective).solve(monitored, 1.05, limit, penalty, raised)
        return (moved.objective - market.solve(monitored, 1.05, limit, penalty, raised).objective) / step

    bus = case.buses["bus"][seed % 7]
    left, right = slope(bus, -1e-3), slope(bus, 1e-3)
    for method in METHODS:
        result = rb.solve(case, mode="esm", rules="market", corrective=corrective, **method)
        figures = (result.objective, result.risk_limit, result.summary["risk_penalty"], result.risk)
        assert figures == pytest.approx((first.objective, limit, penalty, first.risk), rel=1e-5)
        assert result.summary["risk_excess"] == pytest.approx(max(0, first.risk - limit), abs=1e-7)
        assert result.status == ("relaxed" if raised.any() or first.risk > limit * 1.00001 else "optimal")
        assert result.risk_price <= result.summary["risk_penalty"]
        assert left - 0.01 <= result.prices.set_index("bus")["lmp"][bus] <= right + 0.01
        assert verified(case, result, tmp_path)
        if not corrective:
            hidden = market.probability @ market.severity(first.p)[:, ~monitored].sum(axis=1)
            assert result.summary["unmonitored_risk"] == pytest.approx(hidden) and hidden > 0


@pytest.mark.parametrize("seed", range(4))
def test_a_pricing_run_changes_only_prices_and_shows_what_units_give_up(seed):
    case = tight_case(seed, 0.3)
    plain, result = rb.solve(case, monitor="controllable"), rb.solve(case, monitor="controllable", pricing_run=2)
    assert plain.overload_mw > 0 and (plain.settlement["lost_opportunity"] == 0).all()
    assert (result.objective, result.risk, result.status) == (plain.objective, plain.risk, plain.status)
    assert result.dispatch["mw"].equals(plain.dispatch["mw"])
    assert result.prices["scheduling_lmp"].equals(plain.prices["lmp"])
    assert result.prices["lmp"].abs().max() < plain.prices["lmp"].abs().max()
    money, units = result.summary["settlement"], result.settlement
    assert money["load_payments"] - money["generator_revenue"] == pytest.approx(money["congestion_surplus"])
    margin = units["energy_price"] - case.generators["cost_linear"]
    best = np.where(margin > 0, case.generators["pmax"], case.generators["pmin"])
    assert units["lost_opportunity"].tolist() == pytest.approx((margin * (best - units["mw"])).tolist(), abs=1e-4)


def test_a_pricing_run_raises_an_interface_and_does_nothing_without_an_overload():
    case = rb.load("ieee30").replace(
        interfaces=table("interface max_mw", ("pocket", 10)),
        interface_branches=table("interface branch weight", ("pocket", 10, 1), ("pocket", 40, -1)),
    )
    result = rb.solve(case, pricing_run=1)
    assert (
        result.overload_mw == pytest.approx(20)
        and result.prices["scheduling_lmp"].max() > 5000 > 50 > result.prices["lmp"].max()
    )
    assert rb.solve("ieee30", pricing_run=1).prices.drop(columns="scheduling_lmp").equals(rb.solve("ieee30").prices)


@pytest.mark.parametrize("settings", [{}, {"kr": "min"}, {"risk_price": 100}])
def test_a_risk_penalty_does_nothing_without_a_limit(settings):
    soft, hard = rb.solve("six-bus", risk_penalty=1, **settings), rb.solve("six-bus", **settings)
    assert (soft.objective, soft.status, soft.summary["risk_penalty"]) == (hard.objective, hard.status, None)


def test_an_automatic_penalty_leaves_the_limit_hard_where_the_reference_has_no_risk():
    assert rb.solve("rts79", mode="esm", rules="market").summary["risk_penalty"] is None
    assert rb.solve("six-bus", mode="esm", rules="market", risk_penalty="none").status == "infeasible"


def test_caps_and_floors_clip_prices_and_the_money_still_balances(tmp_path):
    plain, result = rb.solve("six-bus"), rb.solve("six-bus", price_cap=20, price_floor=12)
    prices, money = result.prices, result.summary["settlement"]
    assert prices["lmp"].tolist() == plain.prices["lmp"].clip(12, 20).tolist()
    assert prices["cap"].tolist() == pytest.approx((prices["lmp"] - plain.prices["lmp"]).tolist())
    assert money["load_payments"] == pytest.approx(prices["lmp"] @ prices["load_mw"])
    assert money["cap_surplus"] < 0 < money["lost_opportunity"] and verified("six-bus", result, tmp_path)
    with pytest.raises(rb.InputError, match="above --price-cap"):
        rb.solve("six-bus", price_cap=1, price_floor=2)


def test_monitoring_by_groups_a_file_or_the_case_s_own_list(tmp_path):
    case = tight_case(1)
    area = dict(zip(case.buses["bus"], case.buses["area"], strict=True))
    inside = (case.branches["from_bus"].map(area) == 2) | (case.branches["to_bus"].map(area) == 2)
    expected = Market(case).solve(inside.to_numpy(), 1).objective
    case.branches[inside][["branch"]].to_csv(listed := tmp_path / "listed.csv", index=False)
    case.save(tmp_path / "plain")
    assert main(["convert", str(tmp_path / "plain"), str(tmp_path / "case"), "--monitor", str(listed)]) == 0
    results = [rb.solve(case, monitor="area:2"), rb.solve(case, monitor=listed), rb.solve(tmp_path / "case")]
    listed.unlink()
    for result in results:
        assert result.objective == pytest.approx(expected) and verified(tmp_path / "case", result, tmp_path / "out")
        assert set(result.unmonitored["branch"]) == set(case.branches["branch"][~inside])
    for bad, message in (
        ("area:7", "nothing in the case has area 7"),
        ("listed", "lacks"),
        ("generator:1", "no branch"),
    ):
        with pytest.raises(rb.InputError, match=message):
            rb.solve(case, monitor=bad)


@pytest.mark.parametrize("seed", range(4))
def test_every_study_follows_the_rules_as_solve_does(seed):
    case, rules = tight_case(seed), {"rules": "market", "price_cap": 45}
    case = case.replace(hubs=table("hub bus", ("all", 101), ("all", 100)))
    alone = rb.solve(case, mode="esm", **rules)
    day = rb.intervals(
        case, series=pd.DataFrame({"time": [1, 2], "load_scale": [0.9, 1]}), look_ahead="all", mode="esm", **rules
    )
    what = rb.whatif(
        rb.change(case, system={"load_scale": 0.9}),
        {"up": {"system": {"load_scale": 1 / 0.9}}},
        own_reference=True,
        mode="esm",
        **rules,
    )
    models, grid = rb.compare(case, **rules), rb.sweep(case, kc=1.05, kr=[0.5], **rules)
    for rows, study, which in (
        (day.intervals, day, "time == 2"),
        (what.scenarios, what, "scenario == 'up'"),
        (models.models, models, "model == 'ESM'"),
        (grid.points, grid, "kr == 0.5"),
    ):
        row, prices = rows.query(which).iloc[0], study.prices.query(which)
        expected = (alone.objective, alone.summary["risk_excess"], alone.summary["settlement"]["load_payments"])
        assert (row["objective"], row["risk_excess"], row["load_payments"]) == pytest.approx(expected, rel=1e-6)
        assert row["status"] == alone.status
        for name in ("lmp", "cap", "scheduling_lmp"):
            assert prices[name].tolist() == pytest.approx(alone.prices[name].tolist(), abs=1e-3)
        assert study.hub_prices.query(which)["lmp"].tolist() == pytest.approx(alone.hub_prices["lmp"].tolist())


def test_a_scenario_may_change_the_rules():
    case = tight_case(0)
    rows = rb.whatif(case, {"thesis": {"setting": {"rules": "thesis"}}}, rules="market").scenarios
    assert rows["objective"].tolist() == pytest.approx(
        [rb.solve(case, rules=own).objective for own in ("market", "thesis")]
    )


def test_a_sweep_ends_where_risk_costs_more_than_the_penalty():
    whole = rb.sweep("ieee30", kc=1.05).points
    penalty = whole["risk_price"].iloc[3:5].mean()
    ended = rb.sweep("ieee30", kc=1.05, risk_penalty=penalty).points
    assert ended["risk"].tolist() == pytest.approx(whole["risk"][:4].tolist())


def test_each_frontier_point_says_who_pays_and_keeps_penalties_out_of_savings():
    case = tight_case(1)
    frontier, scopf = rb.sweep(case, kc=[1.1]), rb.solve(case)
    points = frontier.points
    inside = rb.solve(case, kc=1.1, risk_limit=points["risk"][:2].mean())
    assert points["load_payments"][1] == pytest.approx(inside.summary["settlement"]["load_payments"])
    assert points["lmp"][1] == pytest.approx(inside.summary["lmp"])
    assert (points["objective"] - points["cost"]).tolist() == pytest.approx(points["penalties"].tolist())
    for better in frontier.better.itertuples():
        cheapest = rb.solve(case, kc=1.1, kr=better.kr_cheapest)
        assert better.saving == pytest.approx(scopf.cost - cheapest.cost)
        assert rb.solve(case, kc=1.1, kr=better.kr_low).cost <= scopf.cost * (1 + 1e-7)
    assert scopf.overload_mw > 0 and len(frontier.better) == 1


def test_a_study_with_rows_that_failed_is_partial(tmp_path):
    assert main(["compare", "six-bus", "--out", str(tmp_path), "--report", str(tmp_path / "r.html")]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "partial"
    assert 'class="status partial"' in (tmp_path / "r.html").read_text()
    assert rb.sweep("six-bus", kc=1, kr=[0.5, 0.9]).status == "partial"
    assert rb.whatif("six-bus", {"huge": {"system": {"load_scale": 9}}}).status == "partial"


@pytest.mark.parametrize("seed", range(4))
def test_a_carbon_price_and_an_emission_cap_match_an_independent_lp(seed, tmp_path):
    case = tight_case(seed, 3)
    rates = 1 - case.generators["cost_linear"].to_numpy() / 60  # the cheapest units are the dirtiest
    market, every = Market(case), np.ones(len(case.branches), bool)
    case.generators[["generator"]].assign(emission_rate=rates).to_csv(file := tmp_path / "rates.csv", index=False)
    priced = rb.solve(case, emissions=file, carbon_price=400)
    assert priced.objective == pytest.approx(market.solve(every, 1, price=400, rates=rates).objective)
    cap = (priced.summary["tonnes"] + rb.solve(case, emissions=file).summary["tonnes"]) / 2
    capped = rb.solve(case, emissions=file, emission_cap=cap)
    at, above = (market.solve(every, 1, rates=rates, cap=own).objective for own in (cap, cap + 1e-3))
    assert (capped.objective, capped.summary["tonnes"]) == pytest.approx((at, cap))
    assert capped.summary["emission_price"] == pytest.approx((at - above) / 1e-3, rel=1e-4) and at > above
    for result in (priced, capped):
        assert verified(case, result, tmp_path / "out") and result.summary["settlement"]["lost_opportunity"] == 0
    assert "emission cap of 0 tonnes" in rb.solve(case, emissions=file, emission_cap=0).messages[0]
    with pytest.raises(rb.InputError, match="no unit has one"):
        rb.solve(case, carbon_price=1)


def test_hubs_are_weighted_means_of_bus_prices():
    hubs = table("hub bus weight", ("east", 4, 3), ("east", 5, 1), ("west", 1, None))
    result = rb.solve("six-bus", hubs=hubs, kc=1.05, kr=0.9)
    prices = result.prices.set_index("bus")
    for name in ("lmp", "energy", "risk"):
        assert result.hub_prices[name].tolist() == pytest.approx(
            [(3 * prices[name][4] + prices[name][5]) / 4, prices[name][1]]
        )


def test_a_stored_case_keeps_files_and_columns_of_its_own_that_later_got_a_meaning(tmp_path):
    rb.load("six-bus").save(tmp_path)
    (tmp_path / "hubs.csv").write_text("city,contact\nOslo,sales desk\n")
    pd.read_csv(tmp_path / "generators.csv").assign(emission_rate="high").to_csv(
        tmp_path / "generators.csv", index=False
    )
    result = rb.solve(tmp_path)
    assert result.cost == rb.solve("six-bus").cost and "hubs.csv was not read" in " ".join(result.messages)
    assert rb.load(tmp_path).generators["own_emission_rate"].tolist() == ["high"] * 3


@pytest.mark.parametrize("seed", range(3))
def test_a_whole_market_verifies_under_market_rules(seed, tmp_path):
    case = random_market(seed)
    result = rb.solve(
        case, mode="esm", rules="market", scale_ratings=0.6, voll=9000, marginal_losses=True, price_floor=0
    )
    assert result.status == "relaxed" and verified(case, result, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "share", "lowest", "highest", "scheduling"),
    [
        ("case_ACTIVSg500", 0.5, 7, 42, 42),
        ("case_ACTIVSg2000", 0.755, -1426, 182, 182),
        ("pglib_case118_ieee", 0.813, 13, 492, 4436),
        ("pglib_case1354_pegase", 1.003, 5, 158, 5134),
    ],
)
def test_market_rules_on_public_grids(name, share, lowest, highest, scheduling):
    result = rb.solve(public_case(name), mode="esm", rules="market")
    assert round(result.risk / result.risk_reference, 3) == share
    prices = result.prices
    found = (prices["lmp"].min(), prices["lmp"].max(), prices["scheduling_lmp"].max())
    assert found == pytest.approx((lowest, highest, scheduling), abs=0.5)
