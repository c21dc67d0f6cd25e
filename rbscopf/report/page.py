"""The HTML report, which is one file that needs no network, and a study's display in a notebook."""

import base64
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from rbscopf.case import dynamic_options as in_time
from rbscopf.case import options as steady
from rbscopf.case.settings import FIELDS, flag
from rbscopf.formats.text import write_file
from rbscopf.report.highlights import highlights
from rbscopf.report.tables import for_people, packed
from rbscopf.results.numbers import number_text
from rbscopf.results.result import Study
from rbscopf.results.saving import strict

MOST_BYTES = 4_900_000
TABLE_BYTES, LEAST_TABLE_BYTES = 1_000_000, 15_000
LAST_FIGURES = ("convergence",)  # of interest only to those who ask how the answer was found


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("rbscopf.report", ""), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def write_report(study: Study, path: Path) -> None:
    summary, top = study.summary, highlights(study)
    said = [message for message in study.messages if message != top.lead]
    warnings = study.messages[: summary.get("warnings", len(study.messages))]
    content = {
        "summary": summary,
        "top": top,
        "headline": study._headline(),
        "warnings": [message for message in said if message in warnings],
        "notes": [message for message in said if message not in warnings],
        "settings": _settings(summary),
        **_pictures(study),
    }
    template = _environment().get_template("report.html")
    room = MOST_BYTES - len(template.render(content, tables=[]).encode())
    write_file(path, template.render(content, tables=_tables(study, room)), " · rbscopf</title>".encode())


def _pictures(study: Study) -> dict[str, Any]:
    """The interactive charts, and as images the figures that none of those replaces."""
    from bokeh.document import Document

    from rbscopf.report.figures import image
    from rbscopf.report.study_charts import charts

    drawn = charts(study)
    replaced = {name for chart in drawn for name in chart.replaces}
    figures = [
        {
            "title": figure.get_suptitle(),
            "png": base64.b64encode(image(figure, "png")).decode(),
            "last": name in LAST_FIGURES,
        }
        for name, figure in study.figures().items()
        if name not in replaced
    ]
    if not drawn:
        return {"figures": figures, "charts": []}
    # One document holds them all, since charts may share their data.
    document = Document()
    for chart in drawn:
        document.add_root(chart.plot)
    bundle = files("bokeh").joinpath("server/static/js/bokeh.min.js").read_text(encoding="utf-8")
    return {"figures": figures, "charts": drawn, "document": document.to_json(deferred=False), "bundle": bundle}


def _tables(study: Study, room: int) -> list[dict[str, Any]]:
    """The first tables get the most room, and the last at least a few pages."""
    names = [own.name for own in study._written() if own.title and len(study._table(own.name))]
    tables, room = [], room - 2 * LEAST_TABLE_BYTES * len(names)  # each has its markup, too
    for name in names:
        tables.append(packed(study, name, LEAST_TABLE_BYTES + min(TABLE_BYTES, max(room, 0))))
        room -= max(0, tables[-1]["bytes"] - LEAST_TABLE_BYTES)
    return tables


def _defaults(names: set[str]) -> dict[str, Any]:
    """Of the first study that has all these options. One that an earlier release saved may lack some."""
    every = (steady.recorded(kind()) for kind in (*steady.KINDS, *in_time.KINDS))
    return next((own for own in every if names and own.keys() >= names), {})


def _settings(summary: dict[str, Any]) -> list[tuple[str, Any, bool]]:
    """Each flag, its value, and whether that differs from the default. An option hides a setting of its name."""
    options = summary.get("options", {})
    usual = {name: field.default for name, field in FIELDS.items()} | _defaults(set(options))
    usual = strict(usual)
    return [
        (flag(name), ",".join(map(str, value)) if isinstance(value, list | tuple) else value, value != usual[name])
        for name, value in (summary["settings"] | options).items()
        if value is not None
    ]


def notebook_html(study: Study) -> str:
    tables = {}
    for name in study._shown:
        if count := len(study._table(name)):
            title = study._output(name).title + (f": the first 10 of {count:,}" if count > 10 else "")
            tables[title] = for_people(study, name, 10).to_html(index=False, float_format=number_text, na_rep="")
    said = [message for message in study.messages if message != study._lead()]
    template = _environment().get_template("notebook.html")
    return template.render(
        summary=study.summary, lead=study._lead(), headline=study._headline(), said=said, tables=tables
    )
