"""Designs with interim looks, and the analysis of finished fits."""

import json
import pickle
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal, norm

from sm_extcontrol import (
    ExternalControlResults,
    HistoricalControls,
    InferenceWarning,
    SequentialDesign,
)
from sm_extcontrol._analyses.cumulative import LookData, cumulative_notes

from ..examples import flat, model, trial, with_dropout
from ..trials import censored, long

LARGER = {"cross_fit": True, "alternative": "larger"}


def first(data, n):
    """The external rows, and the trial's first ``n`` patients."""
    who = data["id"] if "id" in data else data.index.to_series()
    return data[(data.S == 0) | who.isin(who[data.S == 1].unique()[:n])]


@cache
def look(n, **options):
    return model(first(trial(), n)).fit(**LARGER | options)


def looks(*sizes, **options):
    """With this margin, only a look with nearly all 120 patients rejects."""
    return [look(n, **{"null": 0.55} | options) for n in sizes]


def error_of(levels, counts):
    """The type I error of two looks, by SciPy's bivariate normal, which is exact."""
    rho = np.sqrt(counts[0] / counts[1])
    return 1 - multivariate_normal.cdf(norm.isf(levels), cov=[[1, rho], [rho, 1]])


def obrien_fleming(share):
    return 2 * norm.sf(norm.isf(0.0125) / np.sqrt(share))


# Information


@pytest.mark.parametrize("planned", [[50, 100], [62, 125]], ids=["over", "under"])
def test_a_design_in_counts_spends_by_those_reached(planned):
    design = SequentialDesign(planned)
    table = design.analyse(looks(44, 120)).summary_frame()
    assert table.patients.tolist() == [44, 120]
    assert_allclose(table.information, np.array([44, 120]) / planned[-1])
    assert table.level[1] == pytest.approx(obrien_fleming(44 / planned[-1]))
    assert error_of(table.level, [44, 120]) == pytest.approx(0.025, abs=1e-8)


def test_a_design_in_shares_spends_as_planned_with_the_true_correlation():
    design = SequentialDesign([0.5, 1], "pocock")
    assert_allclose(design.analyse(looks(60, 120)).summary_frame().level, design.levels)
    with pytest.warns(InferenceWarning, match="planned at 50% .* has 37% of its patients"):
        result = design.analyse(looks(44, 120))
    levels = result.summary_frame().level
    assert levels[1] == design.levels[0]
    assert error_of(levels, [44, 120]) == pytest.approx(0.025, abs=1e-8)
    assert "spent at its planned shares" in flat(result)


@pytest.mark.parametrize(
    ("planned", "given"),
    [
        ([40, 80, 110], None),
        ([0.4, 0.7, 1], None),
        ([0.4, 0.7, 1], [0.35, 0.75, 1.1]),
        ([40, 80, 110], [42, 80.5, 118]),
    ],
)
def test_a_later_look_changes_nothing_of_an_earlier_one(planned, given):
    design, fits = SequentialDesign(planned, futility=[0.6, 0.5]), looks(44, 80, 120)
    whole = design.analyse(fits, given).summary_frame()
    for k in (1, 2):
        assert design.analyse(fits[:k], given and given[:k]).summary_frame().equals(whole.iloc[:k])


def test_given_information_keeps_the_level_of_a_look_that_is_fitted_again():
    design = SequentialDesign([60, 120])
    at_the_time = design.analyse(look(56, null=0.55)).summary_frame().level[1]
    later = design.analyse(looks(60, 120), information=[56, 120])
    assert later.summary_frame().level[1] == at_the_time
    assert error_of(later.summary_frame().level, [56, 120]) == pytest.approx(0.025, abs=1e-8)


def test_an_interim_look_with_all_the_information_is_the_last():
    design = SequentialDesign([40, 60, 80])
    with pytest.warns(InferenceWarning, match="100.0% of the planned information, so it is the"):
        result = design.analyse(looks(44, 80, null=0.9))
    assert result.decision == "not rejected"
    assert error_of(result.summary_frame().level, [44, 80]) == pytest.approx(0.025, abs=1e-8)
    with pytest.raises(ValueError, match="Look 2 reached all the planned information"):
        design.analyse(looks(44, 80, 120))


def test_a_last_look_far_short_of_the_plan_warns():
    with pytest.warns(InferenceWarning, match="60.0% of the planned information"):
        SequentialDesign([100, 200]).analyse(looks(44, 120))


def test_information_that_the_standard_errors_contradict_warns():
    with pytest.warns(InferenceWarning, match="taken to have 95% .* by their standard errors"):
        SequentialDesign([0.5, 1]).analyse(looks(30, 120), information=[0.95, 1])


