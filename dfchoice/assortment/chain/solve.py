"""The order of the steps that solve a chain's program, and their shares of the time."""

import contextlib
import math
from concurrent.futures import Executor

from dfchoice.assortment.chain.decomposition import Decomposition
from dfchoice.assortment.chain.feasibility import obey_all, obey_each
from dfchoice.assortment.chain.joint import search_jointly
from dfchoice.assortment.chain.partitions import search_tables
from dfchoice.assortment.chain.program import Answer, Chain
from dfchoice.assortment.chain.search import ChainSearch
from dfchoice.assortment.chain.store_bounds import StoreBounder, is_quick
from dfchoice.assortment.chain.tables import Tables, fits_in_tables
from dfchoice.assortment.problem.problem import proves
from dfchoice.core.run import Clock, OutOfTime, Progress, ProgressCallback, Status

_GRACE = 0.4  # seconds beyond the limit for a first answer, without which there is no result

# Random changes of each kind that may fail in a row: before the bound, and after.
_SHORT_SEARCH = 2
_LONG_SEARCH = 30


class ChainRun:
    """One run. `finish` or `prove` does the work, and the attributes then hold the outcome.

    Attributes
    ----------
    search
        It holds the best answer.
    bound
        Infinite while no useful bound is known, and minus infinity for infeasible rules.
    idle
        The stores for which no useful bound was found.
    """

    def __init__(
        self,
        chain: Chain,
        clock: Clock,
        seed: int,
        progress: ProgressCallback | None = None,
        executor: Executor | None = None,
        workers: int | None = None,
    ) -> None:
        self._chain = chain
        self._clock = clock
        self._seed = seed
        self._progress = progress
        self._bounder = StoreBounder(chain, seed, executor, workers)
        self._stage = "searching"
        self._rounds = 0
        self._is_interrupted = False
        self._is_cut_short = False
        self.search = ChainSearch(chain, seed, lambda _: self._report())
        self.bound = math.inf
        self.idle: list[int] = []

    @property
    def answer(self) -> Answer | None:
        """The best answer that keeps all rules."""
        answer = self.search.answer
        return None if answer is None or answer.breach else answer

    @property
    def is_decided(self) -> bool:
        if self.answer is None:
            return self.bound == -math.inf
        return proves(self.bound, self.answer.value)

    @property
    def status(self) -> Status:
        if self.is_decided:
            return Status.INFEASIBLE if self.answer is None else Status.OPTIMAL
        if self._is_interrupted:
            return Status.INTERRUPTED
        if self._clock.expired or (self._is_cut_short and self._clock.left < math.inf):
            return Status.TIME_LIMIT
        return Status.ITERATION_LIMIT if self.answer is None else Status.CONVERGED

    def _report(self) -> None:
        if self._progress is None or self._is_interrupted:
            return
        self._rounds += 1
        value = -math.inf if self.answer is None else self.answer.value
        bound = max(self.bound, value) if math.isfinite(self.bound) else None
        try:
            self._progress(Progress(self._rounds, value, bound, self._clock.elapsed, self._stage))
        except StopIteration:
            self._is_interrupted = True
            self._clock.stop()

    def _at(self, stage: str, bound: float) -> None:
        self._stage = stage
        self.bound = -math.inf if self.answer is None and bound <= self._chain.hopeless else bound
        self._report()

    def finish(self) -> None:
        """Search, bound, and search on with the time that is left."""
        clock = self._clock
        self.find_any()
        is_soon_proven = fits_in_tables(self._chain) and self._chain.limits.clusters is None
        if not self.is_decided and not is_soon_proven:
            if any(store.is_rugged for store in self._chain.stores):
                self.search.shake_while_it_gains(clock.part(0.5))
            self.search.improve(clock.part(0.1), _SHORT_SEARCH)
        self.prove(clock.part(0.97))
        if not self.is_decided and not fits_in_tables(self._chain):
            self.search.improve(clock.part(0.1), _SHORT_SEARCH)
            part = clock.part(0.8)
            self._at("bounding", min(self.bound, search_jointly(self._chain, self.search, part)))
            self._is_cut_short |= part.expired
        if not self.is_decided:
            self._at("searching", self.bound)
            self.search.improve(clock, _LONG_SEARCH)
        self._report()

    def find_any(self) -> None:
        """A first answer: by local search, or else from the linear rules alone."""
        limits = self._chain.limits
        patient = self._clock.with_grace(_GRACE)
        offered, is_infeasible = obey_each(limits, patient)
        if not is_infeasible:
            self.search.begin(self._clock.part(0.6))
            answer = self.search.answer
            if answer is None or limits.excess(answer.offered):
                offered, is_infeasible = obey_all(limits, patient)
                if offered is not None:
                    self.search.go_on_from(offered, self._clock.part(0.5))
        if is_infeasible:
            self.bound = -math.inf

    def prove(self, clock: Clock, is_thorough: bool = True) -> None:
        """Find a bound.

        Unless ``is_thorough``, only the steps run whose work is counted and small. Without a time
        limit their result is always the same, but many models then get no bound.
        """
        if self.is_decided:
            return
        with contextlib.suppress(OutOfTime):
            if fits_in_tables(self._chain):
                self._at("enumerating", self.bound)
                self.bound = search_tables(
                    Tables(self._chain, clock), self.search, clock, is_thorough
                )
            elif (answer := self.search.answer) and (is_thorough or is_quick(self._chain)):
                parts = Decomposition(self.search, answer, self._bounder, self._seed, self._at)
                parts.run(clock, is_thorough)
                self.idle = parts.idle
                self._is_cut_short = parts.is_cut_short
        self._is_cut_short |= clock.expired
