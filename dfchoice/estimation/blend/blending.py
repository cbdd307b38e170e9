"""The blend: which families take part, with what strength and weight.

1. Each family in turn walks its path on the folds, and keeps one strength (paths.py). The cheap and
   the usually good come first, so that the others can be dropped early.
2. The families get weights by their held-out errors (validation.py).
3. Those with a weight are fitted again, to all the data.

Every step ends by a count or by the data. Without a time limit, the clock decides nothing.
"""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.data.choices import ChoiceData, InferredChoices
from dfchoice.estimation.blend import constants
from dfchoice.estimation.blend.families import Classes, Family, Halo, Logit
from dfchoice.estimation.blend.forest_families import (
    Regularized,
    Sparse,
    deep_forest,
    lattice_is_small,
)
from dfchoice.estimation.blend.paths import TunedFamily, walk_path
from dfchoice.estimation.blend.validation import Validation, validation_of
from dfchoice.estimation.convergence import worst
from dfchoice.estimation.regularized.model import light
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.structure import parts_of

_VALIDATING = 0.75  # of the time, if it is limited


class BlendMember(NamedTuple):
    """A family in the blend."""

    weight: float
    choice: TunedFamily
    model: ChoiceModel  # fitted to all the data
    status: Status  # of that fit


class Blended(NamedTuple):
    """The members, heaviest first, and how they were chosen."""

    members: list[BlendMember]
    choices: list[TunedFamily]  # of all families that were not dropped, with the MNL first
    validation: Validation

    @property
    def error(self) -> float:
        """The held-out error of the blend."""
        held_out = np.sum([x.weight * x.choice.held_out for x in self.members], axis=0)
        return self.validation.error(held_out)

    def model(self) -> Blend:
        """The blend, with each member in the form that is saved."""
        pairs = [
            (
                member.weight * share,
                light(part).with_metadata({"about": member.choice.family.about}),
            )
            for member in self.members
            for share, part in parts_of(member.model)
        ]
        return Blend([model for _, model in pairs], [weight for weight, _ in pairs])

    def settings(self) -> dict[str, Any]:
        """What to report."""
        is_tested = self.validation.by is not None
        return {
            "blend": [
                {"weight": x.weight, **x.choice.family.settings, "strength": x.choice.strength}
                for x in self.members
            ],
            "validated_by": self.validation.by,
            "cv_kl": self.error if is_tested else None,
            "mnl_cv_kl": self.choices[0].error if is_tested else None,
        }


def blend(
    data: ChoiceData, seed: int, clock: Clock, run: Run, families: Sequence[Family] = ()
) -> Blended:
    """Choose and fit the members, from these families or else the usual ones.

    ``run`` gets the members' status. If time is short, it is marked as cut short.
    """
    families = families or _families(data, seed)
    validation = validation_of(data, seed)
    choices = _choose(families, validation, clock.part(_VALIDATING), run)
    weights = validation.weights(
        [choice.held_out for choice in choices], [choice.family.prior for choice in choices]
    )
    members = []
    for index in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]:
        with contextlib.suppress(OutOfTime):
            members.append(refit(choices[index], float(weights[index]), data, clock))
    run.is_cut_short |= clock.expired
    members = members or [refit(choices[0], 1.0, data, clock)]
    run.status = worst(member.status for member in members)
    total = sum(member.weight for member in members)
    members = [member._replace(weight=member.weight / total) for member in members]
    return Blended(members, choices, validation)


def _families(data: ChoiceData, seed: int) -> list[Family]:
    """The logits; then shallow irrational customers, nearly rational ones and rational ones."""
    size = len(data.products)
    deepest = size + 1
    families: list[Family] = [Logit(), Halo()]
    # Inferred choices are those of the average store, which leaves the classes less to find.
    is_inferred = isinstance(data, InferredChoices)
    if size > (constants.DEEP_UP_TO if is_inferred else constants.FORESTS_SUFFICE):
        families.append(Classes(seed))
    if not lattice_is_small(data, constants.SHALLOW_DEPTHS[0]):
        families.append(Sparse(constants.SHALLOW_DEPTHS[0]))
    for depth in constants.SHALLOW_DEPTHS:
        if depth <= deepest and lattice_is_small(data, depth):
            families.append(Regularized(constants.IRRATIONAL, depth, None, seed))
    if size > constants.DEEP_UP_TO:
        families.append(Sparse(min(deepest, constants.LONGEST_RANKING + 1), rankings=True))
    else:
        # Irrational trees branch, so fewer of them fill a lattice.
        n_trees = constants.FEWER_PRIOR_TREES if size <= 12 else constants.PRIOR_TREES
        families.append(deep_forest(size, constants.NEARLY_RATIONAL, n_trees, seed))
        families.append(deep_forest(size, 0.0, constants.PRIOR_TREES, seed))
    return families


def _choose(
    families: Sequence[Family], validation: Validation, budget: Clock, run: Run
) -> list[TunedFamily]:
    """A step of each family that may deserve a weight. The first family always gets one."""
    choices: list[TunedFamily] = []
    for done, family in enumerate(families):
        # Most families end early, so each may take twice its even share of the time.
        clock = budget.part(min(1, 2 / (len(families) - done)))
        leader = min(choices, key=lambda choice: choice.error, default=None)
        if leader is not None and budget.expired:
            run.is_cut_short = True
            break
        if choice := walk_path(family, validation, clock, run, leader):
            choices.append(choice)
        run.is_cut_short |= clock.expired
    return choices


def refit(choice: TunedFamily, weight: float, data: ChoiceData, clock: Clock) -> BlendMember:
    """The chosen step on all the data, or the last one that time allows. May raise OutOfTime."""
    for step in choice.family.up_to(choice.step).path(data, clock):
        member = BlendMember(weight, choice, step.model, step.status)
        if clock.expired:
            break
    return member
