"""A bound on the revenue of a forest that is tighter than the integer program's.

Without it, the three open instances of docs/benchmarks.md end with gaps of 6.0, 7.7 and 4.0%.
With it but without its branching, they end with 6.2, 2.6 and 1.0%.
"""
