"""PyPSA networks: a CSV folder, a netCDF file or a live network."""
