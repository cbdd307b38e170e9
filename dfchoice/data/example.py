"""Small data sets to try things on."""

from typing import Literal, overload

import numpy as np

from dfchoice.core.arrays import all_subsets
from dfchoice.core.checks import one_of
from dfchoice.data.cases import Cases
from dfchoice.data.choices import ChoiceData


@overload
def example(name: Literal["store", "economist"] = ...) -> tuple[ChoiceData, dict[str, float]]: ...
@overload
def example(name: Literal["panel"]) -> tuple[Cases, dict[str, float]]: ...
def example(
    name: Literal["store", "economist", "panel"] = "store",
) -> tuple[ChoiceData | Cases, dict[str, float]]:
    """Get a small data set to try things on.

    Parameters
    ----------
    name
        ``'store'`` is a simulated popcorn stand with a decoy. ``'economist'`` is the
        subscription experiment of Dan Ariely (Predictably Irrational, 2008), as given by Chen
        and Mišić. ``'panel'`` is simulated households who buy coffee, with prices and features.

    Returns
    -------
    data : ChoiceData or Cases
        The choices. The panel has cases.
    revenues : dict
        What a sale of each product brings.

    Raises
    ------
    InputError
        If the name is unknown.
    """
    if one_of(name, "name", ("store", "economist", "panel")) == "panel":
        return _panel()
    return _economist() if name == "economist" else _store()


def _economist() -> tuple[ChoiceData, dict[str, float]]:
    revenues = {"Internet only": 59.0, "Print only": 125.0, "Print and internet": 125.0}
    counts = [[0, 68, 0, 32], [0, 16, 0, 84]]
    return ChoiceData(revenues, [[1, 0, 1], [1, 1, 1]], counts), revenues


def _store() -> tuple[ChoiceData, dict[str, float]]:
    """Logit customers. Hardly anyone buys the medium popcorn, but it makes the large look good."""
    revenues = {
        "Small popcorn": 2.5,
        "Medium popcorn": 2.0,
        "Large popcorn": 5.5,
        "Nachos": 4.0,
        "Pretzel": 3.0,
        "Candy": 1.5,
    }
    rng = np.random.default_rng(0)
    offered = all_subsets(6)[1 + rng.permutation(63)[:36]]
    attraction = np.column_stack([np.full(36, 1.5), offered * [1.6, 0.15, 0.5, 0.8, 0.5, 1.0]])
    attraction[offered[:, 1], 3] *= 4
    counts = rng.multinomial(600, attraction / attraction.sum(axis=1, keepdims=True))
    return ChoiceData(revenues, offered, counts), revenues


def _panel() -> tuple[Cases, dict[str, float]]:
    """Thrifty households and, more often with a high income, keen ones. Decaf is Mocha's decoy."""
    regular = {"Decaf": 4.8, "Espresso": 5.0, "Filter": 3.0, "Instant": 2.5, "Mocha": 4.5}
    rng = np.random.default_rng(0)
    households = np.arange(400).repeat(8)
    incomes = rng.normal(45, 12, 400).round()
    is_keen = (rng.logistic(size=400) < (incomes - 45) / 10)[households, None]
    shape = len(households), len(regular)
    offered = rng.random(shape) < 0.75
    offered[:, 2] |= ~offered.any(axis=1)
    prices = (np.array([*regular.values()]) * rng.uniform(0.75, 1.25, shape)).round(2)
    displays = rng.random(shape) < 0.15
    keen = [1.0, 4.5, 2.0, 0.0, 2.5] - 0.8 * prices
    thrifty = [3.0, 4.5, 4.5, 4.0, 4.5] - 1.5 * prices
    utilities = np.where(is_keen, keen, thrifty) + 0.6 * displays
    utilities[:, 4] += 1.2 * offered[:, 0]
    noisy = np.pad(np.where(offered, utilities, -np.inf), ((0, 0), (1, 0)))
    noisy += rng.gumbel(size=noisy.shape)
    counts = np.eye(len(regular) + 1)[noisy.argmax(axis=1)]
    features = {"display": displays, "income": incomes[households]}
    cases = Cases(
        regular, offered, counts, prices=prices, features=features, customers=households + 1
    )
    return cases, regular
