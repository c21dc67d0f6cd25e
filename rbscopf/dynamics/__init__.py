"""Judge a dispatch in time: whether its machines stay in step after a fault."""
