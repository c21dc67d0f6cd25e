"""Clear public grids with `--mode esm --rules market`, verify each, and print the table of docs/market-rules.md.

python scripts/survey_market_rules.py [--all]

With --all it takes PGLib's congested (api) and small-angle (sad) variants too.
"""

import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import Row, print_table, public_path, short

import rbscopf as rb

MOST_BUSES, SAMPLE = 10_000, 200  # above 1,000 buses, only a sample of the contingencies is verified


def buses(path: Path) -> int:
    return int(re.findall(r"\d+", path.stem)[0])


def price_range(result: rb.Result) -> str:
    return f"{result.prices['lmp'].min():z,.0f} to {result.prices['lmp'].max():z,.0f}"


def surveyed(path: Path) -> Row:
    case = rb.load(path)
    scopf, result = rb.solve(case, monitor="controllable"), rb.solve(case, mode="esm", rules="market")
    if result.cost is None:
        return {"Case": short(path.stem), "Status": result.status, "Cost, $/h": result.messages[0]}
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        checks = rb.verify(case, folder, SAMPLE if len(case.buses) > 1000 else None)
    failed = ", ".join(checks["check"][~checks["ok"]])
    return {
        "Case": short(path.stem),
        "Status": f"off in {failed}" if failed else result.status,
        "Cost, $/h": f"{result.cost:,.0f}",
        "Against SCOPF's": f"{result.cost / scopf.cost - 1:+z.2%}" if scopf.cost else "",
        "Risk against SCOPF's": f"{result.risk / scopf.risk:.3f}" if scopf.risk else "no risk",
        "Overload, MW": f"{result.overload_mw:,.0f}",
        "SCOPF's overload": f"{scopf.overload_mw:,.0f}",
        "Prices, $/MWh": price_range(result),
        "SCOPF's prices": price_range(scopf),
    }


def survey(variants: bool) -> Iterator[Row]:
    folder = public_path("pglib").parent
    pglib = sorted(folder.rglob("*.m") if variants else folder.glob("*.m"), key=lambda path: (buses(path), path.stem))
    texas = [public_path(f"case_ACTIVSg{size}") for size in ("200", "500", "2000", "10k", "25k", "70k")]
    return map(surveyed, [*(path for path in pglib if buses(path) <= MOST_BUSES), *texas])


if __name__ == "__main__":
    print_table(survey("--all" in sys.argv))
