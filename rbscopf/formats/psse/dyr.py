"""A .dyr file as the dynamics table. A record is BUS 'MODEL' ID and its numbers, over any lines, up to a slash."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.columns import Origin, label
from rbscopf.case.dynamic_data import PARAMETERS, ROLES
from rbscopf.errors import InputError, all_faults, fault_noted, listing
from rbscopf.formats.draft import distinct
from rbscopf.formats.psse.elements import Elements
from rbscopf.formats.text import read_text

_WORD = re.compile(r"""'([^']*+)'|"([^"]*+)"|(/)|([^\s,/'"]++)""")
_COMMENTS = ("@!", "!", "#", "//")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_EVENTS = ("TOGGLE", "TOGGLER")  # a script's events, which some files hold among the models


def read_dyr(path: Path, case: Case, notes: list[str]) -> tuple[pd.DataFrame, Origin]:
    """As in PSS/E, a later record replaces an earlier one of its kind, and one for a missing unit is passed over."""
    units = Elements(case).units_by_name
    rows: dict[Any, dict[str, Any]] = {}
    strays, replaced, events = [], [], 0
    with all_faults():
        for line, words in _records(path, notes):
            with fault_noted():
                name, model, values = _heading(f"{path}, line {line}", words)
                row = {"generator": units.get(name, name), "model": model, "line": line}
                if model in _EVENTS:
                    events += 1
                elif model not in PARAMETERS:
                    rows[len(rows), line] = row | {"record": " ".join(values)}
                elif name not in units:
                    strays.append(name)
                else:
                    if (name, ROLES[model]) in rows:
                        replaced.append(f"the {ROLES[model]} of {name}")
                    rows[name, ROLES[model]] = row | _parameters(f"{path}, line {line}", model, values)
    if not rows:
        why = f"its units, {listing(dict.fromkeys(strays), 3)}, are not the case's" if strays else "it has no model"
        raise InputError(f"{path}: {why}. Give the .dyr file that belongs to {case.name}.")
    if strays:
        notes.append(
            f"{path}: the case has no generator {listing(dict.fromkeys(strays), 5)}, so those records go unused."
        )
    if replaced:
        notes.append(f"{path} gives {listing(replaced, 5)} twice. The later record is used.")
    if events:
        notes.append(f"{path}: its Toggle records ({events}) are events, not models, and were passed over.")
    return _table(path, list(rows.values()))


def _table(path: Path, rows: list[dict[str, Any]]) -> tuple[pd.DataFrame, Origin]:
    frame = pd.DataFrame(rows)
    # A unit may have several relays of one model.
    keys = distinct(f"{model} {unit}" for model, unit in zip(frame["model"], frame["generator"], strict=True))
    frame["generator"] = [key[len(model) + 1 :] for key, model in zip(keys, frame["model"], strict=True)]
    return frame.drop(columns="line"), Origin(str(path), np.array(frame["line"]))


def _records(path: Path, notes: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line and its words. What follows the slash on its line is a comment."""
    first, words = 0, list[str]()
    for number, line in enumerate(read_text(path, notes).split("\n"), 1):
        if line.lstrip().startswith(_COMMENTS) or (not words and line.strip().upper() in ("0", "Q", "END")):
            continue
        for single, double, slash, bare in _WORD.findall(line):
            if slash:
                if words and words != ["0"]:
                    yield first, words
                words = []
                break
            if not words:
                first = number
            words.append((single or double or bare).strip())
    if words:
        raise InputError(
            f"{path}, line {first}: this record never ends, so the file may be cut short. End it with a /."
        )


def _heading(where: str, words: list[str]) -> tuple[str, str, list[str]]:
    """The unit's name, the model's, and the rest. A user's own model gives its name after the id."""
    if len(words) < 2 or not re.fullmatch(r"[A-Za-z]\w*", words[1]):
        raise InputError(f"{where}: a record begins with a bus, a model and an id, as in 2 'GENCLS' 1. Correct it.")
    bus, model, machine = label(words[0]), words[1].upper(), "".join(words[2:3]).upper()
    if model.startswith("USR") and len(words) > 3 and words[3][:1].isalpha():
        model = f"{model} {words[3].upper()}"
    return f"{bus}-{machine or 1}".upper(), model, words[3:]


def _parameters(where: str, model: str, words: list[str]) -> dict[str, float]:
    names = PARAMETERS[model]
    if model == "IEEEG1" and len(words) > 1 and not _NUMBER.fullmatch(words[1]):
        words = [words[0], "0", *words[2:]]  # the id of a second machine, which may be letters or blank
    values = [float(re.sub("[dD]", "e", word)) if _NUMBER.fullmatch(word) else math.nan for word in words]
    for name, word, value in zip(names, words, values, strict=False):
        if not math.isfinite(value):
            raise InputError(f"{where}: {name} of {model} is {word[:20]!r}. Give a number, or add a missing /.")
    if len(values) < len(names) or any(values[len(names) :]):
        raise InputError(
            f"{where}: {model} takes {len(names)} numbers, and this record has {len(values)}. "
            f"Give {' '.join(names)}, and end it with a /."
        )
    return dict(zip(names, values, strict=False))
