"""Repeated measures, against the cross-sectional fit and a brute-force likelihood."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sm_extcontrol import TooManyTermsWarning
from sm_extcontrol._endpoints.repeated.normal_model import fit_normal

from ..examples import assert_same, flat, model
from ..trials import long

LONG = {"subject": "id", "visit": "week"}


@pytest.mark.parametrize("options", [{}, {"cross_fit": True}, {"prognostic": True}])
def test_with_nothing_missing_it_is_the_fit_of_that_visit(options):
    data = long(lose=False)
    built = model(data, **LONG)
    table = built.fit(**options).by_visit()
    for week in (2, 6):
        plain = model(data[data.week == week]).fit(**options)
        assert_same(built.fit(at=week, **options), plain)
        assert_allclose(table.loc[week], plain.summary_frame().loc["combined"])
    mean = data[data.week > 2].groupby("id").mean(numeric_only=True)
    assert_same(built.fit(at=[6, 4], **options), model(mean).fit(**options))


def test_without_gaps_it_is_a_regression_on_the_earlier_visit():
    data = long()
    wide = data.pivot(index="id", columns="week", values="Y").add_prefix("y")
    wide = wide.join(data.groupby("id").first()).dropna(subset="y1")
    control, treated = (
        own.y2.fillna(smf.ols("y2 ~ y1 + x1", own).fit().predict(own)).mean()
        for _, own in wide[wide.S == 1].groupby("A")
    )
    early = data[data.id.isin(wide.index) & (data.week <= 2)]
    res = model(early, "Y ~ x1", **LONG).fit()
    assert_allclose(res.compare("unadjusted").estimate, treated - control)


def test_with_gaps_it_is_maximum_likelihood_and_its_derivative():
    rng = np.random.default_rng(0)
    z = np.column_stack([np.ones(40), rng.normal(size=40)])
    y = rng.normal(size=(40, 3)).cumsum(1) + z[:, 1:]
    y[rng.random(y.shape) < 0.25] = np.nan
    patterns = np.unique(~np.isnan(y), axis=0)
    contrast, ones = np.array([0, 0.5, 0.5]), np.ones(40)

    def mean_at_maximum(weight):
        def loss(theta):
            root, residual = np.zeros((3, 3)), y - z @ theta[:6].reshape(2, 3)
            root[np.tril_indices(3)] = theta[6:]
            total = 0
            for seen in patterns[patterns.any(1)]:
                rows = (~np.isnan(y) == seen).all(1)
                law = stats.multivariate_normal(cov=(root @ root.T)[np.ix_(seen, seen)])
                total -= np.sum(weight[rows] * law.logpdf(residual[np.ix_(rows, seen)]))
            return total

        start = [0, 0, 0, 1, 1, 1, *np.ones(6)]
        theta = optimize.minimize(loss, start, jac="3-point", options={"gtol": 1e-6}).x
        return weight @ z @ theta[:6].reshape(2, 3) @ contrast / weight.sum()

    fit = fit_normal(z, y, np.eye(3), ones)
    expected, influence = (
        fit.conditional_mean(contrast),
        fit.influence(fit.gradient(contrast, ones)),
    )
    assert_allclose(expected.mean(), mean_at_maximum(ones), atol=1e-6)
    step = 0.02 * rng.normal(size=40)
    slope = (mean_at_maximum(1 + step) - mean_at_maximum(1 - step)) / 2
    assert_allclose(step @ (expected + influence - expected.mean()) / 40, slope, rtol=0.01)


def test_it_removes_the_bias_of_dropout_that_follows_outcomes():
    full, lost = (long(lose, n_trial=6000) for lose in (False, True))
    truth = model(full, **LONG).fit().means.estimate["treated"]
    ours = model(lost, **LONG).fit().means.loc["treated"]
    naive = model(lost[lost.week == 6], dropout="~ x1").fit().means.estimate["treated"]
    assert abs(ours.estimate - truth) < 2 * ours.std_err < abs(naive - truth) / 2


def test_absent_rows_order_and_a_baseline_row_do_not_matter():
    data = long()
    res = model(data, **LONG).fit()
    fewer = data[data.Y.notna() | (data.week == 1)].sample(frac=1, random_state=0)
    assert_same(model(fewer, **LONG).fit(), res, 1e-7)
    baseline = data[data.week == 1].assign(week=0, Y=lambda d: d.x1)
    assert_same(model(pd.concat([data, baseline]), **LONG).fit(), res, 1e-7)


def test_the_external_source_may_have_one_visit():
    data = long()
    res = model(data[(data.S == 1) | (data.week == 6)], **LONG).fit(cross_fit=True)
    table, whole = res.by_visit(), model(data, **LONG).fit(cross_fit=True).by_visit()
    assert (abs(table.estimate - whole.estimate) < 0.3 * whole.std_err).all()


def test_the_bootstrap_resamples_patients():
    built = model(long(n_trial=200, n_external=60), "Y ~ x1", **LONG)
    assert_allclose(built.fit(cov_type="bootstrap", reps=200, rng=0).bse, built.fit().bse, 0.15)


@pytest.mark.parametrize("cross_fit", [False, True])
def test_every_option_works_and_is_saved(cross_fit):
    built = model(long(), "Y ~ x1 + x2", strata="site", trial_terms="~ sex", **LONG)
    res = built.fit(prognostic=True, at=[4, 6], cross_fit=cross_fit, alternative="larger", null=1)
    test = res.randomization_test(19, rng=0)
    assert_allclose(test.statistic, res.tvalues["combined"], rtol=1e-6)
    again = pickle.loads(pickle.dumps(res))
    assert again.by_visit().equals(res.by_visit())
    again.remove_data()
    assert json.loads(again.to_json()) == res.to_dict()
    assert "averaged over the visits 4 and 6" in flat(again.summary())


def test_few_completers_get_a_simpler_model_and_then_a_refusal():
    data = long(lose=False)
    controls = data.id[(data.S == 1) & (data.A == 0)].unique()

    def with_completers(n):
        return model(data[(data.week < 6) | ~data.id.isin(controls[n:])], **LONG)

    with pytest.warns(TooManyTermsWarning, match="leaves out the covariates"):
        with_completers(8).fit()
    with pytest.raises(ValueError, match=r"control arm has too few completers.*4 at 6"):
        with_completers(4).fit()
    assert_same(with_completers(4).fit(at=4), model(data, **LONG).fit(at=4))
    with pytest.raises(ValueError, match="no outcome at '3'"):
        with_completers(4).fit(at=3)


def test_an_outlier_before_dropout_does_not_stall_the_fit():
    # Its far extrapolation makes the likelihood flat and not concave.
    rng = np.random.default_rng(0)
    for _ in range(40):
        y = rng.normal(size=(30, 4)).cumsum(1)
        y[0] = [60, np.nan, np.nan, np.nan]
        y[1:9, 1], y[22:, 3] = np.nan, np.nan
        fit = fit_normal(np.ones((30, 1)), y / 10, np.eye(4), np.ones(30))
        assert fit.influence(fit.gradient(np.eye(4)[-1], np.ones(30))) is not None


def test_a_likelihood_that_runs_off_to_a_singular_covariance_gives_no_fit():
    # Only four patients have every visit, so a regression can pass through them all.
    rng = np.random.default_rng(0)
    for _ in range(20):
        y = rng.normal(size=(15, 3)).cumsum(1)
        z = np.column_stack([np.ones(15), rng.normal(size=(15, 2))])
        y[np.arange(4, 15), np.arange(11) % 2] = np.nan
        fit = fit_normal(z, y, np.eye(3), np.ones(15))
        assert fit is None or np.linalg.eigvalsh(fit.cov)[0] > 1e-4


def test_two_visits_that_no_patient_has_together_do_not_stop_the_fit():
    data = long(n_trial=400)
    apart = data.assign(Y=data.Y.mask(data.week == 2 + 2 * (data.id % 2)))
    whole, ours = (model(each, **LONG).fit() for each in (data, apart))
    assert abs(ours.params["combined"] - whole.params["combined"]) < whole.bse["combined"] / 2
    assert_allclose(ours.bse, whole.bse, rtol=0.1)


def daily(days, n=600, gaps=0.0):
    """Synthetic random walks, of which a third stop early."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(n, days)).cumsum(1)
    y[np.arange(days) > rng.integers(3 * days, size=(n, 1))] = np.nan
    y[rng.random(y.shape) < gaps] = np.nan
    patient, day = np.divmod(np.arange(y.size), days)
    data = pd.DataFrame({"id": patient, "week": day, "S": 1, "A": patient % 2, "Y": y.ravel()})
    return model(data, "Y ~ 1", **LONG)


@pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")
def test_a_hundred_visits_need_less_memory_than_their_information_matrix():
    built = daily(100)
    tracemalloc.start()
    res = built.fit()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * (100 * 101 / 2) ** 2 / 2
    assert abs(res.tvalues["combined"]) < 3


@pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")
def test_too_many_visits_or_patterns_are_refused():
    with pytest.raises(ValueError, match=r"100 visits.*101.*`subset`"):
        daily(101).fit()
    assert np.isfinite(daily(101).fit(at=5).bse).all()
    with pytest.raises(ValueError, match=r"patterns of missed visits.*`subset`"):
        daily(100, n=2200, gaps=0.1).fit(imputation="mmrm")


def test_external_outcomes_too_few_to_model_are_filled_with_their_mean():
    data = long(lose=False)
    outside = data[(data.S == 0) & (data.week == 6)]
    few = data.assign(Y=data.Y.mask((data.S == 0) & ~data.id.isin(outside.id[:2])))
    last = few[few.week == 6]
    filled = last.assign(Y=last.Y.fillna(outside.Y[:2].mean()))
    res = model(few, "Y ~ x1", subject="id", visit="week").fit()
    assert_allclose(res.params, model(filled, "Y ~ x1").fit().params)
