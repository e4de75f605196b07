"""Ranked outcomes that are refused, or queried."""

import numpy as np
import pandas as pd
import pytest

from sm_extcontrol import (
    DataWarning,
    HistoricalControls,
    InferenceWarning,
    MissingDataWarning,
    SequentialDesign,
)

from ..examples import flat, model
from ..trials import ranked

NAMES = ["dead", "severe", "moderate", "mild", "well"]


@pytest.fixture
def data():
    return ranked()


def ordinal(data, left="level", **given):
    return model(data, f"{left} ~ x1", family="ordinal", **given)


@pytest.mark.parametrize("left", ["grade", "Ranked(Surv(os, died), grade)"])
@pytest.mark.parametrize("kind", [str, "category"])
def test_unordered_text_is_refused_with_the_way_to_order_it(data, left, kind):
    data["grade"] = data.level.map(dict(enumerate(NAMES))).astype(kind)
    with pytest.raises(ValueError, match=r"no order.*worst to best.*ordered=True"):
        ordinal(data, left)


def test_an_ordered_categorical_without_the_family_names_it(data):
    numbered = data.assign(level=pd.Categorical(data.level, ordered=True))
    with pytest.warns(DataWarning, match='family="ordinal"'):
        model(numbered, "level ~ x1")
    named = data.assign(level=pd.Categorical.from_codes(data.level, NAMES, ordered=True))
    with pytest.raises(ValueError, match="family='ordinal'"):
        model(named, "level ~ x1")
    with pytest.raises(ValueError, match="family='ordinal'"):
        model(data, "level ~ x1").fit("log_win_odds")


def test_a_patient_lacks_the_outcome_only_with_no_tier(data):
    left, rows = "Ranked(Surv(os, died), walk)", data.index[data.A == 1][:3]
    assert model(data, f"{left} ~ x1", missing="raise").fit().nobs == len(data)
    data.loc[rows, ["os", "died", "walk"]] = np.nan
    with pytest.raises(ValueError, match="Ranked"):
        model(data, f"{left} ~ x1", missing="raise")
    with pytest.warns(MissingDataWarning, match="One tier is enough"):
        assert model(data, f"{left} ~ x1").fit().nobs == len(data) - 3
    data.loc[rows, ["os", "walk"]] = 2.0
    with (
        pytest.warns(MissingDataWarning, match="3 patients have only one of 'os', 'died'"),
        pytest.warns(MissingDataWarning, match="'os' is missing for 3 treated"),
    ):
        assert model(data, f"{left} ~ x1").fit().nobs == len(data)


@pytest.mark.parametrize("left", ["level", "I(-level)", "Ranked(Surv(os, died), level)"])
@pytest.mark.parametrize("code", [9, 99, -9])
def test_a_code_among_the_levels_is_queried_once(data, left, code):
    data.loc[::40, "level"] = code
    with pytest.warns(DataWarning, match=f"{code} .*code for missing") as caught:
        ordinal(data, left)
    assert len(caught) == 1


def test_a_nine_that_continues_the_scale_is_a_level(data):
    ordinal(data.assign(level=data.level + 5))
    ordinal(data.assign(level=2 * data.level + 1))
    unknown = pd.Categorical.from_codes(data.level, [*NAMES[:4], "Unknown"], ordered=True)
    with pytest.warns(DataWarning, match="'Unknown' among its levels"):
        ordinal(data.assign(level=unknown))


@pytest.mark.parametrize("left", ["level", "Ranked(Surv(os, died), level)"])
def test_levels_that_differ_between_the_sources_are_queried(data, left):
    with pytest.warns(DataWarning, match="level 0 of 'level' occurs in none .* external data"):
        ordinal(data.assign(level=data.level + 1 - data.S), left)


def test_a_tier_gets_the_checks_of_its_own_endpoint(data):
    left = "Ranked(Surv(os, died), walk) ~ x1"
    with pytest.warns(DataWarning, match="same unit of time"):
        model(data.assign(os=data.os * np.where(data.S, 1, 30)), left)
    with pytest.warns(DataWarning, match="'walk' is recorded in none"):
        model(data.assign(walk=data.walk.where(data.S == 1)), left)
    with pytest.raises(ValueError, match="marks censoring"):
        model(data.assign(CNSR=1 - data.died), "Ranked(walk, Surv(os, CNSR)) ~ x1")


@pytest.mark.parametrize(
    ("left", "given", "reason"),
    [
        ("Ranked()", {}, "must list outcomes"),
        ("Ranked(level, walk, reverse=True)", {}, "minus sign"),
        ("Ranked(level, -level)", {}, "same outcome twice"),
        ("Ranked(Surv(os, died, competing=relapsed))", {}, "tier of its own"),
        ("Ranked(level, x1)", {}, "also used as a covariate"),
        ("Ranked(level, walk)", {"dropout": "~ x1"}, "tied in every pair"),
        ("Ranked(level, walk)", {"family": "binomial"}, "cannot be 'binomial'"),
        ("Surv(os, died)", {"family": "ordinal"}, "different kinds"),
        ("level", {"family": "ordinal", "exposure": "os"}, "different kinds"),
        ("level", {"family": "ordnal"}, "Did you mean 'ordinal'"),
        ("level", {"family": "ordinal", "dropout": "~ 1", "discontinued": "sex"}, "be shifted"),
    ],
)
def test_refusals(data, left, given, reason):
    with pytest.raises(ValueError, match=reason):
        model(data, f"{left} ~ x1", **given)


