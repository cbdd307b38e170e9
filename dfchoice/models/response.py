"""How stores, prices and promotions shift the utility of each product."""

import attrs
import numpy as np

from dfchoice.core.arrays import ARRAY_EQ, Floats, StaysFrozen


@attrs.frozen(unsafe_hash=False, slots=False)
class Response(StaysFrozen):
    """The coefficients of the utility shifts, for S stores, K kinds of promotion and N products.

    With x = log(price / regular price) and m_k the amount of promotion k, a product j in store s
    has

        slope  = price_effects[j] + store_price_effects[s] + sum of m_k promotion_price_effects[k]
        shift = tastes[s, j] + slope x + sum of m_k promotion_effects[k, j]

    A product's utility shift depends on its own price alone. That is what keeps price optimization
    exact.
    """

    tastes: Floats = attrs.field(eq=ARRAY_EQ)  # S x N
    price_effects: Floats = attrs.field(eq=ARRAY_EQ)  # N
    store_price_effects: Floats = attrs.field(eq=ARRAY_EQ)  # S
    promotion_effects: Floats = attrs.field(eq=ARRAY_EQ)  # K x N
    promotion_price_effects: Floats = attrs.field(eq=ARRAY_EQ)  # K

    def slopes(self, store: int | None, promotions: Floats) -> Floats:
        """The slope of each product. promotions is K x ... x N, and None is the average store."""
        own = 0.0 if store is None else self.store_price_effects[store]
        promoted = np.einsum("k,k...->...", self.promotion_price_effects, promotions)
        return np.asarray(self.price_effects + own + promoted)

    def shifts(self, store: int | None, log_prices: Floats, promotions: Floats) -> Floats:
        """That of each product. log_prices is ... x N, and promotions is K x ... x N."""
        taste = 0.0 if store is None else self.tastes[store]
        promoted = np.einsum("kn,k...n->...n", self.promotion_effects, promotions)
        return np.asarray(taste + self.slopes(store, promotions) * log_prices + promoted)
