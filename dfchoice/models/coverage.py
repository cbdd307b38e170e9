"""What the training data showed, kept in a model's metadata under "training"."""

from typing import Any

import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.core.labels import listing
from dfchoice.data.choices import ChoiceData
from dfchoice.models.base import ChoiceModel, catalogue_of
from dfchoice.models.demand import DemandModel, setting_of, unseen_prices

NOBODY_WALKS_AWAY = (
    "nobody in the training data was seen to walk away, so the model cannot tell when a smaller "
    "assortment loses a sale. Add rows with an empty choice, or name the label for none as "
    "no_purchase. For a till log use read_log (on the command line, fit --demand), which learns "
    "lost sales without visits or a no_purchase_share"
)


def describe_training(data: ChoiceData) -> dict[str, Any]:
    """The facts about the data that `unsupported` needs. Products are given by position."""
    sizes = data.offered.sum(axis=1)
    return {
        "assortments": len(data.offered),
        "choices": float(data.counts.sum()),
        "no_purchases": float(data.counts[:, 0].sum()),
        "smallest": int(sizes.min()),
        "largest": int(sizes.max()),
        "always_offered": np.flatnonzero(data.offered.all(axis=0)).tolist(),
        "never_offered": np.flatnonzero(~data.offered.any(axis=0)).tolist(),
    }


def _marked(positions: object, size: int) -> Bools:
    known = [p for p in positions if isinstance(p, int)] if isinstance(positions, list) else []
    return np.isin(np.arange(size), known)


def recorded_products(model: ChoiceModel, key: str) -> Bools:
    """The products that a list in the record of the training data names, if there is one."""
    seen = model.metadata.get("training")
    return _marked(seen.get(key) if isinstance(seen, dict) else None, len(model.products))


def unsupported(model: ChoiceModel, offered: Bools) -> list[str]:
    """The ways in which an assortment goes beyond the model's training data."""
    notes = []
    if isinstance(model, DemandModel):
        prices = np.where(offered, setting_of(model).prices, np.nan)
        notes += unseen_prices(model, prices, prices)
    seen = model.metadata.get("training")
    if not isinstance(seen, dict):
        return notes
    if seen.get("no_purchases") == 0:
        notes.append(NOBODY_WALKS_AWAY)
    for key, mask, message in (
        ("always_offered", ~offered, "drops {}, which the training data always offered"),
        ("never_offered", offered, "offers {}, which the training data never offered"),
    ):
        if labels := catalogue_of(model).labels(mask & _marked(seen.get(key), len(mask))):
            notes.append(f"the answer {message.format(listing(labels))}: no data supports that")
    size = int(offered.sum())
    smallest = seen.get("smallest")
    largest = seen.get("largest")
    if isinstance(smallest, int) and isinstance(largest, int) and not smallest <= size <= largest:
        sizes = f"{smallest} to {largest}" if smallest < largest else smallest
        notes.append(
            f"the answer has size {size}, but the training assortments had {sizes} products"
        )
    return notes
