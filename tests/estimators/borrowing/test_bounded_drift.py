"""Borrowing under a bound on drift, against closed forms and its two guarantees."""

import json
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar
from statsmodels.stats.proportion import confint_proportions_2indep

from sm_extcontrol import CustomScenario, DataWarning, InferenceWarning, JointResults, simulate

from ...examples import flat, model, trial, with_dropout
from ...scenarios import arrays, groups
from ...trials import censored, long

SMALL = trial(n_trial=60, n_external=300)
SURV = "Surv(time, event) ~ x1 + x2"
ignore_contradiction = pytest.mark.filterwarnings("ignore:The data contradict the bound")


def bounded(data=SMALL, bound=0.2, formula="Y ~ x1 + x2 + sex", **options):
    return model(data, formula).fit(cross_fit=True, max_drift=bound, **options)


def shifted(amount):
    return SMALL.assign(Y=SMALL.Y + amount * (1 - SMALL.S))


def test_without_covariates_it_is_a_weighted_mean_of_three_groups():
    data = trial(n_trial=600, n_external=900)
    data = data.assign(Y=data.Y - 0.2 * (1 - data.S))
    res, bound = bounded(data, 0.05, "Y ~ 1", max_inflation=20, interval="wald"), 0.05
    y = [data.Y[rows] for rows in (data.A == 1, (data.A == 0) & (data.S == 1), data.S == 0)]
    means, variances = np.array([(each.mean(), each.sem() ** 2) for each in y]).T

    def std_err(w):
        return np.sqrt(variances @ np.square([1, 1 - w, w]))

    w = minimize_scalar(lambda w: w * bound + 2.8 * std_err(w), bounds=(0, 1)).x
    assert res.drift.weight == pytest.approx(w, abs=0.005)
    w = res.drift.weight
    # Each patient has their own mixing weights, so the arms' means are not quite the raw ones.
    assert res.drift.estimate == pytest.approx(means[1] - means[2], abs=1e-4)
    assert res.drift.std_err == pytest.approx(np.sqrt(variances[1:].sum()), rel=0.01)
    estimate = means @ [1, w - 1, -w]
    assert res.params["combined"] == pytest.approx(estimate, abs=1e-4)
    assert res.bse["combined"] == pytest.approx(std_err(w), rel=0.01)
    shares = variances * np.square([1, 1 - w, w])
    df = shares.sum() ** 2 / (shares**2 @ (1 / np.array([299, 299, 899])))
    margin = w * bound + stats.t.isf(0.025, df) * res.bse["combined"]
    assert_allclose(res.conf_int().loc["combined"], [estimate - margin, estimate + margin], 0, 1e-4)
    assert res.drift.residual_sd == pytest.approx(np.sqrt(150 * variances[:2].sum()), rel=0.01)


def test_the_external_mean_is_doubly_robust_and_its_variance_is_the_jackknifes():
    def external_mean(data):
        x, s = sm.add_constant(data[["x1", "x2", "sex"]]).to_numpy(), data.S.to_numpy() == 1
        odds, y = np.exp(x @ sm.Logit(s, x).fit(disp=0).params), data.Y.to_numpy()
        fitted = x @ np.linalg.lstsq(x[~s], y[~s], rcond=None)[0]
        return fitted[s].mean() + np.average((y - fitted)[~s], weights=odds[~s])

    data = trial(n_trial=40, n_external=120)
    res = model(data).fit(cross_fit=True)
    control = res.means.estimate["control_combined"]
    assert res.drift.estimate == pytest.approx(control - external_mean(data))
    left_out = [external_mean(data.drop(k)) for k in data.index[data.S == 0]]
    assert res._drift.moments.cov[2, 2, 2] == pytest.approx(119 * np.var(left_out), rel=0.1)


