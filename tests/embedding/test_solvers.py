"""The matrix of formulations and solvers against enumeration, and unusual uses of each engine."""

import itertools
import shutil
import subprocess
import tracemalloc

import numpy as np
import pytest

import dfchoice as dc
from tests.cli.running import run
from tests.embedding import solvers
from tests.embedding.engines import ENGINES

MODEL, REVENUES = dc.MNL(["a", "b", "c"], [0.0, 0.0, 0.5]), [1, 4, 3]
WITH_FRACTIONS = ("mnl", "latent-class", "attribute", "demand", "wide logit")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("formulation", solvers.FORMULATIONS)
@pytest.mark.parametrize("solver", solvers.SOLVERS)
def test_a_solver_is_right_or_is_warned_of_by_name(solver, formulation):
    name = solver.split()[1]
    for kind, seed in itertools.product(solvers.KINDS, range(5 if formulation == "compact" else 2)):
        fault, warnings = solvers.try_program(solver, kind, formulation, seed)
        if formulation != "compact" or kind not in WITH_FRACTIONS:
            assert (fault, warnings) == ("", []), kind
        elif kind != "wide logit" and name not in ("CBC", "CP-SAT"):
            assert not fault, kind
        elif solver != "Pyomo CBC":  # Pyomo ships no solver, so only the manual can warn
            assert not fault or any(name in text for text in warnings), (kind, fault)


@pytest.mark.parametrize("solver", ["PuLP CBC", "MathOpt CP-SAT", "MathOpt HiGHS"])
def test_the_warning_comes_before_any_solve(solver):
    engine = solvers.SOLVERS[solver]()
    offer = {label: engine.variable() for label in MODEL.products}
    with pytest.warns(dc.DFChoiceWarning, match=solver.split()[1]):
        dc.embed(engine.model, MODEL, offer, REVENUES, formulation="compact")


