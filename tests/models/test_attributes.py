"""The attribute model against values worked out by hand. tests/storage has a second formula."""

import subprocess
import sys

import numpy as np
import pytest

import dfchoice as dc
from tests.models.markets import random_attribute_model, random_demand
from tests.oracles import all_assortments


def colas(**changes):
    given = {
        "products": ["a", "b", "c", "d"],
        "utilities": [0, 0, 0, 0],
        "attributes": {"flavour": ["cola", "cola", "lemon", "lemon"]},
        "insistence": {"flavour": 0.75},
        "walk_away": 0.4,
    }
    return dc.AttributeModel(**given | changes)


def test_the_buyers_of_a_missing_product_prefer_one_like_it():
    # Of a's fifth of the customers 40% leave. The others divide as 1 : 0.25 : 0.25.
    expected = {None: 0.28, "b": 0.28, "c": 0.22, "d": 0.22}
    assert colas().probabilities(["b", "c", "d"]) == pytest.approx(expected)


def test_more_leave_if_the_close_substitute_is_missing_too():
    # Leaving weighs 0.4 x 1.5, against 0.6 x 0.5 for the two lemons.
    assert colas().probabilities(["c", "d"])[None] == pytest.approx(0.2 + 0.4 * 2 / 3)


def test_a_pair_can_undo_what_the_attributes_say():
    model = colas(pairs={("c", "a"): np.log(4), ("a", "d"): np.log(4)})
    shares = model.probabilities(["b", "c", "d"])
    assert shares["b"] == pytest.approx(shares["c"]) == pytest.approx(shares["d"])


@pytest.mark.parametrize("seed", range(5))
def test_it_is_a_logit_on_the_full_range_and_no_product_helps_another(seed):
    model = random_attribute_model(7, np.random.default_rng(seed))
    offered = all_assortments(7)
    shares = model.predict(offered)
    logit = dc.MNL(model.products, model.utilities)
    np.testing.assert_allclose(shares[offered.all(axis=1)], logit.predict([model.products]))
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    for added in np.eye(7, dtype=bool):
        gains = model.predict(offered | added) - shares
        assert gains[:, np.append(True, ~added)].max() < 1e-12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"insistence": {"flavour": 1}}, "below 1"),
        ({"insistence": {"size": 0.5}}, "same names"),
        ({"attributes": {"flavour": ["cola"]}}, "1 values for 4 products"),
        ({"attributes": {"flavour": [{}, 1, 2, 3]}}, "must be a text"),
        ({"walk_away": 0}, "walk_away must lie"),
        ({"pairs": {("a", "a"): 1}}, "two different products"),
    ],
)
def test_wrong_parameters_are_named(changes, message):
    with pytest.raises(dc.InputError, match=message):
        colas(**changes)


def test_a_large_model_is_small_and_loads_without_scipy(tmp_path):
    rng = np.random.default_rng(0)
    dc.save(random_demand(random_attribute_model(300, rng), rng), tmp_path / "model.msgpack")
    assert (tmp_path / "model.msgpack").stat().st_size < 50_000
    code = (
        "import sys, dfchoice as dc\n"
        "assert 0 < dc.load(sys.argv[1]).at('north').probabilities([1, 2])[1] < 1\n"
        "assert not {'scipy', 'pyscipopt', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "model.msgpack"], check=True)


def test_a_large_model_under_a_mild_limit_is_proven_by_its_bound_as_by_the_program():
    rng = np.random.default_rng(0)
    model, margins, rules = random_attribute_model(50, rng), rng.uniform(1, 2, 50), [dc.MaxSize(40)]
    found, proven = (dc.optimize(model, margins, rules, method=x) for x in ("auto", "mip"))
    assert (found.status, proven.status) == ("optimal", "optimal")
    assert found.revenue == pytest.approx(proven.revenue)
    assert dc.formulate(model, margins, rules).kind == "compact"
