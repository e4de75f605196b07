"""A report holds what was planned, and says nothing that the data does not bear out."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.duration.hazard_regression import PHReg

from sm_extcontrol import (
    DataWarning,
    ExternalControlModel,
    HistoricalControls,
    JointResults,
    PropensityWarning,
)
from sm_extcontrol._output.plots.forest import drawing
from sm_extcontrol._output.plots.forest.panels import methods_panel
from sm_extcontrol._output.report.formats import markup
from sm_extcontrol._output.text.display import Display

from ...examples import model, trial
from .reading import Page
from .test_endpoints import long, timed
from .test_history import STUDIES, responders, sourced

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")


@pytest.fixture(autouse=True)
def panels(monkeypatch):
    """The forest plots' panels, which are collected instead of being drawn."""
    drawn = []

    def picture(figure, _):
        if figure.draw.func is drawing.draw:
            drawn.extend(figure.draw.args[0])
        return b""

    monkeypatch.setattr(markup, "picture", picture)
    return drawn


def read(res, folder, **given):
    return Page(res.report(folder / "a.html", **given))


def test_unplanned_analyses_appear_only_on_request(tmp_path):
    res = model(long(), "Y ~ x1", subject="id", visit="week").fit(cross_fit=True)
    unplanned = {
        "sensitivity": "Pooling",
        "comparison": "Inverse probability weighting",
        "estimates": "Components of the estimate",
        "drift": "bounds on drift",
        "missing": "Tipping point",
        "diagnostics": "Wald test",
    }
    default, everything = (read(res, tmp_path, sections=each).text for each in (None, "all"))
    for text in unplanned.values():
        assert (text in default, text in everything) == (False, True)
    added = read(res, tmp_path, sections=["default", "missing"]).text
    assert [name for name, text in unplanned.items() if text in added] == ["missing"]
    assert "Appendix A" in added


def test_other_bounds_are_tried_only_if_a_bound_was_set(tmp_path):
    bounded = read(model(trial()).fit(cross_fit=True, max_drift=0.2), tmp_path).text
    exchangeable = read(responders(18, 4).fit(**STUDIES), tmp_path).text
    assert "range of bounds" in bounded and "range of bounds" not in exchangeable
    assert "The estimated drift (trial controls minus external controls) is" in exchangeable


def test_the_first_paragraph_has_the_answer_and_both_verdicts(tmp_path):
    res = responders(18, 6).fit(alternative="larger", **STUDIES)
    assert res.pvalues["robust"] > 0.025
    lead = next(part for part in read(res, tmp_path).parts if part.startswith("Outcome"))
    assert len(re.findall(r"\d+\.?\d*", lead)) == 6  # estimate, level, limits, p-value, its level
    assert "With no exchangeability assumed, it is not rejected" in lead


def test_the_methods_leave_out_what_did_not_act(tmp_path):
    text = read(responders(18, 4).fit(**STUDIES), tmp_path).text
    body, appendix = text.split("Technical details")
    assert not re.search("optimized|prognostic|Karlsson|with a value for every", text)
    for constant in ("L^(-0.1 n)", "c is 1, 3 and 5", "80% power", "pseudo-patient"):
        assert (constant in body, constant in appendix) == (False, True)


def test_a_warning_names_terms_in_the_users_words(tmp_path):
    data = trial().assign(
        x2=lambda d: d.x2 + 3 * d.A, site=lambda d: d.site.where(d.A == 0, "west")
    )
    with pytest.warns(PropensityWarning, match=r"bs\(x2, df=3\)\["):
        res = model(data, "Y ~ bs(x2, df=3) + C(site)").fit()
    labels = {"x2": "Age", "site": "Site", "west": "Western"}
    text = read(res, tmp_path, sections="warnings", labels=labels).text
    assert "\u201ca spline of Age\u201d" in text and "\u201cSite (Western)\u201d" in text
    assert "[" not in text.split("Warnings and notes")[1]


def test_earlier_studies_are_shown_once_beside_the_trials_controls(panels, tmp_path):
    page = read(responders(18, 4).fit(**STUDIES), tmp_path)
    assert "12/44" not in page.text
    *studies, _, own = panels[0].rows
    assert len(studies) == 4
    assert (own.label, *own.left.values()) == ("This trial's control arm", "4/16")
    limits = np.log(4.5 / 12.5) + np.array([-1.96, 1.96]) * np.sqrt(1 / 4.5 + 1 / 12.5)
    assert own.values == pytest.approx([25, *100 * expit(limits)], rel=1e-4)


@pytest.mark.qualification
@pytest.mark.parametrize("options", [{"cross_fit": True}, STUDIES])
def test_the_trials_controls_on_the_log_hazard_scale(options, panels, tmp_path):
    # One small source does much worse, so the prediction is far from the pooled sources' hazard.
    data = timed().assign(site=lambda d: d.site.mask(d.index >= 300, "small"))
    data["time"] *= np.where(data.S == 1, 0.6, np.where(data.site == "small", 0.2, 1))
    read(sourced(data, "Surv(time, event) ~ 1").fit(**options), tmp_path, sections="history")
    controls = data.query("A == 0")
    cox = PHReg(controls.time, controls[["S"]], controls.event).fit()
    assert panels[0].rows[-1].values[0] == pytest.approx(cox.params[0], abs=0.01)


