"""The report and the forest plot of several fits."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_extcontrol import InferenceWarning, JointResults

from ...examples import model, trial, with_dropout
from .reading import HOSTILE, Page


@pytest.fixture(scope="module")
def joint():
    data = trial().assign(id=range(320), Z=lambda d: 30 * d.x2 + 9 * d.Y, high=lambda d: d.Y > 6)
    fits = {
        "Score": model(data, "Y ~ x1", subject="id").fit(),
        HOSTILE: model(data, "high ~ x1", subject="id", family="binomial").fit("log_ratio"),
        "Other": model(data, "Z ~ x1", subject="id").fit(),
    }
    return JointResults(fits)


@pytest.fixture(scope="module")
def subgroups():
    data = trial()
    data["band"] = np.where(data.x2 > 1.9, "rare", np.where(data.x2 > 0, "high", "low"))
    with pytest.warns(InferenceWarning, match="too small"):
        return model(data, "Y ~ x1").fit().subgroups(data[["sex", "band"]])


def test_the_report_keeps_the_order_and_the_adjustment(joint, tmp_path):
    page = Page(joint.report(tmp_path / "a.docx", adjust="sequence", decimals=3, alpha=0.1))
    assert page.rows[0][-2:] == ["Effect (nominal 90% CI)", "Adjusted p-value"]
    rows = page.rows[2:7:2]
    assert [row[0] for row in rows] == list(joint)
    means = joint["Score"].means.estimate[["treated", "control_combined"]]
    assert rows[0][1:3] == [f"{mean:.3f}" for mean in means]
    expected = joint.summary_frame(None, 0.1)[["estimate", "ci_lower", "ci_upper"]].to_numpy()
    expected = np.where([[False], [True], [False]], np.exp(expected), expected)
    assert [row[3] for row in rows] == [
        f"{e:.3f} ({low:.3f} to {high:.3f})" for e, low, high in expected
    ]
    assert page.text.count("Karlsson") == page.text.count("Patients by source and arm") == 1
    assert "logistic regressions" in page.text


def test_each_unit_has_its_own_panel(joint):
    panels = joint.plot_forest(adjust="max-t", better={"Score": "lower"}).axes
    table = joint.summary_frame("max-t")[["ci_lower", "ci_upper"]].to_numpy()
    assert [ax.get_xscale() for ax in panels] == ["linear", "log", "linear"]
    assert_allclose(
        [ax.lines[0].get_xdata() for ax in panels], [table[0], np.exp(table[1]), table[2]]
    )
    favours = [any("Favours" in text.get_text() for text in ax.texts) for ax in panels]
    assert favours == [True, False, False]


def test_subgroups(subgroups, tmp_path):
    labels = {"sex": ("Sex", {0: "Male", 1: "Female"})}
    page = Page(subgroups.report(tmp_path / "a.html", labels=labels, decimals=2))
    row, p = subgroups.summary_frame().loc["sex = 1"], subgroups.interactions.pvalue["sex"]
    interval = f"{row.estimate:.2f} ({row.ci_lower:.2f} to {row.ci_upper:.2f})"
    women = trial().query("sex == 1 and S == 1").A
    assert page.row("Female") == [str(women.sum()), str((1 - women).sum()), interval]
    assert page.row("Sex")[-1] == f"Interaction p = {p:.3f}"
    assert page.row("rare")[2] == "Too few patients"
    assert re.findall(r"Warning \d+: (.*?):", page.text) == ["band = rare"]

    (ax,) = subgroups.plot_forest(labels=labels, decimals=2).axes
    assert {interval, f"{p:.3f}", "Too few patients"} <= {text.get_text() for text in ax.texts}
    drawn = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    assert_allclose(drawn, subgroups.params.dropna())
    with pytest.raises(ValueError, match="no baseline table"):
        subgroups.report(tmp_path / "a.html", baseline=trial()[["x2"]])


def test_doses_share_their_tables(tmp_path):
    data = trial().assign(id=range(320))
    data["arm"] = np.where(data.A == 0, "Placebo", np.where(data.id % 3, "Low", "High"))
    data.loc[data.query("arm == 'High'").index[:4], "site"] = "east"
    given = {"treat": "arm", "control": "Placebo", "subject": "id", "propensity": 1 / 3}
    fits = {
        dose: model(data, "Y ~ x1", treated=dose, **given).fit(cross_fit=True)
        for dose in ("Low", "High")
    }
    fits["Other"] = model(data, "Y ~ x2", treated="Low", **given).fit(cross_fit=True)
    given = {"sections": ["patients", "baseline"], "baseline": data[["site"]]}
    page = Page(JointResults(fits).report(tmp_path / "a.html", **given))
    groups = [data.query(f"arm == '{arm}' and S == 1") for arm in ("Low", "High", "Placebo")]
    groups.append(data.query("S == 0"))
    assert page.row("Patients") == ["Low", "High", "Placebo", "External controls"]
    assert page.row("Analysed") == [str(len(g)) for g in groups]
    moments = np.array([cell.rstrip(")").split(" (") for cell in page.row("Mean (SD)")[:4]], float)
    assert_allclose(moments, [(g.x1.mean(), g.x1.std()) for g in groups], atol=0.005)
    for site in ("east", "west"):
        found = [g.site == site for g in groups]
        assert page.row(site)[:4] == [f"{x.sum()} ({x.mean():.1%})" for x in found]
    firsts = [row[0] for row in page.rows]
    assert (firsts.count("Patients"), firsts.count("Characteristic")) == (1, 1)
    assert page.rows[-2][0] == "Mean (SD)"  # of x2, which only an analysis of the low dose has
    assert [bool(cell) for cell in page.rows[-2][1:5]] == [True, False, True, True]


def test_a_tipping_point_does_not_contradict_the_adjusted_verdict(tmp_path):
    data = with_dropout(trial()).assign(id=range(320))
    built = model(data, dropout="~ x1", subject="id")
    null = built.fit().conf_int(0.04).loc["combined", 0]  # so that p is 0.04, and Holm's 0.08
    res = built.fit(null=null)
    path = JointResults({"a": res, "b": res}).report(
        tmp_path / "r.md", adjust="holm", sections="missing"
    )
    text = path.read_text("utf-8")
    assert "adjusted for multiplicity it is not" in text and "unadjusted test becomes" in text