@pytest.mark.filterwarnings("error::dfchoice.DFChoiceWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("utilities", [[0, 1], [1, 1], [2, -1]])
def test_one_open_choice_is_right_in_cbc(utilities):
    engine, model = solvers.SOLVERS["PuLP CBC"](), dc.MNL(["a", "b"], utilities)
    offer = {label: engine.variable() for label in model.products}
    part = dc.embed(engine.model, model, offer, [1, 4], [dc.MustOffer("b")], formulation="compact")
    assert engine.maximize(part.revenue) == pytest.approx(4 * model.probabilities(["b"])["b"])


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
@pytest.mark.parametrize("engine_class", ENGINES, ids=lambda each: each.__name__)
def test_a_rule_holds_however_much_its_sizes_differ(engine_class):
    rng = np.random.default_rng(0)
    for large in 10**5, 2 * 10**6, 10**8, 3 * 10**9:
        sizes = dict(enumerate([large, large // 2, large // 2 - 1, 1, 2, -1]))
        model, revenues = dc.MNL(range(6), np.full(6, -2.0)), rng.uniform(4, 10, 6)
        rules = [dc.Capacity(sizes, large)]
        engine = engine_class()
        offer = {label: engine.variable() for label in model.products}
        part = dc.embed(engine.model, model, offer, revenues, rules, formulation="compact")
        value = engine.maximize(part.revenue)
        assert sum(map(sizes.get, part.assortment(engine.result))) <= large
        assert value == pytest.approx(dc.optimize(model, revenues, rules).revenue, rel=1e-4)


def test_a_vast_formulation_is_refused_before_it_fills_the_memory():
    model = dc.AttributeModel(range(1500), np.zeros(1500), {"a": ["x"] * 1500}, {"a": 0.5}, 0.3)
    tracemalloc.start()
    with pytest.raises(dc.InputError, match="more than 200,000 variables"):
        dc.formulate(model, np.ones(1500))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6


def test_an_amount_that_engines_take_for_infinite_is_refused():
    with pytest.raises(dc.InputError, match="revenues of 'b' are too large"):
        dc.formulate(MODEL, [1, 1e21, 1])


@pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")
@pytest.mark.parametrize(("suffix", "flag"), [("mps", "--freemps"), ("lp", "--lp")])
def test_glpk_reads_the_files(suffix, flag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dc.save(MODEL, "m.msgpack")
    (tmp_path / "r.csv").write_text("product,revenue\na,1\nb,4\nc,3\n")
    run(f"embed m.msgpack --revenues r.csv -o m.{suffix}")
    subprocess.run(
        ["glpsol", flag, f"m.{suffix}", "-o", "out.txt"], check=True, capture_output=True
    )
    assert f"{dc.optimize(MODEL, REVENUES).revenue:.5f}"[:-1] in (tmp_path / "out.txt").read_text()


def test_gurobi_without_lazy_updates():
    gurobipy = pytest.importorskip("gurobipy")
    with (
        gurobipy.Env(params={"OutputFlag": 0, "UpdateMode": 0}) as env,
        gurobipy.Model(env=env) as m,
    ):
        offer = m.addVars(list(MODEL.products), vtype="B")
        part = dc.embed(m, MODEL, offer, REVENUES)
        m.setObjective(part.revenue, gurobipy.GRB.MAXIMIZE)
        m.optimize()
        assert part.assortment() == ("b", "c")


def in_highs(model, revenues):
    engine = solvers.Highs()
    spare = engine.variable()
    offer = {label: engine.variable() for label in model.products}
    return engine, dc.embed(engine.model, model, offer, revenues), spare, offer


def test_highs_takes_rows_whose_terms_cancel():
    model, revenues = dc.ground_truth("latent-class", 6), np.array([2.3, 2.3, 2.3, 4, 5, 1])
    engine, part, _, _ = in_highs(model, revenues)
    engine.add(part.revenue >= 2.3 * (1 - part.probability(None)))
    engine.add(sum(map(part.probability, (None, *model.products))) >= 0.99)
    bought = engine.maximize(-part.probability(None))
    shares = model.predict([part.assortment()])[0]
    assert -bought == pytest.approx(shares[0]) and shares[1:] @ (revenues - 2.3) >= -1e-6


def test_reading_an_expression_keeps_highs_solution():
    engine, part, _, _ = in_highs(MODEL, REVENUES)
    engine.maximize(part.revenue)
    share = engine.model.val(part.probability("b"))
    assert share == pytest.approx(MODEL.probabilities(part.assortment())["b"])


def test_a_deleted_variable_in_highs_is_noticed():
    engine, part, spare, offer = in_highs(MODEL, REVENUES)
    engine.model.deleteVariable(spare, offer)
    engine.variable()
    with pytest.raises(dc.InputError, match="was deleted after embed"):
        engine.maximize(part.revenue)


@pytest.fixture
def pyo():
    return pytest.importorskip("pyomo.environ")


def in_pyomo(pyo):
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(MODEL.products, domain=pyo.Binary)
    part = dc.embed(m, MODEL, m.offer, REVENUES)
    m.goal = pyo.Objective(expr=part.revenue, sense=pyo.maximize)
    return m, part


def test_a_block_rule_of_an_abstract_pyomo_model(pyo):
    def store(block, _):
        block.offer = pyo.Var(MODEL.products, domain=pyo.Binary)
        block.revenue = pyo.Expression(expr=dc.embed(block, MODEL, block.offer, REVENUES).revenue)

    abstract = pyo.AbstractModel()
    abstract.store = pyo.Block([1, 2], rule=store)
    m = abstract.create_instance()
    m.goal = pyo.Objective(expr=m.store[1].revenue + m.store[2].revenue, sense=pyo.maximize)
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.goal) == pytest.approx(2 * dc.optimize(MODEL, REVENUES).revenue)


def test_pyomos_newer_results(pyo):
    from pyomo.contrib.appsi.solvers import Highs
    from pyomo.contrib.solver.solvers.highs import Highs as Newer

    for solver in Highs(), Newer():
        m, part = in_pyomo(pyo)
        assert part.assortment(solver.solve(m)) == ("b", "c")
    with pytest.raises(dc.InputError, match="what a solve returned"):
        part.assortment("optimal")


@pytest.mark.parametrize("is_tighter", [True, False])
def test_a_pyomo_result_that_was_not_loaded(pyo, is_tighter):
    m, part = in_pyomo(pyo)
    m.ban = pyo.Constraint(expr=m.offer["b"] == 0)
    (m.ban.deactivate if is_tighter else m.ban.activate)()
    pyo.SolverFactory("highs").solve(m)
    (m.ban.activate if is_tighter else m.ban.deactivate)()
    result = pyo.SolverFactory("highs").solve(m, load_solutions=False)
    with pytest.raises(dc.InputError, match="load_from"):
        part.assortment(result)
    m.solutions.load_from(result)
    if "_smap" in vars(result):  # older versions of Pyomo keep no sign of the loading
        m.goal.expr = 0 * m.offer["a"]  # the caller goes on to her next program
    assert ("b" in part.assortment(result)) != is_tighter


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_cbcs_rounded_values_count_as_a_solution_in_pyomo(pyo):
    m, part = in_pyomo(pyo)
    m.sales = pyo.Var()
    m.row = pyo.Constraint(expr=m.sales == 1e6 * part.revenue)
    pyo.SolverFactory("cbc", executable=pytest.importorskip("pulp").PULP_CBC_CMD().path).solve(m)
    assert part.assortment() == ("b", "c")


def test_a_pyomo_disjunction_on_a_probability(pyo):
    from pyomo.gdp import Disjunction

    m, part = in_pyomo(pyo)
    m.either = Disjunction(expr=[[part.probability("b") >= 0.45], [part.probability("b") <= 0]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert part.assortment(pyo.SolverFactory("highs").solve(m)) == ("b",)
