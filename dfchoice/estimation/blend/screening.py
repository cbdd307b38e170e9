"""Deciding early whether a slow family is worth fitting.

Column generation starts far behind on any data, and takes long to show where it will end. So it is
not raced against the leader. Its first steps are mixed into the leader's predictions instead, to
see whether they explain held-out choices that the leader does not.
"""

import contextlib

from dfchoice.core.run import Clock, OutOfTime
from dfchoice.estimation.blend.families import Family
from dfchoice.estimation.blend.paths import Choice
from dfchoice.estimation.blend.validation import Validation

_LAST_STEP = 3
_SHARES = (0.003, 0.01, 0.03, 0.1, 0.3)  # of the family in the mixture
# These are ratios to the leader's error, set by trial. Where customers follow such trees, the last
# step lowered it by over 5%, and no step raised it by 0.1%. Chance lowered it by up to 0.5%.
_PROMISING = 0.98
_HOPELESS = 1.003


def adds_to(leader: Choice, family: Family, validation: Validation, clock: Clock) -> bool:
    """Whether some early step of the family lowers the leader's error, by more than chance."""
    first = validation.first_fold()
    with contextlib.suppress(OutOfTime):
        for step in family.up_to(_LAST_STEP).path(first.folds[0].train, clock):
            held_out = first.predict([step.model])
            own = leader.held_out[: len(held_out)]
            mixtures = [(1 - share) * own + share * held_out for share in _SHARES]
            least = min(map(first.error, mixtures))
            if least < _PROMISING * first.error(own):
                return True
            if least > _HOPELESS * first.error(own) or clock.expired:
                break
    return False
