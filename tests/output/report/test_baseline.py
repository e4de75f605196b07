"""The baseline table, against pandas' own summaries."""

import pandas as pd
import pytest

from ...examples import model, trial
from .reading import Page

GROUPS = ("A == 1", "A == 0 and S == 1", "S == 0")


def table(res, folder, **given):
    return Page(res.report(folder / "report.html", sections="baseline", **given))


def test_levels_medians_and_missing_values(tmp_path):
    data = trial().rename(index="p{}".format)
    data["kg"] = (70 + 12 * data.x2).mask(data.x1 > 1)
    data["smoker"] = (data.x2 > 0).astype(int)
    res = model(data, "Y ~ sex + site", subset=data.x1 > -1).fit()
    labels = {"sex": ("Sex", {0: "Male", 1: "Female"}), "west": "West", "smoker": {1: "Smokes"}}
    further = data[["kg", "smoker"]].iloc[::-1]
    page = table(res, tmp_path, labels=labels, units={"kg": "kilos"}, baseline=further)
    groups = [data.query(f"{group} and x1 > -1") for group in GROUPS]
    names = [row[0] for row in page.rows]
    assert names[names.index("Sex, n (%)") + 1 :][:2] == ["Male", "Female"]
    assert "kg (kilos)" in names
    for row, test in (
        ("Female", "sex == 1"),
        ("West", "site == 'west'"),
        ("Smokes", "smoker == 1"),
    ):
        marks = [group.eval(test) for group in groups]
        assert page.row(row)[:3] == [f"{m.sum()} ({m.mean():.1%})" for m in marks]
    assert page.row("Mean (SD)")[:3] == [f"{g.kg.mean():.1f} ({g.kg.std():.1f})" for g in groups]
    quartiles = [group.kg.quantile([0.5, 0.25, 0.75]) for group in groups]
    expected = ["{:.1f} ({:.1f}, {:.1f})".format(*each) for each in quartiles]
    assert page.row("Median (Q1, Q3)")[:3] == expected
    assert page.row("Missing")[:3] == [str(group.kg.isna().sum()) for group in groups]
    smd = res.balance().loc["site[west]", ["smd_before", "smd_after"]]
    assert [float(cell) for cell in page.row("West")[3:]] == list(smd.astype(float).round(2))


def test_a_term_of_the_trial_alone(tmp_path):
    data = trial().assign(x2=lambda d: d.x2.where(d.S == 1))
    page = table(model(data, "Y ~ sex", trial_terms="~ x2").fit(), tmp_path)
    assert page.row("Mean (SD)")[2:] == ["Not recorded", "", ""]


def test_what_cannot_be_shown_is_refused(tmp_path):
    data = trial().assign(name=lambda d: d.index.map("P{}".format), id=range(320))
    data["date"] = pd.Timestamp("2020-01-01")
    res = model(data, subject="id").fit()
    for further, message in (
        (data[["name"]], "identify patients"),
        (data[["id"]], "identify patients"),
        (data[["date"]], "dates"),
        (data[["site"]].iloc[5:], "lacks 5 of the analysed rows"),
        (data[["site"]].set_axis([0] * 320), "labels repeat"),
    ):
        with pytest.raises(ValueError, match=message):
            table(res, tmp_path, baseline=further)


def test_a_code_is_not_applied_to_two_columns(tmp_path):
    res = model(trial(), treated=1, control=0).fit()
    with pytest.raises(ValueError, match="could be a level of"):
        table(res, tmp_path, labels={1: "Drug", 0: "Placebo"})
    assert table(res, tmp_path).rows[0][1].startswith("Arm 1")


def test_a_source_that_never_recorded_a_variable_has_none_imputed(tmp_path):
    data = trial().assign(x2=lambda d: d.x2.where((d.S == 1) & (d.index > 2)))
    res = model(data, "Y ~ x1", trial_terms="~ x2.fillna(0)").fit()
    missing = [str(data.query(group).x2.isna().sum()) for group in GROUPS[:2]]
    assert table(res, tmp_path).row("Missing, and imputed")[:3] == [*missing, ""]
