"""The Markov chain choice model (Blanchet, Gallego and Goyal 2016)."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

import dfchoice as dc

Array = NDArray[Any]
_EQUAL = attrs.cmp_using(eq=np.array_equal)


def _probabilities(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Array:
    array = np.array(values, dtype=np.float64)
    if array.shape != shape:
        raise dc.InputError(f"{name} has shape {array.shape}; expected {shape}")
    if not ((array >= 0).all() and np.allclose(array.sum(axis=-1), 1, rtol=0, atol=1e-9)):
        raise dc.InputError(f"{name} must hold probabilities that sum to 1")
    array.flags.writeable = False
    return array


def blocks(offered: Array) -> Iterator[slice]:
    """Runs of assortments that are short enough to solve together: each takes an N x N matrix."""
    step = max(1, (1 << 21) // offered.shape[1] ** 2)
    return (slice(start, start + step) for start in range(0, len(offered), step))


def passages(transitions: Array, offered: Array) -> Array:
    """Per assortment, the identity minus the moves between products. Only absent ones move on."""
    return np.asarray(np.eye(len(transitions)) - ~offered[:, :, None] * transitions[:, 1:])


def visits(arrivals: Array, moves: Array) -> Array:
    """The expected number of visits to each product, given the passages."""
    starts = np.broadcast_to(arrivals[1:, None], (*moves.shape[:2], 1))
    return np.maximum(np.linalg.solve(moves.swapaxes(1, 2), starts)[..., 0], 0)


def outcomes(arrivals: Array, transitions: Array, offered: Array, seen: Array) -> Array:
    """The choice probabilities, given the visits."""
    leaving = arrivals[0] + (seen * ~offered) @ transitions[:, 0]
    return np.column_stack([leaving, seen * offered])


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class MarkovChain(dc.ChoiceModel):
    """Customers come for one option. While it is absent, they move on to another, or leave.

    ``arrivals`` has N+1 probabilities, and ``transitions`` a row of N+1 for each product. Column 0
    is no purchase. From every product there must be a way to leave.
    """

    kind: ClassVar[str] = "markov"
    products: tuple[str | int, ...]
    arrivals: Array = attrs.field(eq=_EQUAL)
    transitions: Array = attrs.field(eq=_EQUAL)

    def __init__(
        self, products: Iterable[str | int], arrivals: ArrayLike, transitions: ArrayLike
    ) -> None:
        labels = tuple(products)
        table = _probabilities(transitions, "transitions", (len(labels), len(labels) + 1))
        # If some leave at every move, none can be trapped, and the slow test is not needed.
        is_doubtful = table[:, 0].min() <= 1e-9
        if is_doubtful and np.abs(np.linalg.eigvals(table[:, 1:])).max() > 1 - 1e-9:
            raise dc.InputError("transitions trap customers: some can never reach no purchase")
        self.__attrs_init__(labels, _probabilities(arrivals, "arrivals", (len(labels) + 1,)), table)

    def predict_array(self, offered: Array) -> Array:
        result = np.empty((len(offered), len(self.products) + 1))
        for rows in blocks(offered):
            seen = visits(self.arrivals, passages(self.transitions, offered[rows]))
            result[rows] = outcomes(self.arrivals, self.transitions, offered[rows], seen)
        return result

    def declared_structure(self) -> dc.Structure:
        return dc.Structure(ceiling=self._ceiling)

    def _ceiling(self, revenues: Array) -> float:
        """What the best assortment earns without rules, by optimal stopping.

        A customer at product j is worth g[j] = max(r[j], sum over k of P[j, k] g[k]): she buys j,
        or else j is withheld and she moves on. Policy iteration solves that equation. It starts
        with everything offered, and withholds each product whose customers are worth more if they
        move on. The worths only rise, so no product comes back, and there are at most N rounds.
        """
        moves = self.transitions[:, 1:]
        offered = np.ones((1, len(revenues)), dtype=np.bool_)
        worths = revenues
        while (better_without := offered & (moves @ worths > revenues)).any():
            offered &= ~better_without
            worths = np.linalg.solve(passages(self.transitions, offered)[0], revenues * offered[0])
        # Rounding leaves a residual in the equation. A customer can gain at most that residual at
        # each visit, and makes the most visits if nothing is offered.
        residual = (np.maximum(revenues, moves @ worths) - worths).max(initial=0)
        most_visits = visits(self.arrivals, passages(self.transitions, offered & False)).sum()
        return max(float(self.arrivals[1:] @ worths + residual * most_visits), 0.0)
