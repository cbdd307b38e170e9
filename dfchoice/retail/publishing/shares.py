"""Each category's share of the inputs that were given for a whole export."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from dfchoice.assortment import rules as kinds
from dfchoice.assortment.phrases import describe_rule
from dfchoice.assortment.rules import Rule
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import Catalogue, Label, listing, spelling
from dfchoice.retail.logs.sales_log import SalesLog
from dfchoice.retail.planning.inputs.current_assortments import GivenAssortments, by_store
from dfchoice.retail.planning.inputs.margins import point_out_unused


@attrs.frozen
class CategoryInputs:
    """The arguments of `plan` that name stores or products."""

    margins: Mapping[Any, float] | None
    costs: Mapping[Any, float] | None
    rules: list[Rule]
    current: GivenAssortments
    sizes: Mapping[Any, int]
    store_rules: Mapping[Any, list[Rule]]
    chain_rules: list[Rule]

    def check(self, logs: Iterable[SalesLog], every_log_was_read: bool) -> None:
        """Refuse a store or a product that no category has, or warn if that cannot be known."""
        for name in ("margins", "costs", "sizes"):
            if not hasattr(getattr(self, name), "items") and getattr(self, name) is not None:
                raise InputError(f"for several categories, {name} must be a mapping by label")
        rules = [*self.rules, *itertools.chain(*self.store_rules.values()), *self.chain_rules]
        for rule in rules:
            if not isinstance(rule, Rule):
                raise InputError(f"constraints must be rules such as MaxSize(3); got {rule!r}")
        logs = list(logs)
        stores = Catalogue({spelling(x) for log in logs for x in log.stores}, "store")
        products = Catalogue({spelling(x) for log in logs for x in log.products})
        point_out_unused(self.margins or (), "margins", products)
        point_out_unused(self.costs or (), "costs", products)
        is_by_store = isinstance(self.current, dict)
        assortments = self.current.values() if isinstance(self.current, dict) else [self.current]
        named_stores = [*(self.current if is_by_store else ()), *self.sizes, *self.store_rules]
        named_products = [
            label for labels in (*assortments, *map(_named_by, rules)) for label in labels
        ]
        for catalogue, labels in (stores, named_stores), (products, named_products):
            unknown = [label for label in dict.fromkeys(labels) if catalogue.find(label) is None]
            if every_log_was_read:
                catalogue.positions(unknown)
            elif unknown:
                warn(
                    f"no category that could be read has {listing(unknown)}, so no plan heeds what "
                    "was asked about that. It is mistyped, or belongs to a category that failed"
                )

    def of(self, log: SalesLog) -> dict[str, Any]:
        """The arguments for one category."""
        stores = Catalogue(log.stores, "store")
        products = Catalogue(log.products)
        assortments = {
            store: [label for label in labels if products.find(label) is not None]
            for store, labels in _known(by_store(self.current, log), stores).items()
        }
        costs = None if self.costs is None else _known(self.costs, products)

        def own(rules: list[Rule]) -> list[Rule]:
            return [within for rule in rules if (within := _within(rule, products))]

        by_own_store = _known(self.store_rules, stores)
        return {
            "margins": None if self.margins is None else _known(self.margins, products),
            "costs": None if not costs and log.costs is not None else costs,
            "constraints": own(self.rules),
            "store_constraints": {store: own(rules) for store, rules in by_own_store.items()},
            "chain_constraints": own(self.chain_rules),
            "current": {store: labels for store, labels in assortments.items() if labels},
            "sizes": _known(self.sizes, stores),
        }


def _known(values: Mapping[Any, Any], catalogue: Catalogue) -> dict[Any, Any]:
    return {label: value for label, value in values.items() if catalogue.find(label) is not None}


def _named_by(rule: Rule) -> list[Label]:
    """The labels in a rule's fields: its collections, and the product of a Requires."""
    fields = attrs.astuple(rule, recurse=False) if attrs.has(type(rule)) else ()  # type: ignore[arg-type]
    labels = [label for field in fields if isinstance(field, tuple | dict) for label in field]
    return [*labels, rule.product] if isinstance(rule, kinds.Requires) else labels


def _within(rule: Rule, products: Catalogue) -> Rule | None:
    """The rule as it applies to these products, or None if the rule is about other products."""
    named = _named_by(rule)
    own = [label for label in named if products.find(label) is not None]
    if len(own) == len(named):
        return rule
    if not own:
        return None
    if isinstance(rule, kinds.MustOffer | kinds.MustNotOffer):
        return type(rule)(own)
    if isinstance(rule, kinds.FixedCost) and isinstance(rule.costs, dict):
        return kinds.FixedCost(_known(rule.costs, products))
    raise InputError(
        f'the rule "{describe_rule(rule)}" ties this category to another, and each is planned alone'
    )
