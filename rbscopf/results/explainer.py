"""The causes of prices as tables and sentences: from a bus to its branches, and from a branch to its buses."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.arrays import Array
from rbscopf.case.columns import positions
from rbscopf.case.outputs import Columns
from rbscopf.errors import InputError, listing, suggestion
from rbscopf.formulation.controls import Controls
from rbscopf.formulation.problem import Problem
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import Pairs
from rbscopf.pricing.ac_causes import AcCauses
from rbscopf.pricing.causes import Causes, DcCauses, FlowPrices
from rbscopf.results.names import Names
from rbscopf.results.outputs import FLOW_PRICES, PRICE_CAUSES, PRICE_EFFECTS
from rbscopf.results.tables import state_names

MOST_CAUSES = 20  # for each component; the rest are one row
MOST_EFFECTS = 10  # buses, and units, whose price a branch raises, and as many whose price it lowers
NEGLIGIBLE, AC_ROUNDING = 1e-9, 1e-2  # $/MWh


def flow_price_table(problem: Problem, priced: FlowPrices) -> Columns:
    """What `flow_prices_of` reads back, so that a saved result can be explained without a solve."""
    gates, ids, names = np.flatnonzero(priced.gates), problem.grid.branch_ids, state_names(problem)
    limits, risk = priced.limits, priced.risk
    return FLOW_PRICES.of(
        np.r_[np.full(len(limits), "congestion"), problem.gates.component[gates], np.full(len(risk), "risk")],
        np.concatenate([np.full(len(limits), "branch"), problem.gates.kind[gates], np.full(len(risk), "branch")]),
        np.concatenate([ids[limits.branch], problem.gates.ids[gates], ids[risk.branch]]),
        names[np.concatenate([limits.state, np.full(len(gates), INTACT), risk.state])],
        np.concatenate([limits.value, priced.gates[gates], risk.value]) + 0.0,
    )


def flow_prices_of(problem: Problem, table: pd.DataFrame) -> FlowPrices:
    gates, price = problem.gates, table["shadow_price"].to_numpy(float)
    is_branch, is_risk = (table["kind"] == "branch").to_numpy(), (table["component"] == "risk").to_numpy()
    gate = positions(
        [f"{kind} {id}" for kind, id in zip(gates.kind, gates.ids, strict=True)],
        [f"{kind} {id}" for kind, id in table.loc[~is_branch, ["kind", "branch"]].to_numpy()],
    )
    names = state_names(problem)
    pairs = Pairs(positions(problem.grid.branch_ids, table["branch"]), positions(names, table["contingency"]), price)
    if (gate < 0).any() or (pairs.branch[is_branch] < 0).any() or (pairs.state < 0).any():
        raise InputError(
            f"{FLOW_PRICES.name}.csv names a limit or contingency that {problem.case.name} lacks. "
            "Give the case that this result was solved from."
        )
    pairs.state[pairs.state == len(names) - 1] = INTACT
    return FlowPrices(pairs[is_branch & ~is_risk], pairs[is_risk], np.bincount(gate, price[~is_branch], len(gates.ids)))


def element_ids(problem: Problem, kind: str) -> Array:
    """Those of the elements that a kind of cause is about."""
    if kind in ("interface", "angle", "stability"):
        return problem.gates.ids
    return problem.grid.branch_ids if kind in ("branch", "from end", "to end") else problem.grid.bus_ids


def located(ids: Array, wanted: Any, element: str) -> Array:
    """The positions of one id or several."""
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    given = np.array(list(wanted) if several else [wanted], object)
    found = positions(ids, given)
    if (found < 0).any():
        hint = "" if ids.dtype.kind == "i" else suggestion(given[found < 0][0], ids)
        raise InputError(f"the case has no {element} {listing(given[found < 0])} in service. Check the ids.{hint}")
    return pd.unique(found)


class Explainer:
    """It keeps only the network and the causes, so a result that holds one stays small and can be pickled."""

    def __init__(self, problem: Problem, causes: Causes) -> None:
        self.causes, self.kind, self.ids = causes, causes.kind, np.empty(len(causes.price), object)
        self.grid, self.names, self._sheds = problem.grid, Names(problem.case), problem.settings.voll is not None
        self._in_ac = isinstance(causes, AcCauses)
        self.components: tuple[str, ...] = ("congestion", "risk", "voltage") if self._in_ac else ("congestion", "risk")
        if "stability" in problem.gates.kind:
            self.components = (*self.components, "stability")
        for kind in np.unique(causes.kind).tolist():
            self.ids[causes.kind == kind] = element_ids(problem, kind)[causes.element[causes.kind == kind]]
        self.contingency = np.insert(state_names(problem), -1, "all")[causes.state]

    def words(self, cause: int) -> str:
        id, kind, when = self.ids[cause], self.kind[cause], self.names.when(self.contingency[cause])
        is_risk = self.causes.component[cause] == "risk"
        if kind == "interface":
            return f"the limit of interface {id}"
        if kind == "stability":
            return f"the stability limit of {id}"
        if kind == "angle":
            return f"the angle limit of {self.names.branch(id)}"
        if kind == "mvar":
            return f"the reactive limit of the units at {self.names.bus(id)} {when}"
        if kind == "voltage":
            return f"{'the risk of low voltage' if is_risk else 'the voltage limit'} at {self.names.bus(id)} {when}"
        return f"{'risk on' if is_risk else 'the limit of'} {self.names.branch(id)} {when}"

    def is_fixed(self, cause: int, controls: Controls) -> bool:
        """Whether the cause is a DC flow that no decision moves."""
        if not isinstance(self.causes, DcCauses) or self.kind[cause] != "branch":
            return False
        return not controls.can_move(sparse.csr_array(self.causes.points[[cause]]))[0]

    def added(self, bus: int) -> Array:
        """The $/MWh that each cause adds at the bus of this position."""
        return -self.causes.price * self.causes.shift_factors(bus)

    def totals(self) -> Array:
        """The $/MWh that all the causes together add at each bus."""
        return self.causes.mixed(-self.causes.price[None])[0]

    def of_buses(self, buses: Any, prices: pd.DataFrame) -> pd.DataFrame:
        """price_causes.csv. `prices` is the result's table, in the order of the buses."""
        rows = []
        for bus in located(self.grid.bus_ids, buses, "bus").tolist():
            rows += [(self.grid.bus_ids[bus], *row) for row in self._rows(bus, prices.iloc[bus])]
        return PRICE_CAUSES.frame(*zip(*rows, strict=True))

    def _rows(self, bus: int, prices: pd.Series) -> list[tuple[Any, ...]]:
        causes, factors = self.causes, self.causes.shift_factors(bus)
        added, named, tails = -causes.price * factors, [], []
        for component in self.components:
            own = np.flatnonzero((causes.component == component) & (np.abs(added) > NEGLIGIBLE))
            own = own[np.argsort(-np.abs(added[own]), kind="stable")]
            for i in own[:MOST_CAUSES].tolist():
                figures = (added[i], factors[i], self.kind[i], causes.price[i], self.words(i))
                named.append((component, self.ids[i], self.contingency[i], *figures))
            total = added[causes.component == component].sum()
            saved = prices[component] - total
            sheds = self._sheds and abs(saved) > (AC_ROUNDING if self._in_ac else 1e-7)
            tail = total - added[own[:MOST_CAUSES]].sum()
            if self._in_ac and not sheds:
                tail += saved
            if len(own) > MOST_CAUSES or abs(tail) > 10 * NEGLIGIBLE:
                tails.append((component, "other", "", tail, np.nan, "other", np.nan, f"smaller causes of {component}"))
            if sheds:
                cause = "shedding load, which is cheaper than delivering it"
                named.append((component, "shedding", "", saved, np.nan, "shedding", np.nan, cause))
        return sorted(named, key=lambda row: -abs(row[3])) + tails

    def of_branches(self, branches: Any, prices: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
        """price_effects.csv. `units` is the result's dispatch."""
        grid, parts = self.grid, []
        for branch in located(grid.branch_ids, branches, "branch").tolist():
            congestion, risk, factors = self._effects(branch)
            for element, ids, at, mw, names in (
                ("bus", grid.bus_ids, np.arange(grid.n_buses), prices["load_mw"].to_numpy(), self.names.buses),
                ("generator", grid.unit_ids, grid.unit_bus, units["mw"].to_numpy(), self.names.units),
            ):
                price = (congestion + risk)[at] + 0.0
                shown = _extremes(price if np.abs(price).max(initial=0) > NEGLIGIBLE else -factors[at], np.abs(mw))
                figures = (price, congestion[at] + 0.0, risk[at] + 0.0, factors[at], mw, price * mw + 0.0)
                labels = (grid.branch_ids[branch], element, ids[shown], [names[str(id)] for id in ids[shown]])
                parts.append(PRICE_EFFECTS.frame(*labels, *(figure[shown] for figure in figures)))
        filled = [part for part in parts if len(part)]
        return pd.concat(filled, ignore_index=True) if filled else PRICE_EFFECTS.frame()

    def _effects(self, branch: int) -> tuple[Array, ...]:
        """By bus: what a branch adds for congestion and for risk, and its shift factors in its main state."""
        causes = self.causes
        own = (causes.element == branch) & (causes.kind == "branch")
        if not own.any():
            factors = causes.by_bus(self.grid.select(np.array([branch])))[0]
            return 0 * factors, 0 * factors, factors
        main = np.arange(len(own)) == np.where(own, np.abs(causes.price), -1).argmax()
        mixes = [-causes.price * own * (causes.component == component) for component in ("congestion", "risk")]
        return tuple(causes.mixed(np.array([*mixes, main])))

    def bus_sentence(self, bus: Any, prices: pd.DataFrame, causes: pd.DataFrame) -> str:
        at = located(self.grid.bus_ids, bus, "bus")[0]
        row, id = prices.iloc[at], self.grid.bus_ids[at]
        if np.isnan(row["lmp"]):
            return f"No unit can reach {self.names.bus(id)}, so it has no price."
        words = {"loss": "for losses", "congestion": "for congestion", "risk": "for risk", "voltage": "for voltage"}
        words |= {"stability": "for stability", "cap": "by the cap or floor"}
        parts = [f"{row[name]:+,.2f} {why}" for name, why in words.items() if abs(row.get(name, 0)) >= 0.005]
        said = f"The price at {self.names.bus(id)} is {row['lmp']:z,.2f} $/MWh"
        said += f": {row['energy']:z,.2f} for energy, {', '.join(parts)}." if parts else ", which is the energy price."
        own = causes[(causes["bus"] == id) & (causes["kind"] != "other") & (causes["price"].abs() >= 0.005)].head(3)
        if own.empty:
            return " ".join([said, "No limit or risk moves it.", *self.held_units(at)])
        reasons = "; ".join(f"{price:+,.2f} from {cause}" for price, cause in own[["price", "cause"]].to_numpy())
        said += f" The largest {'causes are' if len(own) > 1 else 'cause is'} {reasons}."
        return " ".join([said, *self.held_units(at)])

    def held_units(self, bus: int | None = None) -> list[str]:
        """What stability limits on outputs do to the prices of the units, at one bus or at any."""
        said = []
        for cause in np.flatnonzero(self.kind == "stability").tolist():
            assert isinstance(self.causes, DcCauses)
            row = self.causes.points[[cause]][:, self.grid.n_branches :]
            added = -self.causes.price[cause] * row.data
            paid = [
                f"{self.names.unit(self.grid.unit_ids[unit])} {abs(price):,.2f} $/MWh {'more' if price > 0 else 'less'}"
                for unit, price in zip(row.indices, added, strict=True)
                if bus in (None, self.grid.unit_bus[unit])
            ]
            if paid:
                said.append(f"Because of {self.words(cause)}, the market pays {listing(paid, 3)} than its bus's price.")
        return said

    def branch_sentence(self, branch: Any, summary: pd.DataFrame, effects: pd.DataFrame) -> str:
        id = self.grid.branch_ids[located(self.grid.branch_ids, branch, "branch")[0]]
        called, at = self.names.branch(id), positions(summary["branch"], [id])[0]
        if at < 0:
            return f"No limit binds on {called}, and it has no risk that counts, so it moves no price."
        row = summary.iloc[at]
        said = f"One more MW of rating on {called} is worth {row['rating_value']:,.2f} $/h."
        if row["risk"] > 0:
            said += f" It carries {row['share']:.1%} of the risk."
        buses = effects[(effects["branch"] == id) & (effects["element"] == "bus")]
        for verb, moved in (("raises", buses.head(1)), ("lowers", buses.tail(1))):
            for bus, price in moved[["id", "price"]].itertuples(index=False):
                if (price if verb == "raises" else -price) >= 0.005:
                    said += f" It {verb} the price most at {self.names.bus(bus)}, by {abs(price):,.2f} $/MWh."
        return said


def _extremes(values: Array, size: Array) -> Array:
    """Where the most positive values are and the most negative, in falling order. Larger elements win ties."""
    level = values.round(7)
    raised, lowered = (np.lexsort((-size, -sign * level))[:MOST_EFFECTS] for sign in (1, -1))
    return np.append(raised[level[raised] > 0], lowered[level[lowered] < 0][::-1])
