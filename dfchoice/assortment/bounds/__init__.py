"""A bound on the revenue of a forest that is tighter than the integer program's."""
