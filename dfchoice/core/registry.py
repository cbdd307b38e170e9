"""The extension points: parts found by name, and imported only when first used."""

import difflib
import functools
import pkgutil
import threading
from typing import Any, Literal, TypeAlias

import attrs

from dfchoice.core.errors import InputError, PluginError, warn

Kind: TypeAlias = Literal["pricer", "estimator", "codec", "formulation", "engine"]
Registrations: TypeAlias = list[tuple[str, str, object]]  # kind, name and part

_BUILT_IN = "dfchoice"
_BY_A_CALL = "registered by a call"
_SENT = "registered by a call in another process"


@attrs.frozen
class Entry:
    """A part, or the ``module:attribute`` that holds it, and who supplied it."""

    name: str
    target: Any
    origin: str


@functools.cache
def _installed() -> dict[str, list[Entry]]:
    from importlib.metadata import entry_points  # slow to import, and needed once

    found: dict[str, list[Entry]] = {}
    points = entry_points()
    for group in points.groups:
        if group.startswith("dfchoice."):
            found[group] = [
                Entry(p.name, p.value, f"{p.dist.name} {p.dist.version}" if p.dist else p.value)
                for p in points.select(group=group)
            ]
    return found


class Registry:
    """The parts of one kind: built in, registered by a call, or named by an entry point."""

    def __init__(self, kind: str, built_in: dict[str, str]) -> None:
        self.kind = kind
        self._lock = threading.Lock()
        self._registered = [Entry(name, target, _BUILT_IN) for name, target in built_in.items()]

    def entries(self) -> list[Entry]:
        return self._registered + _installed().get(f"dfchoice.{self.kind}s", [])

    def names(self) -> list[str]:
        return list(dict.fromkeys(entry.name for entry in self.entries()))

    def is_built_in(self, name: str) -> bool:
        return any(entry.name == name and entry.origin == _BUILT_IN for entry in self._registered)

    def register(self, name: str, part: object) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"a {self.kind}'s name must be a non-empty string; got {name!r}")
        with self._lock:
            for entry in self.entries():
                if entry.name == name:
                    raise PluginError(f"the {self.kind} name {name!r} is taken by {entry.origin}")
            self._registered.append(Entry(name, part, _BY_A_CALL))

    def replace(self, name: str, part: object) -> None:
        """In a worker: take the caller's part, in place of an earlier caller's. Own parts stay."""
        with self._lock:
            kept = [x for x in self._registered if (x.name, x.origin) != (name, _SENT)]
            if len(kept) < len(self._registered) or name not in self.names():
                self._registered = [*kept, Entry(name, part, _SENT)]

    def get(self, name: str) -> Any:
        """The part of that name. An unknown name, a clash and a broken plugin are errors."""
        entries = [entry for entry in self.entries() if entry.name == name]
        if not entries:
            near = difflib.get_close_matches(str(name), self.names(), 1)
            hint = f" (did you mean {near[0]!r}?)" if near else ""
            raise InputError(
                f"unknown {self.kind} {name!r}{hint}; choose from {', '.join(self.names())}"
            )
        if clash := self.clash(name):
            raise PluginError(clash)
        return self.load(entries[0])

    def clash(self, name: str) -> str | None:
        """A message if several parts claim the name."""
        origins = [entry.origin for entry in self.entries() if entry.name == name]
        if len(origins) < 2:
            return None
        return f"the {self.kind} name {name!r} is claimed by {' and '.join(origins)}; remove one"

    def load(self, entry: Entry) -> Any:
        if not isinstance(entry.target, str):
            return entry.target
        try:
            return pkgutil.resolve_name(entry.target)
        except (Exception, SystemExit) as error:
            message = f"the {self.kind} {entry.name!r} from {entry.origin} is broken: {error!r}"
            warn(message)
            raise PluginError(message) from error


