"""The variables of a binary .mat file, in the form that the text reader gives them."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rbscopf.errors import InputError
from rbscopf.formats.matlab import Assignment, Matrix
from rbscopf.formats.text import MAX_UNPACKED_BYTES, read_bytes

_COMPRESSED = 15


def read_mat(path: Path) -> dict[str, Assignment]:
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: MATLAB's format 7.3 is not read. Save it again with the option -v7.")
    try:
        _check_elements(path, data)
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # scipy only warns of a variable that it cannot read
            variables = loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception:  # scipy raises whatever its parser trips over
        raise InputError(f"{path}: this is not a whole MATLAB data file. Save it again.") from None
    found = (item for name, value in variables.items() if name[0] != "_" for item in _flattened(name, value))
    return {name: Assignment(path, name, 0, computed=value) for name, value in found}


def _check_elements(path: Path, data: bytes) -> None:
    """Refuse a file that is cut short, or that unpacks to too much, before anything is built from it."""
    order, at, unpacked = {b"IM": "<", b"MI": ">"}[data[126:128]], 128, 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        rest, at, stream = data[at + 8 : at + 8 + size], at + 8 + size, zlib.decompressobj()
        if len(rest) < size:
            raise ValueError
        while kind == _COMPRESSED and rest and not stream.eof:
            unpacked += len(stream.decompress(rest, 2**24))
            rest = stream.unconsumed_tail
            if unpacked > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path}: it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB. Save only the case."
                )


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Matrix | list[str]]]:
    value = (
        value.toarray() if hasattr(value, "toarray") and np.prod(value.shape, dtype=float) < 1e8 else np.asarray(value)
    )
    if value.dtype.names and value.size == 1 and name.count(".") < 3:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biuf" and value.ndim == 2:
        yield name, Matrix(value.astype(float), np.arange(1, len(value) + 1), np.full(len(value), value.shape[1]))
    else:
        yield name, ["".join(map(str, np.ravel(cell))).strip() for cell in value.ravel()]
