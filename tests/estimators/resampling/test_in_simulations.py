"""A simulation's randomization test is the one that its user would run."""

import joblib
import numpy as np
import pytest

from sm_extcontrol import CustomScenario, simulate

from ...examples import model
from ...trials import censored

ARMS = {"source": "S", "treat": "A", "propensity": 0.5}


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@pytest.mark.parametrize("cross_fit", [False, True])
def test_it_derives_the_outcomes_afresh_for_each_assignment(cross_fit):
    data, formula = censored(n_trial=10, n_external=30), "Surv(time, event) ~ x1"
    # With 252 possible assignments the test is exact, so no seed enters.
    own = model(data, formula).fit(cross_fit=cross_fit).randomization_test(300)
    scenario = CustomScenario(lambda rng: data, 0.0, formula, **ARMS)
    options = {"cross_fit": cross_fit, "randomization_reps": 300}
    draws = simulate(scenario, 2, 0, "randomization_test", **options).draws
    assert own.exact
    assert list(draws.pvalue) == [own.pvalue] * 2


def test_it_refuses_the_null_that_the_user_would_be_refused():
    data = censored()
    scenario = CustomScenario(lambda rng: data, 0.0, "count ~ x1", exposure="years", **ARMS)
    with pytest.raises(ValueError, match="null other than 0"):
        simulate(scenario, 2, 0, "randomization_test", null=0.1)


@pytest.mark.parametrize("cross_fit", [False, True])
def test_resampling_on_a_backend_that_uses_plain_pickle(cross_fit):
    built = model(censored(), "Surv(time, event) ~ x1")
    options = {"cross_fit": True} if cross_fit else {"cov_type": "bootstrap", "reps": 8, "rng": 1}

    def run(n_jobs):
        res = built.fit(n_jobs=n_jobs, **options)
        return [*res.bse, res.randomization_test(8, 1, n_jobs=n_jobs).pvalue]

    with joblib.parallel_config(backend="multiprocessing"):
        np.testing.assert_array_equal(run(2), run(1))
