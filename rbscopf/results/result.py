"""What a study returns: a summary and labelled tables."""

import inspect
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Never

import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.outputs import Output
from rbscopf.case.settings import Settings, checked, one_of
from rbscopf.errors import InputError, suggestion
from rbscopf.formats.table import csv_text
from rbscopf.formats.text import Content
from rbscopf.formulation.resources import RESOURCES
from rbscopf.results import outputs as out
from rbscopf.results.explainer import Explainer
from rbscopf.results.numbers import significant
from rbscopf.results.saving import save_results, spare_results, strict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SOLVED = ("relaxed", "locally optimal", "optimal")
WORST_FIRST = ("stopped", "infeasible", *SOLVED)


def overall_status(statuses: Iterable[str]) -> str:
    """Of a study of many rows. It is `partial` if some have an answer and others have none."""
    found = set(statuses)
    if "stopped" not in found and "infeasible" in found and len(found) > 1:
        return "partial"
    return next(word for word in WORST_FIRST if word in found)


def figure(name: str) -> Any:
    return property(lambda study: study.summary[name], doc=f"`{name}` of the summary.")


class _TableAttribute:
    def __init__(self, name: str) -> None:
        self.name, self.__doc__ = name, f"The table of {name}.csv."

    def __get__(self, study: "Study | None", kind: Any = None) -> pd.DataFrame:
        return self if study is None else study._table(self.name)

    def __set__(self, study: "Study", value: Never) -> None:
        raise AttributeError(f"the table {self.name} of a result cannot be replaced")


def table(name: str) -> _TableAttribute:
    return _TableAttribute(name)


