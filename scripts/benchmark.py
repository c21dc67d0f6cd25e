"""Time rbscopf on public grids, from loaded case to tables. Each run has a process of its own."""

import importlib.metadata
import importlib.util
import math
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from benchmark_ac import ac_opf, ac_pglib, ac_reliability, ac_risk, ac_security, rankings, remedies
from benchmark_assessment import assessment, reliability, screen
from benchmark_commitment import commitment, pglib_uc
from benchmark_dynamics import dynamic_pairs, dynamic_screen, fitting, simulation, simulation_size
from benchmark_release import release
from harness import Row, apart, print_table, public_case, short, timed

import rbscopf as rb

PHASES = ("network", "model", "master", "screening", "cuts", "tables")
RISK_LIMITS = {
    "case_ACTIVSg500": 0.00121,
    "case_ACTIVSg2000": 0.0223,
    "pglib_opf_case2383wp_k": 0.111,
    "pglib_opf_case2869_pegase": 0.0501,
    "case_ACTIVSg10k": 0.0000961,
    "case_ACTIVSg25k": 0.02,
    "case_ACTIVSg70k": 0.1,
}
POLISH = "pglib_opf_case2383wp_k"


def one_solve(name: str, first: int | None = None, **settings: Any) -> Row:
    case = public_case(name)
    if first:
        settings["contingencies"] = rb.solve(case, max_rounds=1).contingency_list.head(first)
    result, seconds = timed(rb.solve, case, **settings)
    row = {"buses": len(case.buses), "status": result.status, "objective": f"{result.objective:,.2f}"}
    row |= {"rounds": len(result.iterations), "seconds": seconds}
    return row | {phase: f"{result._seconds.get(phase, 0) / seconds:.0%}" for phase in PHASES}


def preventive() -> Iterator[Row]:
    """It also draws docs/scaling.png."""
    from scaling_figure import draw

    rows = []
    for name, limit in RISK_LIMITS.items():
        for settings in ({}, {"kc": 1.05, "risk_limit": limit}):
            row = apart(one_solve, name, repeats=1 if name.endswith(("25k", "70k")) else 3, **settings)
            rows.append({"case": short(name), "risk limit": str(settings.get("risk_limit", "none"))} | row)
            yield rows[-1]
    draw(pd.DataFrame(rows), PHASES, Path(__file__).parent.parent / "docs" / "scaling.png")


def one_explanation(name: str, **settings: Any) -> Row:
    result, seconds = timed(rb.solve, public_case(name), **settings)
    explaining = 0.0
    if len(result.prices):
        explaining = timed(result.explain, result.prices["bus"][result.prices["lmp"].idxmax()])[1]
    return {"status": result.status, "seconds": seconds, "explaining": explaining}


def rules() -> Iterator[Row]:
    for name, settings in (
        ("case_ACTIVSg2000", {"kc": 1.05, "kr": 0.95}),
        ("case_ACTIVSg2000", {"mode": "esm"}),
        ("case_ACTIVSg25k", {"kc": 1.05, "kr": 0.95}),
        ("case_ACTIVSg25k", {"mode": "esm"}),
    ):
        plain, market = (apart(one_explanation, name, repeats=3, rules=own, **settings) for own in ("thesis", "market"))
        yield {
            "case": short(name),
            "settings": ", ".join(f"{key} {value}" for key, value in settings.items()),
            "thesis rules": f"{plain['seconds']:.2f} s, {plain['status']}",
            "market rules": f"{market['seconds']:.2f} s, {market['status']}",
            "ratio": market["seconds"] / plain["seconds"],
            "explaining a bus": f"{1000 * market['explaining']:.0f} ms",
        }


def corrective() -> Iterator[Row]:
    for first, limit in ((250, 0.025), (None, 0.101)):
        row = apart(one_solve, POLISH, first, corrective=0.05, kc=1.05, risk_limit=limit)
        yield {"contingencies": first or 2252, "risk limit": str(limit)} | row


