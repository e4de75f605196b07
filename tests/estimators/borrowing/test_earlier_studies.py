"""Borrowing from several sources and from published arms, against closed forms."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from sm_extcontrol import (
    DataWarning,
    ExternalControlModel,
    HistoricalControls,
    InferenceWarning,
    JointResults,
    NoBorrowingWarning,
)
from sm_extcontrol._estimators.borrowing.three_means import history_of

from ...examples import flat, model, trial, with_dropout
from ...trials import censored, long

ESTIMATE = {"cross_fit": True, "heterogeneity": "estimate"}
SURV = "Surv(time, event) ~ x1"
ignore_doubts = pytest.mark.filterwarnings("ignore::sm_extcontrol.InferenceWarning")


def labelled(data, k=5):
    """Deal the external patients out to ``k`` sources."""
    patient = data["id"] if "id" in data else data.index.to_series()
    return data.assign(study=np.where(data.S == 1, "trial", "study " + (patient % k).astype(str)))


def of_sources(data, formula="Y ~ x1 + x2", **more):
    return model(data, formula, source="study", trial="trial", **more)


def with_offsets(offsets, data=None):
    data = labelled(trial(n_trial=60, n_external=300) if data is None else data, len(offsets))
    shift = data.study.map({f"study {k}": each for k, each in enumerate(offsets)}).fillna(0)
    return data.assign(Y=data.Y + shift)


def published(means, std_err=0.1):
    table = pd.DataFrame({"mean": means, "se": std_err})
    table["study"] = [f"paper {k}" for k in table.index]
    return HistoricalControls(table, study="study", mean="mean", std_err="se")


def responders(events=(20, 26, 17, 22, 30), n=60):
    table = pd.DataFrame({"study": list("abcde"), "events": events, "n": n})
    return HistoricalControls(table, study="study", events="events", n="n")


def alone(data, formula, history, **more):
    own = data[data.S == 1]
    return ExternalControlModel.from_formula(
        formula, own, treat="A", propensity=0.5, published=history, **more
    )


def test_without_covariates_published_means_give_a_weighted_mean_of_three():
    data, history = trial(n_trial=400), published([5.3, 5.7, 5.4, 5.9, 5.5])
    res = alone(data, "Y ~ 1", history).fit(interval="wald", max_inflation=20, **ESTIMATE)
    arms = [data.Y[(data.S == 1) & (data.A == a)] for a in (1, 0)]
    means = [arm.mean() for arm in arms] + [np.mean(history.prediction_interval())]
    variances = np.array([arm.sem() ** 2 for arm in arms] + [history.predictive_sd**2])
    w = variances[1] / variances[1:].sum()  # with no bias to allow for, the least variance
    assert res.drift.weight == pytest.approx(w, abs=0.003)
    assert res.params["combined"] == pytest.approx(np.dot(means, [1, w - 1, -w]), abs=2e-3)
    std_err = np.sqrt(variances @ np.square([1, 1 - w, w]))
    assert res.bse["combined"] == pytest.approx(std_err, rel=0.005)
    assert res.drift.effective_size == pytest.approx(200 * variances[1] / variances[2], rel=0.02)


def test_published_responders_add_their_effective_size_to_the_controls():
    """With no covariates it is the score test of a table that has so many more controls."""
    history, a = responders(), np.arange(60) < 40
    data = pd.DataFrame({"A": a, "Y": np.r_[np.arange(40) < 24, np.arange(20) < 8]})
    res = ExternalControlModel.from_formula(
        "Y ~ 1", data, treat="A", propensity=2 / 3, family="binomial", published=history
    ).fit(alternative="larger", **ESTIMATE)
    more, rate = history.effective_size, history._prediction.natural_mean
    assert res.drift.effective_size == pytest.approx(more, rel=0.05)
    control, n = (8 + more * rate) / (20 + more), 20 + more
    pooled = (24 + control * n) / (40 + n)
    z = (0.6 - control) / np.sqrt(pooled * (1 - pooled) * (1 / 40 + 1 / n))
    assert stats.t.isf(res.pvalues["combined"], 58) == pytest.approx(z, rel=0.02)


@pytest.mark.filterwarnings("ignore:The studies .* repeat")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_against_published_arms_the_trials_covariates_do_not_cancel(family):
    """A published mean is not adjusted, so the drift has the variance of the trial's covariates."""
    rng, n = np.random.default_rng(0), 4000
    x = rng.normal(size=n)
    y = 2 * x + rng.normal(size=n) if family == "gaussian" else rng.random(n) < expit(4 * x)
    data = pd.DataFrame({"Y": 1.0 * y, "x": x, "A": np.arange(n) % 2, "S": 1})
    history = published([0.0] * 5, 1e-4)
    if family == "binomial":
        history = responders([10**7] * 5, 2 * 10**7)
    drift = alone(data, "Y ~ x", history, family=family).fit(cross_fit=True, max_drift=0.1).drift
    explained = 2 * x if family == "gaussian" else expit(4 * x)
    std_err = np.sqrt(np.var(y - explained) / (n / 2) + np.var(explained) / n)
    assert (drift.ci_upper - drift.ci_lower) / 2 / 1.96 == pytest.approx(std_err, rel=0.03)


