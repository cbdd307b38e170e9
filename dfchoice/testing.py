"""Conformance checks for a third party's pricer, model or estimator.

Each runs the part on small seeded problems, and raises PluginError at the first broken promise.
"""

import contextlib
import math
import pickle
from typing import Any

import numpy as np

from dfchoice.assortment.formulations.compact import has_formulation
from dfchoice.assortment.optimize import find
from dfchoice.assortment.rules import MaxSize
from dfchoice.core.arrays import all_subsets, frozen, with_outside
from dfchoice.core.errors import InputError, PluginError
from dfchoice.core.labels import Catalogue
from dfchoice.core.registry import CODECS, PRICERS
from dfchoice.core.run import Status
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.pricers.chain import checked_price
from dfchoice.estimation.columns.pricers.dynamic import DynamicPricer
from dfchoice.estimation.columns.pricers.protocol import PricerFactory, PricingProblem
from dfchoice.estimation.fit import Estimator, fit_quietly
from dfchoice.estimation.losses import loss_of
from dfchoice.evaluation.synthetic import draw_assortments, draw_choices, ground_truth
from dfchoice.models.base import ChoiceModel, as_model, kind_of
from dfchoice.models.declarations import check_structure, declared_ceiling
from dfchoice.storage.file import dumps, loads

__all__ = ["check_estimator", "check_model", "check_pricer"]

_LABELS = ("tea", 7, "café", "0")


def _expect(holds: object, broken: str) -> None:
    if not holds:
        raise PluginError(broken)


def check_pricer(pricer: str | PricerFactory) -> None:
    """Check that a pricer's trees are valid and within the limits, and that every bound is true.

    It must also find something: in at least one problem, a tree that beats never buying.

    Parameters
    ----------
    pricer
        Its name or its class. It may refuse ``max_leaves`` by raising InputError when it is
        built.

    Raises
    ------
    PluginError
        At the first broken promise.
    """
    factory: PricerFactory = PRICERS.get(pricer) if isinstance(pricer, str) else pricer
    rng = np.random.default_rng(0)
    has_found = False
    for depth, max_leaves in ((1, None), (2, None), (3, None), (4, None), (4, 3), (5, 5)):
        offered = all_subsets(len(_LABELS))[rng.permutation(16)[: 10 if depth < 4 else 5]]
        problem = PricingProblem(_LABELS, frozen(offered), depth, max_leaves)
        built = None
        with contextlib.suppress(InputError) if max_leaves else contextlib.nullcontext():
            built = factory(problem)
        for shift in (0, 1, -1) if built is not None else ():
            scores = (rng.normal(size=(len(offered), 5)) + shift) * with_outside(offered)
            best = DynamicPricer(problem).price(scores).bound
            assert built is not None and best is not None
            totals = checked_price(built, problem, scores, attained=best).totals
            has_found |= bool((totals > scores[:, 0].sum() + 1e-9).any())
    _expect(has_found, "the pricer finds nothing: it never returned a tree that beats never buying")


def check_model(model: ChoiceModel) -> None:
    """Check a model's predictions, pickling and structure, and any codec and formulation.

    Parameters
    ----------
    model
        An instance. Up to 12 products, a structure is checked on all assortments, and a formulation
        against enumeration.

    Raises
    ------
    PluginError
        At the first broken promise.
    """
    size = len(Catalogue(as_model(model).products))
    rng = np.random.default_rng(0)
    offered = rng.random((64, size)) < np.linspace(0, 1, 64)[:, None]  # from empty to full
    shares = model.predict(frozen(offered))
    expected = (len(offered), size + 1)
    _expect(getattr(shares, "shape", None) == expected, f"predictions must have shape {expected}")
    _expect((shares >= -1e-12).all(), "a probability is negative or NaN")
    worst = shares.sum(axis=1)[np.abs(shares.sum(axis=1) - 1).argmax()]
    _expect(abs(worst - 1) < 1e-8, f"probabilities must sum to one; a row sums to {worst}")
    _expect(not shares[~with_outside(offered)].any(), "a product that is not offered has a share")
    alone = np.vstack([model.predict(row[None, :]) for row in offered])
    _expect(np.allclose(alone, shares, rtol=0, atol=1e-9), "a prediction depends on its batch")
    copies = {}
    if "<locals>" not in type(model).__qualname__:
        try:
            copies["pickled"] = pickle.loads(pickle.dumps(model))
        except Exception as error:
            raise PluginError(f"the model cannot be pickled: {error!r}") from error
    if kind_of(model) in CODECS.names():
        copies["saved"] = loads(dumps(model))
    for how, copy in copies.items():
        same = tuple(copy.products) == tuple(model.products)
        _expect(
            same and np.allclose(copy.predict(offered), shares, rtol=0, atol=1e-12),
            f"the {how} model differs",
        )
    every = all_subsets(size) if size <= 12 else offered
    check_structure(model, every)
    for lowest, highest in ((0, 1), (-0.2, 1), (-1, 1), (-1, -0.5)):
        revenues = rng.uniform(lowest, highest, size)
        earned = (model.predict(every)[:, 1:] @ revenues).max()
        ceiling = declared_ceiling(model, revenues)
        _expect(earned <= ceiling + 1e-8, f"false ceiling: {ceiling} is below the revenue {earned}")
    if has_formulation(model) and size <= 12:
        for rules in ([], [MaxSize(size // 2)]):
            revenues = rng.uniform(-0.2, 1, size)
            (solved,), (tried,) = (
                find([model], revenues, rules, None, m) for m in ("mip", "enumerate")
            )
            _expect(
                math.isclose(solved.revenue or 0, tried.revenue or 0, abs_tol=1e-6),
                f"the formulation gives {solved.revenue}, and enumeration {tried.revenue}",
            )


def check_estimator(estimator: str | Estimator, **options: Any) -> None:
    """Check an estimator's model, objective, bound, common options and repeatability.

    Parameters
    ----------
    estimator
        Its name or the callable.
    **options
        These go to every fit.

    Raises
    ------
    PluginError
        At the first broken promise.
    """
    drawn = draw_choices(ground_truth("forest", 4), draw_assortments(4, 9), 900)
    counts = drawn.counts * [1, 1, 1, 1, 0]  # the last product is never chosen
    data = ChoiceData(_LABELS, drawn.offered, counts)
    options = {"seed": 1, "time_limit": 600, "progress": lambda step: None} | options
    try:
        result, again = (fit_quietly(data, estimator, **options) for _ in range(2))
    except InputError as error:
        raise PluginError(f"the estimator refuses valid input: {error}") from error
    _expect(
        tuple(result.model.products) == data.products, "the model must keep the data's products"
    )
    check_model(result.model)
    predicted = result.model.predict(data.offered)
    loss = loss_of(result.settings.get("loss", options.get("loss", "likelihood")), data, predicted)
    _expect(
        math.isclose(result.objective, loss, rel_tol=1e-6, abs_tol=1e-8),
        f"the objective is {result.objective}, but the model's loss is {loss}",
    )
    gap = math.inf if result.bound is None else loss - result.bound
    _expect(gap >= -1e-8, f"false bound: {result.bound} is above the loss {loss}")
    _expect(
        result.status != Status.OPTIMAL or gap <= 1e-4, "'optimal' needs a bound that proves it"
    )
    _expect(
        np.allclose(again.model.predict(data.offered), predicted), "equal seeds gave two models"
    )
