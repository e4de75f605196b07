"""The cross-fitted estimator, against one that really refits without each patient."""

import pytest
from numpy.testing import assert_allclose

from sm_extcontrol import NoBorrowingWarning

from ...examples import model, trial, with_dropout
from ...plain.cross_fit import cross_fit

TERMS = ["x1", "x2"]
ARMS = ["treated_combined", "control_combined"]
OF_FIT = ("effect", "cov_type", "weighted")


def both(data, **options):
    """Fit with the package and plainly. A list of terms becomes a formula for the package."""
    of_fit = {name: value for name, value in options.items() if name in OF_FIT}
    of_model = {
        name: "~ " + " + ".join(value) if isinstance(value, list) else value
        for name, value in options.items()
        if name not in OF_FIT
    }
    ours = model(data, "Y ~ " + " + ".join(TERMS), **of_model).fit(cross_fit=True, **of_fit)
    return ours, cross_fit(data, TERMS, **options)


def assert_agree(ours, plain, tolerance):
    """Estimates agree to ``tolerance`` standard errors, and the rest to that share."""
    rows, means = plain.params.index, ours.means.loc[ARMS]
    assert_allclose((ours.params[rows] - plain.params) / plain.bse, 0, atol=tolerance)
    assert_allclose(ours.bse[rows], plain.bse, rtol=tolerance)
    assert_allclose(ours.weights[plain.weights.index], plain.weights, atol=tolerance)
    assert_allclose(ours.df_resid, plain.df_resid, rtol=tolerance)
    assert_allclose((means.estimate - plain.means) / plain.means_bse, 0, atol=tolerance)
    assert_allclose(means.std_err, plain.means_bse, rtol=tolerance)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "HC0"},
        {"weighted": False},
        {"effect": "log_ratio"},
        {"effect": "control_mean"},
        {"trial_terms": ["sex"]},
        {"propensity": "e"},
        {"propensity": ["sex", "x1"]},
        {"strata": "site", "cov_type": "HC0"},
        {"strata": "sex", "propensity": "e", "cov_type": "HC0"},
        {"dropout": ["x1"]},
        {"dropout": ["x1"], "propensity": ["sex"]},
        {"dropout": ["x1"], "strata": "site", "cov_type": "HC0"},
    ],
    ids=str,
)
def test_least_squares_is_exact(options):
    data = trial(n_trial=70, n_external=80, drift=0.3, varying=True)
    if "dropout" in options:
        data = with_dropout(data)
    assert_agree(*both(data, **options), tolerance=1e-7)


def test_a_trial_alone_mixes_three_estimators():
    with pytest.warns(NoBorrowingWarning):
        ours, plain = both(trial(n_trial=50, n_external=0))
    assert ours.weights["optimized"] == 0
    assert_agree(ours, plain, tolerance=1e-7)


def test_strata_too_small_for_a_variance_are_put_together():
    data = trial(n_trial=60, n_external=80)
    for site, arm in (("east", 1), ("coast", 0)):
        data.loc[data.index[(data.S == 1) & (data.A == arm)][:3], "site"] = site
    merged = data.assign(site=data.site.replace("coast", "east"))
    with pytest.warns(Warning, match="strata"):
        ours = model(data, "Y ~ x1 + x2", strata="site").fit(cov_type="HC0", cross_fit=True)
    assert_agree(ours, cross_fit(merged, TERMS, strata="site", cov_type="HC0"), tolerance=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "binomial"},
        {"family": "binomial", "effect": "log_odds_ratio", "propensity": "e"},
        {"family": "poisson", "effect": "log_ratio"},
        {"family": "poisson", "strata": "site", "cov_type": "HC0"},
    ],
    ids=str,
)
def test_through_a_link_one_newton_step_is_close(options):
    data = trial(options["family"], n_trial=100, n_external=150, drift=0.3, varying=True)
    assert_agree(*both(data, **options), tolerance=0.01)
