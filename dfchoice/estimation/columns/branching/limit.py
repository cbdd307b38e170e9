"""The best forest of at most K trees: local search and branch-and-price, in turns."""

import math
from collections.abc import Callable

from dfchoice.core.errors import InputError, warn
from dfchoice.core.hints import hint
from dfchoice.core.labels import Catalogue, counted, listing
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.scip import BUILD_SHARE, Solver, SolverFailure
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.branching.cell_losses import FORBIDDEN, CellLoss, cell_loss
from dfchoice.estimation.columns.branching.incumbent import Incumbent
from dfchoice.estimation.columns.branching.master import SlotMaster
from dfchoice.estimation.columns.branching.search import WeightSearch
from dfchoice.estimation.columns.masters.common import Weighted
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.convergence import verdict
from dfchoice.estimation.run import Run

_MOST_SLOTS = 6  # with more, the weights have too many dimensions for a bound within minutes
_MOST_WORK = 5e7  # K 3^K x cells, for the bound of one node, which then takes a tenth of a second
_FEW_SLOTS = 2  # up to which the search is quicker than the fit without a limit
_STEPS_PER_RESTART = 4  # of branch-and-price for each of the local search, until that has settled
_REPORT_SECONDS = 0.2  # between two reports of progress, as a node takes only milliseconds


def limit_trees(
    data: ChoiceData,
    loss: str,
    max_trees: int,
    start: Weighted,
    fit_unlimited: Callable[[Run], Weighted],
    chain: PricerChain,
    tolerance: float,
    run: Run,
) -> Weighted:
    """The best forest that was found. The run gets the bound, the nodes and the status.

    The forest without a limit gives a first bound, and its heaviest trees a first incumbent.
    """
    if loss == "likelihood":
        _check_enough_trees(data, max_trees)
    fit = _LimitedFit(cell_loss(data, loss), max_trees, chain, tolerance, run)
    chain.known.update(start)
    fit.best.offer(start.items())
    if max_trees > _FEW_SLOTS:
        first = Run.within(run.clock.part(1 / 3))
        fit.best.offer(fit_unlimited(first).items())
        run.prove(first.bound, first.proven_by)
    run.nodes = 0
    try:
        fit.solve()
    except OutOfTime:
        run.is_cut_short = True
    except SolverFailure as failure:
        warn(f"branch-and-price stopped early: {failure}")
    if fit.best.objective >= FORBIDDEN:
        _report_no_cover(max_trees, chain.problem.depth, run)
    return fit.best.trees


def _check_enough_trees(data: ChoiceData, max_trees: int) -> None:
    """A tree picks one option in an assortment, and a choice that none picks has no likelihood."""
    n_chosen = (data.counts > 0).sum(axis=1)
    if n_chosen.max() > max_trees:
        labels = listing(Catalogue(data.products).labels(data.offered[n_chosen.argmax()]))
        raise InputError(
            f"{n_chosen.max()} different options were chosen from {labels}, so the data has no "
            f"likelihood with {counted(max_trees, 'tree')}. Give at least "
            + hint(max_trees=int(n_chosen.max()))
            + ", or "
            + hint(loss="l1")
        )


def _report_no_cover(max_trees: int, depth: int, run: Run) -> None:
    forest = f"forest of {max_trees} allowed trees (of depth {depth} at most)"
    advice: str = "Allow more or larger trees, or give " + hint(loss="l1")
    if run.bound is not None and run.bound > math.log(max_trees) + 1:  # see FORBIDDEN
        raise InputError(f"no {forest} gives every observed choice a chance. " + advice)
    if run.is_cut_short:
        advice = "Allow more time"
    warn(f"the fit found no {forest} that gives every observed choice a chance. " + advice)


class _LimitedFit:
    """Shares the time between the local search and branch-and-price, by counting their steps."""

    def __init__(
        self, loss: CellLoss, max_trees: int, chain: PricerChain, tolerance: float, run: Run
    ) -> None:
        self.best = Incumbent(loss, max_trees, chain)
        self._loss = loss
        self._chain = chain
        self._tolerance = tolerance
        self._run = run
        self._n_steps = 0

    def solve(self) -> None:
        """Raises OutOfTime and SolverFailure."""
        best, run = self.best, self._run
        self._report()
        if not self._is_proven():
            best.descend(best.trees, run.clock)
        work = best.size * 3 ** min(best.size, _MOST_SLOTS) * len(self._loss.cells)
        if not self._is_proven() and best.size <= _MOST_SLOTS and work <= _MOST_WORK:
            self._branch_and_price()
        while not (self._is_proven() or best.has_settled):
            best.restart(run.clock)
            self._report()
        # Without a proof, the check is that many restarts in a row have found nothing better.
        run.status = verdict(self._objective, 0.0, self._tolerance, run.clock)

    @property
    def _objective(self) -> float:
        return self.best.objective if self.best.objective < FORBIDDEN else math.inf

    def _is_proven(self) -> bool:
        return self._run.gap(min(self.best.objective, self.best.ceiling)) <= self._tolerance

    def _branch_and_price(self) -> None:
        clock = self._run.clock
        search = WeightSearch(self._loss, self.best, self._chain, self._tolerance, clock)
        # On large data the master's turn may never come, so SCIP starts only when it does.
        if self._advance(search, None, clock):
            return
        with Solver() as solver:
            building = clock.part(BUILD_SHARE)
            patterns = search.bounds.patterns
            master = SlotMaster(solver, self._loss.cells, patterns, self._chain, building)
            solving = solver.after_building(clock)
            solver.probe(lambda: self._advance(search, master, solving), solving)

    def _advance(self, search: WeightSearch, master: SlotMaster | None, clock: Clock) -> bool:
        """Go on until the search is over. Returns False if that takes a master first."""
        while True:
            self._run.prove(search.bound, ", ".join(search.pricers))
            self._run.nodes = search.n_nodes
            self._report()
            if search.is_over or self._is_proven():
                return True
            clock.check()
            if not search.step(master, clock):
                return False
            self._n_steps += 1
            if self._n_steps % _STEPS_PER_RESTART == 0 and not self.best.has_settled:
                self.best.restart(clock)

    def _report(self) -> None:
        run = self._run
        if not run.history or run.clock.elapsed > run.history[-1].seconds + _REPORT_SECONDS:
            run.report(self._objective)
