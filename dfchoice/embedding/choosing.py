"""Choosing a formulation for a model and a store's rules, and building it."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias, get_args

import attrs
import numpy as np

from dfchoice.assortment.formulations.compact import (
    add_compact,
    has_attribute_model,
    has_formulation,
)
from dfchoice.assortment.formulations.exact_rows import add_exact_rows
from dfchoice.assortment.formulations.forest import mostly_chains
from dfchoice.assortment.formulations.local import add_local
from dfchoice.assortment.formulations.program import (
    Hazard,
    NotFormulable,
    ProgramBuilder,
    Revenue,
    TooManyColumns,
)
from dfchoice.assortment.formulations.table import add_table, allowed_assortments
from dfchoice.assortment.optimize import as_rules
from dfchoice.assortment.problem.problem import Problem, build_problem
from dfchoice.assortment.problem.rows import decided_by, relaxed_rows
from dfchoice.assortment.rules import FixedCost, MaxChanges, Rule
from dfchoice.core.arrays import Bools, Floats, blocks, frozen
from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.hints import hint, join_messages
from dfchoice.core.labels import Catalogue, Label, PerProduct, listing
from dfchoice.embedding.formulation import Formulation
from dfchoice.models.base import ChoiceModel, catalogue_of
from dfchoice.models.demand import base_of
from dfchoice.models.structure import parts_of, trees_of

Choice: TypeAlias = Literal["auto", "table", "compact", "local"]

# benchmarks/test_embedding.py measures where the two exact forms cross, and where they end.
_SMALL_TABLE = 2**10  # assortments, for which the table is never much slower than the compact form
_LARGE_TABLE = 2**15  # assortments, with which three stores are solved in about half a minute
_ASSORTMENTS_PER_VARIABLE = 16  # of the compact form, where it is as fast as the table
_LARGE_COMPACT = 1_500  # variables, with which one store is solved in seconds
# The same for few products, and for rankings and attribute models, whose relaxations are tight.
_LARGE_EASY_COMPACT = 10_000
_FEW_PRODUCTS = 20
_MOST_NEIGHBOURS = 5_000  # that the local form lists: two changes in up to 99 products

_LONGEST_TABLE = 2**18  # assortments that are listed on request
_MOST_NODES = 1_000_000  # of trees. A larger forest is refused without counting its variables.
_MOST_COUNTED = 200_000  # variables, at which a compact formulation is given up unfinished
_DEFAULT_CHANGES = 2
_INFINITE = 1e19  # engines take amounts from about 1e20 on for infinity
_ON_EXTREMES = (
    "some of this model's utilities are beyond -10 to 5. On such compact formulations, HiGHS, CBC, "
    "GLPK and SCIP now and then give a false optimum, or no solution. Use "
)


class Intractable(NotFormulable):
    """Every exact formulation is too large to solve."""


class _Built(NamedTuple):
    kind: Literal["table", "compact", "local"]
    builder: ProgramBuilder
    revenue: Revenue


def formulate(
    model: ChoiceModel,
    revenues: PerProduct,
    constraints: Iterable[Rule] = (),
    *,
    formulation: Choice = "auto",
    around: Iterable[Label] | None = None,
    max_changes: int | None = None,
) -> Formulation:
    """Write a choice model as sparse matrices, for ``scipy.optimize.milp``, CVXPY or any engine.

    Parameters
    ----------
    model, revenues, constraints, formulation, around, max_changes
        As for ``embed``.

    Returns
    -------
    Formulation

    Raises
    ------
    InputError
        As ``embed`` does.

    Warns
    -----
    DFChoiceWarning
        If a compact formulation has utilities so extreme that solvers may get it wrong.

    Examples
    --------
    >>> import dfchoice as dc
    >>> from scipy.optimize import milp
    >>> f = dc.formulate(dc.MNL(["cheap", "dear"], [0.0, 0.0]), [1, 4])
    >>> rows = f.matrix, f.row_lower, f.row_upper
    >>> bounds = f.lower, f.upper
    >>> best = milp(-f.revenue, integrality=f.integrality, bounds=bounds, constraints=rows)
    >>> f.assortment(best.x), round(-best.fun, 6)
    (('dear',), 2.0)
    """
    prices = catalogue_of(model).vector(revenues, "revenues")
    check_amounts(catalogue_of(model), prices, "revenues")
    rules = as_rules(constraints)
    if any(isinstance(rule, FixedCost) for rule in rules):
        raise InputError("FixedCost is no constraint; put the costs into your own objective")
    one_of(formulation, "formulation", get_args(Choice))
    if around is None:
        if formulation == "local" or max_changes is not None:
            raise InputError("the local formulation needs around=, the assortment to stay near")
        built = _exact(build_problem([model], prices, rules), prices, formulation)
    elif formulation in ("auto", "local"):
        centre = catalogue_of(model).mask(around)
        changes = _DEFAULT_CHANGES if max_changes is None else whole(max_changes, "max_changes")
        rules.append(MaxChanges(catalogue_of(model).labels(centre), changes))
        built = _local(build_problem([model], prices, rules), centre)
    else:
        raise InputError(f"around= is for the local formulation, not for {formulation!r}")

    kind, builder, revenue = built
    program = builder.finish()
    if Hazard.EXTREMES in builder.hazards:
        warn(_ON_EXTREMES + hint(formulation="table") + " if it fits, or check with optimize")

    def expression(revenues: Floats) -> Floats:
        vector = revenue(revenues)
        return builder.without_negligible(vector, min(float(np.abs(revenues).max()), 1))

    return Formulation(
        **{field.alias: getattr(program, field.name) for field in attrs.fields(type(program))},
        revenue=frozen(expression(prices)),
        kind=kind,
        model=model,
        revenues=prices,
        expression=expression,
    )


def check_amounts(catalogue: Catalogue, amounts: Floats, name: str) -> None:
    """Refuse amounts by product that no engine can hold."""
    if vast := catalogue.labels(np.abs(amounts) >= _INFINITE):
        raise InputError(
            f"the {name} of {listing(vast)} are too large for an engine, which takes them for "
            "infinite; give them in a larger unit"
        )


def _exact(problem: Problem, revenues: Floats, choice: Choice) -> _Built:
    """The table or the compact formulation, as asked or whichever solves faster."""
    if choice == "compact":
        return _compact(problem, revenues)
    if table := _table(problem, _LONGEST_TABLE if choice == "table" else _SMALL_TABLE):
        return table
    if choice == "table":
        raise _too_large(problem, _LONGEST_TABLE, None)

    try:
        compact = _tractable_compact(problem, revenues)
    except InputError as reason:  # a plugin's formulation may refuse a model, too
        if table := _table(problem, _LARGE_TABLE):
            return table
        raise _too_large(problem, _LARGE_TABLE, reason) from reason
    # A demand model's ratio has a weak relaxation, so it is the last resort.
    is_ratio = problem.goals[0].ratio is not None
    worth = _LARGE_TABLE if is_ratio else _ASSORTMENTS_PER_VARIABLE * compact.builder.n_columns
    if worth <= _SMALL_TABLE:  # a table of that length was tried above
        return compact
    return _table(problem, min(worth, _LARGE_TABLE)) or compact


def _too_large(problem: Problem, most: int, no_compact: InputError | None) -> Intractable:
    size = problem.size
    count = f"{2**size:,}" if size <= 30 else f"about 10^{size * math.log10(2):.0f}"
    if len(problem.limits):
        count = f"more than {most:,}"
    reasons = [f"the table would list {count} assortments", *filter(None, [no_compact])]
    example = hint(around=[str(label) for label in problem.catalogue.products[:2]])
    ways = [
        "use the local formulation near an assortment such as today's, as in "
        + example
        + " (local_search then moves it)",
        "give the store's rules, so that fewer assortments are allowed",
    ]
    if isinstance(no_compact, Intractable):
        ways.append("insist on " + hint(formulation="compact"))
    return Intractable(
        f"an exact formulation of these {size} products is too large to solve: "
        f"{', and '.join(map(str, reasons))}. You can " + join_messages("; or ", ways)
    )


def _table(problem: Problem, most: int) -> _Built | None:
    """The table, unless it is longer than most."""
    listed = _listed(problem, most)
    if listed is None:
        return None
    if not len(listed[0]):
        raise InputError("no assortment obeys the constraints; optimize names those in conflict")
    builder = _builder(problem)
    return _Built("table", builder, add_table(builder, *listed))


def _listed(problem: Problem, most: int) -> tuple[Bools, Floats] | None:
    """The allowed assortments and their products' probabilities, unless they are more than most."""
    assortments = allowed_assortments(problem.matrix, problem.limits, most)
    if assortments is None:
        return None
    probabilities = _predict(problem, assortments)
    is_allowed = probabilities.sum(axis=1) >= problem.floor
    return assortments[is_allowed], probabilities[is_allowed]


