"""Small data sets to try things on."""

from typing import Literal

import numpy as np

from dfchoice.core.arrays import all_subsets
from dfchoice.core.checks import one_of
from dfchoice.data.choices import ChoiceData


def example(name: Literal["store", "economist"] = "store") -> tuple[ChoiceData, dict[str, float]]:
    """Get a small data set to try things on.

    Parameters
    ----------
    name
        ``'store'`` is a simulated popcorn stand with a decoy. ``'economist'`` is the
        subscription experiment of Dan Ariely (Predictably Irrational, 2008), as given by Chen
        and Mišić.

    Returns
    -------
    data : ChoiceData
        The choices.
    revenues : dict
        What a sale of each product brings.

    Raises
    ------
    InputError
        If the name is unknown.
    """
    return _economist() if one_of(name, "name", ("store", "economist")) == "economist" else _store()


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
