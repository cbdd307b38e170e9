"""How many customers buy at all: lost sales and category expansion, from the stores' totals."""
