"""The benchmark's suites for the simulator, the screen of pairs in time, and the fit of a load."""

import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import Row, apart, public_case, short, timed

import rbscopf as rb
from rbscopf.case.dynamic_options import RunOptions
from rbscopf.case.load_data import LOAD_DEFAULTS
from rbscopf.dynamics.composite_loads import as_records
from rbscopf.dynamics.playback import Playback
from rbscopf.dynamics.run import Fault, run
from rbscopf.dynamics.setup import Setup
from rbscopf.dynamics.start import Start
from rbscopf.formats.named import bundled_folder
from rbscopf.results.dispatch import dispatch_of

# The faulted bus, the far end of the line that opens, and the fault's reactance.
FAULTS = {
    "wscc9": (7, 5, 1e-4),
    "kundur_full": (7, 8, 1e-4),
    "wecc_gencls": (7, 16, 5e-3),
    "npcc_full": (33, 34, 1e-4),
    "wecc_full": (7, 16, 5e-3),
}
CLEAR = 0.1


def files(name: str) -> tuple[Path, Path]:
    """The RAW and the .dyr file."""
    system, spec = name.partition("_")[0], find_spec("andes")
    assert spec and spec.origin
    folder = (bundled_folder() if name == "wscc9" else Path(spec.origin).parent / "cases") / system
    return folder / f"{system}.raw", folder / f"{name}.dyr"


def our_run(name: str) -> Row:
    """From the solved power flow: the start, the factorisation and the run. The first is not timed, as it compiles."""
    (raw, dyr), (bus, far, reactance) = files(name), FAULTS[name]
    setup = Setup(dispatch_of(raw, None, {"dyr": dyr}, in_time=True), RunOptions(False, fault_reactance=reactance))
    branch = int(setup.branches([f"{bus}-{far}-1"], "")[0])
    fault, seconds = Fault(CLEAR, (branch,), bus=list(setup.grid.bus_ids).index(bus)), []
    assert setup.intact
    for _ in range(6):
        started = time.process_time()
        found = run(Start(setup.fleet, setup.intact, setup.options), fault)
        seconds.append(time.process_time() - started)
    return {"angle": found.peak_angle, "seconds": float(np.median(seconds[1:]))}


def andes_run(name: str) -> Row:
    import andes

    andes.config_logger(50)
    (raw, dyr), (bus, far, reactance) = files(name), FAULTS[name]
    system = andes.load(str(raw), addfile=str(dyr), setup=False, no_output=True, default_config=True)
    system.Toggle.u.v[:] = [0] * system.Toggle.n
    lines = zip(system.Line.idx.v, system.Line.bus1.v, system.Line.bus2.v, strict=True)
    line = next(id for id, *ends in lines if set(ends) == {bus, far})
    system.add("Fault", {"bus": bus, "tf": 0.01, "tc": 0.01 + CLEAR, "xf": reactance})
    system.add("Toggle", {"model": "Line", "dev": line, "t": 0.01 + CLEAR})
    system.setup()
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.tstep, config.no_tqdm, config.criteria = 5, 1 / 120, 1, 0
    started = time.process_time()
    system.TDS.run()
    seconds, rotors = time.process_time() - started, np.r_[system.GENROU.delta.a, system.GENCLS.delta.a].astype(int)
    return {"angle": float(np.degrees(np.ptp(system.dae.ts.x[:, rotors], axis=1)).max()), "seconds": seconds}


def simulation() -> Iterator[Row]:
    for name in FAULTS:
        ours, peer = apart(our_run, name), apart(andes_run, name, repeats=3)
        yield {
            "system": name,
            "widest angle": f"{ours['angle']:.2f} : {peer['angle']:.2f}",
            "CPU seconds": f"{ours['seconds']:.4f} : {peer['seconds']:.2f}",
            "times faster": round(peer["seconds"] / ours["seconds"]),
        }


