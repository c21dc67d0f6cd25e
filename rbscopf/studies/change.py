"""A changed case, as one call."""

from collections.abc import Mapping
from typing import Any

from rbscopf.case.case import Case
from rbscopf.case.changes import ORDER, Edit, entries
from rbscopf.case.columns import positions
from rbscopf.case.settings import checked, merge, number, parse
from rbscopf.errors import InputError, listing, suggestion
from rbscopf.formats.load import CaseSource, load
from rbscopf.formulation.problem import prepare
from rbscopf.results.tables import contingency_table


def change(case: CaseSource, /, **changes: Mapping[Any, Any]) -> Case:
    """Return the case with these changes, as in `change(case, branch={12: {"in_service": False}})`.

    The keywords are `system`, `area`, `bus`, `branch`, `generator`, `dcline`, `interface`, `reserve`,
    `storage`, `contingency`, `setting`, and `new_bus`, `new_branch`, `new_generator`, `new_dcline` and `new_storage`.
    """
    for element in changes:
        if element not in ORDER:
            raise InputError(
                f"there is no element {element!r}; there are {listing(ORDER, 20)}."
                f"{suggestion(element, ORDER) or ' In TOML, a name that holds a dot needs quotes.'}"
            )
    edit = Edit(load(case))
    for element in ORDER[:-2]:
        if element in changes:
            edit.apply(element, changes[element])
    changed = edit.finished()
    if "setting" in changes:
        changed = changed.replace(
            settings=merge(changed.settings, parse(dict(entries("setting", changes["setting"])), "setting"))
        )
    return _with_probabilities(changed, changes["contingency"]) if "contingency" in changes else changed


def _with_probabilities(case: Case, changes: Mapping[Any, Any]) -> Case:
    """The list in use becomes the case's own, since a default list has no table to change."""
    listed = contingency_table(prepare(case))
    names = listed["contingency"].unique()
    for name, values in entries("contingency", changes):
        at = positions(names, [name])[0]
        if at < 0:
            raise InputError(
                f"there is no contingency {name!r} in use. They are {listing(names, 3)}.{suggestion(name, names)}"
            )
        rows = listed["contingency"] == names[at]
        for column, value in entries(f"contingency {name}", values):
            if column not in ("probability", "probability_scale"):
                raise InputError(
                    f"contingency {name} has no property {column!r}. Give probability or probability_scale."
                )
            given = checked(
                f"{column} of contingency {name}", number(0, 1) if column == "probability" else number(0), value
            )
            listed.loc[rows, "probability"] = (
                given if column == "probability" else (given * listed["probability"]).clip(0, 1)
            )
    settings = merge(case.settings, dict.fromkeys(("contingencies", "outages", "add_outages")))
    return case.replace(contingencies=listed, settings=settings)
