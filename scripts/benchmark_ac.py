"""The benchmark's suites for the AC dispatch, remedial actions, AC reliability and the rankings of contingencies."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import Row, apart, public_case, public_path, short, timed

import rbscopf as rb

PGLIB: Row = {"contingencies": "none", "hard": True, "segments": "exact", "angle_limits": True}
GRIDS = ("14_ieee", "24_ieee_rts", "57_ieee", "118_ieee", "300_ieee", "500_goc", "1354_pegase", "2000_goc")
SECONDS = 330
WORST = 20  # contingencies that a ranking should find


def our_opf(name: str) -> Row:
    result, seconds = timed(rb.solve, public_case(name), network="ac", **PGLIB)
    return {"cost, $/h": result.cost, "seconds": seconds}


def pypower_opf(name: str) -> Row:
    import powerio
    from pypower.api import opf, ppoption

    warnings.simplefilter("ignore")
    found, seconds = timed(opf, powerio.parse(public_path(name)).value.to_ppc(), ppoption(VERBOSE=0, OUT_ALL=0))
    return {"cost, $/h": float(found["f"]), "seconds": seconds}


def ac_opf() -> Iterator[Row]:
    name = "pglib_opf_case1354_pegase"
    peer, ours = apart(pypower_opf, name), apart(our_opf, name, repeats=3)
    yield {"run": "1354_pegase: PYPOWER", **peer, "times faster": ""}
    yield {"run": "1354_pegase", **ours, "times faster": peer["seconds"] / ours["seconds"]}
    yield {"run": "9241_pegase", **apart(our_opf, "pglib_opf_case9241_pegase"), "times faster": ""}


def ac_pglib() -> Iterator[Row]:
    """Every case of up to 3,000 buses, against the library's own five digits."""
    baseline = (public_path("pglib").parent / "BASELINE.md").read_text()
    rows = re.findall(r"\| (pglib_opf_\S+) \| (\d+) \| \d+ \| \S+ \| (\S+) \|", baseline)
    for kind in ("typical", "api", "sad"):
        costs = {
            name: float(cost)
            for name, buses, cost in rows
            if int(buses) <= 3000 and (name.partition("__")[2] or "typical") == kind
        }
        found = {name: our_opf(name) for name in costs}
        missed = [short(name) for name, own in found.items() if float(f"{own['cost, $/h'] or 0:.4e}") != costs[name]]
        yield {
            "cases": kind,
            "count": len(costs),
            "missed": " ".join(missed),
            "longest, s": max(own["seconds"] for own in found.values()),
        }


def one_dispatch(name: str, **settings: Any) -> Row:
    result, seconds = timed(rb.solve, public_case(name), network="ac", time_limit=SECONDS, jobs=1, **settings)
    summary = result.summary
    return {
        "status": result.status,
        "overload, MVA": summary["overload_mw"],
        "voltage excess": f"{summary.get('voltage_excess', np.nan):.3f}",
        "not secured": len(summary.get("unsecured", ())),
        "price doubt": summary.get("price_doubt"),
        "rounds": summary["rounds"],
        "seconds": seconds,
    }


def ac_security() -> Iterator[Row]:
    for name in ("case30", "case_ACTIVSg200", *(f"pglib_opf_case{own}" for own in GRIDS)):
        yield {"grid": short(name)} | apart(one_dispatch, name)


def ac_risk() -> Iterator[Row]:
    runs: list[tuple[str, Row]] = [
        ("pglib_opf_case118_ieee", {"kc": 1.5, "risk_limit": 0.109}),
        ("pglib_opf_case118_ieee", {"kc": 1.5, "kr": 0.8}),
        ("case_ACTIVSg500", {"mode": "esm", "rules": "market"}),
        ("case_ACTIVSg2000", {"kc": 1.05, "risk_limit": 0.1, "risk_penalty": 1e5}),
    ]
    for name, settings in runs:
        flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items())
        yield {"run": f"{short(name)} `{flags}`"} | apart(one_dispatch, name, **settings)


def one_remedy(name: str, **settings: Any) -> Row:
    study, seconds = timed(rb.remedy, public_case(name), add_outages="both", jobs=1, **settings)
    return {name: study.summary[name] for name in ("contingencies", "ok", "mended", "shed", "mismatch", "failed")} | {
        "seconds": seconds
    }


def remedies() -> Iterator[Row]:
    yield {"run": "RTS-24, single outages and pairs"} | apart(one_remedy, "case24_ieee_rts", pairs=True)
    yield {"run": "case300_ieee"} | apart(one_remedy, "pglib_opf_case300_ieee")


def one_study(**settings: Any) -> Row:
    study, seconds = timed(rb.adequacy, "rts79", network="ac", **settings)
    summary, bare, in_dc = study.summary, study.summary["without_remedies"], rb.adequacy("rts79", **settings).summary
    return {
        "LOLP in DC": f"{in_dc['lolp']:.3g}",
        "LOLP": f"{summary['lolp']:.3g}",
        "frequency": f"{summary['frequency']:.3g}",
        "failure, no remedies": f"{bare['lolp']:.3g}",
        "its frequency": f"{bare['frequency']:.3g}",
        "by optimiser": f"{summary['states_by_lp'] / summary['states_evaluated']:.1%}",
        "seconds": seconds,
    }


def ac_reliability() -> Iterator[Row]:
    yield {"run": "peak, single outages"} | apart(one_study, method="enumeration", depth=1)
    yield {"run": "peak, up to two outages"} | apart(one_study, method="enumeration", depth=2)
    yield {"run": "peak, sampled to 5%"} | apart(one_study, precision=0.05)


def rankings() -> Iterator[Row]:
    """Of the worst contingencies by an exact index, the share that each estimate has among its own worst."""
    for name in ("case118", "case_ACTIVSg500"):
        case = public_case(name)
        dispatch = rb.solve(case, network="ac", contingencies="none")
        studies = (rb.assess(case, dispatch, contingencies="default", ranking=own) for own in ("costate", "states"))
        costate, states = (own.by_id("contingencies").drop("intact").dropna(subset="vm_min") for own in studies)
        for index in ("mva", "voltage", "reactive", "xp2", "xp2_weighted"):
            exact = costate[f"{index}_index"]
            if exact.any():
                worst, lowest = set(exact.nlargest(WORST).index), set(costate["vm_min"].nsmallest(WORST).index)
                found = [
                    f"{len(worst & set(own[f'{index}_estimate'].nlargest(WORST).index)) / WORST:.0%}"
                    for own in (costate, states)
                ]
                row = {"grid": short(name), "index": index, "costate": found[0], "states": found[1]}
                yield row | {"lowest voltages": f"{len(worst & lowest) / WORST:.0%}"}
