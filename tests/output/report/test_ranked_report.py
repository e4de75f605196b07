"""What summaries, plots and reports show of a ranked outcome."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit

from sm_extcontrol import JointResults

from ...examples import flat, model
from ...trials import ranked
from .reading import Page

TIERS = "Ranked(Surv(os, died), -walk)"


def test_an_ordinal_report_has_the_levels_the_pairs_and_the_win_probability(tmp_path):
    data = ranked().assign(mrs=lambda d: 4 - d.level)
    res = model(data, "I(-mrs) ~ x1", family="ordinal").fit(cross_fit=True, max_drift=0.1)
    labels = {"mrs": ("Rankin scale", {4: "Dead", 0: "No symptoms"})}
    page = Page(res.report(tmp_path / "a.md", labels=labels, better="higher"))
    dead = (data.mrs == 4)[data.A == 1]
    assert page.row("Dead")[0] == f"{dead.sum()} ({dead.mean():.1%})"
    wins = res.wins.wins.iloc[0]
    assert page.row("Rankin scale")[0] == f"{wins:,} ({wins / 3600:.1%})"
    estimate, low, high = expit([res.params["combined"], *res.conf_int().loc["combined"]])
    row = page.row("Win probability, with bounded drift")
    assert row[:2] == [f"{estimate:.3f}", f"{low:.3f} to {high:.3f}"]
    assert f"is {estimate:.3f} (95% CI {low:.3f} to {high:.3f})" in flat(res.summary())
    for text in ("Dead, 3, 2, 1, No symptoms", "favouring treatment", "proportional odds model"):
        assert text in page.text
    with pytest.raises(ValueError, match="already says which outcome wins"):
        res.report(tmp_path / "b.md", better="lower")


def test_a_report_does_not_call_the_worst_level_the_best(tmp_path):
    res = model(ranked(), "level ~ x1", family="ordinal").fit()
    page = Page(res.report(tmp_path / "a.md", better="lower", sections="result"))
    assert "a win is the worse outcome" in page.text and "favouring control" in page.text
    assert "worst to best" not in page.text


def test_a_hierarchy_is_reported_by_tier_and_beside_other_analyses(tmp_path):
    data = ranked().reset_index(names="id")
    ours = model(data, f"{TIERS} ~ x1", subject="id")
    odds, ratio = (ours.fit(effect, at=4) for effect in ("log_win_odds", "log_win_ratio"))
    assert "win probability" in flat(odds.summary()) and "probab" not in flat(ratio.summary())
    assert "estimand depends on the trial's follow-up" in flat(odds.summary())
    joint = JointResults({"Odds": odds, "Ratio": ratio})
    page = Page(joint.report(tmp_path / "a.md", labels={"os": "Death"}, sections="result"))
    assert page.text.count("Observed pairs up to time 4") == 1
    died = ((data.died == 1) & (data.os <= 4))[data.A == 1]
    assert page.row("Events up to time 4, n/N (%)")[0] == f"{died.sum()}/60 ({died.mean():.1%})"
    assert page.row("All tiers")[1].startswith(f"{odds.wins.losses.sum():,} ")
    assert "Odds: The win probability" in page.text


def test_the_bars_show_each_arm_and_each_source_of_several_patients():
    data = ranked()
    data["study"] = np.where(data.S == 1, "trial", np.where(data.index % 3, "north", "south"))
    data.loc[data.index[data.S == 0][0], "study"] = "one patient"
    res = model(data, "I(-level) ~ x1", family="ordinal", source="study", trial="trial").fit()
    ax = Figure().add_subplot()
    res.plot_levels(ax)
    groups = np.where(data.S == 1, np.where(data.A == 1, "a", "b"), data.study)
    expected = pd.crosstab(data.level, groups, normalize="columns").drop(columns="one patient")
    widths = [[bar.get_width() for bar in level] for level in ax.containers]
    assert_allclose(widths, 100 * expected[::-1])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list("43210")


def test_a_continuous_outcome_keeps_no_patients_value():
    data = ranked(n_trial=20, n_external=1)
    res = model(data, "Y ~ 1", family="ordinal").fit()
    assert not any(repr(value) in res.to_json() for value in data.Y.tolist())
    assert "Withheld" in flat(res.summary(full=True))
    with pytest.raises(ValueError, match="few enough levels"):
        res.plot_levels()
