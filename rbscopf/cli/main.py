"""The command line's arguments. Nothing heavy is imported until a command runs."""

import argparse
import gc
import os
import sys
from collections.abc import Collection, Iterable, Sequence
from dataclasses import Field, fields
from importlib import import_module
from types import ModuleType
from typing import Any

from rbscopf.case.dynamic_options import (
    DynamicPairOptions,
    FitOptions,
    LimitOptions,
    RiskOptions,
    SimulateOptions,
    StabilityOptions,
    own_fields,
)
from rbscopf.case.options import (
    AssessOptions,
    CheckOptions,
    CommitOptions,
    PairOptions,
    ReliabilityOptions,
    RemedyOptions,
    SpreadOptions,
)
from rbscopf.case.settings import FIELDS, FILES, RISK_CONTROLS, flag
from rbscopf.cli.help import add_help
from rbscopf.errors import InputError, SolverError, suggestion
from rbscopf.version import __version__

EXIT_CODES = "exit codes: 0 solved, 2 bad input, 3 infeasible, 4 stopped early"
# The settings that bear on a network's state, on its contingencies, and on their risk.
STATE = "dc_model scale_ratings scale_load series at seed jobs"
OUTAGES = "commitment start_idle storage contingencies outages add_outages interval_hours"
NETWORK: dict[str, Any] = {"metavar": "dc|ac", "default": "dc"}
SEVERITY = "limit_rating severity threshold c1 c2 normal_weight scale_probability"


def _add_settings(parser: argparse.ArgumentParser, leave_out: Collection[str] = ()) -> None:
    _add_flags(parser, [field for name, field in FIELDS.items() if name not in leave_out])


def _add_flags(parser: argparse.ArgumentParser, declared: Iterable[Field[Any]]) -> None:
    groups: dict[str, Any] = {}
    for field in declared:
        name, about = field.name, field.metadata
        if about["group"] not in groups:
            groups[about["group"]] = parser.add_argument_group(about["group"])
        options: dict[str, Any] = {"help": about["help"], "default": argparse.SUPPRESS}
        if isinstance(field.default, bool):
            options["action"] = argparse.BooleanOptionalAction
            options["help"] += " (default on)" * field.default
        else:
            options["metavar"] = about["shown"]
            if field.default is not None:
                options["help"] += f" (default {field.default:{'g' if isinstance(field.default, float) else ''}})"
        groups[about["group"]].add_argument(flag(name), **options)


def _parser(commands: Any, name: str, about: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name, help=about, description=about, epilog=EXIT_CODES, allow_abbrev=False, add_help=False
    )
    add_help(parser, name)
    return parser


def _command(commands: Any, name: str, about: str) -> argparse.ArgumentParser:
    parser = _parser(commands, name, about)
    cases = "a case file or folder; six-bus, nine-bus, ieee30, rts79 or wscc9; or a public grid, such as ACTIVSg2000"
    parser.add_argument("case", metavar="CASE", help=cases)
    return parser


def _add_outputs(parser: argparse.ArgumentParser, operands: str = "CASE") -> None:
    parser.usage = f"%(prog)s {operands} [--out DIR] [options]"
    parser.add_argument("--out", metavar="DIR", help="write the results to this folder")
    parser.add_argument("--figures", choices=("png", "svg"), help="write the figures there too")
    parser.add_argument("--report", metavar="FILE.html", help="write a report that works offline")


def _add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _judgement(commands: Any, name: str, about: str, options: type, settings: str) -> argparse.ArgumentParser:
    parser = _command(commands, name, about)
    parser.epilog = "exit codes: 0 done, whatever was found, 2 bad input, 3 the intact AC power flow has no solution"
    _add_outputs(parser)
    parser.add_argument("--dispatch", metavar="RESULTS", help="the --out folder of a solve; default: the case's own")
    _add_flags(parser, _declared(options, settings))
    return parser


def _declared(options: type, settings: str) -> list[Field[Any]]:
    return [*fields(options), *(field for name, field in FIELDS.items() if name in settings.split())]


def _study(
    commands: Any, name: str, about: str, leave_out: Collection[str] = (), spread: bool = False
) -> argparse.ArgumentParser:
    parser = _command(commands, name, about)
    _add_outputs(parser, "CASE SCENARIOS" if name == "whatif" else "CASE")
    parser.add_argument("--export", metavar="FILE", help="write the risk-LMP table as .md, .tex or .xlsx")
    if spread:
        _add_scheduler(parser)
    _add_settings(parser, leave_out)
    return parser


