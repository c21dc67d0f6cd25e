"""The benchmark's suites for AC assessment, pairs of outages and reliability."""

import logging
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import Row, apart, public_case, public_path, short, timed

import rbscopf as rb

TEXAS = "case_ACTIVSg2000"
PEER_EVERY = 10  # pandapower runs every tenth outage, and its time is scaled up


def dc_pairs() -> Row:
    case = public_case(TEXAS)
    with tempfile.TemporaryDirectory() as out:
        study, seconds = timed(rb.n11, case, dc=True)
        return {"count": f"{study.summary['pairs']:,}", "seconds": seconds + timed(study.save, out)[1]}


def our_n1(**settings: Any) -> Row:
    study, seconds = timed(rb.assess, public_case(TEXAS), **settings)
    return {"count": f"{study.summary['assessed']:,}", "seconds": seconds}


def pandapower_n1(q_limits: bool) -> Row:
    """Each flow starts from the last one's result, with Numba already warm."""
    import pandapower
    import powerio
    from pandapower.converter.pypower import from_ppc

    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    case, net = public_case(TEXAS), from_ppc(powerio.parse(public_path(TEXAS)).value.to_ppc())
    lost = np.flatnonzero(~case.branches["branch"].isin(rb.ShiftFactors(case).bridges))
    elements = net._from_ppc_lookups["branch"].iloc[lost[::PEER_EVERY]]
    pandapower.runpp(net, enforce_q_lims=q_limits)

    def loop() -> None:
        for element, kind in zip(elements["element"], elements["element_type"], strict=True):
            net[kind].loc[element, "in_service"] = False
            with suppress(pandapower.LoadflowNotConverged):
                pandapower.runpp(net, init="results" if net.converged else "auto", enforce_q_lims=q_limits)
            net[kind].loc[element, "in_service"] = True

    return {"count": f"{len(lost):,}", "seconds": timed(loop)[1] * len(lost) / len(elements)}


def assessment() -> Iterator[Row]:
    yield {"run": "every pair in DC, saved", **apart(dc_pairs), "times faster": ""}
    for q_limits in (False, True):
        peer, title = apart(pandapower_n1, q_limits), f"AC N-1, {'with' if q_limits else 'no'} reactive limits"
        yield {"run": f"{title}: pandapower", **peer, "times faster": ""}
        for jobs in (1, 2):
            ours = apart(our_n1, q_limits=q_limits, jobs=jobs)
            yield {"run": f"{title}: `assess --jobs {jobs}`", **ours, "times faster": peer["seconds"] / ours["seconds"]}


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
