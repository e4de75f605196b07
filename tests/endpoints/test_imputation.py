"""One model of both arms, and reference-based imputation, on synthetic trials."""

import json
import pickle
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from sm_extcontrol import CustomScenario, JointResults, MissingDataWarning, simulate
from sm_extcontrol._endpoints.repeated import visit_model

from ..examples import assert_same, model
from ..plain import imputation as plain
from ..plain import visits as plain_visits
from ..plain.influence import inverse_propensity
from ..trials import long
from .test_against_plain import assert_same_fit, chances, continuous

LONG = {"subject": "id", "visit": "week"}
REFERENCE_BASED = ("jump_to_reference", "copy_reference", "copy_increments")
every_imputation = pytest.mark.parametrize("imputation", ["mmrm", *REFERENCE_BASED])
reference_based = pytest.mark.parametrize("imputation", REFERENCE_BASED)


def marked(**given):
    """``long``, with some who have no outcome at all, and two ways to mark discontinuation.

    ``left`` marks two in three of those who lack the last visit. By ``off``, three patients in
    seven stop treatment at some visit, whatever outcomes they have after it.
    """
    data = long(**given)
    data = data.assign(Y=data.Y.mask(data.id % 17 == 0))
    gone = data.id.isin(data.id[(data.week == 6) & data.Y.isna()])
    stops = (data.id % 7).map({0: 2, 1: 4, 2: 6})
    return data.assign(left=gone & (data.id % 3 > 0), off=data.week >= stops)


@every_imputation
@pytest.mark.parametrize(
    ("propensity", "at", "discontinued"),
    [(0.5, [6], None), ("e", [4], "left"), ("~ sex + x2", [2, 6], None), ("e", [4, 6], "off")],
)
def test_it_is_the_plain_imputation_and_its_derivative(imputation, propensity, at, discontinued):
    data = marked(n_trial=90, n_external=60, varying=True).query("week > 1")
    wide, patients = data.pivot(index="id", columns="week", values="Y"), data.groupby("id").first()
    x = np.column_stack([np.ones(len(wide)), patients.x1, patients.A])
    s, values, columns = patients.S.to_numpy() == 1, wide.to_numpy(), wide.columns.get_indexer(at)
    weight, y = inverse_propensity(patients, chances(patients, propensity)), np.empty(len(wide))
    stop = np.where(patients.left | (discontinued is None), plain.after_last_outcome(values), 3)
    if discontinued == "off":
        stop = 3 - data.groupby("id").off.sum().to_numpy()
    y[s] = plain.derived(x[s], values[s], weight[s], imputation, stop[s], columns)
    y[~s] = plain_visits.mean_over_visits(x[~s, :2], values[~s], weight[~s], columns)

    ours = model(data, "Y ~ x1", propensity=propensity, discontinued=discontinued, **LONG)
    for cross_fit in (False, True):
        res = ours.fit(at=at, cross_fit=cross_fit, imputation=imputation)
        assert_same_fit(res, continuous(patients, y, propensity).fit(cross_fit=cross_fit))


@every_imputation
def test_with_nothing_missing_it_is_the_ordinary_fit(imputation):
    built = model(long(lose=False), **LONG)
    res = built.fit(imputation=imputation)
    assert_same(res, built.fit())
    assert res.compare().equals(built.fit().compare())


@reference_based
def test_gaps_controls_and_unmarked_patients_stay_missing_at_random(imputation):
    data, full = long(), long(lose=False)
    treated_finish = data.assign(Y=data.Y.mask((data.A == 1) & (data.week == 6), full.Y))
    for built in (
        model(treated_finish, **LONG),
        model(data.assign(left=data.A == 0), discontinued="left", **LONG),
    ):
        with pytest.warns(MissingDataWarning, match="applies to none of"):
            res = built.fit(at=[4, 6], imputation=imputation)
        assert_same(res, built.fit(at=[4, 6], imputation="mmrm"))
        assert_allclose(res.to_dict()["std_err_anchored"], res.bse["combined"])


