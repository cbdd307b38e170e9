"""The flexible base of a plan: quicker than the default fit, and small enough for a browser."""

import attrs
import numpy as np

from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.blend.forest_families import PRIOR_TREES, Regularized, lattice_is_small
from dfchoice.estimation.blend.logit_families import Halo
from dfchoice.estimation.blend.paths import walk_path
from dfchoice.estimation.blend.validation import validation_of
from dfchoice.estimation.blend.weights import hedge
from dfchoice.estimation.regularized.model import light
from dfchoice.estimation.result import FitResult, ProgressCallback
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend


class Blender:
    """The estimator: a blend of the Halo logit and the two forests.

    The first call chooses each family's strength and weight on held-out shelves, and later calls
    keep those.
    """

    def __init__(self) -> None:
        self.families: list[Halo | Regularized] = []  # each at its one strength
        self._seed = 0
        self._weights: list[float] = []

    def __call__(
        self, data: ChoiceData, *, seed: int = 0, progress: ProgressCallback | None = None
    ) -> FitResult:
        run = Run(progress=progress)
        if not self.families:
            self._seed = seed
            self._choose(data, run)
        pairs = zip(self._weights, self.families, strict=True)
        used = [(weight, family) for weight, family in pairs if weight]
        members = [light(fit_family(x, data)).with_metadata({"about": x.about}) for _, x in used]
        return run.result(Blend(members, [weight for weight, _ in used]), data, {})

    def _choose(self, data: ChoiceData, run: Run) -> None:
        deepest = len(data.products) + 1
        shallow = next((depth for depth in (4, 3) if lattice_is_small(data, depth)), None)
        # A lattice that is too large to hold is sampled.
        deep_trees = None if deepest <= 7 else PRIOR_TREES
        shallow_trees = None if shallow else PRIOR_TREES
        families: list[Halo | Regularized] = [
            Halo(),
            Regularized(0.2, deepest, deep_trees, self._seed, usual=0.01),
            Regularized(0.9, min(shallow or 4, deepest), shallow_trees, self._seed),
        ]
        validation = validation_of(data, self._seed)
        errors = []
        for family in families:
            choice = walk_path(family, validation, Clock(), run)
            assert choice is not None and choice.strength is not None
            self.families.append(
                attrs.evolve(family.up_to(choice.step), strengths=(choice.strength,))
            )
            errors.append(choice.error)
        self._weights = hedge(np.array(errors)).tolist()


def fit_family(family: Halo | Regularized, data: ChoiceData) -> ChoiceModel:
    """The model of a family that has one strength."""
    return next(family.path(data, Clock()))[1]
