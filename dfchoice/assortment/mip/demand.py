"""A demand model in the caller's SCIP model: its ratio made linear (Charnes and Cooper).

Revenue is N / D, where N and D are revenues under the base model (see `Ratio`). Multiply the base
model's whole formulation by t = 1 / D. Each of its variables v becomes v t, each constant c
becomes c t, and the rows stay linear. An offer variable x becomes x t, which four McCormick rows
give exactly, as x is binary. This works for any base whose formulation is linear.

That relaxation is weak. With few products it is better to list the assortments themselves.
"""

import itertools
from collections.abc import Iterable, Sequence

import attrs
import numpy as np
import pyscipopt

from dfchoice.assortment.mip.forest import formulate_forest_once
from dfchoice.assortment.mip.formulation import FormulationContext, formulation_of
from dfchoice.assortment.problem.earning import Earning, earning_of
from dfchoice.core.arrays import Floats, all_subsets
from dfchoice.core.errors import InputError, PluginError
from dfchoice.core.scip import Expression, Scip, Solver, Variable, add_row, weighted_sum
from dfchoice.models.base import ChoiceModel
from dfchoice.models.demand import DemandModel
from dfchoice.models.forest import DecisionForest, RankingModel

_LISTED_UP_TO = 12  # products
_WIDEST = 1e5  # ratio of the largest D to the smallest that SCIP's default tolerances can carry


def formulate_demand(
    context: FormulationContext, model: DemandModel, revenues: Floats
) -> Expression:
    """An expression whose greatest value, for a fixed assortment, is its expected revenue."""
    earning = earning_of(model, np.arange(len(revenues)), revenues)
    if earning.ratio is None:
        return formulation_of(earning.model)(context, earning.model, earning.revenues)
    if len(revenues) <= _LISTED_UP_TO:
        return _list_assortments(context, earning)
    ratio = earning.ratio
    scip = context.scip
    least, most = ratio.denominators
    if most > _WIDEST * least:
        raise InputError(
            "these prices or promotions change the products' appeal by too large a factor for a "
            "linear SCIP model; keep them nearer to those of the log, or use optimize"
        )
    # A formulation only bounds an earning from above, so the rows can only say t <= 1 / D. The
    # objective must push t up, which it does once the lowest possible revenue is taken out:
    # N / D = lowest + (N - lowest x D) t, where the bracket is never negative.
    lowest = min(float(revenues.min()), 0.0)
    with Solver() as draft:
        offer = [draft.scip.addVar(vtype="B") for _ in context.offer]
        drafting = attrs.evolve(context, scip=draft.scip, offer=offer, solver=None)
        vectors = ratio.at_level(lowest).revenues, ratio.shortfall.revenues
        at_lowest, shortfall = formulate_several(drafting, model.base, vectors)
        scaled = _Scaled(context, 1 / most, 1 / least)
        scaled.copy(draft.scip, offer)
        scip.addCons(scaled.expression(1 - shortfall) <= 1)
        return lowest + scaled.expression(at_lowest - lowest)


def formulate_several(
    context: FormulationContext, model: ChoiceModel, vectors: Sequence[Floats]
) -> list[Expression]:
    """An expression for each vector of revenues.

    Forests share their variables between them, which is smaller and has a tighter relaxation.
    """
    if isinstance(model, DecisionForest | RankingModel):
        return formulate_forest_once(context, model, vectors)
    return [formulation_of(model)(context, model, vector) for vector in vectors]


def _list_assortments(context: FormulationContext, earning: Earning) -> Expression:
    """A weight for every assortment. Whole offer variables leave only their own one a weight."""
    scip = context.scip
    offered = all_subsets(len(context.offer))
    weights = [scip.addVar(ub=1) for _ in offered]
    add_row(scip, ((weight, 1) for weight in weights), 1, 1)
    for binary, column in zip(context.offer, offered.T, strict=True):
        context.checkpoint()
        offering = ((weight, 1) for weight in itertools.compress(weights, column))
        add_row(scip, [(binary, -1), *offering], 0, 0)
    return weighted_sum(zip(weights, earning(offered), strict=True))


class _Scaled:
    """Copies a draft model into the caller's, multiplied by a variable t within given limits."""

    def __init__(self, context: FormulationContext, least: float, most: float) -> None:
        self._context = context
        self._least = least
        self._most = most
        self._t = context.scip.addVar(lb=least, ub=most)
        self._copies: dict[int, Variable] = {}  # by the draft variable's address

    def copy(self, draft: Scip, offer: list[Variable]) -> None:
        """Copy the draft's variables and rows. ``offer`` stands for the caller's binaries."""
        for own, callers in zip(offer, self._context.offer, strict=True):
            self._copies[own.ptr()] = self._times_binary(callers)
        for variable in draft.getVars():
            self._context.checkpoint()
            if variable.ptr() in self._copies:
                continue
            if variable.vtype() != "CONTINUOUS":
                raise PluginError("the base model's formulation must add no integer variables")
            self._copy_variable(draft, variable)
        for row in draft.getConss():
            self._context.checkpoint()
            if not row.isLinear():
                raise PluginError("the base model's formulation must add only linear constraints")
            variables = (self._copies[variable.ptr()] for variable in draft.getConsVars(row))
            terms = list(zip(variables, draft.getConsVals(row), strict=True))
            self._add(draft, terms, draft.getLhs(row), draft.getRhs(row))

    def _times_binary(self, binary: Variable) -> Variable:
        scip = self._context.scip
        t = self._t
        least = self._least
        most = self._most
        product = scip.addVar(ub=most)
        add_row(scip, [(product, 1), (binary, -most)], None, 0)
        add_row(scip, [(product, 1), (binary, -least)], 0)
        add_row(scip, [(product, 1), (t, -1), (binary, -least)], None, -least)
        add_row(scip, [(product, 1), (t, -1), (binary, -most)], -most)
        return product

    def _copy_variable(self, draft: Scip, variable: Variable) -> None:
        lower = variable.getLbOriginal()
        upper = variable.getUbOriginal()
        copy = self._context.scip.addVar(lb=0 if lower >= 0 else None)
        self._copies[variable.ptr()] = copy
        self._add(draft, [(copy, 1)], lower or -draft.infinity(), upper)

    def _add(
        self, draft: Scip, terms: Iterable[tuple[Variable, float]], lower: float, upper: float
    ) -> None:
        """Add lower x t <= sum of terms <= upper x t."""
        scip = self._context.scip
        if lower == upper:
            add_row(scip, [*terms, (self._t, -lower)], 0, 0)
            return
        if not draft.isInfinity(-lower):
            add_row(scip, [*terms, (self._t, -lower)], 0)
        if not draft.isInfinity(upper):
            add_row(scip, [*terms, (self._t, -upper)], None, 0)

    def expression(self, linear: Expression) -> Expression:
        """A linear expression of the draft, multiplied by t."""
        return weighted_sum(
            (self._copies[term[0].ptr()] if len(term) else self._t, coefficient)
            for term, coefficient in (pyscipopt.Expr() + linear).terms.items()
        )
