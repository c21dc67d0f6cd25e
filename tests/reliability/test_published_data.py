"""The outage rates and load shape that cases bring with them."""

import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.formats.named import rts79_load_shape
from tests.support import rts79_data, rts_gmlc


def test_rts79_gives_its_published_indices_with_no_file():
    peak = rb.adequacy("rts79", method="convolution").summary
    assert (round(peak["lolp"], 7), round(peak["edns_mw"], 5)) == (0.0845781, 14.69368)
    year = rb.adequacy("rts79", method="convolution", series="rts79").summary
    assert (year["hours"], round(year["lole_hours"], 5), round(year["eens_mwh"], 2)) == (8736, 9.39418, 1176.30)


def test_only_reliability_takes_the_rates_unasked():
    assert rb.solve("rts79").summary["contingencies"] == 37
    assert rb.solve("rts79", outages="published").summary["contingencies"] == 70
    own = pd.DataFrame({"element": ["generator"], "id": 1, "failures_per_year": 1, "repair_hours": 1})
    assert rb.adequacy("rts79", outages=own, method="convolution").summary["lolp"] == 0
    with pytest.raises(rb.InputError, match="no published outage rates"):
        rb.solve("ieee30", outages="published")


def test_the_bundled_figures_are_those_of_another_public_copy():
    folder = rts79_data()
    assert rts79_load_shape()["load_scale"].tolist() == pytest.approx(
        pd.read_csv(folder / "load_shape.csv")["load"].tolist()
    )
    ours, theirs = rb.load("rts79").by_id("published_outages"), pd.read_csv(folder / "outages.csv", index_col=[0, 1])
    assert ours.loc[theirs.index, theirs.columns].to_numpy() == pytest.approx(theirs.to_numpy())


def test_rts_gmlc_brings_its_rates_and_emissions():
    case = rb.load(rts_gmlc())
    rates, source = case.by_id("published_outages"), pd.read_csv(rts_gmlc() / "SourceData" / "gen.csv", index_col=0)
    units = rates.loc["generator"]
    down = units["failures_per_year"] * units["repair_hours"]
    assert (down / (8760 + down)).tolist() == pytest.approx(source["FOR"][units.index].tolist(), abs=2e-3)
    assert rates.loc[("branch", "A1")].iloc[:2].tolist() == [0.24, 16] and case.outages.empty
    # 101_CT_1 burns 8 MW at 13,114 Btu/kWh and 4 each at 9,456, 9,476 and 10,352, with 160 lb per MMBtu.
    assert case.by_id("generators")["emission_rate"]["101_CT_1"] == pytest.approx(11.1024 * 160 / 2204.62, rel=1e-5)
    assert rb.adequacy(case.replace(series=None), method="convolution").summary["lolp"] > 0
