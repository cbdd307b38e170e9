"""The rules of each store, and of a group of stores that must share an assortment."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dfchoice.assortment.mip.feasibility import find_conflict, obey_rules
from dfchoice.assortment.problem.problem import Problem, build_problem
from dfchoice.assortment.rules import ExactSize, MaxChanges, MaxSize, MinSize, MustNotOffer, Rule
from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, counted
from dfchoice.core.run import Clock
from dfchoice.io.rules import describe_rule
from dfchoice.models.logit import MNL

SIZE_RULES = (MaxSize, MinSize, ExactSize)


class StoreRules:
    """The rules as rows. They need no model, and so can be checked before the fit.

    Parameters
    ----------
    products, stores
        The labels.
    rules
        The rules that hold in all stores.
    sizes
        By a store's position, the size limit that the store has in place of any MaxSize.
    max_changes
        The most products that one store may add and drop, or None.
    today
        Stores x N: the assortments from which changes are counted.
    barred
        Stores x N: the products that the store may not offer.
    """

    def __init__(
        self,
        products: tuple[Label, ...],
        stores: tuple[Label, ...],
        rules: Sequence[Rule],
        sizes: Mapping[int, int],
        max_changes: int | None,
        today: Bools,
        barred: Bools,
    ) -> None:
        self._stores = stores
        self._placeholder = MNL(products, np.zeros(len(products)))  # a Problem needs some model
        self._problems: dict[tuple[int, ...], Problem] = {}
        common = self._problem(rules)
        self.costs: Floats = common.costs  # per customer, of offering each product
        self.floor = common.floor

        # Equal rules are one object, so that the stores which have them share their Problem.
        self._size_rules = [MaxSize(size) for size in range(len(products) + 1)]
        made: dict[Rule, Rule] = {}
        self._rules: list[list[Rule]] = []
        for store, assortment in enumerate(today):
            own = list(rules)
            if store in sizes:
                own = [rule for rule in own if not isinstance(rule, MaxSize)]
                own.append(self._size_rules[min(sizes[store], len(products))])
            if max_changes is not None:
                rule = MaxChanges(common.catalogue.labels(assortment), max_changes)
                own.append(made.setdefault(rule, rule))
            if barred[store].any():
                ban = MustNotOffer(common.catalogue.labels(barred[store]))
                own.append(made.setdefault(ban, ban))
            self._rules.append(own)

    def of(self, stores: Iterable[int], size: int | None = None) -> Problem:
        """The rules of all these stores together. A ``size`` stands in for all rules on size."""
        rules = {id(rule): rule for store in stores for rule in self._rules[store]}.values()
        if size is None:
            return self._problem(list(rules))
        others = [rule for rule in rules if not isinstance(rule, SIZE_RULES)]
        return self._problem([*others, self._size_rules[size]])

    def _problem(self, rules: Sequence[Rule]) -> Problem:
        key = tuple(map(id, rules))
        if key not in self._problems:
            ones = np.ones(len(self._placeholder.products))
            self._problems[key] = build_problem([self._placeholder], ones, rules)
        return self._problems[key]

    def allow(self, assortments: Bools) -> Bools:
        """Stores x assortments: whether the store's linear rules allow the assortment."""
        problems = [self.of([store]) for store in range(len(self._rules))]
        allowed = {id(problem): problem.obeys_rows(assortments) for problem in _distinct(problems)}
        return np.array([allowed[id(problem)] for problem in problems])

    def check(self) -> None:
        """Refuse rules that leave some store no assortment at all."""
        problems = [self.of([store]) for store in range(len(self._rules))]
        for problem in _distinct(problems):
            if any_assortment(problem) is None:
                store = self._stores[problems.index(problem)]
                whose = f" of store {store!r}" if len(_distinct(problems)) > 1 else ""
                conflict = find_conflict(problem, Clock())
                fault = "contradict each other" if len(conflict) > 1 else "cannot be met"
                listed = "; ".join(map(describe_rule, conflict))
                raise InputError(f"the rules{whose} {fault}: {listed}")

    def cover(self, count: int) -> Bools | None:
        """At most ``count`` assortments, of which each store may have one. None if none are found.

        Each store joins the first group whose rules agree with its own. For one assortment that
        rule is exact. For more assortments the rule may miss a way.
        """
        everyone = range(len(self._rules))
        if (assortment := any_assortment(self.of(everyone))) is not None or count == 1:
            return None if assortment is None else assortment[None]
        groups: list[list[int]] = [[] for _ in range(count)]
        assortments: dict[int, Bools] = {}
        for store in everyone:
            for number, group in enumerate(groups):
                assortment = assortments.get(number)
                if assortment is None or not self.of([store]).obeys_rows(assortment[None])[0]:
                    assortment = any_assortment(self.of([*group, store]))
                if assortment is not None:
                    group.append(store)
                    assortments[number] = assortment
                    break
            else:
                return None
        return np.array(list(assortments.values()))


def _distinct(problems: list[Problem]) -> list[Problem]:
    return list({id(problem): problem for problem in problems}.values())


def any_assortment(problem: Problem) -> Bools | None:
    """Some assortment that obeys the linear rules, or None if there is none."""
    return obey_rules(problem, Clock()).offered


def sizes_by_position(
    sizes: Mapping[Any, int] | None, stores: Catalogue, planned: Ints
) -> dict[int, int]:
    """The given size limits, by the store's position among the planned stores."""
    if sizes is None:
        return {}
    if not hasattr(sizes, "items"):
        raise InputError("sizes must be a mapping from stores to numbers, such as {'north': 5}")
    row_of = {position: row for row, position in enumerate(planned.tolist())}
    limits = {
        stores.position(store): whole(size, f"the size limit of store {store!r}")
        for store, size in sizes.items()
    }
    return {row_of[position]: size for position, size in limits.items() if position in row_of}


def too_few_clusters(count: int) -> InputError:
    """The error for more clusters needed than were asked for."""
    return InputError(
        f"found no way to serve all stores with {counted(count, 'range')}, as their rules differ "
        "too much; allow more clusters or more changes"
    )
