"""The variables that a MATLAB data file would leave. It is never run, and no statement is passed over in silence."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import InputError
from rbscopf.formats.expressions import MOST_VALUES, Parser, Unsupported
from rbscopf.formats.matlab import STRING, Assignment, Matrix, line_ends, statements, without_comments
from rbscopf.formats.text import read_text

_NAME = r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+"
_ASSIGNMENT = re.compile(rf"({_NAME})\s*+(\([^=]*+(?:=[=][^=]*+|(?<=[~<>])=[^=]*+)*+)?=(?!=)\s*+(.*)", re.DOTALL)
_FUNCTION = re.compile(r"function\b(?:([\w\s,\[\]]*+)=)?")
_INDICES = re.compile(r"\[([\w\s,~]*+)\]\s*+=\s*+(idx_\w+)(?:\(\))?")
_BLOCKS = ("if", "for", "while", "switch", "try")
MOST_WORK = 10 * MOST_VALUES  # values that a file's arithmetic may touch


def _numbered(words: str, first: int = 1) -> dict[str, int]:
    return {word: number for number, word in enumerate(words.split(), first)}


def _returned(order: str, numbers: dict[str, int]) -> dict[str, int]:
    return {name: numbers[name] for name in order.split()}


_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN {} "
_GEN += "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF {}"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS {} "
_BRANCH += "PF QF PT QT MU_SF MU_ST {} MU_ANGMIN MU_ANGMAX"
_MU, _ANGLES = "MU_PMAX MU_PMIN MU_QMAX MU_QMIN", "ANGMIN ANGMAX"
# MATPOWER's names for columns and codes, in the order that each function returns them.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_gen": _returned(_GEN.format(_MU, ""), _numbered(_GEN.format("", _MU))),
    "idx_brch": _returned(_BRANCH.format("", _ANGLES), _numbered(_BRANCH.format(_ANGLES, ""))),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _numbered("CT_REP CT_REL CT_ADD")
    | {"CT_NEWVAL": 7, "CT_TLOAD": 7, "CT_TAREALOAD": 8}
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | {"CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
CONSTANTS = {name: number for names in INDEX_FUNCTIONS.values() for name, number in names.items()}


class Script:
    """`matters` says whether a field of a struct is read. Code that sets any other is listed in `unread`."""

    def __init__(self, path: Path, matters: Callable[[str], bool]) -> None:
        self.path, self._matters, self._work = path, matters, 0
        self.outputs: list[str] = []
        self.variables: dict[str, Assignment] = {}
        self.unread: set[str] = set()
        self._open: list[str] = []  # for each open block: running, waiting for a true branch, or done
        line = 0
        for count, (line, statement) in enumerate(statements(path, without_comments(read_text(path)))):
            function = _FUNCTION.match(statement)
            if function and not count:
                self.outputs = re.findall(r"\w+", function[1] or "")
            elif function or not self._step(line, statement):
                return
        if self._open:
            raise InputError(
                f"{path}, line {line}: an if is never closed. The file may be cut short; get a whole copy."
            )

    def _step(self, line: int, statement: str) -> bool:
        """Take one statement; False ends the file."""
        word = re.match(r"\w*", statement)[0]  # type: ignore[index]
        try:
            if word in ("end", "endif", "endfunction", "endfor", "endwhile"):
                return bool(self._open and self._open.pop())
            if word in ("elseif", "else") and self._open:
                taken = self._open[-1] == "waiting" and (word == "else" or self._holds(statement[len(word) :]))
                self._open[-1] = "running" if taken else "waiting" if self._open[-1] == "waiting" else "done"
                return self._step(line, statement[4:].strip()) if word == "else" and statement != word else True
            if self._open and self._open[-1] != "running":
                self._open += ["done"] * (word in _BLOCKS)
            elif word == "if":
                self._open.append("running" if self._holds(statement[2:]) else "waiting")
            elif statement == "return":
                return False
            elif statement != "define_constants":
                self._assign(line, statement)
        except Unsupported as reason:
            raise InputError(
                f"{self.path}, line {line}: {' '.join(statement[:60].split())!r} is code that rbscopf does not "
                f"evaluate ({reason}). Load the case in MATPOWER and write it out with savecase."
            ) from None
        return True

    def _lookup(self, name: str) -> Array | None:
        if name in self.variables:
            return self._counted(self.variables[name].matrix().values)
        return np.array([[float(CONSTANTS[name])]]) if name in CONSTANTS else None

    def _counted(self, values: Array) -> Array:
        self._work += values.size
        if self._work > MOST_WORK:
            raise Unsupported("the file does too much arithmetic")
        return values

    def _value(self, text: str) -> Array:
        return self._counted(Parser(text.replace("\n", ";"), self._lookup).value())

    def _holds(self, condition: str) -> bool:
        value = self._value(condition)
        return bool(value.size and value.all())

    def _assign(self, line: int, statement: str) -> None:
        if (match := _INDICES.fullmatch(statement)) and match[2] in INDEX_FUNCTIONS:
            for name, number in zip(re.findall(r"\w+|~", match[1]), INDEX_FUNCTIONS[match[2]].values(), strict=False):
                self.variables[name] = Assignment(
                    self.path, name, line, computed=Matrix.of(np.array([[float(number)]]), line)
                )
            return
        if not (match := _ASSIGNMENT.fullmatch(statement)):
            raise Unsupported("it is not an assignment")
        name, subscripts, text = match.groups()
        line += line_ends(statement[: match.start(3)])
        if not subscripts and (text in ("struct", "struct()") or _is_literal(text)):
            self._set_literal(Assignment(self.path, name, line, text))
        elif "." in name and not self._matters(name) and not re.search(r"eval|assignin", text):
            self.variables.pop(name, None)
            self.unread.add(name)
        elif subscripts:
            self._set_part(name, subscripts, self._value(text))
        else:
            self.variables[name] = Assignment(self.path, name, line, computed=Matrix.of(self._value(text), line))

    def _set_literal(self, assigned: Assignment) -> None:
        name = assigned.name
        if assigned.text[0] == "[" and self._matters(name):
            # Read it now, while the variables that it names, itself included, hold their present values.
            assigned = replace(assigned, lookup=self._lookup)
            assigned.matrix(ragged=True)
        for field in [known for known in self.variables if known.startswith(name + ".")] if "." not in name else ():
            del self.variables[field]
        self.variables[name] = assigned

    def _set_part(self, name: str, subscripts: str, value: Array) -> None:
        if name not in self.variables:
            raise Unsupported(f"{name} has no value yet")
        old = self.variables[name].matrix()
        values = self._counted(old.values).astype(float)
        rows, columns = Parser(subscripts, self._lookup).subscripts(values)
        shape = (rows.size, columns.size)
        if not value.size and rows.size and columns.size:
            raise Unsupported("rows or columns are deleted")
        if value.size != 1 and value.shape != shape and not (1 in shape and value.shape[::-1] == shape):
            raise Unsupported("its two sides differ in size")
        values[rows, columns] = value if value.size == 1 else value.reshape(shape)
        self.variables[name] = replace(self.variables[name], text="", computed=replace(old, values=values))


def _is_literal(text: str) -> bool:
    """A string, a cell array, or one pair of brackets around a table."""
    if text[:1] == "[":
        return text.removesuffix("'").removesuffix(".")[-1] == "]" and text.count("[") == 1
    return (text[:1] == "{" and text.rstrip(".'")[-1] == "}") or bool(re.fullmatch(STRING, text))
