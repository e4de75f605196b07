"""Stratified randomization."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_extcontrol import NoBorrowingWarning, SmallStrataWarning, simulate

from ... import scenarios
from ...examples import assert_same, flat, model, trial


def test_closed_form_for_the_difference_in_means():
    data = trial().query("S == 1").sort_values(["A", "x1"])
    data["block"] = np.arange(120) % 60 // 20  # 20 patients of each arm in each
    with pytest.warns(NoBorrowingWarning):
        res = model(data, "Y ~ 1", strata="block").fit(cov_type="HC0")
    cells = data.groupby(["block", "A"]).Y
    within, effects = cells.var(ddof=0).sum() / 20 / 9, cells.mean().unstack().diff(axis=1)[1]
    assert_allclose(res.bse["trial_only"] ** 2, within + effects.var(ddof=0) / 120)


def test_errors_match_the_true_spread_only_when_strata_are_declared():
    ratios = []
    for declared in (True, False):
        draws = simulate(
            scenarios.stratified(False, declared), 600, rng=0, methods="combined"
        ).draws
        ratios.append(draws["std_err"].mean() / draws["estimate"].std())
    # 600 draws give an SD to about 3%; the benchmark has 5,000.
    assert 0.9 < ratios[0] < 1.1
    assert ratios[1] > 1.5


@pytest.mark.parametrize("effect", ["difference", "control_mean"])
def test_the_bootstrap_lets_strata_vary_in_size(effect):
    data = trial(n_trial=600).assign(Y=lambda d: d.Y + 8 * d.sex * (1 + d.A))
    built = model(data, strata="sex")
    boot = built.fit(effect, "bootstrap", reps=600, rng=0)
    assert_allclose(boot.bse, built.fit(effect, "HC0").bse, rtol=0.1)


def test_several_columns_and_no_stratum_for_external_rows():
    data = trial(n_trial=240)
    data["both"] = (data.site + data.sex.astype(str)).where(data.S == 1)
    several = model(data, strata=["site", "sex"]).fit()
    assert_same(several, model(data, strata="both").fit())
    assert "Strata: site, sex" in flat(several.summary())
    assert several.to_dict()["model"]["strata"] == ["site", "sex"]
    assert_allclose(several.params[:2], model(data).fit().params[:2])


def test_tiny_strata_warn_and_do_not_shrink_the_error():
    data = trial().assign(own=lambda d: d.index)
    with pytest.warns(SmallStrataWarning, match="120 of 120"):
        assert_same(model(data, strata="own").fit(), model(data).fit())


def test_a_propensity_that_varies_within_strata_is_refused():
    data = trial(varying=True)
    assert model(data, strata="sex", propensity="e").fit().nobs == 320
    with pytest.raises(ValueError, match="varies within a stratum"):
        model(data, strata="site", propensity="e")
