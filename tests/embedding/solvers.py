"""The engines' solvers at their default settings, and random programs to try them on."""

import math
import shutil
import warnings
from typing import NamedTuple

import numpy as np
import pytest

import dfchoice as dc
from tests.assortment.chain.cases import LINEAR, obeys, random_model, random_rule
from tests.embedding import engines
from tests.oracles import all_assortments

KINDS = ("mnl", "latent-class", "attribute", "ranking", "forest", "demand", "wide logit")
FORMULATIONS = ("table", "compact", "local")


class Highs(engines.Highs):
    def __init__(self):
        super().__init__()
        self.model.resetOptions()
        self.model.silent()


class Gurobi(engines.Gurobi):
    def __init__(self):
        super().__init__()
        self.model.resetParams()
        self.model.Params.OutputFlag = 0


def pyomo_with(name):
    class WithSolver(engines.Pyomo):
        def maximize(self, objective):
            self.model.goal = self.pyo.Objective(expr=objective, sense=self.pyo.maximize)
            options = {}
            if name == "cbc":  # PuLP's copy
                options["executable"] = pytest.importorskip("pulp").PULP_CBC_CMD().path
            if name == "glpk" and not shutil.which("glpsol"):
                pytest.skip("glpsol is not installed")
            self.result = self.pyo.SolverFactory(name, **options).solve(
                self.model, load_solutions=False
            )
            if not self.pyo.check_optimal_termination(self.result):
                return None
            self.model.solutions.load_from(self.result)
            return self.pyo.value(self.model.goal)

    return WithSolver


def pulp_with(name):
    class WithSolver(engines.Pulp):
        def maximize(self, objective):
            self.model.setObjective(objective)
            status = self.model.solve(getattr(self.pulp, name)(msg=False))
            return self.model.objective.value() if status == self.pulp.LpStatusOptimal else None

    return WithSolver


def mathopt_with(name):
    class WithSolver(engines.MathOpt):
        def maximize(self, objective):
            self.model.maximize(objective)
            try:
                self.result = self.mathopt.solve(self.model, getattr(self.mathopt.SolverType, name))
            except (AttributeError, RuntimeError):  # CP-SAT calls some programs invalid
                return None
            is_solved = self.result.has_primal_feasible_solution()
            return self.result.objective_value() if is_solved else None

    return WithSolver


SOLVERS = {
    "PySCIPOpt SCIP": engines.Scip,
    "highspy HiGHS": Highs,
    "gurobipy Gurobi": Gurobi,
    "Pyomo HiGHS": pyomo_with("highs"),
    "Pyomo CBC": pyomo_with("cbc"),
    "Pyomo GLPK": pyomo_with("glpk"),
    "PuLP CBC": pulp_with("PULP_CBC_CMD"),
    "PuLP HiGHS": pulp_with("HiGHS"),
    "MathOpt SCIP": mathopt_with("GSCIP"),
    "MathOpt HiGHS": mathopt_with("HIGHS"),
    "MathOpt CP-SAT": mathopt_with("CP_SAT"),
}


class Outcome(NamedTuple):
    """``fault`` is empty if the solver found the optimum, or rightly none."""

    fault: str
    warnings: list


def try_program(solver, kind, formulation, seed):
    """One or two stores with rules, fees and perhaps a floor, against enumeration."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n = int(rng.integers(3, 8))
    x, labels = all_assortments(n), range(1, n + 1)
    revenues, fees = rng.uniform(-1, 10, n), rng.uniform(0, 0.3, n) * rng.integers(2)
    engine = SOLVERS[solver]()
    terms, parts, tables = [], [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(rng.integers(1, 3)):
            if kind == "wide logit":
                model = dc.LatentClassMNL(labels, rng.uniform(-14, 14, (3, n)), [0.5, 0.3, 0.2])
            else:
                model = random_model(kind, n, rng)
            rules = [
                random_rule(each, n, rng) for each in rng.choice([*LINEAR, "must"], rng.integers(3))
            ]
            options = {"formulation": formulation}
            if formulation == "local":
                options |= {"around": (around := list(labels)[::2]), "max_changes": 2}
            own = [*rules, dc.MaxChanges(around, 2)] if formulation == "local" else rules
            allowed = np.all([x[:, 0] | True, *(obeys(rule, x) for rule in own)], axis=0)
            if not allowed.any():
                rules, allowed = [], obeys(own[-1], x) if formulation == "local" else ~allowed
            offer = {label: engine.variable() for label in labels}
            part = dc.embed(engine.model, model, offer, revenues, rules, **options)
            shares = model.predict(x)
            if rng.random() < 0.3:
                least = float(np.quantile(1 - shares[allowed, 0], 0.5)) - 1e-3
                is_close = np.abs(1 - shares[:, 0] - least) < 1e-4
                if not is_close.any():
                    engine.add(part.probability(None) <= 1 - least)
                    allowed &= 1 - shares[:, 0] >= least
            terms += [part.revenue, *(-float(fees[k - 1]) * offer[k] for k in labels)]
            parts.append(part)
            tables.append(np.where(allowed, shares[:, 1:] @ revenues - x @ fees, -np.inf))
        claimed = engine.maximize(engine.total(terms))
        found = -math.inf
        if claimed is not None:
            chosen = [np.isin(labels, part.assortment(engine.result)) for part in parts]
            found = sum(
                table[(x == row).all(axis=1)][0] for table, row in zip(tables, chosen, strict=True)
            )
    said = [str(each.message) for each in caught if each.category is dc.DFChoiceWarning]
    best = sum(table.max() for table in tables)
    # Default settings end within 0.01% of the optimum, and the manual allows an error of 0.1%.
    slack = 1e-3 * max(abs(best), 1)
    if claimed is None or found < best - slack or abs(claimed - found) > slack:
        return Outcome(f"seed {seed}: claimed {claimed}, earned {found}, best {best}", said)
    return Outcome("", said)
