"""SCIP set-up, callbacks that keep their exceptions, and clean-up."""

import functools
import itertools
import threading
from collections.abc import Callable, Generator, Iterable
from types import TracebackType
from typing import Any, Self, TypeAlias

import pyscipopt

from dfchoice.core.run import Clock

Scip: TypeAlias = Any  # a pyscipopt.Model
Variable: TypeAlias = Any
Expression: TypeAlias = Any


def add_row(
    scip: Scip,
    terms: Iterable[tuple[Variable, float]],
    lower: float | None = None,
    upper: float | None = None,
    **flags: Any,
) -> Any:
    """Add lower <= sum of terms <= upper. This is several times faster than an expression."""
    row = scip.addCons(pyscipopt.ExprCons(pyscipopt.Expr(), lhs=lower, rhs=upper), **flags)
    for variable, coefficient in terms:
        scip.addCoefLinear(row, variable, coefficient)
    return row


def weighted_sum(terms: Iterable[tuple[Variable, float]]) -> Expression:
    return pyscipopt.quicksum(float(coefficient) * variable for variable, coefficient in terms)


class Solver:
    """A silent SCIP model, freed on exit. Copy numbers out first: freed objects segfault."""

    def __init__(self) -> None:
        self.scip: Scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.scip.setParam("misc/catchctrlc", False)
        self._error: BaseException | None = None
        self._names = (f"dfchoice{number}" for number in itertools.count())
        if threading.current_thread() is threading.main_thread():
            self._listen_for_interrupts()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.scip.free()

    def guard(self, callback: Callable[[Any], Any], fallback: Any = None) -> Callable[[Any], Any]:
        """Wrap a one-argument callback, so that what it raises stops SCIP and leaves `solve`.

        PySCIPOpt prints and drops exceptions. A plain wrapper would miss a pending Ctrl-C, which
        Python raises on entry, before any ``try``. A generator resumes inside its ``try``.
        """

        def run() -> Generator[Any, Any, None]:
            result = None
            while True:
                try:
                    while True:
                        argument = yield result
                        result = fallback if self._error else callback(argument)
                        if self._error:
                            self.scip.interruptSolve()
                except GeneratorExit:
                    return
                except BaseException as error:
                    self._error, result = self._error or error, fallback
                    self.scip.interruptSolve()

        running = run()
        next(running)
        return running.send

    def add_pricer(self, start: Callable[[], None], price: Callable[[bool], Any]) -> None:
        """Include a pricer. price is told whether the LP is infeasible (Farkas pricing)."""
        guarded = self.guard(price, {"result": pyscipopt.SCIP_RESULT.DIDNOTRUN})
        pricer = _plugin(
            pyscipopt.Pricer,
            pricerinit=functools.partial(self.guard(lambda _: start()), None),
            pricerredcost=functools.partial(guarded, False),
            pricerfarkas=functools.partial(guarded, True),
        )
        self.scip.includePricer(pricer, "trees", "prices decision trees")
        # Reductions, cuts and conflicts assume that all columns are known.
        self.scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        self.scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        self.scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        self.scip.disablePropagation()
        self.scip.setParam("conflict/enable", False)
        self.scip.setParam("misc/usesymmetry", 0)

    def add_cuts(self, separate: Callable[[], bool]) -> None:
        """Include a separator: it calls `cut` for what the LP violates, and says if it did."""
        results = pyscipopt.SCIP_RESULT
        guarded = self.guard(
            lambda _: {"result": results.SEPARATED if separate() else results.DIDNOTFIND},
            {"result": results.DIDNOTRUN},
        )
        separator = _plugin(pyscipopt.Sepa, sepaexeclp=functools.partial(guarded, None))
        self.scip.includeSepa(separator, next(self._names), "cuts", priority=10, freq=1)

    def add_lazy(self, violated: Callable[[Any, bool], bool]) -> None:
        """Include constraints that exist only as cuts.

        violated(solution, add) says if the solution (None for the LP's) breaks one, and calls
        `cut` if add is set.
        """
        results = pyscipopt.SCIP_RESULT

        def answer(add: bool, broken: int, whole: int) -> Callable[[Any], Any]:
            return self.guard(
                lambda solution: {"result": broken if violated(solution, add) else whole},
                {"result": results.INFEASIBLE},
            )

        check = answer(False, results.INFEASIBLE, results.FEASIBLE)
        enforce = answer(True, results.SEPARATED, results.FEASIBLE)
        without_lp = answer(False, results.SOLVELP, results.FEASIBLE)
        # SCIP passes these several arguments, which a generator cannot take. The event handler
        # runs just before them, and so is the one to meet a pending Ctrl-C.
        handler = _plugin(
            pyscipopt.Conshdlr,
            conscheck=lambda _, solution, *rest: check(solution),
            consenfolp=lambda *_: enforce(None),
            consenfops=lambda *_: without_lp(None),
            conslock=lambda *_: None,
        )
        self.scip.includeConshdlr(
            handler, next(self._names), "lazy", enfopriority=-1, chckpriority=-1, needscons=False
        )
        # SCIP cannot see these constraints, so it must not reason from their absence.
        self.scip.setParam("misc/allowstrongdualreds", False)
        self.scip.setParam("misc/allowweakdualreds", False)
        self.scip.setParam("misc/usesymmetry", 0)

    def cut(self, terms: Iterable[tuple[Variable, float]], upper: float) -> None:
        """From a callback, add the globally valid cut: sum of terms <= upper."""
        scip = self.scip
        row = scip.createEmptyRowUnspec(lhs=None, rhs=upper, local=False, removable=True)
        scip.cacheRowExtensions(row)
        for variable, coefficient in terms:
            scip.addVarToRow(row, variable, coefficient)
        scip.flushRowExtensions(row)
        scip.addCut(row, forcecut=True)
        scip.releaseRow(row)

    def _listen_for_interrupts(self) -> None:
        """Python only notices Ctrl-C when it runs, so have SCIP call it now and then."""
        events = pyscipopt.SCIP_EVENTTYPE
        kinds = events.PRESOLVEROUND | events.LPEVENT | events.NODEFOCUSED | events.ROWADDEDSEPA
        handler = _plugin(
            pyscipopt.Eventhdlr,
            eventinit=functools.partial(
                self.guard(lambda _: self.scip.catchEvent(kinds, handler)), 0
            ),
            eventexec=self.guard(lambda _: None),
        )
        self.scip.includeEventhdlr(handler, "interrupts", "lets Python see Ctrl-C")

    def solve(self, clock: Clock) -> str:
        """Solve within the time left, and return SCIP's status."""
        self.scip.setParam("limits/time", min(self.scip.getSolvingTime() + clock.left, 1e20))
        try:
            self.scip.optimizeNogil()
        except Exception:
            if self._error is None:
                raise
        if self._error is not None:
            raise self._error
        return str(self.scip.getStatus())


def _plugin(base: type, **callbacks: Callable[..., Any]) -> Any:
    return type(base.__name__, (base,), {k: staticmethod(v) for k, v in callbacks.items()})()
