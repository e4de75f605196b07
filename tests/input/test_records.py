"""Trial terms, censored times, rates and long data are read into the right arrays."""

import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sm_extcontrol import (
    CustomScenario,
    DataWarning,
    ExternalControlModel,
    ExternalDataScenario,
    MissingDataWarning,
)
from sm_extcontrol._input.formulas.external_only import read_external
from sm_extcontrol._input.formulas.specification import FormulaArguments, specify
from sm_extcontrol._input.further import further_columns

from .. import trials
from ..examples import model, trial

WEEKS = (2, 4, 10)


def patients():
    d, rng = trial(), np.random.default_rng(1)
    lifetime, end = rng.exponential(300, len(d)), rng.uniform(200, 900, len(d))
    return d.assign(
        id=d.index + 1,
        time=np.minimum(lifetime, end).round(),
        died=1 * (lifetime < end),
        count=rng.poisson(end / 200),
        days=end,
        ps=pd.Series(rng.integers(3, size=len(d))).where(d.S == 1),
    )


D = patients()
LONG = pd.concat([D.assign(week=w, Y=D.Y + w * D.x2) for w in WEEKS], ignore_index=True)
WIDE = np.column_stack([D.Y + w * D.x2 for w in WEEKS])
SURV = "Surv(time, died) ~ x1"


def long_model(data=LONG, formula="Y ~ x1", **given):
    return model(data, formula, **{"subject": "id", "visit": "week"} | given)


def own_order(built, part):
    study = built._study
    return study.unsorted(getattr(study.sample.response, part))


def notes(built):
    return " ".join(note.text for note in built._description.notes)


@pytest.mark.parametrize(
    ("main", "extra", "names"),
    [
        ("x1", "ps + x1", ["ps"]),
        ("x1 + site", "C(ps) + ps:x1", ["C(ps)[T.1]", "C(ps)[T.2]", "ps:x1"]),
        ("site", "ps:site", ["ps:site[north]", "ps:site[south]", "ps:site[west]"]),
        ("site:x1", "x1 + ps", ["ps"]),
        ("0 + site", "C(ps)", ["C(ps)[T.1]", "C(ps)[T.2]"]),
    ],
)
def test_trial_terms_complete_the_joint_model(main, extra, names):
    built = model(D, f"Y ~ {main}", trial_terms=f"~ {extra}")
    assert list(built._description.trial_term_names) == names
    assert len(built.endog) == len(D)
    study = built._study
    ours = study.sample.trial_design.matrix
    theirs = patsy.dmatrix(f"{main} + {extra}", D.iloc[study.order[:120]])
    rank = np.linalg.matrix_rank
    assert ours.shape[1] == rank(ours) == rank(theirs) == rank(np.hstack([ours, theirs]))


def test_trial_terms_in_new_rows_and_the_baseline_table():
    built = model(D, "Y ~ x1", trial_terms="~ center(ps)")
    expected = np.column_stack([np.ones(len(D)), D.x1, D.ps - D.ps.mean()])
    assert_allclose(pickle.loads(pickle.dumps(built))._predictor.matrix(D, 3), expected)
    assert_allclose(built._predictor.matrix(D[D.S == 0], 3), expected[D.S == 0])
    res = built.fit()
    assert_allclose(res.predict(D), res.predict())
    assert_array_equal(res.predict().treated.isna(), D.S == 0)
    row = res.balance().loc["ps"]
    assert row.treated_mean == pytest.approx(D.ps[D.A == 1].mean())
    assert row[["external_mean", "weighted_mean", "smd_before"]].isna().all()


def test_a_trial_patient_without_a_trial_term_is_dropped():
    data = D.assign(ps=D.ps.mask(D.x1 > 1.5))
    with pytest.warns(MissingDataWarning, match="'ps'"):
        built = model(data, trial_terms="~ ps")
    assert_array_equal(built.endog, D.Y[(D.S == 0) | (D.x1 <= 1.5)])


@pytest.mark.parametrize(
    "left", ["Surv(time, died)", "Surv(time, CNSR == 0)", "Surv(event=died > 0, time=2 * time / 2)"]
)
def test_survival(left):
    built = model(D.assign(CNSR=1 - D.died), f"{left} ~ x1")
    assert_array_equal(built.endog, D.time)
    assert_array_equal(own_order(built, "event"), D.died == 1)
    assert (built._description.outcome, built._description.endpoint.name) == (left, "survival")