def test_the_drift_of_a_hazard_ratio_is_coxs_between_the_sources():
    data = censored(n_trial=400, n_external=600)
    data = data.assign(time=((data.time + 0.05) * np.where(data.S, 1, 0.6)).round(6))
    controls = data[data.A == 0]
    cox = sm.PHReg(controls.time, controls[["S"]], controls.event).fit(groups=controls.index)
    drift = model(data, "Surv(time, event) ~ 1").fit(cross_fit=True).drift
    assert drift.estimate == pytest.approx(cox.params[0], abs=1e-6)
    assert drift.std_err == pytest.approx(cox.bse[0], rel=0.1)


def test_the_drift_of_a_rate_weights_the_external_rows_to_the_trial():
    """Their time at risk is long where their rate is low, so a crude rate would drift."""
    rng, (s, a) = np.random.default_rng(0), groups(2000, 4000, 8000)
    high = rng.random(len(s)) < np.where(s, 0.8, 0.2)
    time = np.where(high, 0.5, 2.0)
    data = {"n": rng.poisson(time * np.where(high, 6, 1)), "high": high, "t": time, "S": s, "A": a}
    drift = model(data, "n ~ high", exposure="t").fit("log_ratio", cross_fit=True).drift
    assert abs(drift.estimate) < 3 * drift.std_err < 0.06


@ignore_contradiction
def test_the_safeguard_limits_the_harm_of_any_drift():
    plain = bounded(alternative="larger", null=0.3)
    for amount in (-30, -0.6, 0.6, 30):
        res = bounded(shifted(amount), alternative="larger", null=0.3)
        robust, (low, high) = res.summary_frame().loc["robust"], res.conf_int().loc["combined"]
        assert res.drift.estimate == pytest.approx(plain.drift.estimate - amount, abs=0.1)
        assert res.pvalues["combined"] >= robust.pvalue / 4
        assert abs(res.params["combined"] - robust.estimate) <= 1.28 * robust.std_err + 1e-12
        assert (
            low <= res.conf_int(0.2).loc["robust", 0] < res.conf_int(0.2).loc["robust", 1] <= high
        )
        means = res.means.estimate
        assert means.treated_combined - means.control_combined == pytest.approx(res.params.combined)
    assert res.params["combined"] == pytest.approx(robust.estimate - 1.28 * robust.std_err)
    favoured = bounded(shifted(-30), alternative="larger", null=0.3, max_inflation=2).pvalues
    assert favoured["combined"] == pytest.approx(favoured["robust"] / 2)


@ignore_contradiction
def test_the_weight_does_not_follow_the_drift():
    """Without covariates, a shift of the external outcomes leaves the variances alone."""
    weights = [bounded(shifted(amount), formula="Y ~ 1").drift.weight for amount in (-3, 0, 3)]
    assert np.ptp(weights) < 0.01


def test_a_contradicted_bound_warns():
    with pytest.warns(InferenceWarning, match="contradict the bound"):
        bounded(shifted(2))


@pytest.mark.filterwarnings("ignore::sm_extcontrol.DataWarning")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_registry_that_hardly_overlaps_gets_no_weight(family):
    """One external patient resembles the trial's. A prespecified analysis must still answer."""
    data = trial(family)
    apart = (data.S == 0) & (data.index != data.index[data.S == 0][0])
    built = model(data.assign(x2=data.x2.where(~apart, data.x2 + 5)), family=family)
    with pytest.warns(InferenceWarning, match="too few to borrow"):
        res = built.fit(cross_fit=True, max_drift=0.01)
    assert res.drift.weight == 0
    assert_allclose(res.summary_frame().loc["combined"], res.summary_frame().loc["robust"])
    assert res.drift_sensitivity().summary_frame().weight.max() == 0


def responders(treated, control, external):
    """SMALL, with so many events in each group."""
    group = np.where(SMALL.S == 0, 2, 1 - SMALL.A)
    y = SMALL.groupby(group).cumcount() < np.array([treated, control, external])[group]
    return model(SMALL.assign(Y=1 * y), "Y ~ x1 + x2", family="binomial")


