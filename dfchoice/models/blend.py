"""Customers of several models, side by side."""

from collections.abc import Iterable
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, distribution, frozen
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label, printable
from dfchoice.models.base import ChoiceModel, as_model
from dfchoice.models.demand import DemandModel
from dfchoice.models.structure import Structure, members_of


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class Blend(ChoiceModel):
    """The weighted mean of several models. ``fit(data, "blend")`` makes one.

    Print it to see what it is made of. A member's ``metadata['about']``, if it has one, says in
    words what kind of customer it stands for.

    Parameters
    ----------
    members
        Models of the same products, in the same order. A blend among them is replaced by its own
        members.
    weights
        Each member's share of the customers.

    Attributes
    ----------
    products : tuple
        The labels.

    Raises
    ------
    InputError
        If the members' products differ, a member is a demand model, or the weights are negative
        or do not sum to 1.

    Examples
    --------
    >>> import dfchoice as dc
    >>> logit = dc.MNL(["cola"], [0.0])
    >>> loyal = dc.RankingModel(["cola"], [["cola"]], [1.0])
    >>> dc.Blend([logit, loyal], [0.5, 0.5]).probabilities(["cola"])
    {None: 0.25, 'cola': 0.75}
    """

    kind: ClassVar[str] = "blend"
    products: tuple[Label, ...]
    members: tuple[ChoiceModel, ...]
    weights: Floats = attrs.field(eq=ARRAY_EQ)

    def __init__(self, members: Iterable[ChoiceModel], weights: ArrayLike) -> None:
        if not isinstance(members, Iterable):
            raise InputError(f"members must be a list of models; got {type(members).__name__}")
        given = [as_model(member, "a member") for member in members]
        if not given:
            raise InputError("a blend needs at least one member")
        models: list[ChoiceModel] = []
        shares: list[float] = []
        for model, weight in zip(given, distribution(weights, len(given)).tolist(), strict=True):
            if isinstance(model, DemandModel):
                raise InputError("a demand model cannot be a member; blend the bases instead")
            if tuple(model.products) != tuple(given[0].products):
                raise InputError("the members must have the same products, in the same order")
            inner = members_of(model) if isinstance(model, Blend) else []
            for share, member in inner or [(1.0, model)]:
                models.append(member)
                shares.append(weight * share)
        self.__attrs_init__(tuple(given[0].products), tuple(models), frozen(np.array(shares)))

    def predict_array(self, offered: Bools) -> Floats:
        return mean_of(zip(self.weights.tolist(), self.members, strict=True), offered)

    def declared_structure(self) -> Structure:
        return Structure(parts=(self.members, self.weights))

    def _with_tastes(self, tastes: Floats) -> ChoiceModel | None:
        return self.members[0]._with_tastes(tastes) if len(self.members) == 1 else None

    def __repr__(self) -> str:
        return f"Blend({len(self.products)} products, {len(self.members)} members)"

    def __str__(self) -> str:
        lines = [f"  {share:6.1%}  {printable(text)}" for text, share in kinds_in(self).items()]
        head, _, shares = super().__str__().partition("\n")
        return "\n".join([head, "Its customers:", *lines, shares])


def mean_of(members: Iterable[tuple[float, ChoiceModel]], offered: Bools) -> Floats:
    """The weighted sum of the members' predictions."""
    shares = np.zeros((len(offered), offered.shape[1] + 1))
    for weight, member in members:
        shares += weight * member.predict_array(offered)
    return shares


def kinds_in(blend: Blend) -> dict[str, float]:
    """Each kind of customer in words, with its share, from the largest down."""
    shares: dict[str, float] = {}
    for weight, member in zip(blend.weights.tolist(), blend.members, strict=True):
        text = str(member.metadata.get("about") or repr(member))
        shares[text] = shares.get(text, 0.0) + weight
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
