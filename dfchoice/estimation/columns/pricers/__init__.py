"""Pricers: given a score for every choice, they find trees with a high total."""
