"""Our NetCDF format, written and opened."""
