"""Print docs/settings.md from the settings' own declarations."""

from dataclasses import fields

from rbscopf.case import dynamic_options
from rbscopf.case.options import AssessOptions, PairOptions, ReliabilityOptions, RemedyOptions, SpreadOptions
from rbscopf.case.settings import FIELDS, flag

OPTIONS = (AssessOptions, PairOptions, RemedyOptions, ReliabilityOptions, SpreadOptions, *dynamic_options.KINDS)
HEAD = """# Settings

`CASE` is `six-bus`, `nine-bus`, `ieee30`, `rts79`, `wscc9`, a case folder, a [case file](formats.md) or the name of a
[public grid](formats.md#public-grids). A command's `--help` shows the flags that most people need, and `--help-all`
shows every one. All commands but the last three take `--out`,
[`--figures` and `--report`](studies.md#figures-and-reports), and those that find prices take `--export`.

| Command | Does |
|---|---|
| `rbscopf solve CASE` | one dispatch and its prices; `--out DIR` writes the [results](results.md), and \
`--network ac` solves it [in AC](ac.md) |
| `rbscopf explain CASE RESULTS` | [why a price is what it is](market-rules.md#why-a-price-is-what-it-is) |
| `rbscopf compare CASE` | the [five models](glossary.md#the-five-models), \
the last four at one `--kr` (0.5 unless given), \
`--risk-limit` or `--risk-price`. `compare.csv` has `model`, `kc`, `kr` and the main figures of the summary; a model \
that cannot be solved is a row with that `status` |
| `rbscopf sweep CASE` | [cost against risk](studies.md#the-frontier) for each K_C |
| `rbscopf whatif CASE SCENARIOS` | [named changes](studies.md#what-if) against the base |
| `rbscopf intervals CASE` | a [series of intervals](market.md#intervals), beside SCED |
| `rbscopf assess CASE` | [judges](assessment.md#assess) a dispatch in AC; see also `solve --ac-check` and \
`compare --assess` |
| `rbscopf n11 CASE` | finds the harmful [pairs of outages](assessment.md#n11), or with `--dynamic` those that \
[lose step](dynamics.md#pairs-of-outages) |
| `rbscopf remedy CASE` | the least [action that mends](ac.md#remedial-actions) each contingency |
| `rbscopf ppf CASE` | the [probabilistic power flow](reliability.md#probabilistic-power-flow) |
| `rbscopf reliability CASE` | how often [load is lost](reliability.md) |
| `rbscopf simulate CASE` | follows the machines through [one fault](dynamics.md#one-fault) |
| `rbscopf stability CASE` | ranks [every fault](dynamics.md#every-fault), and finds the risk of instability |
| `rbscopf limits CASE` | the [stability limit](dynamics.md#limits) of a plant or an interface, for \
`solve --stability-limits`; see also `solve --stability-risk` |
| `rbscopf fit-load RECORD` | [fits a composite load](dynamic-loads.md#fitting-a-load) to a recorded disturbance |
| `rbscopf check CASE` | [lists](formats.md#checking-a-case) what is wrong or odd about a case |
| `rbscopf convert CASE TARGET` | [writes](formats.md#converting) it as a folder, workbook or MATPOWER file |
| `rbscopf verify CASE RESULTS` | [rechecks](results.md#checking-a-result) a saved result |

| Exit code | Meaning |
|---|---|
| 0 | done, with a warning if limits are relaxed or the dispatch is insecure |
| 1 | `verify` found a fault, or a solver failed before it had any dispatch |
| 2 | bad input |
| 3 | infeasible; for `compare`, `sweep` and `whatif`, every row is (if only some are, the status is `partial`, \
and the code is 0). Or the intact AC flow has no solution, or a simulation `failed` |
| 4 | stopped by a time, round or sample limit, or by Ctrl-C. A second Ctrl-C quits without writing |

A flag overrides the case's own setting, and a switch is turned off by `--no-`, as in `--no-hard`. In Python and in
`case.toml`, `--risk-limit` is `risk_limit`. Give at most one of `--kr`, `--risk-limit` and `--risk-price`."""


def page() -> str:
    lines = [HEAD]
    declared = dict.fromkeys([*FIELDS.values(), *(field for kind in OPTIONS for field in fields(kind))])
    groups = list(dict.fromkeys(field.metadata["group"] for field in declared))
    for group in groups:
        members = [field for field in declared if field.metadata["group"] == group]
        lines += ["", f"## {group[0].upper()}{group[1:]}", "", "| Flag | Default | Meaning |", "|---|---|---|"]
        for field in members:
            usage = f"{flag(field.name)} {field.metadata['shown']}".strip().replace("|", "\\|")
            default = {"None": "", "False": "off", "True": "on"}.get(
                str(field.default), str(field.default).removesuffix(".0")
            )
            if isinstance(field.default, tuple):
                default = ",".join(map(str, field.default))
            elif isinstance(field.default, float):
                default = f"{field.default:g}"
            lines.append(f"| `{usage}` | {default} | {field.metadata['help']} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
