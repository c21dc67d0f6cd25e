"""Recheck what ties a run's intervals together: ramps, starts and stops, least times, and stored energy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.assessment.audit import Audit
from rbscopf.assessment.verify_prices import MW, RELATIVE, Check, worst
from rbscopf.case.columns import positions
from rbscopf.formulation.resources.storage import STORED, Storage
from rbscopf.results.saved_run import SavedRun

HOURS = 1e-6


class _Units:
    """An interval's units, by row of the generators. `held` is the upward reserve that needs a unit to be on."""

    def __init__(self, audit: Audit) -> None:
        problem, self.table = audit.problem, audit.problem.case.generators
        rows, hours = problem.grid.unit_rows, problem.settings.interval_hours
        self.on, (self.mw, self.held) = np.zeros(len(self.table), bool), np.zeros((2, len(self.table)))
        self.on[rows], self.mw[rows] = self.table["committed"].to_numpy()[rows], audit.p
        if reserves := problem.reserves:
            awards = audit.awards(reserves)
            for g, own in reserves.spinning().items():
                if g < len(rows):
                    self.held[rows[g]] = awards[own].sum()
        self.pmin, self.pmax = self["pmin"], self["pmax"]
        rise = self.table["ramp_mw_per_min"].fillna(np.inf)
        self.rise, self.fall = (
            60 * hours * rise.to_numpy(),
            60 * hours * self.table["ramp_down_mw_per_min"].fillna(rise).to_numpy(),
        )

    def __getitem__(self, column: str) -> Array:
        return self.table[column].to_numpy()

    def ramp_room(self, mw: Array, pmin: Array, pmax: Array, steps: int) -> Array:
        """The MW left of each ramp from these earlier outputs and limits. A unit may follow its limits."""
        top = np.fmax(mw + steps * self.rise, self.pmin + mw - pmax)
        bottom = np.fmin(mw - steps * self.fall, self.pmax + mw - pmin)
        return np.minimum(top - self.mw - self.held * self["reserve_in_ramp"], self.mw - bottom)


