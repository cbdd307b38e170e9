"""Keeping the coefficients of a revenue expression within the range that SCIP handles well."""

from collections.abc import Iterator

import pyscipopt

from dfchoice.assortment.formulations.program import NEGLIGIBLE
from dfchoice.core.scip import Expression, Variable

_PRECISION = 1e-9  # what an LP may get wrong, as a part of its largest coefficient


def _terms(expression: Expression) -> Iterator[tuple[object, Variable | None, float]]:
    """Each term with its variable, or with None if it is a constant or not linear."""
    for term, coefficient in (pyscipopt.Expr() + expression).terms.items():
        yield term, term[0] if len(term) == 1 else None, coefficient


def _upper_limit(variable: Variable | None) -> float:
    """The most that a variable can be, if it cannot be negative. Otherwise infinity."""
    if variable is None or variable.getLbOriginal() < 0:
        return float("inf")
    return float(variable.getUbOriginal())


class Trimmer:
    """Turns expressions into upper bounds that SCIP can maximize reliably.

    A loss far beyond all gains is cut down to ``largest_loss``, which keeps an assortment with it
    just as far from winning. Negligible terms are left out.

    Attributes
    ----------
    error
        By how much an expression may exceed what SCIP makes of its trimmed form.
    """

    def __init__(self, largest_loss: float) -> None:
        self._largest_loss = largest_loss
        self.error = 0.0

    def __call__(self, expression: Expression) -> Expression:
        kept = {}
        left_out = 0.0
        largest = 0.0
        for term, variable, coefficient in _terms(expression):
            if abs(coefficient) < NEGLIGIBLE and _upper_limit(variable) <= 1:
                left_out += max(coefficient, 0)
                continue
            if coefficient < -self._largest_loss and _upper_limit(variable) <= 1:
                coefficient = -self._largest_loss
            kept[term] = coefficient
            largest = max(largest, abs(coefficient))
        self.error = max(self.error, left_out + _PRECISION * largest)
        return pyscipopt.Expr(kept)
