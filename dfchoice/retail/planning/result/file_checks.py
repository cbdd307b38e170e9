"""Whether a plan that was read from a file is whole.

The checksum catches damage. These checks catch a file that another program wrote wrongly, at once
and not at the first what-if.
"""

import functools
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dfchoice.models.base import catalogue_of
from dfchoice.retail.planning.result.fields import PlanFields
from dfchoice.retail.planning.result.plan import Amounts, Plan, amounts_of, ensemble_of, prices_of
from dfchoice.retail.planning.uncertainty.store_models import StoreBases

_hints_of: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


def check_plan(plan: Plan) -> None:
    """Raise ValueError or LookupError unless the plan's parts fit together."""
    for name, hint in _hints_of(PlanFields).items():
        _require(_fits(getattr(plan, name), hint), f"{name} has the wrong type")
    _require(_fits(amounts_of(plan), Amounts | None), "the amounts have the wrong type")
    stores = list(plan.stores)
    _require(list(plan.current) == stores == list(plan.assortments), "the stores differ")
    _require(tuple(plan.products) == plan.model.products, "the products differ")
    catalogue_of(plan.model).positions(
        set(plan.new_products).union(
            *plan.current.values(),
            *plan.assortments.values(),
            *plan.attribute_values.values(),
            *(move.add | move.drop for move in plan.moves),
        )
    )

    ensemble = ensemble_of(plan)
    shape = len(stores), len(plan.products)
    _require(len(ensemble.models) > 1, "it lacks the models for intervals")
    _require(prices_of(plan).shape == shape, "the prices have the wrong shape")
    _require(not (prices_of(plan) <= 0).any(), "a price is not above 0")
    for array in (ensemble.margins, ensemble.fixed_costs):
        _check_numbers(array, shape)
    _check_numbers(ensemble.fees, shape[1:])
    for model in ensemble.models:
        _check_numbers(model.shifts, shape)
        _check_numbers(model.slopes, shape)
        _check_numbers(model.customers, shape[:1])
        if isinstance(base := model.base, StoreBases):
            _check_numbers(base.utilities, shape)
            _check_numbers(base.likeness, (shape[1], shape[1]))
            _check_numbers(base.walk_away, shape[1:])
            _require((base.likeness >= 0).all(), "a likeness is below 0")
            _require(((base.walk_away > 0) & (base.walk_away <= 1)).all(), "a walk rate is wrong")
    str(plan)  # this looks up every label and note that the summary needs


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def _fits(value: Any, hint: Any) -> bool:
    """Whether a value has the type that an annotation gives, all the way down."""
    if type(value) is hint and not isinstance(value, tuple):
        return True
    origin = typing.get_origin(hint)
    parts = typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return type(value) in parts or any(_fits(value, part) for part in parts)
    if origin in (dict, Mapping):
        return isinstance(value, dict) and all(
            _fits(key, parts[0]) and _fits(item, parts[1]) for key, item in value.items()
        )
    if origin is tuple and isinstance(value, tuple):
        if parts[-1] is Ellipsis:
            return all(_fits(item, parts[0]) for item in value)
        return len(value) == len(parts) and all(map(_fits, value, parts))
    if type(value) is hint:  # a named tuple
        return all(map(_fits, value, _hints_of(hint).values()))
    return hint is float and type(value) is int


def _check_numbers(array: Any, shape: tuple[int, ...]) -> None:
    _require(array.shape == shape, f"an array has the shape {array.shape}, not {shape}")
    _require((np.abs(array) < 1e100).all(), "an array holds a number that is out of range")
