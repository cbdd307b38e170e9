"""Cases with prices, features and customers, beside xlogit and scikit-learn's boosted trees.

A real set is a long table with the columns case, person, fold, product, chosen and price, then x_*
for the options and z_* for the customer.
"""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier
from xlogit import MultinomialLogit

import dfchoice as dc
from benchmarks.tools import fastest, geometric_mean, isolated, timed
from tests.estimation.features.truths import Shoppers
from tests.models.test_features import remade

pytestmark = pytest.mark.filterwarnings("ignore")
FLOOR = 1e-4


def read_set(path):
    """The cases, and the fold of each."""
    frame = pd.read_csv(path)
    features = [name for name in frame if name[:2] in ("x_", "z_")]
    cases = dc.read_choices(frame, price="price", features=features, customer="person")
    return cases, frame.groupby("case", sort=False).fold.first().to_numpy()


def standardized(cases):
    """Cases x options x columns of the options, and cases x columns of the customer."""
    columns = []
    for values in (cases.prices, *cases.features.values()):
        levels = sorted(set(values.ravel()) - {""})[1:] if values.dtype == object else None
        for own in [values] if levels is None else [1.0 * (values == level) for level in levels]:
            columns.append((own - np.nanmean(own)) / np.nanstd(own))
    of_customer = np.reshape([x for x in columns if x.ndim == 1], (-1, len(cases))).T
    return np.dstack([x for x in columns if x.ndim == 2]), of_customer


def by_xlogit(cases, is_test):
    """A constant and the customer's features for each product, and a slope for other columns."""
    x, z = standardized(cases)
    walks_away = cases.counts[:, 0].any()
    own = np.eye(len(cases.products))[:, not walks_away :]
    by_product = [column[:, None, None] * own for column in (np.ones(len(cases)), *z.T)]
    table = np.pad(np.dstack([np.nan_to_num(x), *by_product]), ((0, 0), (1, 0), (0, 0)))
    is_open = np.column_stack([np.full(len(cases), walks_away), cases.offered])
    used = slice(not walks_away, None)
    count, width, depth = table[~is_test, used].shape
    logit = MultinomialLogit()
    _, seconds = timed(
        lambda: logit.fit(
            table[~is_test, used].reshape(-1, depth),
            cases.counts[~is_test, used].ravel(),
            [f"v{k}" for k in range(depth)],
            alts=np.tile(np.arange(width), count),
            ids=np.arange(count).repeat(width),
            avail=1.0 * is_open[~is_test, used].ravel(),
            verbose=0,
            skip_std_errs=True,  # which take xlogit many times as long as its fit
        )
    )
    attraction = np.exp(table[is_test] @ logit.coeff_) * is_open[is_test]
    return attraction / attraction.sum(axis=1, keepdims=True), seconds


def by_boosted_trees(cases, is_test):
    x, z = standardized(cases)
    table = np.column_stack([x.reshape(len(cases), -1), z, cases.offered])
    table = table[:, [len(set(own[~np.isnan(own)])) > 1 for own in table[~is_test].T]]
    trees = HistGradientBoostingClassifier(
        max_iter=100, max_depth=3, learning_rate=0.05, early_stopping=False
    ).fit(table[~is_test], cases.counts[~is_test].argmax(axis=1))
    chances = np.zeros(cases.counts[is_test].shape)
    chances[:, trees.classes_] = trees.predict_proba(table[is_test])
    chances[:, 1:] *= cases.offered[is_test]
    return chances / chances.sum(axis=1, keepdims=True)


# The log loss given earlier choices of a logit on those, or of latent classes, whichever is lower.
RETURNING = {"swissmetro": 0.512, "yogurt": 0.532, "cracker": 0.526}
NEAR_THE_TREES = ("swissmetro", "modecanada", "hotel")


