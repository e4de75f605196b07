"""Time-to-event outcomes, against R's answers on two real trials, and statsmodels."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from sm_extcontrol import InferenceWarning
from sm_extcontrol._endpoints.survival.endpoint import Survival
from sm_extcontrol._endpoints.survival.kaplan_meier import RiskSets

from ..examples import flat, model
from ..trials import ENDPOINTS, censored, colon, pbc

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")
SURV = "Surv(time, event) ~ x1 + x2"
EFFECTS = [
    ("log_hazard_ratio", None),
    ("survival_difference", 8),
    ("rmst_difference", 8),
    ("log_rmst_ratio", 8),
]
TRIALS = {
    "pbc": (pbc, "age + female + log_bili + albumin + edema"),
    "colon": (colon, "age + male + obstruct + adhere + extent + node4 + surg"),
}


@pytest.fixture(scope="module", params=TRIALS)
def real(request):
    load, terms = TRIALS[request.param]
    data = load()

    def fit(effect=None, terms="1", **options):
        share = data.A[data.S == 1].mean()
        built = model(data, f"Surv(time, event) ~ {terms}", propensity=share)
        return built.fit(effect, "HC0", **options)

    return fit, terms, ENDPOINTS[request.param]


@pytest.mark.qualification
def test_kaplan_meier_and_greenwood(real):
    fit, _, expected = real
    curve = expected["kaplan_meier"]
    for k, horizon in enumerate(curve["horizons"]):
        means = fit("survival_difference", at=horizon).means
        for arm, row in (("treated", "treated"), ("control", "control_trial_only")):
            wanted = [curve[arm]["survival"][k], curve[arm]["se"][k]]
            assert_allclose(means.loc[row, ["estimate", "std_err"]], wanted, rtol=1e-9)


@pytest.mark.qualification
def test_restricted_mean(real):
    fit, _, expected = real
    rmst = expected["rmst"]
    row = fit("rmst_difference", at=rmst["horizon"]).summary_frame().loc["trial_only"]
    assert_allclose(row, list(rmst["difference"].values()), rtol=1e-8)
    ratio = fit("log_rmst_ratio", at=rmst["horizon"])
    arms = pd.DataFrame([rmst["treated"], rmst["control"]])
    assert_allclose(ratio.params["trial_only"], -np.diff(np.log(arms.estimate)))
    assert_allclose(ratio.bse["trial_only"], np.hypot(*(arms.se / arms.estimate)))


@pytest.mark.qualification
def test_cox_with_robust_variance(real):
    fit, _, expected = real
    res, cox = fit(), expected["cox"]
    found = [res.params["trial_only"], res.bse["trial_only"]]
    assert_allclose(found, [cox["log_hr"], cox["se_robust"]], rtol=1e-8)
    observed = res.to_dict()["observed"]
    assert {arm: observed[arm]["events"] for arm in expected["events"]} == expected["events"]


@pytest.mark.qualification
def test_adjusted_hazard_ratio_is_robincars(real):
    fit, terms, expected = real
    res, robin = fit(terms=terms), expected["robin_surv_adjusted"]
    assert abs(res.params["trial_only"] - robin["log_hr"]) < 0.002
    assert_allclose(res.bse["trial_only"], robin["se"], rtol=0.03)


@pytest.mark.qualification
def test_ties_and_events_at_time_zero():
    data = censored(n_external=0).assign(time=lambda d: d.time // 3)
    assert data.event[data.time == 0].any()
    built = model(data, "Surv(time, event) ~ 1")
    cox = PHReg(data.time + 1, data[["A"]], status=data.event, ties="breslow").fit()
    assert_allclose(built.fit().params["combined"], cox.params, rtol=1e-6)
    own = data[data.A == 1]
    curve = SurvfuncRight(own.time, own.event)
    treated = built.fit("survival_difference", "HC0", at=2).means.loc["treated"]
    assert_allclose(treated[:2], [curve.surv_prob[2], curve.surv_prob_se[2]])
    area = built.fit("rmst_difference", at=2.5).means.at["treated", "estimate"]
    assert_allclose(area, curve.surv_prob[:3] @ [1, 1, 0.5])
    assert built.fit().to_dict()["observed"]["treated"]["median"] == curve.quantile(0.5)


def test_with_no_censoring_the_restricted_mean_is_a_continuous_outcome():
    data = censored().assign(event=True)
    ours = model(data, SURV).fit("rmst_difference", at=8, cross_fit=True, interval="wald")
    plain = model(data, "np.minimum(time, 8) ~ x1 + x2").fit(cross_fit=True)
    assert_allclose(ours.summary_frame(), plain.summary_frame(), rtol=1e-8)


@pytest.mark.parametrize("propensity", ["e", "~ sex"])
def test_a_varying_propensity_does_not_confound_the_hazard_ratio(propensity):
    data = censored(n_trial=4000, varying=True)
    data = data.assign(time=np.random.default_rng(0).exponential(np.exp(-2 * data.sex)), event=True)
    res = model(data, "Surv(time, event) ~ 1", propensity=propensity).fit()
    naive = PHReg(data.time[data.S == 1], data.A[data.S == 1]).fit().params.item()
    assert abs(res.params["combined"]) < 3 * res.bse["combined"] < naive / 2


@pytest.mark.parametrize(("effect", "at"), EFFECTS[:3])
def test_the_bootstrap_derives_the_outcomes_afresh(effect, at):
    built = model(censored(n_trial=200), SURV)
    resampled = built.fit(effect, "bootstrap", at=at, reps=300, rng=0)
    assert_allclose(resampled.bse, built.fit(effect, at=at).bse, rtol=0.15)


@pytest.mark.parametrize(("effect", "at"), EFFECTS)
@pytest.mark.parametrize("cross_fit", [False, True])
def test_every_option_works_and_is_saved(effect, at, cross_fit):
    built = model(censored(), SURV, strata="site", trial_terms="~ sex")
    res = built.fit(effect, prognostic=Ridge(), at=at, cross_fit=cross_fit, alternative="less")
    test = res.randomization_test(99, rng=0)
    assert_allclose(test.statistic, res.tvalues["combined"])
    assert abs(test.pvalue - res.pvalues["combined"]) < 0.15
    again = pickle.loads(pickle.dumps(res))
    assert again.compare().equals(res.compare())
    again.remove_data()
    assert json.loads(again.to_json()) == res.to_dict()
    assert "censoring is independent" in flat(again.summary())


def test_what_has_no_meaning_is_left_out_and_says_why():
    res = model(censored(), SURV).fit()
    assert list(res.compare().index) == ["unadjusted", *res.params.index]
    for ask in (
        lambda: res.compare("pooling"),
        res.compatibility_test,
        res.dynamic_borrowing,
        res.selective_borrowing,
    ):
        with pytest.raises(ValueError, match="no meaning"):
            ask()
    with pytest.raises(ValueError, match="the hazard ratio compares no means"):
        _ = res.means


def test_short_external_follow_up_is_ordinary():
    data = censored()
    cut = (data.S == 0) & (data.time > 6)
    data = data.assign(time=data.time.mask(cut, 6), event=data.event & ~cut)
    res = model(data, SURV).fit("rmst_difference", at=10)
    assert "carried forward" in flat(res.summary())
    assert "pooling" not in res.compare().index


def test_refusals_and_warnings():
    data = censored()
    built = model(data, SURV)
    for options, message in (
        ({"effect": "rmst_difference"}, "needs a horizon"),
        ({"effect": "rmst_difference", "at": 100}, "past the treated arm's follow-up"),
        ({"effect": "rmst_difference", "at": -1}, "`at` must be"),
        ({"effect": "difference"}, "does not apply.*time to event"),
        ({"at": 5}, "has neither"),
    ):
        with pytest.raises(ValueError, match=message):
            built.fit(**options)
    with pytest.raises(ValueError, match="Surv"):
        model(data).fit("log_hazard_ratio")
    with pytest.raises(ValueError, match="treated arm has no events"):
        model(data.assign(event=data.event & (data.A == 0)), SURV).fit()
    late = data.time[(data.S == 1) & (data.A == 0)].nlargest(3).min()
    with pytest.warns(InferenceWarning, match="at risk at the horizon"):
        built.fit("survival_difference", at=late)


@pytest.mark.parametrize("propensity", [0.5, 0.55, "~ age"])
def test_a_gap_from_the_observed_share_borrows_no_precision_for_a_hazard_ratio(propensity):
    res = model(pbc(), "Surv(time, event) ~ 1", propensity=propensity).fit(cov_type="HC0")
    assert_allclose(res.bse["combined"], res.bse["trial_only"], rtol=0.01)
    assert_allclose(res.bse["combined"], ENDPOINTS["pbc"]["cox"]["se_robust"], rtol=0.05)


@pytest.mark.qualification
def test_the_summary_has_each_arms_restricted_mean(real):
    fit, _, expected = real
    rmst = expected["rmst"]
    observed = fit("survival_difference", at=rmst["horizon"]).to_dict()["observed"]
    for arm in ("treated", "control"):
        ours = [observed[arm][key] for key in ("horizon", "restricted_mean", "restricted_mean_se")]
        assert_allclose(ours, [rmst["horizon"], rmst[arm]["estimate"], rmst[arm]["se"]], rtol=1e-8)


def test_a_hazard_ratios_restricted_mean_ends_with_the_shorter_arm():
    data = censored()
    end = np.select([data.S == 0, data.A == 1], [6, 12], 100)
    data = data.assign(time=np.minimum(data.time, end), event=data.event & (data.time < end))
    observed = model(data, SURV).fit().to_dict()["observed"]
    assert observed["control"]["horizon"] == 12
    assert observed["external"]["restricted_mean"] is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.qualification
def test_the_medians_limits_are_statsmodels(seed):
    data = censored(seed=seed)
    own = data[data.S == 0]
    ours = model(data, SURV).fit().to_dict()["observed"]["external"]
    limits = SurvfuncRight(own.time, own.event).quantile_ci(0.5, method="cloglog")
    assert (ours["median_lower"], ours["median_upper"]) == limits


def test_a_curve_that_stays_at_one_half_has_its_median_where_it_got_there():
    sets = RiskSets.of(np.arange(1.0, 5), np.array([True, True, False, False]), np.ones(4))
    assert sets.median == 2


def test_every_censoring_time_is_marked_on_the_curve():
    records = Survival(np.array([1.0, 2, 2, 3, 4, 4]), np.array([1, 1, 0, 1, 0, 0], bool))
    curve = records.curve(slice(None))
    assert curve.times[curve.censored].tolist() == [2, 4]


def test_the_horizon_can_be_the_day_on_which_follow_up_ends():
    data = censored().assign(
        event=lambda d: d.event & (d.time < 8), time=lambda d: d.time.clip(0, 8)
    )
    res = model(data, "Surv(time, event) ~ 1").fit("survival_difference", at=8)
    arms = (data.query(f"S == 1 and A == {a}") for a in (1, 0))
    treated, control = (SurvfuncRight(arm.time, arm.event).surv_prob[-1] for arm in arms)
    assert_allclose(res.params["trial_only"], treated - control)
