"""Each part of the market on a case small enough to work by hand."""

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.solvers import clearing
from tests.support import PRODUCTS, table


@pytest.fixture(params=["benders", "lagrangian", "extensive"])
def solve(request, tmp_path):
    """Solves by each method in turn, and has every result verified."""

    def solved(case, **settings):
        result = rb.solve(case, method=request.param, **settings)
        if result.status != "infeasible":
            result.save(tmp_path)
            checks = rb.verify(case, tmp_path)
            assert checks["ok"].all(), checks[~checks["ok"]].to_string()
        return result

    return solved


def two_buses(lines=((0.1, 100),), load=150, **tables):
    """A unit at 10 $/MWh on bus 1, and the load with a unit at 50 $/MWh on bus 2."""
    return rb.Case(
        **{
            "buses": table("bus type load_mw area base_kv", (1, "reference", 0, 1, 345), (2, "pq", load, 2, 138)),
            "branches": table(
                "branch from_bus to_bus x normal", *((i + 1, 1, 2, *line) for i, line in enumerate(lines))
            ),
            "generators": table("generator bus pmax cost_linear", (1, 1, 300, 10), (2, 2, 200, 50)),
            "settings": {"contingencies": "none"},
        }
        | tables
    )


def is_(column, *values):
    return column.tolist() == pytest.approx(list(values), abs=1e-6)


def test_a_lost_unit_is_picked_up_and_priced(solve):
    # Losing unit 3 sends its output over the line, so the line cannot tell it from imports.
    units = table(
        "generator bus pmax cost_linear participation", (1, 1, 300, 10, 1), (2, 2, 200, 50, 0), (3, 2, 40, 5, 0)
    )
    lost = table("contingency element id probability", ("three", "generator", 3, 0.01))
    result = solve(two_buses(generators=units), contingencies=lost)
    assert is_(result.dispatch["mw"], 60, 50, 40) and is_(result.prices["lmp"], 10, 50)
    assert is_(result.settlement["energy_price"], 10, 50, 10) and is_(result.cut_off["generation_mw"], 40)
    assert result.summary["settlement"]["congestion_surplus"] == pytest.approx(40 * 100)


def test_an_islanding_outage_reports_the_load_that_it_cuts_off(solve):
    case = two_buses(lines=[(0.1, 100), (0.1, 100)], load=40)
    case = case.replace(
        buses=pd.concat([case.buses, table("bus load_mw", (3, 25))]),
        branches=pd.concat([case.branches, table("branch from_bus to_bus x", (3, 2, 3, 0.2))]),
    )
    result = solve(case, contingencies="default", add_outages="both")
    assert result.contingency_list["probability"].tolist() == pytest.approx([0.002, 0.002, 0.004, 0.002, 0.002])
    assert result.cut_off["contingency"].tolist() == ["branch 3", "generator 1", "generator 2"]
    assert is_(result.cut_off["load_mw"], 25, 0, 0) and is_(result.cut_off["generation_mw"], 0, 65, 0)


def test_ties_share_flow_take_it_all_from_a_line_and_keep_their_limits(solve):
    case = two_buses(lines=[(0, 40), (0, 70), (0.1, 100)])
    assert is_((result := solve(case)).flows["mw"], 40, 40, 0) and is_(result.prices["lmp"], 10, 50)
    both = table("contingency element id probability", ("ties", "branch", 1, 0.01), ("ties", "branch", 2, 0.01))
    assert is_(solve(case, contingencies=both, kc=0.5).dispatch["mw"], 50, 100)


def test_islands_clear_apart_unless_an_hvdc_line_joins_them(solve):
    case = two_buses(lines=[])
    assert is_(solve(case.replace(buses=case.buses.assign(load_mw=5))).prices["lmp"], 10, 50)
    line = table("dcline from_bus to_bus pmax loss_mw loss_rate cost_linear", ("dc", 1, 2, 100, 1, 0.2, 2))
    result = solve(case.replace(dclines=line))
    assert is_(result.dcline_flows["received_mw"], 79) and is_(result.dispatch["mw"], 100, 71)
    assert is_(result.dcline_flows["revenue"], 79 * 50 - 100 * 10) and result.cost == pytest.approx(1000 + 200 + 3550)
    assert is_(solve(case.replace(dclines=line.assign(pmax=250))).prices["lmp"], 10, 12 / 0.8)