def test_it_says_how_many_leavers_are_marked():
    data = marked()
    leavers = data.query("A == 1 and week == 6 and Y.isna()")
    res = model(data, discontinued="left", **LONG).fit(imputation="jump_to_reference")
    record = res.to_dict()
    assert record["model"]["discontinued"] == "left"
    counted = f"{leavers.left.sum()} of the {len(leavers)} treated"
    assert any(counted in note["text"] for note in record["notes"])


def stopping(imputation, n=6000):
    """Half stop after week 1, are seen off treatment at week 2, and leave. Give the true effect.

    On treatment the effect is twice the week. Residuals have a variance of 1.25, of which 1 lasts.
    """
    rng = np.random.default_rng(2)
    people = pd.DataFrame({"id": range(n + 50), "x1": rng.normal(size=n + 50)})
    people = people.assign(S=people.id < n, A=people.id < n / 2, own=rng.normal(size=n + 50))
    data = pd.concat([people.assign(week=week) for week in (1, 2, 3)], ignore_index=True)
    data["off"] = (data.id % 2 == 0) & (data.week > 1)
    left = {"jump_to_reference": 0, "copy_reference": 2 / 1.25, "copy_increments": 2}[imputation]
    effect = np.where(data.off, left, 2 * data.week) * data.A
    data["Y"] = data.x1 + data.own + effect + rng.normal(0, 0.5, len(data))
    return data[~data.off | (data.week == 2)], (6 + left) / 2


@reference_based
def test_outcomes_off_treatment_give_the_true_effect(imputation):
    data, truth = stopping(imputation)
    built = model(data, "Y ~ x1", discontinued="off", **LONG)
    res = built.fit(imputation=imputation, cross_fit=True)
    assert abs(res.params["combined"] - truth) < 2.5 * res.bse["combined"] < 0.15
    assert "3000 outcomes of 3000 trial patients were recorded off" in str(res.to_dict()["notes"])
    again = pickle.loads(pickle.dumps(built)).fit(imputation=imputation, cross_fit=True)
    assert_same(again, res)


def test_a_flag_for_whole_patients_says_what_it_assumes():
    data, _ = stopping("jump_to_reference", 200)
    built = model(data.assign(stops=data.id % 2 == 0), "Y ~ x1", discontinued="stops", **LONG)
    notes = built.fit(imputation="jump_to_reference").to_dict()["notes"]
    assert any("off treatment only after it" in note["text"] for note in notes)
    finishing = data.assign(stops=data.id % 4 < 3)
    with pytest.warns(MissingDataWarning, match="25 marked treated patients have an outcome"):
        model(finishing, "Y ~ x1", discontinued="stops", **LONG).fit(imputation="jump_to_reference")


@reference_based
def test_marking_the_visits_after_the_last_outcome_is_the_default(imputation):
    data = long()
    last = data.week.where(data.Y.notna()).groupby(data.id).transform("max").fillna(0)
    built = model(data.assign(off=data.week > last), discontinued="off", **LONG)
    assert_same(built.fit(imputation=imputation), model(data, **LONG).fit(imputation=imputation))


@pytest.mark.parametrize("imputation", ["by_arm", "mmrm"])
def test_under_missing_at_random_marked_visits_change_only_the_tipping_point(imputation):
    data = marked()
    res = model(data, discontinued="off", **LONG).fit(imputation=imputation, at=4)
    assert_same(res, model(data, **LONG).fit(imputation=imputation, at=4))
    rows = data.query("week == 4 and A == 1")
    counts = f"applies to {(rows.Y.isna() & rows.off).sum()} of the {rows.Y.isna().sum()} treated"
    with pytest.warns(MissingDataWarning, match=counts):
        moved = res.tipping_point(1, 0).summary_frame().estimate.item() - res.params["combined"]
    assert_allclose(moved, (rows.Y.isna() & rows.off).mean())


