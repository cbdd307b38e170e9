"""The models of a plan's ensemble, and its transfers, as the plan's file holds them.

These are the parts that grow with the square of the number of products.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.labels import Label
from dfchoice.models.attributes import likeness_of
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.demand import DemandModel
from dfchoice.models.logit import MNL, HaloMNL
from dfchoice.models.states import StateModel
from dfchoice.models.structure import parts_of
from dfchoice.reporting.names import attribute_model_in
from dfchoice.retail.planning.result.fields import PlanFields
from dfchoice.retail.planning.result.what_if import by_label
from dfchoice.retail.planning.uncertainty.rounded_likeness import from_steps, steps_of
from dfchoice.retail.planning.uncertainty.store_models import ChainModel, StoreBases
from dfchoice.storage.values import pack_field, unpack_field

_BASES: dict[str, Any] = {"mnl": MNL, "halo": HaloMNL, "states": StateModel}


def pack_member(member: ChainModel, central: DemandModel) -> dict[str, Any]:
    arrays = {"appeal": member.shifts, "slopes": member.slopes, "customers": member.customers}
    base = member.base
    return {
        "base": _pack_by_store(base, central) if isinstance(base, StoreBases) else _pack_base(base),
        "arrays": {key: pack_field(array) for key, array in arrays.items()},
    }


def _pack_by_store(base: StoreBases, central: DemandModel) -> dict[str, Any]:
    """The likeness is left out if it is the central model's, and is else in steps if it can be."""
    arrays = {"utilities": pack_field(base.utilities), "walk_away": pack_field(base.walk_away)}
    packed = {"kind": "by store", "arrays": arrays}
    own = attribute_model_in(central)
    if own is not None and np.array_equal(likeness_of(own), base.likeness):
        return packed
    if (steps := steps_of(base.likeness)) is None:
        return packed | {"arrays": arrays | {"likeness": pack_field(base.likeness)}}
    # All low bytes, and then all high bytes, which hardly vary and so pack well.
    planes = steps.astype("<i2").view(np.uint8).reshape(-1, 2).T
    return packed | {"steps": zlib.compress(planes.tobytes(), 1)}


def _pack_base(base: ChoiceModel) -> dict[str, Any]:
    if isinstance(base, Blend):
        return {"kind": "mixture", "parts": [(w, _pack_base(part)) for w, part in parts_of(base)]}
    kind = next(name for name, model_class in _BASES.items() if type(base) is model_class)
    values = attrs.asdict(base, recurse=False).items()
    arrays = {name: pack_field(value) for name, value in values if isinstance(value, np.ndarray)}
    return {"kind": kind, "arrays": arrays}


def unpack_member(packed: Mapping[str, Any], central: DemandModel) -> ChainModel:
    arrays = unpack_arrays(packed["arrays"])
    arrays["shifts"] = arrays.pop("appeal")
    base = packed["base"]
    if base["kind"] != "by store":
        return ChainModel(_unpack_base(base, central.products), **arrays)
    own = unpack_arrays(base["arrays"])
    if "likeness" not in own:
        own["likeness"] = _unpack_likeness(base.get("steps"), central)
    return ChainModel(StoreBases(**own), **arrays)


def _unpack_likeness(packed: bytes | None, central: DemandModel) -> Floats:
    if packed is None:
        if (own := attribute_model_in(central)) is None:
            raise ValueError("a model lacks its likeness")
        return likeness_of(own)
    size = len(central.products)
    try:
        planes = zlib.decompressobj().decompress(packed, size * (size - 1) + 1)
    except zlib.error as error:
        raise ValueError(f"a likeness cannot be unpacked: {error}") from None
    pairs = np.frombuffer(planes, np.uint8).reshape(2, size * (size - 1) // 2).T
    return from_steps(np.frombuffer(pairs.tobytes(), "<i2"), size)


def unpack_arrays(packed: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: unpack_field(name, array | {"shape": list(array["shape"])})
        for name, array in packed.items()
    }


def _unpack_base(packed: Mapping[str, Any], products: tuple[Label, ...]) -> ChoiceModel:
    if packed["kind"] == "mixture":
        parts = [_unpack_base(part, products) for _, part in packed["parts"]]
        return Blend(parts, [weight for weight, _ in packed["parts"]])
    base: ChoiceModel = _BASES[packed["kind"]](products, **unpack_arrays(packed["arrays"]))
    return base


def pack_transfers(plan: PlanFields) -> Any:
    """N x (N + 1): each product's transfers, with NaN for the options that have none."""
    column = {label: k for k, label in enumerate((None, *plan.products))}
    matrix = np.full((len(plan.products), len(column)), np.nan)
    for row, facts in zip(matrix, plan.products.values(), strict=True):
        row[[column[label] for label in facts.transfers]] = list(facts.transfers.values())
    return pack_field(matrix)


def unpack_transfers(packed: Any, products: tuple[Label, ...]) -> list[dict[Label | None, float]]:
    matrix = unpack_arrays({"transfers": packed})["transfers"].reshape(-1, len(products) + 1)
    return [
        {} if np.isnan(row[0]) else by_label(np.nan_to_num(row), products, ~np.isnan(row[1:]))
        for row in matrix
    ]
