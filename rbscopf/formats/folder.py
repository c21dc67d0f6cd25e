"""The case folder: one CSV file per table, and case.toml."""

import json
import math
import os
import re
import tomllib
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case import settings as setting_rules
from rbscopf.case.case import Case, particulars, shared_table
from rbscopf.case.columns import label
from rbscopf.case.schema import TABLES, Table
from rbscopf.errors import InputError, all_faults, fault_noted, suggestion
from rbscopf.formats.table import case_table, csv_text, heading, read_table
from rbscopf.formats.text import read_text, unedited, write_files

FORMAT_VERSION = 1
MANIFEST = "case.toml"
WRITTEN = "# written by rbscopf"
_KEYS = ("format_version", "name", "base_mva", "credit", "settings")


def read_folder(folder: Path) -> Case:
    manifest = _manifest(folder / MANIFEST)
    notes: list[str] = []
    files = _table_files(folder, notes)
    tables, origins = {}, {}
    with all_faults():
        for name, table in TABLES.items():
            with fault_noted():
                if name in files:
                    if found := case_table(partial(read_table, files[name], table, notes), table, files[name], notes):
                        tables[name], origins[name] = found
                elif table.required:
                    raise InputError(f"{folder / name}.csv: there is no such file. Every case folder needs it.")
        about = {"name": manifest.get("name", folder.resolve().name), "base_mva": manifest.get("base_mva", 100.0)}
        about["_credit"] = str(manifest.get("credit", ""))
        case = Case(**about, settings=manifest["settings"], _origins=origins, _notes=tuple(notes), **tables)
    return case


def _table_files(folder: Path, notes: list[str]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name = heading(path.stem)
        if path.suffix.lower() != ".csv" or path.name.startswith((".", "~")):
            continue
        if name in files:
            raise InputError(f"{files[name]} and {path} are both the {name} table. Remove one.")
        if name in TABLES:
            files[name] = path
        elif hint := suggestion(name, TABLES):
            notes.append(f"{path} is not a table of the case and was not read.{hint}")
    return files


def require_version(given: Any, known: int, where: str) -> None:
    """A version may be written as 1, 1.0 or "1"."""
    word = label(str(given))
    if word.isdecimal() and int(word[:9]) > known:
        raise InputError(f"{where}: format_version {word} is newer than this rbscopf reads. Upgrade rbscopf.")
    if word != str(known):
        raise InputError(f"{where}: format_version is {given!r}. Write format_version = {known}")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path}: {error}. Write each entry as name = value, with text in "quotes".') from None
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply. Check the path.") from None


def _manifest(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise InputError(
            f"{path.parent}: not a case folder, since it has no {MANIFEST}. "
            f"Add one that holds the line format_version = {FORMAT_VERSION}"
        )
    manifest = read_toml(path)
    if "format_version" not in manifest:
        raise InputError(f"{path}: its first line must be format_version = {FORMAT_VERSION}")
    require_version(manifest["format_version"], FORMAT_VERSION, _line_of(path, "format_version"))
    for key in manifest:
        if key not in _KEYS:
            hint = " Move it below a line [settings]." if key in setting_rules.FIELDS else suggestion(key, _KEYS)
            raise InputError(f"{_line_of(path, key)}: {key!r} is not one of {', '.join(_KEYS)}.{hint}")
    try:
        setting_rules.number(0, above=True)(manifest.get("base_mva", 100))
    except ValueError as error:
        raise InputError(f"{_line_of(path, 'base_mva')}: base_mva must be {error}.") from None
    return manifest | {"settings": _settings(path, manifest.get("settings", {}))}


def _settings(path: Path, given: Any) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{_line_of(path, 'settings')}: write the settings below a line [settings].")
    settings: dict[str, Any] = {}
    for key, value in given.items():
        settings |= setting_rules.parse({heading(key): value}, _line_of(path, key))
    return setting_rules.parse(anchored(settings, path.parent), str(path))


def anchored(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A file that stored settings name lies beside them."""
    named = [name for name in setting_rules.FILES if isinstance(settings.get(name), str)]
    files = [name for name in named if setting_rules.names_file(name, settings[name])]
    return settings | {name: str(folder.resolve() / settings[name]) for name in files}


def _line_of(path: Path, key: str) -> str:
    text = read_text(path)
    match = re.search(rf"^[ \t\[\"]*{re.escape(key)}\b", text, re.MULTILINE)
    return f"{path}, line {text.count(chr(10), 0, match.start()) + 1}" if match else str(path)


def write_folder(case: Case, folder: str | os.PathLike[str]) -> None:
    lines = [
        f"format_version = {FORMAT_VERSION}  {WRITTEN}",
        *(f"{k} = {_toml(v)}" for k, v in particulars(case).items()),
    ]
    lines += ["", "[settings]", *(f"{name} = {_toml(value)}" for name, value in case.settings.items())]
    files = {MANIFEST: "\n".join(lines) + "\n"} | {
        f"{name}.csv": csv_text(frame) for name, frame in stored_tables(case).items()
    }
    target = Path(folder)
    stale = [path.name for path in _table_files(target, []).values()] if target.is_dir() else []
    if stale and not (target / MANIFEST).exists():
        raise InputError(f"{target / stale[0]} would be lost, and is not part of a case. Choose another folder.")
    ours = (target / MANIFEST).is_file() and WRITTEN.encode() in (target / MANIFEST).read_bytes()
    write_files(target, files, remove=stale, own=unedited(target, stale, MANIFEST) if ours else ())


def stored_tables(case: Case) -> dict[str, pd.DataFrame]:
    frames = {name: shared_table(case, name) for name in TABLES}
    return {
        name: _without_defaults(frame, TABLES[name])
        for name, frame in frames.items()
        if len(frame) or TABLES[name].required
    }


def _without_defaults(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Leave out the columns that say nothing, so that a small case stays readable."""

    def idle(name: str, default: Any) -> bool:
        values = frame[name]
        return bool(values.isna().all() or (values.astype(str) == str(default)).all())

    return frame.drop(columns=[c.name for c in table.columns if c.default is not None and idle(c.name, c.default)])


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return "inf" if value == math.inf else json.dumps(value, ensure_ascii=False)
