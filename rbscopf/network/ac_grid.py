"""The in-service network with its AC data, in per unit. Branches are MATPOWER's: a pi section behind a complex tap."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from rbscopf.arrays import Array, totals
from rbscopf.case.case import Case, origin
from rbscopf.case.columns import positions
from rbscopf.errors import InputError
from rbscopf.network.grid import Grid

LEAST_IMPEDANCE = 1e-7  # per unit; a tie is given this much


@dataclass(frozen=True)
class SetPoints:
    """What an AC dispatch decides besides MW: `vm` and `va` (radians) by bus, and `mvar` by unit."""

    vm: Array
    va: Array
    mvar: Array


def require_ac_data(case: Case, grid: Grid, q_limits: bool, set_points: bool = True) -> None:
    """Without `set_points`, the units need no `vm`."""
    buses, units = case.buses.iloc[grid.bus_rows], case.generators.iloc[grid.unit_rows]
    needs = [("buses", buses, "load_mvar", buses["load_mw"] != 0)]
    if set_points:
        needs.append(("generators", units, "vm", _regulates(case, grid)))
    if q_limits:
        needs += [("generators", units, name, np.zeros(len(units), bool)) for name in ("qmin", "qmax")]
    missing = [f"{name} of the {table}" for table, rows, name, _ in needs if rows[name].isna().all()]
    if missing:
        cure = ""
        if q_limits and any("qm" in name for name in missing):
            cure = " Without qmin and qmax, give --no-q-limits, where the command has that flag."
        raise InputError(
            f"{case.name} lacks the data for an AC power flow: the columns {', '.join(missing)}. "
            f"Add them, or use a case that has them.{cure}"
        )
    for table, rows, name, needed in needs:
        bad = np.zeros(len(getattr(case, table)), bool)
        bad[rows.index[(rows[name].isna() | ((name == "vm") & (rows[name] <= 0))) & needed]] = True
        origin(case, table).refuse(bad, lambda row, name=name: f"an AC power flow needs {name} here. Give it a value.")  # type: ignore[misc]


def _regulates(case: Case, grid: Grid) -> Array:
    """A unit holds a voltage, unless it is off, or has a fixed `mvar` and either no `vm` or a pq bus."""
    units, kind = case.generators.iloc[grid.unit_rows], case.buses["type"].to_numpy()[grid.bus_rows][grid.unit_bus]
    has_mvar, has_vm = units["mvar"].notna().to_numpy(), units["vm"].notna().to_numpy()
    return np.where(kind == "pq", has_vm & ~has_mvar, has_vm | ~has_mvar) & units["committed"].to_numpy()


def _column(table: pd.DataFrame, name: str, default: float) -> Array:
    return table[name].fillna(default).to_numpy()


def _load_shares(buses: pd.DataFrame) -> Array:
    """By [current or impedance, bus]: the share of MW as the real part, and that of Mvar as the imaginary one."""
    shares = []
    for name in ("current_share", "impedance_share"):
        shares.append(buses[name] + 1j * buses[f"{name}_mvar"].fillna(buses[name]))
    return np.array(shares)


class AcGrid:
    """Positions are the DC grid's. A branch has two ends: all the starts come first, then all the other ends."""

    def __init__(
        self, case: Case, grid: Grid, q_limits: bool, shift: Array | None = None, chosen: SetPoints | None = None
    ) -> None:
        """`shift` (radians) takes the place of the branches' own, and `chosen` that of the case's set points."""
        require_ac_data(case, grid, q_limits, chosen is None)
        self.grid, self.base = grid, case.base_mva
        buses, units = case.buses.iloc[grid.bus_rows], case.generators.iloc[grid.unit_rows]
        self.shunt = (_column(buses, "gs_mw", 0) + 1j * _column(buses, "bs_mvar", 0)) / self.base
        self.vm, self.va = _column(buses, "vm", 1), np.radians(_column(buses, "va", 0))
        self.regulates, self.set_point = _regulates(case, grid), _column(units, "vm", 1)
        self.fixed_q = _column(units, "mvar", 0) * units["committed"].to_numpy() * ~self.regulates / self.base
        self.unit_qmin, self.unit_qmax = (
            _column(units, name, side * np.inf) / self.base for name, side in (("qmin", -1), ("qmax", 1))
        )
        self.q_limits = q_limits
        self.near, self.far = np.append(grid.start, grid.end), np.append(grid.end, grid.start)
        self._set_admittances(case.branches.iloc[grid.branch_rows], shift)
        self._set_pattern()
        self._set_aims(units["regulated_bus"].to_numpy() if chosen is None else np.full(grid.n_units, ""))
        self.load_shares = _load_shares(buses)
        if chosen:
            self._choose(chosen, units["committed"].to_numpy())

    def _choose(self, chosen: SetPoints, on: Array) -> None:
        """Each unit holds its own bus. In an island where none would, they all do."""
        grid, island = self.grid, self.grid.island[self.grid.unit_bus]
        self.regulates = self.regulates | (on & ~np.isin(island, island[self.regulates]))
        self.vm, self.va, self.set_point = chosen.vm, chosen.va, chosen.vm[grid.unit_bus]
        self.fixed_q = chosen.mvar * (on & ~self.regulates) / self.base

    def reactive_limits(self, running: Array) -> tuple[Array, Array]:
        """By bus, the joint limits that are enforced on these units, as far as they regulate."""
        if not self.q_limits:
            return np.full(self.grid.n_buses, -np.inf), np.full(self.grid.n_buses, np.inf)
        on = running & self.regulates
        return self.by_bus(self.unit_qmin, on), self.by_bus(self.unit_qmax, on)

    def steady_range(self, units: Array) -> tuple[Array, Array]:
        """Of units that hold no voltage. One without reactive limits keeps the Mvar that the case gives it."""
        low, high, given = self.unit_qmin[units], self.unit_qmax[units], self.fixed_q[units]
        unknown = np.isinf(low) & np.isinf(high)
        return np.where(unknown, given, low), np.where(unknown, given, high)

    def varying(self, load: Array) -> Array | None:
        """The parts of these complex loads that are of constant current and of constant impedance, if any is."""
        if not self.load_shares.any():
            return None
        return self.load_shares.real * load.real + 1j * self.load_shares.imag * load.imag

    def _set_aims(self, named: Array) -> None:
        """`aim` is the bus whose voltage each bus's units hold.

        The buses that are held from afar are `remote`. The `members` hold one of those together, and `team` says which.
        """
        grid, given = self.grid, np.flatnonzero((named != "") & self.regulates)
        self.aim = np.arange(grid.n_buses)
        there, here = positions(grid.bus_ids, named[given]), grid.unit_bus[given]
        reached = (there >= 0) & (grid.island[there] == grid.island[here])
        self.aim[here[reached]] = there[reached]
        self.remote = np.unique(self.aim[self.aim != np.arange(grid.n_buses)])
        regulating = np.unique(grid.unit_bus[self.regulates])
        self.members = regulating[np.isin(self.aim[regulating], self.remote)]
        self.team = np.searchsorted(self.remote, self.aim[self.members])

    def _set_admittances(self, branches: pd.DataFrame, shift: Array | None) -> None:
        """The current into an end is `own` times its voltage plus `mutual` times the far end's."""
        r, x, charging, ratio = (branches[name].to_numpy() for name in ("r", "x", "b", "tap"))
        series = 1 / np.where(np.hypot(r, x) < LEAST_IMPEDANCE, 1j * LEAST_IMPEDANCE, r + 1j * x)
        angle = np.radians(branches["shift"].to_numpy()) if shift is None else shift
        tap = np.where(ratio == 0, 1, ratio) * np.exp(1j * angle)
        self.own = np.append((series + 0.5j * charging) / np.abs(tap) ** 2, series + 0.5j * charging)
        at_start, at_end = (branches[f"g_{end}"] + 1j * branches[f"b_{end}"] for end in ("from", "to"))
        self.end_shunt = np.append(at_start, at_end)
        self.own += self.end_shunt
        self.mutual = np.append(-series / tap.conj(), -series / tap)
        share = np.tile(self.grid.share, 2)
        self.own, self.mutual, self.end_shunt = self.own * share, self.mutual * share, self.end_shunt * share
        self.series, self.tap = series * self.grid.share, tap
        # Rounding in a current grows with the admittance.
        self.tolerance = 1e-9 + 1e-14 * np.abs(series).max(initial=0)

    def _set_pattern(self) -> None:
        """The admittance matrix keeps one pattern, whatever is out."""
        n, each = self.grid.n_buses, np.arange(self.grid.n_buses)
        rows, columns = np.concatenate([self.near, self.near, each]), np.concatenate([self.near, self.far, each])
        keys, slot = np.unique(rows * n + columns, return_inverse=True)
        self.row, self.column = np.divmod(keys, n)
        self.diagonal, self._starts = slot[-n:], np.searchsorted(self.row, np.arange(n + 1)).astype(np.int32)
        self._columns, branch = self.column.astype(np.int32), np.tile(np.arange(self.grid.n_branches), 4)
        values, shape = np.append(self.own, self.mutual), (len(keys), self.grid.n_branches)
        self._by_branch = sparse.csc_array((values, (slot[:-n], branch)), shape)

    def admittance(self, closed: Array, alive: Array) -> sparse.csr_array:
        """`closed` scales each branch's admittances."""
        values = self._by_branch @ closed.astype(complex)
        values[self.diagonal] += self.shunt * alive
        matrix = copy(self._pattern)  # far quicker than a new matrix, which checks its indices
        matrix.data = values
        return matrix

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        return sparse.csr_array(
            (np.zeros(len(self.row), complex), self._columns, self._starts), (self.grid.n_buses,) * 2
        )

    def by_bus(self, values: Array, units: Array) -> Array:
        """Sum the values of the marked units."""
        return totals(self.grid.unit_bus[units], values[units], self.grid.n_buses)

    def end_powers(self, v: Array, closed: Array) -> Array:
        """The complex power into each end."""
        near = v[self.near]
        return near * (self.own * near + self.mutual * v[self.far]).conj() * np.tile(closed, 2)

    def end_derivatives(self, v: Array) -> sparse.csr_array:
        """Those powers' derivatives by the angles and then the magnitudes, with every branch in."""
        n, near, far, vm = len(v), self.near, self.far, np.abs(v)
        own, cross = self.own.conj() * vm[near] ** 2, v[near] * (self.mutual * v[far]).conj()
        values = np.concatenate([1j * cross, -1j * cross, (2 * own + cross) / vm[near], cross / vm[far]])
        where = (np.tile(np.arange(len(near)), 4), np.concatenate([near, far, n + near, n + far]))
        return sparse.csr_array((values, where), (len(near), 2 * n))