@pytest.mark.filterwarnings("ignore::sm_extcontrol.SeparationWarning")
@pytest.mark.parametrize("events", [0, 1])
@pytest.mark.filterwarnings("ignore:.*occurs in none of")
def test_a_registry_with_next_to_no_events_has_the_drift_of_a_plain_table(events):
    built = responders(6, 6, events)
    with pytest.warns(InferenceWarning, match="contradict"):
        res = built.fit(cross_fit=True, max_drift=0.03)
    with np.errstate(divide="ignore"):  # statsmodels also works out the ratio
        plain = confint_proportions_2indep(6, 30, events, 300, method="score")
    assert_allclose(res.drift[["ci_lower", "ci_upper"]], plain, atol=0.04)
    assert res.drift.weight > 0.3
    assert np.isinf(built.fit("log_ratio", cross_fit=True).drift.estimate) == (events == 0)


@ignore_contradiction
@pytest.mark.filterwarnings("ignore::sm_extcontrol.SeparationWarning")
@pytest.mark.filterwarnings("ignore:.*occurs in none of")
@pytest.mark.parametrize(("treated", "effect"), [(0, "difference"), (4, "log_ratio")])
def test_with_no_standard_error_the_estimate_stays_in_the_robust_interval(treated, effect):
    res = responders(treated, 0, 120).fit(effect, cross_fit=True, max_drift=0.02)
    assert res.params["combined"] == pytest.approx(res.conf_int(0.2).loc["robust", 0])
    assert "a safeguard limits that move" in flat(res.summary())


@ignore_contradiction
@pytest.mark.parametrize("shift", [-3, 3])
def test_far_outside_the_bound_the_safeguards_set_both_limits(shift):
    res = bounded(shifted(shift), 0.05)
    widths = res.conf_int().diff(axis=1)[1]
    # One limit is robust's at four times the level, and the other at a quarter of it.
    inner, outer = (res.conf_int(alpha).diff(axis=1)[1]["robust"] for alpha in (0.2, 0.0125))
    assert widths["combined"] == pytest.approx((inner + outer) / 2)
    narrowest = (
        res.compare(["trial_only", "ancova", "unadjusted"]).eval("ci_upper - ci_lower").min()
    )
    change = res.to_dict()["gain"]["variance_change"]
    assert change == pytest.approx((widths["combined"] / narrowest) ** 2 - 1)


@pytest.mark.filterwarnings("ignore:.*occurs in none of")
def test_a_registry_with_no_events_has_no_hazard_ratio():
    data = censored().assign(event=lambda d: d.event & (d.S == 1))
    with pytest.raises(ValueError, match=r"external ones have no events.*remove `max_drift`"):
        bounded(data, 0.2, SURV)


def test_the_advice_on_a_bound_below_one_can_be_followed():
    with pytest.warns(DataWarning, match=r"np.log\(1 / 0.8\)"):
        bounded(censored(), 0.8, SURV)


def test_an_external_patient_is_worth_at_most_a_trials():
    """Four external outcomes that happen to agree must not outweigh 30 controls."""
    data = trial(n_trial=60, n_external=4)
    data.loc[data.S == 0, "Y"] = data.Y[data.A == 0].mean() + np.array([-1, 0, 0, 1]) / 100
    n_controls = ((data.A == 0) & (data.S == 1)).sum()
    res = bounded(data, 0, "Y ~ 1")
    assert res.drift.weight == pytest.approx(4 / (4 + n_controls), abs=0.005)


