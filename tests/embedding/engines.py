"""One small interface to each engine, as a caller would use it, and a program of several stores."""

import itertools

import numpy as np
import pyscipopt
import pytest

import dfchoice as dc
from tests.oracles import all_assortments


class Scip:
    result = None

    def __init__(self, seconds=1e6):
        self.model = pyscipopt.Model()
        self.model.hideOutput()
        self.model.setParam("limits/time", seconds)
        self.add, self.total = self.model.addCons, pyscipopt.quicksum

    def variable(self, integer=True, upper=1):
        return self.model.addVar(vtype="BI"[upper > 1] if integer else "C", ub=upper)

    def maximize(self, objective):
        """The best objective found, or None."""
        self.model.setObjective(objective, "maximize")
        self.model.optimize()
        self.is_proven = self.model.getStatus() == "optimal"
        return self.model.getObjVal() if self.model.getNSols() else None

    def reopen(self):
        self.model.freeTransform()

    def size(self):
        return self.model.getNVars(), self.model.getNConss()


class Highs:
    result = None

    def __init__(self, seconds=1e6):
        self.highspy = pytest.importorskip("highspy")
        self.model = self.highspy.Highs()
        self.model.silent()
        self.model.setOptionValue("mip_rel_gap", 1e-7)
        self.model.setOptionValue("time_limit", float(seconds))
        self.add, self.total = self.model.addConstr, self.model.qsum

    def variable(self, integer=True, upper=1):
        return (self.model.addIntegral if integer else self.model.addVariable)(0, upper)

    def maximize(self, objective):
        self.model.maximize(objective)
        self.is_proven = self.model.getModelStatus() == self.highspy.HighsModelStatus.kOptimal
        info = self.model.getInfo()
        return info.objective_function_value if info.primal_solution_status == 2 else None

    def reopen(self):
        pass

    def size(self):
        return self.model.getNumCol(), self.model.getNumRow()


class Pyomo:
    result = None
    total = staticmethod(sum)

    def __init__(self):
        self.pyo = pytest.importorskip("pyomo.environ")
        pytest.importorskip("highspy")
        self.model = self.pyo.ConcreteModel()
        self.model.x = self.pyo.VarList()
        self.model.rows = self.pyo.ConstraintList()
        self.add = self.model.rows.add

    def variable(self, integer=True, upper=1):
        variable = self.model.x.add()
        variable.domain = self.pyo.Integers if integer else self.pyo.Reals
        variable.bounds = 0, upper
        return variable

    def maximize(self, objective):
        self.model.goal = self.pyo.Objective(expr=objective, sense=self.pyo.maximize)
        solver = self.pyo.SolverFactory("appsi_highs")
        result = solver.solve(self.model, load_solutions=False, options={"mip_rel_gap": 1e-7})
        if not self.pyo.check_optimal_termination(result):
            return None
        solver.load_vars()
        return self.pyo.value(self.model.goal)

    def reopen(self):
        del self.model.goal

    def size(self):
        return self.model.nvariables(), self.model.nconstraints()


class Pulp:
    result = None

    def __init__(self):
        self.pulp = pytest.importorskip("pulp")
        pytest.importorskip("highspy")
        self.model = self.pulp.LpProblem("chain", self.pulp.LpMaximize)
        self.add, self.total = self.model.addConstraint, self.pulp.lpSum
        self.numbers = itertools.count()

    def variable(self, integer=True, upper=1):
        kind = "Integer" if integer else "Continuous"
        new = getattr(self.model, "add_variable", self.pulp.LpVariable)
        return new(f"x{next(self.numbers)}", 0, upper, kind)

    def maximize(self, objective):
        self.model.setObjective(objective)
        status = self.model.solve(self.pulp.HiGHS(msg=False, gapRel=1e-7))
        return self.model.objective.value() if status == self.pulp.LpStatusOptimal else None

    def reopen(self):
        pass

    def size(self):
        return self.model.numVariables(), self.model.numConstraints()


