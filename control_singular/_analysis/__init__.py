"""Properties of a system or a loop, as results that print and plot themselves."""