def _seen(data):
    return data.Y.notna().sum()


def _at_last_visit(data):
    return _seen(data[data.week == 6])


HISTORY = HistoricalControls(
    pd.DataFrame({"y": [5.2, 5.6, 5.4, 5.9], "se": [0.2, 0.3, 0.2, 0.25]}), mean="y", std_err="se"
)
# The data, the model's arguments, the fit's, and how to count the trial's information.
ENDPOINTS = {
    "measurement": (trial, {}, {"null": 0.4}, len),
    "paper": (trial, {}, {"cross_fit": False, "null": 0.4}, len),
    "bounded": (trial, {}, {"max_drift": 0.2, "null": 0.4}, len),
    "history": (trial, {}, {"heterogeneity": 0.1, "null": 0.4}, len),
    "published": (
        lambda: trial(n_external=0),
        {"published": HISTORY},
        {"heterogeneity": "estimate"},
        len,
    ),
    "dropout": (lambda: with_dropout(trial()), {"dropout": "~ x1"}, {}, _seen),
    "risk": (lambda: trial("binomial"), {"family": "binomial"}, {"max_drift": 0.05}, len),
    "odds": (lambda: trial("binomial"), {"family": "binomial"}, {"effect": "log_odds_ratio"}, len),
    "rate": (
        censored,
        {"formula": "count ~ x1", "exposure": "years"},
        {"effect": "log_ratio", "alternative": "smaller"},
        len,
    ),
    "hazard": (
        censored,
        {"formula": "Surv(time, event) ~ x1"},
        {"alternative": "smaller", "max_drift": 0.1},
        lambda data: data.event.sum(),
    ),
    "ordinal": (
        lambda: trial().assign(Y=lambda data: data.Y // 2),
        {"family": "ordinal"},
        {"max_drift": 0.1},
        len,
    ),
    "hierarchy": (
        censored,
        {"formula": "Ranked(Surv(time, event), count) ~ x1"},
        {"effect": "net_benefit"},
        len,
    ),
    "visits": (long, {"subject": "id", "visit": "week"}, {}, _at_last_visit),
}


@pytest.mark.parametrize("name", ENDPOINTS)
def test_every_endpoint_is_counted_and_its_intervals_invert_its_tests(name):
    make, arguments, options, count = ENDPOINTS[name]
    options, cuts = LARGER | options, [first(make(), n) for n in (60, 120)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        models = [model(cut, **arguments) for cut in cuts]
        fits = [each.fit(**options) for each in models]
        counts = [int(count(cut[cut.S == 1])) for cut in cuts]
        design = SequentialDesign(counts)
        table = design.analyse(fits).summary_frame()
        assert table["events" if name == "hazard" else "patients"].tolist() == counts
        assert_array_equal(table.pvalue, [fit.pvalues["combined"] for fit in fits])

        # A margin just either side of the limit turns the decision.
        side, limit = (1, "ci_lower") if options["alternative"] == "larger" else (-1, "ci_upper")
        for shift, decision in ((-1e-5, "reject"), (1e-5, "continue")):
            moved = models[0].fit(**options | {"null": table[limit][1] + side * shift})
            assert design.analyse([moved]).decision == decision

        stripped = [pickle.loads(pickle.dumps(fit)) for fit in fits]
        for fit in stripped:
            fit.remove_data()
        assert design.analyse(stripped).summary_frame().equals(table)
    assert not cumulative_notes([LookData(f._fit, "", f.model._study) for f in fits])


def test_a_fit_that_was_stored_without_its_observed_outcomes_is_counted_alike():
    data = with_dropout(trial())
    fit = model(data, dropout="~ x1").fit(alternative="larger")
    fit._fit = replace(fit._fit, observed=None)  # as in format 1
    table = SequentialDesign([90, 180]).analyse(fit).summary_frame()
    assert table.patients[1] == _seen(data[data.S == 1])


# Decisions


def test_a_rejection_is_final_and_a_later_look_warns():
    data = trial()
    late = data.index.isin(data.index[data.S == 1][60:])
    data["Y"] -= 2.0 * (late & (data.A == 1))
    fits = [model(first(data, n)).fit(**LARGER) for n in (60, 120)]
    design = SequentialDesign([60, 120])
    assert "can stop early" in flat(early := design.analyse(fits[:1]))
    assert "tends to overstate" in flat(early)
    with pytest.warns(InferenceWarning, match="rejected at look 1, which ended the test"):
        result = design.analyse(fits)
    assert result.summary_frame().decision.tolist() == ["reject", "not rejected"]
    assert result.decision == "reject"
    assert "At look 1 of 2, with 60 patients, the null hypothesis is rejected" in flat(result)
    assert "After the stop" in flat(result)


def test_futility_does_not_bind():
    p = look(44, null=0.55).pvalues["combined"]
    assert SequentialDesign([44, 120], futility=1.01 * p).analyse(looks(44)).decision == "continue"
    design = SequentialDesign([44, 120], futility=0.99 * p)
    assert design.analyse(looks(44)).decision == "futile"
    assert_array_equal(design.levels, SequentialDesign([44, 120]).levels)
    result = design.analyse(looks(44, 120))
    assert result.decision == "reject"
    assert "went on after look 1 met the rule" in flat(result)
    assert "overstate" not in flat(result)


def test_a_look_for_futility_alone_never_rejects_and_costs_no_error():
    design = SequentialDesign([60, 120], None, futility=0.5)
    assert design.levels.tolist() == [0, 0.025]
    assert pickle.loads(pickle.dumps(design)).levels.tolist() == [0, 0.025]
    fits = looks(60, 120, null=-30.0, cov_type="HC0")
    interim = design.analyse(fits[:1])
    assert fits[0].pvalues["combined"] == 0 and interim.decision == "continue"
    assert interim.summary_frame().loc[1, "ci_lower":"ci_upper"].tolist() == [-np.inf, np.inf]
    assert "inf" not in flat(interim).lower().replace("information", "")
    assert json.loads(interim.to_json())["design"]["spending"] is None
    assert design.analyse(looks(60, null=5.0)).decision == "futile"
    final = design.analyse(looks(60, 120))
    assert_allclose(final.adjusted, look(120, null=0.55).summary_frame().iloc[-1, [0, 2, 3, 4]])


def test_a_rule_for_futility_alone_costs_the_power_of_the_bivariate_normal():
    design, rho = SequentialDesign([0.5, 1], None, futility=0.3), np.sqrt(0.5)
    mean = np.sqrt(design.inflation(0.8)) * (norm.ppf(0.8) + norm.isf(0.025))
    margins = [mean * rho - norm.isf(0.3), mean - norm.isf(0.025)]
    assert multivariate_normal.cdf(margins, cov=[[1, rho], [rho, 1]]) == pytest.approx(
        0.8, abs=1e-6
    )


def test_conditional_power_is_the_closed_form_in_the_pvalue():
    fit, t = look(44, null=0.55, max_drift=0.2), 44 / 120
    row = SequentialDesign([60, 120]).analyse([fit]).summary_frame().loc[1]
    z, last = norm.isf(row.pvalue), norm.isf(SequentialDesign([44, 120]).levels[1])
    assert row.conditional_power == pytest.approx(norm.sf((last - z / t**0.5) / (1 - t) ** 0.5))
    assert abs(z - fit.tvalues["combined"]) > 0.1


def test_a_look_beyond_the_next_one_planned_has_only_the_last_to_come():
    with pytest.warns(InferenceWarning, match="nearer the plan for look 2"):
        late = SequentialDesign([40, 70, 120]).analyse(looks(80))
    assert late.summary_frame().equals(
        SequentialDesign([80, 120]).analyse(looks(80)).summary_frame()
    )


def test_the_latest_fit_alone_warns_as_its_level_is_too_high():
    design = SequentialDesign([40, 80, 120], "pocock")
    with pytest.warns(InferenceWarning, match="Give the fit of every look"):
        alone = design.analyse(looks(80)).summary_frame().level.item()
    assert alone > 1.5 * design.levels[1]


def test_fits_saved_without_their_data_serve(tmp_path):
    model(first(trial(), 44)).fit(**LARGER, null=0.55).save(tmp_path / "fit", remove_data=True)
    design = pickle.loads(pickle.dumps(SequentialDesign([60, 120], -2, 0.05, [0.5])))
    assert repr(design).endswith("[60, 120], spending=-2.0, alpha=0.05, futility=[0.5])")
    loaded = design.analyse([ExternalControlResults.load(tmp_path / "fit"), *looks(120)])
    assert loaded.summary_frame().equals(design.analyse(looks(44, 120)).summary_frame())


def test_the_record_holds_what_it_takes_to_judge_the_looks_again(tmp_path):
    fits = looks(44, 120, max_drift=0.2)
    result = SequentialDesign([60, 125], "pocock", futility=0.6).analyse(fits)
    result.to_json(tmp_path / "looks.json")
    record = json.loads((tmp_path / "looks.json").read_text())
    assert record == result.to_dict()
    assert (record["decision"], record["deciding_look"]) == ("reject", 2)
    assert [each["record"] for each in record["looks"]] == [fit.to_dict() for fit in fits]
    reached = [each["patients"] for each in record["looks"]]
    again = SequentialDesign(**record["design"]).analyse(fits, reached).summary_frame()
    for column in ("level", "ci_lower", "decision"):
        assert [each[column] for each in record["looks"]] == again[column].tolist()
    limits = fits[0].conf_int(2 * again.level[1]).loc["robust"].tolist()
    assert [record["looks"][0]["robust"][k] for k in ("ci_lower", "ci_upper")] == limits


# Refusals


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([range(1, 12)], "from 1 to 10 looks"),
        ([[]], "from 1 to 10 looks"),
        ([[0.5, 0.5, 1]], "must grow"),
        ([[72, 36]], "must grow"),
        ([[0.5, 0.9]], "shares that end in 1"),
        ([[0, 1]], "`information` must be a number"),
        ([[np.nan, 1]], "`information` must be a number"),
        ([{0.5, 1}], "in the order of the looks"),
        ([3], "for each look"),
        ([[0.5, 1], "obrien-fleming"], "Did you mean 'obrien_fleming'"),
        ([[0.5, 1], True], "`spending`"),
        ([[0.5, 1], "hwang_shih_decani"], "a number such as -4, which is the gamma"),
        ([[0.5, 1], None], "Give `futility`"),
        ([[0.5, 1], "pocock", 0.5], "`alpha`"),
        ([[0.5, 1], "pocock", 0.025, [0.5, 0.5]], "each look but the last, 1 in all"),
        ([[0.5, 1], "pocock", 0.025, [0]], "not above that look's level"),
        ([[0.5, 1], "pocock", 0.025, [-0.5]], "`futility` must be from 0 to 1"),
    ],
)
def test_a_bad_design_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        SequentialDesign(*arguments)


