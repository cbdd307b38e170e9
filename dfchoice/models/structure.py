"""What a model declares about itself, and how the optimizer and the embedding ask for it.

A method asks for trees, logit classes, parts or a ceiling, so a plugin's model gets the same
methods and proofs as a built-in model of that structure. Only a demand model is known by its class,
as a demand model wraps a base of any structure.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dfchoice.core.arrays import Floats, distribution, finite_array
from dfchoice.core.errors import InputError, PluginError
from dfchoice.core.labels import listing
from dfchoice.models.base import ChoiceModel, as_model
from dfchoice.models.demand import DemandModel

if TYPE_CHECKING:
    from dfchoice.models.flat import FlatTrees
    from dfchoice.models.forest import DecisionForest, RankingModel


@attrs.frozen(init=False, eq=False)
class Structure:
    """What a model is made of. A model returns this from ``declared_structure``.

    The optimizer and ``embed`` pick their methods by the structure. Give at most one of ``trees``,
    ``logit_classes`` and ``parts``, which must predict exactly as the model does. Each follows the
    order of the model's products.

    Parameters
    ----------
    trees
        A DecisionForest or a RankingModel. Trees get the forest's formulation, Benders cuts and
        the bound from pairs of products.
    logit_classes
        The classes x N utilities, and each class's share of the customers. Classes get the logit's
        formulation and cuts, and a single class gets sorting.
    parts
        Some models, and each model's share of the customers. The whole has a formulation if every
        part has a formulation.
    ceiling
        A function from an array of N revenues, which may be negative, to a number that the
        expected revenue of no assortment exceeds. The ceiling bounds the optimizer's answer, and
        proves an answer that reaches the ceiling. Trees and classes imply a ceiling of their own.

    Raises
    ------
    InputError
        If two kinds of structure are given, or the shares are negative or do not sum to 1.

    Examples
    --------
    >>> import dfchoice as dc
    >>> class PriceLogit(dc.ChoiceModel):
    ...     def __init__(self, prices):
    ...         self.products = tuple(prices)
    ...         self.logit = dc.MNL(prices, [3 - price / 10 for price in prices.values()])
    ...
    ...     def predict_array(self, offered):
    ...         return self.logit.predict(offered)
    ...
    ...     def declared_structure(self):
    ...         return dc.Structure(logit_classes=([self.logit.utilities], [1.0]))
    >>> prices = {f"wine {k}": k for k in range(1, 101)}
    >>> best = dc.optimize(PriceLogit(prices), prices, [dc.MaxSize(5)])
    >>> print(best.method, best.status)
    sort optimal
    """

    trees: "DecisionForest | RankingModel | None"
    logit_classes: tuple[Floats, Floats] | None
    parts: tuple[tuple[ChoiceModel, ...], Floats] | None
    ceiling: Callable[[Floats], float] | None

    def __init__(
        self,
        *,
        trees: "DecisionForest | RankingModel | None" = None,
        logit_classes: tuple[ArrayLike, ArrayLike] | None = None,
        parts: tuple[Iterable[ChoiceModel], ArrayLike] | None = None,
        ceiling: Callable[[Floats], float] | None = None,
    ) -> None:
        if sum(each is not None for each in (trees, logit_classes, parts)) > 1:
            raise InputError(
                "give one of trees, logit_classes and parts; a mixture of trees and logits has "
                "a forest and a logit model as its parts"
            )
        if trees is not None and not hasattr(trees, "_flat"):
            raise InputError(
                f"trees must be a DecisionForest or a RankingModel; got {type(trees).__name__}"
            )
        if ceiling is not None and not callable(ceiling):
            raise InputError(f"ceiling must be a function of the revenues; got {ceiling!r}")
        self.__attrs_init__(
            trees,
            None if logit_classes is None else _checked_classes(logit_classes),
            None if parts is None else _checked_parts(parts),
            ceiling,
        )


def _checked_classes(classes: tuple[ArrayLike, ArrayLike]) -> tuple[Floats, Floats]:
    if not isinstance(classes, tuple | list) or len(classes) != 2:
        raise InputError("logit_classes must be a pair: the classes x N utilities, and the weights")
    utilities = finite_array(classes[0], "the classes x N utilities", (None, None))
    name = f"the weights of the {len(utilities)} classes (the rows of the utilities)"
    return utilities, distribution(classes[1], len(utilities), name)


def _checked_parts(
    parts: tuple[Iterable[ChoiceModel], ArrayLike],
) -> tuple[tuple[ChoiceModel, ...], Floats]:
    if not isinstance(parts, tuple | list) or len(parts) != 2 or not isinstance(parts[0], Iterable):
        raise InputError("parts must be a pair: a list of models, and the weights")
    models = tuple(as_model(part, "a part") for part in parts[0])
    if any(isinstance(part, DemandModel) for part in models):
        raise InputError("a demand model cannot be a part; mix the bases instead")
    return models, distribution(parts[1], len(models))


_UNKNOWN = Structure()


def declaring_class(model: ChoiceModel) -> type | None:
    """The class whose declaration holds for the model.

    A subclass that predicts in its own way voids the declaration that the subclass inherits.
    Otherwise a proof about its parent would pass for a proof about the subclass.
    """
    for each in type(model).__mro__:
        if "declared_structure" in vars(each):
            return each
        if "predict_array" in vars(each) or "predict" in vars(each):
            break
    return None


def structure_of(model: ChoiceModel) -> Structure:
    """The model's declaration, once its shapes fit the model. By default all fields are None."""
    if declaring_class(model) is None:
        return _UNKNOWN
    name = type(model).__name__
    if not callable(model.declared_structure):
        raise PluginError(f"{name}.declared_structure must be a method, not a property or a value")
    try:
        structure = model.declared_structure()
    except RecursionError:
        raise PluginError(
            f"{name}.declared_structure asks for itself, as it would through to_forest(self). "
            "Build the structure from the model's parameters"
        ) from None
    if structure is None:
        return _UNKNOWN
    if not isinstance(structure, Structure):
        raise PluginError(
            f"{name}.declared_structure must return a Structure or None; "
            f"got {type(structure).__name__}"
        )
    products = tuple(model.products)
    parts = structure.parts[0] if structure.parts else ()
    for each in (*parts, structure.trees or model):
        if tuple(each.products) != products:
            raise PluginError(
                f"the structure of {name} must have the model's products, in the same order: "
                f"{listing(products)}; got {listing(each.products)}"
            )
    if any(part is model for part in parts):
        raise PluginError(f"{name} cannot be a part of itself")
    if structure.logit_classes and structure.logit_classes[0].shape[1] != len(products):
        raise PluginError(f"each logit class of {name} needs {len(products)} utilities")
    return structure


def trees_of(model: ChoiceModel) -> "tuple[FlatTrees, Floats] | None":
    """The trees and their weights, if trees alone decide the model's predictions."""
    forest = structure_of(model).trees
    return None if forest is None else (forest._flat, forest.weights)


def classes_of(model: ChoiceModel) -> tuple[Floats, Floats] | None:
    """The classes x N utilities and the classes' weights, if logits alone decide predictions."""
    return structure_of(model).logit_classes


def logit_of(model: ChoiceModel) -> Floats | None:
    """The N utilities, if the model is a single logit."""
    classes = classes_of(model)
    return classes[0][0] if classes and len(classes[1]) == 1 else None


def members_of(model: ChoiceModel) -> list[tuple[float, ChoiceModel]]:
    """The parts that the model declares, each with its weight. Most models have no parts."""
    models, weights = structure_of(model).parts or ((), np.zeros(0))
    return list(zip(weights.tolist(), models, strict=True))


def parts_of(model: ChoiceModel) -> list[tuple[float, ChoiceModel]]:
    """The innermost parts with their weights. A model without parts is its own only part."""
    return [
        (weight * share, part)
        for weight, member in members_of(model)
        for share, part in parts_of(member)
    ] or [(1.0, model)]
