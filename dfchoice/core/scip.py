"""SCIP set-up, callbacks that keep their exceptions, and clean-up."""

import functools
import itertools
import threading
import traceback
from collections.abc import Callable, Generator, Iterable
from enum import Enum, auto
from types import TracebackType
from typing import Any, Self, TypeAlias

import pyscipopt

from dfchoice.core.errors import DFChoiceError
from dfchoice.core.run import Clock, OutOfTime

Scip: TypeAlias = Any  # a pyscipopt.Model
Variable: TypeAlias = Any
Expression: TypeAlias = Any

# Multiples of the time that building a model took.
_COPYING = 1.0
_TIDYING = 0.7
BUILD_SHARE = 0.4  # of the time left. A model that takes longer to build cannot be solved in time.


class Ending(Enum):
    """Why SCIP stopped."""

    SOLVED = auto()
    INFEASIBLE = auto()  # or nothing beats the objective limit
    LIMIT = auto()  # of time or of nodes
    STOPPED = auto()  # by one of our callbacks


class SolverFailure(DFChoiceError):
    """A solver gave up for a reason other than time. It has proven nothing."""


_ENDINGS = {
    "optimal": Ending.SOLVED,
    "infeasible": Ending.INFEASIBLE,
    "timelimit": Ending.LIMIT,
    "nodelimit": Ending.LIMIT,
    "userinterrupt": Ending.STOPPED,
}
_FAILURES = {
    "memlimit": "ran out of memory",
    "unbounded": "found the program unbounded",
    "inforunbd": "could not tell whether the program is infeasible or unbounded",
}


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
    """A new expression, without the terms whose coefficient is 0."""
    return pyscipopt.quicksum(
        float(coefficient) * variable for variable, coefficient in terms if coefficient
    )


