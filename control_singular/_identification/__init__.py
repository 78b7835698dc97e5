"""Innovations models, residuals and stochastic realization."""