@pytest.mark.parametrize("sections", [None, "result", "history", "warnings"])
def test_a_doubt_about_the_studies_is_printed_once(sections, tmp_path):
    table = pd.DataFrame(
        {"m": [0.1, -0.2, 0.2, 0, -0.1], "sd": [1.4, 1.3, 1.5, 1.4, 0.13], "n": 120}
    )
    history = HistoricalControls(table, mean="m", sd="sd", n="n")
    res = ExternalControlModel.from_formula(
        "Y ~ x1", trial().query("S == 1"), treat="A", propensity=0.5, published=history
    ).fit(**STUDIES)
    assert read(res, tmp_path, sections=sections).text.count("looks like a standard error") == 1


def test_the_robust_prior_is_called_a_posterior(tmp_path):
    res = responders(18, 4).fit(**STUDIES)
    page = read(res, tmp_path, sections="sensitivity")
    estimate = 100 * res.compare("robust_prior").estimate.item()
    assert float(page.row("Robust MAP prior")[0]) == pytest.approx(estimate, abs=0.05)
    assert "a posterior median, a credible interval and, in place of a p-value" in page.text


def test_a_one_sided_level_given_as_alpha_warns(tmp_path, recwarn):
    built = model(trial())
    with pytest.warns(DataWarning, match="one-sided test at 1.25%") as caught:
        read(built.fit(alternative="larger"), tmp_path, sections="result", alpha=0.025)
    assert caught[0].filename == __file__
    read(built.fit(), tmp_path, sections="result", alpha=0.025)
    assert not [each for each in recwarn if "1.25%" in str(each.message)]


def test_a_justification_keeps_its_paragraphs(tmp_path):
    res = responders(18, 4).fit(**STUDIES)
    parts = read(res, tmp_path, sections="result", justification="First.\n\nSecond.").parts
    assert {"The sponsor's justification: First.", "Second."} <= set(parts)


@pytest.fixture(scope="module")
def large_study():
    """Three outcomes at two doses. Only the first outcome has an effect."""
    data = trial().assign(id=range(320), Y=lambda d: d.Y + 3 * d.A, x3=lambda d: d.x2**2)
    data["arm"] = np.where(data.A == 0, "Placebo", np.where(data.id % 2, "Low", "High"))
    given = {"treat": "arm", "control": "Placebo", "subject": "id", "propensity": 1 / 3}
    return JointResults(
        {
            f"Test of {y} at {dose}": model(data, f"{y} ~ x1", treated=dose, **given).fit(
                cov_type="HC0" if y == "x3" else "small-sample"
            )
            for y in ("Y", "x2", "x3")
            for dose in ("Low", "High")
        }
    )


def test_a_large_study_counts_its_rejections_and_names_analyses_briefly(large_study, tmp_path):
    rejected = large_study.summary_frame("holm").query("pvalue <= 0.05").index
    page = read(large_study, tmp_path, adjust="holm")
    assert f"rejected in {len(rejected)} of the 6 analyses, after adjustment" in page.text
    assert list(rejected) == ["Test of Y at Low", "Test of Y at High"]
    assert "The analyses compare Low and High with Placebo." in page.text
    assert "multiplicity. Y: The difference in means is significantly above 0." in page.text
    assert "x3: Standard errors come from the plain sandwich" in page.text
    assert "Y; x2: Standard errors come from a sandwich" in page.text
    assert "Low, all its analyses: Low compared with Placebo" in page.text
    assert [row[0] for row in page.rows].count("Statistic") == 1


def test_a_forest_plot_that_is_taller_than_a_page_is_split():
    panel = drawing.Panel([drawing.Row("a")] * 10, ["axis"], False, None)
    assert list(map(len, drawing.pages([panel] * 5))) == [2, 2, 1]


def test_a_joint_verdict_has_its_estimate_margin_and_adjustment(tmp_path):
    data = trial().assign(id=lambda d: np.arange(len(d)))
    usual, margin = (model(data, formula, subject="id") for formula in ("Y ~ x1", "x2 ~ x1"))
    joint = JointResults(
        {"Usual": usual.fit(), "Margin": margin.fit(alternative="larger", null=-1)}
    )
    page, row = read(joint, tmp_path, adjust="holm", decimals=3), joint.summary_frame().iloc[1]
    assert f"Margin: The difference in means was {row.estimate:.3f} (nominal 95% CI" in page.text
    assert re.search(r"adjusted one-sided p [^;]* against [^;]*1\)", page.text)
    assert page.row("Margin")[-1].endswith("(one-sided)") and "sided" not in page.row("Usual")[-1]
    assert "Holm's (1979) step-down" in page.text


def test_the_methods_leave_out_the_safeguards_if_nothing_was_borrowed(tmp_path):
    for bound, acted in ((0.1, True), (1e6, False)):
        text = read(model(trial()).fit(cross_fit=True, max_drift=bound), tmp_path).text
        assert ("As a safeguard" in text) == acted == ("Here the weight is zero" not in text)


def test_an_unadjusted_comparison_is_flagged_if_the_propensity_varies(tmp_path):
    for propensity, varies in (("e", True), (0.5, False)):
        res = model(trial(varying=varies), propensity=propensity).fit()
        assert ("a biased comparison" in read(res, tmp_path).text) == varies
    res = model(trial(varying=True), propensity="e").fit()
    with pytest.warns(PropensityWarning, match="unadjusted estimate can be biased"):
        table = res.compare(["unadjusted", "combined"])
    rows = [row.label for row in methods_panel(Display(res._fit), table, 0.05).rows]
    assert rows[::2] == ["Biased if the propensity varies", "Valid by randomization"]
