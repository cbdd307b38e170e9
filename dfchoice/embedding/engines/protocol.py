"""What an engine's adapter must do, and how that of a caller's model is found."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any, Protocol, TypeAlias

from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError
from dfchoice.core.registry import ENGINES
from dfchoice.embedding.formulation import Formulation

# A key that tells the variable from the model's others, whether it is an integer, and its bounds.
Description: TypeAlias = tuple[Hashable, bool, float, float]


class Engine(Protocol):
    """The adapter through which ``embed`` serves one modelling library.

    Register the class as an ``'engine'``. It is built with the caller's model as its one argument,
    once for each call of ``embed``.
    """

    @staticmethod
    def accepts(model: object) -> bool:
        """Whether this adapter serves a model. It must not import a library to find out.

        Parameters
        ----------
        model
            The first argument of ``embed``.

        Returns
        -------
        bool
        """

    def describe(self, variables: list[Any]) -> list[Description | None]:
        """What the caller gave as offer variables.

        Parameters
        ----------
        variables
            Any objects.

        Returns
        -------
        list
            For each: a key that tells it from the others, whether it is an integer, and its lower
            and upper bound. None for one that is no single variable of this model.
        """

    def add(self, formulation: Formulation, offer: list[Any], name: str) -> list[Any]:
        """Add the formulation's rows, and a variable for each column after the offer variables.

        Parameters
        ----------
        formulation
            Each row is an equation, or has one finite limit.
        offer
            The caller's variables, for the first columns. They are checked and distinct.
        name
            A start for new names, which no other call gets.

        Returns
        -------
        list
            The variable of every column.
        """

    def expression(self, variables: list[Any], coefficients: list[float]) -> Any:
        """A new linear expression.

        Parameters
        ----------
        variables, coefficients
            Its terms. There is at least one.

        Returns
        -------
        object
            The engine's expression.
        """

    def values(self, variables: list[Any], result: Any) -> Sequence[float] | Floats | None:
        """The variables' values in the last solution.

        Parameters
        ----------
        variables
            As ``add`` returned them.
        result
            What the caller passed to ``Embedding.assortment`` or ``Embedding.error``.

        Returns
        -------
        sequence of float or None
            None if the last solve found no solution, or there was none.
        """


def is_instance(item: object, module: str, *classes: str) -> bool:
    """``isinstance`` without an import: a library that is not loaded has made no objects."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(item, tuple(getattr(loaded, c) for c in classes))


def adapter_for(model: object) -> Engine:
    """The first adapter that accepts the caller's model."""
    for name in ENGINES.names():
        adapter = ENGINES.get(name)
        if adapter.accepts(model):
            built: Engine = adapter(model)
            return built
    kind = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
    raise InputError(
        f"engine must be a model of {', '.join(ENGINES.names())}; got {kind}. For scipy, CVXPY "
        "or any other engine, `formulate` gives the plain matrices"
    )
