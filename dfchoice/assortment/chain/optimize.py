"""The best assortments for all stores of a chain."""

import math
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from dfchoice.assortment.chain.feasibility import obey_all, smallest_conflict
from dfchoice.assortment.chain.inputs import ChainRevenues, StoreModels, checked_chain
from dfchoice.assortment.chain.limits import ChainLimits, describe_conflict
from dfchoice.assortment.chain.program import Answer, Chain, chain_of
from dfchoice.assortment.chain.result import ChainResult, gap_between
from dfchoice.assortment.chain.solve import ChainRun
from dfchoice.assortment.rules import FixedCost, Rule
from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import listing
from dfchoice.core.run import Clock, ProgressCallback, Status
from dfchoice.core.threads import one_blas_thread
from dfchoice.core.workers import check_workers
from dfchoice.models.coverage import unsupported

_LOOSE = 0.25  # a gap that says little of the answer
_NAMING_SECONDS = 20  # at most, for leaving innocent rules out of a conflict
_MOST_NOTES = 3  # on what the training data did not show


def optimize_chain(
    models: StoreModels,
    revenues: ChainRevenues | None = None,
    constraints: Iterable[Rule] = (),
    time_limit: float | None = 60.0,
    *,
    customers: Mapping[Any, float] | None = None,
    store_constraints: Mapping[Any, Iterable[Rule]] | None = None,
    chain_constraints: Iterable[Rule] = (),
    clusters: int | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
) -> ChainResult:
    """Find the assortments with which a whole chain earns most, and a bound on that.

    Parameters
    ----------
    models
        ``{store: model}`` with any choice models, or one DemandModel for all of its stores. A
        store offers only the products that its model knows.
    revenues
        What a sale brings: ``{product: amount}``, or ``{store: {product: amount}}``. The default
        is a demand model's price less its cost, in each store. Amounts for other stores or products
        are ignored.
    constraints
        Rules that hold in every store.
    time_limit
        Seconds, after which the best answer so far is returned. With None, every step runs to its
        end, which can take hours for large forests.
    customers
        ``{store: customers in one period}``. The default is a demand model's own, and else 1.
    store_constraints
        ``{store: rules}``, which hold beside ``constraints``.
    chain_constraints
        Rules on the *list*, which holds the products that any store offers. A ``FixedCost`` is a
        listing fee per period. ``MinUnits`` and ``MinPurchaseProbability`` count all stores' sales.
    clusters
        The most different assortments. By default each store has its own.
    seed
        Of the random steps of the search.
    progress
        Called with a ``Progress`` at each new step, answer or bound. It may raise StopIteration.
    executor
        Runs the stores' own problems, as for ``run_study``. Dask's ``client.get_executor()`` works.
    workers
        So many local processes in place of an executor. By default all runs in this process.

    Returns
    -------
    ChainResult
        Its status is ``optimal`` only with a proof. Rules that contradict each other give the
        status ``infeasible``, and no error.

    Raises
    ------
    InputError
        If a revenue is missing, or the rules or customers name an unknown store or product.

    Warns
    -----
    DFChoiceWarning
        With each of the result's ``warnings``, as when no useful bound is known.

    Examples
    --------
    >>> import dfchoice as dc
    >>> models = {
    ...     "north": dc.MNL(["tea", "cola"], [1.0, 0.0]),
    ...     "south": dc.MNL(["tea", "cola"], [-1.0, 0.0]),
    ... }
    >>> best = dc.optimize_chain(
    ...     models,
    ...     {"tea": 2, "cola": 2},
    ...     customers={"north": 100, "south": 300},
    ...     chain_constraints=[dc.MaxSize(1)],
    ... )
    >>> print(best.assortments, best.objective, best.status)
    {'north': ('cola',), 'south': ('cola',)} 400.0 optimal
    """
    clock = Clock(time_limit)
    check_workers(executor, workers)
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one argument; got {progress!r}")
    seed = whole(seed, "seed")
    with one_blas_thread():
        chain, notes = checked_chain(
            models, revenues, constraints, customers, store_constraints, chain_constraints, clusters
        )
        run = ChainRun(chain, clock, seed, progress, executor, workers)
        run.finish()
        if run.answer is None:
            result = _without_answer(chain, run, notes, seed, clock)
        else:
            result = _with_answer(chain, run, run.answer, notes, clock)
    for note in result.warnings:
        warn(note)
    return result


