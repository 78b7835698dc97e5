"""Steady-state filters."""
