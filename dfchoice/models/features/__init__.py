"""The model of choices with prices, features and returning customers (docs/features.md)."""