def _add_dynamics(commands: Any) -> None:
    one, many = (
        f"{STATE} commitment dyr composite_load",
        f"{STATE} {OUTAGES} scale_probability offers dyr composite_load",
    )
    simulate = _judgement(commands, "simulate", "follow the machines through one fault", SimulateOptions, one)
    simulate.epilog = "exit codes: 0 stable or unstable, 2 bad input, 3 the power flow or the arithmetic failed"
    for name, about, options in (
        ("stability", "rank a dispatch's faults, and find its risk of instability", StabilityOptions),
        ("limits", "find the stability limit of a plant or an interface at a chosen risk", LimitOptions),
    ):
        _add_scheduler(_judgement(commands, name, about, options, many))
    fit = _parser(commands, "fit-load", "fit a composite load to a recorded voltage, P and Q")
    fit.add_argument(
        "record", metavar="RECORD", help="a CSV file or workbook of time, vm, mw and mvar, or a COMTRADE file"
    )
    fit.epilog = "exit codes: 0 done, 2 bad input, 4 the fit had not settled"
    _add_outputs(fit, "RECORD")
    _add_flags(fit, fields(FitOptions))


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rbscopf",
        description="Risk-based security-constrained dispatch and risk-LMPs. Try: rbscopf solve six-bus --kr 0.9",
        epilog=EXIT_CODES,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rbscopf {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    solve = _study(commands, "solve", "find one dispatch and its prices")
    solve.add_argument("--network", **NETWORK, help="ac makes voltages and Mvar decisions too (default dc)")
    solve.add_argument("--ac-check", action="store_true", help="lower the limits until the dispatch holds in AC")
    solve.add_argument("--explain", metavar="BUS,...", help="say which branches and outages make the prices there")
    about = "limit the plants until the simulated risk of instability is at most R $/h"
    solve.add_argument("--stability-risk", metavar="R", help=about)
    _add_flags(solve, [*fields(CheckOptions), *own_fields(RiskOptions)])
    compare = _study(commands, "compare", "solve SCOPF, RBOPF, HSM, ESM and HEM side by side", ("kc", "kc_by", "mode"))
    compare.add_argument("--network", **NETWORK, help="ac solves each in AC, beside its DC figures (default dc)")
    compare.add_argument("--assess", action="store_true", help="judge each in AC, and by the thesis's other measures")
    _add_flags(compare, fields(AssessOptions))

    add = _study(
        commands, "sweep", "trace cost against risk for each K_C", ("kc", "mode", *RISK_CONTROLS), True
    ).add_argument
    add("--kc", metavar="LIST", default="1,1.05,1.2", help="as in 1,1.05 or 1:1.5:0.05 (default 1,1.05,1.2)")
    add("--kr", metavar="LIST", help="solve these K_R, in place of finding the breakpoints")
    add("--tolerance", metavar="T", help="fewer points, within this relative error in the objective")
    add("--search", metavar="tangents|bisection", default="tangents", help="how points are found (default tangents)")

    whatif = _study(commands, "whatif", "solve named changes against the base", spread=True)
    add = whatif.add_argument
    add("scenarios", metavar="SCENARIOS", help="a CSV or TOML file of changes")
    add("--own-reference", action="store_true", help="let --kr refer to each scenario's own reference risk")
    add("--commit", action="store_true", help="commit the units anew in each scenario, over the series if there is one")
    _add_flags(whatif, [field for field in fields(CommitOptions) if field.name not in ("sced", "relaxed_prices")])

    add = _study(commands, "intervals", "clear a series of intervals, beside plain SCED").add_argument
    add("--count", metavar="N", help="clear only N intervals")
    add("--look-ahead", metavar="N|all", default=0, help="clear each jointly with the next N (default 0)")
    add("--no-sced", dest="sced", action="store_false", help="skip SCED, unless --kr needs it")

    commit = _study(commands, "commit", "choose which units are on, and price the schedule", spread=True)
    _add_flags(commit, fields(CommitOptions))
    commit.add_argument("--real-time", metavar="FILE", help="dispatch on this series too, and settle the difference")
    commit.add_argument("--look-ahead", metavar="N|all", default=0, help="that of the real-time dispatch (default 0)")

    explain = _command(commands, "explain", "say why a saved result has the prices that it has")
    explain.add_argument("results", metavar="RESULTS", help="the --out folder of a solve, intervals or commit")
    explain.add_argument("--at", metavar="TIME", help="the interval of a run; default: that of the highest price")
    explain.add_argument("--bus", metavar="BUS,...", help="the causes of these prices; default: the highest and lowest")
    explain.add_argument("--branch", metavar="BRANCH,...", help="the prices that these move, and what a MW is worth")
    explain.epilog = "exit codes: 0 done, 2 bad input"
    _add_outputs(explain, "CASE RESULTS")

    _judgement(commands, "assess", "judge a dispatch in AC", AssessOptions, f"{STATE} {OUTAGES} {SEVERITY}")
    about, settings = "find the pairs of outages that break a limit", f"{STATE} {OUTAGES} dyr composite_load"
    n11 = _judgement(commands, "n11", about, PairOptions, settings)
    n11.add_argument("--dynamic", action="store_true", help="fault the second line, and find the pairs that lose step")
    _add_scheduler(n11)
    _add_flags(n11, [field for field in own_fields(DynamicPairOptions) if field.name != "exhaustive"])
    about, settings = (
        "find the least action that mends each contingency",
        f"{STATE} {OUTAGES} corrective scale_probability",
    )
    _judgement(
        commands, "remedy", about, RemedyOptions, settings
    ).epilog = "exit codes: 0 done, whatever was found, 2 bad input"
    _judgement(commands, "ppf", "find how flows spread when load is uncertain", SpreadOptions, f"{STATE} commitment")
    _add_dynamics(commands)
    reliability = _command(commands, "reliability", "find how often load is lost, where, and because of what")
    reliability.epilog = "exit codes: 0 done, 2 bad input, 4 stopped before the precision was reached"
    _add_outputs(reliability)
    _add_flags(reliability, _declared(ReliabilityOptions, f"{STATE} outages interval_hours time_limit"))

    check = _command(commands, "check", "list everything that is wrong or odd about a case")
    check.usage, check.epilog = "%(prog)s CASE [options]", "exit codes: 0 no error, 2 some error"
    _add_settings(check)

    convert = _command(commands, "convert", "write a case as a folder, a workbook or a MATPOWER file")
    convert.add_argument("target", metavar="TARGET", help="a folder, or a name that ends in .xlsx or .m")
    _add_settings(convert, [name for name in FIELDS if name not in FILES])

    verify = _command(commands, "verify", "recheck a saved result by a fresh power flow per contingency")
    verify.add_argument("results", metavar="RESULTS", help="the --out folder of a solve, intervals or commit")
    verify.add_argument("--sample", metavar="N", help="run only N contingencies, chosen at random")
    verify.epilog = "exit codes: 0 all checks pass, 1 something is off, 2 bad input"
    return parser


def _import_pyomo() -> None:
    """Pyomo imports these parts of SciPy just in case, which would take a third of a small solve's time.

    They stay available, since SciPy loads a part when it is first used.
    """
    unused = [name for name in ("scipy.stats", "scipy.integrate", "scipy.spatial") if name not in sys.modules]
    import_module("scipy")
    sys.modules.update({name: ModuleType(name) for name in unused})
    try:
        import_module("pyomo.core")
    finally:
        for name in unused:
            del sys.modules[name]


def _commands() -> ModuleType:
    collects = gc.isenabled()
    gc.disable()  # imports make no garbage, but would set off many collections
    try:
        _import_pyomo()
        return import_module("rbscopf.cli.commands")
    finally:
        if collects:
            gc.enable()


def run() -> int:
    """The program itself. Collecting garbage would only slow its exit."""
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    parsed, unknown = parser.parse_known_args(argv)
    if unknown:
        word = unknown[0].split("=")[0]
        commands_by_name = next(action.choices for action in parser._actions if action.dest == "command")
        flags = commands_by_name[parsed.command]._option_string_actions  # type: ignore[index]
        hint = suggestion(word, flags) if word.lstrip("-").replace("-", "_") not in FIELDS or "_" in word else ""
        parser.exit(2, f"error: {parsed.command} does not take {word}.{hint} See rbscopf {parsed.command} --help-all\n")
    arguments = vars(parsed)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a name that the console cannot show is no reason to fail
    try:
        return getattr(_commands(), arguments.pop("command").replace("-", "_"))(**arguments)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except SolverError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 4
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
