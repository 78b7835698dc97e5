"""Shaping filters for spectra that are given as tables."""
