"""The plain conditional logit (McFadden 1974), by Newton's method.

Each product has a constant. The price and each feature of the options have one coefficient, and
each feature of the customer has one for each product. A text has those for each level but its
commonest. If nobody walks away, the first product is the base, whose own coefficients are 0.

With X the slots' columns and p their probabilities, an observation adds

    X[chosen] - X'p  to the gradient,  and  X' diag(p) X - (X'p)(X'p)'  to the information.

The inverse of the information at the optimum is the covariance of the coefficients.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from dfchoice.core.arrays import Floats, sum_by
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import Label, listing
from dfchoice.core.records import Records
from dfchoice.core.threads import side_by_side
from dfchoice.estimation.convergence import verdict
from dfchoice.estimation.features.batches import Batches
from dfchoice.estimation.features.result import Estimate, estimate_of
from dfchoice.estimation.run import Run
from dfchoice.models.boosts import Boosts
from dfchoice.models.context import softmax
from dfchoice.models.features.coefficients import Coefficients, shapes_of
from dfchoice.models.features.encoding import Encoding, Feature
from dfchoice.models.features.prediction import Population

_MOST_COEFFICIENTS = 4000
_TOLERANCE = 1e-11  # of the loss per choice
_STEPS = 100
_DEPENDENT = 1e-10  # the share of a column's square that other columns may leave unexplained
# A ridge on standardized columns, which keeps a coefficient finite if it separates the choices.
_RIDGE = 1e-7
_UNBOUNDED = 100.0  # the standard error of a standardized coefficient that only the ridge holds


class _Regressor(NamedTuple):
    """One coefficient: its name, and its entries in (constants, effects, price curve), flat."""

    name: str
    places: Any
    entries: Floats
    is_expected: bool = True  # whether a note is due if it cannot be estimated


def _shapes(feature: Feature) -> Iterator[tuple[str, Floats, bool]]:
    """The name, the entries at the nodes and ``is_expected`` for each column of a feature."""
    nodes = np.eye(feature.n_nodes)
    if feature.is_text:
        for node, level in enumerate(feature.levels[1:], 1):
            yield f"{feature.name}={level or '(blank)'}", nodes[node], True
        yield f"{feature.name}=(other)", nodes[-1], False
        return
    yield feature.name, np.append(feature.knots, 0), len(feature.knots) > 1
    if feature.has_blanks:
        yield f"{feature.name}=(blank)", nodes[-1], False


def _regressors(
    encoding: Encoding, products: tuple[Label, ...], constants: bool
) -> Iterator[_Regressor]:
    size = len(products)
    own = list(enumerate(products))[not encoding.walks_away :]
    if constants:
        yield from (_Regressor(f"constant: {label}", [j], np.ones(1), False) for j, label in own)
    effects = size + np.arange(size * encoding.n_nodes).reshape(size, -1)
    if (price := encoding.price) is not None:
        places = size + effects.size + np.arange(price.n_nodes)
        yield _Regressor(price.name, places, np.append(price.knots, 0))
    for feature, nodes in zip(encoding.features, encoding.nodes, strict=True):
        for name, entries, is_expected in _shapes(feature):
            if feature.per_product:
                places = effects[:, nodes].ravel()
                yield _Regressor(name, places, np.tile(entries, size), is_expected)
            else:
                for j, label in own:
                    yield _Regressor(f"{name}: {label}", effects[j, nodes], entries, is_expected)


class _Derivatives(NamedTuple):
    value: float
    gradient: Floats
    information: Floats
    squares: Floats  # the diagonal of X' diag(p) X


class ConditionalLogit:
    """One fit.

    Attributes
    ----------
    names, estimates, factor
        Of the coefficients that the data can tell apart. Their covariance is factor @ factor.T.
    notes
        What is wrong with any coefficients.
    """

    def __init__(
        self, batches: Batches, constants: bool, run: Run, most: int = _MOST_COEFFICIENTS
    ) -> None:
        self._batches = batches
        self._run = run
        encoding = batches.encoding
        size = len(batches.cases.products)
        regressors = list(_regressors(encoding, batches.cases.products, constants))
        if len(regressors) > most:
            raise InputError(
                f"a plain logit would have {len(regressors):,} coefficients, and its limit is "
                f"{most:,}; give fewer features of the customer, or use the default"
            )
        length = size * (1 + encoding.n_nodes) + (encoding.price.n_nodes if encoding.price else 0)
        self._matrix = sparse.lil_array((len(regressors), length))
        for row, regressor in enumerate(regressors):
            self._matrix[row, regressor.places] = regressor.entries
        self._matrix = self._matrix.T.tocsc()

        at_zero = self._derivatives(np.zeros(len(regressors)))
        kept = _independent(at_zero)
        self._matrix = self._matrix[:, kept]
        self.names = [regressors[k].name for k in kept]
        self.notes: list[str] = []
        left_out = set(range(len(regressors))) - set(kept)
        if lost := [regressors[k].name for k in sorted(left_out) if regressors[k].is_expected]:
            advice = ". For a fixed trait of each product, give " + hint(constants=False)
            self.notes.append(
                f"the logit has no coefficient for {listing(lost)}, as other columns already "
                "say the same" + (advice if constants else "")
            )
        self._units = np.sqrt(at_zero.information.diagonal()[kept] / batches.total)
        self._solve()
        errors = np.linalg.norm(self.factor, axis=1)
        is_free = (errors * self._units > _UNBOUNDED) & (errors > np.abs(self.estimates))
        if free := np.array(self.names)[is_free].tolist():
            self.notes.append(
                f"the data sets no limit to the coefficient of {listing(free)}, as some options "
                "are always or never chosen"
            )

    def _derivatives(self, estimates: Floats) -> _Derivatives:
        def of_batches(numbers: range) -> list[Any]:
            size = len(estimates)
            sums: list[Any] = [0.0, np.zeros(size), np.zeros((size, size)), np.zeros(size)]
            for batch in map(self._batches.__getitem__, numbers):
                tables = [batch.of_products, batch.of_effects, batch.of_prices]
                columns = (sparse.hstack(tables, format="csr") @ self._matrix).tocsr()
                width, length = batch.options.shape
                utilities = (columns @ estimates).reshape(width, length)
                chances = softmax(np.where(batch.floors < 0, -np.inf, utilities).T).T
                weighted = (sparse.diags_array(chances.ravel()) @ columns).tocsr()
                owners = np.tile(np.arange(length), width).repeat(np.diff(weighted.indptr))
                cells = owners * size + weighted.indices
                means = sum_by(cells, weighted.data, length * size).reshape(length, size)
                weights = batch.weights.astype(np.float64)
                seconds = columns.T @ sparse.diags_array(np.tile(weights, width)) @ weighted
                sums[0] += weights @ np.log(chances[0].clip(1e-300))
                sums[1] += weights @ columns[:length] - weights @ means
                sums[2] += seconds.toarray() - (means.T * weights) @ means
                sums[3] += seconds.diagonal()
            return sums

        halves = [range(first, len(self._batches), 2) for first in (0, 1)]
        parts = side_by_side(of_batches, halves, self._batches.n_slots, self._run.clock)
        return _Derivatives(*(one + other for one, other in zip(*parts, strict=True)))

    def _solve(self) -> None:
        """Newton steps, each halved until it gains."""
        run = self._run
        total = self._batches.total
        units = self._units
        ridge = _RIDGE * units**2
        self.estimates = np.zeros(len(units))
        here = self._derivatives(self.estimates)
        for _ in range(_STEPS):
            scaled = (here.information + np.diag(ridge)) / units / units[:, None]
            values, vectors = linalg.eigh(scaled) if len(units) else (units, scaled)
            self.factor = vectors / np.sqrt(values.clip(_RIDGE)) / units[:, None]
            whitened = self.factor.T @ (here.gradient - ridge * self.estimates)
            gain_left = float(whitened @ whitened) / 2 / total
            run.report(-here.value / total)
            run.status = verdict(here.value, gain_left, _TOLERANCE, run.clock, True)
            if gain_left <= _TOLERANCE or run.clock.expired:
                return
            step = self.factor @ whitened
            for _ in range(30):
                trial = self.estimates + step
                there = self._derivatives(trial)
                if there.value - here.value >= ridge @ (trial**2 - self.estimates**2) / 2:
                    break
                step /= 2
            else:
                run.status = verdict(here.value, gain_left, _TOLERANCE, run.clock)
                return
            self.estimates = trial
            here = there

    def coefficients(self, factor: float) -> Records[Estimate]:
        """The estimates, if the counts are worth so many times the choices that the fit took."""
        errors = np.linalg.norm(self.factor, axis=1) / np.sqrt(factor)
        return Records(map(estimate_of, self.names, self.estimates.tolist(), errors.tolist()))

    def population(self, step: Floats | float = 0.0) -> Population:
        """The model at the estimates, or a step away from them."""
        encoding = self._batches.encoding
        size = len(self._batches.cases.products)
        arrays = {
            name: np.zeros(shape) for name, shape in shapes_of(encoding, size, 1, 0, 0).items()
        }
        flat = self._matrix @ (self.estimates + step)
        constants, effects, arrays["price_curve"] = np.split(
            flat, [size, size * (1 + encoding.n_nodes)]
        )
        arrays["constants"] = constants[None, :]
        arrays["effects"] = effects = effects.reshape(size, -1)
        for feature, nodes in zip(encoding.features, encoding.nodes, strict=True):
            own = effects[:, nodes]
            if feature.levels and not own[:, -1].any():  # a new level counts as an average one
                own[:, -1] = own[:, :-1].mean(axis=1)
        return Population(encoding, Coefficients(**arrays), None, Boosts.from_paths([], size))


def _independent(at_zero: _Derivatives) -> list[int]:
    """The columns that the earlier ones do not determine, by a Cholesky factor that skips."""
    size = len(at_zero.squares)
    factor = np.zeros((size, size))
    kept: list[int] = []
    for column in range(size):
        known = factor[: len(kept)]
        rest = at_zero.information[column] - known[:, column] @ known
        if rest[column] > _DEPENDENT * at_zero.squares[column]:
            factor[len(kept)] = rest / np.sqrt(rest[column])
            kept.append(column)
    return kept
