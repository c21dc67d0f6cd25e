"""The result of a sweep, and what can be read from it."""

from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.outputs import Output, output
from rbscopf.case.settings import checked, number
from rbscopf.errors import InputError, listing
from rbscopf.results.numbers import more_or_less
from rbscopf.results.result import Result, Study, table
from rbscopf.studies.solve import solve

MONEY = ("load_payments", "generator_revenue", "lmp")
STEEP = 0.5  # a piece on which 1% less risk adds more than this many percent to the objective
# fmt: off
POINTS = output("frontier", "Frontier", "kc kr",
    "kc kr risk objective cost risk_price overload_mw error_bound status penalties risk_excess " + " ".join(MONEY),
    required=True)
BETTER = output("better", "Cheaper and safer than SCOPF", "kc",
    "kc kr_low kr_high risk_low risk_high saving kr_cheapest load_payments_cheapest load_payments_safest",
    required=True)
PRICES = output("prices", "Risk-LMPs, $/MWh", "kc kr bus", "kc kr bus lmp energy loss congestion risk",
    optional="cap scheduling_lmp stability", required=True)
HUB_PRICES = output("hub_prices", "Hubs, $/MWh", "kc kr hub", "kc kr hub lmp energy loss congestion risk",
    optional="cap stability")
# fmt: on


def curves(points: pd.DataFrame) -> dict[float, pd.DataFrame]:
    """Each K_C's solved points, from the cheapest to the safest."""
    return dict(iter(points.dropna(subset="objective").groupby("kc", sort=False)))


def objective_at(curve: pd.DataFrame, risk: float) -> float:
    """Infinite where the curve does not reach so low a risk."""
    if risk < curve["risk"].min() * (1 - 1e-9):
        return np.inf
    return float(np.interp(risk, curve["risk"][::-1], curve["objective"][::-1]))


def risk_at(curve: pd.DataFrame, budget: float) -> float:
    """Infinite where even the cheapest dispatch is over the budget."""
    if budget < curve["objective"].min() - 1e-9 * abs(budget):
        return np.inf
    return float(np.interp(budget, curve["objective"], curve["risk"]))


def better_stretches(points: pd.DataFrame, reference: float | None, scopf_cost: float | None) -> pd.DataFrame:
    """For each curve that has one, the stretch that is safer than SCOPF and costs less. Penalties are no cost."""
    rows = []
    if reference and scopf_cost is not None:
        for kc, curve in curves(points).items():
            if stretch := _stretch(curve[::-1], reference, scopf_cost):
                low, high, cheapest, saving = stretch
                paid = (_piece_at(curve[::-1], risk)["load_payments"] for risk in (cheapest, low))
                rows.append((kc, low / reference, high / reference, low, high, saving, cheapest / reference, *paid))
    return pd.DataFrame(rows, columns=BETTER.names, dtype=float)


def _stretch(curve: pd.DataFrame, reference: float, scopf_cost: float) -> tuple[float, ...]:
    """The least and most risk of the stretch around the largest saving, and the risk and size of that saving.

    `curve` runs from the safest point. Cost need not fall along it, since overloads may be traded for it.
    """
    known = curve["risk"].to_numpy()
    if known[0] >= reference * (1 - 1e-6):
        return ()
    risk = np.unique(known.clip(None, reference))
    saving = scopf_cost - np.interp(risk, known, curve["cost"])
    best = int(saving.argmax())
    if saving[best] <= 1e-7 * abs(scopf_cost):
        return ()
    dear, low, high = np.flatnonzero(saving < 0), risk[0], risk[-1]
    if len(before := dear[dear < best]):
        low = np.interp(0, saving[before[-1] :][:2], risk[before[-1] :][:2])
    if len(after := dear[dear > best]):
        high = np.interp(0, -saving[after[0] - 1 :][:2], risk[after[0] - 1 :][:2])
    return low, high, risk[best], saving[best]


