"""The range of a sample size, from the sampling error of the registry."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sm_extcontrol import ExternalControlWarning, ExternalDataScenario, PaperScenario
from sm_extcontrol._estimators.fit import fit_sample
from sm_extcontrol._input.options import read_options
from sm_extcontrol._planning.size_range import Fitted, Target, _log_size


def registry(n, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    y, time = x + z + rng.normal(size=n), rng.exponential(np.exp(-x))
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "y": y,
            "yes": 1 * (y > 1),
            "level": np.digitize(y, [-1, 0, 2]),
            "count": rng.poisson(2 * np.exp(x / 2) * rng.gamma(4, 1 / 4, n)),
            "years": 2.0,
            "time": np.minimum(time, 3),
            "died": time < 3,
        }
    )


def planned(formula, data, true_effect, n_trial=100, **given):
    public = ExternalDataScenario(formula, data, n_trial=n_trial, true_effect=true_effect, **given)
    scenario = public._scenario
    effect, at = scenario.estimand
    return scenario, read_options(scenario.endpoint, effect.name, at=at, cross_fit=True)


TIMES, SCHEDULE = "Surv(time, died) ~ x + z", {"accrual": 1.5, "follow_up": 0.5}


@pytest.mark.parametrize(
    ("formula", "effect", "given"),
    [
        ("y ~ x + z", 0.5, {}),
        ("yes ~ x + z", np.log(1.5), {"family": "binomial", "effect": "log_ratio"}),
        ("level ~ x + z", np.log(1.5), {"family": "ordinal", "effect": "log_win_ratio"}),
        ("count ~ x + z", -0.4, {"exposure": "years", "effect": "log_ratio", "follow_up": 1}),
        (TIMES, -0.3, SCHEDULE),
        (TIMES, 0.1, SCHEDULE | {"effect": "survival_difference", "at": 1}),
        (TIMES, np.log(1.15), SCHEDULE | {"effect": "log_rmst_ratio", "at": 1}),
    ],
)
def test_the_variance_formulas_predict_the_standard_error_of_a_large_trial(formula, effect, given):
    n, share = 12_000, 2 / 3
    scenario, options = planned(
        formula, registry(400), effect, n, allocation=share, n_external=0, **given
    )
    sample = scenario.sample(np.random.default_rng(0))[0]
    errors = dict(zip(options.estimators, fit_sample(sample, options).estimates.bse, strict=True))
    fit = Fitted(scenario._population, scenario._registry)
    target = Target(effect, scenario.estimand, scenario.estimand, 0.0, share)
    # With no external controls there is no score, so "prognostic" is the unadjusted analysis.
    for method, row in (("combined", "combined"), ("unadjusted", "prognostic")):
        variance = np.exp(_log_size(fit, method, target)) * effect**2 / n
        assert_allclose(np.sqrt(variance), errors[row], rtol=0.04)


@pytest.mark.parametrize("n", [200, 20_000])
def test_a_normal_outcome_has_the_range_of_a_chi_square(n):
    """The log of a variance has the standard error sqrt(2 / n)."""
    errors = []
    for seed in range(8):
        scenario, options = planned("y ~ x + z", registry(n, seed), 0.5)
        low, high = scenario.size_range("combined", options)
        assert_allclose(low * high, 100**2)
        errors.append(np.log(high / low) / 2 / 1.328)  # Student's t with 19 degrees of freedom
    assert_allclose(np.sqrt(np.mean(np.square(errors))), np.sqrt(2 / n), rtol=0.15)


def test_an_overfitted_risk_model_moves_the_range_up():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(100, 8))).add_prefix("v")
    data = registry(100).join(noise)
    scenario, options = planned("yes ~ x + " + " + ".join(noise), data, 0.2, family="binomial")
    low, high = scenario.size_range("combined", options)
    assert low < 100 and np.sqrt(low * high) == pytest.approx(100 / (1 - 9 / 100))


def test_a_size_that_rests_on_a_few_patients_has_no_range():
    data = registry(40).assign(died=np.arange(40) < 3)
    scenario, options = planned("Surv(time, died) ~ 1", data, -0.5)
    with pytest.warns(ExternalControlWarning, match="The size has no range"):
        assert scenario.size_range("combined", options) is None
    assert PaperScenario("A")._scenario.size_range("combined", options) is None
