"""The result of a sweep, and what can be read from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rbscopf.case.case import Case
from rbscopf.case.outputs import Output, output
from rbscopf.case.settings import checked, number
from rbscopf.errors import InputError, listing
from rbscopf.results.result import Result, Study, table
from rbscopf.studies.solve import solve

# fmt: off
POINTS = output("frontier", "Frontier", "", "kc kr risk objective cost risk_price overload_mw error_bound status",
    required=True)
BETTER = output("better", "Cheaper and safer than SCOPF", "", "kc kr_low kr_high risk_low risk_high saving",
    required=True)
PRICES = output("prices", "Risk-LMPs, $/MWh", "", "kc kr bus lmp energy loss congestion risk", required=True)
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


def better_stretches(points: pd.DataFrame, reference: float | None, scopf: float | None) -> pd.DataFrame:
    """For each curve that has one, the stretch that is both cheaper and safer than SCOPF."""
    rows = []
    for kc, curve in curves(points).items() if reference and scopf is not None else ():
        assert reference and scopf is not None
        low, high = risk_at(curve, scopf), min(reference, curve["risk"].max())
        saving = scopf - objective_at(curve, high)
        if low < reference * (1 - 1e-6) and saving > 1e-7 * abs(scopf):
            rows.append((kc, low / reference, high / reference, low, high, saving))
    return pd.DataFrame(rows, columns=BETTER.names, dtype=float)


class Frontier(Study):
    """`points` is frontier.csv, `better` the stretches that beat SCOPF, and `prices` each bus's at each point."""

    points = table("frontier")
    better = table("better")

    _shown = ("better", "frontier")
    _formats = {
        "curves": ("curves", "{:,}"),
        "points": ("points", "{:,}"),
        "scopf_objective": ("SCOPF objective", "{:,.2f} $/h"),
        "risk_reference": ("reference risk", "{:.6g}"),
    }

    def __init__(self, summary: dict[str, Any], tables: Mapping[str, pd.DataFrame], case: Case) -> None:
        super().__init__(summary, tables)
        self._case = case

    @classmethod
    def _outputs(cls) -> list[Output]:
        return [BETTER, POINTS, PRICES]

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
        return solve(self._case, kc=kc, risk_limit=risk)

    def _lead(self) -> str:
        if self.better.empty:
            return "No dispatch on these curves is both cheaper and safer than SCOPF."
        best = self.better.loc[self.better["saving"].idxmax()]
        return (
            f"At K_C {best['kc']:g}, a dispatch can save up to {best['saving']:,.2f} $/h on SCOPF at no more risk, "
            f"or cut risk by up to {1 - best['kr_low']:.1%} at no more cost."
        )
