"""The methods that need no solver: enumeration, sorting and tabu search."""
