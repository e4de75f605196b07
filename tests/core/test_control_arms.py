"""The spread of earlier control arms, against metafor, RBesT, statsmodels and closed forms."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

from sm_extcontrol._core.control_arms import ControlArms

from ..published import ANSWERS, as_metafor, means, risks

SETS = {"as": risks, "crohn": means}


def measured(y, v, sizes=np.nan):
    y = np.asarray(y, float)
    ones = np.ones(len(y))
    return ControlArms(tuple(map(str, range(len(y)))), "gaussian", y, v * ones, sizes * ones)


@pytest.mark.qualification
@pytest.mark.parametrize("name", SETS)
def test_metafor(name):
    expected = np.hstack(list(ANSWERS["metafor"]["by_disease"][name].values()))
    np.testing.assert_allclose(as_metafor(SETS[name]()), expected, rtol=0, atol=1e-5)


@pytest.mark.qualification
@pytest.mark.parametrize("name", SETS)
def test_near_rbest(name):
    """Its prior on tau makes it another method, so it is only near."""
    history, theirs = SETS[name](), ANSWERS["RBesT"][name]
    width = np.ptp(theirs["interval_95"])
    assert history.prediction_interval() == pytest.approx(theirs["interval_95"], abs=0.05 * width)
    assert history.effective_size == pytest.approx(theirs["effective_size"], rel=0.15)


@pytest.mark.qualification
@pytest.mark.parametrize("seed", range(5))
def test_statsmodels(seed):
    rng = np.random.default_rng(seed)
    v = rng.uniform(0.02, 0.3, 12)
    arms = measured(rng.normal(0, np.sqrt(v + 0.5)), v)
    theirs = combine_effects(arms.estimates, v, method_re="pm", atol=1e-10, maxiter=500)
    ours = arms.predict(arms.tau)
    assert arms.tau**2 == pytest.approx(theirs.tau2)
    assert (arms.q(), ours.mean) == pytest.approx((theirs.q, theirs.mean_effect_re))
    assert ours.variance == pytest.approx(theirs.tau2 + theirs.var_eff_w_re)
    np.testing.assert_allclose(ours.weights, theirs.weights_rel_re)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_equal_variances_have_a_closed_form(unit):
    y, v = np.array([57.0, -96, -12, 30]), 100.0
    arms, squares = measured(unit * y, unit**2 * v), ((y - y.mean()) ** 2).sum()
    targets = [3, *stats.chi2.ppf([0.3, 0.95, 0.05], 3)]
    found = np.array([arms.tau, arms.tau_upper, *arms.tau_interval(0.1)]) / unit
    np.testing.assert_allclose(found, np.sqrt(squares / targets - v), rtol=1e-9)


def test_studies_that_agree_have_no_spread():
    arms = measured([2, 2, 2], 0.3)
    assert (arms.tau, arms.tau_upper, *arms.tau_interval()) == (0, 0, 0, 0)
    assert arms.predict().variance == pytest.approx(0.1)


def test_the_upper_limit_covers_seven_times_in_ten():
    rng, v = np.random.default_rng(0), np.array([0.02, 0.05, 0.1, 0.3, 0.04])
    draws = rng.normal(0, np.sqrt(v + 0.4**2), (1500, 5))
    assert np.mean([measured(y, v).tau_upper >= 0.4 for y in draws]) == pytest.approx(
        0.7, abs=0.035
    )


def test_one_study_needs_a_prespecified_tau():
    arms = measured([5], 4.0, 25)
    assert np.isnan([arms.tau, arms.tau_upper, arms.q_pvalue(), *arms.predict().interval()]).all()
    prediction = arms.predict(1.5)
    # The study and the new trial each lie tau from the centre.
    assert prediction.interval() == pytest.approx(
        stats.norm(5, np.sqrt(4 + 2 * 1.5**2)).interval(0.95)
    )
    assert prediction.effective_size == pytest.approx(100 / 8.5)
    assert arms.notes() and not arms.notes(1.5)


def test_with_no_spread_a_study_is_worth_its_own_size():
    events, size = np.array([3000.0]), np.array([10000.0])
    for of in (ControlArms.of_risks, ControlArms.of_rates):
        prediction = of(("a",), events, size).predict(0)
        assert prediction.natural_mean == pytest.approx(0.3, rel=1e-3)
        assert prediction.effective_size == pytest.approx(10000, rel=1e-3)


def test_the_pooled_sd():
    sd, n = np.array([2.0, 4, 9]), np.array([11, 31, np.nan])
    arms = measured([0, 1, 2], sd**2 / np.nan_to_num(n, nan=1), n)
    assert arms.patient_sd == pytest.approx(np.sqrt((10 * 4 + 30 * 16) / 40))


def test_joining_keeps_each_study():
    counted = ControlArms.of_risks(("a", "b"), np.array([0.0, 5]), np.array([20.0, 10]))
    adjusted = ControlArms(("c",), "binomial", np.zeros(1), np.ones(1), np.array([7.0]))
    both = adjusted.joined(counted)
    assert both.names == ("c", "a", "b")
    np.testing.assert_allclose(both.estimates, [0, np.log(0.5 / 20.5), 0])
    np.testing.assert_allclose(both.variances, [1, 2 + 1 / 20.5, 2 / 5.5])
    np.testing.assert_allclose(both.observed(0.05)[:, 0], [0.5, 0, 0.5])
    assert both.observed(0.05)[1, 1] == 0


def counted(of, events, sizes):
    return of(
        tuple(map(str, range(len(events)))), np.asarray(events, float), np.asarray(sizes, float)
    )


@pytest.mark.parametrize("of", [ControlArms.of_risks, ControlArms.of_rates])
def test_rare_events_are_predicted_without_bias(of):
    """The weighted mean of the log odds is about 6% for a true 5%."""
    rng, n = np.random.default_rng(0), np.resize([40, 80, 120], 25)
    histories = [counted(of, rng.binomial(n, 0.05), n) for _ in range(300)]
    predicted = [arms.predict().natural_mean for arms in histories]
    assert np.mean(predicted) == pytest.approx(0.05, abs=3 * stats.sem(predicted))


@pytest.mark.parametrize("of", [ControlArms.of_risks, ControlArms.of_rates])
def test_counts_are_pooled_at_a_tau_of_zero_and_averaged_at_a_large_tau(of):
    arms = counted(of, [0, 3, 20], [50, 100, 250])
    assert arms.predict(0).natural_mean == pytest.approx(23 / 400)
    assert arms.predict(0).effective_size == pytest.approx(400)
    assert arms.predict(1e4).natural_mean == pytest.approx((0 + 0.03 + 0.08) / 3)
    halved = arms.overdispersed(np.array([1, 1, 2.0])).predict(0)
    assert (halved.natural_mean, halved.effective_size) == pytest.approx((13 / 275, 275))


def test_with_no_events_the_prediction_is_half_an_event():
    n = [30, 69]
    assert counted(ControlArms.of_risks, [0, 0], n).predict().natural_mean == pytest.approx(0.005)
    assert counted(ControlArms.of_risks, n, n).predict().natural_mean == pytest.approx(0.995)
    assert counted(ControlArms.of_rates, [0, 0], n).predict().natural_mean == pytest.approx(
        0.5 / 99
    )