@pytest.mark.parametrize("n_causes", [2, 3])
def test_the_refusal_of_causes_gives_a_formula_for_competing_risks(n_causes):
    data = D.assign(status=D.died * (1 + D.id % n_causes))
    with pytest.raises(ValueError, match="competing=") as refusal:
        model(data, "Surv(time, status) ~ x1")
    built = model(data, re.search(r"Surv\(.*\)", str(refusal.value))[0] + " ~ x1")
    assert_array_equal(own_order(built, "event"), data.status == n_causes)
    assert_array_equal(own_order(built, "competing"), data.status.between(1, n_causes - 1))
    assert pickle.loads(pickle.dumps(built))._study.sha256() == built._sha256
    assert built._description.time == "time"


@pytest.mark.parametrize("unit", [10, 365.25])
@pytest.mark.parametrize("options", [{}, {"effect": "survival_difference", "at": 1.2}])
def test_times_that_differ_by_rounding_are_tied(unit, options):
    exact = np.ceil(D.time / 25) / 10 if unit == 10 else np.ceil(D.time / 25) * 30 / unit
    start = 2000 + 20 * np.random.default_rng(0).random(len(D))
    noisy = (start + exact) - start + (D.id % 3) * 1e-15
    assert noisy.nunique() > exact.nunique()
    expected = model(D.assign(time=exact), SURV).fit(**options).params
    built = model(D.assign(time=noisy), SURV)
    assert_allclose(built.fit(**options).params, expected, atol=1e-9)
    assert "ties" in notes(built)
    arrays = ExternalControlModel(noisy, event=D.died, source=D.S, treat=D.A, propensity=0.5)
    assert_array_equal(arrays.endog, built.endog)


def test_competing_risks_and_discontinuation_in_scenarios():
    shared = {"source": "S", "treat": "A", "propensity": 0.5}
    data = D.assign(other=(1 - D.died) * D.sex)
    formula = "Surv(time, died, competing=other) ~ x1"
    for frame, given in (
        (data, {"formula": formula}),
        (LONG, {"formula": "Y ~ x1", "discontinued": "died"} | LONG_KEYS),
    ):
        scenario = CustomScenario(lambda rng, frame=frame: frame, 0, **given, **shared)
        drawn = scenario._scenario.sample(np.random.default_rng(0))[0].response.arrays()
        expected = model(frame, **given)._study.sample.response.arrays()
        assert drawn.keys() & {"competing", "discontinued"}
        np.testing.assert_equal(drawn, expected)
    with pytest.raises(ValueError, match="CustomScenario"):
        ExternalDataScenario(formula, data, n_trial=60, true_effect=0)


def test_times_that_are_merely_close_stay_as_they_are():
    close = D.days.mask(D.id % 2 == 0, D.days.shift() + 1e-6)
    assert_array_equal(model(D.assign(time=close), SURV).endog, close)


def test_a_horizon_that_is_a_duration_is_refused():
    with pytest.raises(ValueError, match="`at` must be a number"):
        model(D, SURV).fit("rmst_difference", at=np.timedelta64(100, "ns"))


def test_arrays_agree_with_formulas_and_planning():
    given = {"exog": patsy.dmatrix("x1", D), "source": D.S, "treat": D.A, "propensity": 0.5}
    survival = ExternalControlModel(D.time, event=D.died, **given)
    rate = ExternalControlModel(D["count"], exposure=D.days, **given)
    assert survival._sha256 == model(D, SURV)._sha256 != model(D, "time ~ x1")._sha256
    for exposure in ("days", D.days[::-1], D.days.to_numpy()):
        assert rate._sha256 == model(D, "count ~ x1", exposure=exposure)._sha256
    assert [rate.fit().to_dict()["model"][k] for k in ("family", "endpoint")] == ["poisson", "rate"]
    fixed = {"source": ..., "treat": ..., "propensity": 0.5}
    assert_array_equal(
        read_external(specify(FormulaArguments(SURV, **fixed)), D).response.event, D.died
    )
    rates = specify(FormulaArguments("count ~ x1", exposure="days", **fixed))
    assert_array_equal(read_external(rates, D).response.exposure, D.days)


@pytest.mark.parametrize("factor", [1 / 365, 1 / 7, 7, 30])
def test_another_unit_of_time(factor):
    scale = np.where(D.S, 1, factor)
    with pytest.warns(DataWarning, match="same unit"):
        model(D.assign(time=D.time * scale), SURV)
    with pytest.warns(DataWarning, match="same unit"):
        model(D.assign(days=D.days * scale), "count ~ x1", exposure="days")


