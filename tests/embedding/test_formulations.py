"""Every formulation against enumeration, and the choice between them."""

import itertools
import warnings

import numpy as np
import pyscipopt
import pytest
from scipy import optimize

import dfchoice as dc
from dfchoice.assortment.formulations.table import allowed_assortments
from dfchoice.core.registry import FORMULATIONS
from tests.assortment.extremes import model_of
from tests.embedding.engines import Highs, Scip
from tests.models.markets import random_attribute_model, random_demand
from tests.oracles import all_assortments

PLAIN = ["forest", "ranking", "mnl", "latent-class", "blend", "attribute", "markov", "one-sided"]
COMPACT = [*PLAIN, *(f"demand {kind}" for kind in PLAIN)]


class Fussy(dc.ChoiceModel):
    """A plugin's model: each customer wants one product, or else the next one."""

    kind = "fussy"

    def __init__(self, n):
        self.products = tuple(range(1, n + 1))

    def predict_array(self, offered):
        bought = offered * (1 + ~np.roll(offered, 1, axis=1)) / len(self.products)
        return np.column_stack([1 - bought.sum(axis=1), bought])


def one_sided(context, model, revenues):
    """Right only at its greatest value, which is all that a plugin has to promise."""
    total = 0
    for j, x in enumerate(context.offer):
        before, both = context.offer[j - 1], context.scip.addVar(ub=1)
        if revenues[j] > 0:
            context.scip.addCons(both >= x + before - 1)
        else:
            context.scip.addConss([both <= x, both <= before])
        total += float(revenues[j]) * (2 * x - both) / len(revenues)
    return total


def quadratic(context, model, revenues):
    earned, offer = context.scip.addVar(lb=None), context.offer
    terms = (float(r) * offer[j] * (2 - offer[j - 1]) for j, r in enumerate(revenues))
    context.scip.addCons(len(revenues) * earned <= pyscipopt.quicksum(terms))
    return earned


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(FORMULATIONS, "_registered", list(FORMULATIONS._registered))
    return lambda formulation: dc.register("formulation", "fussy", formulation)


def random_model(kind, n, rng):
    seed = int(rng.integers(10**6))
    if kind.startswith("demand"):
        base = random_model(kind.partition(" ")[2], n, rng)
        return random_demand(base, rng).at("north", {1: 1.5})
    if kind == "blend":
        return dc.Blend([random_model(each, n, rng) for each in ("forest", "mnl")], [0.7, 0.3])
    if kind == "mnl":
        return dc.MNL(range(1, n + 1), rng.normal(size=n))
    if kind == "attribute":
        return random_attribute_model(n, rng)
    if kind == "markov":
        rows = rng.dirichlet(np.ones(n + 1), n + 1)
        chain = pytest.importorskip("dfchoice_markov").MarkovChain
        return chain(range(1, n + 1), rows[0], rows[1:])
    if kind == "one-sided":
        return Fussy(n)
    return dc.ground_truth(kind, n, n_trees=8, n_classes=2, seed=seed)


def random_rules(n, rng):
    """Some rules, and the same as a test on assortments and their probabilities."""
    widths, room = rng.integers(1, 4, n), n + 1
    menu = [
        (dc.Capacity(dict(enumerate(widths, 1)), room), lambda x, p: x @ widths <= room),
        (dc.MinSize(2), lambda x, p: x.sum(axis=1) >= 2),
        (dc.Requires(1, 2), lambda x, p: x[:, 0] <= x[:, 1]),
        (dc.MustNotOffer(3), lambda x, p: ~x[:, 2]),
        (dc.MinPurchaseProbability(0.15), lambda x, p: p[:, 0] <= 0.85),
    ]
    picked = [menu[k] for k in rng.permutation(len(menu))[: rng.integers(4)]]
    return [rule for rule, _ in picked], [test for _, test in picked]