class Links:
    def __init__(self, run: SavedRun) -> None:
        self.run, self.hours, options = run, run.summary["interval_hours"], run.summary.get("options", {})
        self.units, self.steps = run.case.generators, run.case.startup_costs.sort_values("hours_off")
        self.ids, self.stretch = self.units["generator"].to_numpy(), options.get("stretch") or np.inf
        self.joint = run.summary.get("windows") == 1 or run.summary.get("look_ahead") == "all"
        self.joint &= len(run.rows) == run.summary["intervals"]
        self.sequential = run.summary.get("look_ahead") == 0
        self.used = np.zeros(len(self.ids))
        self.before: _Units | None = None
        self.energy: Array | None = None
        self.since = np.zeros(len(self.ids))  # hours on, or off if negative

    def _opens(self, i: int) -> bool:
        return i == 0 or (self.run.at[i] - self.run.at[0]) % self.stretch == 0

    def checks(self, i: int, audit: Audit, following: Audit | None) -> Iterator[Check]:
        """It also tells the audit which units are held."""
        now, closes = _Units(audit), following is None or self._opens(i + 1)
        if self._opens(i):
            self._begin()
        room = self._room(i, self.before, now)
        yield worst("ramps", -room, MW, self.ids, "generator {} moves {:.6g} MW further than it can")
        held = room < MW
        if following and not closes:
            after = _Units(following)
            held |= self._room(i + 1, now, after) < MW
        if not (self.joint or self.sequential):  # a plan for later intervals may have held them
            held[audit.grid.unit_rows] |= audit.problem.generators.linked
        audit.held |= held[audit.grid.unit_rows]
        if self.run.horizon:
            yield from self._commitment(i, now)
        if len(stores := audit.problem.resource(Storage).stores):
            cycles = stores.cyclic & (self.joint or len(self.run.rows) == 1)
            last = self.run.part(STORED.name, len(self.run.rows) - 1)
            ending = last["energy_mwh"].to_numpy(float)[positions(last["storage"], stores.ids)]
            start = np.where(cycles, ending, stores.initial.clip(stores.least)) if self.energy is None else self.energy
            whole = len(self.run.rows) == self.run.summary["intervals"]
            yield from _storage(audit, start, closes and whole)
            self.energy = audit.saved.aligned(STORED, stores.ids)["energy_mwh"].to_numpy(float)
        self.before, self.used = now, self.used + self.hours * now.mw

    def _begin(self) -> None:
        units, given = self.units, self.units["initial_hours"].replace(0, np.nan)
        starts_on = units["committed"] & units["in_service"]
        if not (self.run.horizon or "day_ahead" in self.run.summary):
            starts_on[:] = True
        self.since = given.fillna(starts_on.map({True: np.inf, False: -np.inf})).to_numpy(float)
        self.before, self.energy = None, None

    def _room(self, i: int, before: _Units | None, now: _Units) -> Array:
        """The MW that each unit has left of its ramp, or of its limit on a start or stop."""
        was_on, mw, steps = self.since > 0, self.units["initial_mw"].to_numpy(), 1
        if before:
            was_on, mw, steps = before.on, before.mw, int(self.run.at[i] - self.run.at[i - 1])
        # Only a joint model knows the earlier limits. From a past output, a unit may go straight to its new ones.
        low, high = (before.pmin, before.pmax) if before and self.joint else (mw, mw)
        room = np.where(was_on & now.on & ~np.isnan(mw), now.ramp_room(mw, low, high, steps), np.inf)
        if steps == 1:
            room = np.where(now.on & ~was_on, now["startup_mw"] - now.mw - now.held, room)
        stops = was_on & ~now.on & (now.pmax > 0) & ~np.isnan(mw)
        if before and self.joint:
            return np.where(stops, now["shutdown_mw"] - mw - before.held, room)
        if self.run.horizon:  # a given commitment stops a unit from any output that an earlier window left
            return np.where(stops & ~self.run.horizon.pinned, now["shutdown_mw"] - mw, room)
        return room

    def _commitment(self, i: int, now: _Units) -> Iterator[Check]:
        stated, since, units = self.run.stated(i)[0].generators, self.since, self.units
        may = (stated["committed"] & stated["in_service"]).to_numpy()
        must = may & stated["must_run"].to_numpy()
        connected = positions(self.run.part("dispatch", i)["generator"], self.ids) >= 0
        wrong = (self.run.on(i, self.ids) & ~may) | (must & connected & ~now.on)
        yield worst(
            "commitment", 1.0 * wrong, 0, self.ids, "generator {} is on though unavailable, or off though it must run"
        )
        starts, stops = now.on & (since < 0), ~now.on & (since > 0)
        returns = units["must_run"].to_numpy() & (not self._opens(i))
        early = np.where(starts & ~returns, units["min_down_hours"] + since, 0)
        early = np.where(stops & may & (now.pmax > 0), units["min_up_hours"] - since, early)
        yield worst("least times", early, HOURS, self.ids, "generator {} switches {:.6g} hours too soon")
        paid = (
            sum(self._start_cost(row, -since[row]) for row in np.flatnonzero(starts).tolist())
            + units["shutdown_cost"][stops].sum()
        )
        yield _same("switching_cost", self.run.rows["switching_cost"][i], paid / self.hours)
        step = np.where(now.on, self.hours, -self.hours)
        self.since = np.where(starts | stops, step, since + step)

    def _start_cost(self, row: int, hours_off: float) -> float:
        own = self.steps[positions(self.ids[[row]], self.steps["generator"]) == 0]
        if own.empty:
            return float(self.units["startup_cost"][row])
        return float(max([own["cost"].iloc[0], *own["cost"][own["hours_off"] <= hours_off + HOURS]]))

    def totals(self) -> Iterator[Check]:
        summary, limits = self.run.summary, self.units["energy_limit_mwh"].to_numpy()
        if np.isfinite(limits).any():
            yield worst("energy limits", self.used - limits, MW, self.ids, "generator {} makes {:.6g} MWh too much")
        for name in ("cost", "objective"):
            yield _same(f"total {name}", summary.get(name), self.run.rows[name].sum() * self.hours)
        bound, objective = summary.get("lower_bound"), self.run.rows["objective"].sum() * self.hours
        if isinstance(bound, int | float):
            gap = (objective - bound) / max(abs(objective), 1e-9)
            ok = gap >= -RELATIVE and abs(gap - (summary.get("gap") or 0)) <= RELATIVE
            yield "gap", bool(ok), f"{gap:.4%} above the reported bound, which is taken on trust"


def _same(name: str, saved: Any, found: float) -> Check:
    if not isinstance(saved, int | float):
        return name, False, "there is no such figure"
    return (
        name,
        bool(abs(saved - found) <= RELATIVE * abs(found) + 1e-5),
        f"reported {saved:.10g}, recomputed {found:.10g}",
    )


def lone_storage(audit: Audit) -> Iterator[Check]:
    """For a result of one interval."""
    stores = audit.problem.resource(Storage).stores
    if len(stores):
        yield from _storage(audit, stores.initial.clip(stores.least), False)


def _storage(audit: Audit, before: Array, ends: bool) -> Iterator[Check]:
    """The net MW alone must explain the energy, which it would not if a store charged and discharged at once."""
    stores, table = audit.problem.resource(Storage).stores, audit.problem.case.storage
    table, hours = table.iloc[positions(table["storage"], stores.ids)], audit.problem.settings.interval_hours
    saved = audit.saved.aligned(STORED, stores.ids)
    mw, energy = saved["mw"].to_numpy(float), saved["energy_mwh"].to_numpy(float)
    taken = hours * np.where(mw > 0, mw / table["discharge_efficiency"], mw * table["charge_efficiency"])
    expected = before * (1 - table["standing_loss"].to_numpy()) ** hours - taken
    yield worst("stored energy", np.abs(energy - expected), MW, stores.ids, "storage {} is {:.6g} MWh from its flows")
    outside = np.maximum((stores.final if ends else stores.least) - energy, energy - stores.most)
    yield worst("storage limits", outside, MW, stores.ids, "storage {} is {:.6g} MWh outside its limits")
