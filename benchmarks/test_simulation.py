"""The paper's three synthetic tables, on new draws."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import dfchoice as dc
from benchmarks.tools import timed
from dfchoice.core.threads import one_blas_thread

FAMILIES = ("latent-class", "halo", "ranking", "forest")
METHODS = {
    "latent-class": {},
    "halo": {},
    "ranking": {},
    "hcg": {"warm_start": "ranking"},
    "auto": {},
}
# Means over the five instances of the paper's decision forest, in the order of FAMILIES.
PUBLISHED = {
    "kl": (0.40, 1.94, 0.79, 3.09),
    "l1": (3.32, 12.44, 3.70, 9.19),
    "ratio": (100.0, 96.7, 98.5, 98.6),
}


def show(report, measure, family, means):
    cells = ", ".join(
        f"{method} {100 * mean:.2f}" for method, mean in zip(METHODS, means, strict=True)
    )
    report(
        f"{measure} on {family}: {cells}; "
        f"published forest {PUBLISHED[measure][FAMILIES.index(family)]}"
    )


def held_out(family, seed):
    data = dc.draw_choices(
        dc.ground_truth(family, seed=seed),
        dc.draw_assortments(9, 50, seed=seed),
        100_000,
        seed=seed,
    )
    with one_blas_thread():
        return [score.kl for score in dc.compare(data, METHODS, floor=1e-9)]


def test_held_out_kl(once, report):
    with ProcessPoolExecutor() as pool:
        found, _ = once(
            lambda: [list(pool.map(held_out, [family] * 5, range(5))) for family in FAMILIES]
        )
    for family, rows in zip(FAMILIES, found, strict=True):
        show(report, "kl", family, np.mean(rows, axis=0))
    for rows, published in zip(found, PUBLISHED["kl"], strict=True):
        *rivals, default = 100 * np.mean(rows, axis=0)
        assert default <= min(1.05 * min(rivals), published)


def test_l1_error_and_revenue_gap(once, report):
    result, seconds = once(dc.run_study)
    assert not any(row.error for row in result.rows)
    for measure in ("l1", "ratio"):
        for family in FAMILIES:
            show(
                report,
                measure,
                family,
                [getattr(x, measure) for x in result.summary() if x.truth == family],
            )
    for method in METHODS:
        ratios = [row.ratio for row in result.rows if row.method == method]
        report(f"{method}: mean {np.mean(ratios):.2%}, worst {min(ratios):.2%}")
    report(f"the whole study took {seconds:.0f} s")
    assert np.mean([row.ratio for row in result.rows if row.method == "auto"]) >= 0.98


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_revenue_gap_on_other_seeds(seed, once, report):
    ratios = [row.ratio for row in once(lambda: dc.run_study(methods=["auto"], seed=seed))[0].rows]
    report(f"auto: mean {np.mean(ratios):.2%}, worst {min(ratios):.2%}")
    assert np.mean(ratios) >= 0.985


def test_two_workers(once, report):
    options = {"methods": ["hcg", "exact", "regularized"], "n_choices": 50_000, "replications": 3}
    one, alone = timed(lambda: dc.run_study(workers=1, **options))
    two, seconds = once(lambda: dc.run_study(workers=2, **options))
    assert one == two
    report(f"{alone:.1f} s against {seconds:.1f} s, {alone / seconds:.2f} times as fast")
