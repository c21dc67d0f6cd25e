"""Random PyPSA networks give PyPSA's own optimum, prices, flows and voltages, or a note names the attribute."""

import logging

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.case.case import notes
from rbscopf.formats import text
from rbscopf.formats.pypsa.attributes import HARMLESS, READ

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")
for name in ("pypsa", "linopy"):
    logging.getLogger(name).setLevel(logging.ERROR)
PLAIN = {"contingencies": "none", "hard": True}


def random_network(seed):
    rng = np.random.default_rng(seed)
    u, n = rng.uniform, pypsa.Network(snapshots=pd.date_range("2026-01-01", periods=3, freq="h"))
    high, low = ["1", "east", "007", "4"], ["5", "town", "7"]

    def hourly(least, most):
        return pd.Series(u(least, most, 3), n.snapshots)

    n.add("Bus", high, v_nom=220, v_mag_pu_set=1.02)
    n.add("Bus", low, v_nom=110)
    for buses in (high, low):
        for a, b in zip(buses, [*buses[1:], buses[0]], strict=True):
            own = {"x": u(4, 12), "r": 1, "b": 1e-4, "g": 1e-6}
            if rng.random() < 0.5:
                own = {
                    "type": "Al/St 240/40 2-bundle 220.0",
                    "length": u(20, 50),
                    "num_parallel": rng.choice([1, 2, 2.5]),
                }
            n.add("Line", f"{a}-{b}", bus0=a, bus1=b, s_nom=u(180, 240), s_max_pu=0.8, **own)
    n.add("Line", "off", bus0="1", bus1="007", x=1, s_nom=500, active=False)
    own = {"tap_ratio": u(0.97, 1.03), "tap_side": seed % 2, "model": "pi", "b": -0.002, "g": 0.001}
    n.add("Transformer", "t1", bus0="1", bus1="5", x=0.12, r=0.004, s_nom=200, **own)
    n.add(
        "Transformer",
        "t2",
        bus0="4",
        bus1="town",
        type="100 MVA 220/110 kV",
        s_nom=100,
        tap_position=rng.integers(-2, 3),
    )
    n.add("Link", "dc", bus0="east", bus1="7", p_nom=30, efficiency=0.95, marginal_cost=1, p_min_pu=0.1, p_max_pu=0.9)
    n.add("Link", "held", bus0="007", bus1="5", p_nom=30, p_set=4)
    n.add("Generator", "coal", bus="1", p_nom=400, p_min_pu=0.05, marginal_cost=u(20, 30), control="Slack")
    n.add("Generator", "wind", bus="east", p_nom=200, p_max_pu=hourly(0.1, 1), marginal_cost=u(0, 2), control="PV")
    n.add("Generator", "gas", bus="town", p_nom=300, p_min_pu=hourly(0, 0.1), marginal_cost=u(40, 50), q_set=5)
    n.add("Generator", "must", bus="4", p_nom=30, p_set=hourly(5, 20), marginal_cost=3)
    n.add("Generator", "kW", bus="7", p_nom=2e4, sign=1e-3, marginal_cost=u(0.02, 0.06))
    n.add("Generator", "bid", bus="007", p_nom=20, sign=-1, marginal_cost=-u(20, 50))
    n.add("Generator", "retired", bus="7", p_nom=500, active=False)
    for bus in ("007", *low):
        n.add("Load", f"at {bus}", bus=bus, p_set=hourly(40, 80) if bus != "5" else 30, q_set=u(0, 10))
    n.add("Load", "roof", bus="5", p_set=6, sign=1)
    n.add("ShuntImpedance", "bank", bus="7", b=5e-4)
    return n


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_random_networks_give_pypsas_optimum_prices_and_flows(seed, tmp_path):
    n = random_network(seed)
    n.export_to_csv_folder(tmp_path / "folder")
    n.export_to_netcdf(tmp_path / "n.nc")
    cases = [rb.load(source) for source in (n, tmp_path / "folder", tmp_path / "n.nc")]
    n.remove("Line", "off")  # with a line that is not active, PyPSA 1.2 pairs the others with the wrong reactances
    assert n.optimize(log_to_console=False)[0] == "ok"
    theirs = pd.concat([n.lines_t.p0, n.transformers_t.p0], axis=1)
    for case in (*cases, rb.load(n)):  # the last has just been optimised
        day = rb.intervals(case, **PLAIN)
        assert day.cost == pytest.approx(n.objective, rel=1e-7)
        prices = day.prices.pivot(index="time", columns="bus", values="lmp")
        np.testing.assert_allclose(prices[n.buses.index], n.buses_t.marginal_price[n.buses.index], atol=1e-5)
        np.testing.assert_allclose(
            day.flows.pivot(index="time", columns="branch", values="mw")[theirs.columns], theirs, atol=1e-5
        )


