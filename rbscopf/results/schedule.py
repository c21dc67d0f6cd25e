"""The result of a run of intervals. The long tables of a long run stay on disk until they are asked for."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.outputs import Output, output
from rbscopf.formats.table import csv_text
from rbscopf.pricing.settlement import money_names
from rbscopf.results import outputs as out
from rbscopf.results.pages import Pages
from rbscopf.results.result import Cleared, table

REAL_TIME = "real-time"  # the folder of the second run, within that of the first

# fmt: off
COMMITMENT = output("commitment", "", "time", "time")  # and a column for each generator
UPLIFT = output("uplift", "Units over the run, $", "generator",
    "generator make_whole lost_opportunity revenue cost profit starts hours_on",
    optional="relaxed_make_whole relaxed_lost_opportunity name", front="make_whole lost_opportunity")
SEARCH = output("search", "", "", "time model stage lower_bound best_objective gap cuts seconds")
TWO_SETTLEMENT = output("two_settlement", "Day-ahead and real-time settlement, $", "element id",
    "element id day_ahead_mwh real_time_mwh day_ahead_payment real_time_payment payment", front="real_time_payment")
# fmt: on


class Schedule(Cleared):
    """A run of intervals. Tables have a `time` column and money in $/h; the summary has totals in $."""

    intervals = table("intervals")
    commitment = table("commitment")
    uplift = table("uplift")
    search = table("search")
    two_settlement = table("two_settlement")
    lower_bound = property(lambda run: run.summary.get("lower_bound"), doc="`lower_bound` of a commitment's summary.")
    gap = property(lambda run: run.summary.get("gap"), doc="`gap` of a commitment's summary.")

    _shown = ("intervals",)
    _formats = {
        "intervals": ("intervals", "{:,}"),
        "cleared": ("cleared", "{:,}, which the totals cover"),
        "cost": ("cost", "{:,.2f} $"),
        "objective": ("with penalties", "{:,.2f} $"),
        "switching_cost": ("of which starts", "{:,.2f} $"),
        "lower_bound": ("lower bound", "{:,.2f} $"),
        "gap": ("gap", "{:.3%}"),
        "make_whole": ("make-whole", "{:,.2f} $"),
        "real_time_cost": ("real-time cost", "{:,.2f} $"),
        "sced_cost": ("SCED cost", "{:,.2f} $"),
        "sced_objective": ("with penalties", "{:,.2f} $"),
        "tonnes": ("emissions", "{:,.2f} tonnes"),
        "risk": ("mean risk", "{:.6g}"),
        "sced_risk": ("SCED mean risk", "{:.6g}"),
    }

    def __init__(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        seconds: Mapping[str, float] | None = None,
        case: Case | None = None,
        pages: Pages | None = None,
        real_time: "Schedule | None" = None,
    ) -> None:
        """`real_time` is the dispatch of a commitment on its second series."""
        super().__init__(summary, tables, seconds, case)
        self.real_time, self._pages = real_time, pages
        if pages and not pages.on_disk:
            self._tables |= {name: self._table(name) for name in pages.names}
            self._pages = None

    @classmethod
    def _outputs(cls) -> list[Output]:
        figures = (
            "time status objective cost risk risk_limit risk_price out_of_reach least_risk overload_mw shed_mw "
            "reserve_shortage_mw loss_mw load_mw lmp sced_objective sced_cost sced_risk sced_lmp "
            "penalties risk_penalty risk_excess unmonitored_risk tonnes emission_price "
            "switching_cost units_on"
        )
        intervals = output("intervals", "Intervals", "time", " ".join([figures, *money_names(), "message"]))
        timed = [replace(own.by("time"), required=own.required) for own in (*super()._outputs(), out.FLOW_PRICES)]
        return [intervals, UPLIFT, TWO_SETTLEMENT, *timed, COMMITMENT, SEARCH]

    def _parts(self, name: str) -> Iterator[pd.DataFrame]:
        """A table in pieces of whole intervals, so that it need not be in memory at once."""
        if self._pages and name not in self._tables:
            yield from self._pages.parts(name)
        else:
            yield self._table(name)

    def _table(self, name: str) -> pd.DataFrame:
        if self._pages and name in self._pages.names and name not in self._tables:
            self._tables[name] = pd.concat(self._pages.parts(name), ignore_index=True)
        return super()._table(name)

    def _written(self) -> list[Output]:
        usual, paged = super()._written(), self._pages.names if self._pages else ()
        return [own for own in self._outputs() if own in usual or own.name in paged]

    def _csv(self, name: str) -> Iterator[str]:
        if self._pages and name in self._pages.names:
            yield from (csv_text(part, header=not i) for i, part in enumerate(self._pages.parts(name)))
        else:
            yield from super()._csv(name)

    def save(self, folder: str | os.PathLike[str], figures: str | None = None) -> None:
        """Write summary.json and the CSV files, whole or not at all. `figures` adds every figure, as png or svg."""
        if self.real_time:
            self.real_time.save(Path(folder) / REAL_TIME, figures)
        super().save(folder, figures)

    @property
    def _plain(self) -> str:
        """What the figures named `sced` stand for."""
        return "N-1 commitment" if "gap" in self.summary else "SCED"

    def _headline(self) -> list[tuple[str, str]]:
        plain = self._plain.removesuffix(" commitment")
        return [(label.replace("SCED", plain), value) for label, value in super()._headline()]

    def _hidden(self) -> set[str]:
        same = self.summary["sced_cost"] is not None and math.isclose(
            self.summary["sced_cost"], self.summary["sced_objective"]
        )
        whole = self.summary["cleared"] == self.summary["intervals"]
        return super()._hidden() | {name for name, idle in (("sced_objective", same), ("cleared", whole)) if idle}

    def _lead(self) -> str:
        summary = self.summary
        if not summary["cleared"]:
            return super()._lead()
        sced = summary["sced_cost"], summary["sced_risk"]
        against = "" if sced[0] is None else f", against {self._plain}'s {sced[0]:,.2f} $ and {sced[1]:.4g}"
        return f"{summary['cleared']} intervals cost {self.cost:,.2f} $ at a mean risk of {self.risk:.4g}{against}."
