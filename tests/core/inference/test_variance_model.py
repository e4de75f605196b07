"""The score test's variance model, against formulas that are worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sm_extcontrol._core.effects import DIFFERENCE
from sm_extcontrol._core.inference.event_counts import EventCounts
from sm_extcontrol._core.inference.moments import Moments
from sm_extcontrol._core.inference.score import _smaller_root

from ...examples import model

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")


def two_arms(treated, controls, family="gaussian", **options):
    a = np.repeat([1, 0], [len(treated), len(controls)])
    data = pd.DataFrame({"Y": np.append(treated, controls), "S": 1, "A": a})
    return model(data, "Y ~ 1", family=family, propensity=a.mean()).fit(cross_fit=True, **options)


def counts(family, top, k=None):
    return EventCounts(family, 1.0, 1.0, 98.0, np.zeros(2), np.full(2, top), k)


def test_the_degrees_of_freedom_fall_with_overdispersion():
    rng = np.random.default_rng(0)
    arms = rng.integers(2, size=(2, 100))
    assert two_arms(*arms, "binomial")._estimates.test().df == 198
    assert two_arms(*arms, "binomial", cov_type="HC0")._estimates.test().df == np.inf
    arms = rng.negative_binomial(1, 0.25, (2, 200))
    k = np.sum(arms.var(1) - arms.mean(1)) / np.sum(arms.mean(1) ** 2)
    test = two_arms(*arms, "poisson")._estimates.test()
    assert k > 0.5 and test.df == pytest.approx(398 / (1 + k), rel=0.03)


def test_effective_sizes_reproduce_the_variances():
    """Each group bears on both means, and the arms have one dispersion, so none is pooled away."""
    means, n = np.array([0.5, 0.5]), np.array([500, 500])
    cov = 1e-5 * np.array([[[30, 4], [4, 3]], [[2, 5], [5, 20]], [[0, 0], [0, 9]]])
    moments, events = Moments(means, cov, n), counts("binomial", 1.0)
    variances = 0.25 / events.mean_sizes(moments) * n / (n - 1)
    assert_allclose(variances, cov.sum(0).diagonal())
    parts = 0.25 / events.sizes(Moments(means, cov, n), DIFFERENCE) * n / (n - 1)
    assert parts.sum() == pytest.approx(np.array([1, -1]) @ cov.sum(0) @ [1, -1])


@pytest.mark.parametrize("k", [0.0, 0.4])
def test_a_mean_count_has_the_negative_binomial_cumulants(k):
    null, n = 2.0, 50
    patient = stats.nbinom(1 / k, 1 / (1 + k * null)) if k else stats.poisson(null)
    variance, skewness = patient.stats("vs")
    cumulants = counts("poisson", np.inf, k).mean_score(3.0, 0.3, n)._cumulants(null)
    assert_allclose(cumulants, [1.0, variance / n, skewness * variance**1.5 / n**2])


def test_the_smaller_of_two_close_roots():
    assert _smaller_root(1.0, 0.7, 0.12) == pytest.approx(0.3)


def test_skewness_counts_from_two_standard_errors():
    rng, found = np.random.default_rng(0), set()
    for arms in rng.gamma(10, size=(12, 2, 50)):
        z = stats.skew(arms, axis=1).mean() / np.sqrt(6 / 100)
        if abs(z - 2) > 0.1:
            assert bool(two_arms(*arms)._estimates.skewness) == (z > 2)
            found.add(int(z))
    assert {1, 2} <= found


def test_a_restricted_mean_is_at_most_its_horizon():
    assert EventCounts("binomial", 5.0, 1.0, 98.0, np.zeros(2), np.full(2, 5.0)).top == 5