@pytest.mark.parametrize("source", [0, 1])
@pytest.mark.parametrize("end", [20, 60])
def test_shorter_follow_up_is_not_another_unit(source, end):
    cut = (D.S == source) & (D.time > end)
    assert notes(model(D.assign(time=D.time.mask(cut, end), died=D.died.mask(cut, 0)), SURV)) == ""


def test_long_data_in_any_order_with_absent_or_blank_rows():
    lost = (LONG.week > 2) & (LONG.x1 > 0.5) | (LONG.id == 7) & (LONG.week > 0)
    blank = LONG.assign(Y=LONG.Y.mask(lost))
    absent = blank[~lost | (blank.week == 2)].sample(frac=1, random_state=0)
    padded = blank.assign(**{c: blank[c].mask(lost & (blank.week > 2)) for c in ("x1", "S", "A")})
    formula = "Y ~ I(x1 > x1.median()) + center(x1)"
    built = long_model(absent, formula)
    assert (
        built._sha256 == long_model(blank, formula)._sha256 == long_model(padded, formula)._sha256
    )
    assert_array_equal(built.endog, blank.pivot(index="id", columns="week", values="Y"))
    assert_allclose(built.exog, model(D, formula).exog)
    assert list(built._study.index) == list(D.id)
    assert sum(built._description.counts["analysed"].values()) == len(D)


@pytest.mark.parametrize(
    "labels",
    [
        ["Week 2", "WEEK 4", "Week 10"],
        [b"2", b"4", b"10"],
        ["1 month", "3 months", "12 months"],
        pd.Categorical(["start", "middle", "end"], ["start", "middle", "end"], ordered=True),
    ],
)
def test_visits_are_put_in_order(labels):
    week = pd.Series(labels).take(np.searchsorted(WEEKS, LONG.week)).to_numpy()
    week = pd.Series(week, dtype=getattr(labels, "dtype", object))
    assert_array_equal(own_order(long_model(LONG.assign(week=week)), "values"), WIDE)


@pytest.mark.parametrize("baseline", [np.nan, 0.0, D.x1])
def test_baseline_rows_and_external_visits_are_left_out(baseline):
    data = pd.concat([LONG, D.assign(week=0, Y=baseline), D[D.S == 0].assign(week=7)])
    built = long_model(data)
    assert built._description.visits == WEEKS
    assert_array_equal(built.endog, WIDE)
    assert "'week' 0, where" in notes(built)
    assert "'week' 7, where only external" in notes(built)


def test_discontinued_is_read_for_each_patient_and_external_ones_need_none():
    once = LONG.assign(off=LONG.died.where((LONG.week == 4) & (LONG.S == 1)))
    built = long_model(once.sample(frac=1, random_state=0), discontinued="off")
    assert_array_equal(own_order(built, "discontinued"), (D.died == 1) & (D.S == 1))
    assert built._description.discontinued == "off"


def test_discontinued_limits_the_shifts_of_an_outcome_that_is_measured_once():
    data = D.assign(Y=D.Y.mask(D.id % 4 == 0))
    res = pickle.loads(pickle.dumps(model(data, dropout="~ x1", discontinued="died").fit()))
    assert_allclose(res.params, model(data, dropout="~ x1").fit().params)
    share = (data.Y.isna() & (D.died == 1))[D.A == 1].mean()
    assert 0 < share < data.Y[D.A == 1].isna().mean()
    table = res.tipping_point(treated=[0, 2], control=0).summary_frame()
    assert np.diff(table.estimate) == pytest.approx(2 * share)


def test_further_columns_of_long_data_follow_the_rules_of_a_formula():
    once = LONG.assign(sex=LONG.sex.where(LONG.week == 4)).sample(frac=1, random_state=0)
    study = long_model(once)._study
    for given in (once, once.sort_index(), once[once.week == 4], D.set_index("id")[::-1]):
        (column,) = further_columns(given[["sex"]], study, "id", "columns")
        assert_array_equal(column.values, D.sex)
    with pytest.raises(ValueError, match="'Y' changes within a patient"):
        further_columns(once.Y, study, "id", "columns")
    # These labels happen to be those of every patient's first visit.
    with pytest.raises(ValueError, match="lacks 640 of the analysed rows"):
        further_columns(D[::-1].reset_index().sex, study, "id", "columns")


