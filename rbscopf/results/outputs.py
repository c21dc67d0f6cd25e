"""The tables of a dispatch, in DC and in AC. docs/results.md and docs/assessment.md describe each column."""

from rbscopf.case.options import INDICES
from rbscopf.case.outputs import output

_BRANCH = "branch from_bus to_bus"
_PRICE = "lmp energy loss congestion risk"

# fmt: off
PRICES = output("prices", "Risk-LMPs, $/MWh", "bus", f"bus {_PRICE} load_mw payment",
    optional="cap scheduling_lmp name relaxed_lmp voltage mvar_price dc_lmp stability", front="lmp", required=True)
HUB_PRICES = output("hub_prices", "Hubs, $/MWh", "hub", f"hub {_PRICE}", optional="cap voltage stability")
BRANCH_SUMMARY = output("branch_summary", "Branches that carry risk or bind", "branch",
    f"{_BRANCH} risk share states contingency loading rating_value", optional="name")
BUS_SUMMARY = output("bus_summary", "Voltages that pass a limit, bind or carry risk", "bus",
    "bus contingency vm limit excess limit_value risk", optional="name")
PRICING_POINT = output("pricing_point", "", "kind position contingency", "kind position contingency value", "value")
UNMONITORED = output("unmonitored", "Branches that are not monitored", "branch", "branch loading risk", optional="name")
FLOW_PRICES = output("flow_prices", "", "component kind branch contingency",
    "component kind branch contingency shadow_price", "shadow_price")
PRICE_CAUSES = output("price_causes", "Why these prices are what they are, $/MWh", "",
    "bus component branch contingency price shift_factor kind shadow_price cause")
PRICE_EFFECTS = output("price_effects", "The prices that these branches move most, $/MWh", "",
    "branch element id name price congestion risk shift_factor mw payment")
FLOWS = output("flows", "Flows", "branch", "branch mw from_bus to_bus rating_mw loading", "mw",
    optional="name mvar mva", front="loading", required=True)
CONSTRAINTS = output("constraints", "Binding limits", "kind branch contingency",
    f"{_BRANCH} contingency kind mw limit_mw shadow_price", required=True)
VIOLATIONS = output("violations", "Overloads", "kind branch contingency",
    f"{_BRANCH} contingency kind mw limit_mw overload_mw states", required=True)
RISK = output("risk", "Risk, by branch and contingency", "branch contingency",
    f"{_BRANCH} contingency probability mw loading severity risk", required=True)
RESIDUAL_RISK = output("residual_risk", "Risk that remains at the safest dispatch", "branch",
    f"{_BRANCH} risk relievable")
REDISPATCH = output("redispatch", "Corrective moves", "contingency generator", "contingency generator bus mw", "mw",
    front="mw")
CUT_OFF = output("cut_off", "Load and generation cut off", "contingency",
    "contingency probability buses load_mw generation_mw", front="load_mw")
SETTLEMENT = output("settlement", "Settlement", "generator",
    "generator bus mw energy_price energy_revenue reserve_revenue cost profit lost_opportunity",
    optional="mvar_payment", front="profit")
AREAS = output("areas", "Areas", "area", f"area {_PRICE} load_mw payment", optional="cap voltage stability",
    front="lmp")
CONTINGENCY_LIST = output("contingency_list", "", "contingency element id", "contingency element id probability",
    "probability")
SKIPPED = output("skipped", "", "contingency element id", "contingency element id reason")
ITERATIONS = output("iterations", "", "round",
    "round stage layer multiplier lower_bound best_objective cost overload_mw risk cuts seconds")
ADDED_CONSTRAINTS = output("added_constraints", "", "constraint", "constraint value dual")
ADDED_VARIABLES = output("added_variables", "", "variable", "variable value")
AC_MARGINS = output("ac_margins", "MW taken off the limits", "branch", "branch intact_mw outage_mw",
    "intact_mw outage_mw")
FAULTS = output("faults", "Faults, from the worst", "",
    "contingency branch from_bus place fault_type protection status peak_angle critical_clearing_time units_lost "
    "lost_mw probability impact risk")
STABILITY_LIMITS = output("stability_limits", "Stability limits", "limit",
    "limit element terms max_mw risk direction worst_fault")

AC_CONTINGENCIES = output("ac_contingencies", "Contingencies in AC", "contingency",
    "contingency rank probability status dc_severity ac_severity dc_loading ac_loading overloads voltage_violations "
    "vm_min vm_max loss_mw loss_mvar dead_mw angular_separation cascade_trips "
    + " ".join(f"{name}_{kind}" for kind in ("index", "estimate") for name in INDICES))
AC_VIOLATIONS = output("ac_violations", "Violations in AC", "contingency kind id", "contingency kind id value limit")
AC_BUSES = output("ac_buses", "Intact voltages", "bus", "bus vm va vmin vmax generation_mw generation_mvar at_limit")
AC_FLOWS = output("ac_flows", "Intact AC flows", "branch", f"{_BRANCH} mw mvar to_mw to_mvar mva dc_mw loading",
    front="loading")
QV_CURVES = output("qv_curves", "", "", "bus contingency vm mvar")
QV_MARGINS = output("qv_margins", "Reactive margins", "bus contingency", "bus contingency margin_mvar vm at_nose")
# fmt: on

IN_AC = (AC_VIOLATIONS, QV_MARGINS, AC_CONTINGENCIES, AC_BUSES, AC_FLOWS, QV_CURVES)
