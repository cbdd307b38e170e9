"""Fitting models to choice data."""
