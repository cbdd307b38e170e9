"""Rounds of the local formulation, around the caller's own code that builds and solves.

This is iterated local search, with an integer program for each step.

- A *descent* repeats a long step while it gains, then one of half the length, then single changes.
  A long step is cheap, as its formulation is linear, but its value is only an estimate. So a step
  of one change follows it. That is exact, and also undoes each store's worst mistake.
- A *restart* drops some products from the best assortments, and descends from there.
- At the end come steps of two changes. They are exact too, but take many times as long.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from dfchoice.core.checks import number, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label, as_labels, counted, listing, printable, spelling
from dfchoice.core.records import Row, Tabular, row_of
from dfchoice.core.run import Clock, Status

Assortments: TypeAlias = dict[Any, tuple[Label, ...]]
Solve: TypeAlias = Callable[[Assortments, int], tuple[float, Mapping[Any, Iterable[Label]]] | None]

_LEAST_GAIN = 1e-7  # relative. A smaller one is within the engines' tolerances.
_ANY_CHANGES = 10**6
_MOST_REPAIRS = 10  # moves from one infeasible point to another, before the search gives up
_LAST_STEPS = 0.15  # of a time limit, kept for the steps of two changes

# The chance that a restart drops a product: in each store by itself, or in all stores at once.
# The two kinds take turns. In benchmarks/test_embedding.py each finds gains that the other misses.
_DROPPED_IN_A_STORE = 0.2
_DROPPED_EVERYWHERE = 0.1


@attrs.frozen
class LocalSearchResult(Tabular):
    """The best assortments that ``local_search`` found. Nothing about them is proven.

    Attributes
    ----------
    assortments : dict or None
        Each store's labels, or None if no feasible point was found.
    objective : float or None
        The program's objective there, by the models' own predictions.
    status : Status
        ``converged`` if the restarts bring no more gain, ``time_limit``, or ``iteration_limit`` if
        no feasible point was found. It is never ``optimal``.
    rounds : int
        How many programs were solved.
    seconds : float
        How long it took.
    """

    assortments: Assortments | None
    objective: float | None
    status: Status
    rounds: int
    seconds: float

    def _rows(self) -> list[Row]:
        overall = {"objective": self.objective, "status": self.status}
        stores: Mapping[Any, object] = self.assortments or {None: None}
        return [
            row_of({"store": k, "assortment": labels} | overall) for k, labels in stores.items()
        ]

    def __str__(self) -> str:
        effort = f"{counted(self.rounds, 'round')}, {self.seconds:.2f} s"
        rows = [("status", f"{self.status}, not proven optimal ({effort})")]
        if self.assortments is not None:
            rows.append(("objective", f"{self.objective:.6g}"))
            for store, labels in self.assortments.items():
                rows.append((printable(store), ", ".join(map(printable, labels)) or "(nothing)"))
        return "\n".join(f"{name:12} {value}" for name, value in rows)


def local_search(
    solve: Solve,
    start: Mapping[Any, Iterable[Label]],
    *,
    max_changes: int = 8,
    patience: int = 20,
    time_limit: float | None = None,
    seed: int = 0,
) -> LocalSearchResult:
    """Improve the assortments of a program whose models are too large for an exact formulation.

    Parameters
    ----------
    solve
        ``solve(around, max_changes)`` builds the caller's program anew. It passes
        ``around[store]`` and ``max_changes`` to each store's ``embed``, and maximizes. It returns
        the objective and each store's ``assortment()`` as a dictionary, or None without a solution.
    start
        An assortment for each store, such as today's. It need not be feasible.
    max_changes
        The longest step: the products that one store may add and drop in one round.
    patience
        The search ends after so many restarts in a row without a gain. Each takes about ten rounds.
    time_limit
        Seconds, after which no further round begins. Give the engine a limit of its own.
    seed
        Of the restarts.

    Returns
    -------
    LocalSearchResult
        If the start is feasible, it is no worse than that.

    Raises
    ------
    InputError
        If ``solve`` returns something else, or allows more changes than it was told to.

    Examples
    --------
    >>> import dfchoice as dc
    >>> import pyscipopt
    >>> model = dc.MNL(["cheap", "dear"], [0.0, 0.0])
    >>> def solve(around, max_changes):
    ...     scip = pyscipopt.Model()
    ...     scip.hideOutput()
    ...     offer = {label: scip.addVar(vtype="B") for label in model.products}
    ...     part = dc.embed(
    ...         scip, model, offer, [1, 4], around=around["north"], max_changes=max_changes
    ...     )
    ...     scip.setObjective(part.revenue, "maximize")
    ...     scip.optimize()
    ...     return scip.getObjVal(), {"north": part.assortment()}
    >>> dc.local_search(solve, {"north": ["cheap"]}).assortments
    {'north': ('dear',)}
    """
    clock = Clock(time_limit)
    longest = whole(max_changes, "max_changes", 1)
    steps = list(dict.fromkeys([longest, max(longest // 2, 1), 1]))
    patience = whole(patience, "patience")
    rng = np.random.default_rng(whole(seed, "seed"))
    rounds = _Rounds(solve)

    best = _first_feasible(rounds, _checked(start, "start"), longest, clock)
    if best is None:
        status = Status.TIME_LIMIT if clock.expired else Status.ITERATION_LIMIT
        return LocalSearchResult(None, None, status, rounds.count, clock.elapsed)
    searching = clock.part(1 - _LAST_STEPS)
    best = _descend(rounds, best, steps, searching)
    restarts = 0
    failures = 0
    while failures < patience and not searching.expired:
        fewer = _without_some(best.assortments, rng, is_everywhere=restarts % 2 == 1)
        found = _descend(rounds, _Point(-math.inf, fewer), steps, searching)
        restarts += 1
        failures += 1
        if found.beats(best):
            best = found
            failures = 0
    is_cut_short = searching.expired
    best = _descend(rounds, best, [min(longest, 2)], clock)
    status = Status.TIME_LIMIT if is_cut_short or clock.expired else Status.CONVERGED
    return LocalSearchResult(best.assortments, best.objective, status, rounds.count, clock.elapsed)


class _Point(NamedTuple):
    objective: float
    assortments: Assortments

    def beats(self, other: "_Point") -> bool:
        return self.objective - _LEAST_GAIN * abs(self.objective) > other.objective


class _Rounds:
    """Calls the caller's function, counts the calls, and checks what it returns."""

    def __init__(self, solve: Solve) -> None:
        self._solve = solve
        self.count = 0

    def __call__(self, around: Assortments, changes: int) -> _Point | None:
        self.count += 1
        answer = self._solve(dict(around), changes)
        if answer is None:
            return None
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError(f"solve must return (objective, assortments) or None; got {answer!r}")
        objective = number(answer[0], "the objective that solve returns")
        given = _checked(answer[1], "the assortments that solve returns")
        if given.keys() != around.keys():
            raise InputError(
                f"solve must return the stores {listing(around)}; got {listing(given)}"
            )
        for store, made in _changes(around, given).items():
            if made > changes:
                raise InputError(
                    f"solve made {counted(made, 'change')} in {store!r} with "
                    f"max_changes={changes}; it must pass around and max_changes on to embed"
                )
        return _Point(objective, {store: given[store] for store in around})


