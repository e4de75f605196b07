"""The stratified hazard ratio and the two tests, against R, statsmodels and tests/plain."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

from sm_extcontrol import SmallStrataWarning
from sm_extcontrol._endpoints.outcomes import Outcome

from ..examples import DATA, model
from ..plain import hazard_ratio
from ..plain.influence import inverse_propensity
from ..trials import censored, colon, pbc
from .test_against_plain import SIZE, assert_same_fit, chances, propensities

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")
ESTIMANDS = json.loads((DATA / "estimands.json").read_text())
STRATIFIED, PLAIN = "stratified_log_hazard_ratio", "Surv(time, event) ~ 1"
TRIALS = {
    "pbc": (lambda: pbc().assign(high=lambda d: d.bili > 2), "age + albumin + edema"),
    "colon": (colon, "age + obstruct + extent"),
}


@pytest.fixture(scope="module", params=TRIALS)
def real(request):
    load, terms = TRIALS[request.param]
    data, expected = load(), ESTIMANDS[request.param]
    data = data[data.S == 1]

    def fit(effect=None, terms="1"):
        formula, strata = f"Surv(time, event) ~ {terms}", expected["strata"]
        return model(data, formula, propensity=data.A.mean(), strata=strata).fit(effect, "HC0")

    return fit, terms, expected


@pytest.mark.qualification
def test_stratified_cox_and_log_rank_are_rs(real):
    fit, _, expected = real
    res, cox = fit(STRATIFIED), expected["cox"]
    assert_allclose(res.params["combined"], cox["log_hr"], rtol=1e-8)
    assert_allclose(res.bse["combined"], cox["se_robust"], rtol=1e-8)
    test, chisq = res.logrank_test(), expected["logrank"]["chisq"]
    assert_allclose(test.statistic, np.sign(cox["log_hr"]) * np.sqrt(chisq), rtol=1e-8)
    assert_allclose(test.pvalue, stats.chi2.sf(chisq, 1), rtol=1e-7)
    assert (test.stratified, test.adjusted) == (True, False)


@pytest.mark.qualification
def test_the_adjusted_analysis_is_robincars(real):
    fit, terms, expected = real
    res, robin = fit(STRATIFIED, terms), expected["robincar2"]
    assert abs(res.params["combined"] - robin["log_hr"]) < 0.01
    assert_allclose(res.bse["combined"], robin["se"], rtol=0.03)
    # RobinCar2 fits its slopes within strata, as we do if the strata are among the terms.
    res = fit(STRATIFIED, f"{terms} + {expected['strata']}")
    assert abs(res.params["combined"] - robin["log_hr"]) < 0.001
    assert abs(res.logrank_test().statistic - robin["logrank_z"]) < 0.02


@pytest.mark.qualification
def test_the_test_of_proportional_hazards_is_rs(real):
    fit, terms, expected = real
    test, chisq = (
        fit(terms=terms).proportional_hazards_test(),
        expected["proportional_hazards"]["chisq"],
    )
    assert_allclose([test.statistic, test.pvalue], [chisq, stats.chi2.sf(chisq, 1)], rtol=1e-8)


@pytest.mark.qualification
def test_the_medians_and_their_limits_are_rs(real):
    fit, _, expected = real
    observed = fit().to_dict()["observed"]
    for ours, theirs in (("median",) * 2, ("median_lower", "lower"), ("median_upper", "upper")):
        assert [observed[arm][ours] for arm in ("control", "treated")] == expected["medians"][
            theirs
        ]


@propensities
@pytest.mark.filterwarnings("ignore::sm_extcontrol.PropensityWarning")
@pytest.mark.parametrize("effect", ["log_hazard_ratio", STRATIFIED])
def test_against_plain(effect, propensity, monkeypatch):
    # The plain outcomes' difference in means must weight the strata as the effect does.
    difference = replace(Outcome.effects[0], stratified=effect == STRATIFIED)
    monkeypatch.setattr(Outcome, "effects", (difference,))
    data = censored(**SIZE).assign(time=lambda d: np.ceil(d.time))
    time, event, s = data.time.to_numpy(), data.event.to_numpy(), data.S.to_numpy() == 1
    weight = inverse_propensity(data, chances(data, propensity))[s]
    strata = data.sex.to_numpy()[s] if effect == STRATIFIED else None
    trial, y = (time[s], event[s], data.A.to_numpy()[s], weight, strata), np.empty(len(data))
    y[~s] = hazard_ratio.martingale_residuals(time[~s], event[~s]) / event[s].mean()

    def fit(outcome, effect=None):
        built = model(data.assign(Y=y), f"{outcome} ~ x1", propensity=propensity, strata="sex")
        return built.fit(effect, "HC0", cross_fit=True)

    ours = fit("Surv(time, event)", effect)
    y[s] = hazard_ratio.log_hazard_ratio(*trial)
    assert_same_fit(ours, fit("Y"))
    y[s] = hazard_ratio.logrank(*trial)
    assert_allclose(ours.logrank_test().statistic, fit("Y").tvalues["combined"], rtol=1e-5)
    assert_allclose(
        ours.proportional_hazards_test().statistic, hazard_ratio.trend(*trial), rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore::sm_extcontrol.SmallStrataWarning")
@pytest.mark.parametrize("n_strata", [5, 30, 60])
def test_cross_fitting_keeps_coxs_weights_for_strata_with_uneven_arms(n_strata):
    data = colon().assign(site=lambda d: np.random.default_rng(0).integers(n_strata, size=len(d)))
    cox = PHReg(data.time, data[["A"]], data.event, strata=data.site).fit()
    res = model(data, PLAIN, strata="site").fit(STRATIFIED, cross_fit=True)
    assert_allclose(res.params["combined"], cox.params[0], atol=0.02 * cox.bse[0])
    assert_allclose(res.bse["combined"], cox.bse[0], rtol=0.03)
    chisq, _ = survdiff(data.time, data.event, data.A, strata=data.site)
    assert_allclose(-res.logrank_test().statistic, np.sqrt(chisq), rtol=0.03)


def test_strata_with_one_arm_or_no_events_add_nothing():
    data = censored(n_external=0)
    odd = np.select([data.index < 12, (data.index < 30) & (data.A == 1)], ["quiet", "lone"], "")
    data = data.assign(site=data.site.mask(odd != "", odd), event=data.event & (odd != "quiet"))
    built = model(data, PLAIN, strata="site")
    with pytest.warns(SmallStrataWarning) as caught:
        res, crossed = built.fit(STRATIFIED, "HC0"), built.fit(STRATIFIED, cross_fit=True)
    assert any(f"2 of 5 strata ({(odd != '').sum()} patients)" in str(w.message) for w in caught)
    rest = data[odd == ""]
    cox = PHReg(rest.time + 1, rest[["A"]], rest.event, strata=rest.site).fit()
    assert_allclose([res.params["combined"], crossed.params["ancova"]], cox.params[0], rtol=1e-6)
    alone = model(rest, PLAIN, strata="site").fit(STRATIFIED, "HC0")
    assert_allclose(res.bse["combined"], alone.bse["combined"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::sm_extcontrol.SmallStrataWarning")
def test_matched_pairs_give_the_ratio_of_first_events():
    data = censored(n_external=0).assign(event=True)
    data = data.assign(pair=data.groupby("A").cumcount(), time=data.time.rank(method="first"))
    first = data.sort_values("time").groupby("pair").A.first()
    treated, controls = first.sum(), (1 - first).sum()
    res = model(data, PLAIN, strata="pair").fit(STRATIFIED, "HC0")
    assert_allclose(res.params["combined"], np.log(treated / controls))
    assert_allclose(res.logrank_test().statistic, (treated - controls) / np.sqrt(len(first)))
    # The plain sandwich has half of this variance, which the default must make up. It also
    # corrects for leverage, as it does for any outcome.
    default = model(data, PLAIN, strata="pair").fit(STRATIFIED)
    assert 1 <= default.bse["combined"] / np.sqrt(1 / treated + 1 / controls) < 1.03


@pytest.mark.parametrize("cross_fit", [False, True])
def test_small_strata_do_not_blunt_the_log_rank_test(cross_fit):
    data = censored(n_external=0).assign(block=lambda d: d.groupby("A").cumcount() // 4)
    chisq, _ = survdiff(data.time, data.event, data.A, strata=data.block)
    res = model(data, PLAIN, strata="block").fit(STRATIFIED, cross_fit=cross_fit)
    # The correction for a stratum of 8 would take an eighth off the chi-square.
    assert 0.95 < res.logrank_test().statistic ** 2 / chisq <= 1


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_refusals():
    data = censored()
    with pytest.raises(ValueError, match="`strata`"):
        model(data, PLAIN).fit(STRATIFIED)
    with pytest.raises(ValueError, match="No stratum has an event"):
        model(data.assign(arm=data.A), PLAIN, strata="arm").fit(STRATIFIED)
    at_once = data.assign(time=np.where(data.event, 1, 2))
    with pytest.raises(ValueError, match="at one time"):
        model(at_once, PLAIN).fit().proportional_hazards_test()


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@pytest.mark.parametrize("treated_events", [True, False])
def test_the_log_rank_test_takes_its_side_from_any_effect(treated_events):
    data = censored(n_external=0)
    data = data.assign(event=data.event & ((data.A == 0) | treated_events))
    built, (chisq, p) = model(data, PLAIN), survdiff(data.time, data.event, data.A)
    longer = built.fit("rmst_difference", "HC0", at=8, alternative="larger", null=-1).logrank_test()
    assert_allclose([longer.statistic, longer.pvalue], [-np.sqrt(chisq), p / 2], atol=1e-12)
    assert longer.alternative == "smaller"
    if treated_events:
        assert built.fit(None, "HC0", alternative="smaller").logrank_test() == longer
        assert_allclose(
            built.fit(None, "HC0", alternative="larger").logrank_test().pvalue, 1 - p / 2
        )


def test_a_varying_propensity_does_not_confound_the_tests():
    data = censored(n_trial=4000, varying=True)
    data = data.assign(time=np.random.default_rng(0).exponential(np.exp(-2 * data.sex)), event=True)
    weighted, naive = (
        model(data, PLAIN, propensity=e).fit() for e in ("e", data.A[data.S == 1].mean())
    )
    assert abs(weighted.logrank_test().statistic) < 3 < naive.logrank_test().statistic / 2
