"""A plugin's model that declares its structure gets the methods and proofs of a built-in model."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import milp

import dfchoice as dc
from dfchoice.core.arrays import all_subsets
from tests.models.markets import random_demand


class Disguised(dc.ChoiceModel):
    """Predicts as another model does, but has no kind, no formulation and no common ancestor."""

    def __init__(self, inner, **structure):
        self.products = inner.products
        self.inner = inner
        self.structure = structure

    def predict_array(self, offered):
        return self.inner.predict(offered)

    def declared_structure(self):
        return dc.Structure(**self.structure)


def disguised(model):
    if isinstance(model, dc.Blend):
        return Disguised(model, parts=([disguised(x) for x in model.members], model.weights))
    if isinstance(model, dc.MNL):
        return Disguised(model, logit_classes=([model.utilities], [1]))
    if isinstance(model, dc.LatentClassMNL):
        return Disguised(model, logit_classes=(model.utilities, model.weights))
    return Disguised(model, trees=model)


def built_in(kind, size, seed=0):
    if kind == "mnl":
        return dc.MNL(range(1, size + 1), np.random.default_rng(seed).normal(size=size))
    if kind == "blend":
        members = [built_in(each, size, seed) for each in ("mnl", "forest", "latent-class")]
        return dc.Blend(members, [0.2, 0.5, 0.3])
    return dc.ground_truth(kind, size, seed=seed)


def best_by_hand(model, revenues, most):
    offered = all_subsets(len(revenues))
    offered = offered[offered.sum(axis=1) <= most]
    return (model.predict(offered)[:, 1:] @ revenues).max()


KINDS = ["forest", "ranking", "mnl", "latent-class", "blend"]
METHODS = [(kind, "mip") for kind in KINDS] + [
    ("forest", "benders"),
    ("ranking", "benders"),
    ("mnl", "sort"),
]


@pytest.mark.parametrize(("kind", "method"), METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_each_method_proves_the_best_assortment(kind, method, seed):
    model = disguised(built_in(kind, 9, seed))
    revenues = np.random.default_rng(seed).uniform(-2, 10, 9)
    best = dc.optimize(model, revenues, [dc.MaxSize(4)], method=method)
    assert best.status == "optimal"
    assert best.revenue == pytest.approx(best_by_hand(model, revenues, 4))


@pytest.mark.parametrize("kind", KINDS)
def test_a_large_model_is_treated_as_the_built_in_model_is(kind):
    own, revenues = built_in(kind, 32), np.linspace(1, 9, 32)
    ours, theirs = (dc.optimize(x, revenues, [dc.MaxSize(3)]) for x in (own, disguised(own)))
    assert (theirs.method, theirs.status) == (ours.method, "optimal")
    assert (theirs.assortment, theirs.bound) == (ours.assortment, pytest.approx(ours.bound))


@pytest.mark.parametrize("kind", KINDS)
def test_the_compact_formulation_follows_the_structure(kind):
    model, revenues = disguised(built_in(kind, 8)), np.linspace(1, 9, 8)
    dc.testing.check_model(model)
    f = dc.formulate(model, revenues, [dc.MaxSize(3)], formulation="compact")
    rows, bounds = (f.matrix, f.row_lower, f.row_upper), (f.lower, f.upper)
    best = milp(-f.revenue, integrality=f.integrality, bounds=bounds, constraints=rows)
    assert -best.fun == pytest.approx(best_by_hand(model, revenues, 3), rel=1e-4)


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_the_structure_counts_inside_a_blend_and_a_demand_model(kind):
    inner = disguised(built_in(kind, 7))
    blend = dc.Blend([inner, built_in("ranking", 7)], [0.6, 0.4])
    revenues = np.linspace(1, 9, 7)
    for base in (inner, blend):
        demand = random_demand(base, np.random.default_rng(0))
        for model in (base, demand.at(demand.stores[0])):
            best = dc.optimize(model, revenues, [dc.MaxSize(3)], method="mip")
            assert best.status == "optimal"
            assert best.revenue == pytest.approx(best_by_hand(model, revenues, 3))


def test_a_ceiling_bounds_a_search_and_proves_an_answer_that_reaches_it():
    logit, revenues = built_in("mnl", 30), np.linspace(1, 9, 30)
    model = Disguised(logit, ceiling=lambda amounts: dc.optimize(logit, amounts).revenue)
    free, limited = (dc.optimize(model, revenues, rules) for rules in ([], [dc.MaxSize(2)]))
    assert (free.method, free.status, limited.status) == ("tabu", "optimal", "converged")
    assert limited.bound == pytest.approx(free.revenue)
    assert dc.optimize(Disguised(logit), revenues).bound == 9


@pytest.mark.parametrize("method", ["predict_array", "predict"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_subclass_that_predicts_otherwise_inherits_no_structure(kind, method):
    model = built_in(kind, 6)

    def crowded(self, offered):
        shares = model.predict(offered) / (1 + np.sum(offered, axis=1, keepdims=True))
        shares[:, 0] = 1 - shares[:, 1:].sum(axis=1)
        return shares

    subclass = type("Crowded", (type(model),), {method: crowded, "kind": model.kind})
    crowd = object.__new__(subclass)
    vars(crowd).update(vars(model))
    with pytest.raises(dc.InputError, match="Crowded has no SCIP formulation"):
        dc.optimize(crowd, np.ones(6), method="mip")


def constant(value, revenues):
    return value


LOGIT, FOREST = built_in("mnl", 20), built_in("forest", 20)


@pytest.mark.parametrize(
    ("structure", "words"),
    [
        ({"trees": FOREST}, "does not predict as"),
        ({"logit_classes": ([LOGIT.utilities + 1e-4], [1])}, "does not predict as"),
        ({"parts": ([LOGIT, FOREST], [0.99, 0.01])}, "does not predict as"),
        ({"parts": ([Disguised(LOGIT, trees=FOREST)], [1])}, "does not predict as"),
        ({"trees": built_in("forest", 19)}, "products, in the same order"),
        ({"logit_classes": ([[0, 0]], [1])}, "needs 20 utilities"),
        ({"ceiling": partial(constant, 0.1)}, "false ceiling"),
        ({"ceiling": partial(constant, 0)}, "false ceiling"),
        ({"ceiling": partial(constant, np.nan)}, "must be a number"),
        ({"ceiling": partial(constant, None)}, "must be a number"),
    ],
)
def test_a_wrong_declaration_gives_an_error_and_no_proof(structure, words):
    model = Disguised(LOGIT, **structure)
    with pytest.raises(dc.PluginError, match=words):
        dc.optimize(model, np.linspace(1, 9, 20))
    with pytest.raises(dc.PluginError, match=words):
        dc.testing.check_model(model)


@pytest.mark.parametrize(
    ("structure", "words"),
    [
        ({"trees": FOREST, "parts": ([LOGIT], [1])}, "give one of"),
        ({"trees": FOREST.trees}, "must be a DecisionForest"),
        ({"logit_classes": LOGIT}, "must be a pair"),
        ({"logit_classes": ([[0, 0]], [0.5])}, "must sum to 1"),
        ({"parts": (LOGIT, [1])}, "must be a pair"),
        ({"parts": (["logit"], [1])}, "must be a ChoiceModel"),
        ({"ceiling": 3}, "must be a function"),
    ],
)
def test_a_malformed_structure_is_refused(structure, words):
    with pytest.raises(dc.InputError, match=words):
        dc.Structure(**structure)


def test_a_false_ceiling_that_a_start_meets_exactly_proves_nothing():
    logit = dc.MNL(range(18), np.zeros(18))  # all products earn 9, and the best assortment 13.3
    with pytest.raises(dc.PluginError, match="false ceiling"):
        dc.optimize(Disguised(logit, ceiling=partial(constant, 9)), range(1, 19), [dc.MinSize(1)])


def test_a_ceiling_must_hold_when_every_revenue_is_negative():
    with pytest.raises(dc.PluginError, match="at least 0"):
        dc.testing.check_model(Disguised(built_in("mnl", 4), ceiling=max))


@pytest.mark.parametrize("zero", [-1e-17, np.array(0.0), np.float32(0)])
def test_a_ceiling_may_be_any_number_and_may_be_rounded(zero):
    best = dc.optimize(Disguised(LOGIT, ceiling=partial(constant, zero)), -np.ones(20))
    assert (best.status, best.assortment) == ("optimal", ())


@pytest.mark.parametrize("use", [dc.to_forest, dc.to_text, dc.to_html])
def test_whatever_reads_declared_trees_checks_them(use):
    forest = built_in("forest", 5)
    with pytest.raises(dc.PluginError, match="does not predict as"):
        use(Disguised(built_in("mnl", 5), trees=forest))
    assert dc.to_text(disguised(forest)) == dc.to_text(forest)
    assert "The most common customer types" in dc.to_html(disguised(forest))


def test_a_subclass_of_a_forest_that_wraps_predict_still_shows_its_trees():
    class Logged(dc.DecisionForest):
        def predict(self, assortments):
            return super().predict(assortments)

    forest = dc.to_forest(built_in("ranking", 4))
    logged = Logged(forest.products, forest.trees, forest.weights)
    assert dc.to_text(logged) == dc.to_text(forest)
    assert dc.to_ranking(logged).rankings == dc.to_ranking(forest).rankings


@pytest.mark.parametrize(
    ("declaration", "words"),
    [
        (property(lambda self: dc.Structure()), "must be a method"),
        (lambda self: dc.Structure(trees=dc.to_forest(self)), "asks for itself"),
        (lambda self: FOREST, "must return a Structure"),
    ],
)
def test_slips_in_the_method_itself_are_named(declaration, words):
    model = type("Slip", (Disguised,), {"declared_structure": declaration})(LOGIT)
    with pytest.raises(dc.PluginError, match=words):
        dc.optimize(model, np.ones(20))


def test_a_blend_keeps_the_predictions_of_a_subclass_of_blend():
    class Reversed(dc.Blend):
        def predict_array(self, offered):
            return dc.MNL(self.products, [-2, 2]).predict(offered)

    inner = Reversed([dc.MNL(["a", "b"], [2, -2])], [1])
    assert dc.Blend([inner], [1]).probabilities(["a"]) == inner.probabilities(["a"])
