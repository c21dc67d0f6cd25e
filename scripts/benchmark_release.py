"""The benchmark's suite that sets today's code beside the first release. Its runs use only what both have."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from harness import Row, apart, public_case, timed

import rbscopf as rb

ROOT, FIRST_RELEASE = Path(__file__).parent.parent, "8759b6e"
POLISH = "pglib_opf_case2383wp_k"


def one_solve(name: str, **settings: Any) -> Row:
    result, seconds = timed(rb.solve, public_case(name), kc=1.05, **settings)
    return {"answer": f"{result.objective:,.2f}", "seconds": seconds}


def one_grid(name: str, unit_failures: float, **settings: Any) -> Row:
    """Its reliability, with outage rates that are made up."""
    case = public_case(name)
    kinds = (("branch", case.branches, 0.5, 10), ("generator", case.generators, unit_failures, 50))
    outages = pd.concat(
        pd.DataFrame({"element": kind, "id": rows[kind], "failures_per_year": rate, "repair_hours": hours})
        for kind, rows, rate, hours in kinds
    )
    study, seconds = timed(rb.adequacy, case, outages=outages, jobs=1, **settings)
    answer = "LOLP {lolp:.4g} ± {lolp_error:.1g} from {states_evaluated:,} states".format(**study.summary)
    return {"answer": answer, "seconds": seconds}


RUNS: dict[str, tuple[Any, str, Row]] = {
    "ACTIVSg70k, risk limit 0.1": (one_solve, "case_ACTIVSg70k", {"risk_limit": 0.1}),
    "case2383wp_k, corrective": (one_solve, POLISH, {"corrective": 0.05, "risk_limit": 0.101}),
    "case2383wp_k, reliability, 2,000 samples": (one_grid, POLISH, {"unit_failures": 5, "max_samples": 2000}),
    "case2383wp_k, reliability for 30 s": (one_grid, POLISH, {"unit_failures": 5, "time_limit": 30}),
    "case73_ieee_rts, reliability to 1%": (one_grid, "pglib_opf_case73_ieee_rts", {"unit_failures": 11}),
}


def _run_with(source: Path | str, title: str) -> Row:
    paths = os.environ | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output([sys.executable, __file__, title], env=paths))


def release() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "rbscopf"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(folder, filter="data")
        for title in RUNS:
            then, now = _run_with(folder, title), _run_with(ROOT, title)
            yield {
                "run": title,
                "answer in 0.1.0": then["answer"],
                "answer": now["answer"],
                "seconds in 0.1.0": then["seconds"],
                "seconds": now["seconds"],
                "times faster": then["seconds"] / now["seconds"],
                "peak MB": now["peak MB"],
            }


if __name__ == "__main__":
    work, name, settings = RUNS[sys.argv[1]]
    print(json.dumps(apart(work, name, **settings)))
