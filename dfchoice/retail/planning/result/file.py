"""A plan as bytes, with the models that answer what-ifs. Reading it needs no solver and no SciPy.

The file is one msgpack map, followed by the SHA-256 digest of that map's bytes.
"""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import msgpack
import numpy as np

from dfchoice.core.errors import ModelFileError
from dfchoice.core.files import PathLike
from dfchoice.models.demand import DemandModel
from dfchoice.retail.demand.effects import AttributeEffect
from dfchoice.retail.planning.result import fields
from dfchoice.retail.planning.result.file_checks import check_plan
from dfchoice.retail.planning.result.file_models import (
    pack_member,
    pack_transfers,
    unpack_arrays,
    unpack_member,
    unpack_transfers,
)
from dfchoice.retail.planning.result.plan import Plan, amounts_of, ensemble_of, prices_of
from dfchoice.retail.planning.uncertainty.ensemble import Ensemble, GainEstimate
from dfchoice.storage.file import MAX_BYTES, dumps, loads
from dfchoice.storage.values import pack_field

PLAN_FILE = "plan.msgpack"

# Version 2 lacks the gap, the fees and the attributes' amounts. It has each product's transfers
# among the figures, and every likeness in full. Version 1 also lacks all other fields that
# PlanFields has defaults for, and StoreBases.
_VERSION = 3
_SIGNATURE = msgpack.packb("format") + msgpack.packb("dfchoice plan")
_DIGEST = hashlib.sha256().digest_size
# The fields that hold one row, a row for each label, and a series of rows.
_SINGLE: dict[str, Any] = {
    "passed_over": GainEstimate,
    "trial": fields.Trial,
    "check": fields.Check,
}
_BY_LABEL: dict[str, Any] = {
    "stores": fields.StoreChange,
    "products": fields.ProductFacts,
    "attributes": AttributeEffect,
}
_SERIES: dict[str, Any] = {
    "moves": fields.Move,
    "drop_order": fields.DropStep,
    "size_curve": fields.SizePoint,
    "alternatives": fields.Alternative,
}


def plain_figures(plan: Plan) -> dict[str, Any]:
    """The public fields but the model, with each row as a mapping."""
    figures = {
        name: getattr(plan, name)
        for name in attrs.fields_dict(fields.PlanFields)
        if name != "model"
    }
    for name in _SINGLE:
        figures[name] = figures[name] and figures[name]._asdict()
    for name in _BY_LABEL:
        figures[name] = {label: row._asdict() for label, row in figures[name].items()}
    for name in _SERIES:
        figures[name] = [row._asdict() for row in figures[name]]
    return figures


def plan_bytes(plan: Plan, job: str = "") -> bytes:
    """The file. ``job`` identifies the inputs, so that a resumed run can keep the plan."""
    ensemble = ensemble_of(plan)
    figures = plain_figures(plan)
    for row in figures["products"].values():
        del row["transfers"]
    document = {
        "format": "dfchoice plan",
        "version": _VERSION,
        "job": job,
        "figures": figures,
        "transfers": pack_transfers(plan),
        "amounts": amounts_of(plan),
        "model": dumps(plan.model),
        "prices": pack_field(prices_of(plan)),
        "margins": pack_field(ensemble.margins),
        "fixed_costs": pack_field(ensemble.fixed_costs),
        "fees": pack_field(ensemble.fees),
        "members": [pack_member(each, plan.model) for each in ensemble.models],
    }
    body: bytes = msgpack.packb(document)
    return body + hashlib.sha256(body).digest()


def load_plan(folder: PathLike) -> Plan:
    """Read a plan that ``save_plan`` or ``dfchoice plan`` wrote. It answers what-ifs at once.

    Parameters
    ----------
    folder
        The plan's folder, or the file plan.msgpack in it.

    Returns
    -------
    Plan

    Raises
    ------
    ModelFileError
        If the file is missing, damaged, or of a newer format.
    """
    return read_plan(folder)[0]


def read_plan(folder: PathLike) -> tuple[Plan, str]:
    """The plan, and the job that made the plan."""
    path = Path(folder) / PLAN_FILE if os.path.isdir(folder) else Path(folder)
    try:
        with open(path, "rb") as file:
            if file.read(len(_SIGNATURE) + 1)[1:] != _SIGNATURE:
                raise ModelFileError(
                    "this is not a plan; give the folder that `dfchoice plan` wrote"
                )
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise ModelFileError(f"the file is larger than the limit of {MAX_BYTES:,} bytes")
            file.seek(0)
            return _parse(file.read())
    except OSError as error:
        raise ModelFileError(f"cannot read {path}: {error.strerror}") from error
    except ModelFileError as error:
        raise ModelFileError(f"{path}: {error}") from error


def _parse(content: bytes) -> tuple[Plan, str]:
    body = memoryview(content)[:-_DIGEST]
    if hashlib.sha256(body).digest() != content[-_DIGEST:]:
        raise ModelFileError("the file was altered or cut short: its checksum does not match")
    try:
        document = msgpack.unpackb(body, use_list=False, strict_map_key=False)
        if document["version"] not in range(1, _VERSION + 1):
            raise ModelFileError(
                f"the plan has format version {document['version']}, and this release reads "
                f"up to {_VERSION}; upgrade dfchoice"
            )
        plan = _unpack_plan(document)
        check_plan(plan)
        return plan, document["job"]
    except (ValueError, TypeError, LookupError, AttributeError, msgpack.UnpackException) as error:
        raise ModelFileError(f"the file is inconsistent: {error!r}") from error


def _unpack_plan(document: Mapping[str, Any]) -> Plan:
    figures = document["figures"]
    if document["version"] == 1:
        figures |= {"attributes": {}, "moves": ()}
    model = loads(document["model"])
    if not isinstance(model, DemandModel):
        raise TypeError("the plan's model is no demand model")
    if "transfers" in document:
        transfers = unpack_transfers(document["transfers"], model.products)
        for each, own in zip(figures["products"].values(), transfers, strict=True):
            each["transfers"] = own
    for name, row in _SINGLE.items():
        figures[name] = figures[name] and row(**figures[name])
    for name, row in _BY_LABEL.items():
        figures[name] = {label: row(**each) for label, each in figures[name].items()}
    for name, row in _SERIES.items():
        figures[name] = tuple(row(**each) for each in figures[name])
    models = tuple(unpack_member(each, model) for each in document["members"])
    names = ["prices", "margins", "fixed_costs", *["fees"] * (document["version"] > 2)]
    arrays: dict[str, Any] = {"fees": np.zeros(len(model.products))}
    arrays |= unpack_arrays({name: document[name] for name in names})
    prices = arrays.pop("prices")
    figures |= {"model": model, "amounts": document.get("amounts")}
    return Plan(**figures, ensemble=Ensemble(models, **arrays), prices=prices)
