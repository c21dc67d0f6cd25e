"""One module per file format, and one shared way to decode text and tables."""
