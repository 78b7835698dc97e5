"""Zeros, inner-outer and spectral factorization, positive realness, and polynomial design."""
