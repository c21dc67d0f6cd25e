"""What every resource has. The rest of the engine loops over `problem.resources`, and names none that it need not."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from rbscopf.arrays import Array
from rbscopf.case.case import Case
from rbscopf.case.outputs import Columns, Output
from rbscopf.case.reading import equal
from rbscopf.case.settings import Settings
from rbscopf.formulation.algebra import Block
from rbscopf.formulation.offers import Offers
from rbscopf.formulation.system import System

NONE = np.zeros(0, int)
Entries = tuple[Array, Array, Array]  # a bus or branch, a control within its resource, and an amount
NO_ENTRIES: Entries = (NONE, NONE, np.zeros(0))


def _none() -> Any:
    return field(default_factory=NONE.copy)


@dataclass(frozen=True)
class Kind:
    """Controls of one kind: their ids, where they sit in the grid or the case, their bounds and linear costs.

    `into` holds the MW into buses per unit of each control, and `fixed` the MW that go in whatever its value.
    `shifts` holds the phase shift of branches per unit of each control, in radians times the MVA base.
    """

    ids: Array = _none()
    at: Array = _none()
    low: Array = _none()
    high: Array = _none()
    cost: Array = _none()
    into: Entries = NO_ENTRIES
    fixed: Entries = NO_ENTRIES
    shifts: Entries = NO_ENTRIES

    def injections(self, values: Array) -> Entries:
        """The MW that go into buses at these values."""
        (bus, control, mw), fixed = self.into, self.fixed
        return np.append(bus, fixed[0]), np.append(control, fixed[1]), np.append(mw * values[control], fixed[2])


def one_each(places: Array, amount: float = 1.0) -> Entries:
    """Each control acts on the one bus or branch beside it."""
    return places, np.arange(len(places)), np.full(len(places), amount)


class Inputs(NamedTuple):
    """What resources are built from. `units` are the generators in service, and `load` is MW by bus.

    `free` marks the units that the model itself switches on and off.
    """

    case: Case
    settings: Settings
    system: System
    units: pd.DataFrame
    offers: Offers
    load: Array
    free: Array


class Beyond(NamedTuple):
    """What lies outside a window of intervals that are cleared jointly."""

    hours_before: float = 0.0  # of the run
    hours_after: float = 0.0
    energy_value: float | None = None  # $/MWh assumed for stored energy; without it, stores end the window refilled


class Cleared(NamedTuple):
    """A resource's part of a solution. Without prices, `duals` is empty and `revenue` ($/h by control) is NaN."""

    values: Array
    variables: dict[str, Array]
    duals: dict[str, Array]
    revenue: Array


class SavedTables(Protocol):
    def table(self, output: Output) -> pd.DataFrame: ...

    def aligned(self, output: Output, ids: Array, default: float | None = None) -> pd.DataFrame: ...


class Resource:
    """A part of the market. Its `controls` join the balance, the flows, the cost and the settlement by themselves."""

    name: ClassVar[str]  # of its Pyomo variable, and of its revenue in the settlement
    noun: ClassVar[str] = ""  # for its controls, in a message
    outputs: ClassVar[tuple[Output, ...]] = ()
    trades: ClassVar[bool] = True  # whether it is paid the bus price for its MW, under its own name
    physical: ClassVar[bool] = True  # false for an allowance, which the AC network finds for itself
    variables: ClassVar[tuple[str, ...]] = ()  # the Pyomo variables of `add` whose values `tables` or `carry` needs
    rows: ClassVar[tuple[str, ...]] = ()  # and the constraints whose duals it needs

    controls = Kind()

    def __init__(self, inputs: Inputs) -> None:
        """Keep the data that the other methods need. They see nothing else, so `same_rows` can miss nothing."""

    @property
    def firm_limits(self) -> str:
        """Its limits in a message, if they can leave this case without a solution."""
        return f"the {self.noun}" if self.noun and len(self.controls.ids) else ""

    def add(self, block: Block) -> None:
        """Add rows within an interval. The variable `name` is there, and its bounds are no longer in `controls`."""

    def begin(self, block: Block) -> None:
        """Add rows between a window's first block, which is otherwise complete, and the state before it."""

    def link(self, block: Block, before: Self, earlier: Block) -> None:
        """Add rows between this interval's block and that of the one before."""

    def placed(self, window: Sequence[Self], t: int, beyond: Beyond) -> Self:
        """Itself as interval t of a window. Until it is placed, it is a whole run of its own."""
        return self

    def carry(self, values: Array, variables: dict[str, Array]) -> Any:
        """The state that these values of its controls and `variables` leave for the next interval."""

    def following(self, state: Any, intervals: int) -> Self:
        """Itself, started from the state of so many intervals ago. The state of a run's first interval is None."""
        return self

    def tables(self, cleared: Cleared) -> dict[str, Columns]:
        """Its `outputs`, by name."""
        return {}

    def restore(self, saved: SavedTables) -> Array:
        """Its controls from a saved result: by default, the column `mw` of its first output."""
        if not self.outputs or "mw" not in self.outputs[0].names:
            return np.zeros(0)
        return saved.aligned(self.outputs[0], self.controls.ids)["mw"].to_numpy(float)

    def as_given(self) -> Array:
        """Its controls in the case's own dispatch."""
        return np.clip(0.0, self.controls.low, self.controls.high)

    def unstated(self) -> bool:
        """Whether `as_given` has to guess."""
        return self.trades and bool(len(self.controls.ids))

    def bounded(self, low: Array, high: Array) -> Self:
        changed = copy(self)
        changed.controls = replace(self.controls, low=low, high=high)
        return changed

    def stated(self) -> Self:
        """Itself without the bounds of its controls, which are put anew into a model that is used again."""
        return self.bounded(NONE, NONE)

    def same_rows(self, other: "Resource") -> bool:
        """Whether a model that was stated for the other resource holds for this one."""
        return type(self) is type(other) and equal(vars(self.stated()), vars(other.stated()))
