"""Filters for the user's plants: steady, on records and online; forecasts and fits."""