PRICERS = Registry(
    "pricer",
    {
        "dp": "dfchoice.estimation.columns.pricers.dynamic:DynamicPricer",
        "greedy": "dfchoice.estimation.columns.pricers.greedy:GreedyPricer",
        "mip": "dfchoice.estimation.columns.pricers.mip:MipPricer",
    },
)
ESTIMATORS = Registry(
    "estimator",
    {
        "auto": "dfchoice.estimation.methods.default:fit_auto",
        "blend": "dfchoice.estimation.methods.default:fit_blend",
        "regularized": "dfchoice.estimation.methods.regularized:fit_regularized",
        "exact": "dfchoice.estimation.methods.exact:fit_exact",
        "hcg": "dfchoice.estimation.methods.hcg:fit_hcg",
        "rts": "dfchoice.estimation.methods.rts:fit_rts",
        "ranking": "dfchoice.estimation.methods.ranking:fit_ranking",
        "mnl": "dfchoice.estimation.methods.logits:fit_mnl",
        "latent-class": "dfchoice.estimation.methods.logits:fit_latent_class",
        "halo": "dfchoice.estimation.methods.logits:fit_halo",
    },
)
CODECS = Registry(
    "codec",
    {
        "forest": "dfchoice.storage.codecs:FOREST",
        "ranking": "dfchoice.storage.codecs:RANKING",
        "mnl": "dfchoice.storage.codecs:LOGIT",
        "latent-class": "dfchoice.storage.codecs:LATENT_CLASS",
        "halo": "dfchoice.storage.codecs:HALO",
        "demand": "dfchoice.storage.nested:DEMAND",
        "blend": "dfchoice.storage.nested:BLEND",
        "context-logit": "dfchoice.storage.codecs:CONTEXT_LOGIT",
        "states": "dfchoice.storage.codecs:STATES",
        "attribute": "dfchoice.storage.codecs:ATTRIBUTE",
        "features": "dfchoice.storage.features:FEATURES",
    },
)
FORMULATIONS = Registry(
    "formulation",
    {
        "forest": "dfchoice.assortment.formulations.forest:add_forest",
        "ranking": "dfchoice.assortment.formulations.forest:add_forest",
        "attribute": "dfchoice.assortment.formulations.attributes:add_attributes",
        "mnl": "dfchoice.assortment.formulations.logit:add_logit",
        "latent-class": "dfchoice.assortment.formulations.logit:add_logit",
        "boosted-logit": "dfchoice.assortment.formulations.boosts:add_boosted",
        "demand": "dfchoice.assortment.formulations.demand:add_demand",
        "blend": "dfchoice.assortment.formulations.compact:add_blend",
    },
)
ENGINES = Registry(
    "engine",
    {
        "pyscipopt": "dfchoice.embedding.engines.scip:ScipEngine",
        "highspy": "dfchoice.embedding.engines.highs:HighsEngine",
        "pyomo": "dfchoice.embedding.engines.pyomo:PyomoEngine",
        "pulp": "dfchoice.embedding.engines.pulp:PulpEngine",
        "mathopt": "dfchoice.embedding.engines.mathopt:MathOptEngine",
        "gurobipy": "dfchoice.embedding.engines.gurobi:GurobiEngine",
    },
)
REGISTRIES = {
    registry.kind: registry for registry in (PRICERS, ESTIMATORS, CODECS, FORMULATIONS, ENGINES)
}


def register(kind: Kind, name: str, part: object) -> None:
    """Make a part available by name in this process.

    Parameters
    ----------
    kind
        ``'pricer'``, ``'estimator'``, ``'codec'``, ``'formulation'`` or ``'engine'``.
    name
        The name to use it by. A codec or a formulation has that of its model's ``kind``.
    part
        The class, function or object. The manual on plugins says what each kind must do.

    Raises
    ------
    InputError
        If the kind is unknown, or the name is empty.
    PluginError
        If the name is taken.
    """
    if kind not in REGISTRIES:
        raise InputError(f"kind must be one of {', '.join(REGISTRIES)}; got {kind!r}")
    REGISTRIES[kind].register(name, part)


def registered_by_hand() -> Registrations:
    """What `register` was given in this process, and another would therefore not find."""
    return [
        (kind, entry.name, entry.target)
        for kind, registry in REGISTRIES.items()
        for entry in registry.entries()
        if entry.origin in (_BY_A_CALL, _SENT)
    ]
