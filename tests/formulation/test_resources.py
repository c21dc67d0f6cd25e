"""What every resource must do, those that ship and one that is added here."""

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.case.options import AcOptions
from rbscopf.case.schema import TABLES
from rbscopf.case.settings import FIELDS, resolve
from rbscopf.formulation import prepare
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources import RESOURCES
from rbscopf.formulation.system import build_system
from rbscopf.results.dispatch import dispatch_of
from rbscopf.solvers.clearing import Clearing
from rbscopf.solvers.monitor import Monitor
from tests.formulation.peakers import PEAKERS, Peakers
from tests.support import random_case, random_market, table


@pytest.fixture(autouse=True)
def with_peakers(monkeypatch):
    monkeypatch.setitem(TABLES, PEAKERS.name, PEAKERS)
    RESOURCES.append(Peakers)
    yield
    RESOURCES.remove(Peakers)


def peakers(bus, fuel=1000):
    return table("peaker bus mw price fuel_mwh", ("new", bus, 20, 1, fuel))


def whole_market(seed):
    """A case in which every resource has work to do, with AC data."""
    case = random_market(seed)
    return case.replace(
        peakers=peakers(case.buses["bus"][3]),
        storage=table(
            "storage bus charge_mw discharge_mw energy_mwh initial_mwh energy_value", ("s", 102, 9, 9, 20, 5, 3)
        ),
        buses=case.buses.assign(load_mvar=0.0),
        generators=case.generators.assign(emission_rate=0.5, vm=1.0, qmin=-999, qmax=999),
        settings=case.settings | {"marginal_losses": True, "voll": 26},
    )


@pytest.mark.parametrize("seed", range(4))
def test_every_resource_is_settled_verified_and_seen_in_ac(seed, tmp_path):
    case = whole_market(seed)
    result = rb.solve(case)
    result.save(tmp_path)
    for kind in RESOURCES:
        assert [own.name for own in kind.outputs if not (tmp_path / f"{own.name}.csv").exists()] == []
    money = result.summary["settlement"]
    kept = sum(amount for name, amount in money.items() if name.endswith(("_revenue", "_surplus")))
    assert money["load_payments"] == pytest.approx(kept)
    assert rb.verify(case, tmp_path).query("not ok").to_dict("records") == []

    # With the loss allowance put back, AC's net injections are those that the DC flows carry away from each bus.
    dispatch = dispatch_of(case, tmp_path, {})
    problem, loading = dispatch.problem, dispatch.ac_flow(AcOptions())[1]
    in_ac = 100 * (loading.p @ problem.grid.units_at - loading.demand.real) - case.buses["gs_mw"].to_numpy()
    allowance = problem.controls.injection @ np.where(problem.controls.physical, 0, dispatch.values)
    assert in_ac + allowance == pytest.approx(result.flows["mw"].to_numpy() @ problem.grid.incidence, abs=1e-6)


@pytest.mark.parametrize("method", ["benders", "lagrangian", "extensive"])
def test_a_new_resource_clears_and_is_paid_as_a_generator_would_be(method):
    case = rb.load("ieee30")
    twin = rb.change(case, new_generator={"new": {"bus": 8, "pmax": 20, "price": 1}})
    ours, theirs = (rb.solve(own, kc=1.05, kr=0.9, method=method) for own in (case.replace(peakers=peakers(8)), twin))
    money, paid = ours.summary["settlement"], theirs.settlement["energy_revenue"].iloc[-1]
    assert (ours.cost, money["peaker_revenue"], money["loss_surplus"]) == pytest.approx(
        (theirs.cost, paid, 0), abs=1e-5
    )
    assert paid > 20