def test_as_the_bound_grows_the_answer_becomes_robust():
    fits = [bounded(bound=bound) for bound in (0, 0.1, 0.3, 100)]
    assert (np.diff([res.drift.weight for res in fits]) < 0).all()
    table, free = fits[-1].summary_frame(), model(SMALL).fit(cross_fit=True)
    assert list(table.index[-2:]) == ["robust", "combined"]
    assert_allclose(table.iloc[-1], table.loc["robust"])
    assert_allclose(fits[1].summary_frame().iloc[:-1], free.summary_frame())
    assert_allclose(fits[1].cov_params().iloc[:-1, :-1], free.cov_params())
    assert_allclose(fits[-1].cov_params().iloc[-1], fits[-1].cov_params().loc["robust"])
    assert np.linalg.eigvalsh(fits[1].cov_params()).min() > -1e-12


BINARY = {"family": "binomial"}
FITS = {
    "mean": (SMALL, {}, {"max_drift": 0.2}),
    "ratio of means": (SMALL, {}, {"effect": "log_ratio", "max_drift": 0.03}),
    "control mean": (SMALL, {}, {"effect": "control_mean", "max_drift": 0.2}),
    "HC0": (SMALL, {}, {"max_drift": 0.2, "cov_type": "HC0"}),
    "risk": (trial("binomial"), BINARY, {"max_drift": 0.04}),
    "risk, Wald": (trial("binomial"), BINARY, {"max_drift": 0.04, "interval": "wald"}),
    "odds": (trial("binomial"), BINARY, {"effect": "log_odds_ratio", "max_drift": 0.15}),
    "count": (trial("poisson"), {"family": "poisson"}, {"max_drift": 0.1}),
    "strata": (SMALL, {"strata": "sex"}, {"max_drift": 0.2}),
    "dropout": (with_dropout(trial()), {"dropout": "~ x1"}, {"max_drift": 0.2}),
    "varying": (trial(varying=True), {"propensity": "e"}, {"max_drift": 0.1}),
    "estimated": (trial(varying=True), {"propensity": "~ sex"}, {"max_drift": 0.1}),
    "trial terms": (SMALL, {"trial_terms": "~ site"}, {"max_drift": 0.2}),
    "rate": (censored(), {"formula": "count ~ x1", "exposure": "years"}, {"max_drift": 0.2}),
    "hazard": (censored(), {"formula": SURV}, {"max_drift": 0.15}),
    "rmst": (
        censored(),
        {"formula": SURV},
        {"effect": "rmst_difference", "at": 8, "max_drift": 0.3},
    ),
    "visits": (long(), {"subject": "id", "visit": "week"}, {"max_drift": 0.3}),
}


@ignore_contradiction
@pytest.mark.parametrize("name", FITS)
def test_every_endpoint(name):
    data, arguments, options = FITS[name]
    built = model(data, **arguments)
    res = built.fit(cross_fit=True, **options)
    row = res.summary_frame().loc["combined"]
    assert 0.1 < res.drift.weight < 0.9
    assert row.std_err < res.bse["robust"]
    for side, limit in (("larger", row.ci_lower), ("smaller", row.ci_upper)):
        at_limit = built.fit(cross_fit=True, alternative=side, null=limit, **options)
        assert at_limit.pvalues["combined"] == pytest.approx(0.025)
    free = built.fit(cross_fit=True, **options | {"max_drift": None})
    borrowed = ["weight", "effective_size"]
    assert_allclose(free.drift.drop(borrowed), res.drift.drop(borrowed))
    assert not free.drift[borrowed].any() and res.drift.effective_size > 0
    free.remove_data()
    table = pickle.loads(pickle.dumps(free)).drift_sensitivity(options["max_drift"]).summary_frame()
    assert_allclose(table[row.index].iloc[0], row)
    assert pickle.loads(pickle.dumps(res)).to_json() == res.to_json()
    assert json.loads(res.to_json())["drift"] == res.drift.to_dict()


def test_a_ratios_allowance_covers_the_bias_of_a_mixed_mean():
    res = bounded(bound=0.05, effect="log_ratio")
    w, test = res.drift.weight, res._estimates.test()
    biases = [abs(np.log(1 - w + w * np.exp(drift))) for drift in np.linspace(-0.05, 0.05, 11)]
    assert test.allowance == pytest.approx(max(biases))


