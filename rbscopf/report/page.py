"""The HTML report: one file that needs no network."""

import base64
import json
import math
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment

from rbscopf.case.options import defaults
from rbscopf.case.settings import FIELDS, flag
from rbscopf.formats.text import write_files
from rbscopf.report.figures import image
from rbscopf.results.result import Study

TABLE_BYTES = 900_000  # for one table; with the figures, a report stays under 5 MB
ALL_TABLES_BYTES = 3_000_000


def write_report(study: Study, path: Path) -> None:
    summary, tables, room = study.summary, [], ALL_TABLES_BYTES
    for output in study._written():
        if output.title and len(frame := study._table(output.name)):
            tables.append(_table(output.name, output.title, frame, min(TABLE_BYTES, max(room, 20_000))))
            room -= tables[-1]["bytes"]
    figures = [
        {"name": name, "title": figure.get_suptitle(), "png": base64.b64encode(image(figure, "png")).decode()}
        for name, figure in study.figures().items()
    ]
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.from_string(files("rbscopf.report").joinpath("report.html").read_text(encoding="utf-8")).render(
        summary=summary,
        lead=study._lead(),
        headline=study._headline(),
        figures=figures,
        tables=tables,
        settings=_settings(summary),
    )
    write_files(path.parent, {path.name: page})


def _settings(summary: dict[str, Any]) -> list[tuple[str, Any, bool]]:
    """Each flag, its value, and whether that differs from the default. An option hides a setting of its name."""
    options = summary.get("options", {})
    usual = {name: field.default for name, field in FIELDS.items()} | defaults(options)
    return [
        (flag(name), ",".join(map(str, value)) if isinstance(value, list | tuple) else value, value != usual[name])
        for name, value in (summary["settings"] | options).items()
        if value is not None
    ]


def _value(value: Any) -> Any:
    if isinstance(value, float):
        if not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        short = round(value, 2) if abs(value) >= 100 else float(f"{value:.4g}") if abs(value) > 1e-11 else 0.0
        return int(short) if short.is_integer() else short
    if value is pd.NA:
        return None
    return value if value is None or type(value) in (int, str) else str(value)


def _table(name: str, title: str, frame: pd.DataFrame, most_bytes: int) -> dict[str, Any]:
    """As many leading rows as fit. The result's tables put the most important first."""
    rows, size = [], 0
    for row in frame.itertuples(index=False):
        values = [_value(value) for value in row]
        text = json.dumps(values, separators=(",", ":"))
        size += len(text) + 5 * sum(map(text.count, "<>&'"))
        if size > most_bytes:
            break
        rows.append(values)
    measured = [dtype.kind == "f" for dtype in frame.dtypes]
    data = {"columns": list(frame.columns), "measured": measured, "rows": rows}
    return {"name": name, "title": title, "total": len(frame), "data": data, "bytes": size}
