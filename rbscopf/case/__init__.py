"""Immutable, validated tables and settings."""
