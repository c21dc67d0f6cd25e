"""One function per command. Each returns the exit code."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rbscopf.assessment.verify import verify as verify_result
from rbscopf.cli.progress import watched
from rbscopf.readers.table import csv_text
from rbscopf.readers.text import write_files
from rbscopf.report import terminal
from rbscopf.studies.compare import compare_models, comparison
from rbscopf.studies.intervals import intervals as clear_intervals
from rbscopf.studies.result import Study
from rbscopf.studies.saving import require_writable
from rbscopf.studies.solve import solve as solve_case

EXIT = {"optimal": 0, "relaxed": 0, "infeasible": 3, "stopped": 4}
OPENING = {"optimal": "note", "relaxed": "warning", "infeasible": "infeasible", "stopped": "stopped"}


def _run(
    study: Callable[..., Study], show: Callable[[Any], None], out: str | None, *given: Any, **settings: Any
) -> int:
    if out:
        require_writable(out, settings)
    with watched():
        result = study(*given, **settings)
        if out:
            result.save(out)
    terminal.print_headline(result)
    show(result)
    terminal.print_messages(result.messages, OPENING[result.status])
    return EXIT[result.status]


def solve(case: str, out: str | None, **settings: Any) -> int:
    return _run(solve_case, terminal.print_result, out, case, **settings)


def compare(case: str, out: str | None, **settings: Any) -> int:
    if out:
        require_writable(out, settings)
    with watched():
        results = compare_models(case, settings)
        table = comparison(results)
        if out:
            write_files(Path(out), {"compare.csv": csv_text(table)})
    scopf = results["SCOPF"]
    terminal.print_comparison(scopf.summary["case"], table)
    models = defaultdict(list)
    for model, result in results.items():
        if result.status != "optimal":
            models[result.messages[0]].append(model)
    verdicts = [f"{', '.join(names)}: {message}" for message, names in models.items()]
    terminal.print_messages(verdicts + scopf.messages[scopf.status != "optimal" :])
    statuses = set(table["status"])
    return 4 if "stopped" in statuses else 3 if statuses == {"infeasible"} else 0


def intervals(case: str, out: str | None, **settings: Any) -> int:
    return _run(clear_intervals, terminal.print_schedule, out, case, **settings)


def verify(case: str, results: str, sample: int | None) -> int:
    with watched():
        checks = verify_result(case, results, sample)
    terminal.print_checks(checks)
    return 0 if checks["ok"].all() else 1