def test_real_sets(feature_sets, report, once):
    def losses(path):
        cases, folds = read_set(path)
        predicted = np.zeros((4, *cases.counts.shape))
        seconds = np.zeros(2)
        for is_test in (folds == fold for fold in set(folds)):
            result = dc.fit(cases[~is_test])
            assert result.status == "converged"
            logit, theirs = by_xlogit(cases, is_test)
            ours = (result.model.predict(cases[is_test], history) for history in (False, True))
            predicted[:, is_test] = logit, by_boosted_trees(cases, is_test), *ours
            seconds += result.seconds / 5, theirs / 5
        return -np.log(predicted[:, cases.counts > 0].clip(FLOOR)).mean(axis=1), seconds

    paths = sorted(feature_sets.glob("*.csv.gz"))
    found, _ = once(lambda: {path.name.partition(".")[0]: losses(path) for path in paths})
    for name, ((logit, trees, new, known), seconds) in found.items():
        report(
            f"{name}: xlogit {logit:.3f}, trees {trees:.3f}, new {new:.3f}, returning {known:.3f}; "
            f"{seconds[0]:.1f} s, xlogit {seconds[1]:.2f} s"
        )
    ratio = geometric_mean([losses[2] / losses[0] for losses, _ in found.values()])
    report(f"new customers: {1 - ratio:.1%} below xlogit in geometric mean")
    assert ratio < 0.965
    for name, ((_, trees, new, known), _) in found.items():
        assert known <= RETURNING.get(name, np.inf), name
        assert new <= 1.03 * trees or name not in NEAR_THE_TREES, name


@pytest.mark.parametrize("decoy", ["trees", "halo", "none"])
def test_a_known_truth(decoy, first_seed, report, once):
    def trial(seed):
        truth = Shoppers(decoy, 8, seed)
        cases, unseen = truth.draw(2000, 5, seed), truth.draw(4000, 1, seed + 1000)
        fits = dc.fit(cases), dc.fit(cases, "latent-class"), dc.fit(cases.pooled())
        models = [result.model for result in fits]
        errors = [100 * truth.error(model.predict(unseen), unseen) for model in models]
        return errors, [truth.revenue_shares(model, 50, seed=seed) for model in models[:2]]

    trials, _ = once(lambda: [trial(first_seed + k) for k in range(8)])
    errors, shares = map(np.array, zip(*trials, strict=True))
    report(
        "KL x 100 of the default, the classes alone and the pooled default: "
        f"mean {errors.mean(axis=0).round(2)}, worst {errors.max(axis=0).round(2)}"
    )
    for name, own in zip(("default", "classes alone"), shares.transpose(1, 0, 2), strict=True):
        report(
            f"revenue of the {name}: mean {own.mean():.2%}, "
            f"worst truth {own.mean(axis=1).min():.2%}, "
            f"worst customer {own.min():.1%}, customers below 98% {np.mean(own < 0.98):.1%}"
        )
    assert (errors[:, 0] < errors[:, 2]).all()
    assert decoy == "none" or (errors[:, 0] < errors[:, 1]).all()
    assert shares[:, 0].mean(axis=1).min() > 0.98


def true_figures(truth, cases):
    """The elasticities, and the worth of a display, by finite differences."""
    size = len(truth.products)

    def sales(j, factor=1.0, **shifts):
        own = np.arange(size) == j
        prices = cases.prices * factor**own + shifts.get("price", 0) * own
        displays = cases.features["display"] + shifts.get("display", 0) * own
        moved = remade(cases, prices=prices, features=cases.features | {"display": displays})
        return truth.predict(moved)[:, j + 1].sum()

    elasticities = [
        np.log(sales(j, 1.01) / sales(j, 1 / 1.01)) / np.log(1.01**2) for j in range(size)
    ]
    display, price = (
        sum(sales(j, **{name: 0.01}) - sales(j, **{name: -0.01}) for j in range(size))
        for name in ("display", "price")
    )
    return [*elasticities, -display / price]