def test_a_power_in_percent_is_refused():
    with pytest.raises(ValueError, match="`power`"):
        SequentialDesign([0.5, 1]).inflation(80)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alternative": "two-sided"}, "look 2 is two-sided"),
        ({"alternative": "smaller"}, "`alternative` is 'larger' at look 1 and 'smaller'"),
        ({"null": 0.0}, "`null` is 0.55 at look 1"),
        ({"effect": "log_ratio", "null": 0.0}, "`effect`"),
        ({"heterogeneity": 0.2}, "`heterogeneity` is None at look 1 and 0.2"),
        ({"max_drift": 0.2}, "`max_drift` is None at look 1 and 0.2"),
    ],
)
def test_looks_must_test_one_thing(change, message):
    with pytest.raises(ValueError, match=message):
        SequentialDesign([60, 120]).analyse(looks(60) + looks(120, **change))


def test_another_safeguard_is_refused_and_another_estimator_warns():
    design = SequentialDesign([60, 120])
    with pytest.raises(ValueError, match="`max_inflation`"):
        design.analyse(looks(60, max_drift=0.2) + looks(120, max_drift=0.2, max_inflation=2))
    with pytest.warns(InferenceWarning, match="The looks differ in the estimator"):
        design.analyse(looks(60) + looks(120, cross_fit=False))