def _piece_at(curve: pd.DataFrame, risk: float) -> pd.Series:
    """The point whose prices hold at this risk. `curve` runs from the safest point."""
    return curve.iloc[np.searchsorted(curve["risk"], risk * (1 + 1e-9), side="right") - 1]


class Frontier(Study):
    """`points` is frontier.csv, `better` the stretches that beat SCOPF, and `prices` each bus's at each point."""

    points = table("frontier")
    better = table("better")
    hub_prices = table("hub_prices")

    _shown = ("better", "frontier")
    _formats = {
        "curves": ("curves", "{:,}"),
        "points": ("points", "{:,}"),
        "scopf_cost": ("SCOPF cost", "{:,.2f} $/h"),
        "scopf_overload_mw": ("SCOPF overload", "{:,.2f} MW"),
        "scopf_load_payments": ("SCOPF payments", "{:,.2f} $/h by load"),
        "risk_reference": ("reference risk", "{:.6g}"),
    }

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [BETTER, POINTS, HUB_PRICES, PRICES]

    def cheapest(self, risk: float, kc: float | None = None) -> Result:
        """The cheapest dispatch within a risk, on one curve or on the best of them."""
        risk = checked("risk", number(0), risk)
        reach = {own: (objective_at(curve, risk), curve["risk"].min()) for own, curve in self._curves(kc).items()}
        return self._solved(min(reach, key=reach.__getitem__), risk)

    def safest(self, budget: float, kc: float | None = None) -> Result:
        """The safest dispatch whose objective is within a budget in $/h, on one curve or on the best of them."""
        budget, chosen = checked("budget", number(), budget), self._curves(kc)
        risks = {own: risk_at(curve, budget) for own, curve in chosen.items()}
        best = min(risks, key=risks.__getitem__)
        if risks[best] == np.inf:
            least = min(curve["objective"].min() for curve in chosen.values())
            raise InputError(f"no dispatch is within a budget of {budget:,.2f} $/h. The cheapest costs {least:,.2f}.")
        return self._solved(best, risks[best])

    def _curves(self, kc: float | None) -> dict[float, pd.DataFrame]:
        every = curves(self.points)
        if not every or (kc is not None and kc not in every):
            raise InputError(f"the sweep has no solved curve for K_C {kc}. It has {listing(every) or 'none'}.")
        return every if kc is None else {kc: every[kc]}

    def _solved(self, kc: float, risk: float) -> Result:
        if self._case is None:
            raise InputError("a saved sweep needs its case to solve a point. Use open_results(folder, case).")
        return solve(self._case, kc=kc, risk_limit=risk)

    def _better(self) -> pd.DataFrame:
        """From the points, since the table that release 0.1.0 saved counted penalties as cost."""
        return better_stretches(self._full("frontier"), self.summary["risk_reference"], self.summary["scopf_cost"])

    def _hidden(self) -> set[str]:
        return set() if self.summary.get("scopf_overload_mw") else {"scopf_overload_mw"}

    def _lead(self) -> str:
        better = self._better()
        if better.empty:
            return "No dispatch on these curves is both cheaper and safer than SCOPF."
        best = better.loc[better["saving"].idxmax()]
        said = (
            f"At K_C {best['kc']:g}, a dispatch can save up to {best['saving']:,.2f} $/h on SCOPF at no more risk, "
            f"or cut risk by up to {1 - best['kr_low']:.1%} at no more cost."
        )
        if (paid := self.summary.get("scopf_load_payments") or 0) > 0:
            changes = [best[f"load_payments_{end}"] / paid - 1 for end in ("cheapest", "safest")]
            first, second = (more_or_less(change, f"{abs(change):.1%}") for change in changes)
            said += f" Load pays {first} than under SCOPF at the first point, and {second} at the second."
        on_stretch = self.points[
            (self.points["kc"] == best["kc"]) & self.points["risk"].between(best["risk_low"], best["risk_high"])
        ]
        if (overload := on_stretch["overload_mw"].max()) > (self.summary.get("scopf_overload_mw") or 0) + 1e-4:
            said += f" Some of that stretch needs more overload than SCOPF, up to {overload:,.4g} MW."
        return said