def maximum(f, objective, *rows, offered=None):
    lower, upper = f.lower.copy(), f.upper.copy()
    if offered is not None:
        lower[: len(offered)] = upper[: len(offered)] = offered
    return optimize.milp(
        -objective,
        integrality=f.integrality,
        bounds=(lower, upper),
        constraints=[(f.matrix, f.row_lower, f.row_upper), *rows],
        options={"mip_rel_gap": 0},
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "formulation"),
    [(kind, "compact") for kind in COMPACT]
    + [(kind, "table") for kind in ("halo", "forest", "demand halo")],
)
def test_maximized_minimized_and_capped(kind, formulation, seed, register):
    register(one_sided)
    rng = np.random.default_rng([seed, len(kind)])
    n = 9 if formulation == "table" else 5
    model, revenues = random_model(kind, n, rng), rng.uniform(-2, 9, n)
    rules, tests = random_rules(n, rng)
    offered = all_assortments(n)
    shares = model.predict(offered)
    shares = shares[np.all([offered[:, 0] | True, *(test(offered, shares) for test in tests)], 0)]
    earned = shares[:, 1:] @ revenues
    levels = np.unique(earned.round(3))
    cap = levels[len(levels) // 2 - 1 :][:2].mean()

    f = dc.formulate(model, revenues, rules, formulation=formulation)
    assert (f.kind, f.is_exact) == (formulation, True)
    for result, expected in (
        (maximum(f, f.revenue), earned.max()),
        (maximum(f, -f.revenue), -earned.min()),
        (maximum(f, f.revenue, (f.revenue, -np.inf, cap)), earned[earned <= cap].max()),
    ):
        assert -result.fun == pytest.approx(expected, abs=1e-4)
        assert f.error(result.x) == pytest.approx(0, abs=1e-4)
    if "one-sided" not in kind:
        for (column, label), sign in zip(enumerate([None, 1, 2]), [1, -1, 1], strict=True):
            found = -maximum(f, sign * f.probability(label)).fun
            assert found == pytest.approx((sign * shares[:, column]).max(), abs=1e-5)


@pytest.mark.parametrize("engine_class", [Scip, Highs])
@pytest.mark.parametrize("kind", ["forest", "ranking", "mnl", "latent-class"])
@pytest.mark.parametrize("formulation", ["table", "compact"])
def test_extreme_numbers_under_an_engines_defaults(engine_class, kind, formulation):
    for seed, sign in itertools.product(range(8), [1, -1]):
        rng = np.random.default_rng(seed)
        model, revenues, engine = model_of(kind, 6, rng), rng.uniform(-2, 9, 6), engine_class()
        offer = {product: engine.variable() for product in model.products}
        engine.add(engine.total(offer.values()) == 3)
        part = dc.embed(engine.model, model, offer, revenues, formulation=formulation)
        offered = all_assortments(6)
        earned = sign * model.predict(offered[offered.sum(axis=1) == 3])[:, 1:] @ revenues
        assert engine.maximize(sign * part.revenue) == pytest.approx(earned.max(), abs=1e-2)
        assert abs(part.error()) < 1e-2


def test_a_cap_holds_on_a_demand_model_beyond_the_table():
    rng = np.random.default_rng(0)
    model, revenues, engine = random_model("demand forest", 18, rng), rng.uniform(1, 3, 18), Scip()
    offered = rng.random(18) < 0.5
    offer = {p: engine.model.addVar(vtype="B", lb=on, ub=on) for p, on in enumerate(1 * offered, 1)}
    part = dc.add_to_scip(engine.model, model, offer, revenues)
    assert part.formulation.kind == "compact"
    true = model.predict(offered[None])[0, 1:] @ revenues
    assert -engine.maximize(-part.revenue) == pytest.approx(true, abs=1e-5)


@pytest.mark.parametrize("kind", ["halo", "demand blend"])
def test_the_local_form_is_exact_up_to_one_change_and_keeps_to_its_radius(kind):
    rng = np.random.default_rng(0)
    model, revenues = random_model(kind, 30, rng), rng.uniform(1, 9, 30)
    around = rng.random(30) < 0.5
    f = dc.formulate(model, revenues, around=np.flatnonzero(around) + 1, max_changes=4)
    assert (f.kind, f.is_exact, f.matrix.shape[1]) == ("local", False, 31)
    for offered in [around, *(around ^ np.eye(30, dtype=bool))]:
        x = maximum(f, f.revenue, offered=offered).x
        assert f.error(x) == pytest.approx(0, abs=1e-5)
        expected = model.predict(offered[None])[0, :3]
        assert [f.probability(p) @ x for p in (None, 1, 2)] == pytest.approx(expected, abs=1e-5)
    best = maximum(f, f.revenue).x
    assert (best[:30].round() != around).sum() == 4
    true = model.predict([f.assortment(best)])[0, 1:] @ revenues
    assert f.error(best) == pytest.approx(f.revenue @ best - true) != 0


def test_two_changes_are_listed():
    model, revenues = dc.ground_truth("halo", 20), np.arange(20.0)
    f = dc.formulate(model, revenues, [dc.MaxSize(4)], around=[1, 2, 3, 4])
    best = dc.optimize(model, revenues, [dc.MaxSize(4), dc.MaxChanges([1, 2, 3, 4], 2)])
    assert -maximum(f, f.revenue).fun == pytest.approx(best.revenue)


@pytest.mark.parametrize("rule", [dc.MaxSize(1), dc.MinPurchaseProbability(0.999)])
def test_a_neighbourhood_without_an_allowed_assortment_is_infeasible(rule):
    model = dc.MNL(range(6), np.zeros(6))
    f = dc.formulate(model, np.ones(6), [rule], around=[0, 1, 2, 3])
    assert maximum(f, f.revenue).x is None


@pytest.mark.parametrize("seed", range(20))
def test_the_table_lists_just_the_allowed_assortments(seed):
    rng = np.random.default_rng(seed)
    rules = rng.integers(-2, 4, (3, 8)) * (rng.random((3, 8)) < 0.6)
    limits, offered = rng.integers(-1, 6, 3), all_assortments(8)
    expected = offered[(offered @ rules.T <= limits).all(axis=1)]
    assert sorted(allowed_assortments(1.0 * rules, limits, 256).tolist()) == expected.tolist()


@pytest.mark.parametrize(
    ("kind", "n", "rules", "expected"),
    [
        ("mnl", 10, [], "table"),
        ("mnl", 14, [], "compact"),
        ("mnl", 300, [], "compact"),
        ("halo", 14, [], "table"),
        ("halo", 40, [dc.MaxSize(3)], "table"),
        ("halo", 40, [dc.MinSize(38)], "table"),
        ("demand forest", 14, [], "table"),
        ("forest", 30, [], "compact"),
        ("ranking", 50, [], "compact"),
        ("markov", 30, [], "compact"),
    ],
)
def test_what_auto_picks(kind, n, rules, expected):
    model = random_model(kind, n, np.random.default_rng(0))
    assert dc.formulate(model, np.ones(n), rules).kind == expected


def test_the_size_is_printed():
    engine, model = Scip(), dc.ground_truth("halo", 3)
    offer = {product: engine.variable() for product in model.products}
    part = dc.embed(engine.model, model, offer, [1, 2, 3])
    variables, rows = engine.size()
    assert f"table, exact: 3 products, {variables - 3} new variables, {rows} rows" in str(part)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (("halo", 60), {}, r"10\^18 assortments.*HaloMNL has no compact.*around="),
        (("halo", 17), {}, "131,072 assortments"),
        (("halo", 60), {"constraints": [dc.MaxSize(9)]}, "more than 32,768 assortments"),
        (("halo", 30), {"formulation": "table"}, "1,073,741,824 assortments.*around="),
        (("forest", 60), {}, r"would have [\d,]+ variables.*around=.*formulation='compact'"),
        (("halo", 4), {"formulation": "compact"}, "HaloMNL has no compact"),
        (("halo", 4), {"formulation": "local"}, "needs around"),
        (("halo", 4), {"max_changes": 2}, "needs around"),
        (("halo", 4), {"formulation": "table", "around": [1]}, "not for 'table'"),
        (("halo", 4), {"formulation": "tabel"}, "one of 'auto'"),
        (("halo", 4), {"around": [9]}, "unknown product 9"),
        (("halo", 4), {"around": [1], "max_changes": -1}, "max_changes must be"),
        (("halo", 4), {"constraints": [dc.FixedCost(1)]}, "your own objective"),
        (("halo", 4), {"constraints": [dc.MinSize(3), dc.MaxSize(2)]}, "no assortment obeys"),
    ],
)
def test_refusals_say_why(model, options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.formulate(dc.ground_truth(*model, n_trees=1000), np.ones(model[1]), **options)


def test_rows_that_depend_on_the_revenues_give_no_probabilities(register):
    register(one_sided)
    f = dc.formulate(Fussy(4), [1, 2, 3, 4], formulation="compact")
    with pytest.raises(dc.InputError, match="formulation='table'"):
        f.probability(1)


def test_add_to_scip_keeps_what_only_it_took(register):
    register(quadratic)
    model, revenues, engine = Fussy(16), np.arange(16.0) - 3, Scip()
    offer = {product: engine.variable() for product in model.products}
    with pytest.raises(dc.InputError, match="not linear"):
        dc.embed(engine.model, model, offer, revenues)
    part = dc.add_to_scip(engine.model, model, offer, revenues)
    best = dc.optimize(model, revenues, method="enumerate").revenue
    assert engine.maximize(part.revenue) == pytest.approx(best, abs=1e-5)

    engine, pair = Scip(), dc.MNL(["a", "b"], [0, 0])
    both = engine.variable()
    part = dc.add_to_scip(engine.model, pair, {"a": both, "b": both}, [1, 5])
    assert engine.maximize(part.revenue) == pytest.approx(2)

    engine, large = Scip(), dc.ground_truth("forest", 60, n_trees=400)
    offer = {product: engine.variable() for product in large.products}
    with pytest.warns(dc.DFChoiceWarning, match="may never be solved"):
        assert dc.add_to_scip(engine.model, large, offer, np.ones(60)).is_exact
    assert dc.Embedding(both).revenue is both


def test_add_to_scip_takes_the_new_models():
    halo, engine = dc.ground_truth("halo", 6), Scip()
    model = dc.Blend([halo, dc.ground_truth("forest", 6)], [0.5, 0.5])
    offer = {product: engine.variable() for product in model.products}
    with warnings.catch_warnings(action="error"):
        part = dc.add_to_scip(engine.model, model, offer, np.arange(6))
    assert engine.maximize(part.revenue) == pytest.approx(dc.optimize(model, np.arange(6)).revenue)
