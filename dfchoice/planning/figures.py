"""What a plan says, apart from the models that answer further questions."""

from collections.abc import Mapping

import attrs

from dfchoice.core.labels import Label
from dfchoice.demand.effects import AttributeEffect
from dfchoice.models.demand import DemandModel
from dfchoice.planning.ensemble import Estimate, Interval
from dfchoice.planning.records import (
    Alternative,
    Check,
    DropStep,
    Move,
    ProductFacts,
    SizePoint,
    StoreChange,
    Trial,
)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Figures:
    """The public fields of a Plan, whose docstring describes them."""

    assortments: Mapping[Label, tuple[Label, ...]]
    current: Mapping[Label, tuple[Label, ...]]
    gain: float
    interval: Interval
    earnings: float
    basis: str
    period_name: str
    periods_per_year: float | None
    currency: str
    forced: int
    passed_over: Estimate | None
    stores: Mapping[Label, StoreChange]
    products: Mapping[Label, ProductFacts]
    drop_order: tuple[DropStep, ...]
    size_curve: tuple[SizePoint, ...]
    alternatives: tuple[Alternative, ...]
    trial: Trial | None
    check: Check | None
    warnings: tuple[str, ...]
    notes: Mapping[str, tuple[str, ...]]
    model: DemandModel
    # Plans that were saved without these fields have none of what they hold.
    moves: tuple[Move, ...] = ()
    new_products: tuple[Label, ...] = ()
    attributes: Mapping[str, AttributeEffect] = attrs.Factory(dict)
    attribute_values: Mapping[str, Mapping[Label, str]] = attrs.Factory(dict)
    evidence: Mapping[Label, float] = attrs.Factory(dict)
    alarm: str = ""
