"""One interval of an outcome as a summary and tables."""

from dataclasses import asdict
from typing import Any

import numpy as np

from rbscopf.case.outputs import Columns
from rbscopf.case.settings import Settings
from rbscopf.formats.results import RESULTS_VERSION
from rbscopf.pricing.components import price_components
from rbscopf.pricing.settlement import settle
from rbscopf.results import market_tables as market
from rbscopf.results import tables as build
from rbscopf.solvers.solution import Conclusion, Solution
from rbscopf.version import __version__


def stamp(settings: Settings) -> dict[str, Any]:
    """What made a result."""
    return {"settings": asdict(settings), "version": __version__, "results_version": RESULTS_VERSION}


class Answer:
    def __init__(self, conclusion: Conclusion) -> None:
        self.conclusion, self.problem = conclusion, conclusion.problem
        self.tables: dict[str, Columns] = {}
        self.settlement: dict[str, float] | None = None
        solution = conclusion.solution
        if conclusion.answer:
            self._add_dispatch(conclusion.answer)
        elif solution and conclusion.verdict == "risk":
            self.tables["residual_risk"] = build.residual_risk_table(self.problem, solution.exposure)
        elif solution:
            self.tables["violations"] = build.violation_table(solution.problem, solution.exposure, solution.flows)
        self.figures = self._figures()

    def _add_dispatch(self, solution: Solution) -> None:
        problem, duals, p = self.problem, solution.multipliers, solution.output
        found, values, flows = solution.exposure, solution.values, solution.flows
        money = None
        if duals:
            prices = price_components(problem, duals)
            money = settle(solution, duals, prices)
            self.settlement = money.totals()
            self.tables |= build.added_tables(solution.additions)
            self.tables["prices"] = market.price_table(problem, prices, money)
            self.tables["areas"] = market.area_table(problem, prices, money)
            self.tables["settlement"] = market.settlement_table(problem, p, prices, money)
            self.tables["constraints"] = build.constraint_table(problem, duals, found, flows)
        self.tables |= market.resource_tables(solution, money)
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

    def _figures(self) -> dict[str, Any]:
        conclusion, answer, settings = self.conclusion, self.conclusion.answer, self.problem.settings
        least, reference = conclusion.least_risk, conclusion.reference
        # A K_R whose reference risk was never reached leaves the limit unknown.
        limit_known = conclusion.risk_limit is not None or settings.kr is None
        figures: dict[str, Any] = dict.fromkeys(
            ("status", "objective", "cost", "overload_mw", "risk", "risk_limit", "risk_reference", "risk_price")
        )
        figures |= dict.fromkeys(("added_cost", "total_severity", "shed_mw", "reserve_shortage_mw", "loss_mw"))
        figures |= {
            "status": "stopped" if conclusion.verdict == "stopped" else "infeasible",
            "risk_limit": conclusion.risk_limit,
            "risk_reference": reference,
            "risk_price": conclusion.risk_price,
            "least_risk": least,
            "least_kr": least / reference if least is not None and reference else None,
            "feasible": bool(answer and answer.feasible and limit_known),
        }
        if answer:
            figures |= {
                "objective": answer.objective,
                "cost": answer.cost,
                "overload_mw": float(answer.exposure.overloads.sum()),
                "risk": answer.exposure.risk,
                "added_cost": answer.added_cost,
                "total_severity": answer.exposure.total_severity,
                "shed_mw": self._total("shed", "mw"),
                "reserve_shortage_mw": self._total("reserve_prices", "shortage_mw"),
                "loss_mw": self._total("losses", "mw") + settings.loss,
            }
        if conclusion.verdict == "solved":
            slack = (figures["overload_mw"] and not settings.hard) or figures["reserve_shortage_mw"]
            figures["status"] = "relaxed" if slack else "optimal"
        return figures
