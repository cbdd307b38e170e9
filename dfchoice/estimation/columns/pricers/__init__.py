"""Pricers: given a dual value for every choice, they find trees of negative reduced cost."""
