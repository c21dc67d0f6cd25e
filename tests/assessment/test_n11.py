from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.cli.main import main
from tests import oracle
from tests.ac_oracle import mva, pypower_flow
from tests.support import mixed_contingencies, random_case, table


def dispatched(seed, **shape):
    case = random_case(seed, **shape)
    units = case.generators
    return case.replace(generators=units.assign(mw=units["pmax"] * case.buses["load_mw"].sum() / units["pmax"].sum()))


def fresh_pairs(case, rows, mw):
    """Each harmful pair's status, worst loading and count of overloads, by a power flow of its own."""
    lines, expected = case.branches.set_index("branch"), {}
    rating = lines["lte"].where(lines["lte"] > 0, np.inf)
    lost = {
        name: [set(own["id"][own["element"] == kind]) for kind in ("branch", "generator")]
        for name, own in rows.groupby("contingency", sort=False)
    }
    for a, b in combinations(lost, 2):
        branches, units = (sorted(x | y) for x, y in zip(lost[a], lost[b], strict=True))
        if len(oracle.parts(case.buses["bus"], lines.drop(branches))) > 1:
            expected[a, b] = ("islanded", 0, 0)
        elif ((loading := oracle.flows_after(case, mw, branches, units).abs() / rating) > 1).any():
            expected[a, b] = ("overload", pytest.approx(loading.max()), (loading > 1).sum())
    return expected


@pytest.mark.parametrize("seed", range(6))
def test_dc_pairs_equal_a_fresh_power_flow_per_pair(seed):
    case = dispatched(seed, buses=12, extra=8, units=7, tightness=(1.2, 1.0, 0.6)[seed % 3])
    if seed < 3:
        rows = oracle.default_contingencies(case)[:11].assign(contingency=lambda t: "b" + t["id"].astype(str))
        rows = pd.concat([rows, table(" ".join(rows), *((f"g{g}", "generator", g, 0.001) for g in range(1, 5)))])
    else:
        rows = mixed_contingencies(case, seed, 14)
    mw = rb.solve(case, contingencies="none", penalty=1).dispatch.set_index("generator")["mw"]
    pairs = rb.n11(case.replace(generators=case.generators.assign(mw=mw.to_numpy())), dc=True, contingencies=rows).pairs
    found = {(r.first, r.second): (r.status, np.nan_to_num(r.loading), r.overloads) for r in pairs.itertuples()}
    assert len(found) == len(pairs) and (pairs["status"] == "overload").any()
    assert found == fresh_pairs(case, rows, mw)


def test_the_command_writes_branch_ids_and_a_list_that_solve_takes(tmp_path):
    assert main(["n11", "ieee30", "--dc", "--worst", "3", "--out", str(tmp_path), "--figures", "svg"]) == 0
    pairs, case = pd.read_csv(tmp_path / "pairs.csv"), rb.load("ieee30")
    assert pairs["status"].value_counts().to_dict() == {"islanded": 26, "overload": 6}
    assert pairs.loc[0, ["first", "second", "branch"]].tolist() == [28, 29, 30]
    mw = case.generators.set_index("generator")["mw"]
    mw[1] += case.buses["load_mw"].sum() - mw.sum()
    assert pairs["mw"][0] == pytest.approx(oracle.flows_after(case, mw, [28, 29])[30])
    result = rb.solve(case, contingencies=tmp_path / "worst_pairs.csv")
    assert result.contingency_list["id"].tolist() == [28, 29, 10, 41, 30, 36]
    again = rb.n11(case, result, dc=True, contingencies="default").pairs
    assert (28, 29) not in set(zip(again["first"], again["second"], strict=True))


def test_a_three_winding_transformer_is_no_split():
    case = dispatched(1)
    a, b, c = case.buses["bus"][:3]
    legs = table("branch from_bus to_bus x device", (91, a, 99, 0.1, "T"), (92, b, 99, 0.1, "T"), (93, c, 99, 0.1, "T"))
    whole = case.replace(buses=pd.concat([case.buses, table("bus", (99,))]), branches=pd.concat([case.branches, legs]))
    pairs = rb.n11(whole, dc=True).pairs
    assert not (pairs["status"][pairs["second"] == 91] == "islanded").any()


def test_the_pairs_that_add_harm_are_those_that_fresh_power_flows_find(tmp_path):
    case = dispatched(2, buses=12, extra=8, units=7, tightness=0.6)
    mw = rb.solve(case, contingencies="none", penalty=1).dispatch.set_index("generator")["mw"]
    case, lines = case.replace(generators=case.generators.assign(mw=mw.to_numpy())), case.branches.set_index("branch")
    rating, pairs = lines["lte"].where(lines["lte"] > 0, np.inf), rb.n11(case, dc=True).pairs
    for row in pairs[pairs["status"] == "overload"].itertuples():
        losses = [row.first], [row.second], [row.first, row.second]
        one, other, both = (oracle.flows_after(case, mw, lost).abs() / rating for lost in losses)
        before = np.maximum(one, other)
        assert row.adds_harm == ((both > 1) & ((before <= 1) | (both > before + 0.05))).any()
    assert set(pairs["adds_harm"][pairs["status"] == "overload"]) == {True, False}
    only = rb.n11(case, dc=True, added_harm=True, out=tmp_path)
    pd.testing.assert_frame_equal(only.pairs, pairs[pairs["adds_harm"]].reset_index(drop=True))
    assert only.summary["adding_harm"] == len(only.pairs) < only.summary["overload"] + only.summary["islanded"]
    assert rb.open_results(tmp_path).pairs["adds_harm"].all()