def test_further_columns_where_a_patients_rows_share_a_label():
    data = pd.concat([D.assign(week=w, Y=D.Y + w * D.x2) for w in WEEKS])
    for given in (data.sex, D.sex[::-1]):
        (column,) = further_columns(given, long_model(data)._study, "id", "columns")
        assert_array_equal(column.values, D.sex)


def test_further_columns_are_matched_by_subject_with_a_row_for_each_patient():
    res = model(D.set_axis(D.index[::-1]), subject="id").fit()
    by_subject = D.astype({"id": str}).set_index("id").sample(frac=1, random_state=0)
    assert_array_equal(
        res.subgroups(by_subject.sex).params, res.subgroups(D.sex.set_axis(D.index[::-1])).params
    )
    with pytest.raises(ValueError, match="lacks 1 of"):
        res.subgroups(by_subject.sex[1:])
    shared = D.assign(id=D.groupby("S").cumcount())
    with pytest.raises(ValueError, match="the sources share identifiers"):
        model(shared, subject="id").fit().subgroups(by_subject.sex)


def test_an_effect_of_the_other_kind_of_survival_says_how_to_get_it():
    with pytest.raises(ValueError, match="name the competing event"):
        model(D, SURV).fit("incidence_difference", at=1)
    with pytest.raises(ValueError, match="remove `competing`"):
        model(D, "Surv(time, died, competing=died == 0) ~ x1").fit("rmst_difference", at=1)


def test_a_subgroup_of_long_data_can_be_split_again():
    women = long_model().fit().subgroups(LONG[["sex"]])["sex = 1"]
    (column,) = further_columns(LONG.x2, women.model._study, "id", "columns")
    assert_array_equal(column.values, D.x2[D.sex == 1])


def with_extra_visit(data, week, n):
    """Give ``n`` trial patients one more row."""
    return pd.concat([data, data[data.S == 1].drop_duplicates("id")[:n].assign(week=week, Y=0.3)])


@pytest.mark.parametrize(("week", "n"), [(4.1, 1), (1, 3), (7, 4)])
def test_an_unscheduled_visit_is_left_out(week, n):
    built = long_model(with_extra_visit(LONG, week, n))
    assert_array_equal(built.endog, WIDE)
    assert f"unscheduled: 'week' {week}, with {n} of" in notes(built)


def test_visits_that_are_called_unscheduled_need_no_order_and_may_repeat():
    named = LONG.assign(week="Week " + LONG.week.astype(str))
    twice = with_extra_visit(with_extra_visit(named, "Unscheduled", 40), "Unscheduled", 2)
    assert_array_equal(long_model(twice).endog, WIDE)


def test_a_rare_last_visit_is_never_left_out_quietly():
    with pytest.warns(DataWarning, match="'week' 12.*last visit"):
        assert long_model(with_extra_visit(LONG, 12, 1))._description.visits == WEEKS
    few = D[D.S == 1].groupby("A").head(3).assign(week=12, Y=0.3)
    assert long_model(pd.concat([LONG, few]))._description.visits == (*WEEKS, 12)


def test_end_of_treatment_as_the_last_visit():
    stayed = LONG[LONG.week <= np.array([2, 4, 10, 10])[LONG.id % 4]]
    last = stayed.groupby("id").tail(1)
    for end, sign in (
        (last.assign(week=11), "11, repeats"),
        (last.assign(week=11, Y=last.Y + 1), "11, has outcomes for most"),
        (last[last.week == 10].assign(week=99, Y=D.Y.mean()), "99, is numbered like a code"),
    ):
        with pytest.warns(DataWarning, match=sign):
            long_model(pd.concat([stayed, end]))
    assert notes(long_model(stayed)) == notes(long_model(trials.long())) == ""


def test_visits_that_are_durations_can_be_stored():
    weeks = pd.Categorical(pd.to_timedelta(7 * LONG.week, "D"), ordered=True)
    res = long_model(LONG.assign(week=weeks)).fit()
    assert_allclose(res.params, long_model().fit().params)
    assert "70 days" in res.to_json()


def test_covariates_that_a_term_fills_in_are_kept_with_their_gaps():
    data = D.assign(x1=D.x1.mask(D.id % 7 == 0), ps=D.ps.mask(D.id % 5 == 0))
    built = model(data, "Y ~ x1.fillna(0) + x2", trial_terms="~ ps.fillna(1)")
    built = pickle.loads(pickle.dumps(built))
    women = built.fit().subgroups(D.sex)["sex = 1"].model
    for each, rows in ((built, data), (women, data[D.sex == 1])):
        expected = {"x1": rows.x1.isna().sum(), "ps": rows.ps[rows.S == 1].isna().sum()}
        assert each._description.incomplete == expected
        for name in expected:
            assert_array_equal(each._study.incomplete[name].values, rows[name])


