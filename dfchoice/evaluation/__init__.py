"""Judging models: held-out error, revenue gaps, studies and product effects."""
