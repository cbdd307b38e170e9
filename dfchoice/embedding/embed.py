"""Putting a choice model into the caller's own model, in any engine."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from dfchoice.assortment.formulations.compact import has_formulation
from dfchoice.assortment.formulations.plugins import NotLinear
from dfchoice.assortment.formulations.program import Hazard, hazards_of, unique_name
from dfchoice.assortment.mip.compact import Target, add_model
from dfchoice.assortment.problem.earning import earning_of
from dfchoice.assortment.rules import Rule
from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError, message_of, warn
from dfchoice.core.hints import hint
from dfchoice.core.labels import Catalogue, Label, PerProduct, listing
from dfchoice.core.run import Clock
from dfchoice.core.scip import Scip, Variable
from dfchoice.embedding.choosing import Choice, Intractable, formulate
from dfchoice.embedding.engines.protocol import Engine, adapter_for
from dfchoice.embedding.engines.scip import ScipEngine
from dfchoice.embedding.formulation import Formulation
from dfchoice.models.base import ChoiceModel, catalogue_of


class _Embedded(NamedTuple):
    """A formulation, and the variables of its columns in an engine."""

    formulation: Formulation
    engine: Engine
    variables: list[Any]

    def expression(self, vector: Floats) -> Any:
        columns = np.flatnonzero(vector).tolist() or [len(self.formulation.products)]
        variables = [self.variables[column] for column in columns]
        return self.engine.expression(variables, vector[columns].tolist())

    def values(self, result: Any) -> Sequence[float] | Floats | None:
        return self.engine.values(self.variables, result)


@attrs.frozen(eq=False, repr=False)
class Embedding:
    """A choice model inside an engine's model. ``embed`` makes one. Print it to see its size.

    Attributes
    ----------
    revenue : object
        The expected revenue per customer, as a linear expression of the engine. Each reading gives
        a new expression, as ``+=`` alters one in most engines.
    """

    revenue: Any
    _copy: _Embedded | None = attrs.field(default=None, init=False)

    def __getattribute__(self, name: str) -> Any:
        if name == "revenue" and self._copy is not None:
            return self._copy.expression(self._copy.formulation.revenue)
        return object.__getattribute__(self, name)

    @property
    def _in_engine(self) -> _Embedded:
        if self._copy is None:
            raise InputError("this Embedding holds only an expression; make one with embed")
        return self._copy

    @property
    def formulation(self) -> Formulation:
        """The matrices that were copied into the engine, and their ``kind``."""
        return self._in_engine.formulation

    @property
    def is_exact(self) -> bool:
        """Whether ``revenue`` is the model's own in every assortment that the rules allow.

        An exact embedding is right in any objective or constraint.
        """
        return self._copy is not None and self.formulation.is_exact

    def probability(self, label: Label | None) -> Any:
        """The chance that a customer takes one option. It is as exact as ``revenue``.

        Parameters
        ----------
        label
            A product, or None for no purchase.

        Returns
        -------
        object
            A linear expression of the engine.

        Raises
        ------
        InputError
            If the label is unknown.
        """
        return self._in_engine.expression(self.formulation.probability(label))

    def assortment(self, result: Any = None) -> tuple[Label, ...]:
        """After a solve: the products that are offered.

        Parameters
        ----------
        result
            What the solve returned. MathOpt needs it. With Pyomo it saves a check of the whole
            model. With SCIP it may be any one of the solutions.

        Returns
        -------
        tuple
            Their labels.

        Raises
        ------
        InputError
            If there is no solution, or an offer variable is neither 0 nor 1.
        """
        return self.formulation.assortment(self._in_engine.values(result))

    def error(self, result: Any = None) -> float:
        """After a solve: check the solution against the model.

        Parameters
        ----------
        result
            As for ``assortment``.

        Returns
        -------
        float
            The value of ``revenue``, less the revenue that the model predicts for the assortment.
            If the embedding is exact, that is 0 within the engine's tolerance.

        Raises
        ------
        InputError
            If there is no solution, or an offer variable is neither 0 nor 1.
        """
        return self.formulation.error(self._in_engine.values(result))

    def __repr__(self) -> str:
        if self._copy is None:
            return f"Embedding(revenue={self.revenue!r})"
        return repr(self.formulation).replace("Formulation", "Embedding", 1)


def embed(
    engine: Any,
    model: ChoiceModel,
    offer: Mapping[Any, Any],
    revenues: PerProduct,
    constraints: Iterable[Rule] = (),
    *,
    formulation: Choice = "auto",
    around: Iterable[Label] | None = None,
    max_changes: int | None = None,
) -> Embedding:
    """Add a choice model to the caller's own integer program, as often as wanted.

    Variables and linear rows are added. The objective and all settings stay as they are.

    Parameters
    ----------
    engine
        A ``pyscipopt.Model``, a ``highspy.Highs``, a Pyomo model or block, a PuLP problem, an
        OR-Tools MathOpt model, a ``gurobipy.Model``, or a model of a plugin's engine.
    model
        Any choice model. For a store and its prices, use a demand model's ``at``.
    offer
        Each product's binary variable in ``engine``, by label. Other labels are ignored.
    revenues
        As for ``optimize``.
    constraints
        The store's own rules, such as ``[Capacity(widths, 120)]``. They are enforced, and make the
        formulation smaller.
    formulation
        ``'table'`` has a variable for each allowed assortment, and serves any model.
        ``'compact'`` follows the structure of a forest, a ranking model, a logit or a plugin's
        model. Both are exact, and ``'auto'`` picks the one that should solve faster.
        With ``around`` it picks ``'local'``.
    around
        An assortment to stay near. That serves any model of any size, and is exact at ``around``
        and one change away. ``local_search`` moves it from round to round.
    max_changes
        With ``around``: the most products to add and drop in all. It is 2 by default.

    Returns
    -------
    Embedding

    Raises
    ------
    InputError
        If the engine is unknown, a product has no binary variable of its own in it, a revenue is
        not finite, or no exact formulation is small enough to solve. Nothing is added then.

    Warns
    -----
    DFChoiceWarning
        If a solver that comes with the engine may get the formulation wrong. The warning names the
        solver, as CBC in PuLP and CP-SAT in MathOpt for the compact form of a logit.

    Examples
    --------
    >>> import dfchoice as dc
    >>> import pyscipopt
    >>> model = dc.MNL(["cheap", "dear"], [0.0, 0.0])
    >>> scip = pyscipopt.Model()
    >>> scip.hideOutput()
    >>> offer = {label: scip.addVar(vtype="B") for label in model.products}
    >>> part = dc.embed(scip, model, offer, {"cheap": 1, "dear": 4})
    >>> scip.setObjective(part.revenue, "maximize")
    >>> scip.optimize()
    >>> part.assortment(), part.is_exact
    (('dear',), True)
    """
    adapter = adapter_for(engine)
    variables = _offer_variables(adapter, catalogue_of(model), offer, "offer", may_share=False)
    matrices = formulate(
        model,
        revenues,
        constraints,
        formulation=formulation,
        around=around,
        max_changes=max_changes,
    )
    return _add(adapter, matrices, variables)


def add_to_scip(
    scip_model: Scip, model: ChoiceModel, offer_vars: Mapping[Any, Variable], revenues: PerProduct
) -> Embedding:
    """As ``embed``, for PySCIPOpt and without its options.

    Two products may share a variable here. A compact formulation is built whatever its size, and a
    plugin's may have any constraint that SCIP knows.

    Parameters
    ----------
    scip_model
        A ``pyscipopt.Model`` that has not been solved.
    model
        Any choice model.
    offer_vars
        Each product's binary variable in ``scip_model``, by label.
    revenues
        As for ``optimize``.

    Returns
    -------
    Embedding

    Raises
    ------
    InputError
        If a variable is missing or is no binary of that SCIP model, or the choice model has neither
        a compact formulation nor a short table.

    Warns
    -----
    DFChoiceWarning
        If ``embed`` would refuse the formulation as too large.
    """
    catalogue = catalogue_of(model)
    if not ScipEngine.accepts(scip_model):
        raise InputError(f"scip_model must be a pyscipopt.Model; got {type(scip_model).__name__}")
    adapter = ScipEngine(scip_model)
    variables = _offer_variables(adapter, catalogue, offer_vars, "offer_vars", may_share=True)
    try:
        return _add(adapter, formulate(model, revenues), variables)
    except Intractable as refusal:
        if not has_formulation(model):
            raise
        advice = message_of(refusal)
    try:
        matrices = formulate(model, revenues, formulation="compact")
    except NotLinear:
        size = len(catalogue)
        earning = earning_of(model, np.arange(size), catalogue.vector(revenues, "revenues"))
        if earning.ratio is not None:
            raise
        target = Target(scip_model, variables, np.zeros((0, size)), np.zeros(0), Clock(), None)
        return Embedding(*add_model(target, earning.model, [earning.revenues]))
    warn("this program may never be solved, and embed would refuse it: " + advice)
    return _add(adapter, matrices, variables)


def _offer_variables(
    engine: Engine, catalogue: Catalogue, offer: Mapping[Any, Any], name: str, may_share: bool
) -> list[Any]:
    """Check the caller's variables, and put them in the order of the products."""
    if not hasattr(offer, "items"):
        raise InputError(f"{name} must map product labels to binary variables")
    by_position: dict[int, Any] = {}
    for label, variable in offer.items():
        position = catalogue.find(label)
        if position is not None and by_position.setdefault(position, variable) is not variable:
            raise InputError(f"{name} gives {label!r} twice")
    if missing := [label for k, label in enumerate(catalogue.products) if k not in by_position]:
        raise InputError(f"{name} has no variable for {listing(missing)}")

    variables = [by_position[position] for position in range(len(catalogue))]
    owners: dict[Hashable, Label] = {}
    descriptions = engine.describe(variables)
    for label, variable, description in zip(
        catalogue.products, variables, descriptions, strict=True
    ):
        wanted = f"{name}[{label!r}] must be a binary variable"
        if description is None:
            raise InputError(
                f"{wanted} of this model; it is another model's, or no single variable "
                f"(its type is {type(variable).__name__})"
            )
        key, is_integer, lower, upper = description
        if not is_integer:
            raise InputError(f"{wanted}; it is continuous")
        if lower < 0 or upper > 1:
            raise InputError(f"{wanted}; it is an integer from {lower + 0.0:g} to {upper:g}")
        owner = owners.setdefault(key, label)
        if owner != label and not may_share:
            raise InputError(
                f"{name} has one variable for both {owner!r} and {label!r}; give each its own, "
                "and a constraint that makes them equal"
            )
    return variables


def _add(engine: Engine, formulation: Formulation, offer: list[Any]) -> Embedding:
    if Hazard.FRACTIONS in hazards_of(formulation) and (
        note := getattr(engine, "on_fractions", "")
    ):
        warn(f"{note}; or use " + hint(formulation="table") + ", which every solver gets right")
    embedding = Embedding(None)
    copy = _Embedded(formulation, engine, engine.add(formulation, offer, unique_name()))
    object.__setattr__(embedding, "_copy", copy)
    return embedding
