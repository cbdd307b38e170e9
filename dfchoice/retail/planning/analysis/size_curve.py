"""What the chain would earn under each limit on the size of its assortments."""

from collections.abc import Callable

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.result.fields import SizePoint
from dfchoice.retail.planning.search.assortments import AssortmentSearch
from dfchoice.retail.planning.uncertainty.ensemble import compare, evenly_spaced

SAMPLED_STORES = 24  # for a local search of every store at every size


def size_curve(
    search: AssortmentSearch, planned: Bools, is_shared: bool, tick: Callable[[float], None]
) -> tuple[SizePoint, ...]:
    """The gain at each size that the other rules allow. Clusters keep their stores."""
    ensemble = search.ensemble
    n_products = planned.shape[1]
    groups: list[Ints]
    if is_shared:
        first, cluster = distinct_rows(planned)
        groups = [np.flatnonzero(cluster == number) for number in range(len(first))]
    else:
        most = len(planned) if search.is_exhaustive else SAMPLED_STORES
        groups = list(evenly_spaced(ensemble.stores, ensemble.central.customers, most)[:, None])

    grid = np.linspace(1, n_products, min(n_products, constants.MOST_SIZES)).round().astype(int)
    sizes = sorted({*grid.tolist(), max(int(planned.sum(axis=1).max()), 1)}, reverse=True)
    assortments = {size: planned.copy() for size in sizes}
    for done, stores in enumerate(groups, 1):
        left = list(assortments)
        for size, assortment in zip(left, search.by_size(stores, planned, left), strict=True):
            if assortment is None:
                del assortments[size]
            else:
                assortments[size][stores] = assortment
        tick(done / len(groups))

    # A sample of the stores bears its customers' part of the listing fees.
    used = np.concatenate(groups)
    customers = ensemble.central.customers
    ensemble = attrs.evolve(ensemble, fees=ensemble.fees * customers[used].sum() / customers.sum())

    def earnings(own: Bools) -> Floats:
        return ensemble.with_fees(ensemble.earnings(used, own[used]), own)

    before = earnings(search.today)
    return tuple(
        SizePoint(size, *compare(before, earnings(assortments[size])))
        for size in sorted(assortments)
    )