def with_classical_machines(name: str) -> rb.Case:
    """Made up: H = 4 s, D = 2 and x = 0.25, on a base of 1.2 times each unit's MW or Mvar limit."""
    case = public_case(name)
    units = case.generators
    size = 1.2 * units[["pmax", "qmax"]].max(axis=1).clip(10, 5000)
    machines = {"generator": units["generator"], "model": "GENCLS", "h": 4, "d": 2, "x_source": 0.25, "mbase": size}
    return case.replace(dynamics=pd.DataFrame(machines))


def one_large_run(name: str) -> Row:
    case = with_classical_machines(name)
    line = case.branches.nsmallest(200, "x").iloc[-1]
    rb.simulate("wscc9")
    study, seconds = timed(rb.simulate, case, fault=line["from_bus"], trip=line["branch"], clear=0.05, angle_limit=720)
    size = {"buses": len(case.buses), "machines": int(case.generators["in_service"].sum())}
    per_bus = 1000 * seconds / len(case.buses)
    return {"case": short(name), **size, "status": study.status, "seconds": seconds, "ms per bus": per_bus}


def simulation_size() -> Iterator[Row]:
    for name in ("case_ACTIVSg500", "case_ACTIVSg2000", "case_ACTIVSg10k", "case_ACTIVSg25k"):
        yield apart(one_large_run, name)


def wecc_pairs() -> Row:
    raw, dyr = files("wecc_gencls")
    study, seconds = timed(rb.n11, raw, dyr=dyr, dynamic=True, jobs=2)
    return {name: study.summary[name] for name in ("pairs", "simulated", "unstable")} | {"seconds": seconds}


def dynamic_pairs() -> Iterator[Row]:
    yield apart(wecc_pairs)


def screened_systems() -> Iterator[tuple[str, Any, Row]]:
    for name, settings in (("wecc_gencls", {}), ("npcc_full", {"clear": "8cycles", "duration": 3, "step": 1 / 120})):
        raw, dyr = files(name)
        yield name, raw, {"dyr": dyr, **settings}
    yield "case118", with_classical_machines("case118"), {"clear": "18cycles", "duration": 3, "step": 1 / 120}


def dynamic_screen() -> Iterator[Row]:
    """It simulates every pair, and so takes longer than the cap on a run."""
    for name, case, settings in screened_systems():
        pairs = rb.n11(case, dynamic=True, exhaustive=True, **settings).dynamic_pairs
        pairs = pairs[(pairs["first"] != "intact") & pairs["status"].isin(["stable", "unstable"])]
        unstable = pairs["status"] == "unstable"
        kept = {"estimate": pairs["screened"], "mitra": pairs["class"].isin(["CR", "PCR"])}
        shares = {screen: f"{own[unstable].mean():.1%} in {own.mean():.1%}" for screen, own in kept.items()}
        yield {"system": name, "pairs": len(pairs), "unstable": int(unstable.sum()), **shares}


def one_fit(noise: float) -> Row:
    times = np.arange(361) / 120
    vm = np.select([times < 0.2, times < 0.25], [1, 0.5], 0.78 + 0.12 * (times - 0.25) / 2.75)
    true = LOAD_DEFAULTS | {"share_a": 0.064, "share_b": 0.105, "share_c": 0, "share_d": 0.623}
    power = Playback(times, vm, 60).power(as_records(pd.DataFrame([true]), 60), 1 + 0.4j)
    mw, mvar = [power.real, power.imag] + noise * np.random.default_rng(0).normal(size=(2, len(times)))
    study, seconds = timed(rb.fit_load, pd.DataFrame({"time": times, "vm": vm, "mw": mw, "mvar": mvar}))
    found = study.composite_loads.iloc[0]
    worst = max(abs(found[name] / true[name] - 1) for name in ("r_stall", "x_stall", "share_d"))
    figures = {name: study.summary[name] for name in ("free", "rank", "fitted")}
    return {"noise": f"{noise:g}", **figures, "worst of R, X and D's share": f"{worst:.2%}", "seconds": seconds}


def fitting() -> Iterator[Row]:
    for noise in (0, 0.005):
        yield apart(one_fit, noise)
