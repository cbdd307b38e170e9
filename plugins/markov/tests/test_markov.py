import io
import json
import subprocess
import sys

import numpy as np
import pyscipopt
import pytest
from dfchoice_markov import MarkovChain

import dfchoice as dc
from tests.assortment import extremes


def chain(size, seed=0):
    rng = np.random.default_rng(seed)
    rows = rng.dirichlet(np.full(size + 1, 0.5), size + 1)
    return MarkovChain(range(size), rows[0], rows[1:])


def test_matches_a_hand_calculation():
    model = MarkovChain(["a", "b"], [0.2, 0.5, 0.3], [[0.4, 0, 0.6], [1, 0, 0]])
    assert model.probabilities(["b"]) == pytest.approx({None: 0.4, "b": 0.6})


def test_contains_the_mnl():
    logit, offered = dc.MNL(range(4), [0, 1, -1, 0.5]), dc.draw_assortments(4, 15)
    shares = logit.predict([logit.products])[0]
    model = MarkovChain(range(4), shares, np.tile(shares, (4, 1)))
    np.testing.assert_allclose(model.predict(offered), logit.predict(offered))


@pytest.mark.parametrize("seed", range(5))
def test_model_codec_and_formulation_conform(seed):
    dc.testing.check_model(chain(7, seed))


def test_estimator_conforms():
    dc.testing.check_estimator("markov")


def test_recovers_its_own_kind_of_truth():
    truth = chain(5)
    data = dc.draw_choices(truth, dc.draw_assortments(5, 25), None)
    assert dc.l1_distance(truth, dc.fit(data, "markov").model) < 0.01
    assert dc.l1_distance(truth, dc.fit(data, "mnl").model) > 0.05


def test_larger_ranges_are_proven_by_its_formulation():
    model, revenues, rules = chain(14), np.linspace(1, 9, 14), [dc.MaxSize(4)]
    best = dc.optimize(model, revenues, rules)
    assert (best.method, best.status) == ("mip", "optimal")
    assert best.revenue == pytest.approx(
        dc.optimize(model, revenues, rules, method="enumerate").revenue
    )


def test_refuses_a_chain_without_a_way_out():
    with pytest.raises(dc.InputError, match="trap"):
        MarkovChain(["a", "b"], [0, 1, 0], [[0, 0, 1], [0, 1, 0]])


def test_works_in_every_command(tmp_path):
    def run(line):
        command = [sys.executable, "-m", "dfchoice", *line.split(), "--json"]
        return json.loads(
            subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
        )

    dc.write_choices(dc.example()[0], tmp_path / "c.csv")
    assert run("fit c.csv --method markov -o m")["status"] == "converged"
    assert isinstance(dc.load(tmp_path / "m"), MarkovChain)
    assert run("optimize m --max-size 2 --method mip")["status"] == "optimal"
    assert run("compare c.csv --methods markov")[0]["kl"] < 0.1
    (row,) = run("simulate --truths m --methods markov --replications 1")["rows"]
    assert row["ratio"] > 0.95


@pytest.mark.filterwarnings("ignore:the answer")
def test_serves_as_the_base_of_a_demand_model():
    truth, rng, lines = chain(13), np.random.default_rng(0), ["store,week,product,quantity"]
    for store in range(4):
        tastes = np.append(1, rng.lognormal(0, 0.3, 13))
        for week, shares in enumerate(truth.predict(rng.random((30, 13)) < 0.7)):
            sold = rng.multinomial(2000, shares * tastes / (shares @ tastes))[1:]
            lines += [f"{store},{week},{product},{sold[product]}" for product in sold.nonzero()[0]]
    fitted = dc.fit(dc.read_log(io.StringIO("\n".join(lines))), "markov", tolerance=1e-4).model
    model, revenues = dc.loads(dc.dumps(fitted)).at(store=2), np.linspace(1, 3, 13)
    assert isinstance(model.base, MarkovChain)

    for rules in ([], [dc.FixedCost(0.05)]):
        tried = dc.optimize(model, revenues, rules, method="enumerate")
        solved = dc.optimize(model, revenues, rules)
        assert (solved.method, solved.status) == ("mip", "optimal")
        assert solved.objective == pytest.approx(tried.objective)

    scip = pyscipopt.Model()
    scip.hideOutput()
    offer = {product: scip.addVar(vtype="B") for product in model.products}
    earned = dc.add_to_scip(scip, model, offer, revenues).revenue
    scip.setObjective(earned - 0.05 * pyscipopt.quicksum(offer.values()), "maximize")
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(tried.objective, abs=1e-5)


def test_tiny_chances_are_safe_in_a_callers_model():
    for seed in range(40):
        extremes.check_embedding("markov", seed)


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
def test_tiny_chances_give_no_false_proof():
    for seed in range(20):
        case = extremes.instance("markov", seed)
        result = dc.optimize(case.model, case.revenues, case.rules, method="mip")
        extremes.check_result(result, case)


def test_a_fit_without_time_is_the_logit_and_a_callback_can_stop_one():
    data = dc.draw_choices(dc.ground_truth("ranking", 5), dc.draw_assortments(5, 12), 5000)
    hurried = dc.fit(data, "markov", time_limit=0)
    assert hurried.status == "time_limit"
    assert hurried.objective == pytest.approx(-dc.log_likelihood(hurried.model, data) / 5000)
    stopped = dc.fit(data, "markov", progress=lambda _: next(iter(())))
    assert (stopped.status, len(stopped.history)) == ("interrupted", 1)


@pytest.mark.parametrize("seed", range(20))
def test_the_ceiling_is_the_best_revenue_without_rules(seed):
    model, revenues = chain(8, seed), np.random.default_rng(seed).uniform(-3, 9, 8)
    best = dc.optimize(model, revenues, method="enumerate").revenue
    assert model.declared_structure().ceiling(revenues) == pytest.approx(best, rel=1e-9)


def test_the_ceiling_proves_a_large_range_without_scip():
    best = dc.optimize(chain(60), np.linspace(1, 9, 60), method="tabu")
    assert (best.status, best.bound) == ("optimal", pytest.approx(best.revenue))