def test_an_interface_limits_the_sum_of_its_branches(solve):
    case = two_buses(
        lines=[(0.1, 100), (0.1, 100)],
        interfaces=table("interface min_mw", ("import", -120)),
        interface_branches=table("interface branch weight", ("import", 1, -1), ("import", 2, -1)),
    )
    result = solve(case)
    assert is_(result.dispatch["mw"], 120, 30) and is_(result.prices["congestion"], 0, 40)
    assert result.constraints[["branch", "kind", "limit_mw"]].to_numpy().tolist() == [["import", "interface", -120]]
    assert solve(case, penalty=30).overload_mw == pytest.approx(30)


def test_a_regulator_steers_flow_within_its_range(solve):
    case = two_buses(lines=[(0.1, 50), (0.1, 200)])
    assert is_(solve(case).dispatch["mw"], 100, 50)
    result = solve(case.replace(branches=case.branches.assign(shift_min=[-1, None], shift_max=[1, None])))
    assert is_(result.phase_shifts["degrees"], 1) and is_(result.flows["mw"], 50, 50 + 1000 * np.radians(1))


def test_angle_limits_hold_only_when_asked_for(solve):
    case = two_buses(lines=[(0.1, 0)])
    case = case.replace(branches=case.branches.assign(angmin=-30, angmax=np.degrees(0.08)))
    assert is_(solve(case).flows["mw"], 150)
    assert is_((result := solve(case, angle_limits=True)).flows["mw"], 80) and is_(result.prices["lmp"], 10, 50)


def test_steps_negative_prices_bids_and_fixed_units(solve):
    units = table("generator bus pmin pmax", ("wind", 1, 0, 120), ("fixed", 2, 20, 20), ("bid", 2, -60, 0))
    offers = table("generator mw price", ("wind", 70, -20), ("wind", 120, -5), ("bid", -25, 8), ("bid", 0, 30))
    result = solve(two_buses(load=80, generators=units, offers=offers))
    assert is_(result.dispatch["mw"], 100, 20, -40) and is_(result.prices["lmp"], -5, 8)
    assert is_(result.dispatch["cost"], -70 * 20 - 30 * 5, 0, -25 * 30 - 15 * 8)


def test_load_is_shed_at_its_stated_value(solve):
    case = two_buses(load=330)
    assert solve(case, hard=True).status == "infeasible"
    result = solve(case, voll=2000)
    assert (
        is_(result.shed["mw"], 30)
        and is_(result.prices["lmp"], 10, 2000)
        and "30 MW of load is shed" in result.messages[0]
    )
    assert is_(solve(two_buses(lines=[], load=20), voll=45).prices["lmp"][1:], 45)


def reserve_case(*needs, offers, **columns):
    units = table("generator bus pmax cost_linear", (1, 1, 160, 10), (2, 2, 200, 50), (3, 2, 30, 90)).assign(**columns)
    return two_buses(
        lines=[(0.1, 0)],
        generators=units,
        reserve_products=PRODUCTS,
        reserves=table("reserve product requirement_mw area", *needs),
        reserve_offers=table("generator product price", *offers),
    )


def test_reserve_is_held_to_ramp_and_headroom_and_priced_at_its_opportunity_cost(solve):
    case = reserve_case(
        ("r", "spin10", 50, None), offers=[(1, "spin10", 1), (2, "spin10", 0)], ramp_mw_per_min=[9, 2, 0]
    )
    result = solve(case)
    assert is_(result.reserve_awards["mw"], 30, 20) and is_(result.dispatch["mw"], 130, 20, 0)
    assert is_(result.reserve_prices["price"], 41) and is_(result.settlement["profit"], 130 * 40 + 30 * 40, 20 * 41, 0)


def test_better_products_count_toward_lesser_ones_and_an_idle_unit_gives_only_some(solve):
    needs = (("spin", "spin10", 10, None), ("ten", "nonspin10", 55, None), ("thirty", "reserve30", 70, None))
    offers = [(2, "spin10", 6), (3, "spin10", 0), (3, "nonspin10", 1), (2, "reserve30", 2)]
    result = solve(reserve_case(*needs, offers=offers, committed=[True, True, False]))
    assert is_(result.reserve_awards["mw"], 25, 30, 15)
    assert is_(result.reserve_prices["shadow_price"], 0, 4, 2) and is_(result.reserve_prices["price"], 6, 6, 2)


