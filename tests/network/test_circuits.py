"""A row of several circuits gives what those circuits give as rows of their own."""

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from tests.support import table

COUNTS = {10: 2, 36: 2.5, 13: 3}  # the last is a bridge
SCALED = ["b", "normal", "lte", "ste", "dal"]


@pytest.fixture(scope="module")
def cases():
    case = rb.load("ieee30")
    rows, apart = case.branches.assign(circuits=lambda own: own["branch"].map(COUNTS)), []
    for row in case.branches.to_dict("records"):
        count = COUNTS.get(row["branch"], 1)
        for n in range(int(np.ceil(count))):
            share = min(1, count - n) / count
            own = {name: row[name] * share for name in SCALED} | {name: row[name] / share for name in "rx"}
            apart.append(row | own | {"branch": f"{row['branch']}/{n + 1}" if n else row["branch"]})
    return case.replace(branches=rows), case.replace(branches=pd.DataFrame(apart))


def test_dispatch_prices_and_verify(cases, tmp_path):
    joined, apart = (rb.solve(case, kc=1.05, kr=0.9, rules="market") for case in cases)
    assert (joined.objective, joined.risk) == pytest.approx((apart.objective, apart.risk))
    assert joined.summary["contingencies"] == apart.summary["contingencies"] == 44
    np.testing.assert_allclose(joined.prices["lmp"], apart.prices["lmp"], atol=1e-6)
    assert joined.flows["branch"].tolist() == list(range(1, 42))
    assert joined.by_id("flows")["mw"][10] == pytest.approx(2 * apart.by_id("flows")["mw"]["10/2"])
    again = rb.solve(cases[0], kc=1.05, kr=0.9, rules="market", contingencies=joined.contingency_list)
    assert again.objective == pytest.approx(joined.objective)
    again.save(tmp_path)
    again.report(tmp_path / "report.html")
    assert rb.verify(cases[0], tmp_path)["ok"].all()


def test_a_list_that_names_the_row_trips_all_of_it(cases):
    listed = table("contingency element id probability", ("a", "branch", 10, 0.01), ("b", "part", "10/2", 0.01))
    found = rb.solve(cases[0], contingencies=listed).contingency_list
    assert found["contingency"].tolist() == ["a", "a", "b"]


def test_ac_and_reliability(cases):
    joined, apart = (rb.assess(case) for case in cases)
    np.testing.assert_allclose(joined.contingencies["vm_min"], apart.contingencies["vm_min"], atol=1e-8)
    rates = table("element id failures_per_year repair_hours", ("branch", 10, 20, 50), ("branch", 40, 20, 50))
    each = pd.concat([rates, rates.head(1).assign(id="10/2")])
    indices = [
        rb.adequacy(case, outages=own, method="enumeration", depth=3).summary["edns_mw"]
        for case, own in zip(cases, (rates, each), strict=True)
    ]
    assert indices[0] == pytest.approx(indices[1]) and indices[0] > 0