def _tractable_compact(problem: Problem, revenues: Floats) -> _Built:
    """The compact formulation, if there is one of a size that engines solve."""
    (model,) = problem.models
    forests = [trees_of(part) for _, part in parts_of(base_of(model))]
    nodes = sum(len(trees.nodes) for trees, _ in filter(None, forests))
    if nodes > _MOST_NODES and has_formulation(model):
        raise Intractable(f"the compact formulation would follow {nodes:,} nodes of trees")
    try:
        compact = _compact(problem, revenues, _MOST_COUNTED)
    except TooManyColumns as excess:
        raise Intractable(f"the compact formulation would have {excess}") from None
    are_rankings = all(forest and mostly_chains(forest[0]) for forest in forests)
    is_easy = are_rankings or has_attribute_model(base_of(model)) or problem.size <= _FEW_PRODUCTS
    count = compact.builder.n_columns - problem.size
    if count > (_LARGE_EASY_COMPACT if is_easy else _LARGE_COMPACT):
        raise Intractable(f"the compact formulation would have {count:,} variables")
    return compact


def _compact(problem: Problem, revenues: Floats, most_columns: float = math.inf) -> _Built:
    builder = _builder(problem, most_columns)
    required, barred = decided_by(problem.matrix, problem.limits)
    if (~required & ~barred).sum() <= 1 < problem.size and has_formulation(problem.models[0]):
        # With one open choice, any model is linear. CBC would reduce the model's own rows to two
        # variables, and its preprocessing gets such programs wrong.
        revenue = add_local(builder, required, lambda assortments: _predict(problem, assortments))
    else:
        vectors = [revenues, np.ones(problem.size)] if problem.floor else [revenues]
        revenue = add_compact(builder, problem.models[0], vectors)
    _add_constraints(builder, problem, revenue)
    return _Built("compact", builder, revenue)


