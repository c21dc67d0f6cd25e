"""One function per command. Each returns the exit code."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rbscopf as rb
from rbscopf.case.case import notes
from rbscopf.case.settings import flag
from rbscopf.cli.progress import watched
from rbscopf.errors import InputError
from rbscopf.formats.load import configure, self_contained
from rbscopf.formats.save import save_case
from rbscopf.formats.text import Kept
from rbscopf.report import terminal, terminal_dynamics
from rbscopf.report.export import require_kind
from rbscopf.results.result import Study
from rbscopf.results.saving import require_writable, spare, spare_results

EXIT = {"optimal": 0, "relaxed": 0, "infeasible": 3, "stopped": 4, "secure": 0, "insecure": 0, "unsolved": 3}
OPENING = {"optimal": "note", "relaxed": "warning", "infeasible": "infeasible", "stopped": "stopped"}
OPENING |= {"secure": "note", "insecure": "warning", "unsolved": "unsolved"}
EXIT |= dict.fromkeys(("exact", "converged", "bounded", "partial", "locally optimal"), 0)
OPENING |= {"partial": "warning", "locally optimal": "note"}
OPENING |= dict.fromkeys(("exact", "converged", "bounded"), "note")
EXIT |= {"stable": 0, "unstable": 0, "failed": 3}
OPENING |= {"stable": "note", "unstable": "note", "failed": "failed"}


def _run(
    work: Callable[..., Study], show: Callable[[Any], None], given: dict[str, Any], saves_itself: bool = False
) -> int:
    study = _written(work, given, saves_itself)
    terminal.print_headline(study)
    show(study)
    terminal.print_messages(study.messages, OPENING[study.status], study.summary.get("warnings", 0))
    return EXIT[study.status]


def _written(work: Callable[..., Study], given: dict[str, Any], saves_itself: bool = False) -> Study:
    """Do a study, and write the outputs that were asked for."""
    out, report, export, figures = (given.pop(name, None) for name in ("out", "report", "export", "figures"))
    _check_outputs(out, report, export, figures, given)
    with watched(), _kept_files_named():
        study = work(**given, **({"out": out} if saves_itself else {}))
        if out and (figures or not saves_itself):
            study.save(out, figures)
        if report:
            study.report(report)
        if export and len(study.prices):
            study.export_prices(export)
    return study


@contextmanager
def _kept_files_named() -> Iterator[None]:
    """Print the warnings about kept files as the commands print any other."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *others: Any) -> None:
        if category is Kept:
            terminal.print_messages([str(message)], "warning")
        else:
            usual(message, category, *others)

    with warnings.catch_warnings():
        warnings.simplefilter("always", Kept)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _check_outputs(
    out: str | None, report: str | None, export: str | None, figures: str | None, given: dict[str, Any]
) -> None:
    """Fail before a long solve, not after it."""
    if figures and not out:
        raise InputError("--figures writes into the results folder. Give --out DIR too.")
    if report and Path(report).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report}: a report is a web page. End its name with .html.")
    if export:
        require_kind(Path(export))
        if Path(export).resolve() in [Path(value).resolve() for value in given.values() if isinstance(value, str)]:
            raise InputError(f"{export}: the prices would replace this input. Choose another name.")
    for file in filter(None, (report, export)):
        if Path(file).is_dir():
            raise InputError(f"{file} is a folder. Give the name of a file.")
        require_writable(Path(file).parent, {})
    if out:
        require_writable(out, given)
        spare_results(out, given.get("dispatch") or given.get("results"))
        for name in ("stability_limits", "composite_load"):
            if given.get(name) and Path(given[name]).resolve() == Path(out).resolve():
                raise InputError(f"{out}: this would replace the study that {flag(name)} reads. Choose another --out.")


def solve(**given: Any) -> int:
    return _run(rb.solve, terminal.print_result, given)


def compare(**given: Any) -> int:
    return _run(rb.compare, terminal.print_comparison, given)


def intervals(**given: Any) -> int:
    return _run(rb.intervals, terminal.print_schedule, given, saves_itself=True)


def commit(**given: Any) -> int:
    return _run(rb.commit, terminal.print_schedule, given, saves_itself=True)


def sweep(**given: Any) -> int:
    return _run(rb.sweep, terminal.print_frontier, given)


def whatif(**given: Any) -> int:
    return _run(rb.whatif, terminal.print_scenarios, given, saves_itself=True)


def explain(**given: Any) -> int:
    terminal.print_explanation(_written(rb.explain, given))
    return 0


def assess(**given: Any) -> int:
    return _run(rb.assess, terminal.print_assessment, given)


def n11(**given: Any) -> int:
    show: Callable[[Any], None] = terminal_dynamics.print_pairs if given["dynamic"] else terminal.print_pairs
    return _run(rb.n11, show, given, saves_itself=given["dynamic"])


def remedy(**given: Any) -> int:
    return _run(rb.remedy, terminal.print_remedies, given)


def reliability(**given: Any) -> int:
    return _run(rb.adequacy, terminal.print_reliability, given, saves_itself=True)


def ppf(**given: Any) -> int:
    return _run(rb.ppf, terminal.print_spread, given)


def simulate(**given: Any) -> int:
    return _run(rb.simulate, terminal_dynamics.print_simulation, given)


def stability(**given: Any) -> int:
    return _run(rb.stability, terminal_dynamics.print_stability, given)


def limits(**given: Any) -> int:
    return _run(rb.limits, terminal_dynamics.print_limits, given)


def fit_load(**given: Any) -> int:
    if given["out"]:
        spare(given["out"], given["record"], ("parameters", "fit", "identifiability", "composite_loads"))
    return _run(rb.fit_load, terminal_dynamics.print_fit, given)


def verify(case: str, results: str, sample: int | None) -> int:
    with watched():
        checks = rb.verify(case, results, sample)
    terminal.print_checks(checks)
    return 0 if checks["ok"].all() else 1


def check(case: str, **settings: Any) -> int:
    with watched():
        findings = rb.check(case, **settings)
    terminal.print_findings(findings)
    return 2 if (findings["level"] == "error").any() else 0


def convert(case: str, target: str, **settings: Any) -> int:
    if Path(target).resolve() == Path(case).resolve() and Path(target).exists():
        raise InputError(f"{target}: this is the case itself. Choose another target.")
    loaded = self_contained(*configure(case, settings))
    with _kept_files_named():
        lost = save_case(loaded, target)
    print(f"Wrote {target}.")
    terminal.print_messages(
        [f"{target} cannot hold {'; '.join(lost)}."] * bool(lost) + list(notes(loaded)), "warning" if lost else "note"
    )
    return 0
