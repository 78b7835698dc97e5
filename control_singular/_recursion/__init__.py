"""The time-varying filter and smoother, on arrays alone."""
