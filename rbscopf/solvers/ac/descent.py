"""Rounds of one program and one full AC N-1, until the two agree and the dispatch stands still."""

from collections import deque
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from rbscopf.arrays import Array, totals
from rbscopf.formulation.ac_limits import AcLimits
from rbscopf.network.outages import INTACT
from rbscopf.network.pairs import NO_PAIRS, Pairs, join
from rbscopf.solvers.ac.collapse import Collapses
from rbscopf.solvers.ac.intact import Intact
from rbscopf.solvers.ac.interior import FAR, NEAR, SCALED, Options, Point, minimise
from rbscopf.solvers.ac.linear import Plan
from rbscopf.solvers.ac.model import FIRM, Aim, Model
from rbscopf.solvers.ac.moves import MoveLimits
from rbscopf.solvers.ac.security import Security
from rbscopf.solvers.ac.survey import KeptStates, Survey
from rbscopf.solvers.ac.watch import watch
from rbscopf.solvers.monitor import Monitor, Stopped

EXACTNESS = 1e-6
WHOLE_BUSES = 300  # in all the binding states that are whole; the others are linearised
CURVED, CURVED_WORK = 30, 4e6  # the linearised states whose curvature counts: at least, and times buses times levers
BINDING = 1e-4  # $/MWh
MOST_FAILURES, FIRST_ROUNDS, MOST_ROUNDS = 3, 5, 50
SHORT = 1e-3  # a step, as a share of each lever's range
POOR = 0.1  # of the gain that a program expected; a step that gains less was too long
MEMORY = 8  # rounds for which a bus that has reached or left a reactive limit is expected to do so again


@dataclass(frozen=True)
class Iterate:
    """A program's optimum, and what that dispatch truly does. `cost` is in $/h."""

    model: Model
    security: Security | None
    point: Point
    survey: Survey
    cost: float
    held_back: float = 0.0  # the $/MWh by which a move limit keeps any control from its best response

    @property
    def objective(self) -> float:
        return self.cost + self.model.aim.penalties(self.survey)

    def prices(self) -> dict[str, Pairs]:
        parts = [own.prices(self.point) for own in (self.model, self.security) if own]
        return {name: join(part[name] for part in parts) for name in parts[0]}

    @property
    def risk_price(self) -> float:
        """The multiplier of the risk limit."""
        return self.security.risk_price(self.point) if self.security else 0.0

    def gains(self, cost: float, survey: Survey) -> tuple[float, float]:
        """The $/h that it gains on an earlier dispatch, and that its program expected to gain.

        Risk beyond the limit counts at a few times its price, since a far steeper penalty would magnify a slight error.
        """
        aim, excess = self.model.aim, self.security.risk_excess(self.point.x) if self.security else 0.0
        mild = replace(aim, risk_penalty=min(aim.risk_penalty, 5 * self.risk_price))
        expected = self.model.penalties(self.point.x) - (aim.risk_penalty - mild.risk_penalty) * excess
        before = cost + mild.penalties(survey) - self.cost
        return before - mild.penalties(self.survey), before - expected

    def agrees(self) -> bool:
        """Whether the N-1 finds no more overload, risk or penalty than the program expected."""
        model, survey, x, aim = self.model, self.survey, self.point.x, self.model.aim
        expects_none = (model.slack(x) <= survey.rounding).all()
        if expects_none and (survey.excess > survey.rounding).any():
            return False
        allowed = aim.risk_limit + (self.security.risk_excess(x) if self.security else 0)
        if survey.risk > allowed * (1 + EXACTNESS / 2) + 1e-6 / survey.limits.risk_scale:
            return False
        return abs(aim.penalties(survey) - model.penalties(x)) <= self.tolerance

    @property
    def tolerance(self) -> float:
        """In $/h. A penalty is no cost, so it need not be known as well as one."""
        penalties = self.objective - self.cost
        return EXACTNESS * (abs(self.cost) + 10 * self.model.aim.penalty * self.survey.overload + penalties) + 1e-3


