"""The best assortment: for one model, the n best, or the best worst case over several models."""

import math
from collections.abc import Iterable, Sequence

import attrs

from dfchoice.assortment.methods import Method, pick_method, solve
from dfchoice.assortment.mip.feasibility import find_conflict
from dfchoice.assortment.problem.problem import Problem, Solution, build_problem
from dfchoice.assortment.result import AssortmentResult, Change
from dfchoice.assortment.rules import FixedCost, Rule
from dfchoice.core.arrays import Bools
from dfchoice.core.checks import whole
from dfchoice.core.errors import DFChoiceError, InputError, warn
from dfchoice.core.labels import Label, PerProduct
from dfchoice.core.records import Records
from dfchoice.core.run import Clock, Status
from dfchoice.models.base import ChoiceModel
from dfchoice.models.coverage import unsupported

_LISTING_GRACE = 0.5  # seconds after the limit in which further results are still written out


def optimize(
    model: ChoiceModel,
    revenues: PerProduct,
    constraints: Iterable[Rule] = (),
    time_limit: float | None = None,
    *,
    method: Method = "auto",
    current: Iterable[Label] | None = None,
    seed: int = 0,
) -> AssortmentResult:
    """Find the assortment that earns most per customer, within the rules.

    Parameters
    ----------
    model
        Any choice model.
    revenues
        What a sale of each product brings: a mapping by label, or a sequence in the order of
        ``model.products``. They may be zero or negative.
    constraints
        Rules, such as ``[MaxSize(5)]``.
    time_limit
        Seconds, after which the best answer so far is returned. There is none by default.
    method
        ``'auto'`` picks by the kind and the size of the model. The others are ``'enumerate'``
        (up to 32 products), ``'mip'`` (an integer program), ``'benders'`` (for forests and
        rankings), ``'sort'`` (for an MNL under size limits) and ``'tabu'`` (a search, which has
        a useful bound only for attribute models).
    current
        Today's assortment. The result's ``change`` then says what to add and drop.
    seed
        Of the random steps of the search.

    Returns
    -------
    AssortmentResult
        Its status is ``optimal`` only with a proof. Rules that contradict each other give the
        status ``infeasible``, and no error.

    Raises
    ------
    InputError
        If a revenue is missing, a label is unknown, or the method does not suit the model.

    Warns
    -----
    DFChoiceWarning
        If the answer goes beyond what the model's training data showed.

    Examples
    --------
    >>> import dfchoice as dc
    >>> model = dc.MNL(["cheap", "dear"], [0.0, 0.0])
    >>> best = dc.optimize(model, {"cheap": 1, "dear": 4}, [dc.MaxSize(2)])
    >>> print(best.assortment, best.revenue, best.status)
    ('dear',) 2.0 optimal
    """
    return warned(find([model], revenues, constraints, time_limit, method, current, seed))[0]


def best_assortments(
    model: ChoiceModel,
    revenues: PerProduct,
    n: int,
    constraints: Iterable[Rule] = (),
    time_limit: float | None = None,
    *,
    method: Method = "auto",
    current: Iterable[Label] | None = None,
    seed: int = 0,
) -> Records[AssortmentResult]:
    """Find the n best assortments.

    Parameters
    ----------
    model, revenues
        As for ``optimize``.
    n
        How many.
    constraints, time_limit, method, current, seed
        As for ``optimize``.

    Returns
    -------
    list of AssortmentResult
        Best first. Each status and bound is about the assortments not listed before it. The
        list is shorter if the rules or the time allow no more. If there is no assortment, it
        holds one result that says why.

    Raises
    ------
    InputError
        If a revenue is missing, a label is unknown, or the method does not suit the model.

    Warns
    -----
    DFChoiceWarning
        If the answer goes beyond what the model's training data showed.
    """
    n = whole(n, "n", 1)
    found = find([model], revenues, constraints, time_limit, method, current, seed, n)
    return Records(warned(found))


def optimize_worst_case(
    models: Sequence[ChoiceModel],
    revenues: PerProduct,
    constraints: Iterable[Rule] = (),
    time_limit: float | None = None,
    *,
    method: Method = "auto",
    current: Iterable[Label] | None = None,
    seed: int = 0,
) -> AssortmentResult:
    """Find the assortment whose lowest revenue over several models is highest.

    A floor on the purchase probability must hold under each model.

    Parameters
    ----------
    models
        A list of models of the same products.
    revenues
        As for ``optimize``. A sequence follows the first model's products.
    constraints, time_limit, method, current, seed
        As for ``optimize``.

    Returns
    -------
    AssortmentResult
        Its revenue is the lowest one. The shares in its ``change`` are the first model's.

    Raises
    ------
    InputError
        As ``optimize`` does, and if the models' products differ.

    Warns
    -----
    DFChoiceWarning
        If the answer goes beyond what the model's training data showed.
    """
    if not isinstance(models, Sequence) or not models:
        raise InputError("models must be a list of at least one model")
    return warned(find(models, revenues, constraints, time_limit, method, current, seed))[0]