@pytest.mark.qualification
@ignore_doubts
def test_each_source_is_adjusted_by_the_slopes_within_sources():
    """The older sources do worse, which one regression of them all would put down to age."""
    data = trial(n_trial=200, n_external=4000)
    # With the right model and equal variances, those of least squares are a fair reference.
    data["Y"] = data.x1 - data.x2 + np.random.default_rng(0).normal(size=len(data))
    data = with_offsets([-2, -1, 0, 1, 2], data)
    rank = data.study.str[-1].map(lambda k: int(k) - 2 if k.isdigit() else 0)
    data = data.assign(x1=data.x1 + 0.5 * rank)
    res = of_sources(data, participation="~ 1").fit(**ESTIMATE)
    ols = smf.ols("Y ~ 0 + study + x1 + x2", data[data.S == 0]).fit()
    at_trial = data[data.S == 1][["x1", "x2"]].mean() @ ols.params[["x1", "x2"]]
    arms = res._fit.history
    expected = [ols.params[f"study[{name}]"] + at_trial for name in arms.names]
    assert_allclose(arms.estimates, expected, atol=1e-6)
    points = np.c_[np.eye(5), np.tile(data[data.S == 1][["x1", "x2"]].mean(), (5, 1))]
    assert_allclose(arms.variances, np.diag(points @ ols.cov_params() @ points.T), rtol=0.1)


@ignore_doubts
@pytest.mark.parametrize("name", ["mean", "risk", "hazard"])
def test_sources_that_are_alike_have_a_chi_squared_q(name):
    """So each source's variance is that of its mean."""
    (data, arguments, _), rng = FITS[name], np.random.default_rng(0)
    q = [
        of_sources(labelled(data.set_axis(rng.permutation(len(data)))), **arguments)
        .fit(**ESTIMATE)
        ._solved.history.q()
        for _ in range(100)
    ]
    assert np.mean(q) == pytest.approx(4, abs=3 * np.sqrt(8 / 100))


def test_one_source_at_a_tau_of_zero_is_a_bound_of_zero():
    built = model(trial(n_trial=60, n_external=300))
    fits = [built.fit(cross_fit=True, **{name: 0}) for name in ("heterogeneity", "max_drift")]
    assert_allclose(*(res.summary_frame() for res in fits), rtol=0.01, atol=2e-3)


@ignore_doubts
def test_the_sources_spread_sets_the_weight():
    weights = [
        of_sources(with_offsets(size * np.array([-1, 1, 0, 0.5, -0.5])))
        .fit(**ESTIMATE)
        .drift.weight
        for size in (0, 0.5, 1, 5)
    ]
    assert (np.diff(weights) < 0).all() and weights[0] > 0.6 and weights[-1] < 0.02


def test_sources_that_contradict_the_assumption_warn():
    built = of_sources(with_offsets([2, -3, 0]))
    with pytest.warns(InferenceWarning, match="contradict each other"):
        built.fit(cross_fit=True, max_drift=0.5)
    with pytest.warns(InferenceWarning, match="more than the prespecified tau"):
        built.fit(cross_fit=True, heterogeneity=0.3)
    with pytest.warns(InferenceWarning, match="only 3 studies"):
        built.fit(**ESTIMATE)
    assert any("sources differ" in note["text"] for note in built.fit().to_dict()["notes"])
    built.fit(cross_fit=True, max_drift=20)  # a bound that covers them all


