"""The stack, against an independent solution and numerical derivatives."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from ... import independent
from ...examples import FAMILIES, model, trial, with_dropout

EFFECT = {"gaussian": "difference", "binomial": "log_odds_ratio", "poisson": "log_ratio"}
VARIANTS = ("constant", "varying", "estimated", "unweighted", "dropout", "prognostic", "everything")


def fitted(family, variant):
    data = trial(family, 200, 250, varying=variant != "constant")
    given = {"propensity": 0.5 if variant == "constant" else "e", "participation": "~ x1 + sex"}
    if variant in ("estimated", "everything"):
        given["propensity"] = "~ x1 + sex"
    if variant in ("dropout", "everything"):
        data, given["dropout"] = with_dropout(data), "~ x1 + sex"
    prognostic = variant in ("prognostic", "everything")
    res = model(data, family=family, **given).fit(
        EFFECT[family], "HC0", variant != "unweighted", prognostic
    )
    return data, res


@pytest.mark.qualification
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("variant", VARIANTS)
def test_agrees_with_delicatessen(family, variant):
    data, res = fitted(family, variant)
    x, w = (sm.add_constant(data[c].to_numpy(float)) for c in (["x1", "x2", "sex"], ["x1", "sex"]))
    y, s, a, e = (data[name].to_numpy(float) for name in ("Y", "S", "A", "e"))
    more = {}
    if "prognostic" in res.params:
        rows = (s == 0) & ~np.isnan(y)
        glm = sm.GLM(y[rows], x[rows], getattr(sm.families, family.title())())
        more["score"] = x @ glm.fit(tol=1e-12).params
    e = None if variant in ("estimated", "everything") else e
    stack = res.stack
    psi = independent.equations(
        stack.params.index, y, x, w, s, a, e, family, EFFECT[family], **more
    )
    start = stack.params * (1 + 0.05 * np.random.default_rng(0).normal(size=len(stack.params)))
    theta, cov = independent.solve(
        psi, start, solver="hybr", tolerance=1e-12, deriv_method="capprox", dx=1e-5
    )

    assert_allclose(stack.params, theta, rtol=1e-6, atol=1e-8)
    assert_allclose(stack.cov, cov, rtol=1e-5, atol=1e-8)
    assert_allclose(res.model.score_obs(start), psi(start).T, atol=1e-6)
    k = len(res.weights)
    assert_allclose(res.params[:k], theta[-k:], rtol=1e-6)
    assert_allclose(res.cov_params().iloc[:k, :k], cov[-k:, -k:], rtol=1e-6)
    if k == 2:
        found = (res.lambda_, res.params["combined"], res.bse["combined"] ** 2)
        assert_allclose(found, independent.combine(theta[-2:], cov[-2:, -2:]), rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("variant", ["constant", "everything"])
def test_hessian_is_the_jacobian_of_a_score_that_sums_to_zero(family, variant):
    _, res = fitted(family, variant)
    params = res.stack.params
    assert_allclose(res.model.score_obs(params).sum(0), 0, atol=1e-7)
    away = params.to_numpy() * 1.03
    numerical = approx_fprime(away, res.model.score, centered=True)
    assert_allclose(res.model.hessian(away), numerical, rtol=1e-5, atol=1e-4)
    bread = np.linalg.inv(res.hessv)
    assert_allclose(res.covjhj, bread @ res.score_obsv.T @ res.score_obsv @ bread.T, atol=1e-10)


def test_named_parameters_find_their_own_fit():
    shared = model(trial())
    fits = [
        shared.fit(),
        shared.fit("log_ratio"),
        shared.fit(weighted=False),
        shared.fit(prognostic=True),
    ]
    for res in fits:
        assert_allclose(shared.score(res.stack.params), 0, atol=1e-8)
    with pytest.raises(ValueError, match=r"stack\.params"):
        shared.score_obs(fits[0].params)