def warned(results: list[AssortmentResult]) -> list[AssortmentResult]:
    for note in results[0].warnings:
        warn(note)
    return results


def find(
    models: Sequence[ChoiceModel],
    revenues: PerProduct,
    constraints: Iterable[Rule],
    time_limit: float | None,
    method: str = "auto",
    current: Iterable[Label] | None = None,
    seed: int = 0,
    count: int = 1,
) -> list[AssortmentResult]:
    """The work behind the public functions. It leaves warnings in the results."""
    clock = Clock(time_limit)
    rules = as_rules(constraints)
    problem = build_problem(models, revenues, rules)
    today = None if current is None else problem.catalogue.mask(current)
    method = pick_method(problem, method, count)
    solutions = solve(problem, method, count, whole(seed, "seed"), clock)
    if solutions[0].offered is None:
        return [without_assortment(problem, rules, solutions[0], method, clock)]
    # Today's assortment may hold products that the rules forbid, so it is priced without them.
    plain = problem if today is None else build_problem(models, revenues, ())
    results = []
    listing_clock = clock.with_grace(_LISTING_GRACE)
    for solution in solutions:
        result = result_of(problem, solution, method, clock)
        results.append(result if today is None else with_change(result, plain, today, plain))
        if listing_clock.expired:
            break
    return results


def as_rules(constraints: Iterable[Rule] | Rule | None) -> list[Rule]:
    if constraints is None:
        return []
    return list(constraints) if isinstance(constraints, Iterable) else [constraints]


def without_assortment(
    problem: Problem, rules: list[Rule], solution: Solution, method: str, clock: Clock
) -> AssortmentResult:
    """The result that says why there is no assortment."""
    _, bound, status, warning = solution
    conflict: tuple[Rule, ...] = ()
    if status == Status.INFEASIBLE:  # if the linear rules agree, the floor is part of it
        binding = (rule for rule in rules if not isinstance(rule, FixedCost))
        conflict = find_conflict(problem, clock) or tuple(binding)
    known = bound if math.isfinite(bound) else None
    notes = (warning,) if warning else ()
    return AssortmentResult(
        None, None, None, known, status, clock.elapsed, method, None, conflict, notes
    )


def result_of(problem: Problem, solution: Solution, method: str, clock: Clock) -> AssortmentResult:
    """The solution by label, checked against the rules and revalued by the model."""
    offered = solution.offered
    assert offered is not None
    # Two ways of adding up a purchase probability may differ in their last digits.
    if not attrs.evolve(problem, floor=problem.floor * (1 - 1e-10)).feasible(offered[None, :])[0]:
        raise DFChoiceError(f"the method {method!r} gave an assortment that breaks a rule")
    revenue = float(problem.revenue(offered[None, :])[0]) + 0.0
    objective = revenue - float(problem.costs @ offered)
    notes = [
        note
        for model, goal in zip(problem.models, problem.goals, strict=True)
        for note in unsupported(model, offered[goal.order])
    ]
    return AssortmentResult(
        assortment=problem.catalogue.labels(offered),
        revenue=revenue,
        objective=objective,
        bound=max(float(solution.bound), objective),
        status=solution.status,
        seconds=clock.elapsed,
        method=method,
        warnings=tuple(dict.fromkeys(filter(None, [solution.warning, *notes]))),
    )


def with_change(
    result: AssortmentResult, before: Problem, today: Bools, after: Problem
) -> AssortmentResult:
    """The result with the change from today. The two problems differ only if prices change."""
    labels = before.catalogue.labels
    offered = before.catalogue.mask(result.assortment or ())
    old = before.models[0].probabilities(labels(today))
    new = after.models[0].probabilities(labels(offered))
    options = (None, *labels(today | offered))
    shares = {option: (old.get(option, 0.0), new.get(option, 0.0)) for option in options}
    gain = float(after.revenue(offered[None, :])[0] - before.revenue(today[None, :])[0])
    change = Change(labels(offered & ~today), labels(today & ~offered), gain, shares)
    return attrs.evolve(result, change=change)
