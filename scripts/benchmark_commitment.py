"""The benchmark's suites for unit commitment. Each time includes reading the case, the prices and the uplift."""

import logging
import os
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import Row, apart, public_case, public_path, timed

import rbscopf as rb

RISK_BASED = {"mode": "esm", "rules": "market"}
TEXAS = {"kc": 1.05, "risk_limit": 0.004, "monitor": "controllable"}


def _ours(path: Path, gap: float) -> Row:
    run, seconds = timed(rb.commit, path, gap=gap)
    return {"objective": f"{run.objective:,.0f}", "gap": f"{run.gap:.2%}", "seconds": seconds}


def _egret(path: Path, gap: float) -> Row:
    """Its tight model, given to HiGHS through Pyomo."""
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.contrib.appsi.solvers import Highs

    def solved() -> Any:
        model = create_tight_unit_commitment_model(create_ModelData(str(path)), "copperplate_power_flow")
        solver = Highs()
        solver.config.mip_gap = gap
        return solver.solve(model)

    logging.disable(logging.WARNING)
    found, seconds = timed(solved)
    return {"objective": f"{found.best_feasible_objective:,.0f}", "seconds": seconds}


def pglib_uc() -> Iterator[Row]:
    folder, days = public_path("pglib").parent.parent / "uc", []
    instances = [(path, 0.005) for path in sorted((folder / "rts_gmlc").glob("*.json"))]
    instances += [(folder / name, 0.01) for name in ("ca/2014-09-01_reserves_3.json", "ferc/2015-01-01_hw.json")]
    for path, gap in instances:
        ours, theirs = apart(_ours, path, gap), apart(_egret, path, gap)
        row = {"instance": f"{path.parent.name} {path.stem}", **ours}
        row |= {
            "Egret's objective": theirs.get("objective", theirs.get("status")),
            "Egret's seconds": theirs["seconds"],
        }
        yield row
        if path.parent.name == "rts_gmlc":
            days.append(row)
    medians = {name: statistics.median(day[name] for day in days) for name in ("seconds", "Egret's seconds")}
    yield dict.fromkeys(days[0], "") | {"instance": "median of the twelve days", **medians}


def made_up_texas() -> rb.Case:
    """ACTIVSg2000 with a made-up day of load, and made-up times, ramps and start costs by fuel."""
    case = public_case("case_ACTIVSg2000")
    units, hours = case.generators, np.arange(24)
    by_fuel = {"coal": (8, 0.3, 100), "ng": (3, 0.8, 50), "nuclear": (24, 0.1, 500)}  # hours, ramp an hour, $ per MW
    least, ramp, start = np.array([by_fuel.get(fuel, (0, 1, 0)) for fuel in units["fuel"]]).T
    units = units.assign(min_up_hours=least, min_down_hours=least, startup_cost=start * units["pmax"])
    units = units.assign(ramp_mw_per_min=ramp * units["pmax"] / 60, must_run=~units["fuel"].isin(["coal", "ng"]))
    units.loc[units["fuel"].isin(["wind", "solar", "hydro"]), "pmin"] = 0  # the case fixes them at their peak output
    shape = 0.8 - 0.2 * np.cos(2 * np.pi * (hours - 4) / 24)
    return case.replace(generators=units, series=pd.DataFrame({"time": hours + 1, "load_scale": shape}))


def _run(name: str, **settings: Any) -> Row:
    def saved() -> rb.Schedule:
        with tempfile.TemporaryDirectory() as folder:
            return rb.commit(made_up_texas() if name == "ACTIVSg2000" else name, out=folder, **settings)

    run, seconds = timed(saved)
    row = {"status": run.status, "cost": f"{run.cost:,.0f}", "gap": f"{run.gap:.2%}", "mean risk": f"{run.risk:.3g}"}
    cost, risk = run.summary["sced_cost"], run.summary["sced_risk"]
    return row | {"N-1 cost and risk": "" if cost is None else f"{cost:,.0f}, {risk:.3g}", "seconds": seconds}


def rts_gmlc_folder() -> str:
    return os.environ.get("RTS_GMLC") or sys.exit("Name the folder of RTS-GMLC in the environment variable RTS_GMLC.")


def commitment() -> Iterator[Row]:
    rts, july = rts_gmlc_folder(), {"at": "2020-07-05"}
    runs: tuple[tuple[str, str, Row], ...] = (
        ("RTS-GMLC, 24 hours, risk limit 0.004", rts, {**july, "count": 24, "kc": 1.05, "risk_limit": 0.004}),
        ("RTS-GMLC, 24 hours, ESM with its N-1 reference", rts, {**july, "count": 24, **RISK_BASED}),
        ("RTS-GMLC, 14 rolling days, likewise", rts, {**july, "count": 336, "window": 24, "gap": 0.01, **RISK_BASED}),
        ("ACTIVSg2000, 24 hours, risk limit 0.004", "ACTIVSg2000", {**TEXAS, "gap": 0.01}),
    )
    for work, name, settings in runs:
        yield {"work": work} | apart(_run, name, **settings)
