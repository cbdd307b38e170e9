"""Choosing prices together with the assortment."""
