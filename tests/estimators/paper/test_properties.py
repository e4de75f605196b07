"""Invariances, and the guarantees of the combined estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from sm_extcontrol import ExternalControlModel

from ...examples import FAMILIES, assert_same, model, trial

pytestmark = pytest.mark.parametrize("seed", range(3))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cov_type", ["small-sample", "HC0", "fay-graubard"])
@pytest.mark.filterwarnings("ignore:The propensity varies")
def test_row_order(family, cov_type, seed):
    data = trial(family, seed=seed, varying=True)
    first, second = (
        model(d, family=family, propensity="e").fit(cov_type=cov_type)
        for d in (data, data.sample(frac=1, random_state=seed))
    )
    assert_same(first, second)
    assert_allclose(first.compare().iloc[:, :5], second.compare().iloc[:, :5], rtol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("prognostic", [False, True])
def test_units_of_covariates(family, prognostic, seed):
    data = trial(family, seed=seed)
    moved = data.assign(x1=data.x1 * 1e9 - 3e9, x2=data.x2 + 1e6, sex=1e-7 * (1 - data.sex))
    first, second = (model(d, family=family).fit(prognostic=prognostic) for d in (data, moved))
    assert_same(first, second, rtol=1e-6)
    assert_allclose(first.compare().iloc[:, :5], second.compare().iloc[:, :5], rtol=1e-5)


@pytest.mark.parametrize("cov_type", ["small-sample", "HC0", "fay-graubard"])
@pytest.mark.parametrize(("shift", "scale"), [(1e4, 1.0), (-7.0, -1e6), (0.0, 1e-9)])
def test_units_of_the_outcome(cov_type, shift, scale, seed):
    data = trial(seed=seed)
    first, second = (
        model(d).fit(cov_type=cov_type) for d in (data, data.assign(Y=shift + scale * data.Y))
    )
    assert_allclose(second.lambda_, first.lambda_, rtol=1e-7)
    assert_allclose(second.means["estimate"], shift + scale * first.means["estimate"], rtol=1e-8)
    # Horvitz-Thompson weighting is the one method that depends on the outcome's origin.
    before, after = (res.compare().drop("ipw") for res in (first, second))
    assert_allclose(after["estimate"], scale * before["estimate"], rtol=1e-7)
    assert_allclose(after["std_err"], abs(scale) * before["std_err"], rtol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("effect", ["difference", "log_ratio", "control_mean"])
def test_plain_combined_variance_beats_both_components(family, effect, seed):
    res = model(trial(family, seed=seed, drift=seed / 2), family=family).fit(effect, "HC0")
    assert res.bse["combined"] <= res.bse[:2].min() * (1 + 1e-12)


@pytest.mark.parametrize("prognostic", [False, True])
@pytest.mark.parametrize(
    ("effect", "link"), [("difference", float), ("log_ratio", np.log), ("log_odds_ratio", logit)]
)
def test_the_means_add_up_to_the_effects(effect, link, prognostic, seed):
    res = model(trial("binomial", seed=seed), family="binomial").fit(effect, prognostic=prognostic)
    means = res.means["estimate"]
    for name, value in res.params.items():
        treated = means.get(f"treated_{name}", means["treated"])
        assert_allclose(link(treated) - link(means[f"control_{name}"]), value)


def test_arrays_give_the_formula_result(seed):
    data = trial(seed=seed, varying=True)
    exog = np.column_stack([np.ones(len(data)), data[["x1", "x2", "sex"]]])
    arrays = ExternalControlModel(
        data.Y.to_numpy(), exog, source=data.S, treat=data.A, propensity=data.e,
        exog_participation=exog[:, :2],
    )  # fmt: skip
    assert list(arrays.fit().params.index) == ["trial_only", "optimized", "combined"]
    assert_same(arrays.fit(), model(data, propensity="e", participation="~ x1").fit())
    assert_allclose(arrays.exog, exog)
    assert_allclose(arrays.endog, data.Y)
