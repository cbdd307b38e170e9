"""How far to trust a log: the weight of its purchases, and the ridges of the conditional logit."""

from collections.abc import Callable
from typing import NamedTuple

import attrs

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.demand.appeal import USUAL_SPREADS, Appeal
from dfchoice.demand.appeal_fit import fit_appeal
from dfchoice.demand.panel import Panel

# Ridges are prior beliefs about one store or product, so a sample of the stores will do.
_MOST_CELLS = 250_000
_STEP = 3.0  # by which a spread is multiplied or divided
_MOST_STEPS = 4
_LEAST_GAIN = 0.001  # of the held-out error, for a spread to leave its usual value
# A wrong drift is wrong in all later periods alike, so they are one trial of it and not many.
_DRIFT_GAIN = 0.05
_GROUP_OF = {"tastes": "constants", "own prices": "prices", "own promotions": "promotions"}


@attrs.frozen
class Tuning:
    """The settings of the conditional logit.

    Attributes
    ----------
    spreads
        The prior standard deviation of each group of coefficients.
    herding
        How much the buyers of one store and period choose alike, beyond what the model knows.
    """

    spreads: dict[str, float]
    herding: float

    def weights(self, panel: Panel) -> Floats:
        """Stores x periods: what one purchase counts for.

        With herding h, the shares among T purchases have 1 + h T times the variance of
        independent choices. Without these weights, a few promotion weeks would decide the fit.
        """
        return 1 / (1 + self.herding * panel.totals)


def tune(panel: Panel, seed: int, clock: Clock, report: Callable[[float], None]) -> Tuning:
    """Measure the herding, and then choose each spread on the last quarter of the periods.

    A spread leaves its usual value only if the held-out error is then clearly lower.
    ``report`` is told that error after each group.
    """
    panel = panel.sample(_MOST_CELLS, seed)
    independent = Tuning(dict(USUAL_SPREADS), 0.0)
    appeal = fit_appeal(panel, independent.weights(panel), independent.spreads, clock)
    tuning = attrs.evolve(independent, herding=_herding(panel, appeal))
    parts = panel.split()
    if parts is None:
        return tuning

    trials = _Trials(*parts, tuning, clock)
    best = trials.run(tuning.spreads, appeal)
    for name in USUAL_SPREADS:
        if _GROUP_OF.get(name, name) not in best.appeal.coefficients:
            continue
        moved = trials.descend(best, name, _STEP)
        if moved is best:
            moved = trials.descend(best, name, 1 / _STEP)
        if _clearly_lower(
            moved.errors, best.errors, _DRIFT_GAIN if name == "drift" else _LEAST_GAIN
        ):
            best = moved
        report(float(best.errors.sum()))
    return attrs.evolve(tuning, spreads=best.spreads)


class _Trial(NamedTuple):
    spreads: dict[str, float]
    appeal: Appeal
    errors: Floats  # each held-out period's part of the KL divergence


class _Trials:
    """Fits to the earlier periods, each scored on the later ones."""

    def __init__(self, early: Panel, late: Panel, tuning: Tuning, clock: Clock) -> None:
        self._early = early
        self._weights = tuning.weights(early)
        self._late = attrs.evolve(late, purchases=late.purchases * tuning.weights(late)[..., None])
        self._clock = clock

    def run(self, spreads: dict[str, float], start: Appeal) -> _Trial:
        appeal = fit_appeal(self._early, self._weights, spreads, self._clock, start)
        shares = appeal.shares(self._late.chances, appeal.conditions(self._late))
        return _Trial(spreads, appeal, self._late.divergences(shares))

    def descend(self, best: _Trial, name: str, factor: float) -> _Trial:
        """Multiply one spread by the factor for as long as the error falls."""
        for _ in range(_MOST_STEPS):
            if self._clock.expired:
                break
            trial = self.run(best.spreads | {name: best.spreads[name] * factor}, best.appeal)
            if trial.errors.sum() >= best.errors.sum():
                break
            best = trial
        return best


def _clearly_lower(new: Floats, old: Floats, least: float) -> bool:
    """Whether the periods' gains pass their standard error, and this share of the error."""
    gains = old - new
    return bool(gains.sum() > max(gains.std() * len(gains) ** 0.5, least * old.sum()))


def _herding(panel: Panel, appeal: Appeal) -> float:
    """A moment estimate: Pearson's statistic has mean (products - 1) x (1 + herding x T)."""
    totals = panel.totals
    shares = appeal.shares(panel.chances, appeal.conditions(panel) + appeal.drift)
    expected = totals[..., None] * shares
    # Adding to the denominator keeps one surprising sale of a rare product from dominating.
    # The same factor then scales what independent choices would give.
    cushioned = expected + 1
    observed = ((panel.purchases - expected) ** 2 / cushioned).sum()
    independent = (expected * (1 - shares) / cushioned).sum(axis=2)
    return max(float((observed - independent.sum()) / ((independent * totals).sum() + 1e-300)), 0.0)
