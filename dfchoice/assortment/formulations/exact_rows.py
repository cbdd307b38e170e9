"""A store's rules as rows that an engine keeps, however small some of their coefficients are.

An engine lets a row be broken by about 1e-6 of its largest coefficient, and so overlooks smaller
ones. Such a row is written as in long addition. With K a . x = (whole + rest) . x, and an integer
carry c,

    a . x <= b   exactly if   whole . x + c <= floor(K b)  and  rest . x - c <= K b - floor(K b).

In the second row the small coefficients are K times as large.
"""

import math

import numpy as np

from dfchoice.assortment.formulations.program import ProgramBuilder
from dfchoice.core.arrays import Floats

_BASE = 1000.0  # K
_VISIBLE = 1e-4  # the smallest coefficient that an engine is trusted with
_MOST_CARRIES = 3  # with which the rows are as exact as the rules' own allowance for rounding


def add_exact_rows(builder: ProgramBuilder, matrix: Floats, limits: Floats) -> None:
    """Add the rows that can bind. The largest coefficient of each is 1 in size."""
    binding = np.maximum(matrix, 0).sum(axis=1) > limits
    for row, limit in zip(matrix[binding], limits[binding].tolist(), strict=True):
        columns = np.flatnonzero(row)
        rest = row[columns]
        smallest = float(np.abs(rest).min(initial=1))
        for _ in range(min(math.ceil(math.log(_VISIBLE / smallest, _BASE)), _MOST_CARRIES)):
            whole = np.floor(_BASE * rest)
            (carry,) = builder.add_variables(1, upper=len(columns), integer=True).tolist()
            builder.add_row([(columns, whole), (carry, 1)], upper=math.floor(_BASE * limit))
            columns = np.append(columns, carry)
            rest = np.append(_BASE * rest - whole, -1)
            limit = _BASE * limit % 1
        kept = np.abs(rest) >= builder.negligible
        builder.add_row([(columns[kept], rest[kept])], upper=limit - rest[~kept].clip(max=0).sum())