def test_a_tipping_point_says_when_absent_rows_leave_leavers_unshifted(tmp_path):
    data = long()
    last = data.week.where(data.Y.notna()).groupby(data.id).transform("max").fillna(0)
    data["off"] = (data.week > last) | ((data.id % 10 == 0) & (data.week > data.week.min()))
    whole = model(data, discontinued="off", **LONG).fit().tipping_point(1, 0)
    assert "applies to" not in repr(whole)
    res = model(
        data[data.Y.notna() | (data.week == data.week.min())], discontinued="off", **LONG
    ).fit()
    with pytest.warns(MissingDataWarning, match="The shift applies to"):
        assert "The shift applies to" in repr(res.tipping_point(1, 0))
    assert (
        "Warning: The shift applies"
        in res.report(tmp_path / "a.md", sections="missing").read_text()
    )


def test_one_row_is_enough_to_mark_the_visits_from_it_on():
    data = marked()
    expected = model(data, discontinued="off", **LONG)._study.sample.response.discontinued
    first = data[data.off].groupby("id").head(1)
    blank_after = data.assign(
        off=data.off.astype(float).mask(data.off & ~data.index.isin(first.index))
    )
    between = first.assign(week=first.week - 0.5, Y=np.nan)
    unscheduled = pd.concat([data.assign(off=data.off.astype(float).mask(data.off)), between])
    for each in (blank_after, unscheduled):
        built = model(each.sample(frac=1, random_state=0), discontinued="off", **LONG)
        assert np.array_equal(built._study.sample.response.discontinued, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(off=d.week == 2), "false again after it was true"),
        (lambda d: d.assign(off=(1.0 * d.off).mask(d.week == 6)), "missing at a visit with an"),
        (
            lambda d: d.assign(week=d.week.mask(d.off), Y=d.Y.mask(d.off)),
            "true only on rows that do not come before an analysed visit",
        ),
    ],
)
def test_a_flag_that_does_not_say_when_a_patient_stopped_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        model(change(marked()), discontinued="off", **LONG)


def test_too_few_outcomes_on_treatment_are_called_that():
    data = long()
    built = model(data.assign(off=data.week == 6), discontinued="off", **LONG)
    with pytest.raises(ValueError, match=r"with an outcome on treatment: .* 0 at 6"):
        built.fit(imputation="jump_to_reference")


def test_with_one_visit_a_leaver_jumps_to_the_controls_regression():
    data = long().query("week == 6")
    trial = data[data.S == 1]
    effect = smf.ols("Y ~ x1 + A", trial).fit().params["A"]
    res = model(data, "Y ~ x1", **LONG).fit(imputation="jump_to_reference")
    filled = trial.Y.fillna(smf.ols("Y ~ x1 + A", trial).fit().predict(trial) - effect * trial.A)
    means = filled.groupby(trial.A).mean()
    assert_allclose(res.compare("unadjusted").estimate, means[1] - means[0])


@reference_based
def test_the_standard_error_shrinks_just_as_the_estimate_does(imputation):
    """With one visit it is the MMRM's times the share who stay. The MMRM's is zero here."""
    data = long(n_trial=100).query("week == 6")
    data = data.assign(Y=data.Y.mask(data.id % 2 < data.A))
    trial = data[data.S == 1]
    data = data.assign(Y=data.Y - data.A * smf.ols("Y ~ x1 + A", trial).fit().params["A"])
    built = model(data, "Y ~ x1", **LONG)
    ours, at_random = (
        built.fit(imputation=kind).compare("ancova").std_err.item() for kind in (imputation, "mmrm")
    )
    kept = trial.Y[trial.A == 1].notna().mean()
    assert_allclose(ours, kept * at_random, rtol=1e-6)


@pytest.mark.parametrize("imputation", ["by_arm", "mmrm", *REFERENCE_BASED])
@pytest.mark.parametrize("gaps", [False, True])
def test_by_visit_fits_each_model_once_and_gives_each_visits_own_fit(imputation, gaps, monkeypatch):
    data = marked()
    if not gaps:
        data = data.assign(Y=data.Y.mask(data.Y.isna().groupby(data.id).cummax()))
    built = model(data, discontinued="off", **LONG)
    options = {"imputation": imputation, "cross_fit": True}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MissingDataWarning)  # nobody is off treatment at week 1
        own = [built.fit(at=week, **options) for week in (1, 2, 4, 6)]
        counter = mock.Mock(wraps=visit_model.fit_normal)
        monkeypatch.setattr(visit_model, "fit_normal", counter)
        table = own[-1].by_visit()
    assert counter.call_count == (3 if imputation == "by_arm" else 2)
    assert_allclose(table, [res.summary_frame().loc["combined"] for res in own], 1e-5)