def test_a_trial_unlike_its_history_warns_and_is_safeguarded():
    with pytest.warns(InferenceWarning, match="contradict the earlier studies"):
        res = alone(trial(), "Y ~ x1", published([1.0, 1.1, 0.9, 1.05])).fit(**ESTIMATE)
    assert res.pvalues["combined"] >= res.pvalues["robust"] / 4 * (1 - 1e-9)


BINARY, VISITS = {"family": "binomial"}, {"subject": "id", "visit": "week"}
FITS = {
    "mean": (trial(), {}, {}),
    "and a bound": (trial(), {}, {"max_drift": 0.1}),
    "ratio": (trial(), {}, {"effect": "log_ratio"}),
    "control mean": (trial(), {}, {"effect": "control_mean"}),
    "risk": (trial("binomial"), BINARY, {}),
    "odds": (trial("binomial"), BINARY, {"effect": "log_odds_ratio"}),
    "risk, Wald": (trial("binomial"), BINARY, {"interval": "wald"}),
    "count": (trial("poisson"), {"family": "poisson"}, {}),
    "dropout": (with_dropout(trial()), {"dropout": "~ x1"}, {}),
    "strata": (trial(), {"strata": "sex"}, {}),
    "rate": (censored(), {"formula": "count ~ x1", "exposure": "years"}, {"effect": "log_ratio"}),
    "hazard": (censored(), {"formula": SURV}, {}),
    "survival": (censored(), {"formula": SURV}, {"effect": "survival_difference", "at": 8}),
    "rmst": (censored(), {"formula": SURV}, {"effect": "rmst_difference", "at": 8}),
    "visits": (long(), VISITS, {"imputation": "mmrm"}),
}


@ignore_doubts
@pytest.mark.parametrize("name", FITS)
def test_every_endpoint(name):
    """These sources are alike, so their prediction is near the mean of them all."""
    data, arguments, options = FITS[name]
    built = of_sources(labelled(data), **arguments)
    res = built.fit(**ESTIMATE, **options)
    assert res.drift.weight > 0 and res.bse["combined"] < res.bse["robust"]
    free = built.fit(cross_fit=True, **options | {"max_drift": None})
    assert res.drift.estimate == pytest.approx(free.drift.estimate, abs=0.5 * free.drift.std_err)
    assert_allclose(res.summary_frame().loc["robust"], free.summary_frame().loc["combined"])
    at_zero = built.fit(cross_fit=True, heterogeneity=0, **options).drift.std_err
    assert at_zero == pytest.approx(free.drift.std_err, rel=0.1)
    low = res.conf_int().loc["combined", 0]
    at_limit = built.fit(alternative="larger", null=low, **ESTIMATE, **options)
    assert at_limit.pvalues["combined"] == pytest.approx(0.025)
    text = flat(res.summary())
    res.remove_data()
    again = pickle.loads(pickle.dumps(res))
    assert again.to_json() == res.to_json() and flat(again.summary()) == text
    assert len(json.loads(res.to_json())["history"]["studies"]) == 5


@ignore_doubts
def test_rows_and_publications_are_one_history():
    data = with_dropout(labelled(trial(), 3))
    res = of_sources(data, dropout="~ x1", published=published([5.4, 5.6])).fit(**ESTIMATE)
    assert res._fit.history.names == ("study 0", "study 1", "study 2", "paper 0", "paper 1")
    control = res.means.estimate["control_robust"]
    assert control - res.drift.estimate == pytest.approx(res._fit.prediction.natural_mean)
    unshifted = res.tipping_point(0, 0).summary_frame().iloc[0]
    assert_allclose(unshifted["estimate":"pvalue"].astype(float), res.summary_frame().iloc[-1])


def test_with_no_assumption_published_arms_change_nothing():
    data = trial()
    with pytest.warns(NoBorrowingWarning, match="published arms change no estimate"):
        res = model(data, published=published([1, 2, 3, 4])).fit(cross_fit=True)
    assert res.summary_frame().equals(model(data).fit(cross_fit=True).summary_frame())


