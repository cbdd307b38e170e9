"""Rounds of the local formulation, around the caller's own code that builds and solves.

This is variable neighbourhood search (Mladenović and Hansen), with an integer program for each
step. A long step is cheap, as its formulation is linear, but it may mislead. So each proposal is
valued by a second solve that allows no change, where the local formulation is exact. The step stays
while it brings gains, and shrinks when it does not. The search ends when no step brings one.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import attrs

from dfchoice.core.checks import number, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label, as_labels, counted, listing, printable, spelling
from dfchoice.core.run import Clock, Status
from dfchoice.tables.records import Row, Tabular, row_of

Assortments: TypeAlias = dict[Any, tuple[Label, ...]]
Solve: TypeAlias = Callable[[Assortments, int], tuple[float, Mapping[Any, Iterable[Label]]] | None]

_LEAST_GAIN = 1e-7  # relative. A smaller one is within the engines' tolerances.
_ANY_CHANGES = 10**6
_MOST_REPAIRS = 30  # moves from one infeasible point to another, before the search gives up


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
        ``converged`` if no step brings a gain, ``time_limit``, or ``iteration_limit`` if no
        feasible point was found. It is never ``optimal``.
    rounds : int
        How many programs were solved with room for changes.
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
    time_limit: float | None = None,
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
    time_limit
        Seconds, after which no further round begins. Give the engine a limit of its own.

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
    steps = _steps(whole(max_changes, "max_changes", 1))
    around = _checked(start, "start")
    best = _value_at(solve, around)
    seen = {_identity(around)}
    status = Status.CONVERGED
    rounds = 0
    repairs = 0
    turn = 0
    failures = 0  # steps in a row that brought nothing
    while failures < len(steps) and repairs < _MOST_REPAIRS:
        if clock.expired:
            status = Status.TIME_LIMIT
            break
        rounds += 1
        answer = _ask(solve, around, steps[turn % len(steps)])
        if answer is None and best is None and failures == 0:
            answer = _ask(solve, around, _ANY_CHANGES)
        if answer is not None and _identity(answer[1]) not in seen:
            proposal = answer[1]
            seen.add(_identity(proposal))
            value = _value_at(solve, proposal)
            if best is None or (value is not None and value > best + _LEAST_GAIN * abs(best)):
                repairs += value is None
                around, best, failures = proposal, value, 0
                continue
        failures += 1
        turn += 1
    if best is None:
        status = Status.ITERATION_LIMIT if status == Status.CONVERGED else status
        return LocalSearchResult(None, None, status, rounds, clock.elapsed)
    return LocalSearchResult(around, best, status, rounds, clock.elapsed)


def _steps(longest: int) -> list[int]:
    """Halved down to 4, and then one by one: 8, 4, 3, 2, 1."""
    steps = [longest]
    while steps[-1] > 1:
        steps.append(max(steps[-1] // 2, min(steps[-1] - 1, 4)))
    return steps


def _value_at(solve: Solve, assortments: Assortments) -> float | None:
    """The true objective, or None if these assortments are not feasible."""
    answer = _ask(solve, assortments, 0)
    return None if answer is None else answer[0]


def _ask(solve: Solve, around: Assortments, changes: int) -> tuple[float, Assortments] | None:
    """Call the caller's function, and check what it returns."""
    answer = solve(dict(around), changes)
    if answer is None:
        return None
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise InputError(f"solve must return (objective, assortments) or None; got {answer!r}")
    objective = number(answer[0], "the objective that solve returns")
    given = _checked(answer[1], "the assortments that solve returns")
    if given.keys() != around.keys():
        raise InputError(f"solve must return the stores {listing(around)}; got {listing(given)}")
    for store, labels in given.items():
        if (made := len(_spellings(labels) ^ _spellings(around[store]))) > changes:
            raise InputError(
                f"solve made {counted(made, 'change')} in {store!r} with max_changes={changes}; "
                "it must pass around and max_changes on to embed"
            )
    return objective, {store: given[store] for store in around}


def _checked(assortments: Mapping[Any, Iterable[Label]], name: str) -> Assortments:
    if not hasattr(assortments, "items"):
        raise InputError(
            f"{name} must map each store to its assortment, as in {{'north': ['tea']}}"
        )
    return {store: as_labels(labels, f"{name}[{store!r}]") for store, labels in assortments.items()}


def _spellings(labels: tuple[Label, ...]) -> frozenset[str]:
    return frozenset(map(spelling, labels))


def _identity(assortments: Assortments) -> Hashable:
    return tuple(map(_spellings, assortments.values()))