def test_a_propensity_outside_the_formula_does_not_confound_what_leavers_lose():
    data = long(n_trial=6000, varying=True)
    # Treatment does nothing, but the treated are more often of the sex with higher outcomes.
    built = model(data.assign(Y=data.Y - data.A + 20 * data.sex), "Y ~ x1", propensity="e", **LONG)
    jump, at_random = (built.fit(imputation=kind) for kind in ("jump_to_reference", "mmrm"))
    assert abs(jump.params["combined"] - at_random.params["combined"]) < jump.bse["combined"]


@every_imputation
@pytest.mark.parametrize("cross_fit", [False, True])
def test_every_option_works_and_is_saved(imputation, cross_fit):
    given = {"strata": "site", "trial_terms": "~ sex", "discontinued": "left"}
    built = model(marked(), "Y ~ x1 + x2", **given, **LONG)
    options = {"prognostic": True, "at": [4, 6], "cross_fit": cross_fit, "imputation": imputation}
    res, two_sided = built.fit(alternative="larger", **options), built.fit(**options)
    assert_allclose(res.pvalues, two_sided.pvalues / 2)
    assert_allclose(res.randomization_test(9, rng=0).statistic, res.tvalues["combined"], rtol=1e-6)
    unshifted = res.tipping_point(0, 0).summary_frame().iloc[0, 2:7].astype(float)
    assert_allclose(unshifted, res.summary_frame().loc["combined"])
    last = built.fit(**options | {"at": 6, "alternative": "larger"})
    assert_allclose(res.by_visit().loc[6], last.summary_frame().loc["combined"])

    again = pickle.loads(pickle.dumps(res))
    assert again.by_visit().equals(res.by_visit())
    again.remove_data()
    record = json.loads(again.to_json())
    assert record == res.to_dict()
    assert (record["std_err_anchored"] is None) == (imputation == "mmrm")


def test_trial_terms_enter_the_shared_model():
    data = long()
    inside = model(data, "Y ~ x1 + x2", **LONG).fit(imputation="copy_reference")
    beside = model(data, "Y ~ x1", trial_terms="~ x2", **LONG).fit(imputation="copy_reference")
    assert_allclose(beside.params["trial_only"], inside.params["trial_only"])


@every_imputation
def test_the_bootstrap_agrees(imputation):
    built = model(long(n_trial=200, n_external=60).query("week > 2"), "Y ~ x1", **LONG)
    resampled = built.fit(imputation=imputation, cov_type="bootstrap", reps=200, rng=0)
    res = built.fit(imputation=imputation)
    assert_allclose(resampled.bse, res.bse, rtol=0.15)
    assert_allclose(resampled.means.std_err, res.means.std_err, rtol=0.15)


@pytest.mark.parametrize("cross_fit", [False, True])
def test_a_randomization_test_of_a_margin_shifts_the_treated_outcomes(cross_fit):
    data, options = long(), {"imputation": "mmrm", "cross_fit": cross_fit}
    test = model(data, **LONG).fit(null=1, **options).randomization_test(9, rng=0)
    shifted = model(data.assign(Y=data.Y - data.A), **LONG).fit(**options)
    assert_allclose(test.statistic, shifted.tvalues["combined"], rtol=1e-6)


@reference_based
def test_no_shift_of_every_outcome_is_a_reference_based_margin(imputation):
    res = model(long(), **LONG).fit(imputation=imputation, null=1)
    with pytest.raises(ValueError, match="null=0"):
        res.randomization_test(9, rng=0)