def test_a_source_of_one_patient_is_left_out_and_named():
    data = labelled(trial())
    data.loc[data.index[data.S == 0][0], "study"] = "lone"
    with pytest.warns(InferenceWarning, match="'lone' have under 2 patients"):
        res = of_sources(data).fit(**ESTIMATE)
    assert "lone" not in res._fit.history.names


@ignore_doubts
def test_refusals():
    data, means = trial(), published([0.5, 0.6, 0.4, 0.55])
    horizon = {"effect": "survival_difference", "at": 8}
    with pytest.warns(DataWarning, match="SDs, variances or percentages"):
        in_percent = published([0.5, 0.6, 0.4], 4)
    for built, options, word in (
        (model(data), {}, "One external source"),
        (model(data), {"heterogeneity": True}, "Give 'estimate'"),
        (model(data), {"heterogeneity": -1}, "zero or more"),
        (model(data), {"cross_fit": False}, "`heterogeneity`.*cross_fit=True"),
        (alone(data, "Y ~ x1", responders()), {}, "another kind"),
        (alone(trial("binomial"), "Y ~ x1", means, **BINARY), {}, "`events` and `n`"),
        (alone(censored(), SURV, means), {}, "cannot serve for the hazard ratio"),
        (alone(censored(), SURV, means), horizon | {"effect": "rmst_difference"}, "cannot serve"),
        (alone(censored(), SURV, responders()), horizon, "ignores censoring"),
        (alone(censored(), SURV, published([50, 60, 40, 55], 5)), horizon, "as proportions"),
        (alone(censored(), SURV, published([-0.5, -0.6, -0.4, -0.7])), horizon, "between 0 and 1"),
        (alone(censored(), SURV, in_percent), horizon, "standard error of 4"),
    ):
        with pytest.raises(ValueError, match=word):
            built.fit(**ESTIMATE | options)
    with pytest.raises(ValueError, match="must be a HistoricalControls"):
        model(data, published=data)
    with pytest.warns(DataWarning, match=r"`max_inflation`.*does nothing"):
        model(data).fit(max_inflation=2)


def test_a_term_that_describes_a_source_warns():
    data = labelled(trial())
    data["year"] = data.study.map(lambda name: int(name[-1]) if name != "trial" else np.nan)
    data["year"] = data.year.fillna(data.index.to_series() % 5)
    with pytest.warns(DataWarning, match="'year' are constant within each source"):
        of_sources(data, "Y ~ x1 + year").fit(**ESTIMATE)


@ignore_doubts
def test_a_history_of_another_horizon_is_refused():
    data = labelled(censored())
    history = HistoricalControls.from_formula(SURV, data[data.S == 0], source="study", at=4)
    built = alone(data, SURV, history)
    assert built.fit("survival_difference", at=4, **ESTIMATE).drift.weight > 0
    with pytest.raises(ValueError, match="at time 4, which this fit does not compare"):
        built.fit("survival_difference", at=8, **ESTIMATE)


@pytest.mark.parametrize("k", [0, 2])
def test_a_published_rate_is_worth_its_patients_however_the_events_cluster(k):
    """Four arms of 50 patients, with a year each, stand in for 200 controls."""
    rng, n = np.random.default_rng(0), 2000
    y = rng.poisson(5 * (rng.gamma(1 / k, k, n) if k else np.ones(n)))
    data = pd.DataFrame({"Y": y, "A": np.arange(n) % 2, "S": 1, "years": 1.0})
    table = pd.DataFrame({"events": [244, 248, 252, 256], "years": 50})
    history = HistoricalControls(table, events="events", exposure="years")
    res = alone(data, "Y ~ 1", history, exposure="years").fit(cross_fit=True, heterogeneity=0)
    assert res.drift.effective_size == pytest.approx(200, rel=0.15)
    assert any("overdispersed" in note["text"] for note in res.to_dict()["notes"]) == (k > 0)


