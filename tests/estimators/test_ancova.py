"""The ANCOVA comparator, against statsmodels' regressions, and what a summary may claim."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from sm_extcontrol import PaperScenario

from ..examples import FORMULA, flat, model, trial


@pytest.mark.qualification
@pytest.mark.parametrize(("ours", "theirs"), [("small-sample", "HC2"), ("HC0", "HC0")])
@pytest.mark.parametrize("cross_fit", [False, True])
@pytest.mark.parametrize("formula", [FORMULA, "Y ~ 0 + x1", "Y ~ 0 + site + x1"])
def test_it_is_the_coefficient_of_treatment(ours, theirs, cross_fit, formula):
    data = trial()
    row = model(data, formula).fit(cov_type=ours, cross_fit=cross_fit).compare("ancova").iloc[0]
    ols = smf.ols(f"{formula} + A + 1", data[data.S == 1]).fit(cov_type=theirs)
    assert_allclose([row.estimate, row.std_err], [ols.params["A"], ols.bse["A"]])


@pytest.mark.qualification
@pytest.mark.parametrize(
    ("name", "family"), [("binomial", sm.families.Binomial), ("poisson", sm.families.Poisson)]
)
def test_through_a_link_it_is_standardized(name, family):
    data = trial(name)
    own = data[data.S == 1]
    glm = smf.glm(f"{FORMULA} + A", own, family=family()).fit(cov_type="HC0")
    designs = [np.column_stack([glm.model.exog[:, :-1], np.full(len(own), a)]) for a in (1, 0)]
    means = [glm.family.link.inverse(x @ glm.params) for x in designs]
    slopes = [glm.family.variance(m) @ x / len(own) for m, x in zip(means, designs, strict=True)]
    scores = glm.model.score_obs(glm.params) @ np.linalg.inv(-glm.model.hessian(glm.params))
    gap = means[0] - means[1]
    influence = scores @ (slopes[0] - slopes[1]) + (gap - gap.mean()) / len(own)
    row = model(data, family=name).fit(cov_type="HC0").compare("ancova").iloc[0]
    assert_allclose([row.estimate, row.std_err], [gap.mean(), np.linalg.norm(influence)], 1e-6)


def test_compare_keeps_its_nine_rows():
    assert len(model(trial()).fit().compare()) == 9


def paper_fit(seed, **options):
    scenario = PaperScenario("A")
    data = scenario.draw(seed)
    return model(data, scenario.formula, participation=scenario.participation).fit(**options)


@pytest.mark.parametrize("cov_type", ["small-sample", "HC0"])
def test_no_gain_is_claimed_that_the_trial_alone_has(cov_type):
    claims = []
    for seed in range(8):
        for prognostic in (False, True):
            fair = paper_fit(seed, prognostic=prognostic)
            rivals = fair.compare(["unadjusted", "ancova", "trial_only"]).std_err
            res = paper_fit(seed, prognostic=prognostic, cov_type=cov_type)
            claims.append("worth about" in flat(res.summary()))
            assert not claims[-1] or fair.bse["combined"] < rivals.min()
            assert res.to_dict()["gain"]["against"] == rivals.idxmin()
    assert any(claims) and not all(claims)


def test_no_gain_is_claimed_for_a_wild_lambda():
    fits = (model(trial(n_trial=30, seed=seed), "Y ~ x1").fit() for seed in range(200))
    wild = [
        r for r in fits if abs(r.lambda_ - 0.5) > 1 and r.to_dict()["gain"]["patients_worth"] > 1
    ]
    assert wild
    assert all("far outside 0 to 1" in flat(res.summary()) for res in wild)


@pytest.mark.parametrize("cov_type", ["small-sample", "HC0"])
@pytest.mark.parametrize("strata", [None, "site"])
def test_cross_fitting_has_the_same_ancova(cov_type, strata):
    built = model(trial(n_trial=50), strata=strata)
    usual = built.fit(cov_type=cov_type).compare("ancova").iloc[0, :2].astype(float)
    row = built.fit(cov_type=cov_type, cross_fit=True).summary_frame().loc["ancova"]
    np.testing.assert_allclose(row.iloc[:2], usual, rtol=1e-10)
