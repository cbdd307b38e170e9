"""A few stores that stand for a large chain, where all of them would take too long."""

import numpy as np

from dfchoice.core.arrays import Floats, Ints


def spread_over(stores: Ints, sizes: Floats, count: int) -> Ints:
    """At most ``count`` of the stores, evenly spaced from the small to the large."""
    if len(stores) <= count:
        return stores
    by_size = stores[np.argsort(sizes[stores], kind="stable")]
    middles = (np.arange(count) + 0.5) * len(stores) / count
    return np.sort(by_size[middles.astype(np.intp)])