class Descent:
    """It keeps what it has learnt from one aim to the next. `best` is the present aim's best dispatch so far."""

    def __init__(self, intact: Intact, monitor: Monitor) -> None:
        self._intact, self._monitor, self._problem = intact, monitor, intact.problem
        self.softness, self._remembered, self._risk_margin = FIRM, NO_PAIRS, 0.0
        self._collapses = Collapses()
        self._history: deque[dict[int, Array]] = deque(maxlen=MEMORY)
        self._binding: list[Array] = []  # the states whose limits bound, in each of the last rounds
        self.latest: Iterate | None = None
        self.best: Iterate | None = None

    def resumed(self, monitor: Monitor) -> "Descent":
        """A twin that goes on from here by itself."""
        twin = copy(self)
        twin._monitor, twin._collapses, twin._history = monitor, self._collapses.copy(), self._history.copy()
        return twin

    def start(self, limits: AcLimits, aim: Aim, softness: int) -> Iterate | None:
        """Solve for the intact network alone."""
        self._monitor.begin_round()
        model = Model(self._intact, limits, aim, softness)
        point = self._minimise(model, (FAR, SCALED))
        self.softness, self.latest = softness, self._surveyed(model, None, point)
        self.best = self.latest
        return self.latest

    def settle(self, limits: AcLimits, aim: Aim) -> Iterate:
        """Go on from the latest dispatch to one that is locally optimal for this aim."""
        last = self.latest
        assert last
        same = replace(last.model.aim, stage=aim.stage) == aim and last.model.limits is limits
        if same and aim.stage != "storage" and self._is_final(last):
            return last
        survey = last.survey
        if survey.limits is not limits:
            survey = Survey(survey.states, limits, self._collapses.hopeless)
        moves, failures = MoveLimits(self._intact), 0
        self.best, self._risk_margin = None, 0.0
        while moves.rounds < MOST_ROUNDS:
            self._monitor.begin_round()
            survey = self._sifted(last, survey)
            found = self._step(last, survey, aim, moves)
            if found is None:
                failures += 1
                if failures > MOST_FAILURES:
                    raise Stopped("the interior-point solver found no further step")
                moves.shrink()
                continue
            gained, expected = found.gains(last.cost, survey)
            withheld = moves.update(found.point, expected > found.tolerance and gained < POOR * expected)
            self._learn(found, moves.rounds)
            last, survey = found, found.survey
            at_rest = withheld <= found.tolerance and moves.longest < SHORT
            if (at_rest or abs(gained) <= found.tolerance) and self._is_final(found):
                return found
        raise Stopped(f"the AC dispatch had not settled after {MOST_ROUNDS} rounds")

    def _is_final(self, found: Iterate) -> bool:
        rescuing = found.security is not None and len(found.security.plan.rescue) > 0
        return not rescuing and not len(found.survey.unsolved) and found.agrees()

    def _sifted(self, last: Iterate, survey: Survey) -> Survey:
        """The survey without the outages that prove hopeless."""
        collapses = self._collapses
        with self._monitor.phase("collapses"):
            collapses.test(self._intact, survey, self.softness, last.point.x, self._monitor.reason_to_stop)
        if len(collapses.hopeless) == len(survey.set_aside):
            return survey
        self.best = None  # it was judged by other outages
        return Survey(survey.states, survey.limits, collapses.hopeless)

    def _step(self, last: Iterate, survey: Survey, aim: Aim, moves: MoveLimits) -> Iterate | None:
        model = Model(self._intact, survey.limits, aim, self.softness, survey, last.point.x)
        with self._monitor.phase("sensitivities"):
            security = Security(model, survey, self._plan(last, survey, aim, moves.free))
        moves.apply(model.program, security.move_columns)
        point = self._minimise(model, (NEAR, FAR, SCALED))
        found = self._surveyed(model, security, point)
        return found and replace(found, held_back=moves.held_back(found.point))

    def _minimise(self, model: Model, tries: tuple[Options, ...]) -> Point | None:
        with self._monitor.phase("interior point"):
            point = minimise(model.program, self._intact.scale, tries, self._monitor.reason_to_stop)
        if point is None and (reason := self._monitor.reason_to_stop()):
            raise Stopped(reason)
        return point

    def _surveyed(self, model: Model, security: Security | None, point: Point | None) -> Iterate | None:
        """None if there is no point, or if our own power flow does not confirm its intact state."""
        if point is None:
            return None
        intact, x = self._intact, point.x
        dispatch = intact.dispatch(x, security.moves(x) if security else {})
        with self._monitor.phase("power flows"):
            states = KeptStates(dispatch, intact.options)
            if states.intact is None or np.nanmax(np.abs(states.intact.vm - x[intact.state.vm])) > 1e-4:
                return None
            survey = Survey(states, model.limits, self._collapses.hopeless)
        cost = float(self._problem.offers.cost(dispatch.values[: self._problem.grid.n_units]).sum())
        found = Iterate(model, security, point, survey, cost + intact.market.added_cost(x))
        self._monitor.may_stop = True
        rows = len(security.plan.watched.owner) if security else 0
        figures = {
            "best_objective": found.objective,
            "cost": found.cost,
            "overload_mw": survey.overload,
            "risk": survey.risk,
        }
        self._monitor.end_round(stage=model.aim.stage, layer="AC", cuts=rows, **figures)
        return found

    def _learn(self, found: Iterate, rounds: int) -> None:
        assert found.security
        limits = found.security.limit_prices(found.point)
        learnt = [limits[limits.value > BINDING]]
        if self._problem.corrective:  # a move is free, so it would go back to breaking a limit that had no row
            near = found.survey.near[found.survey.near.value > found.survey.limits.of(found.survey.near)]
            learnt.append(Pairs(found.survey.limits.item[near.branch], near.state, near.value))
        self._remembered = join([self._remembered, *learnt]).summed()
        self.latest = found
        self._history.append(found.security.held)
        self._binding = [*self._binding[-2:], limits.state[limits.value > BINDING]]
        if self.best is None or _rank(found) < _rank(self.best):
            self.best = found
        # Many small kinks keep a linearised risk just short of the true one. A margin of no account makes that up.
        error = found.survey.risk - found.model.aim.risk_limit + self._risk_margin
        if rounds > FIRST_ROUNDS and 0 < 2 * error * found.risk_price < found.tolerance:
            self._risk_margin = max(self._risk_margin, 2 * error)

    def _plan(self, last: Iterate, survey: Survey, aim: Aim, free: Array) -> Plan:
        problem, prices = self._problem, join(last.prices().values())
        prices = prices[(prices.state != INTACT) & ~np.isin(prices.state, survey.absent)]
        mass = totals(prices.state, np.abs(prices.value), problem.system.outages.count)
        ranked = np.argsort(-mass, kind="stable")[: np.count_nonzero(mass > BINDING * problem.grid.base_mva)]
        whole = self._whole(survey, aim, ranked)
        most = max(CURVED, int(CURVED_WORK / problem.grid.n_buses / max(1, len(free))))
        curved = ranked[~np.isin(ranked, whole)][:most]
        watched = watch(survey, self._remembered, aim.minds_risk, whole)
        binding, prices = np.concatenate([*self._binding, whole]), prices[np.isin(prices.state, curved)]
        rescue = self._collapses.to_rescue(survey)
        return Plan(watched, whole, binding, rescue, free, prices, self._history, self._risk_margin)

    def _whole(self, survey: Survey, aim: Aim, ranked: Array) -> Array:
        """Those that bound come first, and then those that do most harm. Corrective moves need a whole state."""
        problem, stressed, count = self._problem, survey.stressed, self._problem.system.outages.count
        if problem.settings.method == "extensive":
            return np.setdiff1d(np.arange(count), survey.absent)
        harm = (stressed.value - survey.limits.of(stressed)).clip(0) + 1e-3 * survey.severity * aim.minds_risk
        harm = totals(stressed.state[stressed.state != INTACT], harm[stressed.state != INTACT], count)
        harmful = np.argsort(-harm, kind="stable")[: np.count_nonzero(harm)]
        wanted = np.array(
            list(dict.fromkeys([*ranked.tolist(), *harmful.tolist(), *survey.states.dispatch.moves])), int
        )
        wanted = wanted[~np.isin(wanted, survey.absent)]
        return np.sort(wanted if problem.corrective else wanted[: WHOLE_BUSES // problem.grid.n_buses])


def _rank(found: Iterate) -> tuple[int, float]:
    return len(found.survey.collapsed), found.objective
