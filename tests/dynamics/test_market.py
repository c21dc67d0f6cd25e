"""Stability limits in the dispatch: their cost, their price, and a budget for the risk."""

import json

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from rbscopf.dynamics.budget import Plant, Search
from tests.dynamics.systems import THESIS, thesis_market
from tests.support import assert_prices_are_derivatives, random_case, table


def limit(element, terms, mw):
    return table("limit element terms max_mw", ("north", element, terms, mw))


@pytest.mark.parametrize(("mw", "cost"), [(161.3, 8344.185), (187.8, 7879.11), (201.6, 7636.92)])
@pytest.mark.parametrize(("element", "terms"), [("branch", "2-7-1"), ("generator", "2-1 = 1")])
def test_the_three_limits_cost_what_the_reference_says(mw, cost, element, terms):
    result = rb.solve(thesis_market(), stability_limits=limit(element, terms, mw), scale_ratings=2)
    row, money = result.constraints.iloc[0], result.summary["settlement"]
    assert (result.cost, row["kind"], row["shadow_price"]) == (pytest.approx(cost), "stability", pytest.approx(17.55))
    assert result.prices["stability"].tolist() == pytest.approx([0, -17.55 * (element == "branch"), *[0] * 7])
    assert result.dispatch["price"][1] == result.settlement["energy_price"][1] == pytest.approx(19.95)
    assert money["load_payments"] - money["generator_revenue"] == pytest.approx(17.55 * mw)
    assert (money["stability_surplus"], money["congestion_surplus"]) == pytest.approx((17.55 * mw, 0))


@pytest.mark.parametrize("seed", range(4))
def test_prices_are_derivatives_and_every_method_agrees(seed, tmp_path):
    case = random_case(seed)
    free = rb.solve(case, kc=1.3)
    flow, unit = free.flows.loc[free.flows["mw"].abs().idxmax()], free.dispatch.loc[free.dispatch["mw"].idxmax()]
    rows = table(
        "limit element terms max_mw",
        ("flow", "branch", f"{flow['branch']:.0f} = {np.sign(flow['mw'])}", 0.8 * abs(flow["mw"])),
        ("plant", "generator", f"{unit['generator']:.0f} = 0.5", 0.43 * unit["mw"]),
    )
    limited = case.replace(stability_limits=rows)
    result = rb.solve(limited, kc=1.3)
    assert "stability" in result.constraints["kind"].tolist()
    assert_prices_are_derivatives(limited, result, kc=1.3)
    assert rb.solve(limited, kc=1.3, method="extensive").objective == pytest.approx(result.objective)
    rb.solve(case, kc=1.3, stability_limits=rows).save(tmp_path)
    assert rb.verify(case, tmp_path)["ok"].all()
    causes = rb.open_results(tmp_path, case).explain(result.prices["bus"].tolist())
    explained = causes[causes["component"] == "stability"].groupby("bus")["price"].sum()
    assert explained.reindex(result.prices["bus"]).fillna(0).tolist() == pytest.approx(
        result.prices["stability"].tolist(), abs=1e-7
    )


@pytest.mark.slow
def test_other_studies_keep_the_limit_and_its_price(tmp_path):
    series = table("time load_scale", (1, 0.9), (2, 1.0))
    case = thesis_market().replace(stability_limits=limit("branch", "2-7-1", 170), series=series)
    for study in (rb.intervals(case, out=tmp_path / "intervals"), rb.commit(case, out=tmp_path / "commit")):
        assert study.dispatch.query("generator == '2-1'")["mw"].max() == pytest.approx(170)
    assert all(rb.verify(case, tmp_path / name)["ok"].all() for name in ("intervals", "commit"))
    scenarios = rb.whatif(case, {"more": {"system": {"load_scale": 1.1}}})
    for prices in (rb.sweep(case, kc=[1]).prices, scenarios.prices):
        assert prices["stability"].min() == pytest.approx(-17.55)


@pytest.mark.parametrize(
    ("budget", "mw"),
    [(0, 161.3), pytest.param(0.1, 187.8, marks=pytest.mark.slow), pytest.param(0.5, 201.6, marks=pytest.mark.slow)],
)
def test_a_budget_finds_the_limit_and_reports_the_simulated_risk(budget, mw, tmp_path):
    case, given = thesis_market(), THESIS | {"slack": "reference", "places": 5 if budget else 2}
    result = rb.solve(case, stability_risk=budget, explain=2, **given)
    assert result.dispatch["mw"][1] == pytest.approx(mw, abs=0.1)
    risk = rb.stability(case, result, critical=0, **given).risk
    assert result.summary["instability_risk"] == pytest.approx(risk) and risk <= budget
    assert "pays generator 2-1 17.55 $/MWh less" in result.messages[0]
    result.save(tmp_path)
    assert rb.verify(case, tmp_path).set_index("check")["ok"].pipe(lambda ok: ok.all() and ok["instability"])
    summary = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"instability_risk": 0.01}))
    assert not rb.verify(case, tmp_path)["ok"].all()


@pytest.mark.slow
def test_two_plants_share_one_budget(tmp_path):
    given = THESIS | {"faults": "5-7,8-9", "places": 2, "fault_types": (1, 0, 0)}
    result = rb.solve("wscc9", stability_risk=0, **given)
    assert result.summary["stability_check"]["holds"] and len(result.stability_limits) == 2
    for row in range(2):
        looser = result.stability_limits.assign(max_mw=result.stability_limits["max_mw"] + 0.5 * (np.arange(2) == row))
        assert (
            rb.solve("wscc9", stability_limits=looser, stability_risk=np.inf, **given).summary["instability_risk"] > 0
        )
    result.report(tmp_path / "stable.html")
    assert "Stability limits" in (tmp_path / "stable.html").read_text()


@pytest.mark.slow
def test_a_budget_that_no_limit_can_meet_is_warned_of():
    case = thesis_market()
    case = case.replace(generators=case.generators.assign(pmin=[0, 200, 85]))
    result = rb.solve(case, stability_risk=0, **THESIS | {"places": 2})
    assert not result.summary["stability_check"]["holds"] and "above its budget of 0" in result.messages[0]


def test_a_search_that_makes_things_worse_returns_the_least_risky_dispatch(monkeypatch):
    plain = rb.solve(thesis_market(), stability_risk=np.inf, **THESIS | {"places": 2})
    monkeypatch.setattr(Search, "_tightened", lambda self, now: self.trial({Plant((1,), -1): -230}, self.suspects))
    found = rb.solve(thesis_market(), stability_risk=0, **THESIS | {"places": 2})
    assert found.summary["instability_risk"] == plain.summary["instability_risk"] > 0
    assert found.objective == plain.objective and not found.summary["stability_check"]["holds"]


def test_bad_limits_name_the_cure(tmp_path, capsys):
    for rows, message in (
        (limit("branch", "2-8-1", 1), "row 1: the case has no branch 2-8-1"),
        (limit("generator", "2-1 = x", 1), "with its weight"),
    ):
        with pytest.raises(rb.InputError, match=message):
            rb.solve("wscc9", stability_limits=rows)
    with pytest.raises(rb.InputError, match="--clear applies only with --stability-risk"):
        rb.solve("wscc9", clear=0.1)
    with pytest.raises(rb.InputError, match="for a DC dispatch"):
        rb.solve("wscc9", network="ac", stability_limits=limit("generator", "2-1", 100))
    pd.DataFrame(limit("generator", "2-1", 100)).to_csv(tmp_path / "stability_limits.csv", index=False)
    assert main(["solve", "wscc9", "--stability-limits", str(tmp_path), "--out", str(tmp_path)]) == 2
