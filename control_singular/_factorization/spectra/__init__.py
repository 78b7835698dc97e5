"""Rational spectra and their factors."""
