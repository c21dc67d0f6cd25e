"""The ways of large grids, forced on small ones, against the plain way."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rbscopf as rb
from rbscopf.network import screening
from rbscopf.solvers import angles, master, movers, responders, separation
from tests.support import ROOT, binding_limit, mixed_contingencies, random_case, random_market, with_load


@pytest.fixture
def as_large(monkeypatch):
    def force(kept=0.3):
        for module, name in (
            (screening, "SMALL"),
            (screening, "COSTLY"),
            (separation, "FAR_OFF"),
            (master, "MOST_DENSE"),
            (master, "DENSE_PER_ANGLE"),
        ):
            monkeypatch.setattr(module, name, 0)
        monkeypatch.setattr(master, "SHORT", 100)
        monkeypatch.setattr(angles, "KEPT", kept)

    return force


@pytest.mark.parametrize(("seed", "kept"), list(enumerate([0, 0.3, 1, 0.3, 0, 0.3])))
def test_cuts_over_angles_reach_the_optimum_of_the_extensive_form(seed, kept, as_large):
    case = random_market(seed) if seed % 2 else random_case(seed, buses=20, extra=10, units=8, tightness=0.8)
    settings = {"contingencies": mixed_contingencies(case, seed, 20)} if seed == 2 else {}
    settings["risk_limit"] = binding_limit(case, **settings)
    plain = rb.solve(case, method="extensive", **settings)
    as_large(kept)
    large = rb.solve(case, **settings)
    assert large.objective == pytest.approx(plain.objective, rel=1e-8)
    assert large.risk == pytest.approx(plain.risk, rel=1e-6)
    # Between two branches in series whose outages tie, the objective has a kink, and either side's slope is a price.
    differs = ~np.isclose(large.prices["lmp"], plain.prices["lmp"], atol=1e-4, rtol=1e-6)
    assert differs.sum() <= 1
    for bus, *both in zip(
        *(own[differs] for own in (plain.prices["bus"], plain.prices["lmp"], large.prices["lmp"])), strict=True
    ):
        steps = (-1e-3, 1e-3)
        ends = [rb.solve(with_load(case, bus, step), method="extensive", **settings).objective for step in steps]
        assert (np.array(ends) - plain.objective) / steps == pytest.approx(sorted(both), abs=1e-3)


def test_warm_starts_hold_with_angles(as_large):
    case = random_case(4, buses=20, extra=10, units=8, tightness=0.8)
    series = pd.DataFrame({"time": [1, 2, 3], "load_scale": [1, 0.9, 0.95]})

    def objectives():
        day = rb.intervals(case, series=series, look_ahead=1, kr=0.9)
        return [day.objective, *rb.compare(case, kr=0.95).models["objective"]]

    plain = objectives()
    as_large()
    assert objectives() == pytest.approx(plain, rel=1e-7, nan_ok=True)


CORRECTIVE = {"corrective": 0.07, "kc": 1.05, "risk_limit": 0.0045}


def test_corrective_results_do_not_depend_on_the_processes(monkeypatch):
    monkeypatch.setattr(responders, "WORTH_PROCESSES", 3)
    alone, shared = (rb.solve("ieee30", jobs=jobs, **CORRECTIVE) for jobs in (1, 2))
    assert alone.objective == pytest.approx(565.9267, abs=1e-4)
    for name in ("dispatch", "prices", "redispatch"):
        pd.testing.assert_frame_equal(getattr(alone, name), getattr(shared, name), check_exact=True)


@pytest.mark.parametrize("seed", range(6))
def test_compiled_subproblems_give_the_dispatch_that_highs_does(seed, monkeypatch, tmp_path):
    case = random_case(seed)
    settings = {"corrective": 0.05, "kc": 1.1, "risk_price": 1e4, "add_outages": "both"}
    plain = rb.solve(case, **settings)
    monkeypatch.setattr(movers, "WORTH_COMPILING", 0)
    compiled = rb.solve(case, **settings)
    assert len(plain.redispatch)
    assert compiled.objective == pytest.approx(plain.objective, rel=1e-7)
    compiled.save(tmp_path)
    assert rb.verify(case, tmp_path)["ok"].all()


@pytest.mark.slow
def test_a_user_s_own_worker_may_solve_in_parallel_and_still_end(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"""
import gc, multiprocessing
import rbscopf as rb
from rbscopf.solvers import responders

def work():
    responders.WORTH_PROCESSES = 3
    gc.disable()  # so that the solver is still alive at the end
    print(round(rb.solve("ieee30", jobs=2, **{CORRECTIVE}).objective, 2), flush=True)

if __name__ == "__main__":
    workers = [multiprocessing.get_context("spawn").Process(target=work, daemon=daemon) for daemon in (False, True)]
    [worker.start() for worker in workers], [worker.join() for worker in workers]
""")
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120, cwd=ROOT)
    assert printed.stdout.split() == ["565.93"] * 2
