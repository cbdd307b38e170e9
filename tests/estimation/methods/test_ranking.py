import itertools

import numpy as np
import pytest

import dfchoice as dc
from tests.oracles import (
    best_l1,
    columns,
    likelihood_range,
    random_data,
)


@pytest.mark.parametrize("length", [2, 4])
def test_ranking_equals_the_fit_over_all_rankings(length):
    data = random_data(4, 12, 1)
    orders = [o for k in range(length + 1) for o in itertools.permutations(data.products, k)]
    every = dc.RankingModel(data.products, orders, np.full(len(orders), 1 / len(orders)))
    matrix = columns(dc.to_forest(every).trees, data)
    by_l1, by_likelihood = (
        dc.fit(data, "ranking", max_length=length, loss=x) for x in ("l1", "likelihood")
    )
    assert by_l1.status == by_likelihood.status == "optimal"
    assert by_l1.objective == pytest.approx(best_l1(matrix, data), abs=1e-6)
    assert by_likelihood.objective == pytest.approx(likelihood_range(matrix, data)[1], abs=1e-5)
    assert max(map(len, by_l1.model.rankings)) <= length


def test_ranking_learns_many_products_heuristically():
    truth = dc.ground_truth("ranking", 20, n_trees=5)
    result = dc.fit(dc.draw_choices(truth, dc.draw_assortments(20, 150), None), "ranking")
    assert dc.l1_distance(truth, result.model, samples=500) < 0.05
