"""The compatibility test, balance, overlap and the sensitivity analysis."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from sm_extcontrol import datasets

from ..examples import FAMILIES, FORMULA, model, trial

SOURCE_TERMS = {False: FORMULA + " + S", True: "Y ~ (x1 + x2 + sex) * S"}


@pytest.mark.parametrize("interactions", [False, True])
@pytest.mark.qualification
def test_wald_is_statsmodels_hc3(interactions):
    data = trial(drift=0.1)
    found = model(data).fit().compatibility_test(interactions=interactions)
    ols = smf.ols(SOURCE_TERMS[interactions], data.query("A == 0")).fit(cov_type="HC3")
    terms = [name for name in ols.params.index if name.endswith("S")]
    expected = ols.f_test(np.eye(len(ols.params))[ols.params.index.isin(terms)])
    assert found.df == len(terms)
    assert_allclose(found.statistic, expected.fvalue)
    assert_allclose(found.pvalue, stats.f.sf(found.statistic, found.df, 60 - found.df))
    assert "no evidence of exchangeability" in str(found)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("interactions", [False, True])
@pytest.mark.qualification
def test_likelihood_ratio_is_statsmodels(family, interactions):
    data = trial(family)
    found = model(data, family=family).fit().compatibility_test("lr", interactions)
    small, large = (
        smf.glm(f, data.query("A == 0"), family=getattr(sm.families, family.title())()).fit()
        for f in (FORMULA, SOURCE_TERMS[interactions])
    )
    assert_allclose(found.statistic, 2 * (large.llf - small.llf), rtol=1e-6)
    assert_allclose(found.pvalue, stats.chi2.sf(found.statistic, large.df_model - small.df_model))


@pytest.mark.filterwarnings("ignore::sm_extcontrol.SeparationWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_size_under_the_null(family):
    formula = FORMULA + " + I(x1**2)"
    fits = (model(trial(family, seed=seed), formula, family=family).fit() for seed in range(300))
    rejections = sum(res.compatibility_test().pvalue < 0.05 for res in fits)
    assert stats.binomtest(rejections, 300, 0.05).pvalue > 0.001


def test_rejects_the_survey_controls():
    formula = "re78 ~ age + educ + black + hisp + marr + nodegree + re74 + re75"
    res = model(datasets.load_nsw_cps(), formula, propensity=185 / 445).fit()
    assert res.compatibility_test().pvalue < 0.05
    assert res.compatibility_test(interactions=True).pvalue < 0.05


def odds(data, terms):
    eta = smf.logit(f"S ~ {terms}", data.query("A == 0")).fit(disp=0).predict(data)
    weight = (eta / (1 - eta))[data.S == 0]
    return eta, weight / weight.sum()


@pytest.mark.parametrize("weighted", [True, False])
def test_balance_is_on_the_users_variables(weighted):
    data = trial().assign(stage=lambda d: d.index % 3)
    terms = "x1 + I(x1**2) + site + C(stage) + sex"
    table = model(data, f"Y ~ {terms}").fit(weighted=weighted).balance()
    levels = ["site[north]", "site[south]", "site[west]", "stage[0]", "stage[1]", "stage[2]"]
    assert list(table.index) == ["x1", *levels, "sex"]
    treated, control, external = (data.query(rows) for rows in ("A == 1", "S > A", "S == 0"))
    after = odds(data, terms)[1] @ external.x1
    spread = np.sqrt((control.x1.var() + external.x1.var()) / 2)
    expected = [value for g in (treated, control, external) for value in (g.x1.mean(), g.x1.std())]
    expected += [after, *((control.x1.mean() - np.array([external.x1.mean(), after])) / spread)]
    assert_allclose(table.loc["x1"].iloc[:-1].astype(float), expected, rtol=1e-6)
    assert_allclose(table.loc["site[west]", "control_mean"], (control.site == "west").mean())


def test_overlap():
    data = trial().rename(index="p{}".format)
    found, (eta, weight) = model(data).fit().overlap(), odds(data, "x1 + x2 + sex")
    assert_allclose(found.probabilities["probability"], eta[data.A == 0], rtol=1e-6)
    assert_allclose(found.by_source.loc["trial", "50%"], eta[data.S > data.A].median(), rtol=1e-6)
    assert_allclose(found.effective_n, 1 / (weight**2).sum(), rtol=1e-6)
    assert list(found.largest_weights.index) == list(weight.nlargest(5).index)
    assert f"{found.effective_n:.1f} of 200" in str(found)


def test_fewer_controls():
    data = datasets.load_schizophrenia()
    res = model(data, "Y ~ age + sex + panss0", propensity=97 / 188).fit()
    table = res.control_sensitivity(rng=0, methods=["ipw", "unadjusted", "trial_only"])
    own = table.xs("trial_only", level="method")
    assert own["n_controls"].tolist() == [68, 46, 23]
    assert own["std_err"].is_monotonic_increasing
    assert (abs(own["estimate"] - res.params["trial_only"]) < 0.4 * own["std_err"]).all()
    # These two agree only if the propensity matches the smaller trial's allocation.
    assert_allclose(*(table.xs(m, level="method")["estimate"] for m in ("ipw", "unadjusted")))


def test_balance_of_an_imputed_variable_is_that_of_its_observed_values():
    data = trial()
    data["x1"] = data.x1.mask(data.index % 7 == 0)
    res = model(data, "Y ~ x1.fillna(x1.median()) + x2").fit()
    row, external = res.balance().loc["x1"], data[data.S == 0].dropna()
    chance = res.overlap().probabilities.probability[external.index]
    weights = chance / (1 - chance)
    assert_allclose(row["control_mean"], data.query("S == 1 and A == 0").x1.mean())
    assert_allclose(row["external_sd"], external.x1.std())
    assert_allclose(row["weighted_mean"], np.average(external.x1, weights=weights))
