"""What users run: solve, compare, sweep, what-if and intervals."""
