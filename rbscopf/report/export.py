"""Risk-LMP tables for papers and spreadsheets. Users' names stay text in each."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from rbscopf.errors import InputError
from rbscopf.formats.text import write_file
from rbscopf.formats.workbook import CREATOR, workbook_bytes

KINDS = (".md", ".tex", ".xlsx")
_LABELS = {
    "scenario": "Scenario",
    "model": "Model",
    "time": "Time",
    "kc": "K_C",
    "kr": "K_R",
    "bus": "Bus",
    "name": "Name",
}
_PRICES = {"lmp": "Risk-LMP", "energy": "Energy", "loss": "Loss", "congestion": "Congestion", "risk": "Risk"}
_PRICES |= {"voltage": "Voltage", "stability": "Stability", "cap": "Cap", "mvar_price": "Mvar price", "dc_lmp": "In DC"}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
_LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"} | {
    mark: "\\" + mark for mark in "&%$#_{}"
}


def require_kind(path: Path) -> None:
    if path.suffix.lower() not in KINDS:
        raise InputError(f"{path}: prices are exported as {', '.join(KINDS)}. End the name with one of them.")


def export_prices(prices: pd.DataFrame, path: Path) -> None:
    require_kind(path)
    if prices.empty:
        raise InputError(f"{path}: this result has no prices to export.")
    titles = {name: title for name, title in (_LABELS | _PRICES).items() if name in prices}
    table = prices[list(titles)].rename(columns=titles)
    write: dict[str, Callable[[pd.DataFrame], str | bytes]] = {
        ".md": _markdown,
        ".tex": _latex,
        ".xlsx": lambda frame: workbook_bytes({"Risk-LMPs, $ per MWh": frame}),
    }
    ours = {".md": "Prices in $/MWh.\n\n|", ".tex": "% Prices in $/MWh. Needs", ".xlsx": CREATOR}
    write_file(path, write[path.suffix.lower()](table), ours[path.suffix.lower()].encode())


def _cells(table: pd.DataFrame) -> list[list[str]]:
    def text(title: str, value: object) -> str:
        if isinstance(value, float):
            return "" if value != value else f"{value:z.2f}" if title in _PRICES.values() else f"{value:.6g}"
        return " ".join(str(value).split())

    return [[text(*pair) for pair in zip(table.columns, row, strict=True)] for row in table.itertuples(index=False)]


def _markdown(table: pd.DataFrame) -> str:
    rule = ["--:" if title in _PRICES.values() else "---" for title in table.columns]
    rows = [[re.sub(r"([\\`*_\[\]<>|~&$])", r"\\\1", cell) for cell in row] for row in _cells(table)]
    return "Prices in $/MWh.\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in [list(table.columns), rule, *rows])


def _latex(table: pd.DataFrame) -> str:
    def line(row: list[str]) -> str:
        escaped = ("".join(_LATEX.get(mark, mark) for mark in cell) for cell in row)
        return " & ".join(re.sub(r"^-(?=\d)", "$-$", cell) for cell in escaped) + r" \\"

    columns = "".join("r" if title in _PRICES.values() else "l" for title in table.columns)
    head = [
        r"% Prices in $/MWh. Needs \usepackage{booktabs,longtable}.",
        rf"\begin{{longtable}}{{{columns}}}",
        r"\toprule",
    ]
    head += [line(list(table.columns)), r"\midrule", r"\endhead"]
    return "\n".join([*head, *map(line, _cells(table)), r"\bottomrule", r"\end{longtable}", ""])
