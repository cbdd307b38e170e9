"""The classes and the trees of a fitted model, in words.

A model has many classes, most of which differ little from some other. So classes are merged into a
few *segments* by Ward's rule, on what they choose and on how they weigh prices and features.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.labels import Label
from dfchoice.data.cases import Cases
from dfchoice.estimation.features.trees import paths_in
from dfchoice.models.boosts import Path
from dfchoice.models.features.coefficients import ways_of
from dfchoice.models.features.encoding import Feature, Situations
from dfchoice.models.features.prediction import Population
from dfchoice.models.trees import Code

_CELLS = 20_000  # cases x products that are looked at
_MOST_SEGMENTS = 5
_DISTINCT = 0.006  # the rise in weighted squared distance that keeps two segments apart
_SLOPE_WEIGHT = 0.2  # of a taste or the log of a sensitivity, beside the shares
_NOTABLE = 0.25  # in standard deviations: a lean in a feature that is worth a word
_MOST_TREES = 5


def classes_in_words(cases: Cases, population: Population, codes: list[Code]) -> tuple[str, ...]:
    """A sentence for each segment, and for each of the strongest trees and boosts."""
    coefficients = population.coefficients
    rows = np.random.default_rng(0).permutation(len(cases))[: _CELLS // len(cases.products) + 50]
    situations = population.encoding.situations(cases[rows], cases.products, "the cases")
    shares, chances = population.logits(situations)
    weights = chances.mean(axis=0)
    # Each class's choices in the cases that its own customers meet.
    choices = np.einsum("tk,tko->ko", chances, shares) / chances.sum(axis=0).clip(1e-300)[:, None]
    sensitivities = coefficients.class_sensitivities - weights @ coefficients.class_sensitivities
    slopes = np.column_stack([sensitivities, coefficients.tastes])
    segments = _segments(np.column_stack([choices, _SLOPE_WEIGHT * slopes]), weights)

    sentences = []
    for members in segments if len(weights) > 1 else ():
        own = np.isin(np.arange(len(weights)), members) * weights / weights[members].sum()
        clauses = [_favourites(own @ choices, cases.products)]
        if abs(ratio := float(own @ sensitivities)) > 0.2:
            clauses.append(f"mind the price {np.exp(ratio):.2g} times as much as the average")
        clauses += _tastes(population, own - weights)
        clauses += _leanings(population, situations, chances[:, members].sum(axis=1))
        sentences.append(f"{weights[members].sum():.0%} of the customers {'; '.join(clauses)}.")
    # The habits after one choice are 1, log 2 and 1.
    if abs(habit := float(coefficients.loyalty @ [1, np.log(2), 1])) > _NOTABLE:
        sentences.append(
            f"Beyond her class, a customer's first choice is {np.exp(min(habit, 99)):.2g} times as "
            "attractive to her the next time."
        )
    followed = weights @ ways_of(coefficients.tree_odds)[:, 1:]
    otherwise = "nothing" if population.encoding.walks_away else "the most popular product on offer"
    for tree in np.argsort(-followed)[:_MOST_TREES].tolist():
        rule = _rule(codes[tree], cases.products, otherwise)
        sentences.append(f"{followed[tree]:.1%} of the choices ignore prices and features: {rule}.")
    paths = population.boosts.paths()
    for boost in np.argsort(-np.abs(coefficients.boosts))[:_MOST_TREES].tolist():
        factor = np.exp(coefficients.boosts[boost])
        sentences.append(
            f"{_path(paths[boost], cases.products)} is {factor:.2g} times as attractive."
        )
    return tuple(sentences)


def _segments(traits: Floats, weights: Floats) -> list[list[int]]:
    """The classes of each segment, largest segment first."""
    groups = [[k] for k in range(len(weights))]
    weights = weights.clip(1e-12)
    while len(groups) > 1:
        sizes = np.array([weights[group].sum() for group in groups])
        means = np.array([weights[group] @ traits[group] for group in groups]) / sizes[:, None]
        costs = ((means[:, None] - means) ** 2).sum(axis=2) / (1 / sizes + 1 / sizes[:, None])
        costs[np.tril_indices(len(groups))] = np.inf
        first, second = np.unravel_index(costs.argmin(), costs.shape)
        if len(groups) <= _MOST_SEGMENTS and costs[first, second] > _DISTINCT:
            break
        groups[first] += groups.pop(second)
    return sorted(groups, key=lambda group: -weights[group].sum())


def _favourites(shares: Floats, products: Sequence[Label]) -> str:
    top = np.argsort(-shares[1:], kind="stable")[:2].tolist()
    text = " and ".join(f"{products[j]!r} in {shares[j + 1]:.0%}" for j in top)
    return f"choose {text} of their cases" + f", and nothing in {shares[0]:.0%}" * bool(
        shares[0] > 0.005
    )


def _columns(features: Sequence[Feature]) -> list[tuple[Feature, int]]:
    return [(feature, k) for feature in features for k in range(feature.scores.shape[1])]


def _tastes(population: Population, lead: Floats) -> Iterator[str]:
    """The feature of the options on which a segment differs most from the average."""
    columns = _columns([x for x in population.encoding.features if x.per_product])
    tastes = lead @ population.coefficients.tastes
    if columns and abs(tastes[top := int(np.abs(tastes).argmax())]) > _NOTABLE:
        feature, k = columns[top]
        what = f"{feature.name!r} = {feature.levels[k]!r}" if feature.is_text else None
        degree = "better" if tastes[top] > 0 else "worse"
        yield f"think {degree} of {what or f'a high {feature.name!r}'} than the average"


def _leanings(population: Population, situations: Situations, chances: Floats) -> Iterator[str]:
    """The two features of the customer that mark a segment most."""
    found = []
    for feature, values in zip(population.encoding.features, situations.values, strict=True):
        if not feature.per_product:
            scores = feature.locate(values[:, 0]).entries(feature.scores)
            leans = chances @ scores / max(chances.sum(), 1e-300) - scores.mean(axis=0)
            found += [(float(lean), feature, k) for k, lean in enumerate(leans)]
    for lean, feature, k in sorted(found, key=lambda each: -abs(each[0]))[:2]:
        if abs(lean) > _NOTABLE and feature.is_text:
            often = "more" if lean > 0 else "less"
            yield f"{often} often have {feature.name!r} = {feature.levels[k]!r}"
        elif abs(lean) > _NOTABLE:
            yield f"tend to have a {'higher' if lean > 0 else 'lower'} {feature.name!r}"


def _path(path: Path, products: Sequence[Label]) -> str:
    words = [repr(products[path[0] - 1])]
    for word, sign in (("beside", 1), ("without", -1)):
        if others := [
            repr(products[sign * number - 1]) for number in path[1:] if sign * number > 0
        ]:
            words.append(f"{word} {' and '.join(others)}")
    return " ".join(words)


def _rule(code: Code, products: Sequence[Label], otherwise: str) -> str:
    taken = [_path(path, products) for path in paths_in(code)]
    return "they take " + ", or ".join([*taken, f"else {otherwise}" if taken else otherwise])
