import numpy as np
import pytest

import dfchoice as dc


@pytest.mark.parametrize(
    ("n", "m", "depth", "loose", "tight"),
    [
        (2000, 100, 25, 0.0139, 2.83e-16),
        (2000, 20000, 39, 7.88e5, 50.8),
        (5000, 1000, 31, 0.000165, 1.93e-14),
        (10000, 2000, 33, 6.21e-12, 5.63e-25),
    ],
)
def test_depth_bounds_match_the_papers_table(n, m, depth, loose, tight):
    assert dc.depth_bound(n, m) == (depth, pytest.approx(tight, rel=0.01, abs=0))
    assert dc.depth_bound(n, m, tight=False) == (depth, pytest.approx(loose, rel=0.01, abs=0))


def test_the_sampling_bound_follows_theorem_4():
    assert dc.sampling_bound(8, 400, 2, delta=4 / np.e**4) == pytest.approx(2 / 20 * (3 + 3 * 2))
