"""The interface that every choice model shares."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, boolean_matrix, frozen
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, listing, printable
from dfchoice.data.choices import is_cases

if TYPE_CHECKING:
    from dfchoice.models.structure import Structure

Assortments: TypeAlias = Bools | Iterable[Iterable[Any]]


class _HasProducts:
    """Declares ``products`` for type checkers. In ChoiceModel itself it would become a field."""

    products: tuple[Label, ...]


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class ChoiceModel(_HasProducts, ABC):
    """Gives the probability of each option in each assortment.

    An *assortment* is a set of products on offer. The *options* are those products, and no
    purchase.

    A new model subclasses this, and supplies ``products`` and ``predict_array``. A model that is
    made of trees, logit classes or other models says so in ``declared_structure``, and its best
    assortment can then be proven. ``kind`` names the model's own codec and formulation, if any.

    Attributes
    ----------
    products : tuple
        The labels, in the order of the columns of all arrays.
    """

    kind: ClassVar[str]
    _metadata: Mapping[str, Any] = attrs.field(
        factory=dict, init=False, eq=False, repr=False, kw_only=True
    )

    @abstractmethod
    def predict_array(self, offered: Bools) -> Floats:
        """The method that a new model supplies. Other callers use ``predict``.

        Parameters
        ----------
        offered
            An M x N boolean array that is already checked.

        Returns
        -------
        numpy.ndarray
            M x (N + 1) probabilities, as from ``predict``.
        """

    def declared_structure(self) -> "Structure | None":
        """What the model is made of. The optimizer and ``embed`` pick their methods by the answer.

        This method is called often, so a model should keep whatever is costly to build. A subclass
        that overrides ``predict_array`` or ``predict`` does not inherit a declaration.

        Returns
        -------
        Structure or None
            The model's trees, logit classes, parts or ceiling. By default nothing is known.
        """
        return None

    def predict(self, offered: Assortments) -> Floats:
        """The probabilities in many assortments at once.

        Parameters
        ----------
        offered
            An M x N boolean array, a list of collections of labels, or a data frame of flags whose
            columns are named after the products. Of Cases, only the assortments count.

        Returns
        -------
        numpy.ndarray
            M x (N + 1). Column 0 is no purchase, and the others follow ``products``.

        Raises
        ------
        InputError
            If a label is unknown, or the array has the wrong shape.

        Examples
        --------
        >>> import dfchoice as dc
        >>> model = dc.MNL(["cola", "tea"], [0.0, 0.0])
        >>> model.predict([["cola"], []]).tolist()
        [[0.5, 0.5, 0.0], [1.0, 0.0, 0.0]]
        """
        return self.predict_array(offer_matrix(self._catalogue, offered))

    def probabilities(self, labels: Iterable[Label]) -> dict[Label | None, float]:
        """The probabilities in one assortment, by label.

        Parameters
        ----------
        labels
            The products on offer.

        Returns
        -------
        dict
            The probability of each of them, and under None that of no purchase.

        Raises
        ------
        InputError
            If a label is unknown.

        Examples
        --------
        >>> import dfchoice as dc
        >>> dc.MNL(["cola", "tea"], [0.0, 0.0]).probabilities(["tea"])
        {None: 0.5, 'tea': 0.5}
        """
        mask = self._catalogue.mask(labels)
        row = self.predict_array(mask[None, :])[0]
        bought = zip(self._catalogue.labels(mask), row[1:][mask].tolist(), strict=True)
        return {None: float(row[0]), **dict(bought)}

    @property
    def metadata(self) -> dict[str, Any]:
        """A copy of the notes that are saved with the model. ``fit`` writes ``"training"``."""
        return copy.deepcopy(dict(getattr(self, "_metadata", {})))

    def with_metadata(self, metadata: Mapping[str, Any]) -> Self:
        """Attach notes to a copy of the model.

        Parameters
        ----------
        metadata
            Notes by name. To be saved they must be values that JSON could hold.

        Returns
        -------
        ChoiceModel
            The same model, with these notes added to its ``metadata``.
        """
        twin = copy.copy(self)
        object.__setattr__(twin, "_metadata", self.metadata | copy.deepcopy(dict(metadata)))
        return twin

    def _with_tastes(self, tastes: Floats) -> "ChoiceModel | None":
        """The model with its utilities shifted, or None if a demand model must tilt it instead."""
        return None

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue(self.products)

    def __getstate__(self) -> tuple[Any, list[str]]:
        """The usual state, and the names of the read-only arrays, which a copy would unlock."""
        arrays = ((name, x) for name, x in vars(self).items() if isinstance(x, np.ndarray))
        return super().__getstate__(), [name for name, x in arrays if not x.flags.writeable]

    def __setstate__(self, state: Any) -> None:
        # A pickle of an earlier release holds the usual state alone.
        is_ours = isinstance(state, tuple) and isinstance(state[1], list)
        usual, read_only = state if is_ours else (state, [])
        for part in usual if isinstance(usual, tuple) else (usual,):  # a subclass may have slots
            for name, value in (part or {}).items():
                object.__setattr__(self, name, frozen(value) if name in read_only else value)

    def __hash__(self) -> int:
        return hash((type(self), tuple(self.products)))

    def __str__(self) -> str:
        shares = self.probabilities(self.products)
        top = sorted(shares, key=lambda option: -shares[option])[:10]
        lines = [f"  {shares[option]:6.1%}  {printable(option)}" for option in top]
        return "\n".join([repr(self), "Largest shares with everything offered:", *lines])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.products)} products)"


def as_model(model: object, name: str = "model") -> ChoiceModel:
    """Check an argument that must be a model."""
    if not isinstance(model, ChoiceModel):
        hint = "; pass its .model" if hasattr(model, "model") else ""
        raise InputError(f"{name} must be a ChoiceModel; got {type(model).__name__}{hint}")
    return model


def catalogue_of(model: ChoiceModel) -> Catalogue:
    """The model's products, for finding labels."""
    return as_model(model)._catalogue


