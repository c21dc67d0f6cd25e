"""The answer to one solve: a summary and labelled tables."""

import math
import os
from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from rbscopf.studies.saving import save_results


def _figure(name: str) -> Any:
    return property(lambda result: result.summary[name], doc=f"`{name}` of the summary.")


def _table(name: str) -> Any:
    return property(lambda result: result._tables[name], doc=f"The table of {name}.csv.")


class Result:
    """`summary` is summary.json, and each table is the CSV file of its name.

    A table is empty where it does not apply, as the dispatch of an infeasible problem.
    """

    def __init__(
        self, summary: dict[str, Any], tables: Mapping[str, pd.DataFrame], seconds: Mapping[str, float]
    ) -> None:
        self.summary = summary
        self._tables = dict(tables)
        self._seconds = dict(seconds)

    status = _figure("status")
    objective = _figure("objective")
    cost = _figure("cost")
    overload_mw = _figure("overload_mw")
    risk = _figure("risk")
    risk_limit = _figure("risk_limit")
    risk_reference = _figure("risk_reference")
    risk_price = _figure("risk_price")
    least_risk = _figure("least_risk")
    lower_bound = _figure("lower_bound")
    messages = _figure("messages")

    dispatch = _table("dispatch")
    prices = _table("prices")
    flows = _table("flows")
    constraints = _table("constraints")
    violations = _table("violations")
    risks = _table("risk")
    residual_risk = _table("residual_risk")
    redispatch = _table("redispatch")
    contingency_list = _table("contingency_list")
    skipped = _table("skipped")
    iterations = _table("iterations")
    added_constraints = _table("added_constraints")
    added_variables = _table("added_variables")

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write summary.json and the CSV files, whole or not at all."""
        save_results(folder, self.summary, self._tables)

    def __repr__(self) -> str:
        lines = [f"{self.summary['case']}: {self.status}"]
        lines += [f"  {name:<16}{value}" for name, value in headline(self.summary)]
        return "\n".join(lines + self.messages)

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{name}</th><td>{escape(value)}</td></tr>" for name, value in headline(self.summary))
        parts = [f"<p><b>{escape(self.summary['case'])}: {self.status}</b></p><table>{rows}</table>"]
        parts += [f"<p>{escape(message)}</p>" for message in self.messages]
        for title, table in (("Prices, $/MWh", self.prices), ("Dispatch", self.dispatch)):
            if len(table):
                html = table.to_html(index=False, max_rows=12, float_format="{:,.2f}".format)
                parts.append(f"<p><b>{title}</b></p>{html}")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def headline(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The main figures as text, with units; those that do not apply are left out."""
    formats = {
        "objective": ("objective", "{:,.2f} $/h"),
        "cost": ("cost", "{:,.2f} $/h"),
        "overload_mw": ("overload", "{:,.2f} MW"),
        "risk": ("risk", "{:.6g}"),
        "risk_limit": ("risk limit", "{:.6g}"),
        "risk_reference": ("reference risk", "{:.6g}"),
        "least_risk": ("least risk", "{:.6g}"),
        "risk_price": ("risk price", "{:,.2f} $/h per unit of risk"),
        "lower_bound": ("lower bound", "{:,.2f} $/h"),
        "contingencies": ("contingencies", "{:,}"),
    }
    hidden = set() if summary["status"] == "stopped" else {"lower_bound"}
    hidden |= {name for name in ("overload_mw", "risk_price") if not summary[name]}
    if summary["cost"] is not None and math.isclose(summary["cost"], summary["objective"]):
        hidden.add("objective")
    shown = [name for name in formats if summary[name] is not None and name not in hidden]
    return [(formats[name][0], formats[name][1].format(summary[name])) for name in shown]
