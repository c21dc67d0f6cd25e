"""Contingency probabilities and severity curves."""