def kind_of(model: ChoiceModel) -> str | None:
    """The model's kind. It is not inherited, as a subclass may predict differently."""
    kind = vars(type(model)).get("kind")
    return kind if isinstance(kind, str) else None


def offer_matrix(catalogue: Catalogue, offered: Assortments) -> Bools:
    """Assortments in either form as a boolean matrix. Lists of integers are labels."""
    if is_cases(offered):
        matrix = np.zeros((len(offered), len(catalogue)), dtype=np.bool_)
        matrix[:, catalogue.positions(offered.products)] = offered.offered
        return matrix
    if hasattr(offered, "columns"):  # a data frame, whose headings are labels
        names = list(getattr(offered, "column_names", offered.columns))
        if missing := catalogue.labels(~catalogue.mask(names)):
            raise InputError(f"offered has no column for {listing(missing)}")
        columns = boolean_matrix(np.asarray(offered), len(catalogue))
        return columns[:, np.argsort(catalogue.positions(names))]
    if hasattr(offered, "__array__") and np.asarray(offered).dtype.kind in "biuf":
        return boolean_matrix(np.asarray(offered), len(catalogue))
    if not isinstance(offered, Iterable):
        raise InputError(f"offered must be an array or a list of assortments; got {offered!r}")
    rows: list[Any] = list(offered)
    first = rows[0] if rows and isinstance(rows[0], list | tuple | np.ndarray) else ()
    if len(first) and isinstance(first[0], bool | np.bool_):
        return boolean_matrix(rows, len(catalogue))
    matrix = np.zeros((len(rows), len(catalogue)), dtype=np.bool_)
    for row, labels in zip(matrix, rows, strict=True):
        row[catalogue.positions(labels)] = True
    return matrix


def predict_for(model: ChoiceModel, products: Iterable[Label], offered: Bools) -> Floats:
    """Predict with columns in the order of products, which may be any part of the model's."""
    columns = np.array(catalogue_of(model).positions(products), dtype=np.intp)
    widened = np.zeros((len(offered), len(model.products)), dtype=np.bool_)
    widened[:, columns] = offered
    return model.predict(widened)[:, np.append(0, columns + 1)]
