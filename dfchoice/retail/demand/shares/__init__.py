"""Which product a buyer picks, given that she buys."""