def _local(problem: Problem, around: Bools) -> _Built:
    """The neighbours themselves if they are few, or else the effects of single changes.

    If no neighbour is allowed, the rows are written all the same, and the engine finds them
    infeasible. A search can then widen its step.
    """
    builder = _builder(problem)
    listed = _listed(problem, _MOST_NEIGHBOURS)
    if listed is not None and len(listed[0]):
        return _Built("local", builder, add_table(builder, *listed))
    revenue = add_local(builder, around, lambda assortments: _predict(problem, assortments))
    _add_constraints(builder, problem, revenue)
    if listed is not None:  # the approximation must not let a neighbour pass the purchase floor
        builder.add_row([(builder.one, 1)], upper=0)
    return _Built("local", builder, revenue)


def _builder(problem: Problem, most_columns: float = math.inf) -> ProgramBuilder:
    return ProgramBuilder(*relaxed_rows(problem.matrix, problem.limits), most_columns=most_columns)


def _add_constraints(builder: ProgramBuilder, problem: Problem, revenue: Revenue) -> None:
    add_exact_rows(builder, problem.matrix, problem.limits)
    if problem.floor:
        builder.add_limit(revenue(np.ones(problem.size)), problem.floor)


def _predict(problem: Problem, assortments: Bools) -> Floats:
    """Each product's probability in each assortment."""
    (model,) = problem.models
    probabilities = np.empty(assortments.shape)
    for rows in blocks(*assortments.shape):
        probabilities[rows] = model.predict(assortments[rows])[:, 1:]
    if not np.isfinite(probabilities).all():
        raise InputError(f"{type(model).__name__} predicted a value that is not finite")
    return probabilities
