"""The max-t test stays accurate when many tests share its points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sm_extcontrol._core.inference.multiplicity import MOST_TESTS, SmallestP


@pytest.mark.parametrize("k", [3, 40, MOST_TESTS])
@pytest.mark.parametrize("side", ["two-sided", "smaller"])
@pytest.mark.parametrize("p", [1e-6, 1e-3, 0.05])
def test_equal_correlations_against_dunnetts_integral(k, side, p):
    cut = stats.norm.isf(p / 2 if side == "two-sided" else p)

    def rejects(shared):
        """With correlation 1/2, the tests are independent given what they share."""
        one = stats.norm.sf(np.sqrt(2) * cut - shared)
        if side == "two-sided":
            one += stats.norm.sf(np.sqrt(2) * cut + shared)
        return (1 - (1 - one) ** k) * stats.norm.pdf(shared)

    grid = np.linspace(-10, 10, 2001)
    expected = integrate.trapezoid(rejects(grid), grid)
    assert_allclose(SmallestP((1 + np.eye(k)) / 2, [side] * k).chance(p), expected, rtol=0.01)


def test_too_many_are_refused():
    with pytest.raises(ValueError, match=r"at most 100.*holm"):
        SmallestP(np.eye(101), ["larger"] * 101)
