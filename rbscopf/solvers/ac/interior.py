"""The one place that knows the interior-point solver: POUNCE, or else Ipopt through cyipopt."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from rbscopf.arrays import Array
from rbscopf.errors import InputError
from rbscopf.solvers.ac.program import Functions, Program

SOLVERS = ("pounce", "cyipopt")
SOLVED = (0, 1)  # Ipopt's codes for an optimum, and for one to a looser tolerance
UNBOUNDED = 1e20
Options = Mapping[str, Any]
OPTIONS: Options = {
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,  # a slack just below zero, times its penalty, would lower the objective
    "nlp_scaling_method": "none",  # the penalties would decide an automatic scale
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_iter": 5,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_compl_inf_tol": 1e-6,
    "max_iter": 500,
}
# A start that is near the answer is not pushed far from its bounds.
NEAR: Options = {"mu_strategy": "adaptive"} | dict.fromkeys(
    ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-4
)
FAR: Options = {}
SCALED: Options = {"nlp_scaling_method": "gradient-based", "mu_strategy": "adaptive"}


@dataclass(frozen=True)
class Point:
    """`duals` are what raising each row's body would cost, and `pressure` what raising a column's bound would save."""

    x: Array
    duals: Array
    pressure: Array


def solver() -> Any:
    os.environ.setdefault("RUST_LOG", "off")  # POUNCE logs whatever its print level
    for name in SOLVERS:
        with suppress(ImportError):
            return import_module(name)
    raise InputError(
        'AC optimisation needs an interior-point solver. In the rbscopf folder, run: pip install ".[ac]". '
        "Ipopt serves too, if cyipopt is installed."
    )


class _Callbacks(Functions):
    def __init__(self, program: Program, scale: float, stop: Callable[[], Any]) -> None:
        super().__init__(program, scale)
        self._stop = stop

    def intermediate(self, *_: Any, **__: Any) -> bool:
        return not self._stop()


def minimise(
    program: Program, scale: float, tries: tuple[Options, ...], stop: Callable[[], Any] = bool
) -> Point | None:
    """A local optimum, or None if none of the tries finds one. `scale` should bring the costs to about 1."""
    callbacks = _Callbacks(program, scale, stop)
    bounds = (own.clip(-UNBOUNDED, UNBOUNDED) for own in (program.low, program.high, program.row_low, program.row_high))
    sides = dict(zip(("lb", "ub", "cl", "cu"), bounds, strict=True))
    for options in tries:
        problem = solver().Problem(n=len(program.start), m=len(program.row_low), problem_obj=callbacks, **sides)
        for name, value in {**OPTIONS, **options}.items():
            problem.add_option(name, value)
        with np.errstate(all="ignore"):  # the solver steps back from a trial point that overflows
            x, found = problem.solve(program.start.clip(program.low, program.high))
        if found["status"] in SOLVED:
            pressure = (np.array(found["mult_x_U"]) - found["mult_x_L"]) / scale
            return Point(x, np.array(found["mult_g"]) / scale, pressure)
        if stop():
            break
    return None
