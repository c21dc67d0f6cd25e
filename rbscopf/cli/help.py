"""A short --help with examples for each command, and --help-all for every flag."""

import argparse
from typing import Any

_EVERY = "case scenarios results target out report"
_CLEARING = "rules contingencies scale_load offers"
# For each command: the flags that most people need, and examples.
BRIEF = {
    "solve": (
        f"{_CLEARING} export mode kc kr explain network",
        [
            ("six-bus", "ordinary SCOPF on a bundled case"),
            ("ACTIVSg2000 --mode esm --rules market --report esm.html", "a risk-based market on a public grid"),
            (
                "my-case.m --kc 1.05 --kr 0.8 --explain 423 --out out",
                "5% more flow, 20% less risk, and why bus 423 has its price",
            ),
            ("case118_ieee --network ac --contingencies none", "an AC optimal power flow"),
        ],
    ),
    "compare": (f"{_CLEARING} kr assess network", [("ieee30 --rules market", "five models side by side")]),
    "sweep": (
        f"{_CLEARING} kc kr tolerance jobs",
        [("ACTIVSg500 --kc 1,1.05 --rules market --report sweep.html", "what each step of safety costs")],
    ),
    "whatif": (
        f"{_CLEARING} mode kc kr commit jobs",
        [
            (
                "ACTIVSg2000 scenarios.toml --mode esm --rules market --report whatif.html",
                "each scenario against the base",
            )
        ],
    ),
    "intervals": (
        "rules mode kc kr series commitment at count look_ahead",
        [("rts79 --series rts79 --count 24", "the first day of a published year of load")],
    ),
    "commit": (
        "rules mode kc kr series at count gap window step start_idle time_limit real_time",
        [
            ("ACTIVSg500 --scale-load 1.05 --start-idle", "one interval, in which units that are off may start"),
            ("RTS-GMLC --at 2020-07-05 --count 24 --mode esm --rules market", "a day, beside a plain N-1 commitment"),
            ("RTS-GMLC --window 36 --step 24 --gap 1% --out year", "a year, day by day; run it again to resume"),
        ],
    ),
    "assess": ("dispatch top qv q_limits contingencies", [("ieee30 --dispatch out", "run a saved dispatch in AC")]),
    "n11": (
        "dispatch dc dynamic dyr exhaustive contingencies",
        [
            ("ieee30 --dc", "every pair of outages, in DC"),
            ("my-case.raw --dyr my.dyr --dynamic --out pairs", "the pairs that lose step; run it again to resume"),
        ],
    ),
    "remedy": (
        "dispatch corrective rating priorities pairs contingencies",
        [("rts79", "what an operator can do after each outage")],
    ),
    "ppf": (
        "dispatch load_sd correlation dc transfer",
        [("ieee30 --load-sd 5%", "flows when each load may be 5% off")],
    ),
    "reliability": (
        "outages series method precision network jobs",
        [("rts79 --series rts79", "the published outage rates, over the published year of load")],
    ),
    "simulate": (
        "dispatch dyr fault trip place fault_type clear duration out_before simplify composite_load sensitivity",
        [
            ("wscc9 --fault 7 --trip 5-7 --report swing.html", "a fault at bus 7, cleared in five cycles"),
            ("my-case.raw --dyr my.dyr --fault 7 --trip 7-8-1 --clear critical", "how long that fault may last"),
        ],
    ),
    "stability": (
        "dispatch dyr clear faults places outages simplify jobs",
        [("wscc9 --clear 10cycles", "faults of each type, all along each line")],
    ),
    "limits": (
        "dispatch dyr plant interface versus risk clear faults simplify jobs",
        [
            ("wscc9 --plant 2-1 --clear 10cycles --risk 0.1 --out limits", "for solve --stability-limits limits"),
            ("wscc9 --plant 2-1 --versus 3-1 --clear 10cycles --report map.html", "a nomogram of two plants"),
        ],
    ),
    "fit-load": (
        "record free guess columns base_kv",
        [("event.csv --out fitted --report fit.html", "for simulate --composite-load fitted")],
    ),
    "check": ("contingencies outages offers series", [("my-case.m", "list what is wrong or odd")]),
}


class ShowHelp(argparse.Action):
    """`const` names the command whose brief help is shown, or is None for the whole help."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:  # type: ignore[override]
        if self.const in BRIEF:
            _abridge(parser, self.const)
        parser.print_help()
        parser.exit()


def _abridge(parser: argparse.ArgumentParser, command: str) -> None:
    flags, examples = BRIEF[command]
    shown = {*_EVERY.split(), *flags.split(), "help", "help_all"}
    for action in parser._actions:
        if action.dest not in shown:
            action.help = argparse.SUPPRESS
    lines = [f"  rbscopf {command} {words}\n      {about}" for words, about in examples]
    parser.epilog = "\n".join(["examples:", *lines, "", parser.epilog or ""])
    parser.formatter_class = argparse.RawDescriptionHelpFormatter


def add_help(parser: argparse.ArgumentParser, command: str) -> None:
    silent: dict[str, Any] = {"action": ShowHelp, "nargs": 0, "default": argparse.SUPPRESS}
    parser.add_argument("-h", "--help", const=command, help="show the flags that most people need", **silent)
    parser.add_argument("--help-all", help="show every flag", **silent)
