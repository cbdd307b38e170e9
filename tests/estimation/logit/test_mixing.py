import numpy as np
import pytest
from scipy import optimize, special

from dfchoice.estimation.logit.mixing import Mixing


def test_the_slopes_equal_differences():
    rng = np.random.default_rng(0)
    counts = rng.random((3, 4))
    start = rng.normal(size=26)

    def mixing(point):
        common, mix, liking = np.split(point, [12, 18])
        mix = special.softmax(mix.reshape(3, 2), axis=1)
        return Mixing(np.exp(common).reshape(3, 4), mix, np.exp(liking).reshape(2, 4))

    slopes = mixing(start).slopes(counts / mixing(start).shares)
    expected = optimize.approx_fprime(start, lambda x: -(counts * np.log(mixing(x).shares)).sum())
    assert np.concatenate([part.ravel() for part in slopes]) == pytest.approx(expected, abs=1e-5)
