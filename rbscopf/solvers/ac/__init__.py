"""The AC dispatch and remedial actions, on an interior-point solver."""
