"""Every engine solves a real program, reads its solution, and refuses what it should."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, sparse

import dfchoice as dc
from dfchoice.core.registry import ENGINES as REGISTRY
from tests.embedding.engines import ENGINES, Chain, Gurobi, Highs, MathOpt, Pulp, Pyomo, Scip
from tests.models.markets import random_demand
from tests.oracles import all_assortments

DRINKS = dc.MNL(["tea", "cola 0,5 l", 7], [0.0, 0.5, -0.5])
REVENUES = [4, 1, 3]


@pytest.fixture(params=ENGINES, ids=lambda engine: engine.__name__)
def engine(request):
    return request.param()


def offer_in(engine, model=DRINKS):
    return {product: engine.variable() for product in model.products}


def test_a_chain_of_unlike_models_matches_enumeration(engine):
    forest, halo, classes = (
        dc.ground_truth(kind, 7) for kind in ("forest", "halo", "latent-class")
    )
    demand = random_demand(dc.Blend([forest, halo], [0.4, 0.6]), np.random.default_rng(0))
    chain = Chain([demand.at("south", {1: 1.0}), classes, forest])
    profit, parts = chain.build(engine, lambda store: {"formulation": "compact"} if store else {})
    assert engine.maximize(profit) == pytest.approx(chain.optimum(), rel=1e-6)
    chosen = [part.assortment(engine.result) for part in parts]
    assert chain.profit(chosen) == pytest.approx(chain.optimum())
    assert [part.error(engine.result) for part in parts] == pytest.approx([0, 0, 0], abs=1e-5)
    assert all(part.is_exact for part in parts)


def test_a_floor_on_volume(engine):
    part = dc.embed(engine.model, DRINKS, offer_in(engine), REVENUES)
    engine.add(part.probability("cola 0,5 l") + part.probability("7") >= 0.5)
    engine.add(part.probability(None) >= 0.25)
    shares = DRINKS.predict(all_assortments(3))
    allowed = shares[(shares[:, 2] + shares[:, 3] >= 0.5) & (shares[:, 0] >= 0.25)]
    assert (allowed[:, 1:] @ REVENUES).max() < (shares[:, 1:] @ REVENUES).max()
    assert engine.maximize(part.revenue) == pytest.approx((allowed[:, 1:] @ REVENUES).max())


def test_adding_in_place_leaves_the_embedding_as_it_was(engine):
    north, south = (dc.embed(engine.model, DRINKS, offer_in(engine), REVENUES) for _ in range(2))
    total = north.revenue
    total += south.revenue
    assert engine.maximize(north.revenue) == pytest.approx(dc.optimize(DRINKS, REVENUES).revenue)


def test_revenues_of_zero_still_give_an_expression(engine):
    offer = offer_in(engine)
    part = dc.embed(engine.model, DRINKS, offer, [0, 0, 0])
    engine.add(part.revenue <= 1)
    assert engine.maximize(part.revenue + offer["tea"]) == pytest.approx(1)


def test_without_a_solution_nothing_is_read(engine):
    offer = offer_in(engine)
    part = dc.embed(engine.model, DRINKS, offer, REVENUES)

    def assert_no_solution():
        for read in (part.assortment, part.error):
            with pytest.raises(dc.InputError, match="no solution"):
                read(engine.result)

    assert_no_solution()
    engine.maximize(part.revenue)
    assert part.assortment(engine.result) == ("tea", 7)
    engine.reopen()
    engine.add(part.revenue >= 100)
    assert engine.maximize(part.revenue) is None
    assert_no_solution()


def test_a_solution_is_not_that_of_a_later_embedding(engine):
    engine.maximize(dc.embed(engine.model, DRINKS, offer_in(engine), REVENUES).revenue)
    engine.reopen()
    later = dc.embed(engine.model, DRINKS, offer_in(engine), REVENUES)
    with pytest.raises(dc.InputError, match="no solution"):
        later.assortment(engine.result)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "no variable for 'tea'"),
        ("foreign", "'tea'.*another model's"),
        ("continuous", "'tea'.*continuous"),
        ("wide", "'tea'.*from 0 to 3"),
        ("repeated", "both 'tea' and 7"),
        ("twice", "gives '7' twice"),
        ("number", "'tea'.*type is int"),
        ("expression", "'tea'.*no single variable"),
        ("nan", "'tea'.*finite"),
        ("nan in a list", "'tea'.*finite"),
        ("too large", "too large"),
    ],
)
def test_bad_input_names_the_product_and_adds_nothing(engine, fault, message):
    if (fault, type(engine)) == ("foreign", Pulp):
        pytest.skip("a variable of PuLP belongs to no problem")
    model = dc.ground_truth("halo", 20) if fault == "too large" else DRINKS
    offer, revenues = offer_in(engine, model), dict.fromkeys(model.products, 1.0)
    other = type(engine)()
    if fault == "missing":
        del offer["tea"]
    elif fault == "twice":
        offer["7"] = engine.variable()
    elif fault.startswith("nan"):
        revenues = revenues | {"tea": np.nan} if fault == "nan" else [np.nan, 1, 1]
    elif fault != "too large":
        offer["tea"] = {
            "foreign": other.variable(),
            "continuous": engine.variable(integer=False),
            "wide": engine.variable(upper=3),
            "repeated": offer[7],
            "number": 1,
            "expression": 1 - offer["tea"],
        }[fault]
    other.size()
    before = engine.size()
    with pytest.raises(dc.InputError, match=message):
        dc.embed(engine.model, model, offer, revenues)
    assert engine.size() == before


@pytest.mark.parametrize("wrong", ["scip", None, {}, DRINKS])
def test_an_unknown_engine_is_told_the_known_ones(wrong):
    with pytest.raises(dc.InputError, match=r"pyscipopt, highspy, pyomo.*formulate"):
        dc.embed(wrong, DRINKS, {}, REVENUES)


def test_no_engine_is_imported_before_it_is_used():
    script = """
