"""The intervals of a run as they end, and the Schedule that they add up to."""

from typing import Any

import pandas as pd

from rbscopf.case.outputs import Columns
from rbscopf.errors import listing
from rbscopf.pricing.settlement import money_names
from rbscopf.results.answer import Answer
from rbscopf.results.explainer import flow_price_table
from rbscopf.results.messages import one_of_each_kind, verdicts
from rbscopf.results.outputs import FLOW_PRICES
from rbscopf.results.pages import Pages
from rbscopf.results.result import WORST_FIRST
from rbscopf.results.schedule import Schedule
from rbscopf.results.store import Record

Row = dict[str, Any]  # of intervals.csv


def interval_row(t: int, answer: Answer, plain: Answer | None) -> Row:
    """`t` is the position in the series, and `plain` the same interval under plain N-1."""
    row = answer.figures | (answer.settlement or {})
    sought = answer.conclusion.least_risk is not None
    row["out_of_reach"] = bool(row["objective"] is not None and not row["feasible"] and sought)
    if answer.problem.settings.kr == "min":
        row |= {"risk_limit": row["risk"], "out_of_reach": False}
    if plain:
        row |= {f"sced_{name}": plain.figures[name] for name in ("objective", "cost", "risk", "lmp")}
    return {"time": t, **row, "warnings": verdicts(answer)}


def interval_tables(answer: Answer) -> dict[str, Columns]:
    if answer.flow_prices is None:
        return answer.tables
    return answer.tables | {FLOW_PRICES.name: flow_price_table(answer.problem, answer.flow_prices)}


class Ledger:
    """A page is a record of `rows` and their `tables`."""

    def __init__(self, times: pd.Index) -> None:
        self.times, self.pages = times, Pages(times)
        self.rows: list[Row] = []

    def add(self, page: Record) -> None:
        if page["rows"]:
            self.rows += page["rows"]
            self.pages.add(page["rows"][0]["time"], page["tables"])

    def table(self) -> pd.DataFrame:
        rows = pd.DataFrame(sorted(self.rows, key=lambda row: row["time"]))
        rows = rows.assign(time=self.times[rows["time"]], message=rows["warnings"].str.join(" "))
        table = rows.reindex(columns=Schedule._output("intervals").names)
        return table.astype(dict.fromkeys(table.columns.drop(["time", "status", "out_of_reach", "message"]), float))

    def totals(self, table: pd.DataFrame, count: int, hours: float) -> dict[str, Any]:
        """The summary's figures, for a run of `count` intervals of so many hours."""
        statuses, missed = set(table["status"]), int(table["out_of_reach"].sum())
        if missed:
            statuses.add("relaxed")
        summary: dict[str, Any] = {"status": next(word for word in WORST_FIRST if word in statuses)}
        summary |= {"intervals": count, "interval_hours": hours}
        summary |= {"cleared": int(table["status"].isin(["optimal", "relaxed"]).sum()), "out_of_reach": missed}
        for name in ("objective", "cost", "sced_objective", "sced_cost", "tonnes"):
            summary[name] = table[name].sum(min_count=1) * hours
        summary |= {name: table[name].mean() for name in ("risk", "sced_risk")}
        money = [name for name in money_names() if table[name].notna().any()]
        return summary | {"settlement": {name: table[name].sum() * hours for name in money}}

    def warnings(self) -> list[str]:
        """The first interval of each kind of trouble, the worst kind first."""
        ranked = sorted(self.rows, key=lambda row: (WORST_FIRST.index(row["status"]), row["time"]))
        said = one_of_each_kind(((self.times[row["time"]], row["warnings"]) for row in ranked), "intervals.csv")
        if missed := sorted(row["time"] for row in self.rows if row["out_of_reach"]):
            said.append(
                f"The risk limit is out of reach at {listing(self.times[missed], 5)}, cleared at the least risk."
            )
        return said