def methods() -> Iterator[Row]:
    ways: dict[str, Row] = {
        "benders": {},
        "benders, cuts by contingency": {"cuts": "contingency"},
        "benders, single cut": {"cuts": "single"},
        "lagrangian": {"method": "lagrangian"},
        "lagrangian, subgradient": {"method": "lagrangian", "multiplier": "subgradient"},
        "extensive": {"method": "extensive"},
    }
    problems: dict[str, Row] = {
        "case118_ieee": {"name": "pglib_opf_case118_ieee", "risk_limit": 0.0153},
        "case2383wp_k": {"name": POLISH, "risk_limit": 0.111},
        "case2383wp_k, 250, corrective": {
            "name": POLISH,
            "first": 250,
            "corrective": 0.05,
            "risk_limit": 0.025,
        },
    }
    for way, settings in ways.items():
        row: Row = {"method": way}
        for title, problem in problems.items():
            if way == "extensive" and problem["name"] == POLISH:
                row[title] = "not run"
                continue
            run = apart(one_solve, kc=1.05, time_limit=120, **problem, **settings)
            row[title] = f"{run['rounds']} round{'s' * (run['rounds'] > 1)}, {run['seconds']:.2f} s"
            row[title] += ", stopped" * (run["status"] == "stopped")
        yield row


def one_day(**settings: Any) -> Row:
    case = public_case("case_ACTIVSg2000")
    series = pd.DataFrame({"time": range(1, 25), "load_scale": 0.85 + 0.15 * np.sin(np.arange(24) * np.pi / 24)})
    day, seconds = timed(rb.intervals, case, series=series, kc=1.05, **settings)
    return {"out of reach": day.summary["out_of_reach"], "seconds": seconds}


def rts_gmlc_hours(folder: Path) -> Row:
    day, seconds = timed(rb.intervals, rb.load(folder), commitment=folder / "plexos" / "commitment.csv", mode="esm")
    return {"out of reach": day.summary["out_of_reach"], "seconds": seconds}


def single_solve_seconds() -> float:
    return apart(one_solve, "case_ACTIVSg2000", repeats=3, kc=1.05, risk_limit=0.0223)["seconds"]


def intervals() -> Iterator[Row]:
    single = single_solve_seconds()
    for title, sced in (("risk limit 0.0223", False), ("the same, and SCED", True)):
        row = apart(one_day, repeats=3, risk_limit=0.0223, sced=sced)
        yield {"run": f"ACTIVSg2000, 24 intervals, {title}", **row, "× one solve": row["seconds"] / single}
    if "RTS_GMLC" in os.environ:
        row = apart(rts_gmlc_hours, Path(os.environ["RTS_GMLC"]))
        yield {"run": "RTS-GMLC, 336 hours, N-1, reserves, ESM and SCED", **row, "× one solve": ""}


def one_sweep(name: str, **settings: Any) -> Row:
    frontier, seconds = timed(rb.sweep, rb.load(name) if name == "ieee30" else public_case(name), **settings)
    return {"size": f"{frontier.summary['points']} points", "seconds": seconds}


def load_scenarios(count: int, jobs: int) -> Row:
    scenarios = {f"load {n}": {"system": {"load_scale": 0.9 + 0.1 * n / count}} for n in range(count)}
    with tempfile.TemporaryDirectory() as out:
        settings = {"kc": 1.05, "risk_limit": 0.0223, "jobs": jobs}
        study, seconds = timed(rb.whatif, public_case("case_ACTIVSg2000"), scenarios, out=out, **settings)
    return {"size": f"{study.scenarios['objective'][1:].count()} solved", "seconds": seconds}