def test_warnings_about_long_data():
    with pytest.warns(DataWarning, match="'DTYPE' marks 320.*'LOCF'"):
        long_model(LONG.assign(DTYPE=np.where(LONG.week == 10, "LOCF", "")))
    with pytest.warns(DataWarning, match="320 outcomes on rows that lack 'week'"):
        long_model(LONG.assign(week=LONG.week.mask(LONG.week == 4)))
    with pytest.warns(DataWarning, match="320 values of 'USUBJID'"):
        model(LONG.assign(USUBJID=LONG.id))


def test_subjects_are_the_same_in_every_model():
    expected = model(D, subject="id")._study.subjects
    assert expected[0] == f"{'trial' if D.S[0] else 'external 0'}\t1"
    for ids in (D.id * 1.0, D.id.astype(str), D.id.map(lambda k: b"%d" % k)):
        assert model(D.assign(id=ids), subject="id")._study.subjects == expected
        assert long_model(LONG.assign(id=np.tile(ids, 3)))._study.subjects == expected
    within_source = D.assign(id=2**60 + D.groupby("S").cumcount())
    assert len(set(model(within_source, subject="id")._study.subjects)) == len(D)


def test_arm_labels_and_subset_are_described():
    built = model(D.assign(A=np.where(D.A, "6 mg", "Placebo")), treated="6 MG", subset=D.id > 20)
    assert built._description.arm_labels == ("6 mg", "Placebo")
    assert built._description.outside_subset == 20
    assert "subset leaves out 20 of 320 rows" in notes(built)


@pytest.mark.parametrize(
    "build",
    [
        lambda: model(D, SURV, subject="id", trial_terms="~ ps", treated=1),
        lambda: model(D, "count ~ x1", exposure="days", subset=D.id > 3),
        lambda: long_model(trial_terms="~ C(ps)", discontinued="died"),
    ],
)
def test_saving_keeps_everything(build):
    built = build()
    again = pickle.loads(pickle.dumps(built))
    assert again._description == built._description
    assert again._study.sha256() == built._sha256
    assert again._study.subjects == built._study.subjects
    if built._study.records is not None:
        assert again._study.records.labels.equals(LONG.index)
        assert_array_equal(again._study.records.patients, LONG.id - 1)


