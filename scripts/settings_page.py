"""Print docs/settings.md from the settings' own declarations."""

from itertools import groupby

from rbscopf.case.settings import FIELDS, flag

HEAD = """# Settings

`CASE` is `six-bus`, `nine-bus`, `ieee30`, `rts79`, a case folder or a [case file](formats.md).
Each command has `--help`. The first five take `--out`,
[`--figures`, `--report` and `--export`](studies.md#figures-and-reports).

| Command | Does |
|---|---|
| `rbscopf solve CASE` | one dispatch and its prices; `--out DIR` writes the [results](results.md) |
| `rbscopf compare CASE` | SCOPF, RBOPF, HSM, ESM and HEM, the last four at one `--kr` (0.5 unless given), \
`--risk-limit` or `--risk-price`. `compare.csv` has `model`, `kc`, `kr` and the main figures of the summary; a model \
that cannot be solved is a row with that `status` |
| `rbscopf sweep CASE` | [cost against risk](studies.md#the-frontier) for each K_C |
| `rbscopf whatif CASE SCENARIOS` | [named changes](studies.md#what-if) against the base |
| `rbscopf intervals CASE` | a [series of intervals](market.md#intervals), beside SCED |
| `rbscopf check CASE` | [lists](formats.md#checking-a-case) what is wrong or odd about a case |
| `rbscopf convert CASE TARGET` | [writes](formats.md#converting) it as a folder, workbook or MATPOWER file |
| `rbscopf verify CASE RESULTS` | [rechecks](results.md#checking-a-result) a saved result |

| Exit code | Meaning |
|---|---|
| 0 | solved, with a warning if limits are relaxed |
| 1 | `verify` found a fault, or the LP solver failed |
| 2 | bad input |
| 3 | infeasible; for `compare`, `sweep` and `whatif`, every row is |
| 4 | stopped by a time or round limit, or by Ctrl-C. A second Ctrl-C quits without writing |

A flag overrides the case's own setting, and a switch is turned off by `--no-`, as in `--no-hard`. In Python and in
`case.toml`, `--risk-limit` is `risk_limit`. Give at most one of `--kr`, `--risk-limit` and `--risk-price`."""


def page() -> str:
    lines = [HEAD]
    for group, fields in groupby(FIELDS.values(), lambda field: field.metadata["group"]):
        lines += ["", f"## {group.capitalize()}", "", "| Flag | Default | Meaning |", "|---|---|---|"]
        for field in fields:
            usage = f"{flag(field.name)} {field.metadata['shown']}".strip().replace("|", "\\|")
            default = {"None": "", "False": "off"}.get(str(field.default), str(field.default).removesuffix(".0"))
            lines.append(f"| `{usage}` | {default} | {field.metadata['help']} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
