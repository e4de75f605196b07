"""Borrowing for both arms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

from sm_extcontrol import PaperScenario, simulate

from ..examples import FAMILIES, assert_same, flat, model, trial


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(4))
def test_weights_minimize_the_adjusted_variance_on_the_simplex(family, seed):
    built = model(trial(family, seed=seed, drift=seed / 2), family=family)
    res = built.fit(prognostic=True)
    assert list(res.params.index) == ["trial_only", "optimized", "prognostic", "combined"]
    assert_allclose(res.params[:2], built.fit().params[:2])
    assert_allclose(res.params["combined"], res.weights @ res.params[:3])
    assert res.weights.min() >= 0
    assert res.weights.sum() == pytest.approx(1)
    cov = res.cov_params().to_numpy()[:3, :3] / res.bse.iloc[0] ** 2
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(
        lambda w: w @ cov @ w, np.ones(3) / 3, bounds=[(0, 1)] * 3, constraints=total, tol=1e-12
    )
    assert_allclose(res.weights @ cov @ res.weights, best.fun, rtol=1e-7)
    for cov_type in ("HC0", "fay-graubard"):
        assert_allclose(built.fit(cov_type=cov_type, prognostic=True).params, res.params)


def test_a_linear_learner_gives_the_default_score():
    built = model(trial())
    assert_same(built.fit(prognostic=LinearRegression()), built.fit(prognostic=True))
    built = model(trial("binomial"), family="binomial")
    learned = built.fit(prognostic=LogisticRegression(C=1e12, tol=1e-10))
    assert_allclose(learned.params, built.fit(prognostic=True).params, atol=1e-5)


def test_the_learner_is_copied_and_sees_the_external_rows_alone():
    seen = []

    class Spy:
        def fit(self, x, y):
            self.fitted = True
            seen.append(y)

        def predict(self, x):
            return x[:, 0]

    data, spy = trial(), Spy()
    res = model(data).fit(prognostic=spy)
    res.randomization_test(5, rng=0)
    assert not hasattr(spy, "fitted")
    assert len(seen) == 1
    assert_allclose(seen[0], data.Y[data.S == 0])
    assert "Prognostic score: from Spy" in flat(res.summary())


def test_an_unseeded_learner_repeats():
    built = model(trial())
    assert_same(*(built.fit(prognostic=RandomForestRegressor(5)) for _ in range(2)))


def test_refusals():
    with pytest.raises(ValueError, match="classifier"):
        model(trial()).fit(prognostic=LogisticRegression())
    with pytest.raises(ValueError, match="at least 2 external"):
        model(trial().query("S == 1")).fit(prognostic=True)


def test_it_nears_the_efficiency_bound_in_a_small_trial():
    row = simulate(PaperScenario("A"), 500, rng=0, prognostic=True).summary_frame().loc["combined"]
    assert row["variance"] < 0.10 + 2 * row["variance_mcse"]
    assert row["coverage"] > 0.94 - 2 * row["coverage_mcse"]


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@pytest.mark.parametrize("seen", [1, 30])
def test_a_score_is_named_only_if_one_was_fitted(seen):
    data = trial()
    data.loc[data.index[data.S == 0][seen:], "Y"] = np.nan
    res = model(data, "Y ~ 1", dropout="~ 1").fit(cross_fit=True)
    assert ("Prognostic score" in flat(res.summary(full=True))) == (seen > 1)
