"""Doubtful values get a warning, and messages name the real cause."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from sm_extcontrol import DataWarning, ExternalControlModel, PropensityWarning, datasets

from ..examples import model, trial
from ..trials import censored

D = trial().assign(age=lambda d: (55 + 8 * d.x2).round())
RARE = D.index % 80 == 0


def data_notes(built):
    return [note for note in built._description.notes if note.kind == "data"]


def sources(label, rows=RARE):
    return D.assign(S=np.where(D.S, np.where(rows, label, "RCT-301"), "Registry"))


@pytest.mark.parametrize(
    ("data", "given", "message"),
    [
        (D.assign(Y=D.Y.mask(RARE, -99)), {}, "'Y' is -99 on 4 rows"),
        (D.assign(age=D.age.mask(RARE, 999)), {"formula": "Y ~ np.log(age)"}, "'age' is 999"),
        (D.assign(sex=D.sex.mask(RARE, 99)), {}, "'sex' is 99"),
        (D.assign(age=D.age.astype("category")), {"formula": "Y ~ age"}, "'age' is categorical"),
        (sources("RCT 301"), {"trial": "RCT-301"}, "'RCT 301'"),
        (sources("RTC-301"), {"trial": "RCT-301"}, "'RTC-301'"),
    ],
)
def test_warnings(data, given, message):
    with pytest.warns(DataWarning, match=message):
        model(data, **given)


def test_a_missing_code_in_arrays():
    with pytest.warns(DataWarning, match="'age' is -999"):
        ExternalControlModel(
            D.Y, D.age.mask(RARE, -999).to_frame(), source=D.S, treat=D.A, propensity=0.5
        )


@pytest.mark.parametrize(
    ("data", "given"),
    [
        (datasets.load_nsw_cps(), {"formula": "re78 ~ age + educ + re75", "propensity": 0.416}),
        (D.assign(age=D.age.mask(RARE, 99)), {"formula": "Y ~ age"}),
        (D.assign(age=D.age.mask(RARE, 999)), {"formula": "Y ~ age.replace(999, 55)"}),
        (D.assign(sex=D.sex.mask(RARE, 99)), {"formula": "Y ~ C(sex)"}),
        (D.assign(SITEID=pd.Categorical(700 + D.index % 17)), {"formula": "Y ~ SITEID"}),
        (D.assign(S=np.where(D.S, "RCT-301", "RCT-302")), {"trial": "RCT-301"}),
        (D.assign(USUBJID=D.groupby("S").cumcount()), {}),
    ],
)
def test_plausible_data_is_quiet(data, given):
    assert not data_notes(model(data, **given))


def from_stata():
    file = io.BytesIO()
    D.assign(Y=D.Y.mask(RARE)).to_stata(file)
    return pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)


MESSAGES = {
    "dot": (D.rename(columns={"x1": "ph.ecog"}), {"formula": "Y ~ ph.ecog"}, r"Q\('ph.ecog'\)"),
    "dot after a column": (D.assign(**{"age.dx": 1}), {"formula": "Y ~ age.dx"}, r"Q\('age.dx'\)"),
    "byte order mark": (D.rename(columns={"S": "\ufeffS"}), {}, r"\\ufeffS"),
    "hard space": (D.rename(columns={"x1": "x1\xa0"}), {}, r"x1\\xa0"),
    "invisible in the formula": (D, {"formula": "Y ~ x1\u200b"}, r"invisible character '\\u200b'"),
    "C() on the outcome": (D, {"formula": "C(sex) ~ x1"}, r"wrapped in C\(\)"),
    "reversed source": (D.assign(S=1 - D.S), {}, "trial=0"),
    "decimal commas": (D.assign(Y=[f"{y:.2f}".replace(".", ",") for y in D.Y]), {}, "decimal=','"),
    "spreadsheet": (D.assign(Y=D.Y.astype(object).mask(RARE, "#DIV/0!")), {}, "spreadsheet"),
    "Stata": (from_stata(), {}, "convert_missing=False"),
    "negative binomial": (D, {"family": sm.families.NegativeBinomial(alpha=1)}, "'poisson'"),
    "power": (D, {"formula": f"Y ~ ({'+'.join(f'v{j}' for j in range(40))})**5"}, "limit is 1000"),
    "product": (D, {"formula": "Y ~ " + "*".join(f"v{j}" for j in range(30))}, "limit is 1000"),
    "interaction": (
        D,
        {"formula": "Y ~ " + ":".join(f"I(x1 > {j / 9})" for j in range(11))},
        "limit",
    ),
    "spline": (D, {"formula": "Y ~ bs(x1, df=5000)"}, "limit is 1000"),
    "tensor": (D, {"formula": "Y ~ te(cr(x1, df=40), cr(x2, df=40))"}, "limit is 1000"),
}


@pytest.mark.parametrize("case", MESSAGES)
def test_messages(case):
    data, given, message = MESSAGES[case]
    with pytest.raises(ValueError, match=message):
        model(data, **given)


def test_site_codes_in_text_get_one_slope_with_a_warning():
    data = trial().assign(SITEID=lambda d: (701 + d.index % 5).astype(str))
    with pytest.warns(DataWarning, match=r"write C\(SITEID\)"):
        model(data, "Y ~ SITEID")
    assert len(model(data, "Y ~ C(SITEID)").exog_names) == 5


def test_a_column_of_reasons_that_is_mostly_blank():
    data = trial().assign(why=lambda d: np.array(["", "", "toxicity", "moved"])[d.index % 4])
    with pytest.warns(DataWarning, match="why.fillna"):
        model(data, 'I(why == "toxicity") ~ x1', dropout="~ 1", family="binomial")
    filled = model(data, 'I(why.fillna("none") == "toxicity") ~ x1', family="binomial")
    assert filled.endog.mean() == 0.25


TIMED = censored().assign(
    CNSR=lambda d: (1 - d.event) * (1 + d.sex),
    censored=lambda d: np.where(d.event, "N", "Y"),
    copied=lambda d: ~d.event,
    days=lambda d: (365.25 * d.years).round(),
)


@pytest.mark.parametrize(
    "event",
    [
        "CNSR == 1",
        "CNSR.astype(bool)",
        "~(CNSR == 0)",
        "CNSR.clip(0, 1)",
        "censored == 'Y'",
        "copied",
    ],
)
def test_censoring_is_reversed_in_any_spelling(event):
    with pytest.warns(DataWarning, match="probably reversed.*== (0|'N')"):
        model(TIMED, f"Surv(time, {event}) ~ x1")


@pytest.mark.parametrize(
    "events",
    ["CNSR == 0", "~CNSR.astype(bool)", "censored == 'N'", "event", "CNSR == 2, competing=event"],
)
def test_censoring_the_right_way_round_is_quiet(events):
    assert not data_notes(model(TIMED, f"Surv(time, {events}) ~ x1"))


def test_the_guards_pass_over_unused_columns_of_any_kind():
    data = TIMED.assign(CNSR=[[1]] * len(TIMED), limit=np.inf)
    assert not data_notes(model(data, "Surv(time, event) ~ x1"))
    assert not data_notes(model(data, "count ~ x1", exposure="years"))


def test_the_time_comes_first():
    with pytest.raises(ValueError, match="Write the time first"):
        model(TIMED, "Surv(event, time) ~ x1")


@pytest.mark.parametrize(
    ("name", "values", "hidden"),
    [
        ("t", np.log(TIMED.days), ["days", "years"]),
        ("t", np.log(12 * TIMED.years).round(2), []),
        ("t", np.log10(TIMED.days), []),
        ("LNMONTHS", np.log(12 * TIMED.years), ["days", "years"]),
    ],
)
def test_an_exposure_that_is_a_logarithm(name, values, hidden):
    data = TIMED.assign(**{name: values}).drop(columns=hidden)
    with pytest.warns(DataWarning, match=f"'{name}', looks like a logarithm"):
        model(data, "count ~ x1", exposure=name, subset=data.index > 9)


def test_a_negative_exposure_and_an_outcome_that_is_a_rate():
    with pytest.raises(ValueError, match="not its logarithm"):
        model(TIMED, "count ~ x1", exposure=np.log(TIMED.years))
    with pytest.warns(DataWarning, match="already be a rate"):
        model(TIMED, "I(count / years) ~ x1", exposure="years")


@pytest.mark.parametrize("years", [TIMED.years, 1 + TIMED.years / 100, 1 + TIMED.sex / 2])
def test_a_plain_exposure_is_quiet(years):
    assert not data_notes(model(TIMED.assign(years=years), "count ~ x1", exposure="years"))


def test_messages_for_an_empty_subset_and_for_strata_as_a_term():
    data = trial()
    with pytest.raises(ValueError, match="`subset` selects no rows"):
        model(data, subset=data.site == "nowhere")
    with pytest.raises(ValueError, match="in `strata` instead"):
        model(data, "Y ~ x1 + strata(site)")
    with pytest.raises(ValueError, match=r"`strata`.*marginal.*stratified_log_hazard_ratio"):
        model(TIMED, "Surv(time, event) ~ x1 + strata(site)")


def test_a_warning_names_its_stratum_and_never_a_patient():
    data = D.assign(A=np.where((D.site == "west") & (D.sex == 1), D.S, D.A))
    with pytest.warns(PropensityWarning, match=r"It is \(site = west, sex = 1\)"):
        built = model(data, strata=["site", "sex"], propensity=0.5)
    loaded = pickle.loads(pickle.dumps(built))
    assert loaded._patients.sample.stratum_names[0] == "site = north, sex = 0"
    assert not model(D.assign(who=D.index), strata="who")._patients.sample.stratum_names


def named(trial="Trial", other="Registry", placebo="Placebo"):
    """Name the groups. A sixth of the controls get ``placebo`` as their arm."""
    arm = np.where(D.A, "Active", np.where(D.index % 6 == 0, placebo, "Placebo"))
    data = D.assign(S=np.where(D.S, trial, other), A=arm)
    return model(data, trial=trial, treated="Active", control="Placebo")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"other": "Trail"}, "'Trail' on .* count as external, but the trial is 'Trial'"),
        ({"placebo": "Placbo"}, "'Placbo' on .* left out, but the control arm is 'Placebo'"),
    ],
)
def test_a_slip_of_one_letter_on_many_rows(given, message):
    with pytest.warns(DataWarning, match=message):
        named(**given)


@pytest.mark.parametrize(
    ("trial", "other"),
    [("Phase III", "Phase II"), ("Study A", "Study B"), ("RCT-301", "RCT-310")],
)
def test_a_sister_study_is_no_slip(trial, other):
    assert not data_notes(named(trial, other))


def test_a_term_that_predicts_the_arm():
    with pytest.warns(PropensityWarning, match="The arms differ in 'after' by far more"):
        model(D.assign(after=D.x2 + 3 * D.A), "Y ~ x1 + after")


def test_randomized_arms_are_not_doubted_for_rare_or_skewed_terms():
    """With 1 in 40 treated, a normal test would doubt each treated patient with a rare level."""
    rng, n = np.random.default_rng(0), 200
    for _ in range(100):
        x = np.c_[np.ones(n), np.eye(n, 10), rng.lognormal(0, 2, (n, 5))]
        treat = rng.permutation(np.arange(n) < 5)
        built = ExternalControlModel(
            rng.normal(size=n), x, source=np.ones(n), treat=treat, propensity=5 / n
        )
        assert not [note for note in built._description.notes if note.kind == "propensity"]
