"""Scenario files: a table with a row per change, or TOML with a section per scenario."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from rbscopf.case.changes import ORDER
from rbscopf.case.columns import SWITCH_WORDS, Origin, conform
from rbscopf.case.schema import Column, Table
from rbscopf.case.settings import FIELDS
from rbscopf.errors import InputError, suggestion
from rbscopf.formats.folder import anchored, read_toml, require_version
from rbscopf.formats.table import heading, loose_numbers, read_table

FORMAT_VERSION = 1
SCENARIOS = Table(
    "scenarios",
    ("scenario", "element", "id", "property"),
    (
        Column("scenario", "text"),
        Column("element", "text"),
        Column("id", "text", ""),
        Column("property", "text"),
        Column("value", "text"),
    ),
)
ScenarioSource: TypeAlias = Mapping[str, Mapping[str, Any]] | pd.DataFrame | str | os.PathLike[str]
_WITHOUT_ID = ("system", "setting")


@dataclass
class Scenario:
    name: str
    where: str
    changes: dict[str, Any] = field(default_factory=dict)


def read_scenarios(source: ScenarioSource) -> list[Scenario]:
    where = "scenarios"
    if isinstance(source, pd.DataFrame):
        scenarios = _from_table(source, Origin("scenarios table"))
    elif isinstance(source, Mapping):
        scenarios = _from_sections(source, "")
    else:
        path, where = Path(source).expanduser(), str(source)
        toml = path.suffix.lower() == ".toml"
        scenarios = (
            _from_sections(read_toml(path), f"{path}, ") if toml else _from_table(*read_table(path, SCENARIOS, []))
        )
        for scenario in scenarios:
            if isinstance(scenario.changes.get("setting"), dict):
                scenario.changes["setting"] = anchored(scenario.changes["setting"], path.parent)
    if not scenarios:
        raise InputError(f"{where}: there is no scenario. Add at least one.")
    for scenario in scenarios:
        if scenario.name == "base":
            raise InputError(f"{scenario.where}: base is the name of the unchanged case. Choose another.")
    return scenarios


def _from_sections(sections: Mapping[str, Any], prefix: str) -> list[Scenario]:
    require_version(sections.get("format_version", FORMAT_VERSION), FORMAT_VERSION, prefix.rstrip(":, ") or "scenarios")
    scenarios = []
    for name, changes in sections.items():
        if isinstance(changes, Mapping):
            scenarios.append(Scenario(str(name), f"{prefix}scenario {name!r}", dict(changes)))
        elif name != "format_version":
            raise InputError(f"{prefix}{name!r} is not a scenario. Begin each with a line such as [hot-day].")
    return scenarios


def _from_table(frame: pd.DataFrame, origin: Origin) -> list[Scenario]:
    frame = conform(SCENARIOS, frame, origin)
    scenarios: dict[str, Scenario] = {}
    values = loose_numbers(frame["value"].tolist(), origin)
    for row, (name, element, id, column) in enumerate(frame[list(SCENARIOS.key)].itertuples(index=False)):
        element, column, value = heading(element), heading(column), values[row]
        if element not in ORDER:
            raise InputError(
                f"{origin.at(row)}: there is no element {element!r}. Correct it.{suggestion(element, ORDER)}"
            )
        if column.endswith("scale") and frame["value"][row].startswith("+"):
            raise InputError(f"{origin.at(row)}: {column} is a factor, not a rise. For 3% more, write 1.03.")
        if bool(id) == (element in _WITHOUT_ID):
            raise InputError(f"{origin.at(row)}: {element} {'takes no' if id else 'needs an'} id. Correct the row.")
        if element == "setting" and column in FIELDS and isinstance(FIELDS[column].default, bool):
            value = SWITCH_WORDS.get(frame["value"][row].lower(), value)
        scenario = scenarios.setdefault(name, Scenario(name, f"{origin.at(row)}, scenario {name!r}"))
        own = scenario.changes.setdefault(element, {})
        (own.setdefault(id, {}) if id else own)[column] = value
    return list(scenarios.values())
