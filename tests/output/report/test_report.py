"""The report of one fit."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from sm_extcontrol import NoBorrowingWarning, PropensityWarning
from sm_extcontrol._core.numbers import probability

from ...examples import model, trial, with_dropout
from .reading import HOSTILE, Page


def read(res, folder, sections, **given):
    return Page(res.report(folder / "report.html", sections=sections, **given))


@pytest.fixture(scope="module")
def hostile():
    data = trial().rename(columns={"Y": "<i>y</i>_1", "x1": "[a]_*|"})
    data["site"] = data.site.replace("west", HOSTILE)
    return model(data, 'Q("<i>y</i>_1") ~ Q("[a]_*|") + site').fit()


@pytest.mark.parametrize("suffix", [".html", ".md"])
def test_content(suffix, tmp_path):
    data = with_dropout(trial("binomial")).rename(index="patient-{}".format)
    with pytest.warns(PropensityWarning):
        built = model(data, family="binomial", propensity=0.3, strata="sex", dropout="~ x1")
    res = built.fit("log_odds_ratio", "fay-graubard", prognostic=True)
    test = res.randomization_test(9, rng=77)
    page = Page(res.report(tmp_path / f"report{suffix}", alpha=0.1, sections="all"))
    opening = re.search(r"odds ratio .*? was (\S+) \(90% CI (\S+) to (\S+); p", page.text)
    expected = np.exp([res.params["combined"], *res.conf_int(0.1).loc["combined"]])
    np.testing.assert_allclose(np.array(opening.groups(), float), expected, atol=0.005)
    for part in (
        *("Analysed 60 60 200", "Fay-Graubard", "stratified by sex", "missing at random"),
        *("Prognostic", "Selective borrowing", "no evidence of exchangeability", "77 (random"),
        *("Dynamic borrowing has no model for missing outcomes", f"p = {test.pvalue:.3f}, from 9"),
        "Warning 1: The allocation contradicts",
        res.to_dict()["provenance"]["data_sha256"],
    ):
        assert part in page.text
    assert "patient-" not in page.text
    assert not {"nan", "n/a", "Use", "Leave"} & set(page.text.split())
    assert "`" not in page.text
    numbered = re.findall(r"Warning (\d+):", page.text)
    assert numbered == [str(k + 1) for k in range(len(numbered))]
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(sources) == 5
    assert all(
        s.startswith("data:") if suffix == ".html" else (tmp_path / s).exists() for s in sources
    )


@pytest.mark.parametrize("suffix", [".html", ".md", ".docx"])
def test_users_text_stays_text(hostile, suffix, tmp_path):
    given = {"labels": {"treated": HOSTILE}, "units": HOSTILE, "population": HOSTILE}
    sections = ["result", "baseline", "comparison", "methods"]
    page = Page(hostile.report(tmp_path / f"r{suffix}", title=HOSTILE, sections=sections, **given))
    assert not {"script", "i", "em", "a", "code"} & {tag for tag, _ in page.tags}
    assert HOSTILE in page.parts
    assert len(page.row(HOSTILE)) == 5
    assert "[a]_*|" in page.parts


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(hostile, tmp_path):
    path = hostile.report(tmp_path / "my report.tex", title=HOSTILE)
    summary = hostile.summary(title=HOSTILE).as_latex()
    path.write_text(path.read_text().replace(r"\end{document}", summary + r"\end{document}"))
    command = [
        "pdflatex",
        "-no-shell-escape",
        "-halt-on-error",
        "-interaction=batchmode",
        path.name,
    ]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_the_same_fit_gives_the_same_bytes(tmp_path):
    first, second = (model(trial()).fit().report(tmp_path / f"{k}.docx") for k in "ab")
    assert first.read_bytes() == second.read_bytes()


def test_a_binary_outcome_is_in_percentage_points(tmp_path):
    data = trial("binomial")
    res = model(data, family="binomial").fit(alternative="larger", null=-0.1)
    page = read(res, tmp_path, "result")
    events = [data.query(group).Y for group in ("A == 1", "A == 0 and S == 1", "S == 0")]
    assert page.row("Events, n/N (%)") == [f"{y.sum()}/{len(y)} ({y.mean():.1%})" for y in events]
    estimate, low, high = 100 * np.array([res.params["combined"], *res.conf_int().iloc[-1]])
    assert (
        f"was {estimate:.1f} percentage points (95% CI {low:.1f} to {high:.1f}; one-" in page.text
    )
    assert "difference in proportions (percentage points) is at most -10," in page.text


def test_the_users_words(tmp_path):
    data = trial().assign(arm=lambda d: d.A.map({1: "DRG", 0: "PBO"}))
    res = model(data, treat="arm", treated="DRG", control="PBO", subset=data.x1 < 1).fit()
    page = read(
        res,
        tmp_path,
        ["result", "estimand", "patients", "methods"],
        labels={"DRG": "Drug", "Y": "Pain", "x1": "Age"},
        units="mm",
        decimals=3,
        population="Full analysis set",
        estimand={"intercurrent_events": "Rescue: treatment policy."},
    )
    y = data.query("A == 1 and x1 < 1").Y
    assert page.row("Statistic") == ["Drug", "PBO", "External controls"]
    assert page.row("Mean (SD), mm")[0] == f"{y.mean():.3f} ({y.std():.3f})"
    assert f"(Drug minus PBO) was {res.params['combined']:.3f} mm" in page.text
    assert page.row("Variable") == ["Pain (mm)"]
    assert page.row("Intercurrent events") == ["Rescue: treatment policy."]
    assert page.row("Analysed (Full analysis set)")[0] == str(len(y))
    assert f"left out {(data.x1 >= 1).sum()} records" in page.text
    assert "adjusted for Age, x2 and sex." in page.text
    by_column = {"arm": {"DRG": "Drug", "PBO": "Placebo"}}
    assert read(res, tmp_path, "patients", labels=by_column).rows[0][1:3] == ["Drug", "Placebo"]
    assert "No strategy" in read(res, tmp_path, "estimand").row("Intercurrent events")[0]


def test_the_primary_result_stands_alone(tmp_path):
    res = model(trial()).fit()
    sections = ("result", "comparison", "sensitivity")
    names = {s: {row[0] for row in read(res, tmp_path, s).rows} for s in sections}
    assert not {"ANCOVA", "Pooling", "Trial-only"} & names["result"]
    assert {"ANCOVA", "Pooling"} & names["comparison"] == {"ANCOVA"}
    assert {"ANCOVA", "Pooling"} & names["sensitivity"] == {"Pooling"}


def test_the_methods_follow_the_options(tmp_path):
    built = model(trial(), "Y ~ bs(x1, df=3) + C(site):x2", trial_terms="~ sex")
    default, crossed = (
        read(built.fit(cross_fit=c), tmp_path, "methods").text for c in (False, True)
    )
    assert ("cross-fitted" in default, "cross-fitted" in crossed) == (False, True)
    assert ("lambda" in default, "lambda" in crossed) == (True, False)
    assert "for a spline of x1 and site by x2. The models of" in default
    assert "alone also use sex." in default


@pytest.mark.parametrize(
    "given",
    [
        {"labels": ["Sex"]},
        {"labels": {"sex": 3}},
        {"units": 3},
        {"decimals": -1},
        {"better": "up"},
        {"population": 1},
        {"estimand": {"strategy": "x"}},
        {"estimand": {"variable": None}},
        {"baseline": ["sex"]},
        {"title": 5},
    ],
)
def test_bad_arguments_are_named(given, tmp_path):
    with pytest.raises(ValueError, match=f"`{next(iter(given))}"):
        read(model(trial()).fit(), tmp_path, "baseline", **given)
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    res, path = model(trial()).fit(), tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(ValueError, match="`sections`"):
        res.report(path, sections=["appendix"])
    monkeypatch.setattr(os, "replace", fail)
    for write in (res.report, res.to_json, res.save):
        with pytest.raises(OSError, match="disk full"):
            write(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_sections_that_need_no_rows(tmp_path):
    res = model(trial()).fit()
    res.remove_data()
    names = ["provenance", "result", "estimand", "patients", "estimates", "warnings", "methods"]
    headings = re.findall("## (.*)", res.report(tmp_path / "r.md", sections=names).read_text())
    assert (headings[:2], len(headings)) == (["Provenance", "Primary result"], 7)
    with pytest.raises(ValueError, match="remove_data"):
        res.report(tmp_path / "r.md", sections="baseline")


def test_no_covariates_or_no_external_rows(tmp_path):
    assert (
        "no baseline variables"
        in Page(model(trial(), "Y ~ 1").fit().report(tmp_path / "a.md", sections="all")).text
    )
    with pytest.warns(NoBorrowingWarning):
        res = model(trial().query("S == 1")).fit("control_mean")
    assert "Comparability" not in Page(res.report(tmp_path / "b.md")).text


def test_rounding_never_crosses_a_threshold():
    shown = [probability(p) for p in (0.04996, 0.05004, 0.05, 0.2, 0.0004)]
    assert shown == ["0.04996", "0.05004", "0.050", "0.200", "<0.001"]


def test_arms_coded_as_numbers_take_their_columns_labels(tmp_path):
    labels = {"A": {1: "Drug", 0: "Placebo"}, "sex": {0: "Male", 1: "Female"}}
    path = model(trial()).fit().report(tmp_path / "r.md", sections="result", labels=labels)
    assert "(Drug minus Placebo)" in path.read_text("utf-8")


def test_the_patients_table_starts_from_everyone(tmp_path):
    data = trial().assign(id=range(320))
    unknown = read(model(data, subset=data.x2 > -1).fit(), tmp_path, "patients")
    assert unknown.row("In the analysis subset") == unknown.row("Analysed")
    page = read(
        model(data, subset=data.x2 > -1, subject="id").fit(), tmp_path, ["patients", "warnings"]
    )
    groups = [data.query(group) for group in ("A == 1", "A == 0 and S == 1", "S == 0")]
    assert page.row("In the data") == [str(len(g)) for g in groups]
    assert page.row("Outside the analysis subset") == [str((g.x2 <= -1).sum()) for g in groups]
    assert "only those within it" not in page.text
    assert "Note: Left out" not in page.text
