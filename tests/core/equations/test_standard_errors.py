"""The small-sample and bootstrap errors, against closed forms and statsmodels' own fits."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from sm_extcontrol import InferenceWarning, NoBorrowingWarning, PaperScenario, simulate

from ...examples import FORMULA, model, trial


def test_without_covariates_or_external_rows_it_is_welchs_test():
    data = trial(varying=True).query("S == 1")
    with pytest.warns(NoBorrowingWarning):
        res = model(data, "Y ~ 1", propensity=data.A.mean()).fit()
    welch = stats.ttest_ind(data.Y[data.A == 1], data.Y[data.A == 0], equal_var=False)
    assert_allclose(res.tvalues, welch.statistic)
    assert_allclose(res.pvalues, welch.pvalue)


def test_trial_only_has_leverage_adjusted_residuals():
    data = trial()
    own = data.query("S == 1")
    x = np.column_stack([np.ones(len(own)), own[["x1", "x2", "sex"]]])
    influence = np.zeros(len(own))
    for arm, sign in ((1, 1), (0, -1)):
        rows = (own.A == arm).to_numpy()
        fit = smf.ols(FORMULA, own[rows]).fit()
        predicted = x @ fit.params.to_numpy()
        residual = fit.resid / np.sqrt(1 - fit.get_influence().hat_matrix_diag)
        influence += sign * (predicted - predicted.mean()) / len(own)
        influence[rows] += sign * residual * (x.mean(0) @ np.linalg.pinv(x[rows]))
    assert_allclose(model(data).fit().bse["trial_only"], np.linalg.norm(influence))


def test_the_combined_error_pays_for_choosing_lambda():
    res = model(trial(drift=1.0)).fit()
    weights = res.weights.to_numpy()
    assert res.bse["combined"] ** 2 > weights @ res.cov_params().iloc[:2, :2] @ weights


def test_the_default_interval_covers_where_the_plain_one_does_not():
    default, plain = (
        simulate(PaperScenario("A"), 400, rng=0, cov_type=kind).summary_frame().loc["combined"]
        for kind in ("small-sample", "HC0")
    )
    assert default["coverage"] > 0.94
    assert plain["coverage"] < 0.90


def test_bootstrap_agrees_with_the_sandwich_in_a_large_trial():
    big = model(trial(n_trial=800, n_external=800))
    boot, plain = big.fit(cov_type="bootstrap", reps=600, rng=0), big.fit(cov_type="HC0")
    assert_allclose(boot.params, plain.params)
    # 600 resamples give a standard error to about 3%.
    assert_allclose(boot.bse, plain.bse, rtol=0.1)
    assert_allclose(boot.means["std_err"], plain.means["std_err"], rtol=0.1)
    assert not boot.use_t


def test_bootstrap_repeats_for_any_number_of_workers():
    shared = model(trial())
    first, second, other = (
        shared.fit(cov_type="bootstrap", reps=24, rng=seed, n_jobs=n)
        for seed, n in ((1, 1), (1, 2), (2, 1))
    )
    assert first.bse.equals(second.bse)
    assert not first.bse.equals(other.bse)
    assert np.isfinite(first.compare()["std_err"]).all()


def test_failed_resamples_are_counted():
    data = trial("binomial")
    control = data.index[(data.S == 1) & (data.A == 0)]
    data.loc[control, "Y"] = 0
    data.loc[control[:3], "Y"] = 1
    with pytest.warns(InferenceWarning, match=r"\d+ of 200 bootstrap"):
        model(data, "Y ~ 1", family="binomial").fit("log_ratio", "bootstrap", reps=200, rng=0)