def _first_feasible(rounds: _Rounds, start: Assortments, step: int, clock: Clock) -> _Point | None:
    """The start with its true objective or, if it is not feasible, a point near it that is."""
    point = rounds(start, 0)
    for _ in range(_MOST_REPAIRS):
        if point is not None or clock.expired:
            break
        proposal = rounds(start, step) or rounds(start, _ANY_CHANGES)
        if proposal is None:
            break
        start = proposal.assortments
        point = rounds(start, 1)
    return point


def _descend(rounds: _Rounds, point: _Point, steps: list[int], clock: Clock) -> _Point:
    """Take each length of step while it gains. Only true objectives are compared."""
    for step in steps:
        while not clock.expired:
            found = rounds(point.assortments, step)
            if found is not None and step > 1:
                if not any(_changes(point.assortments, found.assortments).values()):
                    break
                found = rounds(found.assortments, 1)
            if found is None or not found.beats(point):
                break
            point = found
    return point


def _without_some(
    assortments: Assortments, rng: np.random.Generator, is_everywhere: bool
) -> Assortments:
    offered = sorted({spelling(label) for labels in assortments.values() for label in labels})
    delisted = {name for name in offered if rng.random() < _DROPPED_EVERYWHERE}

    def stays(label: Label) -> bool:
        if is_everywhere:
            return spelling(label) not in delisted
        return rng.random() >= _DROPPED_IN_A_STORE

    return {store: tuple(filter(stays, labels)) for store, labels in assortments.items()}


def _changes(before: Assortments, after: Assortments) -> dict[Any, int]:
    """The number of products that each store adds and drops."""
    return {
        store: len({*map(spelling, labels)} ^ {*map(spelling, after[store])})
        for store, labels in before.items()
    }


def _checked(assortments: Mapping[Any, Iterable[Label]], name: str) -> Assortments:
    if not hasattr(assortments, "items"):
        raise InputError(
            f"{name} must map each store to its assortment, as in {{'north': ['tea']}}"
        )
    return {store: as_labels(labels, f"{name}[{store!r}]") for store, labels in assortments.items()}
