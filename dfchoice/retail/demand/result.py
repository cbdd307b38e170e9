"""What the fit of a till log returns."""

import html
import textwrap
from collections.abc import Mapping

import attrs

from dfchoice.core.labels import Label, printable
from dfchoice.core.records import Row, html_table
from dfchoice.estimation.result import FitResult
from dfchoice.models.demand import DemandModel
from dfchoice.retail.demand.effects import AttributeEffect
from dfchoice.retail.demand.shares.likeness import insistence_of
from dfchoice.retail.demand.stages import FittedParts


def attribute_effects(fitted: FittedParts) -> dict[str, AttributeEffect]:
    """The attributes, from the one that matters most."""
    likeness = fitted.shares.likeness
    low, middle, high = insistence_of(likeness.aversion_intervals()).T
    evidence = likeness.evidence()[0]
    effects = {
        name: AttributeEffect(float(middle[k]), (float(low[k]), float(high[k])), float(evidence[k]))
        for k, name in enumerate(fitted.attributes)
    }
    return dict(sorted(effects.items(), key=lambda item: -item[1].insistence))


@attrs.frozen(kw_only=True)
class DemandFit(FitResult[DemandModel]):
    """A demand model, with what the log could and could not tell. Print it to read that.

    Its frame has a row for each product.

    Attributes
    ----------
    model : DemandModel
        At the average store and regular prices.
    findings : tuple of str
        In plain words: lost sales, prices, promotions, stores, and how well later periods were
        predicted.
    walk_away : float
        The share of a missing product's buyers who leave without another, on the stores' last
        assortments.
    walk_away_interval : tuple of float
        A 90% interval for that share.
    walk_away_by_product : dict
        The same share for each product. The share is below 0 if the other products sell more in
        total without the product, and above 1 if the product helps the others to sell.
    attributes : dict
        For each attribute, from the one that matters most, a named tuple: the ``insistence`` of
        AttributeModel, its 90% ``interval``, and the ``evidence``, which runs from 0 (assumed) to 1
        (learned from the log).
    elasticities : dict
        By how many percent each product's units change when its price rises by 1%. The mapping is
        empty if prices never changed.
    held_out : dict or None
        Errors on the last quarter of the periods, of a fit to the earlier periods. ``kl`` is this
        model's KL divergence per purchase. ``price_logit_kl`` is the divergence of a logit with
        prices and promotions, and ``store_logit_kl`` the divergence of a logit with the stores'
        tastes as well. ``total_error`` is the absolute error of each store-period's total, as a
        share of all sales, and ``flat_total_error`` the error of each store's mean. The field is
        None if the log has fewer than four periods, or time ran out.
    base_result : FitResult
        The base model's own fit, to the standardized choices.
    objective : float
        Minus the log-likelihood per purchase of which product was bought.
    bound : None
        Nothing is proven about the whole fit, whatever ``base_result`` proves.
    status, seconds, history, settings
        As in any FitResult.
    pricers, proven_by, nodes
        These fields are empty here. ``base_result`` has the base's values.
    """

    model: DemandModel
    findings: tuple[str, ...]
    walk_away: float
    walk_away_interval: tuple[float, float]
    walk_away_by_product: Mapping[Label, float]
    elasticities: Mapping[Label, float]
    held_out: Mapping[str, float] | None
    base_result: FitResult = attrs.field(repr=False)
    attributes: Mapping[str, AttributeEffect] = attrs.Factory(dict)

    def _rows(self) -> list[Row]:
        columns: dict[str, Mapping[Label, object]] = {
            "name": self.model.names,
            "price": self.model.regular_prices,
            "elasticity": self.elasticities,
            "walk_away": self.walk_away_by_product,
        }
        return [
            {"product": label} | {name: column.get(label) for name, column in columns.items()}
            for label in self.model.products
        ]

    def _repr_html_(self) -> str:
        findings = "".join(f"<li>{html.escape(printable(text))}</li>" for text in self.findings)
        return f"<ul>{findings}</ul>{html_table(self._rows())}"

    def __str__(self) -> str:
        lines = [f"{printable(repr(self.model))}: {self.status} in {self.seconds:.1f} s", ""]
        for finding in self.findings:
            lines += textwrap.wrap(
                printable(finding), 100, initial_indent="- ", subsequent_indent="  "
            )
        return "\n".join([*lines, "", *self._table()])

    def _table(self) -> list[str]:
        names = self.model.names
        prices = self.model.regular_prices
        rows = [("product", "price", "elasticity", "walk away")]
        for label in self.model.products:
            rows.append(
                (
                    printable(f"{label} {names[label]}" if label in names else label),
                    f"{prices[label]:.2f}" if label in prices else "",
                    f"{self.elasticities[label]:.2f}" if label in self.elasticities else "",
                    f"{self.walk_away_by_product[label]:.0%}",
                )
            )
        first, *others = (column for column in zip(*rows, strict=True) if any(column[1:]))
        columns = [[cell.ljust(max(map(len, first))) for cell in first]]
        columns += [[cell.rjust(max(map(len, column))) for cell in column] for column in others]
        return ["  ".join(row) for row in zip(*columns, strict=True)]
