"""Regulators and controllers, and the Riccati equations in python-control's call forms."""