@pytest.mark.parametrize("left", ["level", "Ranked(level, walk)"])
def test_published_arms_are_refused_with_the_reason(data, left):
    arms = pd.DataFrame({"mean": [1.9, 2.1, 2.2, 1.8, 2.0], "sd": 1.2, "n": [50, 60, 45, 70, 52]})
    history = HistoricalControls(arms, mean="mean", sd="sd", n="n")
    with pytest.raises(ValueError, match="each control patient's own outcome"):
        ordinal(data, left, published=history)


def test_the_summary_states_the_order_from_worst_to_best(data):
    data["grade"] = pd.Categorical.from_codes(data.level, NAMES, ordered=True)
    for left, order in (
        ("level", "worst to best as 0, 1, 2, 3, 4."),
        ("I(-level)", "worst to best as 4, 3, 2, 1, 0."),
        ("I(-Y)", "worst (the highest value) to best (the lowest)"),
        ("grade", ", ".join(NAMES)),
        ("Ranked(-Surv(os, died), -grade)", "earlier event is better; (2) grade, ordered from"),
        ("Ranked(Y, -grade)", ", ".join(NAMES[::-1])),
    ):
        assert order in flat(ordinal(data, left).fit().summary())


def test_gaps_in_the_first_tier_warn_and_gaps_in_a_later_tier_do_not(data):
    formula, rows = "Ranked(Surv(os, died), Y) ~ x1", data.index[data.A == 1][:7]
    later = model(data.assign(Y=data.Y.drop(rows)), formula).fit()
    assert "'Y' is missing for 7 treated patients" in flat(later.summary(full=True))
    with pytest.warns(MissingDataWarning, match="'os' is missing for 7 treated patients"):
        model(data.assign(os=data.os.drop(rows), died=data.died.drop(rows)), formula)


def test_no_drift_if_external_follow_up_ends_before_the_horizon(data):
    cut = (data.S == 0) & (data.os > 3)
    short = data.assign(os=data.os.mask(cut, 3), died=data.died.mask(cut, 0))
    built = model(short, "Ranked(Surv(os, died), Y) ~ x1")
    assert built.fit(cross_fit=True, at=3, max_drift=0.05).drift.weight > 0
    built.fit(cross_fit=True, at=4)
    with pytest.raises(ValueError, match="External follow-up ends before the horizon"):
        built.fit(cross_fit=True, at=4, max_drift=0.05)


def test_a_codes_label_is_never_guessed_to_be_an_expressions(data, tmp_path):
    res, labels = ordinal(data, "I(4 - level)").fit(), dict(enumerate(NAMES))
    assert "The values of I(4 - level) are ordered" in flat(res.summary())
    with pytest.raises(ValueError, match="could be a value of 'I\\(4 - level\\)' or of the column"):
        res.report(tmp_path / "a.md", labels=labels, sections="result")
    path = res.report(tmp_path / "a.md", labels={"I(4 - level)": labels}, sections="result")
    assert ", ".join(NAMES) in path.read_text("utf-8")


def test_looks_must_rank_alike(data):
    def look(rows, left):
        return ordinal(rows, left).fit(cross_fit=True, alternative="larger")

    early, design = data[(data.S == 0) | (data.S.cumsum() <= 60)], SequentialDesign([60, 120])
    for left in ("level", "Y"):
        with pytest.raises(ValueError, match="Look 2 ranks the outcome in another order"):
            design.analyse([look(early, left), look(data, f"I(-{left})")])


@pytest.mark.parametrize(
    ("left", "censoring", "counts"),
    [("Y, x2", False, False), ("Surv(os, died)", True, False), ("Surv(os, died), Y", True, True)],
)
def test_follow_up_is_mentioned_only_where_it_acts(data, left, censoring, counts):
    text = flat(model(data, f"Ranked({left}) ~ x1").fit().summary())
    assert ("censoring is independent" in text, "compared as given" in text) == (censoring, counts)


def test_the_wins_keep_a_tiers_minus_sign(data):
    assert list(model(data, "Ranked(level, -Y) ~ x1").fit().wins.index) == ["level", "-Y"]


def test_a_hierarchy_of_times_with_few_events_is_queried(data):
    events = data.index[(data.S == 1) & (data.died == 1)]
    formula = "Ranked(Surv(os, died)) ~ 1"
    model(data.drop(events[10:]), formula, propensity="~ 1").fit()
    with pytest.warns(InferenceWarning, match="Only 9 of the trial's patients had an event"):
        model(data.drop(events[9:]), formula, propensity="~ 1").fit()
