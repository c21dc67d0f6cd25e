"""The result of a what-if study. Its long tables stay on disk until they are asked for."""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import pandas as pd

from rbscopf.case.columns import positions
from rbscopf.case.outputs import Output, output
from rbscopf.errors import listing
from rbscopf.formats.table import csv_text
from rbscopf.pricing.settlement import money_names
from rbscopf.results.result import Study, table
from rbscopf.studies.store import Record, Store

# What is kept of each scenario's tables.
KEPT = {
    "prices": ("bus", "lmp", "energy", "loss", "congestion", "risk"),
    "settlement": ("generator", "mw", "energy_revenue", "reserve_revenue", "profit"),
    "constraints": ("kind", "branch", "contingency", "shadow_price"),
}
_FIGURES = "objective cost risk risk_limit risk_price least_risk overload_mw shed_mw load_mw lmp"
_COMPARED = ("objective", "cost", "risk", "lmp", "load_payments", "generator_revenue")
# fmt: off
PRICES = output("scenario_prices", "Risk-LMPs, $/MWh", "scenario bus",
    "scenario bus lmp energy loss congestion risk lmp_change", required=True)
UNITS = output("scenario_units", "Units", "scenario generator",
    "scenario generator mw energy_revenue reserve_revenue profit mw_change profit_change", required=True)
CHANGES = output("constraint_changes", "Limits that start or stop binding", "",
    "scenario change kind branch contingency shadow_price base_shadow_price", required=True)
# fmt: on
_NOT_RUN: Record = {"figures": {"status": "stopped"}, "tables": {}, "messages": ["The run ended before this scenario."]}


class Scenarios(Study):
    """`scenarios` has a row for the base and each scenario. The other tables set each against the base."""

    scenarios = table("scenarios")
    prices = table("scenario_prices")
    units = table("scenario_units")
    constraint_changes = table("constraint_changes")

    _shown = ("scenarios",)
    _formats = {"scenarios": ("scenarios", "{:,}"), "reused": ("already solved", "{:,}")}

    def __init__(
        self, case: str, store: Store, keys: dict[str, str], remarks: list[str], about: dict[str, Any]
    ) -> None:
        self._store, self._keys = store, keys
        rows = pd.DataFrame(
            {"scenario": name, **record["figures"], "message": " ".join(record["messages"][:1])}
            for name, record in self._records()
        ).reindex(columns=self._output("scenarios").names)
        rows = rows.astype(dict.fromkeys([*_FIGURES.split(), *money_names()], float))
        rows = rows.assign(**{f"{name}_change": rows[name] - rows[name][0] for name in _COMPARED})
        status = next(word for word in ("stopped", "relaxed", "optimal", "infeasible") if word in set(rows["status"]))
        said = []
        for word in ("stopped", "infeasible", "relaxed"):
            if len(odd := rows[rows["status"] == word]):
                first = odd.iloc[0]
                said.append(
                    f"{word.capitalize()}: {listing(odd['scenario'], 5)}. In {first['scenario']}: {first['message']}"
                )
        summary = {"case": case, "status": status, "scenarios": len(keys) - 1, "messages": said + remarks, **about}
        super().__init__(summary, {"scenarios": rows})

    @classmethod
    def _outputs(cls) -> list[Output]:
        columns = ["scenario status", _FIGURES, *money_names(), *(f"{name}_change" for name in _COMPARED), "message"]
        return [output("scenarios", "Scenarios", "scenario", " ".join(columns), required=True), CHANGES, PRICES, UNITS]

    def _records(self) -> Iterator[tuple[str, Record]]:
        return ((name, self._store.read(key) or _NOT_RUN) for name, key in self._keys.items())

    def _parts(self, name: str) -> Iterator[pd.DataFrame]:
        """A long table, one scenario at a time."""
        base = self._store.read(self._keys["base"]) or _NOT_RUN
        for scenario, record in self._records():
            if "prices" in record["tables"]:
                yield _BUILDERS[name](record, base).assign(scenario=scenario)[self._output(name).names]

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            parts = [part for part in self._parts(name) if len(part)]
            self._tables[name] = pd.concat(parts, ignore_index=True) if parts else self._output(name).frame()
        return self._tables[name]

    def _csv(self, name: str) -> Iterator[str]:
        if name in self._tables:
            yield from super()._csv(name)
        else:
            yield ",".join(self._output(name).names) + "\n"
            yield from (csv_text(part, header=False) for part in self._parts(name))

    def _hidden(self) -> set[str]:
        return set() if self.summary["reused"] else {"reused"}

    def _lead(self) -> str:
        rows = self.scenarios.iloc[1:]
        solved, unsolved = rows.dropna(subset="objective_change"), rows["objective"].isna().sum()
        rest = f" {unsolved} of {len(rows)} scenarios have no solution." if unsolved else ""
        if solved.empty:
            return f"No scenario can be set against the base.{rest}"
        most = solved.loc[solved["objective_change"].abs().idxmax()]
        return (
            f"{most['scenario']} moves the objective most, by {most['objective_change']:+z,.2f} $/h "
            f"from the base's {self.scenarios['objective'][0]:,.2f} $/h.{rest}"
        )


def _kept(record: Record, name: str) -> pd.DataFrame:
    return _parsed(record["tables"].get(name, "{}"), name)


@lru_cache(2)  # the base's table, which every scenario is set against, and that scenario's
def _parsed(text: str, name: str) -> pd.DataFrame:
    return pd.DataFrame(json.loads(text), columns=KEPT[name])


def _with_changes(record: Record, base: Record, name: str, *columns: str) -> pd.DataFrame:
    """An element that the base lacks has no change."""
    own, before, key = _kept(record, name), _kept(base, name), KEPT[name][0]
    before = before.reindex(positions(before[key], own[key])).reset_index(drop=True)
    return own.assign(**{f"{column}_change": own[column] - before[column].astype(float) for column in columns})


def _binding(record: Record) -> dict[tuple[str, ...], float]:
    limits = {tuple(map(str, row[:3])): row[3] for row in _kept(record, "constraints").itertuples(index=False)}
    limited = record["figures"].get("risk_limit") is not None and record["figures"].get("risk_price")
    return limits | ({("risk", "", ""): record["figures"]["risk_price"]} if limited else {})


def _constraint_changes(record: Record, base: Record) -> pd.DataFrame:
    now, before = _binding(record), _binding(base)
    rows = [("starts", *key, price, 0.0) for key, price in now.items() if key not in before]
    rows += [("stops", *key, 0.0, price) for key, price in before.items() if key not in now]
    return pd.DataFrame(rows, columns=CHANGES.names[1:])


_BUILDERS = {
    "scenario_prices": lambda record, base: _with_changes(record, base, "prices", "lmp"),
    "scenario_units": lambda record, base: _with_changes(record, base, "settlement", "mw", "profit"),
    "constraint_changes": _constraint_changes,
}
