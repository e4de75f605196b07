"""The correction for skewed measurements, against Hall's formula and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

from sm_extcontrol import ExternalControlModel, simulate
from sm_extcontrol._core.inference.base import LARGER, SMALLER, Wald
from sm_extcontrol._core.inference.score import EffectScore
from sm_extcontrol._core.inference.skewness import skew_corrected

from ...examples import model, trial, with_dropout
from ...scenarios import log_normal, overdispersed, unequal
from ...trials import long


def drawn(scenario, seed=0, **more):
    return ExternalControlModel(**scenario._scenario._generate(np.random.default_rng(seed)), **more)


def test_without_covariates_it_is_halls_correction_of_welchs_test():
    rng, (s, a) = np.random.default_rng(0), (np.arange(500) < 300, np.arange(500) < 240)
    y = rng.exponential(size=500) - 1
    built = ExternalControlModel(y, source=s, treat=a, propensity=0.8)
    arms = y[a], y[s & ~a]
    k = np.mean(np.concatenate([stats.zscore(arm) for arm in arms]) ** 3)
    g = k * (1 / 240**2 - 1 / 60**2) / (1 / 240 + 1 / 60) ** 1.5
    for side, null in (("larger", -0.3), ("smaller", 0.3)):
        res = built.fit(cross_fit=True, alternative=side, null=null)
        t, sign = res.tvalues["combined"], 1 if side == "larger" else -1
        both = np.array([t, t + g * t**2 / 3 + g**2 * t**3 / 27 + g / 6])
        expected = stats.t.sf(sign * both, res.df_resid).max()
        assert res.pvalues["combined"] == pytest.approx(expected, rel=1e-3)
    assert res.to_dict()["skewness"] == pytest.approx(k, rel=1e-3)


def test_the_skewness_of_the_estimate_counts_only_the_patients_with_an_outcome():
    """120 are randomized to each arm, which would give g = 0, but only 30 controls are observed."""
    rng, (s, a) = np.random.default_rng(0), (np.arange(400) < 240, np.arange(400) < 120)
    y = rng.exponential(size=400) - 1
    y[150:240] = np.nan
    data = pd.DataFrame({"Y": y, "S": s, "A": a})
    res = model(data, "Y ~ 1", dropout="~ 1").fit(cross_fit=True, alternative="larger", null=-0.4)
    k = np.mean(np.concatenate([stats.zscore(y[:120]), stats.zscore(y[120:150])]) ** 3)
    g = k * (1 / 120**2 - 1 / 30**2) / (1 / 120 + 1 / 30) ** 1.5
    t = res.tvalues["combined"]
    corrected = t + g * t**2 / 3 + g**2 * t**3 / 27 + g / 6
    assert corrected < 0.9 * t
    assert res.pvalues["combined"] == pytest.approx(stats.t.sf(corrected, res.df_resid), rel=0.01)

    borrowing = model(data, "Y ~ 1", dropout="~ 1").fit(cross_fit=True, max_drift=0.01)
    answer, w = borrowing._estimates.test().borrowed, borrowing._estimates.external_weight
    c, n = np.array([1, w - 1, -w]), np.array([120, 30, 160])
    assert answer.g == pytest.approx(k * (c**3 @ n**-2.0) / (c**2 @ n**-1.0) ** 1.5, rel=0.01)


def test_with_the_true_skewness_the_long_tail_is_mended():
    """Exponential outcomes at 60:15, where Welch's test errs on one side."""
    rng, n = np.random.default_rng(0), np.array([60, 15])
    arms = [rng.exponential(size=(20000, size)) for size in n]
    shares = [arm.var(1, ddof=1) / arm.shape[1] for arm in arms]
    t = (arms[0].mean(1) - arms[1].mean(1)) / np.sqrt(sum(shares))
    plain = Wald(0.0, 1.0, 21.0)
    corrected = skew_corrected(plain, 2.0, np.array([1.0, -1.0]), n)
    assert np.mean(t > -plain.limit(0.025, LARGER)) > 0.05
    assert np.mean(t > -corrected.limit(0.025, LARGER)) < 0.025
    assert corrected.limit(0.025, SMALLER) == plain.limit(0.025, SMALLER)


def test_results_that_are_not_clearly_skewed_stay_as_they_are():
    built = drawn(unequal("normal", 40, 60))
    for options in ({}, {"max_drift": 0.2}):
        fits = [built.fit(cross_fit=True, interval=kind, **options) for kind in (None, "wald")]
        assert fits[0].summary_frame().equals(fits[1].summary_frame())
        assert fits[0].means.equals(fits[1].means)


