"""Recheck one interval from the case and the saved tables alone."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.assessment.fresh import FreshFlows
from rbscopf.assessment.verify_prices import MW, RELATIVE, Check, PriceAudit, worst
from rbscopf.case.columns import positions
from rbscopf.errors import InputError
from rbscopf.formats.load import CaseSource
from rbscopf.formats.results import SUMMARY
from rbscopf.formulation.resources.budgets import Budgets
from rbscopf.formulation.resources.emissions import Emissions
from rbscopf.formulation.resources.reserves import AWARDS, Reserves
from rbscopf.formulation.resources.storage import STORED, Storage
from rbscopf.formulation.resources.units import DISPATCH
from rbscopf.network.contingencies import NOTHING, members
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.results.outputs import FLOWS, UNMONITORED
from rbscopf.results.saved import Saved
from rbscopf.solvers.solution import Reference, risk_penalty
from rbscopf.workers import Watcher, cores, watcher

WRONGLY_LISTED = "unmonitored.csv is wrong about branch {}"


class Audit:
    """`held` marks the units that other intervals hold off their best response to a price."""

    def __init__(self, case: CaseSource, saved: Saved, sample: int | None) -> None:
        self.saved, self.summary, folder = saved, saved.summary, saved.folder
        for name in ("objective", "cost", "risk", "overload_mw", "added_cost", "risk_limit", "risk_reference"):
            value, optional = self.summary.get(name), name.startswith("risk_")
            if not isinstance(value, int | float) and not (optional and value is None):
                raise InputError(f"{folder / SUMMARY}: {name} is missing or not a number. Solve again to rewrite it.")
        self.problem = problem = saved.problem(case)
        self.grid = grid = problem.grid
        self.units = self.saved.aligned(DISPATCH, grid.unit_ids)
        self.p = self.units["mw"].to_numpy(float)
        self.held = np.isin(np.arange(grid.n_units), problem.resource(Budgets).unit)
        self.values = saved.controls(problem)
        self.states = np.arange(problem.system.outages.count)
        self.sampled = sample is not None and sample < len(self.states)
        if self.sampled:
            self.states = np.random.default_rng(problem.settings.seed).choice(self.states, sample, replace=False)

    @cached_property
    def fresh(self) -> FreshFlows:
        problem, controls = self.problem, self.problem.controls
        others = controls.injection[:, len(self.p) :] @ self.values[len(self.p) :] - problem.demand
        shift = controls.shifting @ self.values + controls.shift
        return FreshFlows(self.grid, problem.participation, self.p, others, shift)

    @cached_property
    def flows(self) -> Array:
        return self.fresh.after(NOTHING, NOTHING, 0 * self.p)[0]

    def _mismatch(self) -> Array:
        """MW by island."""
        return self.fresh.mismatch

    def _market(self) -> Iterator[Check]:
        """The controls other than units, the reserves, and the cost of it all."""
        problem, values, reserves = self.problem, self.values, self.problem.reserves
        kinds, cost = problem.controls.kinds, problem.offers.cost(self.p).sum() + problem.controls.cost @ values
        if len(values) > len(self.p):
            names = [f"{name} {id}" for name, kind in kinds.items() for id in kind.ids]
            outside = np.maximum(problem.low - values, values - problem.high)
            yield worst("controls", outside, MW, names, "{} is {:.6g} outside its range")
        if len(kinds["loss"].ids):
            gap = np.abs(problem.losses(self.flows) - values[problem.controls.span["loss"]])
            yield worst("losses", gap, MW, kinds["loss"].ids + 1, "the loss of island {} is off by {:.6g} MW")
        if reserves:
            awards = self.awards(reserves)
            short = (reserves.requirement_mw - reserves.serves @ awards).clip(0)
            yield self._deliverable(reserves, awards)
            if reserves.hard.any():
                names = reserves.requirements["reserve"].to_numpy()
                yield worst("firm reserves", short * reserves.hard, MW, names, "reserve {} is {:.6g} MW short")
            yield self._figure("reserve_shortage_mw", short.sum(), MW)
            cost += reserves.price @ awards + reserves.shortage_price @ short
        emissions = problem.resource(Emissions)
        if emissions.known.any() and "tonnes" in self.summary:
            tonnes = emissions.rate @ self.p
            yield self._figure("tonnes", tonnes, MW)
            cost += emissions.price * tonnes
            if emissions.cap is not None:
                yield "emission cap", bool(tonnes <= emissions.cap + MW), f"{tonnes:.10g} of {emissions.cap:g} tonnes"
        if self.summary.get("extended"):  # the cost of a user's own variables cannot be recomputed
            cost = problem.offers.cost(self.p).sum() + self.summary["added_cost"]
        yield self._figure("cost", cost, 1e-5)

    def _deliverable(self, reserves: Reserves, awards: Array) -> Check:
        stored = self.saved.aligned(STORED, self.problem.resource(Storage).stores.ids)
        output, excess = np.append(self.p, stored["mw"].to_numpy(float)), np.zeros(len(reserves.providers))
        np.maximum.at(excess, reserves.unit, np.maximum(-awards, awards - reserves.most))
        for g, sign, own, bound in reserves.unit_rows():
            excess[g] = max(excess[g], sign * output[g] + awards[own].sum() - bound)
        for s, sign, own, mwh, bound in reserves.energy_rows():
            g = len(self.p) + s
            excess[g] = max(excess[g], sign * stored["energy_mwh"].iloc[s] + mwh * awards[own].sum() - bound)
        return worst("reserves", excess, MW, reserves.providers, "generator {} cannot deliver {:.6g} MW")

    def awards(self, reserves: Reserves) -> Array:
        saved = self.saved.table(AWARDS)[["generator", "product", "mw"]]
        awarded = {(str(unit), str(product)): mw for unit, product, mw in saved.itertuples(index=False)}
        offers = zip(*reserves.offer_ids, strict=True)
        return np.array([awarded.get((str(unit), str(product)), 0.0) for unit, product in offers])

    def checks(self) -> Iterator[Check]:
        grid, offers, p = self.grid, self.problem.offers, self.p
        references = grid.bus_ids[grid.reference]
        yield worst(
            "balance", np.abs(self._mismatch()), MW, references, "the island of bus {} is off balance by {:.6g} MW"
        )
        outside = np.maximum(offers.pmin - p, p - offers.pmax)
        yield worst("unit limits", outside, MW, grid.unit_ids, "generator {} is {:.6g} MW outside its limits")
        saved = self.saved.aligned(FLOWS, grid.circuits.row_ids)["mw"].to_numpy()
        gap = np.abs(saved - grid.circuits.by_row(self.flows))
        yield worst("flows", gap, MW, grid.circuits.row_ids, "branch {} is {:.6g} MW from a fresh power flow")
        yield from self._market()
        yield from self._security()
        if self.summary.get("status") == "stopped":
            yield "prices", True, "not checked, since the run was stopped before the optimum"
        else:
            yield from PriceAudit(self.saved, self.problem, self.values, self.held).checks()

    def _figure(self, name: str, found: float, noise: float, partial: bool = False) -> Check:
        """Compare a figure of the summary; a `partial` recount may fall short of it."""
        saved = self.summary.get(name)
        if not isinstance(saved, int | float):
            return name, False, "the summary has no such figure"
        gap = found - saved if partial else abs(found - saved)
        return (name, bool(gap <= RELATIVE * abs(saved) + noise), f"reported {saved:.10g}, recomputed {found:.10g}")

    def _state(self, k: int, moves: Array) -> tuple[Array, Array, float]:
        """The size of each flow after a contingency, its severities, and the MW by which its moves cheat."""
        lost = self.problem.system.outages.contingencies
        flows, running = self.fresh.after(members(lost.branches, k), members(lost.units, k), moves)
        return np.abs(flows), self._severity(flows, k), self._cheat(moves, running)

    def _cheat(self, moves: Array, running: Array) -> float:
        problem, grid, moved = self.problem, self.grid, self.p + moves
        outside = np.maximum(problem.offers.pmin - moved, moved - problem.offers.pmax) * (moves != 0)
        net = np.abs(totals(grid.island[grid.unit_bus], moves, grid.n_islands))
        return np.concatenate([np.abs(moves) - problem.move_range * running, outside, net]).max()

    def _severity(self, flows: Array, state: int) -> Array:
        """Summed over the monitored branches, and over the others."""
        every = Pairs(np.arange(len(flows)), np.full(len(flows), state), flows)
        return totals(1 - self.problem.monitored, self.problem.system.severity.value(every), 2)

    def _intact_severity(self) -> Array:
        return self._severity(self.flows, INTACT)

    def _penalised(self) -> float:
        """The MW that pay the penalty."""
        return self.summary["overload_mw"]

    def _intact_excess(self) -> tuple[Array, Array]:
        """The MW beyond each branch's limit, and beyond each gate's."""
        return np.abs(self.flows) - self.problem.normal_limit, self.problem.gates.excess(np.append(self.flows, self.p))

    def _security(self) -> Iterator[Check]:
        problem, settings, moves = self.problem, self.problem.settings, self.saved.moves(self.problem)
        names, seen = problem.system.outages.contingencies.names, watcher.get() or Watcher()
        largest, severity, cheats = np.zeros(len(self.flows)), np.zeros((len(names) + 1, 2)), np.zeros(len(names))
        severity[INTACT] = self._intact_severity()
        with ThreadPoolExecutor(min(cores(), 4)) as pool:
            for first in range(0, len(self.states), 64):
                batch = self.states[first : first + 64].tolist()
                for k, found in zip(
                    batch, pool.map(lambda k: self._state(k, moves.get(k, 0 * self.p)), batch), strict=True
                ):
                    largest, severity[k], cheats[k] = np.maximum(largest, found[0]), found[1], found[2]
                seen.report(f"{len(self.states):,} power flows", first / len(self.states))
                if seen.interrupted:
                    raise KeyboardInterrupt
        yield (
            "contingencies",
            len(names) == self.summary.get("contingencies"),
            f"ran {len(self.states):,} of {len(names):,}",
        )
        if moves:
            yield worst("moves", cheats, MW, names, "the moves after {} break their limits or balance by {:.6g} MW")
        yield from self._limits(largest)
        (risk, unmonitored), noise = problem.risk.weight @ severity, 1e-5 / problem.risk.scale
        yield self._figure("risk", risk, noise, self.sampled)
        if settings.monitor != "all":
            listed = positions(self.saved.table(UNMONITORED)["branch"], self.grid.branch_ids) >= 0
            yield worst("monitored", 1.0 * (listed == problem.monitored), 0, self.grid.branch_ids, WRONGLY_LISTED)
            yield self._figure("unmonitored_risk", unmonitored, noise, self.sampled)
        yield from self._risk_limit(risk, noise)
        objective = self.summary["cost"] + (not settings.hard) * settings.penalty * self._penalised()
        objective += (settings.risk_price or 0) * self.summary["risk"]
        objective += settings.severity_cost * (problem.total_severity.weight @ severity[:, 0])
        if self.summary.get("risk_penalty") and self.summary["risk_limit"] is not None:
            objective += self.summary["risk_penalty"] * max(0, self.summary["risk"] - self.summary["risk_limit"])
        yield self._figure("objective", objective, 1e-6, self.sampled)

    def _risk_limit(self, risk: float, noise: float) -> Iterator[Check]:
        """The limit is the one that the settings ask for. The reference and least risks are taken on trust."""
        kr, limit = self.problem.settings.kr, self.problem.settings.risk_limit
        if kr is not None:
            known = self.summary.get("least_risk" if kr == "min" else "risk_reference")
            if not isinstance(known, int | float):
                yield "risk limit", False, "the run stopped before it knew its limit"
                return
            limit = known if isinstance(kr, str) else kr * known
        if limit is None:
            return
        known, cost = self.summary["risk_reference"], self.summary.get("scopf_cost")
        penalty = risk_penalty(self.problem.settings, Reference(known, cost, 0) if known and cost is not None else None)
        if kr == "min" or penalty == np.inf:
            yield "risk limit", bool(risk <= limit * (1 + RELATIVE) + noise), f"risk {risk:.10g}, limit {limit:.10g}"
            return
        yield self._figure("risk_penalty", penalty, 0)
        yield self._figure("risk_excess", max(0, risk - limit), RELATIVE * risk + noise, self.sampled)
        price = self.summary.get("risk_price") or 0
        yield "risk price", price <= penalty * (1 + RELATIVE), f"{price:.10g}, under a penalty of {penalty:.10g}"

    def _limits(self, largest: Array) -> Iterator[Check]:
        problem, gates = self.problem, self.problem.gates
        intact, through = self._intact_excess()
        parts = intact, largest - problem.outage_limit, through
        excess, ids = np.concatenate(parts).clip(0), self.grid.branch_ids
        names = [f"branch {b} {state}" for state in ("when intact", "after a contingency") for b in ids]
        names += [f"{kind} {name}" for kind, name in zip(gates.kind, gates.ids, strict=True)]
        firm = np.append(np.zeros(2 * len(ids), bool), gates.kind == "angle") | problem.settings.hard
        yield worst("limits", excess * firm, MW, names, "{} is {:.6g} MW over its limit")
        yield self._figure("overload_mw", excess.sum(), MW * max(1, int((excess > 1e-9).sum())), self.sampled)
