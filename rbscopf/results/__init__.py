"""A solved problem as a summary and tables: built, saved and read back."""