def skew(data):
    patient = data.get("id", data.index)
    return data.assign(Y=data.Y + np.random.default_rng(0).lognormal(1, 1, 320)[patient])


UNEQUAL = trial().pipe(lambda d: d[(d.A == 1) | (d.S == 0) | (d.index % 2 == 0)])
FITS = {
    "difference": (UNEQUAL, {"propensity": 2 / 3}, {}),
    "ratio": (UNEQUAL, {"propensity": 2 / 3}, {"effect": "log_ratio"}),
    "control mean": (trial(), {}, {"effect": "control_mean"}),
    "bounded, at 1:1": (trial(), {}, {"max_drift": 0.5}),
    "strata": (UNEQUAL, {"propensity": 2 / 3, "strata": "sex"}, {}),
    "dropout": (with_dropout(UNEQUAL), {"propensity": 2 / 3, "dropout": "~ x1"}, {}),
    "visits": (long(), {"subject": "id", "visit": "week"}, {"max_drift": 0.5}),
}


@pytest.mark.parametrize("name", FITS)
def test_one_limit_moves_outwards_and_the_estimate_stays(name):
    data, arguments, options = FITS[name]
    built = model(skew(data), **arguments)
    res, plain = (built.fit(cross_fit=True, interval=kind, **options) for kind in (None, "wald"))
    assert res.params.equals(plain.params) and res.bse.equals(plain.bse)
    outwards = (res.conf_int() - plain.conf_int()) * [-1, 1]
    assert (outwards > -1e-12).all(axis=None) and not outwards.loc["ancova"].any()
    assert outwards.loc["combined"].max() > 0.02 * res.bse["combined"]
    assert pickle.loads(pickle.dumps(res)).to_json() == res.to_json()
    if name in ("dropout", "visits"):
        unshifted = res.tipping_point(0, 0).summary_frame().iloc[0]
        assert_allclose(unshifted["estimate":"pvalue"].astype(float), res.summary_frame().iloc[-1])


def test_reversing_the_outcome_reverses_the_interval():
    data = log_normal((40, 20))._scenario._generate(np.random.default_rng(0))
    fits = [
        ExternalControlModel(**data | {"endog": sign * data["endog"]}).fit(cross_fit=True)
        for sign in (1, -1)
    ]
    assert fits[0]._estimates.skewness > 0
    assert_allclose(fits[0].conf_int(), -fits[1].conf_int().iloc[:, ::-1])


def test_the_overdispersion_is_that_of_the_counts():
    """Given no covariates, the frailty's variance is 1.5 e^(1/4) - 1."""
    data = overdispersed((2, 6), (20000, 20000), 0.5)._scenario._generate(np.random.default_rng(0))
    res = ExternalControlModel(family="poisson", **data | {"exog": None}).fit(cross_fit=True)
    test = res._estimates.test()
    assert test.overdispersion == pytest.approx(1.5 * np.exp(0.25) - 1, rel=0.06)
    law = stats.nbinom(1 / test.overdispersion, 1 / (1 + 3 * test.overdispersion))
    third = law.stats("s") * law.std() ** 3
    assert (test._variance(3.0), test._third(3.0)) == pytest.approx((law.var(), third))


def test_overdispersed_arms_that_differ_keep_their_tails():
    """A variance in proportion to the mean gave 0.07 here."""
    scenario = overdispersed((2, 6), (30, 30), 2)
    draws = simulate(scenario, 600, 0, "combined", cross_fit=True).draws
    assert max(np.mean(draws.ci_lower > -4), np.mean(draws.ci_upper < -4)) < 0.045


@pytest.mark.parametrize(("scale", "null"), [("gaussian", -3.0), ("poisson", -1.5)])
def test_restricted_counts_maximize_the_negative_binomial_likelihood(scale, null):
    means, sizes, k = np.array([2.0, 4.0]), np.array([40.0, 20.0]), 2.0

    def pair(control):
        return np.array(
            [control + null if scale == "gaussian" else control * np.exp(null), control]
        )

    def loss(control):
        m = pair(control)
        return -sizes @ (means * np.log(m) - (means + 1 / k) * np.log1p(k * m))

    best = minimize_scalar(loss, bounds=(3.01, 20), method="bounded", options={"xatol": 1e-9}).x
    test = EffectScore(0, 0, 58, "poisson", 1, scale, tuple(means), tuple(sizes), overdispersion=k)
    assert_allclose(test._restricted(null), pair(best), rtol=1e-3)
