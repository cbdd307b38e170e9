"""Prices and costs, as a log and a product table both have them."""