def useful_stretch(frontier: Frontier) -> pd.DataFrame:
    """The points short of the steep tail, where a little less risk costs so much that it would flatten the rest."""
    points, summary = frontier._full("frontier").dropna(subset="objective"), frontier.summary
    if not summary["risk_reference"] or not summary["scopf_cost"]:
        return points
    gentle = points["risk_price"] <= STEEP * abs(summary["scopf_cost"]) / summary["risk_reference"]
    gentle |= points.groupby("kc").cumcount() < 2
    return points[gentle]


def operating_points(frontier: Frontier) -> pd.DataFrame:
    """SCOPF, and a few points that an analyst would choose between, by name."""
    summary, points = frontier.summary, frontier._full("frontier").dropna(subset="objective")
    reference, lines, named = summary["risk_reference"], curves(points), {}
    if summary["scopf_cost"] is not None:
        figures = {name: summary.get(f"scopf_{name}") for name in ("cost", "overload_mw", *MONEY)}
        named["Ordinary SCOPF"] = {"kc": 1.0, "kr": 1.0 if reference else None, "risk": reference, **figures}
    if len(better := frontier._better()):
        cheapest, safest = better.loc[better["saving"].idxmax()], better.loc[better["kr_low"].idxmin()]
        named["Cheapest at no more risk"] = _point_at(
            lines[cheapest["kc"]], cheapest["kr_cheapest"] * reference, reference
        )
        named["Safest at no more cost"] = _point_at(lines[safest["kc"]], safest["risk_low"], reference)
    useful = useful_stretch(frontier)
    end = "Safest" if len(useful) == len(points) and summary.get("risk_penalty") is None else "Safest before cost soars"
    if summary.get("risk_penalty") is not None:
        end = "Safest within the risk penalty"
    named[end] = useful.loc[
        useful.assign(level=useful["risk"].round(12)).sort_values(["level", "objective"]).index[0]
    ].to_dict()
    named["Cheapest"] = points.loc[points["cost"].idxmin()].to_dict()
    table = pd.DataFrame.from_dict(named, orient="index").reindex(columns=POINTS.names)
    table = table.astype(dict.fromkeys(table.columns.drop("status"), float))
    return table[~table[["cost", "risk"]].round({"cost": 2, "risk": 10}).duplicated()]


def _point_at(curve: pd.DataFrame, risk: float, reference: float) -> dict[str, float]:
    """Cost and overload change evenly along a piece, and its prices hold throughout."""
    rising = curve[::-1]
    even = {name: float(np.interp(risk, rising["risk"], rising[name])) for name in ("cost", "overload_mw")}
    return _piece_at(rising, risk).to_dict() | even | {"risk": risk, "kr": risk / reference}


def price_paths(frontier: Frontier, kc: float) -> pd.DataFrame:
    """A curve's prices, with a row per point and a column per bus."""
    own, count = frontier.prices[frontier.prices["kc"] == kc], len(curves(frontier.points)[kc])
    return pd.DataFrame(
        own["lmp"].to_numpy().reshape(count, -1), curves(frontier.points)[kc].index, own["bus"][: len(own) // count]
    )


def telling_buses(frontier: Frontier, most: int = 6) -> list[Any]:
    """The buses to show in every price panel: spread over how far the useful stretch moves their prices."""
    useful = useful_stretch(frontier).index
    paths = [price_paths(frontier, kc) for kc in curves(frontier.points)]
    moved = pd.concat([own.loc[own.index.intersection(useful)].iloc[-1] - own.iloc[0] for own in paths], axis=1)
    if len(moved) <= most + 2:
        return moved.dropna().index.tolist()
    ranks = moved.mean(axis=1).dropna().sort_values()
    distinct = ranks[~ranks.round(2).duplicated()]
    if len(distinct) >= most:
        ranks = distinct
    return ranks.index[np.unique((np.linspace(0.02, 0.98, most) * len(ranks)).astype(int))].tolist()