def test_the_bounds_at_which_the_test_rejects():
    def rejects(bound):
        return bounded(data, bound, alternative="larger", null=null).pvalues["combined"] <= 0.025

    data = shifted(bounded().drift.estimate)
    null = model(data).fit(cross_fit=True).conf_int().loc["combined", 0] + 0.05
    free = model(data).fit(cross_fit=True, alternative="larger", null=null)
    sensitivity = free.drift_sensitivity()
    [(low, high)] = sensitivity.rejecting
    assert low == 0 and rejects(0.999 * high) and not rejects(1.001 * high)
    table = sensitivity.summary_frame()
    assert list(table.rejects) == list(table.max_drift < high)
    assert table.weight.iloc[-2] > table.weight.iloc[-1] == 0
    assert f"{high:.3g}" in repr(sensitivity)
    assert sensitivity.plot().axes[0].get_xlabel().startswith("Bound on drift")
    assert bounded(null=-5).drift_sensitivity().rejecting == [(0, np.inf)]
    assert "does not reject" in repr(bounded(alternative="smaller").drift_sensitivity())


@pytest.mark.filterwarnings("ignore::sm_extcontrol.InferenceWarning")
def test_what_builds_on_a_bounded_fit():
    data = with_dropout(trial()).assign(id=range(320))
    built = model(data, dropout="~ x1", subject="id")
    res, free = built.fit(cross_fit=True, max_drift=0.2), built.fit(cross_fit=True)
    row = res.summary_frame().loc["combined"]
    grid = res.tipping_point([0, 0.2], [0, 0.2]).summary_frame()
    assert_allclose(grid[row.index].iloc[0], row)
    # The external mean stays, so a shift of the controls moves the estimate by less.
    lost = 0.2 * data.Y.isna()[data.S == 1].groupby(data.A).mean()
    moves = grid.estimate[1:3] - row.estimate
    assert_allclose(moves, [-lost[0] * (1 - res.drift.weight), lost[1]])
    assert res.randomization_test(19, 0) == free.randomization_test(19, 0)
    assert_allclose(res.subgroups(data[["sex"]]).params, free.subgroups(data[["sex"]]).params)
    assert_allclose(res.compare(["robust", "combined"]).estimate, res.params[-2:])
    joint = JointResults({"a": res, "b": res})
    assert_allclose(joint.summary_frame("holm").pvalue, 2 * row.pvalue)
    assert_allclose(joint.summary_frame("sequence").pvalue, row.pvalue)


@pytest.mark.parametrize("test", ["t_test", "wald_test", "f_test"])
def test_wald_tests_warn_that_they_ignore_the_bias(test):
    with pytest.warns(InferenceWarning, match="no allowance"):
        getattr(bounded(), test)("combined = 0")


def test_refusals():
    for options, word in (
        ({"bound": -0.1}, "both directions"),
        ({"bound": "20"}, "`max_drift` must be"),
        ({"max_inflation": 0.1}, "`max_inflation`"),
        ({"data": SMALL[SMALL.S == 1]}, "external controls"),
    ):
        with pytest.raises(ValueError, match=word):
            bounded(**options)
    with pytest.raises(ValueError, match="cross_fit=True"):
        model(SMALL).fit(max_drift=0.2)
    with pytest.raises(ValueError, match="cross_fit=True"):
        model(SMALL).fit().drift_sensitivity()
    with pytest.raises(ValueError, match="percentage points"):
        model(trial("binomial"), family="binomial").fit(cross_fit=True, max_drift=5)
    with pytest.warns(DataWarning, match=r"np.log\(1.25\)"):
        bounded(censored(), 1.25, SURV)
    short = censored().assign(time=lambda d: d.time.where(d.S == 1, d.time.clip(upper=6)))
    with pytest.raises(ValueError, match="before the horizon"):
        bounded(short, 0.2, SURV, effect="rmst_difference", at=8)