class Study:
    """`summary` is summary.json, and each table is the CSV file of its name. A table that does not apply is empty."""

    _shown: tuple[str, ...] = ()  # the tables that a notebook shows
    _formats: Mapping[str, tuple[str, str]] = {}  # the figures of the headline, with their labels

    def __init__(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        seconds: Mapping[str, float] | None = None,
        case: Case | None = None,
    ) -> None:
        """The `case` gives reports their names and places."""
        self._case = case
        self.summary: dict[str, Any] = strict(summary)
        self._tables = dict(tables)
        self._seconds = dict(seconds or {})

    @classmethod
    def _outputs(cls) -> list[Output]:
        """Every table that this kind of study can have, in the order of its report."""
        return []

    @classmethod
    def _output(cls, name: str) -> Output:
        return {output.name: output for output in (out.PRICES, *cls._outputs())}[name]

    status = figure("status")
    messages = figure("messages")
    prices = table("prices")

    def _table(self, name: str) -> pd.DataFrame:
        return self._tables[name] if name in self._tables else self._output(name).frame()

    def by_id(self, table: str) -> pd.DataFrame:
        """A table that is indexed by its ids, as in `result.by_id("prices").loc[423]`.

        `table` is the name of its attribute, or of its file without the .csv.
        """
        outputs = {own.name: own for own in self._outputs()}
        for name, attribute in inspect.getmembers(type(self)):
            if isinstance(attribute, _TableAttribute):
                outputs[name] = self._output(attribute.name)
        if table not in outputs:
            raise InputError(f"this result has no table {table!r}.{suggestion(table, outputs)}")
        frame, key = self._table(outputs[table].name), list(outputs[table].key)
        return frame.set_index(key) if key else frame

    def _full(self, name: str) -> pd.DataFrame:
        """A table with every column that it has today. One that an earlier release saved may lack some."""
        frame = self._table(name)
        return frame.reindex(columns=list(dict.fromkeys([*frame.columns, *self._output(name).names])))

    def _written(self) -> list[Output]:
        answered = self.summary.get("objective", 0) is not None
        return [own for own in self._outputs() if (own.required and answered) or len(self._tables.get(own.name, ()))]

    def _csv(self, name: str) -> Iterator[str]:
        frame = self._table(name)
        for first in range(0, max(1, len(frame)), 200_000):  # millions of rows are not held as one text
            yield csv_text(frame.iloc[first : first + 200_000], header=not first)

    def save(self, folder: str | os.PathLike[str], figures: str | None = None) -> None:
        """Write summary.json and the CSV files, whole or not at all. `figures` adds every figure, as png or svg."""
        files: dict[str, Content] = {f"{output.name}.csv": self._csv(output.name) for output in self._written()}
        if figures is not None:
            from rbscopf.report.figures import image

            kind = checked("--figures", one_of("png", "svg"), figures)
            files |= {f"{name}.{kind}": image(figure, kind) for name, figure in self.figures().items()}
        save_results(folder, self.summary, files)

    def figures(self) -> dict[str, "Figure"]:
        """The study's Matplotlib figures, by name."""
        from rbscopf.report.figures import figures

        return figures(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file, with the answer, the figures, the tables and the settings."""
        from rbscopf.report.page import write_report

        write_report(self, Path(path))

    def export_prices(self, path: str | os.PathLike[str]) -> None:
        """Write the risk-LMP table as Markdown (.md), LaTeX (.tex) or a workbook (.xlsx)."""
        from rbscopf.report.export import export_prices

        export_prices(self.prices, Path(path))

    def _lead(self) -> str:
        """The answer in a sentence."""
        return self.messages[0] if self.messages else self.status

    def _headline(self) -> list[tuple[str, str]]:
        """The main figures as text, with units; those that do not apply are left out."""
        summary, hidden = self.summary, self._hidden()
        shown = [name for name in self._formats if summary.get(name) is not None and name not in hidden]
        return [(self._formats[name][0], self._formats[name][1].format(summary[name])) for name in shown]

    def _hidden(self) -> set[str]:
        return set()

    def __repr__(self) -> str:
        lines = [f"{self.summary['case']}: {self.status}"]
        return "\n".join(lines + [f"  {name:<16}{value}" for name, value in self._headline()] + self.messages)

    def _repr_html_(self) -> str:
        from rbscopf.report.page import notebook_html

        return notebook_html(self)


class Cleared(Study):
    objective = figure("objective")
    cost = figure("cost")
    risk = figure("risk")

    dispatch = table("dispatch")
    flows = table("flows")
    constraints = table("constraints")
    violations = table("violations")
    risks = table("risk")
    redispatch = table("redispatch")
    cut_off = table("cut_off")
    settlement = table("settlement")
    areas = table("areas")
    hub_prices = table("hub_prices")
    branch_summary = table("branch_summary")
    unmonitored = table("unmonitored")
    unit_emissions = table("unit_emissions")
    reserve_awards = table("reserve_awards")
    reserve_prices = table("reserve_prices")
    shed = table("shed")
    losses = table("losses")
    dcline_flows = table("dcline_flows")
    phase_shifts = table("phase_shifts")
    storage_dispatch = table("storage_dispatch")
    flow_prices = table("flow_prices")

    @classmethod
    def _outputs(cls) -> list[Output]:
        resources = [output for kind in RESOURCES for output in kind.outputs]
        first = [out.PRICES, out.HUB_PRICES, out.VIOLATIONS, out.RESIDUAL_RISK, out.BRANCH_SUMMARY, out.CONSTRAINTS]
        last = [out.AREAS, out.FLOWS, out.SETTLEMENT, out.CUT_OFF, out.RISK, out.UNMONITORED, out.REDISPATCH]
        return [*first, *resources, *last]

    def _hidden(self) -> set[str]:
        same = self.cost is not None and math.isclose(self.cost, self.objective)
        return {"objective"} if same else set()


class Result(Cleared):
    """One dispatch, with its prices. Money is in $/h."""

    overload_mw = figure("overload_mw")
    risk_limit = figure("risk_limit")
    risk_reference = figure("risk_reference")
    risk_price = figure("risk_price")
    least_risk = figure("least_risk")
    lower_bound = figure("lower_bound")

    price_causes = table("price_causes")
    residual_risk = table("residual_risk")
    contingency_list = table("contingency_list")
    skipped = table("skipped")
    iterations = table("iterations")
    ac_margins = table("ac_margins")
    ac_buses = table("ac_buses")
    bus_summary = table("bus_summary")
    stability_limits = table("stability_limits")
    faults = table("faults")
    added_constraints = table("added_constraints")
    added_variables = table("added_variables")

    _shown = ("prices", "dispatch")
    _formats = {
        "cost": ("cost", "{:,.2f} $/h"),
        "penalties": ("penalties", "{:,.2f} $/h"),
        "objective": ("objective", "{:,.2f} $/h"),
        "lmp": ("mean price", "{:z,.2f} $/MWh"),
        "overload_mw": ("overload", "{:,.2f} MW"),
        "voltage_excess": ("voltage excess", "{:,.4f} per unit"),
        "shed_mw": ("load shed", "{:,.2f} MW"),
        "loss_mw": ("loss", "{:,.2f} MW"),
        "risk": ("risk", "{:.6g}"),
        "voltage_risk": ("of low voltage", "{:.6g}"),
        "risk_limit": ("risk limit", "{:.6g}"),
        "risk_reference": ("reference risk", "{:.6g}"),
        "unmonitored_risk": ("not monitored", "{:.6g} of further risk"),
        "least_risk": ("least risk", "{:.6g}"),
        "risk_price": ("risk price", "{:,.2f} $/h per unit of risk"),
        "instability_risk": ("instability", "{:,.4g} $/h of risk"),
        "tonnes": ("emissions", "{:,.2f} tonnes an hour"),
        "emission_price": ("emission price", "{:,.2f} $ a tonne, from the cap"),
        "lower_bound": ("lower bound", "{:,.2f} $/h"),
        "contingencies": ("contingencies", "{:,}"),
    }

    def __init__(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        seconds: Mapping[str, float] | None = None,
        case: Case | None = None,
        explainer: Explainer | None = None,
        settings: Settings | None = None,
    ) -> None:
        """With the `case` and its `settings`, a report can solve SCOPF to set beside this dispatch."""
        super().__init__(summary, tables, seconds, case)
        self._explainer, self._settings = explainer, settings

    def explain(self, bus: Any = None, *, branch: Any = None) -> pd.DataFrame:
        """The causes of the price at one bus or several, the largest first.

        With `branch` instead, the buses and units whose prices that branch moves most.
        """
        if (bus is None) == (branch is None):
            raise InputError("explain takes a bus, or else a branch, as in explain(423) or explain(branch=145).")
        if self.prices.empty:
            raise InputError("this result has no prices to explain.")
        if self._explainer is None:
            raise InputError("a saved result needs its network to be explained. Use open_results(folder, case).")
        if bus is None:
            return self._explainer.of_branches(branch, self.prices, self.dispatch)
        return self._explainer.of_buses(bus, self.prices)

    @classmethod
    def _outputs(cls) -> list[Output]:
        records = [out.CONTINGENCY_LIST, out.SKIPPED, out.ITERATIONS, out.ADDED_CONSTRAINTS, out.ADDED_VARIABLES]
        return [
            out.PRICE_CAUSES,
            *super()._outputs(),
            out.BUS_SUMMARY,
            out.STABILITY_LIMITS,
            out.FAULTS,
            out.AC_MARGINS,
            *out.IN_AC,
            out.FLOW_PRICES,
            out.PRICING_POINT,
            *records,
        ]

    def _hidden(self) -> set[str]:
        optional: tuple[str, ...] = ("penalties", "overload_mw", "shed_mw", "loss_mw", "risk_price", "unmonitored_risk")
        optional += ("voltage_excess", "voltage_risk")
        idle = {name for name in optional if not self.summary.get(name)}
        return super()._hidden() | idle | (set() if self.status == "stopped" else {"lower_bound"})

    def _lead(self) -> str:
        if self.status in ("infeasible", "stopped"):
            return super()._lead()
        overloads = f", with {significant(self.overload_mw)} MW of overload" if self.overload_mw else ""
        return (
            f"The dispatch costs {self.cost:,.2f} $/h at a risk of {significant(self.risk)}{overloads}, and prices run "
            f"from {self.prices['lmp'].min():z,.2f} to {self.prices['lmp'].max():z,.2f} $/MWh."
        )


class Judgement(Study):
    """A study of a dispatch that may itself be a saved result."""

    def save(self, folder: str | os.PathLike[str], figures: str | None = None) -> None:
        """Write summary.json and the CSV files, whole or not at all. `figures` adds every figure, as png or svg."""
        spare_results(folder, self.summary.get("dispatch"))
        super().save(folder, figures)
