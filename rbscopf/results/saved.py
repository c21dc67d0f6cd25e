"""A result of `solve`, in a folder or in memory, set back onto its case."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.arrays import Array, groups, totals
from rbscopf.case.columns import positions
from rbscopf.case.options import Options, take
from rbscopf.case.outputs import Output
from rbscopf.case.settings import FIELDS, names_file, parse
from rbscopf.errors import InputError, listing
from rbscopf.formats.load import CaseSource, configure_interval
from rbscopf.formats.results import SUMMARY, read_saved, read_summary
from rbscopf.formulation.dispatch import Dispatch
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.units import DISPATCH
from rbscopf.network.ac_grid import SetPoints
from rbscopf.results import outputs as out
from rbscopf.results.result import Result

Source = Result | str | os.PathLike[str]


class Saved:
    def __init__(self, source: Source) -> None:
        if not isinstance(source, Result | str | os.PathLike):
            raise InputError(f"a dispatch is a Result or the folder that holds one, not a {type(source).__name__}.")
        self._result = source if isinstance(source, Result) else None
        self.folder = Path("the result" if isinstance(source, Result) else source).expanduser()
        self.summary = self._result.summary if self._result else read_summary(self.folder)
        if not {"contingencies", "objective"} <= set(self.summary):
            raise InputError(f"{self.folder / SUMMARY}: this is not a result of rbscopf solve. Give one that is.")
        if self.summary["objective"] is None:
            raise InputError(f"{self.folder / SUMMARY}: this run found no dispatch. Give one that did.")

    def table(self, output: Output) -> pd.DataFrame:
        return self._result._table(output.name) if self._result else read_saved(self.folder, output, self.summary)

    def settings(self, *ignored: str) -> dict[str, Any]:
        """Those that it was solved with. Its contingency list stands in for the file that gave it."""
        saved = {name: self.summary["settings"].get(name, field.default) for name, field in FIELDS.items()}
        settings = parse(saved, str(self.folder / SUMMARY)) | dict.fromkeys(ignored)
        if settings["outages"] or settings["contingencies"] not in (None, "none", "default"):
            settings |= {"contingencies": self.table(out.CONTINGENCY_LIST), "outages": None, "add_outages": None}
        if settings["stability_limits"] or "stability_check" in self.summary:
            settings["stability_limits"] = self._own_limits(settings["stability_limits"], ignored)
        if names_file("monitor", settings["monitor"]):
            settings["monitor"] = "all"  # `problem` puts the saved list in its place
        inputs = ("series", "commitment", "offers", "emissions", "dyr", "composite_load")
        if "(table)" in (settings[name] for name in inputs):
            raise InputError("this result came from a table in memory. Put that in the case, and solve again.")
        return settings

    def _own_limits(self, named: str | None, ignored: tuple[str, ...]) -> Any:
        """A solve keeps the stability limits that it used. An interval of a run only names their file."""
        if "stability_limits" in ignored or "rounds" not in self.summary:
            return named
        return self.table(out.STABILITY_LIMITS)

    def problem(self, case: CaseSource) -> Problem:
        """The problem that it solved, less its hubs. Its list of unmonitored branches stands in for a file too."""
        loaded, settings = configure_interval(case, self.settings("hubs", "dyr", "composite_load"))
        if names_file("monitor", self.summary["settings"].get("monitor")):
            ids = loaded.branches[["branch"]]
            kept = ids[positions(self.table(out.UNMONITORED)["branch"], ids["branch"]) < 0]
            loaded, settings = loaded.replace(monitored=kept), replace(settings, monitor="listed")
        problem = Problem(loaded, settings)
        return problem.with_margins(self.margins(problem))

    def aligned(self, output: Output, ids: Array, default: float | None = None) -> pd.DataFrame:
        """A row for each id. A missing row is an error, unless it has a `default`."""
        table, key = self.table(output), output.key[0]
        rows = positions(table[key], ids)
        odd = table[key][positions(ids, table[key]) < 0].tolist()
        if default is None:
            odd = [*ids[rows < 0], *odd]
        if odd:
            raise InputError(
                f"{self.folder / output.name}.csv and the case disagree on {key} {listing(odd)}. "
                "Give the case that this result was solved from."
            )
        if default is None:
            return table.iloc[rows]
        return table.select_dtypes(float).reindex(columns=output.names).reindex(rows).fillna(default)

    def controls(self, problem: Problem) -> Array:
        return np.concatenate([resource.restore(self) for resource in problem.resources])

    @property
    def in_ac(self) -> bool:
        return self.summary.get("network") == "ac"

    def options(self, kind: type[Options], given: dict[str, Any]) -> Options:
        """As `take`. An AC dispatch is judged by the limits that it was solved with, unless others are given."""
        own = {field.name for field in fields(kind)}  # type: ignore[arg-type]
        for name, value in (self.summary["options"] if self.in_ac else {}).items():
            if name in own and given.get(name) is None:
                given[name] = value
        return take(kind, given)

    def set_points(self, problem: Problem) -> SetPoints | None:
        """Those of an AC dispatch. The other buses' voltages are only where its power flow starts."""
        if not self.in_ac:
            return None
        grid = problem.grid
        buses, units = self.aligned(out.AC_BUSES, grid.bus_ids), self.aligned(DISPATCH, grid.unit_ids)
        if not {"vm", "mvar"} <= set(units) or not (units["vm"] > 0).all() or units["mvar"].isna().any():
            raise InputError(
                f"{self.folder / 'dispatch.csv'}: an AC dispatch needs vm and mvar in every row. Solve again."
            )
        vm = buses["vm"].fillna(1).to_numpy(float, copy=True)
        vm[grid.unit_bus] = units["vm"]
        return SetPoints(vm, np.radians(buses["va"].fillna(0).to_numpy(float)), units["mvar"].to_numpy(float))

    def dispatch(self, problem: Problem) -> Dispatch:
        return Dispatch(problem, self.controls(problem), self.moves(problem), set_points=self.set_points(problem))

    def priced_dispatch(self, problem: Problem) -> Dispatch:
        """That of the pricing run, if an AC dispatch had one."""
        table = self.table(out.PRICING_POINT)
        if table.empty:
            return self.dispatch(problem)
        parts = {key: rows["value"].to_numpy(float) for key, rows in table.groupby(["kind", "contingency"], sort=False)}
        grid, names = problem.grid, problem.system.outages.contingencies.names
        values, *chosen = (parts.pop((kind, "intact"), np.zeros(0)) for kind in ("control", "vm", "va", "mvar"))
        states = positions(names, [name for _, name in parts])
        sizes = [len(problem.low), grid.n_buses, grid.n_buses, *[grid.n_units] * (1 + len(parts))]
        if [len(own) for own in (values, *chosen, *parts.values())] != sizes or (states < 0).any():
            raise InputError(
                f"{self.folder / 'pricing_point.csv'} does not fit the case. Give the one that it was solved from."
            )
        return Dispatch(
            problem, values, dict(zip(states.tolist(), parts.values(), strict=True)), set_points=SetPoints(*chosen)
        )

    def moves(self, problem: Problem, strict: bool = True) -> dict[int, Array]:
        """Each contingency's corrective moves, in MW by unit. Unless `strict`, the list may have changed."""
        table, grid = self.table(out.REDISPATCH), problem.grid
        state = positions(problem.system.outages.contingencies.names, table["contingency"])
        unit, mw = positions(grid.unit_ids, table["generator"]), table["mw"].to_numpy(float)
        if (strict and (state < 0).any()) or (unit < 0).any():
            raise InputError(f"{self.folder / 'redispatch.csv'} names a contingency or generator that the case lacks.")
        return {k: totals(unit[own], mw[own], grid.n_units) for k, own in groups(state) if k >= 0}

    def margins(self, problem: Problem) -> Array:
        """The MW that an AC check took off each branch's intact and post-contingency limit."""
        table = self.aligned(out.AC_MARGINS, problem.grid.branch_ids, default=0.0)
        return table[["intact_mw", "outage_mw"]].to_numpy(float).T