def studies() -> Iterator[Row]:
    single = single_solve_seconds()
    yield {
        "run": "ieee30, eleven exact curves",
        **apart(one_sweep, "ieee30", repeats=3, kc="1:1.5:0.05"),
        "× one solve": "",
    }
    runs = {
        "one curve to 1e-4": apart(one_sweep, "case_ACTIVSg2000", repeats=3, kc=1.05, tolerance=1e-4),
        "25 load scenarios": apart(load_scenarios, 25, 1),
        "100 load scenarios": apart(load_scenarios, 100, 1),
        "100 load scenarios, --jobs 2": apart(load_scenarios, 100, 2),
    }
    for title, row in runs.items():
        yield {"run": f"ACTIVSg2000, {title}", **row, "× one solve": row["seconds"] / single}


def one_read(name: str) -> Row:
    public_case("case9")  # so that imports are not timed
    case, seconds = timed(public_case, name)
    return {"buses": f"{len(case.buses):,}", "seconds": seconds}


def reading() -> Iterator[Row]:
    for name in ("case_ACTIVSg10k", "case_ACTIVSg25k", "case_ACTIVSg70k"):
        yield {"case": short(name)} | apart(one_read, name, repeats=3)


def one_peer(tool: str, name: str, scale: float) -> Row:
    from peers import TOOLS, common

    cost, seconds = timed(TOOLS[tool](common(public_case(name), scale)))
    return {"objective": cost, "seconds": seconds}


def peers() -> Iterator[Row]:
    from peers import feasible_scale

    for name, peer in (("500", "Egret"), ("500", "PyPSA"), ("2000", "Egret"), ("10k", "Egret")):
        name = f"case_ACTIVSg{name}"
        scale = feasible_scale(public_case(name))
        ours, theirs = (apart(one_peer, tool, name, scale, repeats=3) for tool in ("rbscopf", peer))
        our_whole, whole = (timed(apart, one_peer, tool, name, scale)[1] for tool in ("rbscopf", peer))
        agree = math.isclose(ours["objective"], theirs.get("objective", math.nan), rel_tol=1e-6)
        yield {
            "case": short(name),
            "ratings ×": scale,
            "peer": peer,
            "objective": f"{ours['objective']:,.2f}",
            "peer's": theirs.get("status") or f"{theirs['objective']:,.2f}",
            "seconds": f"{ours['seconds']:.3f} : {theirs['seconds']:.2f}",
            "times faster": f"{theirs['seconds'] / ours['seconds']:.0f}" if agree else "optima differ",
            "whole process, s": f"{our_whole:.1f} : {whole:.1f}",
            "peak MB": f"{ours['peak MB']} : {theirs.get('peak MB', '')}",
        }


def startup() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for words in ("--help", "solve six-bus"):
            command = [Path(sys.executable).with_name("rbscopf"), *words.split()]
            runs = [timed(subprocess.run, command, cwd=folder, capture_output=True, check=True)[1] for _ in range(5)]
            yield {"command": f"`rbscopf {words}`", "seconds": float(np.median(runs))}


_ALL = (
    peers,
    preventive,
    release,
    rules,
    pglib_uc,
    commitment,
    corrective,
    methods,
    intervals,
    studies,
    reading,
    startup,
    assessment,
    screen,
    reliability,
    ac_opf,
    ac_pglib,
    ac_security,
    ac_risk,
    remedies,
    ac_reliability,
    rankings,
    simulation,
    simulation_size,
    dynamic_pairs,
    dynamic_screen,
    fitting,
)
SUITES = {suite.__name__: suite for suite in _ALL}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SUITES):
        sys.exit(f"There is no suite {', '.join(unknown)}. Choose from: {', '.join(SUITES)}")
    packages = ("rbscopf", "highspy", "numpy", "scipy", "pandas", "pyomo")
    versions = ", ".join(f"{package} {importlib.metadata.version(package)}" for package in packages)
    print(f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}, {versions}")
    for name in names or SUITES:
        print(f"\n## {name}\n")
        print_table(SUITES[name]())


if __name__ == "__main__":
    main(sys.argv[1:])