def test_a_zone_that_is_short_clears_at_its_shortage_price(solve):
    needs = (("all", "spin10", 30, None), ("west", "spin10", 25, 1))
    result = solve(reserve_case(*needs, offers=[(1, "spin10", 0), (2, "spin10", 3)], ramp_mw_per_min=[1, 9, 0]))
    assert result.status == "relaxed" and "west (15 MW)" in result.messages[0]
    assert is_(result.reserve_prices["price"], 3, 1003) and is_(result.reserve_awards["price"], 1003, 3)


def test_downward_reserve_holds_a_unit_above_its_minimum(solve):
    result = solve(reserve_case(("down", "down10", 15, None), offers=[(2, "down10", 1)]))
    assert is_(result.dispatch["mw"], 135, 15, 0) and is_(result.reserve_prices["price"], 41)


def lossy(prices, **settings):
    case = two_buses(lines=[(0.1, 0)], settings={"contingencies": "none", "marginal_losses": True, **settings})
    return case.replace(branches=case.branches.assign(r=0.05), generators=case.generators.assign(cost_linear=prices))


@pytest.mark.parametrize("price", [10, -10])
def test_marginal_losses_on_one_line(solve, price):
    # The flow is the load plus half the loss, k f^2, and each end's injection moves by 1 -+ k f per MW of it.
    k = 0.05 / 100
    flow = (1 - np.sqrt(1 - 2 * k * 150)) / k
    result = solve(lossy([price, 50]))
    assert result.summary["loss_mw"] == pytest.approx(k * flow**2, abs=1e-4)
    assert result.prices["loss"].tolist() == pytest.approx([0, price * 2 * k * flow / (1 - k * flow)], abs=1e-2)
    assert result.summary["warnings"] == (price < 0)  # the optimum is then local, and says so


def test_losses_settle_where_two_units_share_the_load(solve):
    result = solve(lossy([10, 11]))
    assert result.flows["mw"].item() == pytest.approx(1 / 21 / 0.0005, abs=0.1)  # (1 + k f) / (1 - k f) = 1.1
    assert is_(result.prices["lmp"], 10, 11) and is_(result.prices["loss"], 0, 1)


def test_losses_that_do_not_settle_are_said_not_to(monkeypatch):
    monkeypatch.setattr(clearing, "MOST_LOSS_PASSES", 0)
    assert "did not settle" in rb.solve(lossy([-10, 50])).messages[0]


@pytest.mark.parametrize(("reference", "energy"), [(None, 10), (2, 50), ("load", 40)])
def test_the_energy_component_refers_to_a_bus_or_to_load(solve, reference, energy):
    case = two_buses()
    result = solve(case.replace(buses=case.buses.assign(load_mw=[50, 150], area=1)), price_reference=reference)
    assert is_(result.prices["energy"], energy, energy) and is_(result.prices["congestion"], 10 - energy, 50 - energy)
    assert is_(result.areas["lmp"], 40) and result.summary["settlement"]["congestion_surplus"] == pytest.approx(4000)


@pytest.mark.parametrize(
    ("kc_by", "mw"), [("kv:345=1.2", 120), ({"area:2": 1.3}, 130), ("1.4,branch:2=1.1", 110), ("group:old=1.2", 100)]
)
def test_k_c_by_group(solve, kc_by, mw):
    case = two_buses(lines=[(0.1, 100), (0.1, 100)], settings={})
    result = solve(case.replace(branches=case.branches.assign(group=["old", "new"])), kc_by=kc_by, kr=10)
    assert result.dispatch["mw"][0] == pytest.approx(mw) and result.risk_reference == pytest.approx(0.004)


def test_a_storm_scales_probabilities(solve):
    case = two_buses(lines=[(0.1, 100), (0.1, 100)], settings={})
    assert solve(case, scale_probability="area:2=5,branch:1=2").risk == pytest.approx(0.002 * (10 + 5))
    with pytest.raises(rb.InputError, match="nothing in the case has area 9. It has 1, 2"):
        solve(case, scale_probability="area:9=5")
