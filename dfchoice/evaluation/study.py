"""Simulation studies: ground truths x data sizes x methods x replications."""

import contextlib
import hashlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any, TypeAlias

import attrs
import numpy as np

from dfchoice.assortment.optimize import as_rules
from dfchoice.assortment.problem.problem import build_problem
from dfchoice.assortment.rules import Rule
from dfchoice.core.arrays import Bools
from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.core.files import PathLike
from dfchoice.core.labels import PerProduct, listing
from dfchoice.core.threads import one_blas_thread
from dfchoice.core.workers import run_all
from dfchoice.estimation.fit import fit_quietly, name_of
from dfchoice.evaluation.journal import Journal, fingerprint
from dfchoice.evaluation.metrics import all_or_sample, kl_divergence, l1_distance
from dfchoice.evaluation.revenue_gap import revenue_gap
from dfchoice.evaluation.study_result import StudyResult, StudyRow
from dfchoice.evaluation.synthetic import FAMILIES, draw_assortments, draw_choices, ground_truth
from dfchoice.evaluation.validation import Methods, named_methods
from dfchoice.models.base import Assortments, ChoiceModel, as_model, catalogue_of, offer_matrix

# A family's name, options of ground_truth, a fixed model, or a function of (n_products, seed).
TruthMaker: TypeAlias = Callable[[int, int], ChoiceModel]
Truth: TypeAlias = str | Mapping[str, Any] | ChoiceModel | TruthMaker

PAPER_METHODS: Mapping[str, Mapping[str, Any]] = {
    "latent-class": {},
    "halo": {},
    "ranking": {"loss": "l1"},
    "hcg": {"loss": "l1", "depth": 4, "warm_start": "ranking"},
    "auto": {},
}
_SEARCH_SECONDS = 120.0
_N_ASSORTMENTS = 50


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
    offered: Bools | None = None  # the caller's own assortments

    @property
    def key(self) -> str:
        """The cell's name in a folder. Drawn assortments add nothing to it."""
        fields = attrs.astuple(self, recurse=False)
        return fingerprint(fields[:-1] if self.offered is None else fields)

    def _seed(self, *purpose: object) -> int:
        text = repr((self.seed, self.row.truth, self.row.replication, purpose))
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7])

    def model(self) -> ChoiceModel:
        if isinstance(self.truth, ChoiceModel):
            return self.truth
        if callable(self.truth):
            made = self.truth(self.n_products, self._seed("truth") % 2**32)
            return as_model(made, f"what truths[{self.row.truth!r}] returns")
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
        offered = self.offered
        if offered is None:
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
    truths: Iterable[str | TruthMaker] | TruthMaker | Mapping[str, Truth] = FAMILIES,
    methods: Methods = PAPER_METHODS,
    *,
    n_products: int = 9,
    n_assortments: int | Iterable[int] = _N_ASSORTMENTS,
    assortments: Assortments | None = None,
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
        A list of families of ``ground_truth``, and of functions ``(n_products, seed)`` that return
        a model. A function is called once for each replication, in this process. Or a mapping from
        names to those, to options of ``ground_truth``, or to fixed models.
    methods
        As for ``compare``.
    n_products
        Of the truths that are drawn.
    n_assortments
        How many assortments are drawn for the data, or a list of numbers to try.
    assortments
        Your own, in place of drawn ones: a boolean matrix, or lists of labels. Drawn truths have
        the products 1 to ``n_products``.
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
    named = _named(truths)
    fits = named_methods(methods)
    rules = as_rules(constraints)
    seed = whole(seed, "seed")
    counts = _several(n_assortments)
    if any(np.ndim(count) for count in counts):
        raise InputError("n_assortments takes numbers; give your own assortments as assortments=")
    sizes = [*dict.fromkeys(whole(count, "n_assortments", 1) for count in counts)]
    if assortments is not None and sizes != [_N_ASSORTMENTS]:
        raise InputError("give assortments or n_assortments, not both")
    samples = [
        count if count is None else whole(count, "n_choices", 1)
        for count in dict.fromkeys(_several(n_choices))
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
    cells = _prepared(cells, assortments)
    for cell in {cell.row.truth: cell for cell in cells}.values():  # fail before any work is done
        _check(cell, max(sizes))
    journal = Journal(folder)
    keys = [cell.key for cell in cells]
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
    return list(values) if isinstance(values, Iterable) else [values]


def _named(truths: Any) -> dict[str, Truth]:
    if isinstance(truths, Mapping):
        return dict(truths)
    named: dict[str, Truth] = {}
    for truth in [truths] if isinstance(truths, str) else _several(truths):
        if isinstance(truth, ChoiceModel):
            raise InputError("a fixed truth needs a name, as in truths={'mine': model}")
        name = name_of(truth) if callable(truth) else one_of(truth, "truth", FAMILIES)
        if named.setdefault(name, truth) != truth:
            raise InputError(f"two truths are called {name!r}; give a mapping from names to truths")
    return named


def _prepared(cells: list[_Cell], assortments: Assortments | None) -> list[_Cell]:
    """The cells, with the models that the caller's functions make and the caller's assortments.

    The functions run here. So a function need not reach the workers, and a folder's cells are
    computed anew once the function makes other models.
    """
    if isinstance(assortments, Iterator):
        assortments = list(assortments)
    changes: dict[tuple[str, int], dict[str, Any]] = {}
    prepared = []
    for cell in cells:
        key = cell.row.truth, cell.row.replication
        if key not in changes:
            changes[key] = {}
            if callable(cell.truth) and not isinstance(cell.truth, ChoiceModel):
                changes[key]["truth"] = _truth_of(cell)
            if assortments is not None:
                truth = changes[key].get("truth") or _truth_of(cell)
                changes[key]["offered"] = _offered(truth, assortments, cell.row.truth)
        row = cell.row
        if assortments is not None:
            row = attrs.evolve(row, n_assortments=len(changes[key]["offered"]))
        prepared.append(attrs.evolve(cell, row=row, **changes[key]))
    return prepared


def _truth_of(cell: _Cell) -> ChoiceModel:
    try:
        return cell.model()
    except TypeError as error:
        call = ", when called with (n_products, seed)" if callable(cell.truth) else ""
        raise InputError(f"truths[{cell.row.truth!r}] is not valid{call}: {error}") from error


def _offered(truth: ChoiceModel, assortments: Assortments, name: str) -> Bools:
    try:
        offered = offer_matrix(catalogue_of(truth), assortments)
    except InputError as error:
        products = listing(truth.products)
        raise InputError(
            f"the assortments do not suit truths[{name!r}], whose products are {products}: "
            f"{error}. n_products sets the number of products of a drawn truth"
        ) from None
    if not len(offered):
        raise InputError("assortments is empty")
    return offered


def _check(cell: _Cell, n_assortments: int) -> None:
    truth = _truth_of(cell)
    size = len(truth.products)
    if cell.offered is None:
        draw_assortments(size, n_assortments)
    build_problem([truth], np.ones(size) if cell.revenues is None else cell.revenues, cell.rules)