class MathOpt:
    def __init__(self):
        self.mathopt = pytest.importorskip("ortools.math_opt.python.mathopt")
        self.model = self.mathopt.Model()
        self.add, self.total = self.model.add_linear_constraint, self.mathopt.fast_sum
        self.result = None

    def variable(self, integer=True, upper=1):
        return self.model.add_variable(lb=0, ub=upper, is_integer=integer)

    def maximize(self, objective):
        self.model.maximize(objective)
        self.result = self.mathopt.solve(self.model, self.mathopt.SolverType.GSCIP)
        return self.result.objective_value() if self.result.has_primal_feasible_solution() else None

    def reopen(self):
        pass

    def size(self):
        return self.model.get_num_variables(), self.model.get_num_linear_constraints()


class Gurobi:
    """Its free licence solves up to 2,000 variables."""

    result = None

    def __init__(self):
        self.gurobipy = pytest.importorskip("gurobipy")
        self.model = self.gurobipy.Model()
        self.model.Params.OutputFlag = 0
        self.model.Params.MIPGap = 1e-7
        self.add, self.total = self.model.addConstr, self.gurobipy.quicksum

    def variable(self, integer=True, upper=1):
        return self.model.addVar(ub=upper, vtype="BI"[upper > 1] if integer else "C")

    def maximize(self, objective):
        self.model.setObjective(objective, self.gurobipy.GRB.MAXIMIZE)
        self.model.optimize()
        return self.model.ObjVal if self.model.SolCount else None

    def reopen(self):
        pass

    def size(self):
        self.model.update()
        return self.model.NumVars, self.model.NumConstrs


ENGINES = [Scip, Highs, Pyomo, Pulp, MathOpt, Gurobi]


class Chain:
    """Stores with their own models, customers and shelf lengths. Listing a product costs a fee."""

    def __init__(self, models, seed=0):
        rng = np.random.default_rng(seed)
        self.models = models
        self.products = models[0].products
        size = len(self.products)
        self.revenues = rng.uniform(1, 10, size)
        self.widths = rng.integers(1, 5, size)
        self.customers = rng.uniform(0.5, 1.5, len(models))
        self.lengths = (self.widths.sum() * rng.uniform(0.35, 0.55, len(models))).astype(int)
        self.fee = 0.8 * len(models) / size

    def build(self, engine, options=lambda store: {}):
        """The profit, and each store's embedding."""
        listed = {product: engine.variable() for product in self.products}
        terms = [-self.fee * variable for variable in listed.values()]
        parts = []
        for store, model in enumerate(self.models):
            offer = {product: engine.variable() for product in self.products}
            for product, variable in offer.items():
                engine.add(variable <= listed[product])
            used = zip(self.widths.tolist(), offer.values(), strict=True)
            engine.add(engine.total(width * x for width, x in used) <= int(self.lengths[store]))
            parts.append(dc.embed(engine.model, model, offer, self.revenues, **options(store)))
            terms.append(float(self.customers[store]) * parts[-1].revenue)
        return engine.total(terms), parts

    def rule(self, store):
        return dc.Capacity(dict(zip(self.products, self.widths, strict=True)), self.lengths[store])

    def rounds(self, engine_class):
        """The function that local_search calls."""

        def solve(around, changes):
            engine = engine_class()
            profit, parts = self.build(
                engine, lambda store: {"around": around[store], "max_changes": changes}
            )
            value = engine.maximize(profit)
            if value is None:
                return None
            return value, {k: part.assortment(engine.result) for k, part in enumerate(parts)}

        return solve

    def earned(self, store, offered):
        """What each of these assortments brings in one store, or -inf if it does not fit."""
        revenue = self.models[store].predict(offered)[:, 1:] @ self.revenues
        fits = offered @ self.widths <= self.lengths[store]
        return np.where(fits, self.customers[store] * revenue, -np.inf)

    def profit(self, assortments):
        offered = np.array([np.isin(self.products, list(labels)) for labels in assortments])
        earned = sum(self.earned(store, row[None])[0] for store, row in enumerate(offered))
        return earned - self.fee * offered.any(axis=0).sum()

    def optimum(self):
        """By enumeration: for every list of products, each store's best part of it."""
        size = len(self.products)
        offered = all_assortments(size)
        total = -self.fee * offered.sum(axis=1)
        for store in range(len(self.models)):
            best = self.earned(store, offered).reshape((2,) * size)
            for axis in range(size):
                best = np.maximum.accumulate(best, axis)
            total = total + best.ravel()
        return total.max()
