"""How much load each state loses.

No dispatch serves more of an island than its capacity, less what a radial branch cannot carry out.
So if a trial dispatch serves that much, with the cut shared by the rule, and overloads nothing,
it is the optimum. Only the other states need the linear program.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, batches
from rbscopf.errors import SolverError
from rbscopf.formulation.problem import Problem
from rbscopf.network.contingencies import NOTHING
from rbscopf.reliability.components import DERATED, DOWN, Components
from rbscopf.reliability.convolution import LOST_MW
from rbscopf.reliability.curtailment import CurtailmentProgram
from rbscopf.reliability.lazy import OVERLOAD_MW, LazyProgram, Trial
from rbscopf.reliability.loads import Loads
from rbscopf.reliability.topologies import Networks, Topologies

WORTH_LAZY = 200  # buses; with fewer the whole program is as quick
ROOMY, MOST_EASINGS = 0.7, 25  # the first is of the rating
BATCH_ENTRIES = 1_500_000
RELIEF_STEPS, RELIEF_BEYOND = 8, 0.01  # the second is of the rating


@dataclass(frozen=True)
class Losses:
    """The `rows` that lose load: MW cut by bus and by class, and by branch the relief per MW of rating."""

    rows: Array
    by_bus: Array
    by_class: Array
    relief: sparse.csr_array

    @property
    def lost(self) -> Array:
        """Whether the system, and then each bus, loses load."""
        return np.column_stack([np.ones(len(self.rows), bool), self.by_bus > 0.1 * LOST_MW])

    def lost_among(self, count: int) -> Array:
        """The same for all the states."""
        lost = np.zeros((count, 1 + self.by_bus.shape[1]), bool)
        lost[self.rows] = self.lost
        return lost


def _share(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0).clip(0, 1)


def _dispatch(networks: Networks, pattern: Array, supply: Array, served: Array) -> Array:
    """The pattern scaled to each island's load, with what it cannot give made up in proportion to spare capacity."""
    needed, pattern = networks.totals(served), np.broadcast_to(pattern, supply.shape)
    made = np.minimum(supply, needed * _share(pattern, networks.totals(pattern)))
    return made + (supply - made) * _share(needed - networks.totals(made), networks.totals(supply - made))


