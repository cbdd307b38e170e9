"""Fitting cases with prices, features and returning customers (docs/features.md)."""
