"""One interval of an outcome as a summary and tables."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from rbscopf.case.outputs import Columns
from rbscopf.case.settings import Settings
from rbscopf.formats.results import RESULTS_VERSION
from rbscopf.formulation.ac_states import AcStates, MeasurePrices
from rbscopf.formulation.resources.emissions import Emissions
from rbscopf.pricing.ac_causes import ac_causes
from rbscopf.pricing.causes import DcCauses, FlowPrices
from rbscopf.pricing.components import mean_price, published_prices
from rbscopf.pricing.settlement import Settlement, settle
from rbscopf.results import market_tables as market
from rbscopf.results import tables as build
from rbscopf.results.ac_tables import bus_table, pricing_point_table, voltage_risks
from rbscopf.results.explainer import Explainer
from rbscopf.results.tables import state_names
from rbscopf.solvers.solution import Conclusion, InAc, Multipliers, Solution
from rbscopf.version import __version__

FIGURES = (
    "status objective cost penalties overload_mw risk risk_limit risk_reference risk_price risk_penalty risk_excess "
    "unmonitored_risk added_cost total_severity shed_mw reserve_shortage_mw loss_mw load_mw lmp tonnes emission_price "
    "scopf_cost scopf_overload_mw"
)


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
            self.tables["violations"] = build.violation_table(solution.problem, solution.exposure)
        if solution and solution.ac:
            self.tables["bus_summary"] = bus_table(solution)
            if solution.pricing_run:
                self.tables["pricing_point"] = pricing_point_table(solution.pricing_run.dispatch)
        self.figures = self._figures()

    def _add_dispatch(self, solution: Solution) -> None:
        problem, found = self.problem, solution.exposure
        money = self._add_prices(solution, solution.priced.multipliers) if solution.priced.multipliers else None
        self.tables |= market.resource_tables(solution, money)
        self.tables |= {
            "dispatch": build.dispatch_table(solution),
            "flows": build.flow_table(solution),
            "violations": build.violation_table(problem, found),
            "risk": build.risk_table(problem, found),
            "branch_summary": build.branch_table(solution),
            "redispatch": build.redispatch_table(problem, found.moves),
            "cut_off": market.cut_off_table(problem, solution.output, problem.served(solution.values)),
        }
        if problem.settings.monitor != "all":
            self.tables["unmonitored"] = build.unmonitored_table(solution)

    def _add_prices(self, solution: Solution, duals: Multipliers) -> Settlement:
        """The scheduled MW are settled at the pricing run's prices, if there was one."""
        problem, priced = self.problem, solution.priced
        prices = published_prices(problem, duals)
        money = settle(solution, duals, prices)
        self.settlement = money.totals()
        self.tables |= build.added_tables(solution.additions)
        self.tables |= {
            "prices": market.price_table(solution, prices, money),
            "areas": market.area_table(problem, prices, money),
            "hub_prices": market.hub_table(problem, prices),
            "settlement": market.settlement_table(problem, solution.output, prices, money),
            "constraints": build.constraint_table(priced.problem, duals, priced.exposure),
        }
        return money

    @cached_property
    def flow_prices(self) -> FlowPrices | None:
        solution = self.conclusion.answer
        if solution is None or solution.priced.multipliers is None:
            return None
        return FlowPrices.of(solution.priced.multipliers, build.riskiest_states(self.problem, solution.exposure))

    @cached_property
    def explainer(self) -> Explainer | None:
        if self.flow_prices is None:
            return None
        assert self.conclusion.answer
        priced = self.conclusion.answer.priced
        if priced.ac and self.measure_prices:
            return Explainer(self.problem, ac_causes(AcStates(priced.dispatch, priced.ac.options), self.measure_prices))
        return Explainer(self.problem, DcCauses.of(self.problem, self.flow_prices))

    @property
    def measure_prices(self) -> MeasurePrices | None:
        """Those of an AC dispatch."""
        duals = self.conclusion.answer.priced.multipliers if self.conclusion.answer else None
        return duals.ac.measures if duals and duals.ac else None

    def _total(self, table: str, column: str) -> float:
        return float(np.sum(self.tables[table][column])) if table in self.tables else 0.0

    def _figures(self) -> dict[str, Any]:
        conclusion, answer, settings = self.conclusion, self.conclusion.answer, self.problem.settings
        least, scopf = conclusion.least_risk, conclusion.reference
        # A K_R whose reference risk was never reached leaves the limit unknown.
        limit_known = conclusion.risk_limit is not None or settings.kr is None
        figures: dict[str, Any] = dict.fromkeys(FIGURES.split())
        figures |= {
            "status": "stopped" if conclusion.verdict == "stopped" else "infeasible",
            "risk_limit": conclusion.risk_limit,
            "risk_price": conclusion.risk_price,
            "risk_penalty": conclusion.risk_penalty,
            "least_risk": least,
            "least_kr": least / scopf.risk if least is not None and scopf and scopf.risk else None,
            "feasible": bool(answer and answer.feasible and limit_known),
            "load_mw": float(self.problem.load.sum()),
        }
        if scopf:
            figures |= {"risk_reference": scopf.risk, "scopf_cost": scopf.cost, "scopf_overload_mw": scopf.overload_mw}
        if answer:
            figures |= self._dispatch_figures(answer)
        if answer and answer.ac:
            figures |= _ac_figures(answer.ac)
        if conclusion.verdict == "solved":
            slack = figures["overload_mw"] and not settings.hard
            relaxed = slack or figures["reserve_shortage_mw"] or figures["risk_excess"]
            figures["status"] = "relaxed" if relaxed else "optimal"
            if conclusion.network == "ac":
                relaxed = relaxed or figures["voltage_excess"] or figures["unsecured"]
                figures["status"] = "relaxed" if relaxed else "locally optimal"
        return figures

    def _dispatch_figures(self, answer: Solution) -> dict[str, Any]:
        problem, duals, penalties = self.problem, answer.priced.multipliers, answer.objective - answer.cost
        emissions = problem.resource(Emissions)
        return {
            "objective": answer.objective,
            "cost": answer.cost,
            "penalties": penalties if abs(penalties) > 1e-9 * abs(answer.cost) else 0.0,
            "overload_mw": float(answer.exposure.overloads.sum()),
            "risk": answer.exposure.risk,
            "risk_excess": self.conclusion.risk_excess,
            "unmonitored_risk": self._total("unmonitored", "risk"),
            "added_cost": answer.added_cost,
            "total_severity": answer.exposure.total_severity,
            "shed_mw": self._total("shed", "mw"),
            "reserve_shortage_mw": self._total("reserve_prices", "shortage_mw"),
            "loss_mw": self._total("losses", "mw") + problem.settings.loss,
            "lmp": mean_price(problem, self.tables["prices"]["lmp"]) if duals else None,
            "tonnes": self._total("unit_emissions", "tonnes") if emissions.known.any() else None,
            "emission_price": emissions.cap_price(duals.rows) if duals and emissions.cap is not None else None,
        }


def _ac_figures(ac: InAc) -> dict[str, Any]:
    return {
        "loss_mw": float(ac.ends.real.sum()),
        "voltage_excess": ac.voltage_excess,
        "voltage_risk": float(voltage_risks(ac).value.sum()),
        "unsecured": state_names(ac.limits.problem)[ac.unsecured].tolist(),
        "price_doubt": ac.held_back,
    }
