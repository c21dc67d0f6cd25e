"""Topology, one factorisation, shift factors and contingency screening."""
