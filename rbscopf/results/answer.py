"""One interval of an outcome as a summary and tables."""

from dataclasses import asdict
from typing import Any

import numpy as np

from rbscopf.case.settings import Settings
from rbscopf.formats.results import RESULTS_VERSION
from rbscopf.formulation.problem import Problem
from rbscopf.pricing.components import price_components
from rbscopf.pricing.settlement import settle
from rbscopf.results import market_tables as market
from rbscopf.results import tables as build
from rbscopf.results.tables import Columns
from rbscopf.solvers.clearing import Outcome
from rbscopf.solvers.duals import multipliers
from rbscopf.solvers.iterate import Iterate
from rbscopf.version import __version__


def stamp(settings: Settings) -> dict[str, Any]:
    """What made a result."""
    return {"settings": asdict(settings), "version": __version__, "results_version": RESULTS_VERSION}


class Answer:
    def __init__(self, problem: Problem, outcome: Outcome, t: int = 0) -> None:
        self.problem, self.outcome, self.t = problem, outcome, t
        self.tables: dict[str, Columns] = {}
        self.settlement: dict[str, float] | None = None
        dispatch = outcome.dispatch
        if dispatch and outcome.verdict in ("limits", "reference"):
            stated = dispatch.loop.masters[t].problem
            self.tables["violations"] = build.violation_table(stated, dispatch.exposures[t], dispatch.flows(t))
        elif dispatch and outcome.verdict == "risk":
            self.tables["residual_risk"] = build.residual_risk_table(problem, dispatch.exposures[t])
        elif dispatch:
            self._add_dispatch(dispatch)
        self.figures = self._figures(dispatch if outcome.verdict in ("solved", "stopped") else None)

    def _add_dispatch(self, dispatch: Iterate) -> None:
        problem, t, priced = self.problem, self.t, self.outcome.priced
        found, values, flows = dispatch.exposures[t], dispatch.controls(t), dispatch.flows(t)
        p = values[: problem.grid.n_units].clip(problem.offers.pmin, problem.offers.pmax) + 0.0
        awards, money = dispatch.loop.masters[t].awards(dispatch.vertex), None
        duals = multipliers(priced.loop.masters[t], priced.vertex) if priced else None
        if priced and duals:
            prices = price_components(problem, duals)
            award_prices = duals.reserves @ problem.reserves.serves if problem.reserves else awards
            money = settle(problem, values, prices, awards, award_prices)
            self.settlement = money.totals()
            self.tables |= market.reserve_tables(problem, awards, duals.reserves) | build.added_tables(dispatch, priced)
            self.tables["prices"] = market.price_table(problem, prices, money)
            self.tables["areas"] = market.area_table(problem, prices, money)
            self.tables["settlement"] = market.settlement_table(problem, p, prices, money)
            self.tables["constraints"] = build.constraint_table(problem, duals, found, flows)
        self.tables |= market.control_tables(problem, values, money)
        self.tables |= {
            "dispatch": build.dispatch_table(problem, p, duals),
            "flows": build.flow_table(problem, flows),
            "violations": build.violation_table(problem, found, flows),
            "risk": build.risk_table(problem, found),
            "redispatch": build.redispatch_table(problem, found.moves),
            "cut_off": market.cut_off_table(problem, p, problem.served(values)),
        }

    def load_and_price(self) -> dict[str, Any]:
        """The total load, and the price weighted by it."""
        load, prices = self.problem.load, self.tables.get("prices")
        weight = load.clip(0)
        lmp = float(np.nansum(weight * prices["lmp"]) / weight.sum()) if prices and weight.any() else None
        return {"load_mw": float(load.sum()), "lmp": lmp}

    def _total(self, table: str, column: str) -> float:
        return float(np.sum(self.tables[table][column])) if table in self.tables else 0.0

    def _figures(self, answer: Iterate | None) -> dict[str, Any]:
        outcome, t = self.outcome, self.t
        goal, priced, least = outcome.goal, outcome.priced, outcome.least_risk.get(t)
        figures: dict[str, Any] = dict.fromkeys(
            ("status", "objective", "cost", "overload_mw", "risk", "risk_limit", "risk_reference", "risk_price")
        )
        figures |= dict.fromkeys(("added_cost", "total_severity", "shed_mw", "reserve_shortage_mw", "loss_mw"))
        figures |= {
            "status": "stopped" if outcome.verdict == "stopped" else "infeasible",
            "risk_limit": goal.risk_limits[t] if goal.risk_limits else None,
            "risk_reference": outcome.reference,
            "risk_price": goal.risk_price or (priced.loop.masters[t].risk_price(priced.vertex) if priced else None),
            "least_risk": least,
            "least_kr": least / outcome.reference if least is not None and outcome.reference else None,
            # A K_R whose reference risk was never reached leaves the limit unknown.
            "feasible": bool(
                answer and answer.meets_in(t, goal) and (goal.risk_limits or self.problem.settings.kr is None)
            ),
        }
        if answer:
            found = answer.exposures[t]
            figures |= {
                "objective": answer.value_in(t, goal),
                "cost": answer.costs[t],
                "overload_mw": float(found.overloads.sum()),
                "risk": found.risk,
                "added_cost": answer.loop.masters[t].added_cost(answer.vertex),
                "total_severity": found.total_severity,
                "shed_mw": self._total("shed", "mw"),
                "reserve_shortage_mw": self._total("reserve_prices", "shortage_mw"),
                "loss_mw": self._total("losses", "mw") + self.problem.settings.loss,
            }
        if outcome.verdict == "solved":
            slack = (figures["overload_mw"] and not goal.hard) or figures["reserve_shortage_mw"]
            figures["status"] = "relaxed" if slack else "optimal"
        return figures
