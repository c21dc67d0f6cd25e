"""The order of aims that answers a problem in AC: the intact network, the reference risk, the dispatch, its prices."""

import math
from dataclasses import replace

import numpy as np

from rbscopf.case.options import CheckOptions
from rbscopf.errors import listing
from rbscopf.formulation.ac_limits import AcLimits
from rbscopf.formulation.problem import Problem
from rbscopf.formulation.resources.storage import Storage
from rbscopf.solvers.ac.answer import exposure_of, solution_of
from rbscopf.solvers.ac.descent import EXACTNESS, Descent, Iterate
from rbscopf.solvers.ac.intact import Intact
from rbscopf.solvers.ac.interior import FAR, SCALED, minimise, solver
from rbscopf.solvers.ac.model import FIRM, FLOWS, MISMATCH_PENALTIES, VOLTAGES, Aim, Model
from rbscopf.solvers.ac.state import mismatch_of, shortfall
from rbscopf.solvers.clearing import raised
from rbscopf.solvers.monitor import Monitor, Stopped
from rbscopf.solvers.solution import Conclusion, Reference, Solution, risk_penalty

# After an outage a hard limit is a steep price, which is raised if it does not hold.
HARD_PENALTIES = (1, 100)  # times the setting
RISK_PENALTIES = (1e3, 1e5)  # $/MWh of a typical flow that has severity
LEAST_PENALTY = 1e-12  # since a penalty of zero stands for a hard limit
OVERLAP_MW = 1e-4


