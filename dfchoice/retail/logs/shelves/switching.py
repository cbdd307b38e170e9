"""Telling spells of absence from runs of bad luck, with a hidden Markov chain.

Each series, such as one product in one store, is in one of three states in each period: present,
briefly absent (out of stock), or absent for long (not listed). An absent series never sells. A
present product may sell nothing by chance. The chances of moving between states are shared by all
series, and are learned by EM (Baum-Welch).
"""

import numpy as np

from dfchoice.core.arrays import Floats, blocks

# Where EM starts, and what a log of a few series falls back on. Rows are the states left. The
# figures are a guess: a stock-out lasts under two periods, and a delisting about thirty.
_USUAL_MOVES = np.array(
    [
        [0.97, 0.02, 0.01],
        [0.60, 0.39, 0.01],
        [0.03, 0.001, 0.969],
    ]
)
_USUAL_START = np.array([0.78, 0.02, 0.20])
_PRIOR_WEIGHT = 30.0  # the usual chances count as this many observed moves from each state


def chance_of_no_sale(expected: Floats, shape: Floats | float) -> Floats:
    """P(0) of a negative binomial: (1 + expected / shape) ^ -shape.

    The floor keeps a zero possible, so that no sequence has probability 0.
    """
    return np.asarray(np.maximum(np.exp(-shape * np.log1p(expected / shape)), 1e-30))


class Switching:
    """The chain's transition chances, which each call of `presence` improves by one EM step."""

    def __init__(self) -> None:
        self._moves: Floats = _USUAL_MOVES
        self._start: Floats = _USUAL_START

    def presence(self, if_present: Floats, if_absent: Floats) -> Floats:
        """The chance that each series was present in each period, given all its periods.

        Parameters
        ----------
        if_present, if_absent
            Periods x series: how likely what was seen is in either case, up to a common factor.

        Returns
        -------
        numpy.ndarray
            Periods x series.
        """
        n_periods, n_series = if_present.shape
        chances = np.empty((n_periods, n_series))
        moves = _PRIOR_WEIGHT * _USUAL_MOVES
        starts = _PRIOR_WEIGHT * _USUAL_START
        for part in blocks(n_series, n_periods):
            evidence = np.stack([if_present[:, part], if_absent[:, part], if_absent[:, part]], 1)
            states, moved = self._smooth(evidence)
            chances[:, part] = states[:, 0]
            moves = moves + moved
            starts = starts + states[0].sum(axis=1)
        self._moves = moves / moves.sum(axis=1, keepdims=True)
        self._start = starts / starts.sum()
        return chances

    def _smooth(self, evidence: Floats) -> tuple[Floats, Floats]:
        """State chances (periods x 3 x series), and the expected number of each move (3 x 3)."""
        # Forward: the chance of each state given the periods so far.
        states = np.empty_like(evidence)
        foreseen = np.empty_like(evidence)
        foreseen[0] = self._start[:, None]
        for period in range(len(evidence)):
            if period:
                foreseen[period] = self._moves.T @ states[period - 1]
            joint = foreseen[period] * evidence[period]
            states[period] = joint / joint.sum(axis=0)

        # Backward: P(a at t | all) = P(a at t | so far) * sum over b of move[a, b] * surprise[b],
        # where surprise[b] = P(b at t+1 | all) / P(b at t+1 | the periods up to t).
        moved = np.zeros((3, 3))
        for period in reversed(range(len(evidence) - 1)):
            surprise = states[period + 1] / foreseen[period + 1]
            moved += states[period] @ surprise.T
            states[period] *= self._moves @ surprise
        return states, moved * self._moves
