"""Elements as people call them: by id, with the name that the case gives."""

import re
from functools import cached_property
from typing import Any

from rbscopf.case.case import Case, shared_table


class Names:
    def __init__(self, case: Case) -> None:
        self.case = case

    def _of(self, table: str, key: str) -> dict[str, str]:
        rows = shared_table(self.case, table)
        return dict(zip(map(str, rows[key].tolist()), rows["name"].tolist(), strict=True))

    @cached_property
    def buses(self) -> dict[str, str]:
        return self._of("buses", "bus")

    @cached_property
    def units(self) -> dict[str, str]:
        return self._of("generators", "generator")

    @cached_property
    def branches(self) -> dict[str, str]:
        """A branch without a name of its own goes by the buses at its ends."""
        rows = shared_table(self.case, "branches")
        ends = ([self.buses[str(bus)] or str(bus) for bus in rows[end].tolist()] for end in ("from_bus", "to_bus"))
        names = self._of("branches", "branch").items()
        return {id: name or f"{start} to {end}" for (id, name), start, end in zip(names, *ends, strict=True)}

    def bus(self, id: Any) -> str:
        return _called("bus", id, self.buses)

    def unit(self, id: Any) -> str:
        return _called("generator", id, self.units)

    def branch(self, id: Any) -> str:
        row = str(id) if str(id) in self.branches else str(id).rpartition("/")[0]  # a later circuit of its row
        return _called("branch", id, {str(id): self.branches.get(row, "")})

    def when(self, contingency: str) -> str:
        """As in "after losing branch 7 (North to South)"."""
        if contingency in ("intact", "all"):
            return "with nothing out" if contingency == "intact" else "whatever trips"
        if lost := re.fullmatch(r"(branch|generator) (.+)", contingency):
            return f"after losing {self.branch(lost[2]) if lost[1] == 'branch' else self.unit(lost[2])}"
        return f"after contingency {contingency}"


def _called(element: str, id: Any, names: dict[str, str]) -> str:
    name = names.get(str(id))
    return f"{element} {id} ({name})" if name and name != str(id) else f"{element} {id}"
