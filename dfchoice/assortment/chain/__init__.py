"""The assortments of all stores of a chain, chosen together."""
