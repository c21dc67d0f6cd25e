"""PSS/E's files: RAW and RAWX cases, contingency and monitor lists with their subsystems, and costs."""
