"""The default fit: held-out error, and time."""

import csv
import functools
import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from benchmarks.tools import complete_journey, forest_data, geometric_mean, isolated, timed, true_kl
from dfchoice.core.threads import one_blas_thread

RIVALS = ("mnl", "halo", "halo_ridge", "hcg")
# Categories that played no part in designing the method.
FRESH = (
    "DELI MEATS",
    "HISPANIC",
    "ICE CREAM/MILK/SHERBTS",
    "MEAT - SHELF STABLE",
    "COOKIES/CONES",
    "DRY BN/VEG/POTATO/RICE",
    "CHICKEN",
    "BAKED SWEET GOODS",
)


def papers_procedure(train, method, **options):
    start = dc.fit(train, "ranking")
    depths = {"depth": [3, 4, 5]}
    return dc.cross_validate(train, method, depths, folds=4, warm_start=start, **options).result


def fit(name, train):
    if name in ("hcg", "rts"):
        return papers_procedure(train, name)
    if name.endswith("_newton"):
        return papers_procedure(train, name.removesuffix("_newton"), master="newton")
    if name == "hcg_default":
        return dc.fit(train, "hcg")
    if name == "halo_ridge":
        return dc.cross_validate(train, "halo", {"ridge": [1, 10, 100, 1000, 1e4]}, folds=4).result
    return dc.fit(train, name)


def held_out(data, methods=("auto", *RIVALS)):
    """KL x 100 by method, on five folds of the assortments sorted as text."""
    names = ["|".join(sorted(np.array(data.products, str)[row])) for row in data.offered]
    order = np.argsort(names)
    pairs = dc.split(
        dc.ChoiceData(data.products, data.offered[order], data.counts[order]), 5, seed=0
    )
    with one_blas_thread():
        return {
            name: 100
            * np.mean(
                [dc.kl_divergence(fit(name, train).model, test, 1e-9) for train, test in pairs]
            )
            for name in methods
        }


def table(sets, once, report, measure=held_out):
    with ProcessPoolExecutor() as pool:
        rows = dict(zip(sets, once(lambda: list(pool.map(measure, sets.values())))[0], strict=True))
    for name, row in rows.items():
        report(f"{name}: " + ", ".join(f"{method} {kl:.3f}" for method, kl in row.items()))
    return rows


def summarize(label, rows, rivals, report):
    """The default's error against each rival's, and at worst against the best rival's."""
    ratios = {m: geometric_mean([rows[n]["auto"] / rivals[n][m] for n in rows]) for m in RIVALS}
    means = (f"{ratio:.3f} of {m}" for m, ratio in ratios.items())
    worst = max(rows[n]["auto"] / min(rivals[n][m] for m in RIVALS) for n in rows)
    report(f"against {label}: {', '.join(means)}; at worst {worst:.3f} of the best rival")
    return ratios, worst


def reference_sets(shared):
    """The reference's errors, and the data, by the name of the set."""
    with (shared / "choices" / "reference.csv").open() as file:
        reference = {
            row["name"]: {m: float(row[m]) for m in RIVALS} for row in csv.DictReader(file)
        }
    return reference, {x: dc.read_choices(shared / "choices" / f"{x}.csv") for x in reference}


def test_the_papers_procedure(shared, once, report):
    reference, sets = reference_sets(shared)
    methods = ("hcg", "rts", "hcg_newton", "rts_newton", "hcg_default")
    rows = table(sets, once, report, functools.partial(held_out, methods=methods))
    for method in methods:
        ratios = {name: row[method] / reference[name]["hcg"] for name, row in rows.items()}
        real = geometric_mean([x for name, x in ratios.items() if not name.startswith("synthetic")])
        overall = geometric_mean(list(ratios.values()))
        report(
            f"{method}: {real:.3f} of the reference on real sets, {overall:.3f} on all, "
            f"at worst {max(ratios.values()):.2f}"
        )
        assert method not in ("hcg", "rts") or max(real, overall) <= 1.03


def test_the_time_of_distillation(shared, once, report):
    sets = reference_sets(shared)[1]
    hotel = shared.parent / "features" / "hotel.csv.gz"
    if hotel.exists():
        frame = pd.read_csv(hotel)
        sets["hotel"] = dc.read_choices(frame[frame.fold != 0][["case", "product", "chosen"]])
    for kind, n in itertools.product(("halo", "latent-class"), (8, 10, 13, 20)):
        truth = dc.ground_truth(kind, n, seed=5)
        sets[f"{kind} {n}"] = dc.draw_choices(truth, dc.draw_assortments(n, 80), 40_000)

    def seconds(data):
        fits = [timed(functools.partial(dc.fit, data, method)) for method in ("blend", "auto")]
        (blend, _), (auto, _) = fits
        assert len(data.products) > 10 or auto.settings["thinning_kl"] <= 1e-5
        assert blend.status == auto.status == "converged"
        return [each for _, each in fits]

    seconds(dc.example()[0])  # imports
    times, _ = once(lambda: {name: seconds(data) for name, data in sets.items()})
    for name, (blend, auto) in times.items():
        report(f"{name}: auto {auto:.1f} s, {auto / blend:.1f} times the blend")


def test_reference_sets(shared, once, report):
    reference, sets = reference_sets(shared)
    rows = table(sets, once, report)
    assert [rows[n]["mnl"] for n in rows] == pytest.approx(
        [reference[n]["mnl"] for n in rows], abs=2e-3
    )  # same folds
    real = {name: row for name, row in rows.items() if not name.startswith("synthetic")}
    ratios, worst = summarize("reference.csv", real, reference, report)
    summarize("this run", real, real, report)
    assert ratios["hcg"] <= 0.84 and ratios["halo_ridge"] <= 0.97 and worst <= 1.06
    for name in rows.keys() - real.keys():
        assert rows[name]["auto"] <= 1.05 * min(reference[name].values())


def test_fresh_categories(once, report):
    options = {
        "group": "manufacturer_id",
        "top": 9,
        "every": 13,
        "per": "line",
        "min_purchases": 30,
    }
    log = complete_journey()
    rows = table(
        {x: dc.read_sales(log[log.product_category == x], **options) for x in FRESH}, once, report
    )
    ratios, worst = summarize("this run", rows, rows, report)
    assert ratios["hcg"] <= 0.93 and max(ratios["halo_ridge"], ratios["mnl"]) <= 1.005
    assert worst <= 1.05


@pytest.mark.parametrize(("n", "m"), [(9, 100), (40, 1000), (500, 2000)])
def test_default_fit(n, m, once, report):
    truth, data = forest_data(n, m, 1000 * m)
    (result, seconds, peak), _ = once(lambda: isolated(functools.partial(dc.fit, data)))
    report(
        f"auto {seconds:.0f} s, {peak:.0f} MB, {result.status}, "
        f"true KL x 100 {true_kl(truth, result.model):.2f}"
    )
    assert result.status == "converged"
    assert true_kl(truth, result.model) <= {9: 0.55, 40: 0.12, 500: 15.5}[n]
    for method in ("mnl", "hcg", "halo"):
        rival = dc.fit(data, method, time_limit=60)
        report(f"{method} {rival.seconds:.1f} s, true KL x 100 {true_kl(truth, rival.model):.2f}")
    if n == 9:
        report(f"optimized in {dc.optimize(result.model, np.arange(1, 10)).seconds:.3f} s")
