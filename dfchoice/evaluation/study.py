"""Simulation studies: ground truths x data sizes x methods x replications."""

import contextlib
import hashlib
import itertools
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any, TypeAlias

import attrs
import numpy as np

from dfchoice.assortment.optimize import as_rules
from dfchoice.assortment.problem.problem import build_problem
from dfchoice.assortment.rules import Rule
from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.core.files import PathLike
from dfchoice.core.labels import PerProduct
from dfchoice.core.threads import one_blas_thread
from dfchoice.core.workers import run_all
from dfchoice.estimation.fit import fit_quietly
from dfchoice.evaluation.journal import Journal, fingerprint
from dfchoice.evaluation.metrics import all_or_sample, kl_divergence, l1_distance
from dfchoice.evaluation.revenue_gap import revenue_gap
from dfchoice.evaluation.study_result import StudyResult, StudyRow
from dfchoice.evaluation.synthetic import FAMILIES, draw_assortments, draw_choices, ground_truth
from dfchoice.evaluation.validation import Methods, named_methods
from dfchoice.models.base import ChoiceModel

# A family's name, options of ground_truth, or a fixed model.
Truth: TypeAlias = str | Mapping[str, Any] | ChoiceModel

PAPER_METHODS: Mapping[str, Mapping[str, Any]] = {
    "latent-class": {},
    "halo": {},
    "ranking": {"loss": "l1"},
    "hcg": {"loss": "l1", "depth": 4, "warm_start": "ranking"},
    "auto": {},
}
_SEARCH_SECONDS = 120.0


@attrs.frozen(eq=False)
class _Cell:
    """One fit and its evaluation. Its random numbers depend only on its own coordinates."""

    row: StudyRow
    truth: Truth
    n_products: int
    options: Mapping[str, Any]
    revenues: PerProduct | None
    rules: list[Rule]
    seed: int

    def _seed(self, *purpose: object) -> int:
        text = repr((self.seed, self.row.truth, self.row.replication, purpose))
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7])

    def model(self) -> ChoiceModel:
        if isinstance(self.truth, ChoiceModel):
            return self.truth
        given = {"family": self.truth} if isinstance(self.truth, str) else self.truth
        options: dict[str, Any] = {"family": self.row.truth, "n_products": self.n_products}
        return ground_truth(**{**options, **given, "seed": self._seed("truth")})

    def __call__(self) -> StudyRow:
        try:
            with one_blas_thread(is_worker=True):
                return self._evaluate()
        except Exception as error:
            return self.failed(error)

    def failed(self, error: BaseException) -> StudyRow:
        return attrs.evolve(self.row, error=f"{type(error).__name__}: {error}")

    def _evaluate(self) -> StudyRow:
        truth = self.model()
        row = self.row
        size = len(truth.products)
        offered = draw_assortments(size, row.n_assortments, seed=self._seed("offers"))
        data = draw_choices(truth, offered, row.n_choices, seed=self._seed("choices"))
        fitted = fit_quietly(data, **self.options)
        revenues = 10.0 * np.arange(size, 0, -1) if self.revenues is None else self.revenues
        gap = revenue_gap(truth, fitted.model, revenues, self.rules, _SEARCH_SECONDS)
        everywhere = draw_choices(truth, all_or_sample(size, None, 2000, 0), None)
        return attrs.evolve(
            row,
            ratio=gap.ratio,
            ratio_low=gap.interval[0],
            l1=l1_distance(truth, fitted.model),
            kl=kl_divergence(fitted.model, everywhere, 1e-9),
            status=str(fitted.status),
            seconds=fitted.seconds,
        )