class Evaluator:
    """`model` is dc, transport or copper.

    `solved` counts the states evaluated, those that needed an optimiser, and those that it had to alter.
    """

    def __init__(
        self, problem: Problem, parts: Components, loads: Loads, shares: Array, model: str, rating: str
    ) -> None:
        self.parts, self.loads, self._shares, self._copper, grid = parts, loads, shares, model == "copper", problem.grid
        self.grid, self.rating, self.solved = grid, getattr(problem.system.ratings, rating), np.zeros(3, int)
        self.deadline = np.inf  # by time.time(), which processes share
        self.batch = int(np.clip(BATCH_ENTRIES // (grid.n_branches + len(parts) + 1), 64, 8192)) // 2 * 2
        self._topologies, self._has_traders = Topologies(grid, parts), problem.controls.trades.any()
        self._last: tuple[Array, Networks] | None = None
        ends = np.append(grid.start[grid.closed], grid.end[grid.closed])
        radial = np.bincount(ends, minlength=grid.n_buses)[ends] == 1
        self._leaves, self._spurs = ends[radial], np.tile(grid.closed, 2)[radial]
        shift, free = problem.controls.shift.copy(), problem.controls.kinds["shift"]
        shift[free.at] = np.radians(np.clip(0, free.low, free.high)) * grid.base_mva
        self._shifted = grid.flows(np.zeros(grid.n_buses), shift)
        # Any dispatch that serves a load serves it scaled down, unless a phase shift drives flows of its own.
        self.monotone = loads.proportional and (self._copper or not shift.any())
        cuttable = (shares > 0) & (loads.mw > 0).any(axis=0)
        self.program = CurtailmentProgram(problem, self.rating, cuttable, model == "transport")
        self._lazy = LazyProgram(self.rating, cuttable) if grid.n_buses >= WORTH_LAZY else None
        # With classes of load the least total is not the first aim, and its prices rule out no cut.
        self._lazy_cuts = model == "dc" and not self.program.has_controls and cuttable.any(axis=1).sum() == 1
        own = problem.units["mw"].fillna(0).to_numpy().clip(0)
        self._own = (own if own.any() else loads.capacity.max(axis=0)) @ self.grid.units_at + (-loads.mw[0]).clip(0)
        self._safe = self._own if self._copper else self._safe_pattern()

    def _safe_pattern(self) -> Array:
        """A dispatch of the intact peak that leaves the branches room: all of them, but for those that have none."""
        supply, load, _ = self._balance(np.zeros((1, len(self.parts)), np.int8), np.array([self.loads.total.argmax()]))
        state, scale = (supply[0], self._shares * load, NOTHING), np.full(len(self.rating), ROOMY)
        best = self.program.solve(*state, shared=False)
        self.program.restart()
        for _ in range(MOST_EASINGS):
            found = self.program.solve(*state, scale, shared=False)
            if found.cut.sum() <= best.cut.sum() + LOST_MW and not found.unshifted:
                return found.made.clip(0)
            tight = found.unshifted | (found.relief > 0)
            scale[tight] = np.where(scale[tight] > 0.98, 1, (1 + scale[tight]) / 2)
        return best.made.clip(0)

    def _balance(self, states: Array, periods: Array) -> tuple[Array, Array, Array]:
        """By bus: capacity, load that may be served, and load lost with its bus. A negative load is capacity."""
        parts, down, mw = self.parts, states == DOWN, self.loads.mw[periods]
        capacity = self._capacity(states, periods)
        load, live = mw.clip(0), down @ parts.buses == 0 if parts.buses.nnz and not self._copper else True
        return (capacity @ self.grid.units_at + load - mw) * live, load * live, load * np.logical_not(live)

    def _capacity(self, states: Array, periods: Array) -> Array:
        """MW by unit."""
        parts = self.parts
        capacity = self.loads.capacity[periods % len(self.loads.capacity)] * ((states == DOWN) @ parts.units == 0)
        if parts.derating.any():
            capacity = (capacity - ((states == DERATED) * parts.derated_mw) @ parts.units).clip(0)
        return capacity

    def _networks(self, states: Array) -> Networks:
        """A batch is asked for its overloads and then for its losses, so the last one is kept."""
        down = states == DOWN
        if self._last is None or not np.array_equal(self._last[0], down):
            self._last = down, Networks(self._topologies, down)
        return self._last[1]

    def _check_time(self) -> None:
        """Called before each state that needs an optimiser."""
        if time.time() > self.deadline:
            raise TimeoutError

    def overloads(self, states: Array, periods: Array) -> Iterator[tuple[Array, Array]]:
        """Before any remedy: batches of rows, and whether any branch, and then each, is overloaded."""
        for rows in batches(np.arange(len(states)), self.batch) if not self._copper else ():
            (supply, load, _), networks = self._balance(states[rows], periods[rows]), self._networks(states[rows])
            served = load * _share(networks.totals(supply), networks.totals(load))
            flows = networks.flows(_dispatch(networks, self._own, supply, served) - served, self._shifted)
            over = np.abs(flows) > self.rating + 1e-6
            yield rows, np.column_stack([over.any(axis=1), over])

    def losses(self, states: Array, periods: Array, shortcuts: bool = True) -> Losses:
        parts = [(NOTHING, np.zeros((0, self.grid.n_buses)), np.zeros((0, 3)), sparse.csr_array((0, len(self.rating))))]
        for rows in batches(np.arange(len(states)), self.batch):
            cut, relief = self._cuts(states[rows], periods[rows], shortcuts)
            lost = np.flatnonzero(cut.sum(axis=(1, 2)) > LOST_MW)
            parts.append((rows[lost], cut[lost].sum(axis=1), cut[lost].sum(axis=2), sparse.csr_array(relief[lost])))
        *dense, reliefs = zip(*parts, strict=True)
        return Losses(*map(np.concatenate, dense), sparse.vstack(reliefs, format="csr"))  # type: ignore[call-arg]

    def _cuts(self, states: Array, periods: Array, shortcuts: bool) -> tuple[Array, Array]:
        """MW by [state, class, bus], and relief by [state, branch]."""
        (supply, load, dead), relief = self._balance(states, periods), np.zeros((len(states), len(self.rating)))
        self.solved[0] += len(states)
        if self._copper:
            return self._shared(lambda mw: mw.sum(axis=1, keepdims=True), supply, load, load), relief
        networks, usable, exposed = self._networks(states), supply.copy(), load.copy()
        most = load[:, self._leaves] + self.rating[self._spurs]
        capped = supply[:, self._leaves] >= most  # cutting such a bus's load would help no other
        usable[:, self._leaves] = np.minimum(supply[:, self._leaves], most)
        exposed[:, self._leaves] *= ~capped
        cut = self._shared(networks.totals, usable, load, exposed)
        served = load - cut.sum(axis=1)
        short = np.broadcast_to(networks.totals(load - served) > LOST_MW, load.shape)
        state, leaf = np.nonzero((supply[:, self._leaves] > most) & short[:, self._leaves])
        relief[state, self._spurs[leaf]] = 1
        doubtful = np.asarray((short.any(axis=1) & self._has_traders) | (not shortcuts))
        sure = np.flatnonzero(~doubtful)
        for at, trial in self._unproven(networks[sure], usable[sure], served[sure]):
            self._check_time()
            row = sure[at]
            doubtful[row] = not self._settles(trial, self._shares * load[row], capped[row], cut[row], relief[row])
        for row in np.flatnonzero(doubtful).tolist():
            self._check_time()
            found = self.program.least(supply[row], self._shares * load[row], networks.out(row))
            cut[row], relief[row] = found.cut, found.relief
            self.solved[2] += found.unshifted
        self.solved[1] += doubtful.sum()
        return cut + dead[:, None] * self._shares if dead.any() else cut, relief

    def _shared(self, totals: Callable[[Array], Array], supply: Array, load: Array, exposed: Array) -> Array:
        """Each island's shortfall, class by class, in proportion to the exposed load."""
        short, cut = (totals(load) - totals(supply)).clip(0), np.zeros((len(load), 3, load.shape[1]))
        for kind in np.flatnonzero(self._shares.any(axis=1)) if short.any() else ():
            own = exposed * self._shares[kind]
            cut[:, kind], short = own * _share(short, totals(own)), (short - totals(own)).clip(0)
        return cut

    def _unproven(self, networks: Networks, supply: Array, served: Array) -> Iterator[tuple[int, Trial | None]]:
        """The rows whose trial dispatch overloads a branch. On a small grid each is first moved to relieve it."""
        rows, made = np.arange(len(supply)), _dispatch(networks, self._safe, supply, served)
        flows = networks.flows(made - served, self._shifted) if len(rows) else np.zeros((0, len(self.rating)))
        steps = 0 if self._lazy else RELIEF_STEPS
        for step in range(steps + 1):
            over = np.flatnonzero(~(np.abs(flows) <= self.rating + OVERLOAD_MW).all(axis=1))
            rows, networks, made, flows = rows[over], networks[over], made[over], flows[over]
            if not len(rows) or step == steps:
                break
            made, flows = self._relieved(networks, supply[rows], made, flows)
        for i, row in enumerate(rows.tolist()):
            solvable = self._lazy and not np.isnan(flows[i]).any()
            yield row, Trial(networks.one(i), supply[row], made[i], served[row], flows[i]) if solvable else None

    def _settles(self, trial: Trial | None, load: Array, capped: Array, cut: Array, relief: Array) -> bool:
        """Whether the small programs settle a state. If more must be cut, its `cut` and `relief` are written over."""
        if self._lazy is None or trial is None:
            return False
        with suppress(SolverError):  # the whole program decides
            served, rows = self._lazy.serves(trial, NOTHING)
            if served:
                return True
            if self._lazy_cuts and (found := self._lazy.least(trial, load, rows)):
                least, wanted = found
                cut[:], relief[:] = least.cut, least.relief
                # Such a bus's supply is set by its spur's rating.
                relief[self._spurs[capped]] += wanted[self._leaves[capped]]
                self.solved[1] += 1
                return True
        return False

    def _relieved(self, networks: Networks, supply: Array, made: Array, flows: Array) -> tuple[Array, Array]:
        """Shift output from the buses that load the worst branch most to those that load it least."""
        each, worst = np.arange(len(made)), np.nan_to_num(np.abs(flows) / self.rating).argmax(axis=1)
        distinct, which = np.unique(worst, return_inverse=True)
        sign = np.sign(flows[each, worst])
        pull = self.grid.adjoint(self.grid.select(distinct))[which, : made.shape[1]] * np.nan_to_num(sign)[:, None]
        pull -= np.divide(networks.totals(pull * supply), networks.totals(supply).clip(1e-9))
        weight = (pull / np.abs(pull * (supply > 0)).max(axis=1, keepdims=True).clip(1e-12)).clip(-1, 1)
        # Those with most effect may go all the way; the rest take only what balances them.
        fall, rise = made * np.where(weight > 0, np.maximum(weight, 1e-3), 0), (supply - made) * (-weight).clip(1e-3)
        move = rise * _share(networks.totals(fall), networks.totals(rise)) - fall * _share(
            networks.totals(rise), networks.totals(fall)
        )
        change = networks.flows(move)
        wanted = np.abs(flows[each, worst]) - (1 - RELIEF_BEYOND) * self.rating[worst].clip(0, 1e12)
        length = np.nan_to_num(_share(wanted, -sign * change[each, worst]))[:, None]
        return made + length * move, flows + length * change