def _with_answer(
    chain: Chain, run: ChainRun, answer: Answer, notes: list[str], clock: Clock
) -> ChainResult:
    bound = max(run.bound, answer.value) if math.isfinite(run.bound) else None
    gap = None if bound is None else gap_between(answer.value, bound)
    labels = map(chain.limits.catalogue.labels, answer.offered)
    return ChainResult(
        dict(zip(chain.limits.stores, labels, strict=True)),
        answer.value,
        bound,
        gap,
        run.status,
        clock.elapsed,
        warnings=(*notes, *_on_bound(chain, run, gap), *_on_training(chain, answer)),
    )


def _on_bound(chain: Chain, run: ChainRun, gap: float | None) -> Iterator[str]:
    if gap is None and run.status == Status.CONVERGED:
        stores = listing(chain.limits.stores[store] for store in run.idle)
        yield (
            f"no useful bound is known for the models of the stores {stores}, so the distance from "
            "the best is unknown. Forests, logit classes and attribute models have a bound"
        )
    elif gap is None:
        yield "the run ended before it had a useful bound, so the distance from the best is unknown"
    elif gap > _LOOSE:
        advice = "" if run.status == Status.CONVERGED else "; more time may lower the bound"
        yield f"the bound is loose, and says little of how good the answer is{advice}"


def _on_training(chain: Chain, answer: Answer) -> Iterator[str]:
    stores: dict[str, list[object]] = {}
    for store, offered in zip(chain.stores, answer.offered, strict=True):
        for note in unsupported(store.model, offered[store.positions]):
            stores.setdefault(note, []).append(store.label)
    for note, labels in list(stores.items())[:_MOST_NOTES]:
        yield f"in {listing(labels)}: {note}"
    if others := {label for labels in list(stores.values())[_MOST_NOTES:] for label in labels}:
        yield f"the assortments go beyond the training data in {len(others):,} further stores too"


def _without_answer(
    chain: Chain, run: ChainRun, notes: list[str], seed: int, clock: Clock
) -> ChainResult:
    status = run.status
    conflict: tuple[Rule, ...] = ()
    reason = "no answer within the rules was found, and none was proven impossible"
    reason += (
        "; allow more time"
        if status == Status.TIME_LIMIT
        else "; try another seed or looser floors"
    )
    if status == Status.INFEASIBLE:
        limits = _conflict_of(chain, seed, Clock(_NAMING_SECONDS, clock.with_grace(0.5)))
        conflict = tuple({id(each.rule): each.rule for each in limits.placed}.values())
        reason = describe_conflict(limits) + _on_unknown_products(chain, limits)
    bound = run.bound if math.isfinite(run.bound) else None
    return ChainResult(
        None, None, bound, None, status, clock.elapsed, reason, conflict, tuple(notes)
    )


def _on_unknown_products(chain: Chain, conflict: ChainLimits) -> str:
    """The first store whose model lacks a product that the rules in conflict ask for."""
    for number, store in enumerate(chain.stores):
        rules = conflict.of(chain.everyone if conflict.clusters else [number])
        is_lacking = np.asarray((rules.matrix < 0).any(axis=0))
        is_lacking[store.positions] = False
        if is_lacking.any():
            lacking = listing(conflict.catalogue.labels(is_lacking))
            return f". Store {store.label!r} cannot offer {lacking}, which its model does not know"
    return ""


def _conflict_of(chain: Chain, seed: int, clock: Clock) -> ChainLimits:
    """If the linear rules agree, a floor is part of the conflict, and the tests need the models."""

    def by_rows(limits: ChainLimits) -> bool:
        return obey_all(limits, clock.part(0.3)).is_infeasible

    def by_models(limits: ChainLimits) -> bool:
        if not limits.floors and not limits.purchase_floors.any():
            return False
        part = clock.part(0.3)
        run = ChainRun(chain_of(chain.stores, limits), part, seed)
        run.find_any()
        if run.answer is None:
            run.prove(part)
        return run.status == Status.INFEASIBLE

    binding = [each for each in chain.limits.placed if not isinstance(each.rule, FixedCost)]
    limits = chain.limits.changed(binding, chain.limits.clusters)
    has_floors = limits.floors or limits.purchase_floors.any()
    return smallest_conflict(
        limits, by_models if has_floors and not by_rows(limits) else by_rows, clock
    )
