"""Finished work on disk, so that a long run can go on after a kill. It is kept under a digest of all its inputs."""

import base64
import hashlib
import json
import os
import re
import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case, shared_table
from rbscopf.case.schema import TABLES
from rbscopf.case.settings import Settings
from rbscopf.formats.text import read_bytes, write_files
from rbscopf.results.result import Study

Record = dict[str, Any]

STORE = "finished"  # the folder, within --out
SAVE_EVERY = 1.0  # seconds
_NO_BEARING = ("jobs", "time_limit", "max_rounds")
_OURS = re.compile(r"[0-9a-f]{40}\.json|\.writing-.*")


@cache
def _code_digest() -> str:
    """A result of other code, even of the same version number, is not reused."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def digest(case: Case, settings: Settings, *others: Any, base: Case | None = None) -> str:
    """The tables that it shares with a `base` are passed over, so `others` must then hold the base's digest."""
    chosen = {name: value for name, value in asdict(settings).items() if name not in _NO_BEARING}
    found = hashlib.sha256(repr((_code_digest(), case.base_mva, chosen, others)).encode())
    for name in TABLES:
        frame = shared_table(case, name)
        if base is not None and frame is shared_table(base, name):
            continue
        if len(frame) or base is not None:
            found.update(repr((name, list(frame.columns))).encode())
            found.update(pd.util.hash_pandas_object(frame, index=False).to_numpy().tobytes())
    return found.hexdigest()[:40]


class Store:
    """Without a folder, a temporary one lasts as long as the store does."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder or Path(tempfile.mkdtemp(prefix="rbscopf-"))
        if folder is None:
            weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def write(self, key: str, record: Record) -> None:
        write_files(self.folder, {f"{key}.json": json.dumps(record)}, own=[f"{key}.json"])

    def read(self, key: str) -> Record | None:
        """None if there is no whole record."""
        try:
            record = json.loads((self.folder / f"{key}.json").read_bytes())
        except (OSError, ValueError):
            return None
        return record if isinstance(record, dict) and {"figures", "tables", "messages"} <= set(record) else None

    def is_final(self, key: str) -> bool:
        record = self.read(key)
        return record is not None and record["figures"]["status"] != "stopped"

    def keep_only(self, keys: Collection[str]) -> None:
        for path in self.folder.iterdir():
            if _OURS.fullmatch(path.name) and path.stem not in keys:
                shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()


def file_digest(source: Any) -> str:
    """Of a table that an option names."""
    content = source.to_csv().encode() if isinstance(source, pd.DataFrame) else read_bytes(Path(source).expanduser())
    return hashlib.sha256(content).hexdigest()


class Journal:
    """The steps of one run, in order. Without a folder `out`, nothing is kept."""

    def __init__(self, out: str | os.PathLike[str] | None, key: Callable[[], str]) -> None:
        self._folder = None if out is None else Path(out) / STORE
        self._key = "" if out is None else key()
        self._pages, self._saved_at = 0, time.perf_counter()

    def _path(self, page: int) -> Path:
        assert self._folder
        return self._folder / f"{self._key}-{page}.json"

    def earlier(self) -> Iterator[Record]:
        """What an earlier run wrote, as far as that is whole. Later pages follow on from there."""
        while self._folder:
            try:
                record = json.loads(self._path(self._pages).read_bytes(), object_hook=_unpacked)
            except (OSError, ValueError, TypeError, KeyError):
                return
            self._pages += 1
            yield record

    @property
    def due(self) -> bool:
        return self._folder is not None and time.perf_counter() - self._saved_at >= SAVE_EVERY

    def write(self, record: Record, replace: bool = False) -> None:
        """Add a page, or `replace` the last."""
        if self._folder:
            self._pages = max(0, self._pages - replace) + 1
            name = self._path(self._pages - 1).name
            write_files(self._folder, {name: json.dumps(record, default=_packed)}, own=[name])
            self._saved_at = time.perf_counter()

    def close(self) -> None:
        """The run is finished and saved, so no journal in its folder is of use any more."""
        if self._folder and self._folder.is_dir():
            for path in self._folder.glob("*-*.json"):
                if re.fullmatch(r"[0-9a-f]{40}-\d+", path.stem):
                    path.unlink()
            with suppress(OSError):  # it holds something else too
                self._folder.rmdir()


def save_run(study: Study, out: str | os.PathLike[str] | None, *journals: Journal) -> None:
    """A run that stopped early keeps its journal, so that the same command takes it further."""
    if out is not None:
        study.save(out)
        if study.status != "stopped":
            for journal in journals:
                journal.close()


def packed(columns: Mapping[str, Any]) -> str:
    """Columns as JSON text, with arrays of numbers as bytes, which are far quicker to write and read than digits."""
    return json.dumps(columns, default=_packed)


def unpacked(text: str) -> dict[str, Any]:
    return json.loads(text, object_hook=_unpacked)


def _packed(value: Any) -> Any:
    """Arrays as JSON. Pickle would run whatever a results folder held."""
    if isinstance(value, np.generic):
        return value.item()
    if value.dtype.kind in "biuf":
        return {"array": base64.b64encode(value.tobytes()).decode(), "dtype": value.dtype.str, "shape": value.shape}
    return {"array": value.tolist(), "dtype": "O"}


def _unpacked(record: Record) -> Any:
    if "array" not in record or "dtype" not in record:
        return record
    if record["dtype"] == "O":
        return np.array(record["array"], object)
    return np.frombuffer(base64.b64decode(record["array"]), record["dtype"]).reshape(record["shape"]).copy()
