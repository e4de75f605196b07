"""One-sided tests and margins, against SciPy's."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sm_extcontrol import DataWarning

from ..examples import flat, model, trial


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")
def test_with_no_covariates_it_is_welchs_test(alternative):
    data = trial(n_external=0)
    res = model(data, "Y ~ 1").fit(alternative=alternative, null=0.7)
    treated, control = data.Y[data.A == 1], data.Y[data.A == 0]
    welch = stats.ttest_ind(treated - 0.7, control, equal_var=False, alternative=alternative)
    assert_allclose([res.tvalues["combined"], res.pvalues["combined"]], welch[:2])
    assert_allclose(res.compare("unadjusted")["pvalue"], welch.pvalue)


def test_intervals_stay_two_sided_and_every_comparator_follows():
    built = model(trial())
    both = built.fit().compare()
    larger, smaller = (built.fit(alternative=side).compare() for side in ("larger", "smaller"))
    assert larger.drop(columns="pvalue").equals(both.drop(columns="pvalue"))
    assert_allclose(larger.pvalue + smaller.pvalue, 1)
    assert_allclose(2 * np.minimum(larger.pvalue, smaller.pvalue), both.pvalue, atol=1e-12)


def test_a_margin_at_the_lower_limit_has_half_of_alpha():
    built = model(trial("binomial"), family="binomial")
    limit = built.fit("log_ratio").conf_int().loc["combined", 0]
    res = pickle.loads(pickle.dumps(built.fit("log_ratio", alternative="larger", null=limit)))
    assert_allclose(res.pvalues["combined"], 0.025, rtol=1e-6)
    assert f"ratio of proportions is at most {np.exp(limit):.4g}, and" in flat(res.summary())
    assert res.to_dict()["options"]["null"] == limit


@pytest.mark.parametrize("alternative", ["greater", "less"])
@pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")
def test_the_shifted_randomization_test_is_scipys(alternative):
    data = trial(n_trial=10, n_external=0)
    res = model(data, "Y ~ 1").fit(alternative=alternative, null=-0.5)
    exact = stats.permutation_test(
        (data.Y[data.A == 1] + 0.5, data.Y[data.A == 0]),
        lambda a, b: stats.ttest_ind(a, b, equal_var=False).statistic,
        alternative=alternative,
    )
    assert_allclose(res.randomization_test().pvalue, exact.pvalue)


def test_refusals():
    built = model(trial("binomial"), family="binomial")
    with pytest.raises(ValueError, match="`alternative` must be one of"):
        built.fit(alternative="one-sided")
    with pytest.raises(ValueError, match="`null` must be a finite number"):
        built.fit(null=np.nan)
    with pytest.raises(ValueError, match="continuous outcome"):
        built.fit(null=-0.1).randomization_test(9)
    assert built.fit(null=-0.1).randomization_test(9, null=0).null == 0


def test_a_margin_on_the_wrong_scale():
    built = model(trial("binomial"), family="binomial")
    with pytest.raises(ValueError, match="between -1 and 1"):
        built.fit(null=-10)
    with pytest.warns(DataWarning, match=r"give np.log\(1.3\)"):
        built.fit("log_ratio", null=1.3)
    assert "equals 2.5," in flat(built.fit("log_ratio", null=np.log(2.5)).summary())
