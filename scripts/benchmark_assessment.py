"""The benchmark's suites for AC assessment, pairs of outages and reliability."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import Row, apart, public_case, public_path, short, timed

import rbscopf as rb

TEXAS = "case_ACTIVSg2000"


def dc_pairs() -> Row:
    case = public_case(TEXAS)
    with tempfile.TemporaryDirectory() as out:
        study, seconds = timed(rb.n11, case, dc=True)
        return {
            "count": f"{study.summary['pairs']:,}",
            "lowest voltages, summed": "",
            "seconds": seconds + timed(study.save, out)[1],
        }


def our_n1(**settings: Any) -> Row:
    rb.assess("wscc9")  # so that the compiled steps are loaded, as the peers' are
    study, seconds = timed(rb.assess, public_case(TEXAS), **settings)
    lowest = study.contingencies.query("contingency != 'intact'")["vm_min"].sum()
    return {"count": f"{study.summary['assessed']:,}", "lowest voltages, summed": f"{lowest:.6f}", "seconds": seconds}


def lightsim_n1() -> Row:
    """Newton's method with KLU, each from the intact solution. It returns voltages and flows, and judges nothing."""
    import powerio
    from lightsim2grid import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    case, grid = public_case(TEXAS), init_from_matpower(powerio.parse(public_path(TEXAS)).value.to_ppc())
    grid.change_algorithm(AlgorithmType.NRSing_KLU)
    start = case.buses["vm"] * np.exp(1j * np.radians(case.buses["va"]))
    intact = grid.ac_pf(np.resize(start.to_numpy(), grid.total_bus()), 20, 1e-6)
    study = ContingencyAnalysisCPP(grid)
    study.change_algorithm(AlgorithmType.NRSing_KLU)
    study.add_all_n1()
    seconds = timed(study.compute, intact, 20, 1e-6)[1] + timed(study.compute_flows)[1]
    lowest = np.abs(study.get_voltages())[study.converged_mask(), : len(case.buses)].min(axis=1)
    return {"count": f"{len(lowest):,}", "lowest voltages, summed": f"{lowest.sum():.6f}", "seconds": seconds}


def assessment() -> Iterator[Row]:
    yield {"run": "every pair in DC, saved", **apart(dc_pairs)}
    yield {"run": "AC N-1, no reactive limits: lightsim2grid", **apart(lightsim_n1, repeats=3)}
    for q_limits in (False, True):
        for jobs in (1, 2):
            title = f"AC N-1, {'with' if q_limits else 'no'} reactive limits: `assess --jobs {jobs}`"
            yield {"run": title, **apart(our_n1, repeats=1 + 2 * (jobs == 1), q_limits=q_limits, jobs=jobs)}


def one_screen(name: str) -> Row:
    """With Mitra's voltage limits. Without the allowance, the screen is his alone."""
    case = public_case(name)
    limits: Row = {"vmin": 0.9, "vmax": 1.08}
    if case.branches["normal"].any():  # its own dispatch overloads the intact network, and so does every pair
        limits["dispatch"] = rb.solve(case, ac_check=True, **limits)
    whole, seconds = timed(rb.n11, case, exhaustive=True, **limits)
    his, summary = rb.n11(case, allowance=0, **limits), whole.summary
    return {
        "pairs": f"{summary['pairs']:,}",
        "harmful": f"{len(whole.pairs) - summary['islanded']:,}",
        "solved": f"{summary['solved_share']:.1%}",
        "missed": f"{summary['missed']:,}",
        "solved, Mitra's alone": f"{his.summary['solved_share']:.1%}",
        "missed, Mitra's alone": f"{len(whole.pairs) - len(his.pairs):,}",
        "seconds": seconds,
    }


def screen() -> Iterator[Row]:
    for name in ("case118", "case_ACTIVSg500"):
        yield {"case": short(name)} | apart(one_screen, name)


def one_study(folder: Path, **settings: Any) -> Row:
    series = pd.read_csv(folder / "load_shape.csv").set_axis(["time", "load_scale"], axis=1)
    study, seconds = timed(rb.adequacy, rb.load("rts79"), outages=folder / "outages.csv", series=series, **settings)
    summary = study.summary
    return {
        "LOLE, h": "{lole_hours:.5g} ± {lole_hours_error:.2g}".format(**summary),
        "EENS, MWh": "{eens_mwh:.5g} ± {eens_mwh_error:.2g}".format(**summary),
        "size": f"{summary['samples']:,} states" if summary["samples"] else f"{summary['years']:,} years",
        "by LP": f"{summary['states_by_lp'] / summary['states_evaluated']:.2%}",
        "seconds": seconds,
    }


def reliability() -> Iterator[Row]:
    runs: dict[str, Row] = {
        "sampling": {},
        "75% of the load": {"scale_load": 0.75},
        "ratings × 0.8": {"scale_ratings": 0.8},
        "sequential": {"method": "sequential"},
        "sampling, to 0.15%": {"precision": 0.0015},
    }
    for title, settings in runs.items() if "RTS79" in os.environ else ():
        yield {"run": title} | apart(one_study, Path(os.environ["RTS79"]), **settings)
