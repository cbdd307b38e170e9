"""Checks of a fitted default model against the plain evidence of its data."""

import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.core.errors import InputError
from dfchoice.core.labels import listing
from dfchoice.core.records import Records
from dfchoice.core.run import Clock
from dfchoice.data.cases import Cases
from dfchoice.estimation.features.batches import Batches
from dfchoice.estimation.features.nodes import encoding_of
from dfchoice.estimation.features.plain import ConditionalLogit
from dfchoice.estimation.features.result import Estimate
from dfchoice.estimation.run import Run
from dfchoice.models.features.prediction import Population

_SURE = 4.0  # standard errors by which one of many products' sales must rise with its price
_MOST_COEFFICIENTS = 150  # of a plain logit that is quick to fit


def rising_prices(cases: Cases, population: Population) -> Ints:
    """The products that sell more when their own price is higher, which no class can show.

    Hold one product at its typical price in all cases. If its choices then exceed the predictions
    where its real price is high, its sales rise with its price. This is a score test of the slope.
    Each product is held by moving its own odds back, which is exact for a single class.
    """
    price = population.encoding.price
    situations = population.encoding.situations(cases, cases.products, "the cases")
    if price is None or situations.prices is None:
        return np.zeros(0, dtype=np.intp)
    coefficients = population.coefficients
    shares = population.predict(situations)[:, 1:].clip(1e-12, 1 - 1e-12)
    real, typical = (
        price.locate(prices).entries(coefficients.price_curve)
        for prices in (situations.prices, price.typical_values)
    )
    factors = np.exp(coefficients.product_sensitivities + coefficients.class_sensitivities.mean())
    odds = shares / (1 - shares) * np.exp((factors * (typical - real)).clip(-30, 30))
    held = cases.offered * odds / (1 + odds)
    totals = cases.counts.sum(axis=1, keepdims=True)
    weights = totals * held * (1 - held)
    mean = (weights * real).sum(axis=0) / weights.sum(axis=0).clip(1e-300)
    terms = (cases.counts[:, 1:] - totals * held) * (mean - real) * cases.offered
    return np.flatnonzero(terms.sum(axis=0) > _SURE * np.sqrt((terms**2).sum(axis=0)) + 1e-9)


def contrary_worths(cases: Cases, worth: Records[Estimate], unit: float, clock: Clock) -> list[str]:
    """A note on the features whose worth surely has the other sign than in a plain logit.

    Curves by product let a feature stand in for something else that moves with it. That predicts
    well, but is not what a change of the feature would do.
    """
    signs = {each.name: _sign(each) for each in worth if _sign(each)}
    if not signs or clock.expired:
        return []
    batches = Batches(cases, encoding_of(cases, "", is_linear=True), unit)
    try:
        logit = ConditionalLogit(batches, True, Run.within(clock), _MOST_COEFFICIENTS)
    except InputError:
        return []
    contrary = [x.name for x in logit.coefficients(1) if _sign(x) * signs.get(x.name, 0) < 0]
    if not contrary:
        return []
    return [
        f"the worth of {listing(contrary)} has the other sign than in a plain logit, so it may "
        "stand in for something that moves with it. The model predicts such data well, but do not "
        "trust it on a change of that feature alone; compare the method 'mnl'"
    ]


def _sign(estimate: Estimate) -> int:
    """1 or -1 if the whole interval has that sign, and else 0."""
    low, high = estimate.interval
    return 0 if low is None or high is None else (low > 0) - (high < 0)