LONG_KEYS = {"subject": "id", "visit": "week"}
RATE = {"formula": "count ~ x1", "exposure": "days"}
REFUSALS = {
    "treatment in trial terms": (D, {"trial_terms": "~ A:ps"}, "`trial_terms` uses 'A'"),
    "outcome in trial terms": (D, {"trial_terms": "~ Y"}, "also used as a covariate"),
    "trial term in the formula": (D, {"formula": "Y ~ ps"}, "goes in `trial_terms`"),
    "negative time": (D.assign(time=D.time - 50), {"formula": SURV}, "'time' is negative"),
    "date": (D.assign(time=pd.Timestamp("2020")), {"formula": SURV}, r"\.dt\.days"),
    "duration": (D.assign(time=pd.to_timedelta(D.time, "D")), {"formula": SURV}, r"\.dt\.days"),
    "R's events": (D.assign(died=D.died + 1), {"formula": SURV}, "died == 2"),
    "causes": (D.assign(died=D.died * (1 + D.sex)), {"formula": SURV}, "died > 0"),
    "both events": (D, {"formula": "Surv(time, died, competing=sex) ~ 1"}, "both the event"),
    "competing by cause": (D, {"formula": "Surv(time, died, competing=id) ~ 1"}, "competing=id =="),
    "competing as covariate": (
        D.assign(lost=1 - D.died),
        {"formula": "Surv(time, died, competing=lost) ~ lost"},
        "also used as a covariate",
    ),
    "text events": (
        D.assign(died=np.where(D.died, "dead", "alive")),
        {"formula": SURV},
        "== 'dead'",
    ),
    "censoring flag": (D.assign(CNSR=D.died), {"formula": "Surv(time, CNSR) ~ 1"}, "CNSR == 0"),
    "no event": (D, {"formula": "Surv(time) ~ 1"}, r"Surv\(time, event\)"),
    "delayed entry": (D, {"formula": "Surv(x1, time, died) ~ 1"}, "Delayed entry"),
    "Surv on the right": (D, {"formula": "Y ~ Surv(time, died)"}, "whole left side"),
    "event as covariate": (D, {"formula": SURV + " + died"}, "also used as a covariate"),
    "Surv and dropout": (D, {"formula": SURV, "dropout": "~ 1"}, "`dropout`.*censored"),
    "Surv and exposure": (D, {"formula": SURV, "exposure": "days"}, "`Surv` and `exposure`"),
    "Surv and family": (D, {"formula": SURV, "family": "poisson"}, "`family`"),
    "binomial rate": (D, RATE | {"family": "binomial"}, "`family`"),
    "events in no time": (D.assign(days=D.days * D.sex), RATE, "zero on .* rows that have events"),
    "negative count": (D.assign(count=D["count"] - 1), RATE, "counts events"),
    "offset term": (D, {"formula": "count ~ offset(np.log(days))"}, "`exposure=`"),
    "offset argument": (D, {"offset": D.days}, "`exposure=`"),
    "repeated patients": (LONG, {"subject": "id"}, "320 patients.*1, 2, 3"),
    "no identifier": (D.assign(id=D.id.where(D.S == 1)), {"subject": "id"}, "missing on 200 rows"),
    "subject as a slope": (D, {"formula": "Y ~ I(id)", "subject": "id"}, "'id' identifies"),
    "subject in trial terms": (
        D,
        {"trial_terms": "~ id", "subject": "id"},
        "'id', which identifies",
    ),
    "subject as levels": (LONG, LONG_KEYS | {"formula": "Y ~ C(id)"}, "'id' identifies"),
    "subject renamed": (
        D.assign(name="P" + D.id.astype(str)),
        {"formula": "Y ~ name", "subject": "id"},
        "'name' identifies",
    ),
    "times as visits": (
        pd.concat([LONG, LONG]).assign(week=np.arange(1920)),
        LONG_KEYS,
        "1920 values, and the limit is 1000",
    ),
    "visit alone": (LONG, {"visit": "week"}, "needs `subject`"),
    "visit as covariate": (LONG, LONG_KEYS | {"formula": "Y ~ week"}, "`visit` column"),
    "two rows": (pd.concat([LONG, LONG[:1]]), LONG_KEYS, "two rows.*1 at 2"),
    "covariate changes": (LONG.assign(x1=LONG.Y), LONG_KEYS, "'x1' changes within a patient"),
    "arm changes": (LONG.assign(A=LONG.A * (LONG.week < 9)), LONG_KEYS, "'A' changes within"),
    "stratum changes": (LONG.assign(s=LONG.week), LONG_KEYS | {"strata": "s"}, "'s' changes"),
    "mixed units": (
        LONG.assign(week=LONG.week.map({2: "Day 14", 4: "Week 4", 10: "Week 10"})),
        LONG_KEYS,
        "no clear order",
    ),
    "no shared visit": (LONG.assign(week=LONG.week + LONG.S), LONG_KEYS, "No external control"),
    "discontinued without visits": (D, {"discontinued": "died"}, "`discontinued`.*`dropout`"),
    "discontinued as text": (LONG, LONG_KEYS | {"discontinued": "site"}, "0/1.*'north'"),
    "discontinued is unknown": (
        LONG.assign(died=LONG.died.mask(LONG.id == 1)),
        LONG_KEYS | {"discontinued": "died"},
        "missing for 1 trial",
    ),
    "discontinued as covariate": (
        LONG,
        LONG_KEYS | {"formula": "Y ~ died", "discontinued": "died"},
        "after randomization",
    ),
    "visits and dropout": (LONG, LONG_KEYS | {"dropout": "~ 1"}, "`dropout` cannot"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals(case):
    data, given, message = REFUSALS[case]
    with pytest.raises(ValueError, match=message):
        model(data, **given)


def test_a_subset_accounts_for_the_patients_that_it_loses():
    data = trials.long()
    kept = data.Y.notna() & (data.week == 6)
    lost = data[data.Y.isna() & (data.week == 6)].groupby(["S", "A"]).size()
    record = model(data, subset=kept, subject="id").fit(cross_fit=True).to_dict()
    expected = {"treated": lost[1, 1], "control": lost[1, 0], "external": lost[0, 0]}
    assert record["counts"]["outside_subset"] == expected
    assert f"every row of {lost[1, 1]} treated" in record["notes"][0]["text"]
