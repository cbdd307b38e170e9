"""What a fit of cases reports beside its model."""

import math
from collections.abc import Iterator
from html import escape

import attrs

from dfchoice.core.labels import Label, printable
from dfchoice.core.records import Records, Tabular, html_table, padded_text, rows_of
from dfchoice.estimation.result import FitResult
from dfchoice.models.features.model import FeatureModel

_MOST_PRINTED = 30  # rows of a table
_Z = 1.959964  # standard errors on each side of a 95% interval


@attrs.frozen
class Estimate(Tabular):
    """One figure of a fit of cases, and how sure it is.

    Attributes
    ----------
    name : str or int
        The product, the feature or the coefficient.
    value : float
        The estimate.
    standard_error : float or None
        None if the time limit left no time to compute it.
    interval : tuple of float
        The 95% interval, whose ends are None without a standard error. That of an elasticity is
        taken on the log scale, as an elasticity cannot pass 0.
    """

    name: Label
    value: float
    standard_error: float | None
    interval: tuple[float, float] | tuple[None, None]


def estimate_of(name: Label, value: float, error: float, keeps_sign: bool = False) -> Estimate:
    """An estimate with its interval. ``error`` is NaN if it is not known."""
    if math.isnan(error):
        return Estimate(name, value, None, (None, None))
    low = value - _Z * error
    high = value + _Z * error
    if keeps_sign and value:
        factor = math.exp(min(_Z * error / abs(value), 100))
        low, high = sorted([value * factor, value / factor])
    return Estimate(name, value, error, (low, high))


@attrs.frozen
class FeatureFit(FitResult[FeatureModel]):
    """A FitResult for cases. Print it to see what the prices and features do, and the classes.

    Attributes
    ----------
    model : FeatureModel
        At typical prices and features, and a new customer.
    objective : float
        Minus the log-likelihood per choice. A returning customer's case counts four fifths given
        her history, and one fifth without it.
    status, seconds, history, settings, pricers, bound, proven_by, nodes
        As in FitResult. The last three are None.
    elasticities : list of Estimate
        For each product with a price: by how many percent its sales to new customers change, over
        the cases of the data, when its own price rises by 1%.
    worth : list of Estimate
        For each feature of the options: the rise in price that would cancel one more unit of the
        feature, or a level in place of the commonest one. It is below 0 for what customers dislike.
        The list is empty if the data does not show what prices do.
    classes : tuple of str
        The kinds of customer and the trees, in words. Similar classes are told as one.
    coefficients : list of Estimate
        Those of the method ``"mnl"``, in the units of the data.
    warnings : tuple of str
        What the fit warned of.
    """

    elasticities: Records[Estimate] = attrs.field(factory=Records, repr=False, kw_only=True)
    worth: Records[Estimate] = attrs.field(factory=Records, repr=False, kw_only=True)
    classes: tuple[str, ...] = attrs.field(default=(), repr=False, kw_only=True)
    coefficients: Records[Estimate] = attrs.field(factory=Records, repr=False, kw_only=True)
    warnings: tuple[str, ...] = attrs.field(default=(), repr=False, kw_only=True)

    def _tables(self) -> Iterator[tuple[str, Records[Estimate]]]:
        for title, estimates in (
            ("Coefficients", self.coefficients),
            ("Elasticities to the product's own price", self.elasticities),
            ("Worth in money, of one unit or of a level", self.worth),
        ):
            if estimates:
                yield title, estimates

    def __str__(self) -> str:
        parts = [FitResult.__str__(self)]
        for title, estimates in self._tables():
            lines = [("", "estimate", "standard error", "95% interval")]
            lines += map(_cells, estimates[:_MOST_PRINTED])
            more = len(estimates) - _MOST_PRINTED
            parts.append(f"{title}:\n{padded_text(lines)}" + f"\nand {more:,} more" * (more > 0))
        if self.classes:
            parts.append("\n".join(["Customers:", *(f"- {printable(x)}" for x in self.classes)]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        tables = (f"<p>{title}</p>{html_table(rows_of(rows))}" for title, rows in self._tables())
        classes = "".join(f"<li>{escape(printable(text))}</li>" for text in self.classes)
        words = f'<ul class="tex2jax_ignore mathjax_ignore">{classes}</ul>'
        return FitResult._repr_html_(self) + "".join(tables) + words


def _cells(estimate: Estimate) -> tuple[str, str, str, str]:
    name = printable(estimate.name)
    if estimate.standard_error is None:
        return name, f"{estimate.value:.4g}", "", ""
    low, high = estimate.interval
    return (
        name,
        f"{estimate.value:.4g}",
        f"{estimate.standard_error:.2g}",
        f"{low:.3g} to {high:.3g}",
    )
