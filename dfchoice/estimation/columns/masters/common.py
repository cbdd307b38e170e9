"""What the masters share: the incumbent forest, and when column generation stops."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import attrs

from dfchoice.core.run import Status
from dfchoice.estimation.convergence import verdict
from dfchoice.estimation.run import Run
from dfchoice.models.trees import Code

Weighted: TypeAlias = Mapping[Code, float]

_WINDOW = 5  # rounds over which a gain is judged, as single rounds vary widely


@attrs.frozen
class Stop:
    """Stop at a proven gap or, for a heuristic, when the recent rounds gained too little.

    ``min_gain`` is per round, as a share of the distance from a perfect fit.
    """

    gap: float
    min_gain: float = 0.0
    proves: bool = True  # whether the pricers' bounds cover every tree that the master holds
    least_distance: float = 0.0  # a closer fit is measured as if it were this far from perfect
    most_rounds: float = math.inf  # in the run's history
    may_idle: bool = True  # whether the master can gain nothing for some rounds, and then much

    def reached(
        self, run: Run, objective: float, perfect: float, gain_left: float = math.inf
    ) -> bool:
        """Whether to stop. The run gets the status that it has if it ends here, for any reason.

        ``perfect`` is the loss of a model that fits every share exactly. ``gain_left`` is the most
        that any tree which the master or its pricers can find would gain, where that is known.
        """
        left = min(run.gap(objective), objective - perfect, gain_left)
        # A fit that is meant to end early has gained all that it is meant to.
        if len(run.history) >= self.most_rounds or self._has_slowed(run, objective, perfect):
            left = 0.0
        run.status = verdict(objective, left, self.gap, run.clock)
        return run.status != Status.STALLED or not math.isfinite(objective)

    def _has_slowed(self, run: Run, objective: float, perfect: float) -> bool:
        if not self.min_gain or len(run.history) <= _WINDOW:
            return False
        first = run.history[0].objective
        recent = run.history[-1 - _WINDOW].objective
        enough = _WINDOW * self.min_gain * max(objective - perfect, self.least_distance)
        # From a poor start, a degenerate LP gains nothing for some rounds. That is no stall.
        under_way = enough < first - objective or first - perfect < self.least_distance
        return (under_way or not self.may_idle) and recent - objective < enough


STALL = 1e-6  # a gap at which a heuristic has nothing left to gain
MIN_GAIN = 1e-3  # the default of `Stop.min_gain` for heuristics
