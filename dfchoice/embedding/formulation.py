"""One store's formulation as plain matrices, with the means to read a solution."""

from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

from dfchoice.assortment.formulations.program import IntegerProgram, Revenue
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label, counted
from dfchoice.models.base import ChoiceModel, catalogue_of

_WHOLE_WITHIN = 1e-4  # ten times the widest default tolerance on an integer among the engines


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Formulation(IntegerProgram):
    """A choice model as the rows of a mixed-integer program. ``formulate`` makes one.

    The program is ``row_lower <= matrix @ x <= row_upper`` and ``lower <= x <= upper``. The first
    columns are the offer variables, in the order of ``products``. Print it to see its size.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array
        The coefficients of the rows.
    row_lower, row_upper : numpy.ndarray
        The limits of the rows. Each row is an equation, or has one finite limit.
    lower, upper : numpy.ndarray
        The bounds of the columns.
    integrality : numpy.ndarray
        Whether each column is an integer.
    revenue : numpy.ndarray
        ``revenue @ x`` is the expected revenue per customer.
    kind : str
        ``'table'``, ``'compact'`` or ``'local'``.
    """

    revenue: Floats
    kind: Literal["table", "compact", "local"]
    _model: ChoiceModel
    _revenues: Floats
    _expression: Revenue  # for any revenues, with a coefficient for every column

    @property
    def products(self) -> tuple[Label, ...]:
        """The labels of the first columns."""
        return tuple(self._model.products)

    @property
    def is_exact(self) -> bool:
        """Whether the revenue is the model's own in every assortment that the rules allow."""
        return self.kind != "local"

    def probability(self, label: Label | None) -> Floats:
        """The chance that a customer takes one option, as a linear expression.

        Parameters
        ----------
        label
            A product, or None for no purchase.

        Returns
        -------
        numpy.ndarray
            A coefficient for each column.

        Raises
        ------
        InputError
            If the label is unknown.
        """
        catalogue = catalogue_of(self._model)
        if label is not None:
            return self._expression(1.0 * catalogue.mask([label]))
        no_purchase = -self._expression(np.ones(len(catalogue)))
        no_purchase[len(catalogue)] += 1  # the column that is fixed at 1
        return no_purchase

    def assortment(self, x: Sequence[float] | Floats | None) -> tuple[Label, ...]:
        """The products that a solution offers.

        Parameters
        ----------
        x
            A value for each column.

        Returns
        -------
        tuple
            Their labels.

        Raises
        ------
        InputError
            If there is no solution, or an offer variable is neither 0 nor 1.
        """
        return catalogue_of(self._model).labels(self._offered(x))

    def error(self, x: Sequence[float] | Floats | None) -> float:
        """Check a solution against the model.

        Parameters
        ----------
        x
            A value for each column.

        Returns
        -------
        float
            ``revenue @ x``, less the revenue that the model predicts for that assortment.

        Raises
        ------
        InputError
            If there is no solution, or an offer variable is neither 0 nor 1.
        """
        probabilities = self._model.predict(self._offered(x)[None, :])[0, 1:]
        return float(self.revenue @ np.asarray(x) - probabilities @ self._revenues)

    def _offered(self, x: Sequence[float] | Floats | None) -> Bools:
        if x is None:
            raise InputError("there is no solution: solve the program first, and check its status")
        if np.shape(x) != self.lower.shape:
            raise InputError(f"x has shape {np.shape(x)}; expected {len(self.lower)} values")
        values = np.asarray(x, dtype=np.float64)[: len(self.products)]
        offered = values > 0.5
        for label, value, whole in zip(self.products, values.tolist(), offered, strict=True):
            if not abs(value - whole) <= _WHOLE_WITHIN:
                raise InputError(
                    f"the solution is no assortment: the offer variable of {label!r} is {value:.4g}"
                )
        return offered

    def __repr__(self) -> str:
        n_rows, n_columns = self.matrix.shape
        sizes = [
            counted(len(self.products), "product"),
            counted(n_columns - len(self.products), "new variable"),
            counted(n_rows, "row"),
            counted(self.matrix.nnz, "nonzero"),
        ]
        exactness = "exact" if self.is_exact else "not exact"
        return f"Formulation({self.kind}, {exactness}: {', '.join(sizes)})"