@pytest.mark.parametrize("seed", range(4))
def test_random_networks_give_pypsas_voltages(seed):
    n = random_network(seed)
    n.remove("Line", "off")
    n.remove("Generator", ["retired", "kW"])
    n.generators.loc[["wind", "gas", "bid"], "p_set"] = 40, 60, 5
    n.links["p_set"], n.transformers["model"] = [10.0, 4.0], "pi"
    n.transformers.loc["t1", "phase_shift"] = 2
    ours = rb.assess(n, contingencies="none").by_id("buses").loc[n.buses.index]
    n.generators.loc["coal", "p_set"] = 0
    n.pf(n.snapshots[:1], x_tol=1e-10)
    np.testing.assert_allclose(ours["vm"], n.buses_t.v_mag_pu.iloc[0][n.buses.index], atol=1e-7)
    np.testing.assert_allclose(ours["va"], np.degrees(n.buses_t.v_ang.iloc[0][n.buses.index]), atol=1e-6)


@pytest.mark.slow
def test_every_input_attribute_is_read_or_harmless_or_named():
    n, silent = random_network(0), []
    usual = " ".join(notes(rb.load(n)))
    for component in n.components.values():
        rows, name = component.static, component.list_name
        if name not in READ or rows.empty:
            continue
        for attribute, about in component.defaults.iterrows():
            if (
                about["status"].startswith("Input")
                and attribute not in READ[name]
                and not HARMLESS.fullmatch(attribute)
            ):
                before = rows[attribute].copy()
                rows[attribute] = {"boolean": not about["default"], "string": "odd"}.get(about["type"], 7)
                said = " ".join(notes(rb.load(n)))
                silent += [] if said != usual and attribute in said else [(name, attribute)]
                rows[attribute] = before
    assert silent == []


@pytest.mark.parametrize(
    ("said", "change"),
    [
        ("marginal_cost of the generators", lambda n: n.generators_t.marginal_cost.insert(0, "gas", [1.0, 2, 3])),
        ("snapshot_weightings", lambda n: n.snapshot_weightings.update(n.snapshot_weightings * 3)),
        ("global_constraints", lambda n: n.add("GlobalConstraint", "co2", constant=1, sense="<=")),
        ("field_of_tomorrow of the lines", lambda n: n.lines.insert(0, "field_of_tomorrow", 2)),
    ],
)
def test_other_parts_are_named(said, change):
    change(n := random_network(0))
    assert said in " ".join(notes(rb.load(n)))


@pytest.mark.slow
def test_a_network_that_is_no_fixed_grid_gets_a_plain_message(tmp_path, monkeypatch):
    planning, staged, uncertain = (random_network(0) for _ in range(3))
    planning.export_to_netcdf(tmp_path / "n.nc")
    planning.generators["p_nom_extendable"] = True
    staged.set_investment_periods([2030, 2040])
    uncertain.set_scenarios({"wet": 0.5, "dry": 0.5})
    for n, said in ((planning, "planning model"), (staged, "build_year"), (uncertain, "several scenarios")):
        n.export_to_netcdf(tmp_path / "other.nc")
        for source in (n, tmp_path / "other.nc"):
            with pytest.raises(rb.InputError, match=said):
                rb.load(source)
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(rb.InputError, match="unpacks to more"):
        rb.load(tmp_path / "n.nc")
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 100)
    with pytest.raises(rb.InputError, match="larger than the limit"):
        rb.load(tmp_path / "n.nc")
