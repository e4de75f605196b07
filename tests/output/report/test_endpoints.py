"""The reports and plots of survival, rates and repeated measures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from sm_extcontrol import JointResults

from ...examples import model, trial
from .reading import Page

GROUPS = ("A == 1", "A == 0 and S == 1", "S == 0")
SURVIVAL = "Surv(time, event) ~ x1"


def timed():
    data, rng = trial(), np.random.default_rng(3)
    time, end = rng.exponential(12 * np.exp(0.5 * data.x1)), rng.uniform(5, 40, len(data))
    return data.assign(time=np.ceil(np.minimum(time, end)), event=(time <= end).astype(int))


def long():
    data, rng = trial().assign(id=range(320)), np.random.default_rng(4)
    last = rng.choice([2, 4, 8], len(data), p=[0.1, 0.2, 0.7])
    weeks = [data.assign(week=w, Y=data.Y + rng.normal(size=320))[last >= w] for w in (2, 4, 8)]
    return pd.concat(weeks, ignore_index=True)


def counts_under(ax):
    return [int(text.get_text()) for text in ax.texts if text.get_text().isdigit()]


def test_the_curves_are_kaplan_meiers():
    data = timed()
    ax = model(data, SURVIVAL).fit().plot_survival().axes[0]
    groups, at_risk = [data.query(group) for group in GROUPS], []
    for own, curve, marks in zip(groups, ax.lines[::2], ax.lines[1::2], strict=False):
        known = SurvfuncRight(own.time, own.event)
        assert_allclose(np.interp(known.surv_times, *curve.get_data()), 100 * known.surv_prob)
        assert set(marks.get_xdata()) == set(own.time[own.event == 0])
        at_risk += [(own.time >= tick).sum() for tick in ax.get_xticks()]
    assert counts_under(ax) == at_risk
    with pytest.raises(ValueError, match="Surv"):
        model(data).fit().plot_survival()


def test_a_hazard_ratio(tmp_path):
    data = timed()
    res = model(data, SURVIVAL).fit()
    page = Page(res.report(tmp_path / "a.html", units="months"))
    groups = [data.query(group) for group in GROUPS]
    events = [f"{g.event.sum()}/{len(g)} ({g.event.mean():.1%})" for g in groups]
    assert page.row("Events, n/N (%)") == events
    median = SurvfuncRight(groups[2].time, groups[2].event).quantile(0.5)
    assert float(page.row("Median time to event, months")[2]) == median
    assert page.row("Hazard ratio")[0] == f"{np.exp(res.params['combined']):.2f}"
    for part in ("Kaplan-Meier curves", "Cox model", "censoring is independent"):
        assert part in page.text
    for part in ("Sensitivity", "Adjusted mean", "Wald test", "n/a", "There is no"):
        assert part not in page.text


def test_survival_at_a_horizon_is_in_percent(tmp_path):
    res = model(timed(), SURVIVAL).fit("survival_difference", at=12)
    res.remove_data()
    page = Page(res.report(tmp_path / "a.html", sections="result", units={"time": "months"}))
    estimate = 100 * res.params["combined"]
    assert f"at 12 months (Treatment minus Control) was {estimate:.1f} percentage".lower() in (
        page.text.lower()
    )
    treated = 100 * res.means.estimate["treated"]
    assert page.row("Adjusted event-free proportion, treatment (%)")[0] == f"{treated:.1f}"


def test_rates(tmp_path):
    data = trial("poisson").assign(years=lambda d: 1 + d.sex)
    res = model(data, family="poisson", exposure="years").fit("log_ratio")
    page = Page(res.report(tmp_path / "a.html", sections="result", units="years"))
    rates = [data.query(group).Y.sum() / data.query(group).years.sum() for group in GROUPS]
    assert_allclose(np.array(page.row("Rate, events per patient-year"), float), rates, atol=0.005)
    assert page.row("Rate ratio")[0] == f"{np.exp(res.params['combined']):.2f}"


def test_visits(tmp_path):
    data = long()
    res = model(data, "Y ~ x1", subject="id", visit="week").fit(at=[4, 8])
    given = {"labels": {"week": "Week"}, "decimals": 2}
    sections = ["result", "baseline", "course"]
    page = Page(
        res.report(tmp_path / "a.html", sections=sections, baseline=data[["site"]], **given)
    )
    assert "Y averaged over Week 4 and Week 8" in page.text
    first = [data.query(f"{group} and week == 2") for group in GROUPS]
    assert [cell.split()[0] for cell in page.row("west")[:3]] == [
        str((g.site == "west").sum()) for g in first
    ]
    seen = [data.query(group).groupby("week").Y for group in GROUPS]
    remaining = [row[1].split()[0] for row in page.rows if row[0].startswith("With an outcome")]
    assert remaining == list(map(str, seen[0].size()))
    effects = res.by_visit()
    assert [row[1] for row in page.rows[-3:]] == [f"{value:.2f}" for value in effects.estimate]

    joint = JointResults({"Score": res}).report(tmp_path / "b.md", sections="result", **given)
    assert "Score averaged over Week 4 and Week 8." in Page(joint).text

    above, below = res.plot_visits().axes
    assert_allclose([line.get_ydata() for line in above.lines], [y.mean() for y in seen])
    assert_allclose(below.lines[0].get_xydata(), effects.reset_index()[["week", "estimate"]])
    assert counts_under(below) == [n for y in seen for n in y.size()]


def test_further_columns_by_subject(tmp_path):
    data = long()
    res = model(data, "Y ~ x1", subject="id", visit="week").fit()
    patients = data.drop_duplicates("id").set_index("id")[["site"]].iloc[::-1]
    first, second = (
        Page(res.report(tmp_path / "a.html", sections="baseline", baseline=columns)).rows
        for columns in (patients, data[["site"]])
    )
    assert first == second


def test_a_large_group_has_no_censoring_marks():
    data, rng = trial(n_external=1500), np.random.default_rng(0)
    data = data.assign(time=rng.uniform(1, 9, len(data)), event=rng.integers(2, size=len(data)))
    ax = model(data, SURVIVAL).fit().plot_survival().axes[0]
    assert [len(marks.get_xdata()) > 0 for marks in ax.lines[1:6:2]] == [True, True, False]
    assert "censoring not marked" in ax.get_legend().get_texts()[2].get_text()