@pytest.mark.parametrize(("drift", "most"), [(-0.2, 0.025), (-3, 0.10)])
def test_the_guarantees(drift, most):
    def generate(rng):
        s, a = groups(40, 60, 300)
        x = rng.normal(size=len(s)) + 0.3 * (1 - s)
        return arrays(x + drift * (1 - s) + rng.normal(size=len(s)), x, s, a)

    options = {"cross_fit": True, "max_drift": 0.2, "alternative": "larger"}
    draws = simulate(CustomScenario(generate, 0.0), 1000, 0, "combined", **options).draws
    # Each is the worst case, so the error should be at its limit, within Monte Carlo error.
    assert np.mean(draws.pvalue <= 0.025) == pytest.approx(most, abs=3 * np.sqrt(most / 1000))


def test_lean_ancova_is_the_regression_on_its_terms():
    data = trial()
    res, own = model(data, "Y ~ x2 + x1 + C(site)").fit(), data[data.S == 1]
    for terms, formula in ((None, "x1"), ("C( site )", "site"), (["x2", "x1"], "x1 + x2")):
        expected = smf.ols(f"Y ~ A + {formula}", own).fit().params["A"]
        assert res.compare("lean_ancova", lean_terms=terms).estimate.item() == pytest.approx(
            expected
        )
    with pytest.raises(ValueError, match=r"`lean_terms` names 'age'.*'C\(site\)'"):
        res.compare("lean_ancova", lean_terms="age")


def test_one_drift_is_the_same_in_sds_under_every_imputation():
    data = long()
    built = model(data, subject="id", visit="week")
    sds = [
        built.fit(cross_fit=True, imputation=name).drift.residual_sd
        for name in ("by_arm", "mmrm", "jump_to_reference")
    ]
    ancova = smf.ols("Y ~ A + x1 + x2 + sex", data.query("S == 1 and week == 6")).fit()
    assert_allclose(sds, np.sqrt(ancova.scale))


@ignore_contradiction
@pytest.mark.parametrize("bound", [0, 0.1])
def test_the_effective_size_is_the_controls_that_would_detect_the_same_effect(bound):
    data = trial(n_trial=200, n_external=900)
    res = bounded(data, bound, "Y ~ 1")
    treated, control = (data.Y[(data.S == 1) & (data.A == a)].var() for a in (1, 0))
    with_more = 2.8 * np.sqrt(treated / 100 + control / (100 + res.drift.effective_size))
    assert with_more == pytest.approx(
        res.drift.weight * bound + 2.8 * res.bse["combined"], rel=0.005
    )


@pytest.mark.parametrize("n_treated", [1000, 1500])
def test_a_score_test_counts_the_variance_of_unlike_predictions(n_treated):
    """The external covariate acts in reverse, so the two control means' predictions add up."""
    rng, (s, a) = np.random.default_rng(0), groups(n_treated, 2000, 8000)
    x = rng.normal(size=len(s))
    y = rng.random(len(s)) < 1 / (1 + np.exp(4 * x * (1 - 2 * s)))
    data = {"Y": y, "x": x, "S": s, "A": a}
    built = model(data, "Y ~ x", family="binomial", propensity=n_treated / 2000)
    drift = built.fit(cross_fit=True).drift
    assert drift.ci_upper - drift.ci_lower == pytest.approx(2 * 1.96 * drift.std_err, rel=0.03)


def test_poor_overlap_warns():
    data = SMALL.assign(x1=SMALL.x1 + 1.2 * (1 - SMALL.S), x2=SMALL.x2 + 0.5 * (1 - SMALL.S))
    with pytest.warns(InferenceWarning, match="overlap poorly.*their 300 count as"):
        assert bounded(data, 0.1).drift.weight > 0
