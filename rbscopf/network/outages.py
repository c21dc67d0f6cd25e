"""Every contingency as a low-rank update of the intact flows.

    flows after k = flows + sum over k's terms of (direction * driver)

A driver is one entry of the operating point, which is the branch flows followed by the unit
outputs: what a lost branch carried, or what a lost unit made. Its direction is how each branch
responds, so that for one lost branch it is a column of the LODF. A direction is stored as the
sparse right-hand side that gives it in one solve, never as a dense column.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rbscopf.arrays import Array, batches, ranges, totals
from rbscopf.errors import InputError
from rbscopf.network.contingencies import NOTHING, Contingencies, marks, members, split
from rbscopf.network.grid import Grid
from rbscopf.network.pairs import Pairs
from rbscopf.network.series import Series
from rbscopf.network.triangular import View

INTACT = -1  # the state before any contingency
Source = tuple[Array, Array]  # positions and values of a sparse right-hand side


@dataclass(frozen=True)
class _Update:
    drivers: Array
    sources: list[Source]
    dead_buses: Array
    dead_branches: Array
    dead_units: Array


@dataclass(frozen=True)
class Watch:
    """The branches that contingencies can move, and their flows in units of their margins."""

    branches: Array
    margin: Array
    view: View


class Outages:
    """The terms of a list of contingencies. `participation` shares a lost injection among the units."""

    def __init__(self, grid: Grid, contingencies: Contingencies, participation: Array) -> None:
        self.grid, self.contingencies, self.participation = grid, contingencies, participation
        self.count = len(contingencies)
        self._unit_island = grid.island[grid.unit_bus]
        self._bus_weight = totals(grid.unit_bus, participation, grid.n_buses)
        # Sources have one more entry per island: so much of that island's whole pick-up pattern.
        self._pickup = sparse.csr_array(
            (participation, (grid.unit_bus, self._unit_island)), (grid.n_unknowns, grid.n_islands)
        )
        self._by_bus = sparse.csr_array(abs(grid.incidence).T)
        branches, units = contingencies.branches, contingencies.units
        plain = (np.diff(branches.indptr) == 1) & (np.diff(units.indptr) == 0)
        plain &= branches @ (grid.is_bridge | ((grid.susceptance == 0) & ~grid.is_tie)) == 0
        self._assemble(np.flatnonzero(plain), {k: self._update(k) for k in np.flatnonzero(~plain).tolist()})

    def _assemble(self, plain: Array, updates: dict[int, _Update]) -> None:
        grid, count = self.grid, self.count
        # One more entry, for INTACT, which has no terms.
        self.size = np.append(np.ones(count, int), 0)
        self.size[list(updates)] = [len(update.drivers) for update in updates.values()]
        self.first = np.cumsum(self.size) - self.size
        self.state_of_term = np.repeat(np.arange(count + 1), self.size)
        lost = self.contingencies.branches[plain].indices
        others = np.array(list(updates), int)
        order = np.argsort(np.append(self.first[plain], ranges(self.first[others], self.size[others])))
        self.driver = np.concatenate([lost, *(update.drivers for update in updates.values())])[order]
        sources = [source for update in updates.values() for source in update.sources]
        general = marks([index for index, _ in sources], grid.n_unknowns + grid.n_islands)
        general.data = np.concatenate([np.zeros(0), *(values for _, values in sources)])
        shifts = sparse.hstack([grid.flow_map[lost], sparse.csr_array((len(lost), grid.n_islands))])
        self._sources = sparse.vstack([shifts, general], format="csr")[order]
        # A plain outage is a phase shift that cancels the branch's flow. How large a shift
        # is a by-product of its first solve, so its scale starts unknown.
        self._scale = np.append(np.full(len(lost), np.nan), np.ones(len(sources)))[order]
        self._plain = np.isnan(self._scale)

        def dead(name: str, width: int) -> sparse.csr_array:
            return marks([getattr(updates[k], name) if k in updates else NOTHING for k in range(count)], width)

        self.dead_buses = dead("dead_buses", grid.n_buses)
        self.dead_units = dead("dead_units", grid.n_units)
        self.dead_branches = dead("dead_branches", grid.n_branches) + self.contingencies.branches

    def _update(self, k: int) -> _Update:
        grid = self.grid
        lost, tripped = members(self.contingencies.branches, k), members(self.contingencies.units, k)
        parts = split(grid, lost, self._bus_weight)
        alive = np.ones(grid.n_buses, bool)
        alive[parts.dead] = False
        running = alive[grid.unit_bus]
        running[tripped] = False
        pickup = totals(self._unit_island, self.participation * running, grid.n_islands)
        unbalanced = np.append(grid.island[parts.dead], self._unit_island[tripped])
        # An island that loses an injection and has no unit left to make it up goes dark.
        dark = unbalanced[pickup[unbalanced] == 0]
        if len(dark):
            alive &= ~np.isin(grid.island, dark)
            running &= alive[grid.unit_bus]
        dead_buses, dead_units = np.flatnonzero(~alive), np.flatnonzero(~running)

        def source(buses: Array, values: Array) -> Source:
            buses, values = buses[alive[buses]], values[alive[buses]]
            if not values.sum():
                return buses, values
            island = grid.island[buses[0]]
            share = -values.sum() / pickup[island]
            out = dead_units[self._unit_island[dead_units] == island]
            index = np.concatenate([buses, grid.unit_bus[out], [grid.n_unknowns + island]])
            return index, np.concatenate([values, -share * self.participation[out], [share]])

        # What a lost branch carried now stays at its start, and is missing at its end.
        carrying = np.intersect1d(lost, grid.closed) if len(lost) else lost
        sources = [source(np.array([grid.start[b], grid.end[b]]), np.array([1.0, -1.0])) for b in carrying]
        sources += [source(grid.unit_bus[[unit]], np.array([-1.0])) for unit in tripped]
        drivers = np.append(carrying, grid.n_branches + tripped)
        opened = carrying[~np.isin(carrying, parts.hinges)]
        if len(opened):
            sources = self._without(opened, sources, k)
        if not sources:
            drivers, sources = lost[:1], [(NOTHING, np.zeros(0))]
        dead_branches = np.unique(self._by_bus[dead_buses].indices) if len(dead_buses) else NOTHING
        return _Update(drivers, sources, dead_buses, dead_branches, dead_units)

    def _without(self, opened: Array, sources: list[Source], k: int) -> list[Source]:
        """Woodbury's update: add to each source the phase shifts that keep it off the opened branches."""
        grid = self.grid
        shifts = grid.flow_map[opened]
        rows = grid.adjoint(grid.select(opened))
        own = (shifts @ rows.T) - np.diag(grid.susceptance[opened])
        rows = np.hstack([rows, rows @ self._pickup])
        try:
            amounts = np.linalg.solve(own, -np.column_stack([rows[:, index] @ values for index, values in sources]))
        except np.linalg.LinAlgError:
            raise self._singular(k) from None
        widths = np.diff(shifts.indptr)
        return [
            (np.append(index, shifts.indices), np.append(values, shifts.data * np.repeat(amount, widths)))
            for (index, values), amount in zip(sources, amounts.T, strict=True)
        ]

    def _singular(self, k: int) -> InputError:
        return InputError(
            f"after contingency {self.contingencies.names[k]} the network has no DC solution, because positive "
            "and negative reactances cancel. Check the branches with negative x, or leave the contingency out."
        )

    def terms(self, state: int) -> Array:
        return np.arange(self.first[state], self.first[state] + self.size[state])

    @cached_property
    def series(self) -> Series:
        return Series(self.grid, self.driver, self._plain)

    def watch(self, margin: Array) -> Watch:
        """Prepare to find the entries that exceed each branch's margin, in MW."""
        grid, plain = self.grid, self._plain.all()
        branches = np.flatnonzero((margin < np.inf) & ~(grid.is_bridge & plain))  # no plain outage moves a bridge
        functions = sparse.csr_array(sparse.diags_array(1 / margin[branches]) @ grid.flow_map[branches])
        return Watch(branches, margin, grid.block_solver.view(functions, grid.flow_map[self.driver[self._plain]]))

    def large_entries(self, terms: Array, reach: Array, watch: Watch) -> Pairs:
        """The entries of these terms' directions, by branch and term, that times `reach` exceed a branch's margin."""
        grid, plain, sources = self.grid, self._plain[terms], self._spread(terms)
        own = sources.copy()
        own.data *= np.repeat(plain, np.diff(own.indptr))
        own.eliminate_zeros()
        offset = np.ones(len(terms))
        offset[plain] = grid.susceptance[self.driver[terms[plain]]]
        row, column, value, divisor = grid.block_solver.large_entries(sources, own, offset, reach, watch.view)
        self._set_scales(terms[plain], divisor[plain])
        branch = watch.branches[row]
        found = Pairs(branch, terms[column], value * watch.margin[branch] / reach[column])
        return found[branch != self.driver[found.state]]

    def _spread(self, terms: Array) -> sparse.csr_array:
        """These terms' sources over the unknowns alone."""
        sources, size = self._sources[terms], self.grid.n_unknowns
        if not (sources.indices >= size).any():
            return sparse.csr_array((sources.data, sources.indices, sources.indptr), (len(terms), size))
        return sparse.csr_array(sources[:, :size] + sources[:, size:] @ self._pickup.T)

    def _set_scales(self, terms: Array, divisor: Array) -> None:
        singular = ~(np.abs(divisor) > 1e-13 * np.abs(self.grid.susceptance[self.driver[terms]]))
        if singular.any():
            raise self._singular(self.state_of_term[terms[singular.argmax()]])
        self._scale[terms] = 1 / divisor

    def _scales(self, terms: Array) -> Array:
        """Branches in series have one scale."""
        grid, terms = self.grid, self.series.leader[terms]
        unknown = np.unique(terms[np.isnan(self._scale[terms])])
        for batch in batches(unknown, 512):
            lost = self.driver[batch]
            own = grid.flow_map[lost].multiply(grid.adjoint(grid.select(lost))).sum(axis=1)
            self._set_scales(batch, grid.susceptance[lost] - own)
        return self._scale[terms]

    def rows(self, branches: Array) -> Array:
        """Every term's direction on these branches, a row each."""
        factors = self.grid.adjoint(self.grid.select(branches)).T
        rows = self._sources @ np.vstack([factors, self._pickup.T @ factors])
        rows *= self._scales(np.arange(len(self.driver)))[:, None]
        return rows.T

    def is_plain(self, state: int) -> bool:
        """Whether it opens one branch and cuts nothing off."""
        return bool(self.size[state] == 1 and self._plain[self.first[state]])

    def plain_flows(self, states: Array, point: Array) -> Array:
        """The flows after each of these plain outages, a row each."""
        lost, each = self.driver[self.first[states]], np.arange(len(states))
        flows = np.ascontiguousarray(self.grid.circulation(lost).T)
        flows *= (-point[lost] / flows[each, lost])[:, None]
        flows += point[: self.grid.n_branches]
        flows[each, lost] = 0
        return flows

    def directions(self, state: int) -> Array:
        """One state's directions, a column per term, with zeros on the branches that are out or dead."""
        grid, terms = self.grid, self.terms(state)
        sources = np.zeros((grid.n_unknowns + grid.n_islands, len(terms)))
        for column, term in enumerate(terms):
            span = slice(self._sources.indptr[term], self._sources.indptr[term + 1])
            np.add.at(sources[:, column], self._sources.indices[span], self._sources.data[span])
        rhs, shares = sources[: grid.n_unknowns], sources[grid.n_unknowns :]
        block = grid.flow_map @ grid.lu.solve(rhs + self._pickup @ shares if shares.any() else rhs)
        if self._plain[terms[0]]:  # scaled by its own solve, so that every process rounds alike
            lost = self.driver[terms[0]]
            block /= grid.susceptance[lost] - block[lost, 0]
        block[members(self.dead_branches, state)] = 0
        return block
