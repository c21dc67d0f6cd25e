"""pandapower networks, saved as JSON or live."""
