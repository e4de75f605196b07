"""The search for a size, on power curves that are known exactly."""

import numpy as np
import pytest
from scipy.special import ndtr
from statsmodels.discrete.discrete_model import Probit

from sm_extcontrol._planning.search import PowerCurve, Search

REPS, ROUND = 1600, 100


def plain(n):
    return ndtr(0.3 * np.sqrt(n) - 1.96)


def with_an_allowance(n):
    """The external mean's variance and the bias allowance do not shrink."""
    return ndtr((0.6 - 0.2) / np.sqrt(1 / n + 0.006) - 1.96)


def with_a_cliff(n):
    """Smaller trials cannot be fitted."""
    return plain(n) if n >= 80 else 0.0


def finished(power, seed, guess, target=0.8, most=5000):
    rng, search, draws = np.random.default_rng(seed), Search(target, REPS, guess, 2, most), 0
    while not search.over:
        size, draws = search.proposal(), draws + ROUND
        search.record(size, ROUND, rng.binomial(ROUND, power(size)))
        assert draws < 20 * REPS
    return search, draws


def test_the_curve_is_a_probit_regression():
    sizes, rejections = np.array([70.0, 90, 120]), np.array([2100.0, 2430, 2720])
    curve = PowerCurve.fit(sizes, np.full(3, 3000.0), rejections, 90)
    rejected = (np.arange(3000) < rejections[:, None]).ravel()
    x = np.column_stack([np.ones(9000), np.repeat(np.sqrt(sizes / 90), 3000)])
    reference = Probit(rejected, x).fit(disp=False)
    assert curve.coef == pytest.approx(reference.params, abs=0.002)
    assert curve.cov == pytest.approx(reference.cov_params(), rel=0.005)


@pytest.mark.parametrize(("power", "target"), [(plain, 0.9), (with_an_allowance, 0.8)])
def test_the_size_has_the_power_within_the_stated_error(power, target):
    runs = [finished(power, seed, [10, 70, 900][seed % 3], target) for seed in range(36)]
    exact = next(n for n in range(2, 5000) if power(n) >= target)
    errors = np.array([(s.power - power(s.size)) / s.power_error for s, _ in runs])
    size_errors = np.array([(s.size - exact) / s.curve.size_error(s.size) for s, _ in runs])
    for each in (errors, size_errors):
        assert abs(each.mean()) < 3 / np.sqrt(len(runs))
        assert 0.65 < each.std() < 1.35
    assert all(s.power_error <= np.sqrt(target * (1 - target) / REPS) for s, _ in runs)
    assert np.mean([draws for _, draws in runs]) < 1.5 * REPS


def test_sizes_that_cannot_be_fitted_do_not_mislead_it():
    for seed in range(4):
        assert abs(with_a_cliff(finished(with_a_cliff, seed, 20)[0].size) - 0.8) < 0.035


def test_the_ends_of_the_range():
    search, draws = finished(plain, 0, 20, most=40)
    assert search.out_of_reach and not search.settled
    assert draws < REPS
    search, _ = finished(lambda n: 0.97, 0, 50)
    assert search.settled and search.size == 2
