"""The tables of a case: columns, defaults and ranges. docs/case-format.md gives their meaning."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from rbscopf.case.dynamic_data import MACHINE_DATA, PARAMETERS
from rbscopf.case.load_data import LOAD_DEFAULTS, REGIONS, SIGNED

NAN, INF = math.nan, math.inf
MOST_CIRCUITS = 20  # a row of more is an equivalent, whose circuits mean nothing one by one


@dataclass(frozen=True)
class Column:
    """A column without a default must be given in every row; a NaN default means "not given"."""

    name: str
    kind: Literal["id", "number", "switch", "text"] = "number"
    default: Any = None
    low: float = -INF
    high: float = INF
    infinite: bool = False
    choices: tuple[str, ...] = ()
    refers_to: str = ""
    or_store: bool = False  # the id may be that of a store instead
    later: bool = False  # added since the format's first release, so a stored case may use the name for its own


@dataclass(frozen=True)
class Table:
    """`key` names the columns that no two rows may share."""

    name: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    required: bool = False
    wide: bool = False  # its other columns are data too, and hold numbers
    later: bool = False  # as for a column


def _rating(name: str) -> Column:
    return Column(name, default=0.0, low=0, infinite=True)


def _bus(name: str = "bus") -> Column:
    return Column(name, "id", refers_to="buses")


NAME = Column("name", "text", "")
IN_SERVICE = Column("in_service", "switch", True)
GENERATOR = Column("generator", "id", refers_to="generators")
PROVIDER = Column("generator", "id", refers_to="generators", or_store=True)
PRODUCT = Column("product", "id", refers_to="reserve_products")
ELEMENT = (Column("element", "text", choices=("branch", "generator")), Column("id", "id"))
_DERATING = ("deratings_per_year", "derated_hours", "derated_mw")
_ADVERSE = ("adverse_failures_per_year", "adverse_repair_hours")
_SWITCHING = ("startup_cost", "shutdown_cost", "min_up_hours", "min_down_hours")
_LOAD_SHARES = ("current_share", "impedance_share")
_MODEL_PARAMETERS = dict.fromkeys(name for names in PARAMETERS.values() for name in names)
_RATES = (
    *ELEMENT,
    Column("failures_per_year", low=0),
    *(Column(name, default=NAN, low=0) for name in ("repair_hours", *_DERATING, *_ADVERSE)),
    Column("region", "text", ""),
)

_TABLES = (
    Table(
        "buses",
        ("bus",),
        (
            Column("bus", "id"),
            NAME,
            Column("type", "text", "pq", choices=("pq", "pv", "reference", "isolated")),
            Column("load_mw", default=0.0),
            Column("gs_mw", default=0.0),
            Column("area", "id", "1"),
            Column("zone", "id", "1"),
            Column("base_kv", default=NAN),
            Column("latitude", default=NAN, low=-90, high=90),
            Column("longitude", default=NAN),
            Column("load_mvar", default=NAN),
            Column("bs_mvar", default=NAN),
            Column("vm", default=NAN),
            Column("va", default=NAN),
            Column("vmin", default=NAN, infinite=True),
            Column("vmax", default=NAN, infinite=True),
            *(Column(name, default=0.0, later=True) for name in _LOAD_SHARES),
            *(Column(f"{name}_mvar", default=NAN, later=True) for name in _LOAD_SHARES),
            *(Column(name, default=NAN, later=True) for name in ("bs_min_mvar", "bs_max_mvar")),
            Column("bs_step_mvar", default=0.0, low=0, later=True),
        ),
        required=True,
    ),
    Table(
        "branches",
        ("branch",),
        (
            Column("branch", "id"),
            NAME,
            _bus("from_bus"),
            _bus("to_bus"),
            Column("x"),
            Column("r", default=0.0),
            Column("b", default=0.0),
            *(Column(name, default=0.0, later=True) for name in ("g_from", "b_from", "g_to", "b_to")),
            Column("tap", default=1.0),
            Column("shift", default=0.0),
            Column("shift_min", default=NAN),
            Column("shift_max", default=NAN),
            *(Column(name, default=NAN, low=0.1, later=True) for name in ("tap_min", "tap_max")),
            *(Column(name, default=0.0, low=0, later=True) for name in ("tap_step", "shift_step")),
            Column("circuit", "text", ""),
            Column("circuits", default=1.0, low=0, later=True),
            Column("device", "text", ""),
            Column("group", "text", ""),
            _rating("normal"),
            _rating("lte"),
            _rating("ste"),
            _rating("dal"),
            Column("miles", default=NAN, low=0, later=True),
            Column("angmin", default=-360.0, infinite=True),
            Column("angmax", default=360.0, infinite=True),
            IN_SERVICE,
        ),
        required=True,
    ),
    Table(
        "generators",
        ("generator",),
        (
            Column("generator", "id"),
            NAME,
            _bus(),
            Column("pmin", default=0.0, infinite=True),
            Column("pmax", infinite=True),
            Column("cost_constant", default=NAN),
            Column("cost_linear", default=NAN),
            Column("cost_quadratic", default=NAN),
            Column("committed", "switch", True),
            Column("ramp_mw_per_min", default=NAN, low=0, infinite=True),
            Column("initial_mw", default=NAN),
            Column("participation", default=NAN, low=0),
            Column("corrective_mw", default=NAN, low=0, infinite=True),
            Column("emission_rate", default=NAN, later=True),
            IN_SERVICE,
            Column("mw", default=NAN),
            Column("mvar", default=NAN),
            Column("qmin", default=NAN, infinite=True),
            Column("qmax", default=NAN, infinite=True),
            Column("vm", default=NAN),
            Column("regulated_bus", "text", "", refers_to="buses"),
            *(Column(name, default=0.0, low=0, later=True) for name in _SWITCHING),
            *(Column(name, default=INF, low=0, infinite=True, later=True) for name in ("startup_mw", "shutdown_mw")),
            Column("must_run", "switch", False, later=True),
            Column("initial_hours", default=NAN, infinite=True, later=True),
            Column("ramp_down_mw_per_min", default=NAN, low=0, infinite=True, later=True),
            Column("reserve_in_ramp", "switch", False, later=True),
            Column("energy_limit_mwh", default=INF, low=0, infinite=True, later=True),
            *(Column(name, default=NAN, later=True) for name in MACHINE_DATA),
        ),
        required=True,
    ),
    Table("cost_curves", ("generator", "mw"), (GENERATOR, Column("mw"), Column("cost"))),
    Table(
        "startup_costs",
        ("generator", "hours_off"),
        (GENERATOR, Column("hours_off", low=0), Column("cost", low=0)),
        later=True,
    ),
    Table(
        "storage",
        ("storage",),
        (
            Column("storage", "id"),
            NAME,
            _bus(),
            *(Column(name, low=0, infinite=True) for name in ("charge_mw", "discharge_mw")),
            Column("energy_mwh", low=0),
            *(Column(name, default=1.0, low=0.01, high=1) for name in ("charge_efficiency", "discharge_efficiency")),
            Column("initial_mwh", default=0.0, low=0),
            Column("final_mwh", default=NAN, low=0),
            Column("min_mwh", default=0.0, low=0),
            Column("cyclic", "switch", False),
            Column("standing_loss", default=0.0, low=0, high=0.99),
            Column("cost_linear", default=0.0, low=0),
            Column("energy_value", default=NAN, low=0),
            Column("reserve_hours", default=1.0, low=0),
            IN_SERVICE,
        ),
        later=True,
    ),
    Table(
        "contingencies",
        ("contingency", "element", "id"),
        (
            Column("contingency", "id"),
            Column("element", "text", choices=("branch", "generator", "dcline", "load", "part")),
            Column("id", "id"),
            Column("probability", low=0, high=1),
        ),
    ),
    Table(
        "load_parts", ("load",), (Column("load", "id"), _bus(), Column("mw"), Column("mvar", default=NAN)), later=True
    ),
    Table("outages", ("element", "id"), _RATES),
    Table("published_outages", ("element", "id"), _RATES, later=True),
    Table("offers", ("generator", "mw"), (GENERATOR, Column("mw"), Column("price"))),
    Table(
        "dclines",
        ("dcline",),
        (
            Column("dcline", "id"),
            NAME,
            _bus("from_bus"),
            _bus("to_bus"),
            Column("pmin", default=0.0),
            Column("pmax"),
            Column("loss_mw", default=0.0),
            Column("loss_rate", default=0.0, low=-0.99, high=0.99),
            Column("cost_linear", default=0.0),
            IN_SERVICE,
            Column("mw", default=NAN, later=True),
        ),
    ),
    Table(
        "interfaces",
        ("interface",),
        (
            Column("interface", "id"),
            Column("min_mw", default=-INF, infinite=True),
            Column("max_mw", default=INF, infinite=True),
        ),
    ),
    Table(
        "interface_branches",
        ("interface", "branch"),
        (
            Column("interface", "id", refers_to="interfaces"),
            Column("branch", "id", refers_to="branches"),
            Column("weight", default=1.0),
        ),
    ),
    Table(
        "reserve_products",
        ("product",),
        (
            Column("product", "id"),
            Column("direction", "text", "up", choices=("up", "down")),
            Column("minutes", low=1e-6, infinite=True),
            Column("offline", "switch", False),
            Column("counts_toward", "text", "", refers_to="reserve_products"),
        ),
    ),
    Table(
        "reserves",
        ("reserve",),
        (
            Column("reserve", "id"),
            PRODUCT,
            Column("requirement_mw", low=0),
            Column("area", "text", ""),
            Column("zone", "text", "", refers_to="reserve_zones"),
            Column("shortage_price", default=1000.0, low=0, infinite=True),
        ),
    ),
    Table("reserve_zones", ("zone", "generator"), (Column("zone", "id"), PROVIDER)),
    Table(
        "reserve_offers",
        ("generator", "product"),
        (PROVIDER, PRODUCT, Column("price", default=0.0), Column("max_mw", default=INF, low=0, infinite=True)),
    ),
    Table("hubs", ("hub", "bus"), (Column("hub", "id"), _bus(), Column("weight", default=1.0, low=0)), later=True),
    Table("monitored", ("branch",), (Column("branch", "id", refers_to="branches"),), later=True),
    Table(
        "dynamics",
        ("generator", "model"),
        (
            Column("generator", "id"),
            Column("model", "text"),
            *(Column(name, default=NAN) for name in (*MACHINE_DATA, *_MODEL_PARAMETERS)),
            Column("record", "text", ""),
        ),
        later=True,
    ),
    Table(
        "composite_loads",
        ("element", "id"),
        (
            Column("element", "text", choices=("all", "area", "zone", "bus")),
            Column("id", "id", "all"),
            Column("region", "text", "", choices=("", *REGIONS)),
            *(Column(name, default=NAN, low=-INF if name in SIGNED else 0) for name in LOAD_DEFAULTS),
        ),
        later=True,
    ),
    Table(
        "stability_limits",
        ("limit",),
        (
            Column("limit", "id"),
            Column("element", "text", choices=("generator", "branch")),
            Column("terms", "text"),
            Column("max_mw", infinite=True),
            Column("risk", default=NAN),
            *(Column(name, "text", "") for name in ("direction", "worst_fault")),
        ),
        later=True,
    ),
    Table("series", ("time",), (Column("time", "id"),), wide=True),
)

TABLES = {table.name: table for table in _TABLES}
ELEMENT_TABLES = {"branch": "branches", "generator": "generators", "dcline": "dclines", "part": "branches"}
OUTAGE_LISTS = ("contingencies", "outages", "published_outages")
BY_BUSES = ("from_bus", "to_bus", "circuit")  # columns that may name a branch in those lists