import sys, pyscipopt, dfchoice as dc
try:
    dc.embed(None, dc.MNL(["a"], [0]), {}, [1])
except dc.InputError:
    sys.exit(any(m in sys.modules for m in ("highspy", "pyomo", "pulp", "ortools", "gurobipy")))
sys.exit(2)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_pyomo_takes_a_block_and_a_result():
    engine = Pyomo()
    engine.model.stores = engine.pyo.Block([1, 2])
    part = dc.embed(engine.model.stores[2], DRINKS, offer_in(engine), REVENUES)
    assert list(engine.model.stores[2].component_data_objects(engine.pyo.Var))
    engine.model.goal = engine.pyo.Objective(expr=part.revenue, sense=engine.pyo.maximize)
    result = engine.pyo.SolverFactory("highs").solve(engine.model)
    assert part.assortment() == part.assortment(result) == ("tea", 7)
    with pytest.raises(dc.InputError, match="create_instance"):
        dc.embed(engine.pyo.AbstractModel(), DRINKS, {}, REVENUES)


def test_a_relaxed_solution_is_no_assortment():
    engine = Highs()
    offer = offer_in(engine)
    part = dc.embed(engine.model, DRINKS, offer, REVENUES)
    engine.model.setContinuous(offer["tea"])
    engine.add(offer["tea"] <= 0.5)
    engine.maximize(part.revenue)
    with pytest.raises(dc.InputError, match=r"'tea' is 0\.5"):
        part.assortment()


def test_mathopt_asks_for_its_result():
    engine = MathOpt()
    part = dc.embed(engine.model, DRINKS, offer_in(engine), REVENUES)
    engine.maximize(part.revenue)
    with pytest.raises(dc.InputError, match=r"assortment\(result\)"):
        part.assortment()


@pytest.mark.parametrize("engine_class", [Scip, Gurobi])
def test_elements_of_a_matrix_variable_serve_and_its_rows_do_not(engine_class):
    engine = engine_class()
    add = engine.model.addMatrixVar if engine_class is Scip else engine.model.addMVar
    matrix = add((3, 2), vtype="B")
    with pytest.raises(dc.InputError, match="'tea'"):
        dc.embed(
            engine.model, DRINKS, {p: matrix[k] for k, p in enumerate(DRINKS.products)}, [1] * 3
        )
    offer = {p: matrix[k, 0] for k, p in enumerate(DRINKS.products)}
    part = dc.embed(engine.model, DRINKS, offer, REVENUES)
    engine.maximize(part.revenue)
    assert part.assortment() == ("tea", 7)


