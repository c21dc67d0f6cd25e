"""Finished scenarios on disk, each under a digest of everything that went into it."""

import hashlib
import json
import re
import shutil
import tempfile
import weakref
from collections.abc import Collection
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case.case import Case, shared_table
from rbscopf.case.schema import TABLES
from rbscopf.case.settings import Settings
from rbscopf.formats.text import write_files

Record = dict[str, Any]

_NO_BEARING = ("jobs", "time_limit", "max_rounds")
_OURS = re.compile(r"[0-9a-f]{40}\.json|\.writing-.*")


@cache
def _code_digest() -> str:
    """A result of other code, even of the same version number, is not reused."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def digest(case: Case, settings: Settings, *others: Any) -> str:
    chosen = {name: value for name, value in asdict(settings).items() if name not in _NO_BEARING}
    found = hashlib.sha256(repr((_code_digest(), case.base_mva, chosen, others)).encode())
    for name in TABLES:
        if len(frame := shared_table(case, name)):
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
        write_files(self.folder, {f"{key}.json": json.dumps(record)})

    def read(self, key: str) -> Record | None:
        """None if there is no whole record."""
        try:
            record = json.loads((self.folder / f"{key}.json").read_bytes())
        except (OSError, ValueError):
            return None
        return record if isinstance(record, dict) and {"figures", "tables", "messages"} <= set(record) else None

    def keep_only(self, keys: Collection[str]) -> None:
        for path in self.folder.iterdir():
            if _OURS.fullmatch(path.name) and path.stem not in keys:
                shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()
