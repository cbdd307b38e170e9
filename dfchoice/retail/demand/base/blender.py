"""The flexible base of a plan: a blend that is quick to fit, and small enough for a browser."""

import attrs

from dfchoice.core.run import Clock, ProgressCallback
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.blend import constants
from dfchoice.estimation.blend.blending import Blended, blend, refit
from dfchoice.estimation.blend.families import Halo
from dfchoice.estimation.blend.forest_families import Regularized, deep_forest, lattice_is_small
from dfchoice.estimation.convergence import worst
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run


class Blender:
    """The estimator: a blend of the Halo logit, a deep forest and a shallow one.

    The first call chooses the strengths and the weights, and later calls keep that choice.
    """

    def __init__(self) -> None:
        self._first: Blended | None = None

    def __call__(
        self, data: ChoiceData, *, seed: int = 0, progress: ProgressCallback | None = None
    ) -> FitResult:
        run = Run(progress=progress)
        if self._first is None:
            self._first = blend(data, seed, Clock(), run, _families(data, seed))
            return run.result(self._first.model(), data, {})
        members = [refit(x.choice, x.weight, data, Clock()) for x in self._first.members]
        run.status = worst(member.status for member in members)
        return run.result(self._first._replace(members=members).model(), data, {})

    def families(self, strongest: float) -> list[Halo | Regularized]:
        """All three families, each at its chosen strength or else at this weaker strength."""
        return [
            attrs.evolve(family, strengths=(min(choice.strength or 0, strongest),))
            for choice in (self._first.choices if self._first else ())
            if isinstance(family := choice.family.up_to(choice.step), Halo | Regularized)
        ]


def _families(data: ChoiceData, seed: int) -> list[Halo | Regularized]:
    size = len(data.products)
    n_trees = constants.FEWER_PRIOR_TREES
    depths = constants.SHALLOW_DEPTHS
    # The deepest full lattice that is small, or else a sample of the deepest.
    full = next((depth for depth in depths if lattice_is_small(data, depth)), None)
    depth = min(full or depths[0], size + 1)
    return [
        Halo(),
        deep_forest(size, constants.NEARLY_RATIONAL, n_trees, seed),
        Regularized(constants.IRRATIONAL, depth, None if full else n_trees, seed),
    ]
