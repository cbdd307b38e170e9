"""The methods that need no solver: enumeration, sorting, tabu search, and small assortments."""
