"""Heuristic pricing of rankings, for more products than the dynamic program can hold."""

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.estimation.columns.pricers.protocol import CodePricer, distinct_codes
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code, ranking_code

_STARTS = 16  # rankings that are grown in a round


class InsertionPricer(CodePricer):
    """From several first products, inserts the product and place that gain most while any does."""

    def search(self, scores: Floats) -> tuple[list[Code], None]:
        alone = (scores[:, 1:] - self._problem.offered * scores[:, :1]).sum(axis=0)
        firsts = np.argsort(-alone, kind="stable")[:_STARTS].tolist()
        codes = [ranking_code(self._grow([first], scores)) for first in firsts]
        return distinct_codes(FlatTrees.from_codes(codes)), None

    def _grow(self, ranking: list[int], scores: Floats) -> list[int]:
        offered = self._problem.offered
        rows = np.arange(len(scores))
        noise = 1e-12 * float(np.abs(scores).sum())
        while len(ranking) < self._problem.depth - 1 and self._problem.seconds_left():
            # For each assortment: the place at which the ranking stops, and the dual value there.
            stops = np.column_stack([offered[:, ranking], np.ones(len(rows))]).argmax(axis=1)
            now = scores[rows, np.append(np.array(ranking) + 1, 0)[stops]]
            # A product that is put in at a place wins the assortments that get so far and offer it.
            passes = stops >= np.arange(len(ranking) + 1)[:, None]
            gains = passes.astype(np.float64) @ (scores[:, 1:] - offered * now[:, None])
            gains[:, ranking] = 0
            place, product = divmod(int(gains.argmax()), gains.shape[1])
            if gains[place, product] <= noise:
                break
            ranking.insert(place, product)
        return ranking