def test_a_column_of_standard_errors_given_as_sds_warns():
    table = pd.DataFrame({"mean": [5.3, 5.7, 5.4, 5.9], "sd": [0.2, 0.3, 0.25, 0.22], "n": 80})
    with pytest.warns(DataWarning, match="SDs may be standard errors"):
        history = HistoricalControls(table, mean="mean", sd="sd", n="n")
    with pytest.warns(DataWarning, match="imply an SD of 0.245"):
        alone(trial(), "Y ~ x1", history).fit(**ESTIMATE)


def test_methods_that_pool_rows_are_not_shown_beside_published_arms():
    res = alone(trial(), "Y ~ x1", published([5.3, 5.7, 5.4, 5.9])).fit(**ESTIMATE)
    table = res.compare()
    assert not table.needs_exchangeability.any() and "needs_drift_bound" not in table
    assert list(table.index[table.needs_exchangeable_studies]) == ["combined"]
    with pytest.raises(ValueError, match="published arms have none"):
        res.compare("pooling")


@ignore_doubts
def test_a_report_says_beside_the_weight_that_the_safeguard_held_it_back(tmp_path):
    res = alone(trial(), "Y ~ x1", published([1.0, 1.1, 0.9, 1.05])).fit(**ESTIMATE)
    text = res.report(tmp_path / "r.md", sections="result").read_text("utf-8")
    assert "controls would. A safeguard keeps the estimate nearer" in text


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_no_drift_has_no_direction():
    data = trial("binomial").assign(Y=lambda d: d.Y * d.A)
    res = model(data, **BINARY).fit(cross_fit=True, max_drift=0.05)
    text = flat(res.summary(full=True))
    assert "The estimated drift" in text and "than the trial's controls" not in text


@ignore_doubts
@pytest.mark.parametrize("name", ["study 0", "STUDY 0", "trial", "Trial"])
def test_a_published_arm_that_has_rows_is_refused_however_it_is_spelled(name):
    arms = pd.DataFrame({"study": [name, "other"], "mean": [5, 6], "se": 0.1})
    twice = HistoricalControls(arms, study="study", mean="mean", std_err="se")
    with pytest.raises(ValueError, match=f"'{name}' would count twice"):
        of_sources(labelled(trial()), published=twice)


@ignore_doubts
def test_rare_events_in_patients_rows_are_pooled_without_added_halves():
    events = [0, 1, 5, 2, 2]
    data = pd.DataFrame({"S": np.repeat([1, 0], [80, 250]), "A": np.arange(330) < 40})
    data["study"] = np.repeat(["trial", *"abcde"], [80, *[50] * 5])
    data["Y"] = 1 * np.append(np.arange(80) % 20 == 0, np.arange(50) < np.c_[events])
    res = of_sources(data, "Y ~ 1", family="binomial").fit(**ESTIMATE)
    assert res.history._prediction.natural_mean == pytest.approx(10 / 250)
    stored_earlier = replace(res._analysis.options, before_format_5=True)
    arms = history_of(replace(res._analysis, options=stored_earlier))
    log_odds = np.average(arms.estimates, weights=1 / (arms.variances + arms.tau_upper**2))
    assert arms.predict().mean == pytest.approx(log_odds)


@ignore_doubts
def test_a_history_remembers_its_visit():
    data = labelled(long())
    visits = {"subject": "id", "visit": "week"}

    def history(**at):
        return HistoricalControls.from_formula(
            "Y ~ x1", data[data.S == 0], source="study", **visits, **at
        )

    at_2 = pickle.loads(pickle.dumps(history(at=2)))
    assert "mean at visit 2" in str(at_2.summary())
    alone(data, "Y ~ x1", at_2, **visits).fit(at=2, **ESTIMATE)
    alone(data, "Y ~ x1", history(), **visits).fit(at=6, **ESTIMATE)
    with pytest.warns(DataWarning, match="summarized at visit 2, but .* at visit 6"):
        alone(data, "Y ~ x1", at_2, **visits).fit(**ESTIMATE)


