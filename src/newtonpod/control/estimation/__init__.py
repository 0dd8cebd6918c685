"""From a few noisy readings to a reduced model's state."""
