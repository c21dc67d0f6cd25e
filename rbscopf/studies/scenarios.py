"""The result of a what-if study. Its long tables stay on disk until they are asked for."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.columns import positions
from rbscopf.case.outputs import Output, output
from rbscopf.formats.table import csv_text
from rbscopf.pricing.settlement import money_names
from rbscopf.results.messages import one_of_each_kind
from rbscopf.results.result import WORST_FIRST, Study, overall_status, table
from rbscopf.results.store import Record, Store, unpacked

Columns = dict[str, Any]

# What is kept of each scenario's tables.
KEPT = {
    "prices": ("bus", "lmp", "energy", "loss", "congestion", "risk", "cap", "scheduling_lmp", "stability"),
    "hub_prices": ("hub", "lmp"),
    "settlement": ("generator", "mw", "energy_revenue", "reserve_revenue", "profit"),
    "constraints": ("kind", "branch", "contingency", "shadow_price"),
}
_FIGURES = "objective cost risk risk_limit risk_price least_risk overload_mw shed_mw load_mw lmp"
_MORE = "penalties risk_excess unmonitored_risk tonnes emission_price"
_COMPARED = ("objective", "cost", "risk", "lmp", "load_payments", "generator_revenue")
# fmt: off
PRICES = output("scenario_prices", "Risk-LMPs, $/MWh", "scenario bus",
    "scenario bus lmp energy loss congestion risk lmp_change", optional="cap scheduling_lmp stability",
    front="lmp_change", required=True)
HUBS = output("scenario_hubs", "Hubs, $/MWh", "scenario hub", "scenario hub lmp lmp_change", front="lmp_change")
UNITS = output("scenario_units", "Units", "scenario generator",
    "scenario generator mw energy_revenue reserve_revenue profit mw_change profit_change",
    front="mw_change profit_change", required=True)
CHANGES = output("constraint_changes", "Limits that start or stop binding", "",
    "scenario change kind branch contingency shadow_price base_shadow_price", required=True)
# fmt: on
_NOT_RUN: Record = {"figures": {"status": "stopped"}, "tables": {}, "messages": ["The run ended before this scenario."]}


class Scenarios(Study):
    """`scenarios` has a row for the base and each scenario. The other tables set each against the base."""

    scenarios = table("scenarios")
    prices = table("scenario_prices")
    hub_prices = table("scenario_hubs")
    units = table("scenario_units")
    constraint_changes = table("constraint_changes")

    _shown = ("scenarios",)
    _formats = {"scenarios": ("scenarios", "{:,}"), "reused": ("already solved", "{:,}")}

    def __init__(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        records: "Records | None" = None,
        case: Case | None = None,
    ) -> None:
        super().__init__(summary, tables, case=case)
        self._records = records

    @classmethod
    def _outputs(cls) -> list[Output]:
        columns = ["scenario status", _FIGURES, *money_names(), *(f"{name}_change" for name in _COMPARED), _MORE]
        front = "cost_change load_payments_change lmp_change risk_change status cost load_payments lmp risk"
        rows = output("scenarios", "Scenarios", "scenario", " ".join([*columns, "message"]), front=front, required=True)
        return [rows, CHANGES, HUBS, PRICES, UNITS]

    def _written(self) -> list[Output]:
        hubs = "hubs" in self._records.optional if self._records else HUBS.name in self._tables
        return [own for own in self._outputs() if own.required or hubs]

    def _table(self, name: str) -> pd.DataFrame:
        if self._records and name not in self._tables:
            parts = [part for part in self._records.parts(self._output(name)) if len(part)]
            if parts:
                self._tables[name] = pd.concat(parts, ignore_index=True)
        return super()._table(name)

    def _csv(self, name: str) -> Iterator[str]:
        if self._records is None or name in self._tables:
            yield from super()._csv(name)
        else:
            yield ",".join(self._records.header(self._output(name))) + "\n"
            yield from (csv_text(part, header=False) for part in self._records.parts(self._output(name)))

    def _hidden(self) -> set[str]:
        return set() if self.summary["reused"] else {"reused"}

    def _lead(self) -> str:
        rows = self.scenarios.iloc[1:]
        solved, unsolved = rows.dropna(subset="cost_change"), rows["objective"].isna().sum()
        rest = f" {unsolved} of {len(rows)} scenarios have no solution." if unsolved else ""
        if solved.empty:
            return f"No scenario can be set against the base.{rest}"
        most = solved.loc[solved["cost_change"].abs().idxmax()]
        return (
            f"{most['scenario']} moves the cost most, by {most['cost_change']:+z,.2f} $/h "
            f"from the base's {self.scenarios['cost'][0]:,.2f} $/h.{rest}"
        )


class Records:
    """The stored records of the base and the scenarios, by name."""

    def __init__(self, store: Store, keys: dict[str, str]) -> None:
        self._store, self._keys = store, keys
        self.optional: set[str] = set()  # the columns and tables that only some runs have
        self._warnings: list[list[str]] = []
        rows = []
        for name, record in self._each():
            self._warnings.append(record["messages"])
            self.optional.update(record.get("optional", ()))
            rows.append({"scenario": name, **record["figures"], "message": " ".join(record["messages"])})
        table = pd.DataFrame(rows).reindex(columns=Scenarios._output("scenarios").names)
        table = table.astype(dict.fromkeys(table.columns.drop(["scenario", "status", "message"]), float))
        self.table = table.assign(**{f"{name}_change": table[name] - table[name][0] for name in _COMPARED})

    def _each(self) -> Iterator[tuple[str, Record]]:
        return ((name, self._store.read(key) or _NOT_RUN) for name, key in self._keys.items())

    def header(self, output: Output) -> list[str]:
        return [*output.names, *(own.name for own in output.optional if own.name in self.optional)]

    def parts(self, output: Output) -> Iterator[pd.DataFrame]:
        """A long table, one scenario at a time."""
        base = self._store.read(self._keys["base"]) or _NOT_RUN
        for scenario, record in self._each():
            if "prices" in record["tables"]:
                columns = _BUILDERS[output.name](record, base) | {"scenario": scenario}
                yield pd.DataFrame({name: columns[name] for name in self.header(output)})

    def study(self, case: Case, remarks: list[str], about: dict[str, Any]) -> Scenarios:
        rows = self.table
        worst_first = rows["status"].map(WORST_FIRST.index).sort_values(kind="stable").index
        said = one_of_each_kind(((rows["scenario"][at], self._warnings[at]) for at in worst_first), "scenarios.csv")
        summary = {"case": case.name, "status": overall_status(rows["status"]), "scenarios": len(rows) - 1}
        summary |= {"messages": said + remarks, "warnings": len(said), **about}
        return Scenarios(summary, {"scenarios": rows}, self, case)


def _kept(record: Record, name: str) -> Columns:
    return _parsed(record["tables"].get(name, "{}"), name)


@lru_cache(2)  # the base's table, which every scenario is set against, and that scenario's
def _parsed(text: str, name: str) -> Columns:
    given = unpacked(text)
    size = len(given.get(KEPT[name][0], ()))
    if "lmp" in given:  # a scenario without a cap or a pricing run may stand beside one that has them
        given = {"cap": np.zeros(size), "stability": np.zeros(size), "scheduling_lmp": given["lmp"], **given}
    columns = {}
    for column in KEPT[name]:
        own = given.get(column, np.full(size, np.nan))
        columns[column] = pd.Series(own).to_numpy() if isinstance(own, list) else own
    return columns


def _with_changes(record: Record, base: Record, name: str, *columns: str) -> Columns:
    """An element that the base lacks has no change."""
    own, before, key = _kept(record, name), _kept(base, name), KEPT[name][0]
    at = positions(before[key], own[key])
    return own | {f"{column}_change": own[column] - np.append(before[column], np.nan)[at] for column in columns}


def _binding(record: Record) -> dict[tuple[str, ...], float]:
    limits = {tuple(map(str, row[:3])): row[3] for row in zip(*_kept(record, "constraints").values(), strict=True)}
    limited = record["figures"].get("risk_limit") is not None and record["figures"].get("risk_price")
    return limits | ({("risk", "", ""): record["figures"]["risk_price"]} if limited else {})


def _constraint_changes(record: Record, base: Record) -> Columns:
    now, before = _binding(record), _binding(base)
    rows = [("starts", *key, price, 0.0) for key, price in now.items() if key not in before]
    rows += [("stops", *key, 0.0, price) for key, price in before.items() if key not in now]
    return {name: [row[at] for row in rows] for at, name in enumerate(CHANGES.names[1:])}


_BUILDERS = {
    "scenario_prices": lambda record, base: _with_changes(record, base, "prices", "lmp"),
    "scenario_hubs": lambda record, base: _with_changes(record, base, "hub_prices", "lmp"),
    "scenario_units": lambda record, base: _with_changes(record, base, "settlement", "mw", "profit"),
    "constraint_changes": _constraint_changes,
}
