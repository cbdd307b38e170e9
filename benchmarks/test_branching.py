"""Branch-and-price for the best forest of a few trees."""

import pytest

import dfchoice as dc
from benchmarks.tools import timed
from tests.oracles import all_trees, best_few_l1, columns, random_data

KINDS = ("forest", "ranking", "latent-class", "halo", "noise")
SEED = 7  # no constant of the search was chosen on these instances


def instance(kind, n, m):
    if kind == "noise":
        return random_data(n, m, SEED)
    truth = dc.ground_truth(kind, n, seed=SEED)
    return dc.draw_choices(truth, dc.draw_assortments(n, m, seed=SEED), 1000 * m, seed=SEED)


def gap(result):
    return 1 - result.bound / result.objective


@pytest.mark.parametrize(("k", "m", "allowed"), [(3, 10, 0), (3, 20, 0.05), (4, 10, 0.12)])
def test_proofs(k, m, allowed, once, report):
    """The baseline is the bound of the forest without a limit."""
    sets = [instance(kind, 6, m) for kind in KINDS]
    options = {"depth": 3, "loss": "l1"}
    results, _ = once(lambda: [dc.fit(data, "exact", max_trees=k, **options) for data in sets])
    for kind, data, result in zip(KINDS, sets, results, strict=True):
        simple = 1 - dc.fit(data, "exact", **options).bound / result.objective
        report(
            f"{kind}: {result.status} in {result.seconds:.1f} s, gap {gap(result):.2%}; "
            f"{simple:.0%} from the forest without a limit"
        )
    assert all(result.status == "optimal" or gap(result) <= allowed for result in results)


@pytest.mark.parametrize(
    ("k", "n", "m"), [(1, 6, 20), (2, 4, 10), (2, 6, 20), (2, 9, 50), (3, 3, 7), (3, 4, 10)]
)
def test_against_enumeration(k, n, m, once, report):
    """The baseline lists all trees, and weighs all pairs of them by one matrix product."""
    sets = [instance(kind, n, m) for kind in KINDS]

    def fit(data):
        return dc.fit(data, "exact", depth=3, loss="l1", max_trees=k)

    def enumerate_all(data):
        return best_few_l1(columns(all_trees(data.products, 3), data), data, k)

    fit(sets[0])  # imports
    own, _ = once(lambda: [timed(lambda data=data: fit(data)) for data in sets])
    listed = [timed(lambda data=data: enumerate_all(data)) for data in sets]
    ratios = [ours / theirs for (_, ours), (_, theirs) in zip(own, listed, strict=True)]
    report(
        f"at most {max(s for _, s in own):.2f} s; {min(ratios):.2f} to {max(ratios):.2f} of the "
        "time of enumeration"
    )
    for (result, _), (best, _) in zip(own, listed, strict=True):
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-6))


@pytest.mark.parametrize(
    ("method", "loss", "k", "allowed"),
    [
        ("exact", "l1", 2, 0.005),
        ("exact", "l1", 3, 0.02),
        ("exact", "l1", 5, 0.235),
        ("ranking", "l1", 3, 0.05),
        ("exact", "likelihood", 15, 0.02),
    ],
)
def test_soup(method, loss, k, allowed, shared, once, report):
    data = dc.read_choices(shared / "choices" / "grocery_soup.csv")
    result, _ = once(lambda: dc.fit(data, method, loss=loss, max_trees=k, time_limit=30))
    report(
        f"{result.status} in {result.seconds:.0f} s, loss {result.objective:.4f}, bound "
        f"{result.bound:.4f}; without a limit {dc.fit(data, method, loss=loss).bound:.4f}"
    )
    assert gap(result) <= allowed
