from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pyscipopt
import pytest

import dfchoice as dc
from tests.oracles import all_assortments

PAIR = dc.MNL(["a", "b"], [0, 0])


class Crowded(dc.ChoiceModel):
    """A user's model: the more there is on offer, the more customers leave."""

    def __init__(self, size):
        self.products = tuple(range(size))

    def predict_array(self, offered):
        weights = np.column_stack([1 + offered.sum(axis=1) ** 2 / 9, offered])
        return weights / weights.sum(axis=1, keepdims=True)


def test_a_cheap_product_is_left_out():
    for revenues in ([10, 1], {"b": 1, "a": Decimal(10), "elsewhere": 3}):
        result = dc.optimize(PAIR, revenues, [dc.MaxSize(2)])
        assert (result.assortment, result.revenue, result.bound, result.status) == (
            ("a",),
            5,
            5,
            "optimal",
        )


def test_nothing_is_offered_when_nothing_earns(any_model):
    assert dc.optimize(any_model, [0, -1, 0, -3, 0]).assortment == ()


def test_ties_go_to_fewer_and_then_to_earlier_products():
    model = dc.RankingModel(["a", "b", "c"], [["c", "b"]], [1])
    assert dc.optimize(model, [1, 1, 1]).assortment == ("b",)
    assert len(dc.optimize(model, [1, 1, 1], method="mip").assortment) == 1


@pytest.mark.parametrize(
    ("size", "method", "status"), [(8, "enumerate", "optimal"), (30, "tabu", "converged")]
)
def test_a_users_model_is_enumerated_or_searched(size, method, status):
    result = dc.optimize(Crowded(size), np.ones(size))
    assert (result.method, result.status, len(result.assortment)) == (method, status, 3)


@pytest.mark.parametrize("method", ["enumerate", "mip", "tabu"])
def test_contradictory_rules_are_named(method):
    guilty = [dc.MustOffer("a"), dc.Requires("a", "b"), dc.MaxSize(1)]
    result = dc.optimize(PAIR, [1, 1], [dc.MinSize(1), *guilty], method=method)
    assert (result.status, result.assortment, result.conflict) == (
        "infeasible",
        None,
        tuple(guilty),
    )
    assert "Requires" in str(result)


def test_the_change_from_today():
    change = dc.optimize(PAIR, [10, 1], [dc.MustNotOffer("b")], current=["b"]).change
    assert (change.add, change.drop, change.revenue) == (("a",), ("b",), 4.5)
    assert change.shares == {None: (0.5, 0.5), "a": (0, 0.5), "b": (0.5, 0)}


def test_a_saved_model_warns_of_what_its_data_never_showed():
    data = dc.ChoiceData.from_arrays([[1, 1], [0, 1]], [[0, 5, 5], [0, 0, 9]], ["a", "b"])
    with pytest.warns(dc.DFChoiceWarning, match="walk away"):
        model = dc.loads(dc.dumps(dc.fit(data, "mnl").model))
    with pytest.warns(dc.DFChoiceWarning) as caught:
        result = dc.optimize(model, [10, 1])
    assert result.warnings == tuple(str(warning.message) for warning in caught)
    assert "no_purchase_share" in result.warnings[0]
    assert "drops 'b'" in result.warnings[1]
    assert caught[0].filename == __file__


@pytest.mark.parametrize("method", ["mip", "benders", "tabu", "enumerate"])
@pytest.mark.parametrize("limit", [0, 0.1])
def test_a_time_limit_gives_a_feasible_answer_and_a_true_bound(method, limit, ticking_clock):
    model, revenues = dc.ground_truth("forest", 23, n_trees=1500, depth=5), np.arange(23)
    result = dc.optimize(model, revenues, [dc.MinSize(2)], limit, method=method)
    assert result.status == "time_limit"
    assert len(result.assortment) >= 2
    assert (
        result.revenue
        <= dc.optimize(model, revenues, [dc.MinSize(2)]).revenue + 1e-9
        <= result.bound
    )