class AcClearing:
    """`like` is a clearing of the same problem under other security settings, whose reference may be used again."""

    def __init__(
        self, problem: Problem, options: CheckOptions, monitor: Monitor, like: "AcClearing | None" = None
    ) -> None:
        solver()
        self.problem, self.settings, self._monitor = problem, problem.settings, monitor
        with monitor.phase("network"):
            self._intact: Intact = like._intact if like else Intact(problem, options)
        self._limits = AcLimits(problem, self._intact.voltages, options.low_voltage)
        self._descent = Descent(self._intact, monitor)
        self.reference: Reference | None = like.reference if like else None
        self._at_reference: Descent | None = like._at_reference if like else None
        penalty = 0 if self.settings.hard else self.settings.penalty
        self._aim = Aim("dispatch", penalty, self.settings.risk_price or 0, severity_cost=self.settings.severity_cost)

    def solve(self) -> Conclusion:
        if (self.problem.imbalance() > 0).any():
            return self._conclusion("balance")
        try:
            return self._as_set()
        except Stopped as stop:
            reason = str(stop)
        except KeyboardInterrupt:  # from the power flows
            if not (reason := self._monitor.reason_to_stop()):
                raise
        found = self._descent.best or self._descent.latest
        if found and found.survey.limits is not self._limits:
            found = None  # it was judged by the limits of the reference or of the pricing run
        return self._conclusion("stopped", found, reason=reason)

    def _conclusion(self, verdict: str, found: Iterate | None = None, **more: object) -> Conclusion:
        aim, solution = self._aim, None
        limit = aim.risk_limit if aim.risk_limit < math.inf else None
        penalty, excess, price = aim.risk_penalty or None, 0.0, aim.risk_price or None
        if found:
            within = _within(found, aim.risk_limit)
            feasible = (within or penalty is not None) and not (self.settings.hard and found.survey.overload)
            solution = solution_of(found, aim, feasible)
            excess = found.survey.risk - aim.risk_limit if penalty and not within else 0.0
            price = price or _risk_price(found, solution)
        known = Conclusion(self.problem, verdict, solution, limit, price, penalty, excess, self.reference, network="ac")
        return replace(known, **more)  # type: ignore[arg-type]

    def _as_set(self) -> Conclusion:
        settings, plain = self.settings, replace(self._aim, risk_price=0)
        needs_reference = settings.kr is not None or (
            settings.risk_penalty == "auto" and settings.risk_limit is not None
        )
        if needs_reference and self._at_reference:
            self._descent = self._at_reference.resumed(self._monitor)
        elif not self._start():
            return self._conclusion("flow", reason=self._lacking())
        elif settings.hard and self._descent.softness > FIRM:
            return self._conclusion("limits", self._descent.latest)
        elif needs_reference:
            limits = self._limits if self.problem.at_unit_kc else self._limits.raised(self.problem.scopf())
            found = self._within_limits(limits, replace(plain, stage="reference"))
            if settings.hard and found.survey.overload and settings.kr not in (None, "min"):
                return self._conclusion("limits" if self.problem.at_unit_kc else "reference", found)
            self._note_reference(found)
        return self._cleared(self._dispatch())

    def _start(self) -> bool:
        """A limit of the intact network gives way only if no dispatch is found within it."""
        aim = replace(self._aim, penalty=self.settings.penalty, stage="intact")
        steps = (FIRM, FLOWS, VOLTAGES) if self.settings.hard else (FLOWS, VOLTAGES)
        found = next(filter(None, (self._descent.start(self._limits, aim, softness) for softness in steps)), None)
        if found and self.settings.hard and not found.survey.slack[1].any() and not found.survey.gate_slack.any():
            self._descent.softness = FIRM
        return found is not None

    def _note_reference(self, found: Iterate) -> None:
        if not (self.settings.hard and found.survey.overload):
            self.reference = Reference(found.survey.risk, found.cost, float(exposure_of(found.survey).overloads.sum()))
            self._at_reference = self._descent.resumed(self._monitor)

    def _dispatch(self) -> Iterate:
        kr, limit, scale = self.settings.kr, self.settings.risk_limit, self._limits.risk_scale
        if kr == "min":
            found = self._within_limits(self._limits, replace(self._aim, risk_price=RISK_PENALTIES[-1] * scale))
            self._aim = replace(self._aim, risk_limit=found.survey.risk)
            return found
        if isinstance(kr, float) and self.reference:
            limit = kr * self.reference.risk
        if limit is None:
            found = self._within_limits(self._limits, self._aim)
            if self.problem.at_unit_kc and not self._aim.risk_price:
                self._note_reference(found)
            return found
        self._aim = replace(self._aim, risk_limit=limit)
        if (penalty := risk_penalty(self.settings, self.reference)) < math.inf:
            self._aim = replace(self._aim, risk_penalty=max(penalty, LEAST_PENALTY))
            return self._within_limits(self._limits, self._aim)
        for price in RISK_PENALTIES:
            found = self._within_limits(self._limits, replace(self._aim, risk_penalty=price * scale))
            if _within(found, limit):
                break
        return found

    def _within_limits(self, limits: AcLimits, aim: Aim) -> Iterate:
        for factor in HARD_PENALTIES if self.settings.hard else (1,):
            found = self._settled(limits, replace(aim, penalty=factor * self.settings.penalty))
            if not found.survey.overload:
                break
        return found

    def _settled(self, limits: AcLimits, aim: Aim) -> Iterate:
        """A store that charges and discharges at once is held to the larger of the two."""
        columns = self._intact.columns[self.problem.controls.span[Storage.name]].reshape(2, -1)
        while True:
            found = self._descent.settle(limits, aim)
            both = np.flatnonzero(self.problem.overlap(found.survey.states.dispatch.values) > OVERLAP_MW)
            if not len(both):
                return found
            self._intact.program.high[columns[found.point.x[columns[:, both]].argmin(axis=0), both]] = 0
            aim = replace(aim, stage="storage")

    def _cleared(self, found: Iterate) -> Conclusion:
        if self.settings.hard and found.survey.overload:
            return self._conclusion("limits", found)
        least = found.survey.risk
        if not self._aim.risk_penalty and not _within(found, self._aim.risk_limit):
            return self._conclusion("risk", found, least_risk=least, risk_price=None)
        conclusion = self._conclusion("solved", found, least_risk=least if self.settings.kr == "min" else None)
        extra = self.settings.pricing_run
        if not isinstance(extra, float) or not found.survey.overload:
            return conclusion
        assert conclusion.solution
        slack = np.where(found.survey.slack > 0, found.survey.slack + extra, 0)
        limits = self._limits.raised(raised(self.problem, conclusion.solution.exposure, extra), slack)
        try:
            again = self._settled(limits, replace(found.model.aim, stage="pricing run"))
        except Stopped as stop:
            return replace(conclusion, verdict="stopped", reason=f"{stop} in the pricing run")
        run = solution_of(again, self._aim, True)
        solution = replace(conclusion.solution, pricing_run=run)
        return replace(conclusion, solution=solution, risk_price=self._aim.risk_price or _risk_price(again, run))

    def _lacking(self) -> str:
        """Where the intact network lacks power, if a source at every bus shows that (PSERC 6.2.2)."""
        intact, grid = self._intact, self.problem.grid
        model = Model(intact, self._limits, Aim("diagnosis", self.settings.penalty), VOLTAGES)
        price = MISMATCH_PENALTIES * self.settings.penalty * grid.base_mva
        columns = model.state.allow_mismatch(price, np.zeros(grid.n_buses, complex))
        point = minimise(model.program, intact.scale / MISMATCH_PENALTIES, (FAR, SCALED), self._monitor.reason_to_stop)
        lacking = mismatch_of(point.x, columns) * grid.base_mva if point else np.zeros(0)
        buses = np.argsort(-np.abs(lacking))[: np.count_nonzero(np.abs(lacking) > 1e-3)]
        return listing((f"{shortfall(lacking[bus])} at bus {grid.bus_ids[bus]}" for bus in buses), 3)


def _within(found: Iterate, limit: float) -> bool:
    return found.survey.risk <= limit * (1 + EXACTNESS) + 2e-6 / found.survey.limits.risk_scale


def _risk_price(found: Iterate, solution: Solution) -> float:
    assert solution.multipliers
    aim = found.model.aim
    return aim.risk_price or min(solution.multipliers.risk_price, aim.risk_penalty)
