"""Polynomial matrices: their spectral factors, and matrix fractions."""