def test_a_change_in_the_external_controls_warns_only_if_they_are_borrowed():
    data, design = trial(), SequentialDesign([60, 120])
    fewer = model(data[(data.S == 1) | (data.x1 < 1.5)])
    design.analyse([*looks(60), fewer.fit(**LARGER, null=0.55)])
    with pytest.warns(InferenceWarning, match="differ in the external controls"):
        design.analyse([*looks(60, max_drift=0.2), fewer.fit(**LARGER, null=0.55, max_drift=0.2)])


@pytest.mark.parametrize(
    ("planned", "sizes", "given", "message"),
    [
        ([60, 120], [], None, "`fits` must be a list"),
        ([60, 120], [80, 60], None, r"must grow .* have \[80, 60\] patients"),
        ([0.5, 1], [80, 60], None, "must grow"),
        ([0.5, 1], [80, 60], [0.5, 1], "must be in order"),
        ([0.5, 1], [60, 60], [0.5, 1], "same data as look 1"),
        ([0.5, 1], [60, 80], [0.5, 0.5], "must grow"),
        ([0.5, 1], [60, 80], [0.5], "a value for each of the fits"),
        ([0.5, 1], [60, 80], [60, 80], "must be shares too"),
        ([60, 120], [60, 80], [0.5, 1], "must be counts too"),
        ([1, 2, 3], [60], None, "look 1 has 20 times that"),
        ([6000, 12000], [60], None, "spends no error at look 1"),
        ([60, 120], [44, 60, 80], None, "no look after number 2"),
    ],
)
def test_bad_information_is_refused(planned, sizes, given, message):
    with pytest.raises(ValueError, match=message):
        SequentialDesign(planned).analyse(looks(*sizes), given)
