"""Choosing prices together with the shelf."""
