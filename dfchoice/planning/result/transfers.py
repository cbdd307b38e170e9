"""Where the units of some products go, or where they come from."""

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.labels import Label


def transfer_shares(before: Floats, after: Floats, subjects: Bools) -> Floats:
    """Models x (N + 1): the part of the subjects' change in units that each option makes up.

    ``before`` and ``after`` are models x N. Column 0 is the part that the category loses or wins,
    so each row sums to 1. A row is NaN if the subjects' units do not change.
    """
    change = after - before
    moved = change[:, subjects].sum(axis=1, keepdims=True)
    moved = np.where(np.abs(moved) > 1e-12 * before.sum(axis=1, keepdims=True), moved, np.nan)
    others = -change * ~subjects / moved
    return np.column_stack([1 - others.sum(axis=1), others])


def by_label(
    shares: Floats, products: tuple[Label, ...], shown: Bools
) -> dict[Label | None, float]:
    """One row of `transfer_shares` for None and the products shown. It is empty for NaN."""
    if np.isnan(shares).any():
        return {}
    listed = {products[k]: float(shares[k + 1]) + 0.0 for k in np.flatnonzero(shown).tolist()}
    return {None: float(shares[0]), **dict(sorted(listed.items(), key=lambda item: -item[1]))}
