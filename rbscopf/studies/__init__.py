"""What users run: a solve, a comparison, and their results."""