@ignore_doubts
def test_a_predicted_survival_is_at_most_one_and_remembers_its_horizon():
    data, table = censored(), published([0.95, 0.8, 0.97, 0.9], [0.02, 0.05, 0.015, 0.04])
    history = alone(data, SURV, table).fit("survival_difference", at=2, **ESTIMATE).history
    low, high = table.prediction_interval()
    assert high > 1
    for each in (history, pickle.loads(pickle.dumps(history))):
        assert each.prediction_interval() == pytest.approx((low, 1))
    assert history.summary_frame(1e-6)["ci_upper"].max() == 1
    with pytest.raises(ValueError, match="at time 2"):
        alone(data, SURV, history).fit("survival_difference", at=3, **ESTIMATE)


@ignore_doubts
@pytest.mark.parametrize("factor", [12, 1 / 12])
def test_published_rates_in_another_unit_of_time(factor):
    data = censored()
    controls = data.query("S == 1 and A == 0")
    events = np.array([40, 55, 31, 62, 48])
    years = events * controls.years.sum() / controls["count"].sum() + [3, -2, 1, -4, 2]

    def fit(exposure):
        history = HistoricalControls({"k": events, "t": exposure}, events="k", exposure="t")
        return alone(data, "count ~ 1", history, exposure="years").fit(**ESTIMATE)

    fit(years)
    with pytest.warns(DataWarning, match="same units"):
        fit(years * factor)


@ignore_doubts
def test_a_doubt_about_the_table_reaches_the_fits_history_and_report(tmp_path):
    with pytest.warns(DataWarning, match="accounts for most"):
        history = published([5.3, 5.5, 5.4, -5.4, 5.6])
    res = alone(trial(), "Y ~ x1", history).fit(**ESTIMATE)
    report = res.report(tmp_path / "r.md", sections="result").read_text("utf-8")
    for text in (str(res.summary()), str(res.history.summary()), report):
        assert "accounts for most" in " ".join(text.split())


@ignore_doubts
@pytest.mark.parametrize("with_rows", [False, True])
def test_fits_share_the_error_of_their_studies_in_any_order(with_rows):
    data = with_offsets([-0.6, 0, 0.3, 0.7]).rename_axis("id").reset_index()
    means = [5.3, 5.9, 5.4, 6.1, 5.0]

    def fit(formula, step):
        if with_rows:
            return of_sources(data[::step], formula, subject="id").fit(**ESTIMATE)
        return alone(data, formula, published(means[::step]), subject="id").fit(**ESTIMATE)

    first, covariances = fit("Y ~ x1", 1), []
    for step in (1, -1):
        second = fit("Y ~ x1 + sex", step)
        assert second._analysis.beyond_patients.keys() == first._analysis.beyond_patients.keys()
        covariances.append(JointResults({"a": first, "b": second}).cov_params().iloc[0, 1])
    assert covariances[0] == pytest.approx(covariances[1], rel=1e-6)
    data["Y"], means = 2 * data.Y, [2 * mean for mean in means]  # another outcome
    assert (
        fit("Y ~ x1", 1)._analysis.beyond_patients.keys() != first._analysis.beyond_patients.keys()
    )


def test_unnamed_studies_that_clash_with_a_source_are_to_be_named():
    unnamed = HistoricalControls({"m": [5.3, 5.7, 5.4, 5.9], "s": [0.1] * 4}, mean="m", std_err="s")
    with pytest.raises(ValueError, match="name of its own in the `study` column"):
        of_sources(labelled(trial()), published=unnamed)


def test_an_allowance_for_mild_overdispersion_is_applied_and_stated():
    """Each arm's counts have a mean of 1 and a variance of 1.75."""
    counts = np.tile([0, 0, 0, 0, 1, 1, 2, 4], 100)
    data = pd.DataFrame({"S": 1, "A": np.arange(800) < 400, "count": counts, "years": 1.0})
    table = {"k": [101, 96, 108, 93], "t": [99.0, 97, 104, 98]}
    history = HistoricalControls(table, events="k", exposure="t")
    res = alone(data, "count ~ 1", history, exposure="years").fit(**ESTIMATE)
    std_errs = [each.summary_frame()["link_std_err"] for each in (res.history, history)]
    assert_allclose((std_errs[0] / std_errs[1]) ** 2, 1.75, rtol=0.02)
    assert res.history.effective_size == pytest.approx(398 / 1.75, rel=0.02)
    assert "times a Poisson variance" in " ".join(str(res.summary()).split())
