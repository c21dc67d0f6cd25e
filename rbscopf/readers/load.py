"""Find the reader for a name or a path."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case.case import Case, notes
from rbscopf.case.schema import TABLES
from rbscopf.case.settings import Settings, resolve
from rbscopf.errors import InputError, suggestion
from rbscopf.readers.folder import MANIFEST, read_folder
from rbscopf.readers.matpower import read_matpower
from rbscopf.readers.table import read_table

CaseSource = Case | str | os.PathLike[str]

BUNDLED = ("six-bus", "nine-bus", "ieee30", "rts79")


def load(source: CaseSource) -> Case:
    """Read a bundled case by its name, a MATPOWER .m file or a case folder."""
    if isinstance(source, Case):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case is a name, a path or a Case, not a {type(source).__name__}.")
    path = Path(source).expanduser()
    # A results folder is often named after its case; only a real case folder hides a bundled one.
    if source in BUNDLED and not (path / MANIFEST).exists():
        return read_folder(_bundled_folder() / path)
    if os.path.isdir(path):
        return read_folder(path)
    if not os.path.exists(path):
        near = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        raise InputError(
            f"{path}: there is no such file or folder. Give a path, or a bundled case: "
            f"{', '.join(BUNDLED)}.{suggestion(path.name, [*BUNDLED, *near])}"
        )
    if path.name == MANIFEST:
        return read_folder(path.parent)
    if path.suffix.lower() == ".m":
        return read_matpower(path)
    raise InputError(f"{path}: rbscopf does not read this kind of file. Give a MATPOWER .m file or a case folder.")


def _bundled_folder() -> Path:
    package = Path(__file__).parent.parent
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def configure(source: CaseSource, given: Mapping[str, Any]) -> tuple[Case, Settings]:
    """Load a case and its settings, and take in the tables that the settings name."""
    case = load(source)
    frames = {name: value for name, value in given.items() if isinstance(value, pd.DataFrame) and name in TABLES}
    settings = resolve(case.settings, {**given, **dict.fromkeys(frames, "(table)")})
    for name in ("contingencies", "outages"):
        value = getattr(settings, name)
        if name in frames:
            case = case.replace(**{name: frames[name]})
        elif value and not (name == "contingencies" and value in ("none", "default")):
            remarks = list(notes(case))
            frame, origin = read_table(Path(value).expanduser(), TABLES[name], remarks)
            case = case.replace(**{name: frame}, _origins={name: origin}, _notes=tuple(remarks))
    return case, settings
