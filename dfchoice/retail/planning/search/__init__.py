"""Choosing the assortments, and deciding whether they are clearly better."""
