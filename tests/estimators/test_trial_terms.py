"""Covariates that only the trial measured."""

import pytest
from numpy.testing import assert_allclose

from ..examples import FAMILIES, model, trial


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cross_fit", [False, True])
def test_the_trials_own_models_use_them(family, cross_fit):
    data = trial(family)
    shared = model(data, "Y ~ sex + x2 + x1", family=family).fit(cross_fit=cross_fit)
    data = data.assign(x1=data.x1.where(data.S == 1))
    own = model(data, "Y ~ sex + x2", family=family, trial_terms="~ x1").fit(cross_fit=cross_fit)
    methods, columns = ["trial_only", "ancova"], ["estimate", "std_err"]
    assert_allclose(own.compare(methods)[columns], shared.compare(methods)[columns], rtol=1e-6)
    assert_allclose(own.predict()[data.S == 1], shared.predict()[data.S == 1], rtol=1e-6)
    assert own.compare().notna().all(axis=None)


def test_the_prognostic_model_uses_them_too():
    data = trial()
    without, with_them = (
        model(data, "Y ~ x2", trial_terms=terms).fit(prognostic=True) for terms in (None, "~ x1")
    )
    assert with_them.bse["prognostic"] < 0.8 * without.bse["prognostic"]
    stack = with_them.stack.params
    assert_allclose(with_them.model.score(stack), 0, atol=1e-8)
    assert "p0[x1]" in stack and "h[x1]" not in stack
