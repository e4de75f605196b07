"""Outcomes that would change the answer in silence: their family, labels, events and scale."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import hypergeom

from sm_extcontrol import DataWarning, ExternalControlModel
from sm_extcontrol._core.effects import scale_notes
from sm_extcontrol._endpoints.survival.effects import HAZARD_RATIO
from sm_extcontrol._input.columns import RESPELL
from sm_extcontrol._input.options import idle_notes, read_settings

from ..examples import model, trial
from ..trials import censored, long

D = censored().assign(
    good=lambda d: d.Y > d.Y.median(),
    best=lambda d: np.array(["CR", "PR", "SD", "PD", "PD"])[d.index % 5],
    end=lambda d: np.where(d.event, np.where(d.sex, "relapse", "death"), "alive"),
    CNSR=lambda d: (1 - d.event) * (1 + d.sex),
)
RESPONSES = ["CR", "PR"]
RISKS = "Surv(time, end == 'relapse', competing=end == 'death') ~ x1"


def binary(left, data=D, **given):
    return model(data, f"{left} ~ x1", family="binomial", **given)


def recoded(column, old, new, rows=D.S == 0):
    return D.assign(**{column: D[column].mask(rows & (D[column] == old), new)})


@pytest.mark.parametrize("left", ["good", "I(Y > 6)", "I(1 + good)", "I(100 * good)"])
def test_yes_or_no_without_a_family(left):
    with pytest.warns(DataWarning, match="family='binomial'"):
        model(D, f"{left} ~ x1")


def test_yes_or_no_in_arrays_with_gaps_and_at_visits():
    gaps = D.good.astype(float).mask(D.index % 7 == 0)
    with pytest.warns(DataWarning, match="always 0 or 1"):
        ExternalControlModel(gaps, source=D.S, treat=D.A, propensity=0.5, exog_dropout=D[["e"]])
    visits = long().assign(good=lambda d: (1.0 * (d.Y > 6)).mask(d.Y.isna()))
    with pytest.warns(DataWarning, match="one visit with family='binomial'"):
        model(visits, "good ~ x1", subject="id", visit="week")


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("best.isin(['CR', 'pr'])", "'pr', which matches no row.*'CR', 'PD', 'PR', 'SD'"),
        ("I(best != 'Progression')", "'Progression', which matches no row"),
        ("I('Cr' == best)", "'Cr', which matches no row"),
        ("np.isin(best, ('CR', 'VGPR'))", "'VGPR', which matches no row"),
        ("best.str.lower().isin(RESPONSES)", "matches no row.*'cr', 'pd'"),
        ("best.map({'CR': 1, 'Pr': 1}).fillna(0)", "'Pr', which matches no row"),
        ("I(best.eq('CR') | best.str.startswith('Part'))", "'Part', which matches no row"),
    ],
)
def test_a_label_that_matches_no_row(left, message):
    with pytest.warns(DataWarning, match=message):
        binary(left)


def test_a_label_that_is_padded_on_all_rows_or_some():
    with pytest.warns(DataWarning, match="'PR', which matches no row.*'PR '"):
        binary("best.isin(RESPONSES)", recoded("best", "PR", "PR ", True))
    some = recoded("best", "PR", "PR ", D.index < 10)
    with pytest.warns(DataWarning, match="misses 2 rows"):
        binary("best.map({'CR': 1, 'PR': 1}).fillna(0)", some)
    assert binary("best.str.strip().isin(RESPONSES)", some).endog.mean() == 0.4


@pytest.mark.parametrize(
    "left",
    [
        "best.isin(RESPONSES)",
        "best.str.contains('r', case=False)",
        "I(np.where(good, 'yes', 'no') == 'yes')",
        "I(Q('best').fillna('none') == 'PD')",
        "best.map(lambda v: v == 'CR')",
    ],
)
def test_labels_that_match_are_quiet(left):
    assert not binary(left)._description.notes


def test_values_that_could_name_patients_are_only_counted():
    with pytest.warns(DataWarning, match="It has 320 values") as caught:
        binary("I(good | (who == 'nobody'))", D.assign(who=[f"P{k}" for k in D.index]))
    assert "P1" not in str(caught[0].message)


def test_an_event_that_one_source_spells_otherwise():
    message = "competing event.*none of the 200 patients of the external.*'alive', 'died'"
    with pytest.warns(DataWarning, match=message):
        model(recoded("end", "death", "died"), RISKS)
    with pytest.warns(DataWarning, match="The event.*none of the 120 patients of the trial"):
        model(recoded("end", "relapse", "recurrence", D.S == 1), RISKS)
    with pytest.warns(DataWarning, match="'best' is 'PR' in none of the 200.*'Partial'"):
        binary("best.isin(RESPONSES)", recoded("best", "PR", "Partial"))


def test_one_of_several_sources_has_no_event():
    study = np.where(D.S, "ours", np.where(D.index % 3, "Bern", "Basel"))
    data = D.assign(S=study, good=D.good & (study != "Basel"))
    with pytest.warns(DataWarning, match="patients of 'Basel'"):
        binary("good", data, trial="ours")


@pytest.mark.parametrize("events", range(6))
def test_absent_events_are_judged_against_chance_and_not_against_the_treated(events):
    controls = D.index[(D.S == 1) & (D.A == 0)]
    data = D.assign(good=(D.good & (D.A == 1)) | D.index.isin(controls[:events]))
    if hypergeom.pmf(0, 260, events, 200) < 0.01 / 2:
        with pytest.warns(DataWarning, match=f"{events} of the 60 other controls"):
            binary("good", data)
    else:
        assert not binary("good", data)._description.notes


@pytest.mark.parametrize("event", ["CNSR != 1", "CNSR < 2", "copy"])
def test_a_reason_for_censoring_taken_as_an_event(event):
    with pytest.warns(DataWarning, match="events are on rows that 'CNSR' marks.*CNSR == 0"):
        model(D.assign(copy=D.CNSR != 1), f"Surv(time, {event}) ~ x1")


@pytest.mark.parametrize(
    "events",
    ["CNSR == 0", "CNSR == 0, competing=CNSR == 2", "CNSR == 2, competing=CNSR == 0", "good"],
)
def test_other_uses_of_a_censoring_flag_are_quiet(events):
    assert not model(D, f"Surv(time, {events}) ~ x1")._description.notes


@pytest.mark.parametrize("spelling", ["\uff34\uff52ial", "Tri\u200bal", "\ufeffTrial\u00a0"])
def test_sources_and_arms_match_however_unicode_writes_them(spelling):
    plain = trial()
    odd = plain.index % 9 == 0
    data = plain.assign(
        S=np.where(plain.S, np.where(odd, spelling, "Trial"), "Registry"),
        A=np.where(plain.A, np.where(odd, "5 \u00b5g", "\uff15 \u03bcg"), "placebo"),
    )
    built = model(data, trial="Trial", treated="5 \u03bcg", control="placebo")
    assert built._sha256 == model(plain)._sha256


@pytest.mark.parametrize("name", ["true_effect", "null", "drift", "max_drift"])
def test_a_ratio_is_queried_and_its_logarithm_is_not(name):
    for ratio in (0.5, 0.55, 2 / 3, 0.667, 1 / 1.3, 1, 1.125, 4 / 3, 2):
        assert scale_notes(name, ratio, HAZARD_RATIO), ratio
    logs = np.log(np.arange(5, 1000) / 100)
    for value in (*logs, 0.693, 0.405, 0.916, -0.5):
        assert not scale_notes(name, value, HAZARD_RATIO), value
    assert bool(scale_notes(name, 0.2, HAZARD_RATIO)) == (name == "true_effect")


@pytest.mark.parametrize(
    ("formula", "typed", "meant"),
    [
        (RISKS, "subdistribution_hazard_ratio", None),
        (RISKS, "cause-specific hazard ratio", "log_hazard_ratio"),
        (RISKS, "hazard_ratio", "log_hazard_ratio"),
        ("Surv(time, event) ~ 1", "risk_difference", None),
        ("Surv(time, event) ~ 1", "median_difference", None),
        ("Surv(time, event) ~ 1", "rmts_difference", "rmst_difference"),
        ("Surv(time, event) ~ 1", "RMST diference", "rmst_difference"),
        ("Y ~ 1", "median_difference", None),
        ("Y ~ 1", "differencee", "difference"),
    ],
)
def test_a_suggestion_names_no_other_estimand(formula, typed, meant):
    with pytest.raises(ValueError, match="must be one of") as caught:
        model(D, formula).fit(typed)
    assert str(caught.value).partition("Did you mean ")[2] == (f"{meant!r}?" if meant else "")


def test_two_causes_and_no_censoring():
    data = D.assign(status=1 + D.sex)
    advice = "Surv(time, status == 1, competing=status == 2)"
    with pytest.raises(ValueError, match="nobody is censored") as caught:
        model(data, "Surv(time, status) ~ x1")
    assert advice in str(caught.value)
    assert not model(data, f"{advice} ~ x1")._patients.sample.response.censored.any()
    with pytest.raises(ValueError, match="No row has 0"):
        model(D.assign(status=1 + D.index % 3), "Surv(time, status) ~ x1")


def test_limits_are_refused_before_any_work():
    columns = pd.DataFrame(dict.fromkeys(range(251), D.sex))
    with pytest.raises(ValueError, match="502 subgroups, and the limit is 500"):
        model(D).fit().subgroups(columns)
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        model(D).fit(cov_type="bootstrap", reps=10**10)


@pytest.mark.parametrize(
    ("given", "method"),
    [
        ({"variance_ratio": "estimate"}, "test_then_pool"),
        ({"test_level": 0.2}, "test_then_pool"),
        ({"prior_weight": 0.8}, "dynamic_borrowing"),
        ({"lean_terms": "x1"}, "lean_ancova"),
    ],
)
def test_a_setting_that_no_method_reads_warns_unless_it_is_the_default(given, method):
    [note] = idle_notes(read_settings(**given), ["ipw", "combined"])
    assert method in note.finding and note.warns
    assert not idle_notes(read_settings(**given), ["ipw", method])
    assert not idle_notes(
        read_settings(variance_ratio=1, test_level=0.05, prior_weight=0.5), ["ipw"]
    )


def test_following_the_advice_on_spelling_keeps_gaps_missing():
    text = D.good.map({True: "Y", False: "N"}).mask((D.S == 0) & (D.index % 10 == 1))
    untidy = text.mask(D.index % 6 == 0, text.str.lower() + " ")
    with pytest.raises(ValueError, match=re.escape(RESPELL)):
        binary("I(r == 'Y')", D.assign(r=untidy))
    tidied = eval(f"untidy{RESPELL}", {"untidy": untidy})
    expected = binary("I(r == 'Y')", D.assign(r=text))
    assert len(expected.endog) == text.notna().sum() < len(D)
    np.testing.assert_array_equal(binary("I(r == 'Y')", D.assign(r=tidied)).endog, expected.endog)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("Yes", "misses 20 rows of 'r'"),
        ("nan", "On 20 rows 'r' is a missing value that has become text"),
        ("<NA>", "On 20 rows 'r' is a missing value that has become text"),
    ],
)
def test_text_that_would_count_as_no(other, message):
    text = D.good.map({True: "Y", False: "N"}).mask(D.index < 20, other)
    with pytest.warns(DataWarning, match=message):
        binary("I(r == 'Y')", D.assign(r=text))


def test_a_code_for_unknown_in_a_yes_or_no_outcome():
    with pytest.warns(DataWarning, match="always 0 or 1, but for 9 on 5 rows"):
        model(D.assign(r=(1 * D.good).mask(D.index < 5, 9)), "r ~ x1")
    scale = model(D.assign(r=(1 * D.good).mask(D.index < 5, 2)), "r ~ x1")
    assert not scale._description.notes


@pytest.mark.parametrize("term", ["I(best == 'CR')", "best.isin(['CR', 'PR'])"])
def test_predict_doubts_a_label_that_new_rows_spell_otherwise(term):
    res = model(D, f"Y ~ {term}").fit()
    with pytest.warns(DataWarning, match="looks for 'CR', which misses 1 rows"):
        res.predict(pd.DataFrame({"best": ["cr ", "SD"]}))
    assert res.predict(pd.DataFrame({"best": ["SD"]})).notna().all(axis=None)
