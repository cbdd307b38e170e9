"""Choices in memory: what was offered, and what was chosen."""