def test_threads_optimize_at_once():
    models = [
        dc.ground_truth(kind, 12, seed=s) for s in range(3) for kind in ("forest", "latent-class")
    ]
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda m: dc.optimize(m, range(12), method="mip").revenue, models))
    assert found == pytest.approx([dc.optimize(model, range(12)).revenue for model in models])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dc.optimize(PAIR, {"b": 1}), "no value for 'a'"),
        (lambda: dc.optimize(PAIR, {"a": np.nan, "b": 1}), "'a'.*finite"),
        (lambda: dc.optimize(PAIR, [1]), "shape"),
        (lambda: dc.optimize(PAIR, [1, 1], [dc.MustOffer("z")]), "unknown product 'z'"),
        (lambda: dc.optimize(PAIR, [1, 1], [3]), "MaxSize"),
        (lambda: dc.optimize(PAIR, [1, 1], method="benders"), "forests"),
        (lambda: dc.optimize(Crowded(2), [1, 1], method="mip"), "no SCIP formulation"),
        (lambda: dc.optimize_worst_case([PAIR, dc.MNL(["a"], [0])], [1, 1]), "lacks 'b'"),
        (lambda: dc.MaxSize(-1), "got -1"),
        (lambda: dc.GroupLimit(["a"]), "at_most"),
        (lambda: dc.add_to_scip(pyscipopt.Model(), PAIR, {}, [1, 1]), "no variable for 'a', 'b'"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(dc.InputError, match=message):
        call()


@pytest.mark.parametrize("kinds", [("forest", "ranking"), ("latent-class", "mnl")])
def test_two_stores_with_a_shared_listing_cost(kinds):
    products, revenues, cost = range(1, 6), np.array([5, 1, 4, 2, 3.0]), 0.25
    models = [
        dc.MNL(products, [-2, 1, 0, 2, 1]) if k == "mnl" else dc.ground_truth(k, 5) for k in kinds
    ]
    scip = pyscipopt.Model()
    scip.hideOutput()
    listed = {p: scip.addVar(vtype="B") for p in products}
    total = -cost * pyscipopt.quicksum(listed.values())
    for model in models:
        offer = {p: scip.addVar(vtype="B") for p in products}
        scip.addConss([offer[p] <= listed[p] for p in products])
        total += dc.add_to_scip(scip, model, offer, revenues).revenue
    scip.setObjective(total, "maximize")
    scip.optimize()
    offered = all_assortments(5)
    first, second = (model.predict(offered)[:, 1:] @ revenues for model in models)
    values = first[:, None] + second - cost * (offered[:, None] | offered).sum(axis=2)
    assert scip.getObjVal() == pytest.approx(values.max(), abs=1e-5)


def test_a_rules_file_holds_every_rule(write):
    text = """rule,products,value,weights
at most,,3,
At Least,,1,
exactly,a|b,1,
at most,a|b,"0,5",1|-1
must offer,a,,
must-not-offer,b|c,,
never together,a|b,,
requires,a|b|c,,
capacity,a|b,$10,2|3.5
max changes,a,2,
fixed cost,,0.1,
fixed cost,a,,0.2
min purchase probability,,0.6,
"""
    assert dc.read_rules(write(text)) == [
        dc.MaxSize(3),
        dc.MinSize(1),
        dc.GroupLimit(["a", "b"], at_least=1, at_most=1),
        dc.Linear({"a": 1, "b": -1}, at_most=0.5),
        dc.MustOffer("a"),
        dc.MustNotOffer(["b", "c"]),
        dc.NeverTogether(["a", "b"]),
        dc.Requires("a", ["b", "c"]),
        dc.Capacity({"a": 2, "b": 3.5}, 10),
        dc.MaxChanges(["a"], 2),
        dc.FixedCost(0.1),
        dc.FixedCost({"a": 0.2}),
        dc.MinPurchaseProbability(0.6),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("at mots,,3", "'at mots'.*unknown"),
        ("at most,,2.5", "whole"),
        ("must offer,a,3", "nothing under value"),
        ("at most,,x", "value 'x'"),
    ],
)
def test_a_bad_rule_names_its_row(write, line, message):
    with pytest.raises(dc.InputError, match=f"table.csv, row 2: .*{message}"):
        dc.read_rules(write(f"rule,products,value\n{line}\n"))