def test_with_no_unit_left_a_pair_is_unsolved():
    case = dispatched(2, units=2)
    pairs = rb.n11(case, dc=True, add_outages="units").pairs
    assert pairs[pairs["status"] == "unsolved"][["first", "second"]].values.tolist() == [["generator 1", "generator 2"]]
    listed = table(
        "contingency element id probability", ("a", "generator", 1, 0), ("a", "branch", 9, 0), ("b", "generator", 2, 0)
    )
    unrated = case.replace(branches=case.branches.assign(normal=0, lte=0))
    assert rb.n11(unrated, dc=True, contingencies=listed).pairs["status"].tolist() == ["unsolved"]
    with pytest.raises(rb.InputError, match="--vmin is for the AC analysis"):
        rb.n11(case, dc=True, vmin=0.9)


@pytest.fixture(scope="module")
def ac():
    rows = [(f"b{b}", "branch", b, 0.001) for b in (1, 2, 5, 10, 17, 18, 25, 28, 29, 36, 37, 41)]
    rows += [(f"g{g}", "generator", g, 0.001) for g in (2, 3, 4)]
    listed = table("contingency element id probability", *rows)
    settings = {"contingencies": listed, "scale_ratings": 1.5, "vmin": 0.9, "vmax": 1.08, "q_limits": False}
    return settings, rb.n11("ieee30", exhaustive=True, **settings)


def test_ac_pairs_equal_a_fresh_power_flow_per_pair(ac):
    (settings, study), case, expected = ac, rb.load("ieee30"), {}
    rating, solved = 1.5 * case.branches["lte"], study.pairs[study.pairs["status"] != "islanded"]
    islanded = set(zip(*study.pairs.drop(solved.index)[["first", "second"]].values.T, strict=True))
    for pair in set(combinations(settings["contingencies"]["contingency"], 2)) - islanded:
        ppc = pypower_flow(case, False, *([int(name[1:]) for name in pair if name[0] == kind] for kind in "bg"))
        if ppc is None:
            expected[pair] = (0, 0)
            continue
        loading, vm = mva(ppc) / rating, ppc["bus"][:, 7]
        indices = 5 * (loading[loading > 1] ** 2).sum(), 5 * (((vm[(vm < 0.9) | (vm > 1.08)] - 1) / 0.1) ** 2).sum()
        if any(indices):
            expected[pair] = pytest.approx(indices)
    assert {
        (r.first, r.second): tuple(np.nan_to_num([r.flow_index, r.voltage_index])) for r in solved.itertuples()
    } == expected
    assert {"overload", "voltage"} <= set(solved["status"]) and ("b1", "b2") in islanded
    assert solved.sort_values("voltage_rank")["voltage_index"].dropna().is_monotonic_decreasing


def test_an_ac_pair_adds_harm_if_it_passes_both_its_outages(ac):
    case, pairs = rb.load("ieee30"), ac[1].pairs

    def beyond(*names):
        ppc = pypower_flow(case, False, *([int(name[1:]) for name in names if name[0] == kind] for kind in "bg"))
        vm = ppc["bus"][:, 7]
        return np.append((mva(ppc) / (1.5 * case.branches["lte"]) - 1) / 0.05, np.maximum(0.9 - vm, vm - 1.08) / 0.01)

    for row in pairs[pairs["status"].isin(["overload", "voltage"])].itertuples():
        both, before = beyond(row.first, row.second), np.maximum(beyond(row.first), beyond(row.second))
        assert row.adds_harm == ((both > 0) & ((before <= 0) | (both > before + 1))).any()
    assert set(pairs["adds_harm"]) == {True, False}


def test_the_screen_s_misses_are_what_the_screened_run_lacks(ac):
    settings, whole = ac
    assert whole.summary["missed"] == 0 and whole.summary["solved_share"] < 0.8
    blind = settings | {"min_lodf": 0.5, "min_change": np.inf, "min_loading": 9, "allowance": 0}
    checked, screened = rb.n11("ieee30", exhaustive=True, **blind), rb.n11("ieee30", jobs=2, **blind)
    assert checked.summary["missed"] == len(whole.pairs) - len(screened.pairs) > 0
    ranks = ["flow_rank", "voltage_rank"]
    kept = checked.pairs[checked.pairs["screened"]].reset_index(drop=True)
    pd.testing.assert_frame_equal(kept.drop(columns=ranks), screened.pairs.drop(columns=ranks), check_exact=True)
