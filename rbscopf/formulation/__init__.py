"""Pyomo blocks, one per group of equations. The files in models/ show them in use."""

from rbscopf.formulation.ac_flows import add_ac_flows, add_voltage_limits
from rbscopf.formulation.blocks import add_balance, add_controls, add_links, add_offers, add_reserves
from rbscopf.formulation.commitment import add_commitment
from rbscopf.formulation.flows import add_contingency_flows, add_flow_limits, add_intact_flows, add_moves
from rbscopf.formulation.horizon import prepare_commitment
from rbscopf.formulation.problem import prepare, prepare_intervals
from rbscopf.formulation.risk import add_risk, add_severity
from rbscopf.formulation.whole import objective

__all__ = [
    "add_ac_flows",
    "add_balance",
    "add_commitment",
    "add_contingency_flows",
    "add_controls",
    "add_flow_limits",
    "add_intact_flows",
    "add_links",
    "add_moves",
    "add_offers",
    "add_reserves",
    "add_risk",
    "add_severity",
    "add_voltage_limits",
    "objective",
    "prepare",
    "prepare_commitment",
    "prepare_intervals",
]
