"""Effective sizes and one mean's score test, against the method's formulas worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from sm_extcontrol._core.inference.base import LARGER, SMALLER
from sm_extcontrol._core.inference.event_counts import EventCounts
from sm_extcontrol._core.inference.moments import Moments
from sm_extcontrol._core.inference.multiplicity import SmallestP
from sm_extcontrol._core.inference.score import EffectScore, MeanScore


def arms(means, squares, sizes):
    """Two arms whose patients' squared deviations average ``squares``."""
    cov = np.zeros((3, 2, 2))
    cov[0, 0, 0], cov[1, 1, 1] = np.divide(squares, np.subtract(sizes, 1))
    return Moments(np.array(means), cov, np.array(sizes, float))


def poisson(overdispersion=None):
    return EventCounts("poisson", 1.0, 1.0, 50.0, np.zeros(2), np.full(2, np.inf), overdispersion)


def test_with_many_events_an_arm_keeps_all_but_ten_events_worth_of_its_own_dispersion():
    # Dispersions of 1 and 3, on 160 and 80 events. Pooled, 5/3: the controls have 48 effective.
    sizes = poisson().mean_sizes(arms([4.0, 4.0], [4.0, 12.0], [40, 20]))
    assert_allclose(sizes, [40, 20] / (10 / 48 * 5 / 3 + 38 / 48 * np.array([1, 3])))


@pytest.mark.parametrize(
    ("mean", "dispersion"),
    [(0.1, (2 + 0.6) / (4 + 0.6)), (0.2, (4 + 0.2) / (8 + 0.2)), (0.25, 0.5)],
)
def test_a_pseudo_event_raises_a_low_dispersion_until_there_are_twenty_events(mean, dispersion):
    """Half the Poisson variance makes 4, 8 and 10 events count as 8, 16 and 20."""
    sizes = poisson().mean_sizes(arms([mean] * 2, [mean / 2] * 2, [20, 20]))
    assert_allclose(sizes, 20 / dispersion)


def test_arms_without_variance_have_the_assumed_dispersion():
    assert_allclose(poisson().mean_sizes(arms([1.0, 2.0], [0.0, 0.0], [30, 20])), [30, 20])


@pytest.mark.parametrize(("squares", "k"), [(12.0, 10 / 3.7), (120.0, 118 / 2)])
def test_the_overdispersion_uses_an_unbiased_square_but_at_least_half_the_plain_square(squares, k):
    """The mean of 2 has a variance of 0.3, or of 3."""
    fitted = poisson(0.0).fitted(arms([2.0, 2.0], [squares] * 2, [41, 41]))
    assert fitted.overdispersion == pytest.approx(k)


def test_one_means_limits_are_in_the_unit_of_the_horizon():
    share, days = (MeanScore(0.8 * c, 0.0, 30.0, "binomial", c, 25.0) for c in (1.0, 365.0))
    assert_allclose(days.interval(0.05), 365 * np.array(share.interval(0.05)))


def test_the_continuity_correction_moves_one_mean_towards_the_exact_test():
    test = MeanScore(0.3, 0.0, np.inf, "binomial", 1.0, 20.0)
    assert (
        test.tail(0.15, LARGER) < test.cautious(LARGER).tail(0.15, LARGER) < binom.sf(5, 20, 0.15)
    )
    assert (
        test.tail(0.5, SMALLER) < test.cautious(SMALLER).tail(0.5, SMALLER) < binom.cdf(6, 20, 0.5)
    )


def test_the_statistic_is_finite_where_the_skewness_correction_has_no_root():
    test = EffectScore(0, 0, np.inf, "poisson", 1, "gaussian", (0, 0.1), (20, 20), overdispersion=2)
    statistics = [test.statistic(null) for null in np.linspace(0, 1, 50)]
    assert np.isfinite(statistics).all() and (np.diff(statistics) < 0).all()


def test_a_vanishing_pvalue_gets_bonferronis_adjustment():
    assert SmallestP(np.eye(3), ["larger"] * 3).chance(1e-300) == pytest.approx(3e-300, abs=0)