def test_scip_reads_any_of_its_solutions_and_must_be_unsolved():
    engine = Scip()
    offer = offer_in(engine)
    part = dc.embed(engine.model, DRINKS, offer, REVENUES)
    engine.maximize(part.revenue)
    for solution in engine.model.getSols():
        assert part.assortment(solution) == tuple(p for p in offer if solution[offer[p]] > 0.5)
    with pytest.raises(dc.InputError, match="freeTransform"):
        dc.embed(engine.model, DRINKS, offer, REVENUES)


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("engine_class", [Scip, Highs])
def test_a_written_model_is_the_same_model(engine_class, ending, tmp_path):
    engine, path = engine_class(), str(tmp_path / f"chain.{ending}")
    add = engine.model.addVar if engine_class is Scip else engine.model.addBinary
    kind = {"vtype": "B"} if engine_class is Scip else {}
    names = iter(f"{letter}{number}" for number in range(5, 9) for letter in "xc")
    offers = [{p: add(name=next(names), **kind) for p in DRINKS.products} for _ in range(2)]
    parts = [dc.embed(engine.model, DRINKS, offer, REVENUES) for offer in offers]
    expected = engine.maximize(engine.total(part.revenue for part in parts))
    (engine.model.writeProblem if engine_class is Scip else engine.model.writeModel)(path)
    again = Scip()
    again.model.readProblem(path)
    again.model.optimize()
    assert again.model.getObjVal() == pytest.approx(expected)


def test_cvxpy_takes_the_matrices():
    cp = pytest.importorskip("cvxpy")
    model, revenues = dc.ground_truth("halo", 6), np.arange(1, 7)
    f = dc.formulate(model, revenues, [dc.MaxSize(3)])
    x = cp.Variable(len(f.lower), integer=np.nonzero(f.integrality), bounds=[f.lower, f.upper])
    rows = [f.matrix @ x >= f.row_lower, f.matrix @ x <= f.row_upper]
    cp.Problem(cp.Maximize(f.revenue @ x), rows).solve(solver=cp.SCIPY)
    assert f.assortment(x.value) == dc.optimize(model, revenues, [dc.MaxSize(3)]).assortment


class Sheet:
    """A caller's own kind of model: blocks of rows, on variables that are numbers."""

    def __init__(self, n_binaries):
        self.bounds, self.blocks, self.x = [(0, 1, 1)] * n_binaries, [], None


class SheetEngine:
    def __init__(self, sheet):
        self.sheet = sheet

    @staticmethod
    def accepts(model):
        return isinstance(model, Sheet)

    def describe(self, variables):
        return [(x, self.sheet.bounds[x][2], *self.sheet.bounds[x][:2]) for x in variables]

    def add(self, f, offer, name):
        new = list(zip(f.lower, f.upper, f.integrality, strict=True))[len(offer) :]
        columns = offer + [len(self.sheet.bounds) + k for k in range(len(new))]
        self.sheet.bounds += new
        self.sheet.blocks.append((f, columns))
        return columns

    def expression(self, variables, coefficients):
        return np.bincount(variables, coefficients, len(self.sheet.bounds))

    def values(self, variables, result):
        return None if self.sheet.x is None else self.sheet.x[variables]


def test_a_plugin_adds_an_engine(monkeypatch):
    monkeypatch.setattr(REGISTRY, "_registered", list(REGISTRY._registered))
    dc.register("engine", "sheet", SheetEngine)
    sheet = Sheet(3)
    part = dc.embed(sheet, DRINKS, {"tea": 2, "cola 0,5 l": 0, 7: 1}, REVENUES)
    ((f, columns),) = sheet.blocks
    lower, upper, integrality = np.transpose(sheet.bounds)
    rows = f.matrix @ sparse.eye_array(len(lower), format="csr")[columns], f.row_lower, f.row_upper
    sheet.x = optimize.milp(
        -part.revenue, integrality=integrality, bounds=(lower, upper), constraints=rows
    ).x
    assert (part.assortment(), sheet.x[:3].round().tolist()) == (("tea", 7), [0, 1, 1])
