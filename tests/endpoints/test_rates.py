"""Event rates, against a Poisson regression with an offset."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ..examples import flat, model
from ..trials import censored


@pytest.mark.qualification
def test_the_ratio_is_a_poisson_glms():
    data = censored()
    res = model(data, "count ~ 1", exposure="years").fit("log_ratio", "HC0")
    own = data[data.S == 1]
    glm = smf.glm("count ~ A", own, exposure=own.years, family=sm.families.Poisson())
    glm = glm.fit(cov_type="HC0", tol=1e-13)
    assert_allclose([res.params.iloc[0], res.bse.iloc[0]], [glm.params["A"], glm.bse["A"]], 1e-6)
    assert_allclose(res.means.estimate[:2], np.exp(glm.params.cumsum())[::-1])
    assert "rate ratio" in flat(res.summary())


@pytest.mark.parametrize("cross_fit", [False, True])
def test_the_unit_of_time_only_scales_the_difference(cross_fit):
    data = censored()
    years, days = (
        model(d, "count ~ x1 + x2", exposure="years").fit(cross_fit=cross_fit)
        for d in (data, data.assign(years=365 * data.years))
    )
    assert_allclose(years.params, 365 * days.params)
    assert_allclose(years.pvalues, days.pvalues)
    assert years.randomization_test(19, rng=0).pvalue == days.randomization_test(19, rng=0).pvalue


def test_refusals():
    built = model(censored(), "count ~ x1", exposure="years")
    with pytest.raises(ValueError, match=r"does not apply.*event rate"):
        built.fit("log_odds_ratio")
    with pytest.raises(ValueError, match="continuous outcome"):
        built.fit(null=0.1).randomization_test(9)
