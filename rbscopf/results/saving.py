"""Results on disk: summary.json and CSV tables, written whole or not at all."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rbscopf.case.options import FILE_OPTIONS
from rbscopf.case.settings import FILES
from rbscopf.errors import InputError
from rbscopf.formats.results import SUMMARY
from rbscopf.formats.text import Content, unedited, write_files

NO_ANSWER = ("infeasible", "stopped", "unsolved", "failed")


def strict(value: Any) -> Any:
    """A value that strict JSON can hold: NaN becomes None, and infinity the text "inf"."""
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def save_results(folder: str | os.PathLike[str], summary: Mapping[str, Any], contents: Mapping[str, Content]) -> None:
    target, files = Path(folder), dict(contents)
    files[SUMMARY] = json.dumps(strict({**summary, "files": list(files)}), indent=2, ensure_ascii=False) + "\n"
    earlier = _earlier(target)
    stale = _listed(target, earlier)
    _spare_inputs(target, [*files, *stale], {**summary["settings"], **summary.get("options", {})})
    own = unedited(target, stale, SUMMARY) if earlier else []
    # A run without a full answer must neither destroy an earlier one nor sit among its tables.
    if summary["status"] in NO_ANSWER and earlier.get("status") not in (None, *NO_ANSWER):
        files |= {f"previous/{name}": target / name for name in [*stale, SUMMARY]}
        if before := _earlier(target / "previous"):
            listed = _listed(target / "previous", before)
            stale += [f"previous/{name}" for name in listed]
            own += [f"previous/{name}" for name in unedited(target / "previous", listed, SUMMARY)]
    write_files(target, files, remove=stale, own=own)


def spare(folder: str | os.PathLike[str], source: Any, names: Iterable[str]) -> None:
    """Refuse to write these files or tables over an input."""
    doomed = {(Path(folder) / (name if "." in name else f"{name}.csv")).resolve() for name in names}
    if isinstance(source, str | os.PathLike) and Path(source).resolve() in doomed:
        raise InputError(f"{source}: the results would replace this input. Rename it, or choose another --out.")


def spare_results(folder: str | os.PathLike[str], dispatch: Any) -> None:
    """Refuse to write over the result that is being judged."""
    if isinstance(dispatch, str) and Path(dispatch).expanduser().resolve() == Path(folder).resolve():
        raise InputError(f"{folder}: this would replace the dispatch that is being judged. Choose another --out.")


def _spare_inputs(folder: Path, names: list[str], settings: Mapping[str, Any]) -> None:
    for name in (*FILES, *FILE_OPTIONS):
        spare(folder, settings.get(name), names)


def _earlier(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) and "results_version" in summary else {}


def _listed(folder: Path, summary: Mapping[str, Any]) -> list[str]:
    """The files that a run says it wrote. Nothing else in the folder is ever removed."""
    names = summary["files"] if isinstance(summary.get("files"), list) else []
    return [path.name for path in folder.glob("*") if path.name in names and path.is_file()]


def require_writable(folder: str | os.PathLike[str], settings: Mapping[str, Any]) -> None:
    """Fail before a long solve, not after it."""
    path = Path(folder).absolute()
    _spare_inputs(path, _listed(path, _earlier(path)), settings)
    nearest = next(place for place in (path, *path.parents) if os.path.exists(place))
    if not nearest.is_dir():
        raise InputError(f"{folder}: {nearest} is a file, and results need a folder. Choose another place.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: {nearest} cannot be written. Choose another place.")