def run_study(
    truths: Iterable[str] | Mapping[str, Truth] = FAMILIES,
    methods: Methods = PAPER_METHODS,
    *,
    n_products: int = 9,
    n_assortments: int | Iterable[int] = 50,
    n_choices: int | Iterable[int | None] | None = None,
    replications: int = 5,
    revenues: PerProduct | None = None,
    constraints: Iterable[Rule] = (),
    seed: int = 0,
    folder: PathLike | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> StudyResult:
    """Fit every method to data from every truth, and measure its revenue ratio and its errors.

    The defaults are the experiment of Chen and Mišić, with ``auto`` added.

    Parameters
    ----------
    truths
        A list of families of ``ground_truth``. Or a mapping from names to its options, or to
        models.
    methods
        As for ``compare``.
    n_products
        Of the truths that are drawn.
    n_assortments
        The number in the data, or a list of numbers to try.
    n_choices
        The number of customers, or a list of numbers. None gives the exact shares.
    replications
        How often each cell is drawn anew.
    revenues
        As for ``optimize``. By default they are 10 N, ..., 20, 10.
    constraints
        Rules, such as ``[MaxSize(5)]``.
    seed
        Of the random numbers.
    folder
        Each finished cell is saved there, and a repeated call runs only those that are missing
        or failed.
    executor, workers
        Where the cells run: on a ``concurrent.futures`` executor, or else on so many local
        processes. The default is one for each core.
    progress
        Called with the number of cells done, and their total.

    Returns
    -------
    StudyResult
        A cell that fails is recorded in its row, and stops no other.

    Raises
    ------
    InputError
        Before any work, if a truth, a method or a rule is not valid.

    Examples
    --------
    >>> import dfchoice as dc
    >>> study = dc.run_study(["halo"], ["halo"], n_products=4, n_assortments=15, workers=1)
    >>> study.summary()[0].ratio
    1.0
    """
    listed = [truths] if isinstance(truths, str) else truths
    named = (
        dict(listed)
        if isinstance(listed, Mapping)
        else {one_of(t, "truth", FAMILIES): t for t in listed}
    )
    fits = named_methods(methods)
    rules = as_rules(constraints)
    seed = whole(seed, "seed")
    sizes = [whole(count, "n_assortments", 1) for count in _several(n_assortments)]
    samples = [
        count if count is None else whole(count, "n_choices", 1) for count in _several(n_choices)
    ]
    repeats = range(1, whole(replications, "replications", 1) + 1)
    cells = [
        _Cell(
            StudyRow(truth, m, n, method, k),
            named[truth],
            n_products,
            fits[method],
            revenues,
            rules,
            seed,
        )
        for truth, m, n, k, method in itertools.product(named, sizes, samples, repeats, fits)
    ]
    if not cells:
        raise InputError("the study has no cells: truths, n_assortments and n_choices need values")
    for cell in {cell.row.truth: cell for cell in cells}.values():  # fail before any work is done
        _check(cell, max(sizes))
    journal = Journal(folder)
    keys = [fingerprint(attrs.astuple(cell, recurse=False)) for cell in cells]
    rows = {k: row for k, key in enumerate(keys) if (row := journal.read(key)) and not row.error}
    todo = {k: cell for k, cell in enumerate(cells) if k not in rows}
    report = progress or (lambda done, total: None)
    report(len(rows), len(cells))
    with contextlib.closing(run_all(todo, executor, workers)) as finished:
        for k, outcome in finished:
            rows[k] = cells[k].failed(outcome) if isinstance(outcome, BaseException) else outcome
            journal.write(keys[k], rows[k])
            report(len(rows), len(cells))
    return StudyResult(tuple(rows[k] for k in range(len(cells))))


def _several(values: Any) -> list[Any]:
    return list(dict.fromkeys(values)) if isinstance(values, Iterable) else [values]


def _check(cell: _Cell, n_assortments: int) -> None:
    try:
        truth = cell.model()
    except TypeError as error:
        raise InputError(f"truths[{cell.row.truth!r}] is not valid: {error}") from None
    size = len(truth.products)
    draw_assortments(size, n_assortments)
    build_problem([truth], np.ones(size) if cell.revenues is None else cell.revenues, cell.rules)
