"""Sources of control patients, against statsmodels' fits of each source on its own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from sm_extcontrol import (
    DataWarning,
    ExternalControlModel,
    HistoricalControls,
    InferenceWarning,
    MissingDataWarning,
)
from sm_extcontrol._endpoints.survival import cox

LEVELS = np.array([-0.7, 0.0, 0.1, 0.7])  # each source's true mean, on the link scale


def sources(n=400, seed=0):
    """Synthetic. The sources differ in age, and in how long and how fully they are followed."""
    rng, k = np.random.default_rng(seed), np.repeat(range(4), n)
    age, level = rng.normal(np.array([0.5, 0, -0.5, 1])[k]), LEVELS[k]
    years = np.array([0.3, 1, 4, 0.5])[k] * rng.uniform(0.5, 1.5, len(k))
    time, end = rng.exponential(np.exp(-level)), rng.uniform(0, np.array([1.3, 5, 20, 1.3])[k])
    course = level[:, None] * [0.2, 0.6, 1] + rng.normal(size=(len(k), 3)).cumsum(1) / np.sqrt(3)
    course[rng.random(len(k)) < np.array([0.5, 0.1, 0.1, 0.3])[k], 1:] = np.nan
    return pd.DataFrame(
        {
            "study": np.array(list("abcd"))[k],
            "id": np.tile(range(n), 4),
            "age": age,
            "score": rng.normal(level + age),
            "response": 1 * (rng.random(len(k)) < expit(level + 0.5 * age)),
            "years": years,
            "relapses": rng.poisson(np.exp(level) * years),
            "time": np.minimum(time, end),
            "died": time <= end,
            **{f"y{visit}": course[:, visit - 1] for visit in (1, 2, 3)},
        }
    )


def long(data):
    return pd.concat([data.assign(week=k, y=data[f"y{k}"]) for k in (1, 2, 3)], ignore_index=True)


def frame(formula, data, **more):
    return HistoricalControls.from_formula(formula, data, source="study", **more).summary_frame()


@pytest.mark.qualification
def test_measurements_are_least_squares_means():
    data = sources()
    fit = smf.ols("score ~ 0 + study + I(age - age.mean())", data).fit()
    ours = frame("score ~ age", data)
    np.testing.assert_allclose(ours["estimate"], fit.params[:4], atol=1e-9)
    np.testing.assert_allclose(ours["link_std_err"], fit.bse[:4], rtol=0.08)
    assert ours["n"].to_dict() == dict.fromkeys("abcd", 400)


@pytest.mark.qualification
def test_risks_are_standardized():
    data = sources(2000)
    fit = smf.logit("response ~ study + age", data).fit(disp=False)
    standardized = [fit.predict(data.assign(study=name)).mean() for name in "abcd"]
    ours = frame("response ~ age", data, family="binomial")
    # The last step of ours is linear, so it is near the logistic model's and not the same.
    crude = data.groupby("study")["response"].mean()
    assert np.abs(ours["estimate"] - standardized).max() < np.abs(crude - standardized).max() / 5


@pytest.mark.filterwarnings("ignore:The study 'd' alone accounts")
def test_with_no_covariates_rows_agree_with_their_table():
    data = sources().assign(one=1)
    table = data.groupby("study")[["response", "relapses", "years", "one"]].sum()
    for formula, model, columns in (
        ("response ~ 1", {"family": "binomial"}, {"events": "response", "n": "one"}),
        ("relapses ~ 1", {"family": "poisson"}, {"events": "relapses", "exposure": "one"}),
        ("relapses ~ 1", {"exposure": "years"}, {"events": "relapses", "exposure": "years"}),
    ):
        ours, theirs = frame(formula, data, **model), HistoricalControls(table, **columns)
        theirs = theirs.summary_frame()
        # Rows show their own dispersion, which scales the variance and the half that is added.
        gaps = (ours["link_estimate"] - theirs["link_estimate"]) / theirs["link_std_err"]
        assert gaps.abs().max() < 0.05
        wider = ours["link_std_err"] / theirs["link_std_err"]
        overdispersed = model.get("family") == "poisson"  # it ignores the unequal times
        assert (wider > 1.1).all() if overdispersed else np.allclose(wider, 1, atol=0.05)


@pytest.mark.qualification
def test_each_source_has_its_own_survival_curve():
    data = sources()
    history = HistoricalControls.from_formula("Surv(time, died) ~ 1", data, source="study", at=1)
    ours = history.summary_frame()
    for name, own in data.groupby("study"):
        curve = sm.SurvfuncRight(own["time"], own["died"])
        last = np.searchsorted(curve.surv_times, 1) - 1
        assert ours.loc[name, "estimate"] == pytest.approx(curve.surv_prob[last])
        assert ours.loc[name, "link_std_err"] == pytest.approx(curve.surv_prob_se[last], rel=0.02)
    assert "event-free proportion at time 1" in repr(history)


@pytest.mark.qualification
def test_log_hazards_differ_as_in_coxs_model():
    data = sources()
    history = HistoricalControls.from_formula("Surv(time, died) ~ 1", data, source="study")
    ours, theirs = (
        history.summary_frame(),
        smf.phreg("time ~ study", data, status=data["died"]).fit(),
    )
    logs, events = ours["estimate"].to_numpy(), data.groupby("study")["died"].sum()
    np.testing.assert_allclose(logs[1:] - logs[0], theirs.params, atol=0.01)
    np.testing.assert_allclose(ours["link_std_err"], events**-0.5, rtol=0.03)
    # Measured from the pooled hazard, the events' mean of 1 / ratio is one.
    assert np.average(np.exp(-logs), weights=events) == pytest.approx(1, abs=0.01)
    assert "log hazard ratio to the pooled sources" in repr(history)


def test_a_source_with_no_events_is_the_least_sure():
    data = sources(80)
    ours = frame("Surv(time, died) ~ 1", data.assign(died=data["died"] & (data["study"] != "a")))
    assert ours.loc["a", "link_std_err"] == pytest.approx(np.sqrt(2), rel=0.1)


@pytest.mark.qualification
def test_each_source_has_its_own_model_of_visits():
    """With one pattern of dropout, the likelihood's mean is the regression estimator's."""
    data = sources()
    ours = frame("y ~ 1", long(data), subject="id", visit="week")
    for name, own in data.groupby("study"):
        expected = smf.ols("y3 ~ y1", own).fit().predict(own).mean()
        assert ours.loc[name, "estimate"] == pytest.approx(expected, abs=1e-5)
    first = frame("y ~ 1", long(data), subject="id", visit="week", at=1)
    np.testing.assert_allclose(first["estimate"], data.groupby("study")["y1"].mean())


@pytest.mark.parametrize(
    ("formula", "model", "options", "truth"),
    [
        ("relapses ~ age", {"exposure": "years"}, {}, np.exp(LEVELS)),
        (
            "Surv(time, died) ~ age",
            {},
            {"effect": "survival_difference", "at": 1},
            np.exp(-np.exp(LEVELS)),
        ),
        ("Surv(time, died) ~ age", {}, {}, LEVELS),
        ("y ~ age", {"subject": "id", "visit": "week"}, {}, LEVELS),
    ],
)
def test_a_fit_sees_the_sources_true_differences(formula, model, options, truth):
    data = sources(3000)
    trial = data[data["study"] == "b"][:300].assign(study="new", A=np.arange(300) % 2)
    data = pd.concat([trial, data.assign(A=0)], ignore_index=True)
    groups = {"source": "study", "trial": "new", "treat": "A", "propensity": 0.5}
    model = ExternalControlModel.from_formula(
        formula, long(data) if "visit" in model else data, **groups, **model
    )
    arms = model.fit(cross_fit=True, heterogeneity="estimate", **options)._fit.history
    gaps = arms.estimates - arms.scale.link(truth)
    assert (np.abs(gaps - gaps.mean()) < 3 * np.sqrt(arms.variances)).all()


def test_a_source_that_ends_too_soon_is_left_out():
    data = sources(60)
    with pytest.warns(InferenceWarning), pytest.warns(DataWarning, match="Left out: 'a'"):
        assert "a" not in frame("Surv(time, died) ~ 1", data, at=1.5).index
    data.loc[data["study"] == "c", "y3"] = np.nan
    with pytest.warns(InferenceWarning), pytest.warns(DataWarning, match="Left out: 'c'"):
        assert list(frame("y ~ 1", long(data), subject="id", visit="week").index) == list("abd")


def test_a_term_that_describes_the_source():
    data = sources(30)
    data["year"] = data["study"].map({"a": 2001, "b": 2005, "c": 2005, "d": 2020})
    with pytest.warns(DataWarning, match="'year' are constant within each source"):
        frame("score ~ age + year", data)


def test_event_times_cannot_be_drawn_from_a_history():
    history = HistoricalControls.from_formula("Surv(time, died) ~ 1", sources(30), source="study")
    with pytest.raises(ValueError, match="ExternalDataScenario"):
        history.scenario(60, 0.5, 0.3)


def test_rows_are_chosen_and_checked():
    data = sources(30)
    young = data["age"] < 1
    pd.testing.assert_frame_equal(
        frame("score ~ age", data, subset=young), frame("score ~ age", data[young])
    )
    with pytest.warns(MissingDataWarning, match="2 rows that lack 'age'"):
        ours = frame("score ~ age", data.assign(age=data["age"].mask(data.index < 2)))
    assert ours["n"].tolist() == [28, 30, 30, 30]
    with pytest.raises(ValueError, match="Give `source`"):
        HistoricalControls.from_formula("score ~ age", data)
    with pytest.raises(ValueError, match="have several rows"):
        frame("y ~ age", long(data), subject="id")
    with pytest.raises(ValueError, match="`at` is a horizon or a visit"):
        frame("score ~ age", data, at=1)
    with pytest.raises(ValueError, match="past every source's follow-up"):
        frame("Surv(time, died) ~ age", data, at=365)


@pytest.mark.parametrize("overlap", [0.0, 0.05])
def test_sources_that_barely_overlap_in_time_settle(overlap, monkeypatch):
    """Cox's ratios are then huge or infinite, which is where the turns are slowest."""
    rng, k = np.random.default_rng(0), np.repeat(range(4), 200)
    data = {"study": k, "time": k * (1 - overlap) + rng.random(800), "died": np.ones(800)}
    ours = frame("Surv(time, died) ~ 1", data)["estimate"]
    monkeypatch.setattr(cox, "_MAX_ITERATIONS", 20000)
    np.testing.assert_allclose(ours, frame("Surv(time, died) ~ 1", data)["estimate"], atol=0.01)
    assert ours.is_monotonic_decreasing


def test_rates_with_few_events_do_not_depend_on_the_unit_of_time():
    data = sources(n=12)
    years, days = (
        frame("relapses ~ 1", data.assign(t=data.years * k), exposure="t") for k in (1, 365)
    )
    np.testing.assert_allclose(days["link_estimate"], years["link_estimate"] - np.log(365))
    np.testing.assert_allclose(days["link_std_err"], years["link_std_err"])
