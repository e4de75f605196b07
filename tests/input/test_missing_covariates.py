"""missing="impute": what is filled in, what the filling may see, and what is said about it."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import fisher_exact

from sm_extcontrol import (
    ExternalControlModel,
    ExternalDataScenario,
    HistoricalControls,
    MissingDataWarning,
)
from sm_extcontrol._input.missing_covariates import em
from sm_extcontrol._input.plausibility.missing import _fisher_pvalue

DESIGN = {"source": "study", "trial": "T", "treat": "A", "propensity": 0.5}
FORMULA = "Y ~ x + z + stage"


def complete(n_trial=80, n_external=240, seed=0):
    """A synthetic trial that is sicker than two registries, with no drift given the covariates."""
    rng, n = np.random.default_rng(seed), n_trial + n_external
    in_trial = np.arange(n) < n_trial
    z = rng.normal(size=n) + 0.5 * in_trial
    x = 0.7 * z + 0.7 * rng.normal(size=n) + 0.3 * in_trial
    grade = np.digitize(z + rng.normal(size=n), [-0.5, 0.8])
    y = x + 0.5 * z + 0.3 * grade + rng.normal(size=n)
    data = pd.DataFrame({"x": x, "z": z, "stage": np.array(["I", "II", "III"])[grade], "Y": y})
    return data.assign(
        study=np.where(in_trial, "T", np.where(np.arange(n) % 2, "North", "South")),
        A=in_trial * (np.arange(n) % 2),
        time=rng.exponential(np.exp(-0.3 * x)),
        event=rng.random(n) < 0.8,
        n_events=rng.poisson(np.exp(0.3 * x)),
    )


def with_gaps(data, columns=("x", "stage"), seed=1):
    rng = np.random.default_rng(seed)
    return data.assign(**{c: data[c].mask(rng.random(len(data)) < 0.25) for c in columns})


@pytest.fixture
def data():
    return with_gaps(complete())


def model(data, formula=FORMULA, **more):
    return ExternalControlModel.from_formula(formula, data, **DESIGN | {"missing": "impute"} | more)


def quietly(function, *args, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MissingDataWarning)
        return function(*args, **keywords)


def exog(fitted):
    return pd.DataFrame(fitted.exog, fitted._study.index, fitted.exog_names)


def words(text):
    return " ".join(str(text).split())


# What is filled in


def test_with_nothing_missing_the_record_is_the_defaults():
    data = complete()
    data.loc[[100, 101], "Y"] = np.nan
    formula = "Y ~ bs(x, df=4) + z + stage"
    records = [model(data, formula, missing=m).fit(cross_fit=True) for m in ("impute", "drop")]
    assert records[0].to_json() == records[1].to_json()


def test_everyone_is_kept_with_their_observed_values_and_the_data_is_unchanged(data):
    before = data.copy()
    filled = exog(model(data))
    pd.testing.assert_frame_equal(data, before)
    assert len(filled) == len(data) and np.isfinite(filled.to_numpy()).all()
    assert_array_equal(filled.x[data.x.notna()], data.x.dropna())
    assert_array_equal(filled["stage[T.II]"][data.stage.notna()], data.stage.dropna() == "II")


@pytest.mark.qualification
def test_one_incomplete_covariate_gets_its_least_squares_prediction(monkeypatch):
    monkeypatch.setattr(em, "PRIOR_PATIENTS", 1e-6)
    monkeypatch.setattr(em.fit_normal, "__defaults__", (1e-7,))
    data = with_gaps(complete(), ["x"]).replace({"study": {"North": "South"}})
    filled = exog(model(data, "Y ~ x + z + stage"))
    for _, part in data.groupby("study"):
        lacking = part[part.x.isna()]
        predicted = smf.ols("x ~ z + stage", part).fit().predict(lacking)
        assert_allclose(filled.x[lacking.index], predicted, atol=1e-5)


def test_the_drift_is_the_complete_datas_where_the_median_fails():
    data = complete(3000, 6000)
    gaps = data.assign(x=data.x.mask((data.z > 0.3) & (data.index % 3 > 0)))

    def drift(table):
        return model(table).fit(cross_fit=True).drift.estimate

    assert drift(gaps) == pytest.approx(drift(data), abs=0.05)
    assert abs(drift(gaps.fillna({"x": gaps.x.median()})) - drift(data)) > 0.1


def test_levels_get_probabilities_and_interactions_multiply_them(data):
    filled = exog(model(data, "Y ~ 0 + stage + stage:z + x"))
    levels = filled[["stage[I]", "stage[II]", "stage[III]"]]
    assert_allclose(levels.sum(axis=1), 1)
    assert (levels >= 0).all().all() and levels[data.stage.isna()].max().max() < 1
    assert_allclose(filled["stage[II]:z"], filled["stage[II]"] * data.z)


def test_the_coding_of_a_factor_and_the_order_of_rows_do_not_matter(data):
    expected = model(data).fit().params
    for term in ("C(stage, Sum)", "C(stage, Treatment('III'))"):
        assert_allclose(model(data, f"Y ~ x + z + {term}").fit().params, expected)
    assert_allclose(model(data.sample(frac=1, random_state=0)).fit().params, expected)


def test_a_term_is_imputed_rather_than_its_column(data):
    data = data.assign(dose=np.exp(data.x), high=(data.x > 0).where(data.x.notna()))
    assert_allclose(model(data, "Y ~ np.log(dose) + z").exog, model(data, "Y ~ x + z").exog)
    assert_allclose(model(data, "Y ~ I(x > 0) + z").exog, model(data, "Y ~ high + z").exog)
    basis = model(data, "Y ~ bs(x, df=4) + z").exog[:, 1:5]
    assert basis.min() >= 0 and basis.max() <= 1 and len(basis) == len(data)


def test_a_source_may_lack_a_covariate_altogether():
    data = complete(200, 4000)
    north = data.study == "North"
    data.loc[north, ["x", "z"]] += [0.7, 1.0]  # sicker, along the same regression of x on z
    data["Y"] = data.x + data.z + np.random.default_rng(3).normal(size=len(data))
    gaps = data.assign(x=data.x.mask(north))
    with pytest.warns(MissingDataWarning, match="'x' is missing.* 2,000 of the 2,000 .* of North"):
        fitted = model(gaps, "Y ~ x + z")
    assert exog(fitted).x[north].mean() == pytest.approx(data.x[north].mean(), abs=0.06)
    assert fitted.fit(cross_fit=True).history.tau < 0.1


def test_trial_terms_are_imputed_in_the_trial(data):
    data["marker"] = (data.z + data.time).where((data.study == "T") & (data.index % 5 > 0))
    results = model(data, trial_terms="~ marker").fit(cross_fit=True)
    counts = json.loads(results.to_json())["imputed"]
    assert counts["trial"]["marker"] == 16 and counts["external"]["North"]["marker"] == 0
    assert results.nobs == len(data)


@pytest.mark.parametrize(
    ("formula", "more"),
    [
        ("I(Y > 1) ~ x + stage", {"family": "binomial"}),
        ("n_events ~ x + stage", {"family": "poisson"}),
        ("n_events ~ x + stage", {"exposure": "years"}),
        ("Surv(time, event) ~ x + stage", {}),
        ("Y ~ x + stage", {"family": "ordinal"}),
        ("Ranked(Surv(time, event), Y) ~ x + stage", {}),
        ("Y ~ x + stage", {"dropout": "~ x", "participation": "~ x + z"}),
    ],
)
def test_every_endpoint_gets_the_same_covariates(data, formula, more):
    data = data.assign(years=1 + data.index % 3 / 2)
    fitted = model(data, formula, **more)
    plain = model(data, "Y ~ x + stage", participation=more.get("participation"))
    assert_allclose(fitted.exog, plain.exog)
    assert np.isfinite(fitted.fit(cross_fit=True).bse).all()


def test_long_data_is_imputed_once_for_each_patient(data):
    wide = data.assign(id=data.index)
    long = pd.concat([wide.assign(week=4, Y=data.Y / 2 + data.time), wide.assign(week=8)])
    long.iloc[: len(data) // 2, long.columns.get_loc("z")] = np.nan  # it is on their other row
    fitted = model(long, subject="id", visit="week")
    assert_allclose(fitted.exog, model(data).exog)
    assert json.loads(fitted.fit().to_json())["imputed"]["trial"]["x"] == data.x[:80].isna().sum()


# What the imputation may see


def test_outcomes_and_arms_do_not_change_the_imputed_values(data):
    formula, rng = "Y ~ bs(x, df=4) + z + stage", np.random.default_rng(2)
    expected = exog(model(data, formula))
    other = data.assign(Y=rng.permutation(data.Y.mask(data.Y > 2)))
    other.loc[:79, "A"] = rng.permutation(data.A[:80])
    filled = exog(quietly(model, other, formula))
    assert len(filled) == other.Y.notna().sum() < len(data)
    assert_allclose(filled, expected.loc[filled.index], atol=1e-12)


def test_the_trials_imputed_values_ignore_the_external_data(data):
    alone = model(data[:80])
    assert_allclose(alone.exog, model(data).exog[:80])


def test_a_level_that_no_analysed_patient_has_gets_no_term(data):
    data.loc[[200, 201], ["stage", "Y"]] = "IV", np.nan
    assert model(data).exog_names == ["Intercept", "stage[T.II]", "stage[T.III]", "x", "z"]


def test_outcome_source_arm_and_stratum_are_never_imputed(data):
    data["site"] = data.index % 4 // 2
    for row, column in enumerate(["Y", "study", "A", "site"]):
        data[column] = data[column].mask(data.index == row)
    with pytest.warns(MissingDataWarning, match="Dropping randomized patients") as caught:
        fitted = model(data, FORMULA + " + site", strata="site")
    assert list(exog(fitted).index) == list(data.index[4:])
    assert "impute" not in str(caught[0].message)


def test_a_term_of_the_propensity_model_is_not_imputed_in_the_trial(data):
    with pytest.warns(MissingDataWarning, match="Rows dropped for missing 'x'"):
        fitted = model(data, propensity="~ x")
    assert len(fitted.exog) == len(data) - data.x[:80].isna().sum()


def test_resampling_treats_the_imputed_values_as_covariates(data):
    fitted = model(data, "Y ~ x + z")
    known = model(data.assign(x=exog(fitted).x), "Y ~ x + z", missing="raise")
    first, second = (each.fit(cov_type="bootstrap", reps=20, rng=0) for each in (fitted, known))
    assert_allclose(first.bse, second.bse)
    tests = [each.fit().randomization_test(reps=39, rng=0) for each in (fitted, known)]
    assert tests[0].pvalue == tests[1].pvalue


# Refusals and warnings


def test_a_covariate_that_a_whole_side_lacks_is_refused(data):
    with pytest.raises(ValueError, match=r"'x' is missing on all 240 external.*`trial_terms`"):
        model(data.assign(x=data.x.where(data.study == "T")))
    with pytest.raises(ValueError, match="'x' is missing on all 80 trial patients"):
        model(data.assign(x=data.x.mask(data.study == "T")))


def test_arrays_cannot_be_imputed(data):
    with pytest.raises(ValueError, match="Use from_formula"):
        ExternalControlModel(
            data.Y, data.x, source=data.study == "T", treat=data.A, propensity=0.5, missing="impute"
        )


def test_losing_over_a_tenth_of_the_external_controls_warns():
    data = complete()
    model(data.assign(x=data.x.mask(data.index >= 296)), missing="drop")  # exactly a tenth
    with pytest.warns(MissingDataWarning, match="missing 'x': 25 external.*missing=\"impute\""):
        model(data.assign(x=data.x.mask(data.index >= 295)), missing="drop")
    with pytest.warns(MissingDataWarning, match="missing 'Y': 25 external.*`dropout`") as caught:
        model(data.assign(Y=data.Y.mask(data.index >= 295)), missing="drop")
    assert "impute" not in str(caught[0].message)


def test_a_covariate_that_is_mostly_missing_warns():
    data = complete().replace({"study": {"North": "South"}})
    model(data.assign(x=data.x.mask(data.index >= 200)))  # exactly half
    with pytest.warns(MissingDataWarning, match="121 of the 240 external controls"):
        model(data.assign(x=data.x.mask(data.index >= 199)))
    with pytest.warns(MissingDataWarning, match="41 of the 80 trial patients"):
        model(data.assign(x=data.x.mask(data.index < 41)))


def test_gaps_that_follow_the_arm_warn():
    data = complete()
    with pytest.warns(MissingDataWarning, match="arms differ in how often 'x' is missing"):
        model(data.assign(x=data.x.mask((data.A == 1) & (data.index < 40))))


@pytest.mark.qualification
def test_the_exact_test_is_scipys():
    missing = np.repeat([True, False, True, False], [9, 21, 2, 38])
    one_sided = fisher_exact([[9, 21], [2, 38]], "greater")[1]
    assert _fisher_pvalue(missing, 30) == pytest.approx(2 * one_sided)


def test_em_that_does_not_converge_warns(data, monkeypatch):
    monkeypatch.setattr(em, "MOST_ITERATIONS", 1)
    with pytest.warns(MissingDataWarning, match="did not converge"):
        model(data)


@pytest.mark.parametrize(
    "terms", ["x.fillna(0) + x.isna()", "filled + x_missing", "z + stage.fillna('none')"]
)
def test_an_indicator_that_only_the_registry_has_gets_its_own_advice(terms):
    data = complete()
    data = pd.concat([data[:80], with_gaps(data[80:])])
    data = data.assign(filled=data.x.fillna(0), x_missing=data.x.isna() * 1)
    with pytest.warns(MissingDataWarning, match='remove the indicators.*missing="impute"'):
        fitted = model(data, f"Y ~ {terms}", missing="drop")
    for results in (fitted.fit(), fitted.fit(cross_fit=True, max_drift=0.2)):
        text = words(results.summary())
        assert "eligibility" not in text and "collinear" not in text


def test_another_level_that_only_the_registry_has_is_no_missing_indicator():
    data = complete().assign(remission=lambda d: (d.index >= 200) * 1)
    assert not any(note.warns for note in model(data, "Y ~ x + remission")._description.notes)


# What is said, and what is stored


def test_the_summary_record_and_report_count_by_source(data, tmp_path):
    results = model(data).fit(cross_fit=True, max_drift=0.2)
    lacking = data[["x", "stage"]].isna()
    by_study = lacking.groupby(data.study).sum().T.to_dict()
    record = json.loads(results.to_json())
    assert record["imputed"] == {"trial": by_study.pop("T"), "external": by_study}
    assert record["counts"]["covariate_imputed"]["external"] == lacking[80:].any(axis=1).sum()
    summary = words(results.summary())
    assert f"in North, 'x' for {by_study['North']['x']} and 'stage'" in summary
    assert "missing at random" in summary
    assert "missing at random" not in words(model(data).fit(cross_fit=True).summary())

    results.report(tmp_path / "report.md")
    report = words((tmp_path / "report.md").read_text(encoding="utf-8"))
    assert "EM algorithm" in report and "Missing, and imputed" in report
    assert f"North | 120 | {by_study['North']['x']} (" in report


def test_the_baseline_table_has_the_observed_values(data):
    table = model(data, "Y ~ np.exp(x) + stage").fit().balance()
    assert list(table.index) == ["x", "stage[I]", "stage[II]", "stage[III]"]
    assert table.external_mean["x"] == pytest.approx(data.x[80:].mean())
    assert table.external_mean["stage[I]"] == pytest.approx(
        (data.stage[80:].dropna() == "I").mean()
    )


def test_a_patient_with_an_imputed_level_is_in_no_subgroup(data):
    with pytest.warns(MissingDataWarning, match="lack 'stage', and are in none of its levels"):
        joint = model(data, "Y ~ x + stage").fit(cross_fit=True).subgroups(data[["stage"]])
    for (_, part), member in zip(data.groupby("stage"), joint._joint.members, strict=True):
        assert sum(member.counts.values()) == len(part)
        assert member.fit.description.imputed.trial == {"x": part.x[part.study == "T"].isna().sum()}


def test_predict_imputes_only_the_fitted_rows(data):
    results = model(data).fit()
    fitted, new = results.predict(), results.predict(data)
    known = data[["x", "stage"]].notna().all(axis=1)
    assert fitted.notna().all().all() and new[~known].isna().all().all()
    assert_allclose(new[known], fitted[known])


def test_a_saved_fit_keeps_its_counts_and_checks_a_lost_function(data):
    def double(x):
        return 2 * x

    results = model(data, "Y ~ double(x) + z", eval_env={"double": double}).fit()
    loaded = pickle.loads(pickle.dumps(results))
    assert loaded.to_json() == results.to_json()
    assert_array_equal(loaded.model._study.imputed["x"], data.x.isna())
    assert_allclose(loaded.predict(data), results.predict(data))


def test_a_stripped_file_holds_no_observed_or_imputed_value(data):
    results = model(data).fit(cross_fit=True)
    values, record = results.model.exog[:, -2:].ravel(), results.to_json()
    assert values[0].tobytes() in pickle.dumps(results)
    results.remove_data()
    stored = pickle.dumps(results)
    assert not any(v.tobytes() in stored or v.tobytes()[::-1] in stored for v in values)
    assert pickle.loads(stored).to_json() == record


# Before there is a trial


def test_a_history_keeps_the_patients_with_gaps(data):
    external = data[80:]
    filled = external.assign(x=exog(model(data, "Y ~ x + z")).x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # two sources say little of tau
        imputed, known = (
            HistoricalControls.from_formula("Y ~ x + z", table, source="study", missing=missing)
            for table, missing in ((external, "impute"), (filled, "raise"))
        )
    assert_allclose(imputed._arms.estimates, known._arms.estimates)
    assert "in North, 'x' for" in words(imputed.summary())
    with pytest.raises(ValueError, match=r"missing in 'x'.*missing=\"impute\""):
        HistoricalControls.from_formula("Y ~ x", external, source="study", missing="raise")


def test_drawn_registries_keep_their_gaps_and_are_imputed_afresh(data):
    external, plan = data[80:], {"n_trial": 60, "true_effect": 1.0}
    with pytest.warns(MissingDataWarning, match='missing="impute"'):
        ExternalDataScenario("Y ~ x + z", external, **plan)
    scenario = ExternalDataScenario("Y ~ x + z", external, missing="impute", **plan)
    sample = scenario._scenario.sample(np.random.default_rng(0))[0]
    _, x, z = sample.outcome.matrix[sample.external].T
    drawn = external.set_index("z").x[z].to_numpy()
    assert sample.n_external == len(external) and np.isnan(drawn).sum() > 30
    expected = em.predict_missing(np.column_stack([drawn, z]), np.zeros(len(z), int))[0]
    assert_allclose(x, expected[:, 0])


def test_a_missing_stratum_gets_no_advice_about_outcomes():
    data = complete().assign(site=lambda d: (d.index // 2 % 2).where(d.index >= 20))
    with pytest.warns(MissingDataWarning, match=r"estimate\. Take each .* stratum [^.]*\.$"):
        model(data, strata="site")


def test_a_source_that_is_dropped_whole_is_named():
    data = complete()
    data.loc[data.index[-5:], ["study", "x"]] = "East", np.nan
    with pytest.warns(MissingDataWarning, match="No patient is left from 'East'"):
        model(data, missing="drop")
