"""The correction for an effect that scales a skewed outcome, by formula and by simulation."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sm_extcontrol import ExternalControlModel
from sm_extcontrol._core.inference.base import LARGER, SMALLER, Wald
from sm_extcontrol._core.inference.skewness import skew_corrected
from sm_extcontrol._estimators.analysis import analyse

TRIAL, TREATED = np.arange(400) < 240, np.arange(400) < 120
HALVED = np.random.default_rng(0).exponential(size=400) * np.where(TREATED, 0.5, 1)


def fit(y=HALVED, **options):
    built = ExternalControlModel(y, source=TRIAL, treat=TREATED, propensity=0.5)
    return built.fit(cross_fit=True, **options)


def hall(t, g):
    return t + g * t**2 / 3 + g**2 * t**3 / 27 + g / 6


def test_a_margin_is_tested_with_sds_in_proportion_to_the_means_under_it():
    arms, null = (HALVED[:120], HALVED[120:240]), -0.75
    k = np.mean(np.concatenate([stats.zscore(arm) for arm in arms]) ** 3)
    sd1, sd0 = HALVED[:240].mean() + np.array([null, -null]) / 2
    g = k * (sd1**3 - sd0**3) / (sd1**2 + sd0**2) ** 1.5 / np.sqrt(120)
    res = fit(alternative="larger", null=null)
    t = res.tvalues["combined"]
    assert 1 < hall(t, g) < 0.95 * t
    assert res.pvalues["combined"] == pytest.approx(stats.t.sf(hall(t, g), res.df_resid), rel=1e-3)


def test_the_borrowed_control_mean_is_scaled_as_one_arm():
    res, null = fit(max_drift=0.01), -0.7
    test, w = res._estimates.test().borrowed, res._estimates.external_weight
    c, n = np.array([1, w - 1, -w]), np.array([120, 120, 160])
    control = (1 - w) * HALVED[120:240].mean() + w * HALVED[240:].mean()
    precision = np.array([120, 1 / np.sum(c[1:] ** 2 / n[1:])])
    control = np.average([HALVED[:120].mean() - null, control], weights=precision)
    sds = c * [control + null, control, control]
    g = res._estimates.skewness * np.sum(sds**3 / n**2) / np.sum(sds**2 / n) ** 1.5
    expected = stats.t.sf(hall((test.estimate - null) / test.std_err, g), test.df)
    assert 0 < w < 1 and test.tail(null, LARGER) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"max_drift": 0.1}])
def test_it_needs_a_natural_zero_and_leaves_the_estimate(options):
    positive, shifted, negative = (fit(y, **options) for y in (HALVED, HALVED - 0.1, -HALVED))
    (low, high), unscaled = positive.conf_int().loc["combined"], shifted.conf_int().loc["combined"]
    assert positive.params["combined"] == pytest.approx(shifted.params["combined"])
    assert low < unscaled.iloc[0] - 0.002 and high == pytest.approx(unscaled.iloc[1])
    assert negative.conf_int().loc["combined"].tolist() == pytest.approx([-high, -low])
    assert options or positive.pvalues["combined"] == pytest.approx(shifted.pvalues["combined"])
    stored = pickle.loads(pickle.dumps(positive))
    assert stored.to_json() == positive.to_json()
    assert (
        stored.drift_sensitivity()
        .summary_frame()
        .equals(positive.drift_sensitivity().summary_frame())
    )


def test_a_fit_stored_by_an_earlier_release_is_solved_again_without_it():
    analysis = fit(max_drift=0.1)._analysis
    earlier = analyse(analysis.sample, replace(analysis.options, before_format_5=True))
    unscaled = fit(HALVED - 0.1, max_drift=0.1).conf_int().loc["combined"]
    assert earlier.estimates.test().interval(0.05) == pytest.approx(unscaled.tolist())


def test_the_long_tail_of_a_halved_outcome_is_mended():
    """Exponential outcomes at 20:20, where the correction for equal SDs does nothing."""
    treated, control = np.random.default_rng(0).exponential(size=(2, 4000, 20))
    treated /= 2
    std_errs = np.sqrt((treated.var(1, ddof=1) + control.var(1, ddof=1)) / 20)
    missed = np.zeros(2)
    for m1, m0, std_err in zip(treated.mean(1), control.mean(1), std_errs, strict=True):
        welch = Wald(m1 - m0, std_err, 29.0)
        tests = welch, skew_corrected(welch, 2.0, [1, -1], [20, 20], m0)
        missed += [test.tail(-0.5, LARGER) <= 0.025 for test in tests]
    assert missed[0] / 4000 > 0.045 and missed[1] / 4000 < 0.03


@settings(max_examples=40, deadline=None)
@given(
    st.floats(-0.9, 3),
    st.floats(0.05, 1),
    st.floats(0.5, 5),
    st.sampled_from([(30, 30), (40, 10), (10, 20)]),
    st.sampled_from([LARGER, SMALLER]),
)
def test_a_looser_margin_never_fails_and_the_limits_invert_the_test(effect, se, k, sizes, side):
    test = skew_corrected(Wald(effect, se, 40.0), k, [1, -1], sizes, 1.0)
    tails = np.array([test.tail(effect - side * t * se, side) for t in np.linspace(-4, 15, 60)])
    assert (tails[1:] <= tails[:-1] * (1 + 1e-3)).all()  # a dip within a step of the grid may stay
    equal_sds = skew_corrected(Wald(effect, se, 40.0), k, [1, -1], sizes)
    assert test.tail(0.0, side) == pytest.approx(equal_sds.tail(0.0, side))
    for level in (1e-5, 0.025, 0.5, 0.9):
        assert test.tail(test.limit(level, side), side) == pytest.approx(level, rel=1e-6)