@every_imputation
def test_methods_that_need_the_controls_own_outcomes_are_refused(imputation):
    res = model(long(), **LONG).fit(imputation=imputation)
    assert {"unadjusted", "ipw"} <= set(res.compare().index)
    for method in ("pooling", "test_then_pool", "selective_borrowing", "dynamic_borrowing"):
        with pytest.raises(ValueError, match="no meaning"):
            res.compare(method)
    with pytest.raises(ValueError, match="no meaning"):
        res.compatibility_test()


@every_imputation
def test_the_drift_compares_each_sources_own_outcomes(imputation):
    data = long(n_trial=400, n_external=600, drift=1.0)
    built = model(data, **LONG)
    drift = built.fit(imputation=imputation, cross_fit=True).drift
    assert abs(abs(drift.estimate) - 2) < 2 * drift.std_err
    other_treated = model(data.assign(Y=data.Y * (1 + 2 * data.A)), **LONG)
    again = other_treated.fit(imputation=imputation, cross_fit=True).drift
    assert_allclose(again[["estimate", "std_err"]], drift[["estimate", "std_err"]])


@every_imputation
def test_a_bound_on_drift_narrows_the_interval(imputation):
    built, options = model(long(), **LONG), {"imputation": imputation, "cross_fit": True}
    res, robust = built.fit(max_drift=0.05, **options), built.fit(**options)
    assert_allclose(res.params["robust"], robust.params["combined"])
    assert np.ptp(res.conf_int().loc["combined"]) < np.ptp(robust.conf_int().loc["combined"])
    assert pickle.loads(pickle.dumps(res)).to_dict() == res.to_dict()


@every_imputation
def test_joint_results_have_the_covariance_that_an_average_over_visits_implies(imputation):
    built = model(long(n_trial=600), **LONG)
    fits = {week: built.fit(at=week, imputation=imputation, cross_fit=True) for week in (4, 6)}
    average = built.fit(at=[4, 6], imputation=imputation, cross_fit=True)
    implied = np.sqrt(JointResults(fits).cov_params().to_numpy().mean())
    assert_allclose(implied, average.bse["combined"], rtol=0.01)


@every_imputation
def test_a_custom_scenario_passes_the_imputation_on(imputation):
    data, given = marked(), {"discontinued": "left", **LONG}
    scenario = CustomScenario(
        lambda rng: data, 1.0, "Y ~ x1", source="S", treat="A", propensity=0.5, **given
    )
    sim = simulate(scenario, 2, rng=0, progress=False, methods="combined", imputation=imputation)
    res = model(data, "Y ~ x1", **given).fit(imputation=imputation)
    assert_allclose(sim.draws.estimate, res.params["combined"])


def test_the_tipping_point_shifts_only_the_marked_patients():
    data = marked()
    last = data.query("week == 6 and S == 1")
    shares = (last.Y.isna() & last.left).groupby(last.A).mean()
    res = model(data, discontinued="left", **LONG).fit()
    moved = res.tipping_point(-2, 3).summary_frame().estimate.item() - res.params["combined"]
    assert_allclose(moved, -2 * shares[1] - 3 * shares[0])


def test_a_small_arm_leans_on_the_other_until_it_has_three_completers():
    data = long(lose=False)
    controls = data.id[(data.S == 1) & (data.A == 0)].unique()

    def with_completers(n):
        return model(data[(data.week < 6) | ~data.id.isin(controls[n:])], **LONG)

    assert np.isfinite(with_completers(4).fit(imputation="mmrm").bse).all()
    with pytest.raises(ValueError, match=r"too few completers.*3 at 6 in the control arm"):
        with_completers(3).fit(imputation="mmrm")


@every_imputation
def test_a_visit_that_one_arm_lacks_is_left_out_with_a_warning(imputation):
    data = long()
    with pytest.warns(MissingDataWarning, match="Only one arm"):
        res = model(data.query("week != 2 or A == 1"), **LONG).fit(imputation=imputation)
    assert_same(res, model(data.query("week != 2"), **LONG).fit(imputation=imputation), 1e-6)
