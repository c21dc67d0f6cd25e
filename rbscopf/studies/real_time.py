"""Dispatch a day-ahead schedule on a second series, and settle the difference at its prices."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rbscopf.case.series import Series
from rbscopf.case.settings import checked, text
from rbscopf.formats.attachments import attach
from rbscopf.formats.real_time import containing, in_real_time
from rbscopf.results.result import WORST_FIRST
from rbscopf.results.schedule import COMMITMENT, TWO_SETTLEMENT, Schedule
from rbscopf.results.store import Journal, digest
from rbscopf.studies.commit_window import Plan
from rbscopf.studies.intervals import Run

# For each kind of party: its table, its ids, and the columns of its MW and its $/h.
_PARTIES = {
    "generator": ("settlement", ["generator"], "mw", "energy_revenue"),
    "storage": ("storage_dispatch", ["storage"], "mw", "revenue"),
    "load": ("prices", ["bus"], "load_mw", "payment"),
    "reserve": ("reserve_awards", ["generator", "product"], "mw", "payment"),
}


class RealTime:
    """It reads its series at once, so that a fault there shows before the commitment is made."""

    def __init__(self, plan: Plan, source: Any, look_ahead: int | str) -> None:
        self.plan, self.look_ahead, self.hours = plan, look_ahead, plan.horizon.hours
        self.name = "(table)" if isinstance(source, pd.DataFrame) else checked("--real-time", text, source)
        table = source if isinstance(source, pd.DataFrame) else Path(self.name).expanduser()
        self.day_ahead = plan.horizon.times[plan.span]
        self.case = in_real_time(plan.case, table, self.day_ahead, self.hours)
        self.times = Series(self.case).times
        self.within = containing(self.day_ahead, self.hours, self.times)

    def digest(self, schedule: Schedule) -> str:
        on = schedule.commitment.iloc[:, 1:].to_numpy().tobytes()
        return digest(self.case, self.plan.settings, "real time", self.look_ahead, on)

    def after(self, first: Schedule, journal: Journal) -> Schedule:
        """The day-ahead result, with its real-time dispatch and the settlement of both."""
        commitment = first.commitment.iloc[self.within].assign(time=self.times).reset_index(drop=True)
        case = attach(self.case, "commitment", commitment)
        settings = replace(self.plan.settings, at=None, interval_hours=self.hours)
        run = Run(case, settings, Series(case), range(len(self.times)), journal)
        run.energy_value = max(0.0, float(first.intervals["lmp"].fillna(0).mean()))
        run.tracks["own"].states = run.tracks["sced"].states = self.plan.initial.states
        second = run.through(self.look_ahead, with_sced=False)
        about = {"day_ahead": {"real_time": self.name, "first": str(self.day_ahead[0]), "interval_hours": self.hours}}
        tables = second._tables | {COMMITMENT.name: commitment}
        second = Schedule(second.summary | about, tables, None, second._case, second._pages)
        tables = first._tables | {TWO_SETTLEMENT.name: self._settled(first, second)}
        return Schedule(
            _joint(first.summary, second.summary), tables, first._seconds, first._case, first._pages, second
        )

    def _settled(self, first: Schedule, second: Schedule) -> pd.DataFrame:
        """In $ that each is paid, so that load's are negative. An interval without a dispatch has no difference."""
        parts, hours = [], second.summary["interval_hours"]
        for element, (name, ids, mw, money) in _PARTIES.items():
            ahead = _gathered(first, name, ["time", *ids, mw, money])
            if ahead.empty:
                continue
            ahead["time"] = self.day_ahead.get_indexer(ahead["time"])
            totals = ahead.groupby(ids[0], sort=False)[[mw, money]].sum() * self.hours
            changes = pd.DataFrame(0.0, totals.index, ["mwh", "money"])
            for part in self._differences(second, name, ahead, ids, mw):
                changes = changes.add(hours * part, fill_value=0).reindex(totals.index)
            sign = -1 if element == "load" else 1
            figures = totals[mw], totals[mw] + changes["mwh"], sign * totals[money] + 0.0, sign * changes["money"] + 0.0
            columns = [own.to_numpy() for own in (*figures, figures[2] + figures[3])]
            parts.append(TWO_SETTLEMENT.frame([element] * len(totals), totals.index.astype(object), *columns))
        return pd.concat(parts, ignore_index=True)

    def _differences(
        self, run: Schedule, name: str, ahead: pd.DataFrame, ids: list[str], mw: str
    ) -> Iterator[pd.DataFrame]:
        """By party, the MW beyond its day-ahead position and the $/h that they earn, summed over some intervals."""
        for part, prices in zip(run._parts(name), run._parts("prices"), strict=False):
            if part.empty:
                continue
            part = part.assign(price=_price(name, part, prices), now=_served(name, part, mw))
            part["time"] = self.within[self.times.get_indexer(part["time"])]
            both = part[["time", *ids, "price", "now"]].merge(ahead[["time", *ids, mw]], "left", ["time", *ids])
            more = both["now"] - both[mw].fillna(0)
            yield pd.DataFrame({"mwh": more, "money": more * both["price"].fillna(0)}).groupby(both[ids[0]]).sum()


def _gathered(run: Schedule, name: str, columns: list[str]) -> pd.DataFrame:
    parts = [part.assign(**{columns[-2]: _served(name, part, columns[-2])})[columns] for part in run._parts(name)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)


def _served(name: str, part: pd.DataFrame, mw: str) -> pd.Series:
    """Load that is shed does not pay."""
    if name != "prices" or part.empty:
        return part[mw]
    return (part["payment"] / part["lmp"].where(part["lmp"].abs() > 1e-9)).fillna(part[mw])


def _price(name: str, part: pd.DataFrame, prices: pd.DataFrame) -> pd.Series:
    if name == "storage_dispatch":
        return part[["time", "bus"]].merge(prices, "left", ["time", "bus"])["lmp"].set_axis(part.index)
    return part[{"settlement": "energy_price", "prices": "lmp", "reserve_awards": "price"}[name]]


def _joint(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """The day ahead's summary, with the real-time cost, and the worse of the two statuses."""
    warned = [f"In real time, {said}" for said in second["messages"][: second["warnings"]]]
    messages = first["messages"][: first["warnings"]] + warned + first["messages"][first["warnings"] :]
    cost = None if second["cost"] is None else second["cost"] + first["switching_cost"]
    status = min(first["status"], second["status"], key=WORST_FIRST.index)
    about = {"real_time_cost": cost, "real_time_risk": second["risk"], "real_time_status": second["status"]}
    return first | about | {"status": status, "messages": messages, "warnings": first["warnings"] + len(warned)}