@pytest.mark.parametrize(("n_customers", "each"), [(100, 20), (1000, 3), (3000, 1)])
def test_intervals(n_customers, each, first_seed, report, once):
    def trial(seed):
        truth = Shoppers("none", 5, seed)
        result = dc.fit(truth.draw(n_customers, each, seed))
        figures = true_figures(truth, truth.draw(5000, 1))
        pairs = zip([*result.elasticities, *result.worth], figures, strict=True)
        return [estimate.interval[0] <= true <= estimate.interval[1] for estimate, true in pairs]

    covered = np.array(once(lambda: [trial(first_seed + k) for k in range(30)])[0])
    report(f"95% intervals hold {covered[:, :-1].mean():.0%} of the elasticities")
    report(f"95% intervals hold {covered[:, -1].mean():.0%} of the worths")
    assert covered.mean() > 0.85


@pytest.mark.parametrize("n_products", [4, 8, 20, 60])
def test_ten_thousand_cases(n_products, report, once):
    cases = Shoppers("trees", n_products).draw(2000)
    result, seconds = once(lambda: dc.fit(cases))
    _, theirs = by_xlogit(cases, np.arange(len(cases)) < 1)
    _, plain = timed(lambda: dc.fit(cases, "mnl"))
    report(
        f"{seconds:.1f} s, {seconds / theirs:.1f} times xlogit's {theirs:.2f} s; mnl {plain:.2f} s"
    )
    assert result.status == "converged"


def read_and_fit(path):
    warnings.simplefilter("ignore")
    options = {"price": "price", "features": ["display", "income", "wait"], "customer": "person"}
    cases, seconds = timed(lambda: dc.read_choices(path, **options))
    return dc.fit(cases), seconds


def test_a_million_cases(tmp_path, report, once):
    truth = Shoppers("halo", 20, offer_rate=0.95)
    cases = truth.draw(100_000, 10)
    rows, products = np.nonzero(cases.offered)
    pd.DataFrame(
        {
            "case": rows,
            "person": rows // 10,
            "product": pd.Categorical.from_codes(products, cases.products).astype(str),
            "chosen": cases.counts[rows, products + 1] > 0,
            "price": cases.prices[rows, products],
            "display": cases.features["display"][rows, products],
            "income": cases.features["income"][rows],
            "wait": np.random.default_rng(0).random(len(rows)),
        }
    ).to_parquet(tmp_path / "cases.parquet")
    job = functools.partial(read_and_fit, tmp_path / "cases.parquet")
    ((result, reading), seconds, peak), _ = once(lambda: isolated(job))
    report(f"{len(rows):,} rows: {seconds:.0f} s, of which {reading:.0f} s to read; {peak:,.0f} MB")
    assert result.status == "converged" and peak < 4000


@pytest.mark.parametrize("decoy", ["trees", "halo", "none"])
def test_an_offer_for_one_customer(decoy, report, once):
    truth = Shoppers(decoy, 60, offer_rate=0.3)
    cases = truth.draw(2000)
    model, _ = once(lambda: dc.fit(cases).model)
    rng = np.random.default_rng(0)

    def offer(history, prices, time_limit):
        here = model.at(prices, {"income": history.features["income"][0]}, history)
        return dc.optimize(here, prices, [dc.MaxSize(10)], time_limit)

    offer(cases.of_customer(0), truth.regular, 1)  # the first call imports the optimizer
    found = []
    for customer in range(20):
        setting = cases.of_customer(customer), truth.regular * rng.uniform(0.8, 1.2, 60)
        quick, seconds = timed(functools.partial(offer, *setting, 0.01))
        best = offer(*setting, 30)
        found.append((seconds, quick.revenue / best.bound, best.seconds, best.status == "optimal"))
    seconds, shares, proofs, are_proven = np.array(found).T
    alone = fastest(lambda: model.at(history=setting[0]).probabilities(["p1"]), 20)
    report(
        f"at {1e3 * alone:.1f} ms; with an offer {1e3 * np.median(seconds):.0f} ms "
        f"(worst {1e3 * seconds.max():.0f}), earning {shares.mean():.2%} of the bound "
        f"(worst {shares.min():.2%}); {are_proven.sum():.0f} of 20 proven, in a median of "
        f"{np.median(proofs):.2f} s"
    )
    assert shares.mean() > 0.99
