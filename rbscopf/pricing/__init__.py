"""Duals into price components."""
