"""Bytes to text, and text to files, for every format."""

import codecs
import filecmp
import os
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from rbscopf.errors import InputError, listing

Content = str | bytes | Path | Iterable[str]  # a Path is copied, and pieces are written as they come

KEPT = "kept"
# These vouch for the files beside them, so each is the first to go and the last to come.
SEALS = ("summary.json", "case.toml")
EDITED_AFTER = 5  # seconds; a copy of a folder may stamp its files in any order
MAX_FILE_BYTES = 512 * 2**20
MAX_UNPACKED_BYTES = 1024 * 2**20
# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = (size := os.fstat(file.fileno()).st_size) > MAX_FILE_BYTES
            data = b"" if too_large else file.read(size + 1 if size else MAX_FILE_BYTES + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give a readable file.") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB. Check the path.")
    return data


def require_size(path: Path) -> None:
    """For a file that a library opens by itself."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB. Check the path.")


def read_text(path: Path, notes: list[str] | None = None) -> str:
    """Decode a file, with every line ending as a newline. A guessed code page is added to `notes`."""
    data = read_bytes(path)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: its {encoding} text is damaged or cut short. Save it again.") from None
        text, guess = data.decode(errors="replace"), "UTF-8 with some damaged letters"
        if text.replace("\ufffd", "").isascii():
            text, guess = data.decode("cp1252", errors="replace"), "Windows-1252"
        if notes is not None:
            notes.append(f"{path} was read as {guess}. If its names look wrong, save it as UTF-8.")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head[1::2].count(0) > len(head) / 3:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 3 else "utf-8"


class Kept(UserWarning):
    """A file of the user's was in the way, and a copy of it was kept."""


def write_file(path: Path, content: Content, ours: bytes) -> None:
    """Write one file. `ours` is text that the start of any earlier one of rbscopf's holds."""
    write_files(path.parent, {path.name: content}, own=[path.name] if _is_ours(path, ours) else [])


def _is_ours(path: Path, mark: bytes) -> bool:
    try:
        if zipfile.is_zipfile(path):  # a spreadsheet program adds who changed it
            with zipfile.ZipFile(path) as book, book.open("docProps/core.xml") as about:
                head = about.read(10_000)
            return mark in head and b"lastModifiedBy" not in head
        with path.open("rb") as file:
            return mark in file.read(2000)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def unedited(folder: Path, names: Iterable[str], seal: str) -> list[str]:
    """Those of the files, and their `seal`, that have not been changed since the seal was written."""
    written = (folder / seal).stat().st_mtime + EDITED_AFTER
    return [name for name in (*names, seal) if (folder / name).is_file() and (folder / name).stat().st_mtime <= written]


def write_files(
    folder: Path, files: Mapping[str, Content], remove: Iterable[str] = (), own: Iterable[str] = ()
) -> None:
    """Write all the files into `folder` and remove the stale ones, or leave it as it was.

    A file that is in the way is moved to the folder `kept`, unless it is rbscopf's `own`.
    """
    staging = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        for name, content in files.items():
            staged = staging / "new" / name
            staged.parent.mkdir(parents=True, exist_ok=True)
            _write(staged, content)
        kept = _swap(folder, staging, list(files), list(remove), set(own))
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written ({error.strerror}). Choose another place."
        ) from None
    finally:
        if staging:
            shutil.rmtree(staging, ignore_errors=True)
    if kept:
        copies = listing(f"{name} is now {path}" for name, path in kept.items())
        warnings.warn(
            f"Files in {folder} that rbscopf did not write, or that were edited since, were kept: {copies}.",
            Kept,
            stacklevel=2,
        )


def _write(path: Path, content: Content) -> None:
    if isinstance(content, Path):
        shutil.copyfile(content, path)
        return
    with path.open("wb") as file:
        for piece in [content] if isinstance(content, str | bytes) else content:
            file.write(piece.encode() if isinstance(piece, str) else piece)


def _swap(folder: Path, staging: Path, names: list[str], remove: list[str], own: set[str]) -> dict[str, Path]:
    """Returns where each of the user's files went."""
    leaving = [name for name in dict.fromkeys(names + remove) if (folder / name).is_file()]
    same = [name for name in leaving if name in names and name not in own]
    same = [name for name in same if filecmp.cmp(folder / name, staging / "new" / name, shallow=False)]
    kept = {name: _free_place(folder / KEPT / name) for name in leaving if name not in own and name not in same}
    leaving.sort(key=lambda name: not name.endswith(SEALS))
    moves = [(folder / name, kept.get(name, staging / "old" / name)) for name in leaving]
    moves += [(staging / "new" / name, folder / name) for name in sorted(names, key=lambda own: own.endswith(SEALS))]
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        with suppress(OSError):  # it stays if it holds earlier copies
            (folder / KEPT).rmdir()
        raise
    return kept


def _free_place(path: Path) -> Path:
    places = (path if n == 1 else path.with_stem(f"{path.stem}-{n}") for n in count(1))
    return next(place for place in places if not os.path.lexists(place))
