"""Market rules as one dense LP over fresh power flows. It shares no code with the package.

It takes linear costs, linear severity and one island.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from tests import oracle


class Market:
    def __init__(self, case, corrective=0.0):
        self.case, self.corrective = case, corrective
        self.units, branches = case.generators.set_index("generator"), case.branches
        self.normal, self.lte = (branches[name].replace(0, np.inf).to_numpy() for name in ("normal", "lte"))
        listed = case.contingencies if len(case.contingencies) else oracle.default_contingencies(case)
        groups = [own for _, own in listed.groupby("contingency", sort=False)]
        self.names = ["intact", *(own["contingency"].iloc[0] for own in groups)]
        self.probability = np.array([0, *(own["probability"].iloc[0] for own in groups)])
        self.lost = [
            ((), ()),
            *([own["id"][own["element"] == kind] for kind in ("branch", "generator")] for own in groups),
        ]
        self.load = (case.buses["load_mw"] + case.buses["gs_mw"]).sum()
        # Flows are affine in a balanced dispatch, so each unit's serving the whole load alone spans them.
        alone = self.load * np.eye(len(self.units))
        self.factors = np.array([[self.flows(case, p, k) for p in alone] for k in range(len(self.names))]) / self.load

    def flows(self, case, p, k):
        return oracle.flows_after(case, pd.Series(p, self.units.index), *self.lost[k]).to_numpy()

    def controllable(self):
        free = (self.units["pmin"] < self.units["pmax"]).to_numpy()
        return np.ptp(self.factors[:, free], axis=1).max(axis=0) >= 1e-6

    def severity(self, p):
        return ((np.abs(np.einsum("kgl,g->kl", self.factors, p)) / self.lte - 0.9) / 0.1).clip(0)

    def solve(
        self, monitored, kc, limit=None, risk_penalty=None, raised=0.0, price=0.0, rates=0.0, cap=None, budget=None
    ):
        """`raised` is MW by [intact or after, branch]. With a `budget`, risk is made least within it."""
        states, n, m = self.factors.shape
        movers = states - 1 if self.corrective else 0
        sizes = {"p": n, "slack": 2 * m, "severity": states * m, "excess": 1, "move": movers * n}
        ends = np.cumsum(list(sizes.values()))
        at, total = {name: np.arange(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}, ends[-1]
        limits, rows, sides, equal = np.array([self.normal, kc * self.lte]) + raised, [], [], []

        def row(*terms):
            found = np.zeros(total)
            for columns, values in terms:
                found[columns] += values
            return found

        def at_most(side, *terms):
            rows.append(row(*terms))
            sides.append(side)

        pmin, pmax = self.units["pmin"].to_numpy(), self.units["pmax"].to_numpy()
        for k in range(states):
            moves = at["move"][(k - 1) * n : k * n] if k and movers else None
            for b in np.flatnonzero(monitored & (self.lte < np.inf)):
                for sign in (1, -1):
                    flow = [(own, sign * self.factors[k, :, b]) for own in (at["p"], moves) if own is not None]
                    at_most(limits[min(k, 1), b], *flow, (at["slack"][min(k, 1) * m + b], -1))
                    at_most(0.9 * self.lte[b], *flow, (at["severity"][k * m + b], -0.1 * self.lte[b]))
            if moves is not None:
                equal.append(row((moves, 1)))
                for g in range(n):
                    at_most(pmax[g], (at["p"][g], 1), (moves[g], 1))
                    at_most(-pmin[g], (at["p"][g], -1), (moves[g], -1))
        risk = (at["severity"], 1e3 * self.probability.repeat(m))
        if limit is not None:
            at_most(1e3 * limit, risk, (at["excess"], -1e3))
        if cap is not None:
            at_most(cap, (at["p"], rates))
        offers = self.units["cost_linear"].to_numpy() + price * rates
        cost, constant = (
            row((at["p"], offers), (at["slack"], 5000), (at["excess"], risk_penalty or 0)),
            self.units["cost_constant"].sum(),
        )
        if budget is not None:
            at_most(budget - constant, (np.arange(total), cost))
        bounds = np.array([[0, np.inf]] * total)
        bounds[at["p"]], bounds[at["excess"], 1] = np.column_stack([pmin, pmax]), 0 if risk_penalty is None else np.inf
        bounds[at["move"]] = np.tile(self.corrective * (pmax - pmin), movers)[:, None] * [-1, 1]
        balance = [row((at["p"], 1)), *equal], [self.load] + [0] * len(equal)
        found = linprog(cost if budget is None else row(risk), rows or None, sides or None, *balance, bounds)
        if not found.success:
            return None
        p = found.x[at["p"]]
        return SimpleNamespace(
            objective=cost @ found.x + constant,
            cost=offers @ p + constant,
            p=p,
            risk=row(risk) @ found.x / 1e3,
            slack=found.x[at["slack"]].reshape(2, m),
        )

    def reference(self, monitored):
        return self.solve(monitored, 1, budget=self.solve(monitored, 1).objective + 1e-7)