class Solver:
    """A silent SCIP model, freed on exit. Copy numbers out first: freed objects segfault.

    SCIP reads its time limit once. So a clock that another thread may stop must be ``watched``.
    """

    def __init__(self, watched: Clock | None = None) -> None:
        self.scip: Scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.scip.setParam("misc/catchctrlc", False)
        self._age = Clock()
        self._error: BaseException | None = None
        self._names = (f"dfchoice{number}" for number in itertools.count())
        if watched is not None or threading.current_thread() is threading.main_thread():
            self._listen_for_interrupts(watched)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        # A traceback's frames hold SCIP objects, and whoever prints those must not read freed
        # memory. They hold this solver too, so it is collected once the error is.
        if error is None or isinstance(error, OutOfTime):
            self.scip.free()

    def after_building(self, clock: Clock) -> Clock:
        """The time for solving a model that has just been built. Raises OutOfTime if too little.

        SCIP copies the model before it looks at its limit, and freeing it takes time as well. Both
        grow with the model, for which the time of building it stands in.
        """
        reserved = _TIDYING * self._age.elapsed
        if clock.left < _COPYING * self._age.elapsed + reserved - 0.1:
            raise OutOfTime
        return Clock(max(clock.left - reserved, min(clock.left, 0.05)), clock)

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
                    # SCIP frees a callback's solution as soon as the callback returns.
                    argument = None
                    traceback.clear_frames(error.__traceback__)
                    self._error = self._error or error
                    result = fallback
                    self.scip.interruptSolve()

        running = run()
        next(running)
        return running.send

    def _guard_several(
        self, callback: Callable[[list[Any]], None], reply: dict[str, int]
    ) -> Callable[..., Any]:
        """`guard` for a callback to which SCIP passes several arguments. It gets the first two.

        Any Python function in between could meet a pending Ctrl-C. The built-in ``max`` cannot: it
        hands ``reply`` and then each argument to the guard, and returns ``reply``, which the
        callback has filled in meanwhile.
        """
        seen: list[Any] = []

        def take(item: Any) -> int:
            if item is reply:
                seen.clear()
                return 0
            seen.append(item)
            if len(seen) == 2:
                arguments = seen[:]
                seen[:] = [None, None]  # keep no SCIP object
                callback(arguments)
            return 0

        return functools.partial(max, reply, key=self.guard(take, 0))  # of equals, max is the first

    def add_pricer(self, start: Callable[[], None], price: Callable[[], Any]) -> None:
        """Include a pricer, for a master whose LP is always feasible."""
        guarded = self.guard(lambda _: price(), {"result": pyscipopt.SCIP_RESULT.DIDNOTRUN})
        pricer = _plugin(
            pyscipopt.Pricer,
            pricerinit=functools.partial(self.guard(lambda _: start()), None),
            pricerredcost=functools.partial(guarded, None),
            pricerfarkas=functools.partial(guarded, None),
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

        def answer(add: bool, broken: int, has_solution: bool = False) -> Callable[..., Any]:
            reply = {"result": results.INFEASIBLE}

            def judge(arguments: list[Any]) -> None:
                reply["result"] = results.INFEASIBLE  # this stands if the check raises
                solution = arguments[1] if has_solution else None
                reply["result"] = broken if violated(solution, add) else results.FEASIBLE

            return self._guard_several(judge, reply)

        handler = _plugin(
            pyscipopt.Conshdlr,
            conscheck=answer(False, results.INFEASIBLE, has_solution=True),
            consenfolp=answer(True, results.SEPARATED),
            # Asking for the LP here instead would make a resumed run spin until its limit.
            consenfops=answer(False, results.INFEASIBLE),
            conslock=self._guard_several(lambda _: None, {}),
        )
        self.scip.includeConshdlr(
            handler, next(self._names), "lazy", enfopriority=-1, chckpriority=-1, needscons=False
        )
        # SCIP cannot see these constraints, so it must not reason from their absence.
        self.scip.setParam("misc/allowstrongdualreds", False)
        self.scip.setParam("misc/allowweakdualreds", False)
        self.scip.setParam("misc/usesymmetry", 0)

    def probe(self, job: Callable[[], object], clock: Clock) -> None:
        """Solve the root's LP, run the job in SCIP's probing mode, and stop.

        While probing, the job may change costs and call `solve_probing_lp`. What the job raises
        leaves this method. Raises OutOfTime if the job did not get its turn.
        """
        results = pyscipopt.SCIP_RESULT
        has_run = False

        def enforce(_: list[Any]) -> None:
            nonlocal has_run
            has_run = True
            self.scip.startProbing()
            try:
                self.scip.newProbingNode()
                job()
            finally:
                self.scip.endProbing()

        def always(result: int) -> Callable[..., Any]:
            return self._guard_several(lambda _: None, {"result": result})

        # A handler that accepts no solution is sure to be asked to enforce the root's.
        handler = _plugin(
            pyscipopt.Conshdlr,
            conscheck=always(results.INFEASIBLE),
            consenfolp=self._guard_several(enforce, {"result": results.CUTOFF}),
            consenfops=always(results.CUTOFF),
            conslock=self._guard_several(lambda _: None, {}),
        )
        self.scip.includeConshdlr(
            handler, next(self._names), "probes", enfopriority=-1, chckpriority=-1, needscons=False
        )
        if self.solve(clock) == Ending.LIMIT and not has_run:
            raise OutOfTime
        if not has_run:
            raise SolverFailure("SCIP did not solve the first linear program")

    def solve_probing_lp(self, clock: Clock) -> None:
        """Within `probe`, solve the LP with its pricer. Raises OutOfTime or SolverFailure."""
        has_failed, _ = self.scip.solveProbingLPWithPricing()
        if self._error is not None:
            raise self._error
        clock.check()
        if self.scip.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.TIMELIMIT:
            raise OutOfTime
        if has_failed or self.scip.getLPSolstat() != pyscipopt.SCIP_LPSOLSTAT.OPTIMAL:
            raise SolverFailure("SCIP could not solve a linear program of the search")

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

    def _listen_for_interrupts(self, watched: Clock | None) -> None:
        """Python only notices Ctrl-C when it runs, so have SCIP call it now and then."""

        def look(_: object) -> None:
            if watched is not None and watched.expired:
                self.scip.interruptSolve()

        events = pyscipopt.SCIP_EVENTTYPE
        kinds = events.PRESOLVEROUND | events.LPEVENT | events.NODEFOCUSED | events.ROWADDEDSEPA
        handler = _plugin(
            pyscipopt.Eventhdlr,
            eventinit=functools.partial(
                self.guard(lambda _: self.scip.catchEvent(kinds, handler)), 0
            ),
            eventexec=self.guard(look),
        )
        self.scip.includeEventhdlr(handler, "interrupts", "lets Python see Ctrl-C")

    def solve(self, clock: Clock) -> Ending:
        """Solve within the time left. Raises SolverFailure if SCIP gives up for another reason."""
        self.scip.setParam("limits/time", min(self.scip.getSolvingTime() + clock.left, 1e20))
        try:
            self.scip.optimizeNogil()
        except Exception as error:
            if self._error is None:
                raise SolverFailure(f"SCIP failed ({error})") from error
        if self._error is not None:
            raise self._error
        return ending_of(str(self.scip.getStatus()))


def ending_of(status: str) -> Ending:
    """What one of SCIP's statuses means."""
    if status not in _ENDINGS:
        raise SolverFailure(f"SCIP {_FAILURES.get(status, f'stopped with the status {status}')}")
    return _ENDINGS[status]


def _plugin(base: type, **callbacks: Callable[..., Any]) -> Any:
    return type(base.__name__, (base,), {k: staticmethod(v) for k, v in callbacks.items()})()