def test_a_new_resource_is_stored_reported_and_shown_in_ac(tmp_path):
    plain = rb.load("ieee30")
    plain.replace(peakers=peakers(8)).save(tmp_path / "case")
    result = rb.solve(tmp_path / "case")
    result.report(tmp_path / "report.html")
    assert "<h2>Peakers</h2>" in (tmp_path / "report.html").read_text()
    lighter = rb.change(plain, bus={8: {"add_load_mw": -20}})
    ours, theirs = rb.assess(tmp_path / "case", result, top=0), rb.assess(lighter, rb.solve(lighter), top=0)
    assert ours.flows["mw"].tolist() == pytest.approx(theirs.flows["mw"].tolist(), abs=1e-6)
    assert "The case gives no peaker outputs" in " ".join(rb.assess(tmp_path / "case", top=0).messages)

    result.save(tmp_path / "out")
    (tmp_path / "out" / "peaker_dispatch.csv").write_text("peaker,mw\nnew,25\n")
    failed = rb.verify(tmp_path / "case", tmp_path / "out").query("not ok")["check"]
    assert {"balance", "controls", "cost", "settlement"} <= set(failed)


def test_a_rolling_run_carries_each_resource_s_state():
    case = rb.load("ieee30")
    case = case.replace(peakers=peakers(8, fuel=50), generators=case.generators.assign(ramp_mw_per_min=0.1))
    day = rb.intervals(case, series=pd.DataFrame({"time": [1, 2, 3, 4], "load_scale": [0.8, 0.9, 0.9, 0.95]}))
    assert day._table("peaker_dispatch")["mw"].tolist() == pytest.approx([20, 20, 10, 0])
    assert day.dispatch.groupby("generator")["mw"].diff().abs().max() == pytest.approx(6)


def one_change_each(case):
    """The case with each of its number and switch columns changed in turn, and with each setting of a number."""
    for name, schema in TABLES.items():
        for column in schema.columns:
            frame = case._tables[name].copy()
            if len(frame) and column.kind == "switch":
                frame.loc[len(frame) // 2, column.name] ^= True
            elif len(frame) and column.kind == "number":
                frame[column.name] = frame[column.name].fillna(9) * np.linspace(0.6, 0.95, len(frame))
            if not frame.equals(case._tables[name]):
                try:
                    yield f"{name}.{column.name}", case.replace(**{name: frame}), {}
                except rb.InputError:
                    continue  # the change contradicts another column
    for name, field in FIELDS.items():
        if isinstance(field.default, float):
            yield name, case, {name: field.default * 0.9 or 0.3}
        elif isinstance(field.default, bool):
            yield name, case, {name: True}


@pytest.mark.slow
def test_a_warm_start_gives_the_cold_answer_whatever_has_changed():
    case = whole_market(0)
    case = case.replace(settings={"voll": 900, "add_outages": "both", "risk_price": 2000}, peakers=peakers(101, 15))
    base = prepare(case)
    start, shared = Clearing([base], Monitor(base.settings)).solve().priced, 0
    for what, changed, given in one_change_each(case):
        settings = resolve(changed.settings, given)
        problem = Problem(changed, settings, build_system(changed, settings, like=base.system))
        clearing = Clearing([problem], Monitor(settings), start=start)
        warm, cold = clearing.solve().conclusion(problem).answer, rb.solve(changed, **given)
        assert (warm and warm.objective) == pytest.approx(cold.objective, rel=2e-6), what
        shared += bool(warm) and clearing.loop.lp.stated is start.masters[0].lp.stated
    assert shared > 20  # loads, ratings and bounds need no new model


def test_a_reference_bus_that_follows_capacity_is_chosen_anew():
    case = random_case(0)
    case = case.replace(buses=case.buses.assign(type="pq"))
    base = prepare(case)
    unit = base.grid.unit_ids[base.grid.unit_bus != base.grid.reference[0]][0]
    for pmax, same in ((5000, False), (case.generators["pmax"][unit - 1] + 0.01, True)):
        changed = rb.change(case, generator={unit: {"pmax": pmax}})
        system = build_system(changed, base.settings, like=base.system)
        assert system.grid.reference == prepare(changed).grid.reference
        assert (system.screen is base.system.screen) == same
