"""The summaries, plots and report of a design with interim looks."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sm_extcontrol import ExternalControlWarning, InferenceWarning, SequentialDesign

from ...api.test_sequential import ENDPOINTS, LARGER, first, look, looks
from ...examples import flat, model, trial, with_dropout
from .reading import HOSTILE, Page


def stripped(fit):
    copy = pickle.loads(pickle.dumps(fit))
    copy.remove_data()
    return copy


def test_a_designs_summary_has_rpacts_figures():
    text = flat(SequentialDesign([36, 72], futility=0.5).summary())
    assert "1 36 50% 0.00153 2.963 0.00153 0.5 2 72 100% 0.0245 1.969 0.0250" in text
    # With no effect, half of the trials stop half way.
    assert f"80% 1.012 0.916 {1.0117093 * (1 - 0.5015253 / 2):.3f}" in text
    assert "above 0.5 at look 1. The rule is not binding" in text


def test_the_plot_has_the_levels_used_and_those_to_come():
    result = SequentialDesign([60, 90, 120], futility=[0.7, None]).analyse(looks(44))
    lines = {line.get_label(): line.get_xydata() for line in result.plot().axes[0].lines}
    x, levels = 100 * np.array([44, 90, 120]) / 120, SequentialDesign([44, 90, 120]).levels
    assert_allclose(lines["Reject at or above"], np.column_stack([x, norm.isf(levels)]))
    assert_allclose(lines["Futile below"], [[x[0], norm.isf(0.7)]])
    assert_allclose(lines["This trial"], [[x[0], norm.isf(result.summary_frame().pvalue[1])]])
    assert len(SequentialDesign([0.5, 1]).plot().axes[0].lines) == 2


@pytest.mark.parametrize("suffix", [".html", ".docx"])
def test_the_verdict_and_the_interval_are_the_designs(suffix, tmp_path):
    fit = look(60, null=0.3, max_drift=0.2)
    result = SequentialDesign([60, 120]).analyse([fit])
    level = result.summary_frame().level[1]
    assert level < fit.pvalues["combined"] < 0.025  # a fixed design would reject
    given = {"decimals": 3, "labels": {"Y": HOSTILE}, "justification": "As agreed."}
    page = Page(result.report(tmp_path / f"looks{suffix}", **given))
    repeated, own = (
        "{:.3f} to {:.3f}".format(*fit.conf_int(a).iloc[-1]) for a in (2 * level, 0.05)
    )
    assert f"(repeated 95% CI {repeated})" in page.text
    assert own not in page.text
    assert "drift is at most 0.2, the null hypothesis is not yet rejected" in page.text
    assert "significance level" not in page.text
    assert "against a margin of 0.3" in page.text
    assert "type I error is at most 2.5%" in page.text
    assert "justification: As agreed." in page.text
    assert HOSTILE in page.text


def test_the_report_is_of_the_look_that_rejected_and_has_every_looks_warnings(tmp_path):
    data = trial()
    data.loc[data.index[data.S == 1][-1], "x1"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExternalControlWarning)
        fits = [model(first(data, n), missing="drop").fit(**LARGER) for n in (60, 120)]
    with pytest.warns(InferenceWarning):
        result = SequentialDesign([60, 119]).analyse(fits)
    page = Page(result.report(tmp_path / "looks.html", better="higher"))
    assert "is rejected, favouring treatment, so the trial can stop early" in page.text
    assert "tends to overstate" in page.text
    assert sum(map(int, page.row("Analysed")[:2])) == 60
    assert "Warning 1: The null hypothesis was rejected at look 1" in page.text
    assert "Warning 2: Look 2: " in page.text
    for fit in fits:
        assert page.text.count(fit.to_dict()["provenance"]["data_sha256"]) == 1


def test_a_pvalue_next_to_its_level_gets_the_digits_to_tell_them_apart():
    fit = look(60, null=0.3)
    p = fit.pvalues["combined"]
    text = flat(SequentialDesign([1], alpha=p * (1 - 1e-4)).analyse(fit))
    written = text.split("p-value against a margin of 0.3 is ")[1].split()
    assert float(written[0].rstrip(",")) > float(written[6].rstrip("."))
    assert "not rejected, and the trial is complete" in text


@pytest.mark.filterwarnings("ignore::sm_extcontrol.InferenceWarning")
@pytest.mark.parametrize("name", ENDPOINTS)
def test_every_endpoint_has_a_report_without_its_rows(name, tmp_path):
    make, arguments, options, _ = ENDPOINTS[name]
    fit = model(first(make(), 60), **arguments).fit(**LARGER | options)
    result = SequentialDesign([0.5, 1]).analyse([stripped(fit)])
    page, row = (
        Page(result.report(tmp_path / "looks.md", decimals=2)),
        result.summary_frame().loc[1],
    )
    limits = row[["ci_lower", "ci_upper"]].to_numpy(float)
    shown = np.exp(limits) if name in ("odds", "rate", "hazard", "ordinal") else limits
    assert "{:.2f} to {:.2f}".format(*shown * (100 if name == "risk" else 1)) in page.text
    assert "kept without its patients' rows" in page.text


def test_the_tests_beside_the_curves_are_said_to_be_unadjusted(tmp_path):
    make, arguments, options, _ = ENDPOINTS["hazard"]
    fit = model(make(), **arguments).fit(**LARGER | options)
    design = SequentialDesign([100, 200])
    assert (
        "do not allow for the interim" in Page(design.analyse(fit).report(tmp_path / "a.md")).text
    )
    with pytest.raises(ValueError, match="`baseline` needs the data"):
        design.analyse(stripped(fit)).report(tmp_path / "b.md", baseline=make()[["x2"]])


@pytest.mark.filterwarnings("ignore::sm_extcontrol.InferenceWarning")
def test_a_safeguard_is_named_if_it_sets_a_limit_of_the_repeated_interval(tmp_path):
    design, seen = SequentialDesign([60, 120]), set()
    for drift in (-0.1, 0, 0.1, 0.2, 0.4):
        built = model(first(trial(drift=drift), 60))
        held, free = (built.fit(**LARGER, max_drift=0.1, max_inflation=k) for k in (4, 1e9))
        result = design.analyse([held])
        repeated, usual = (
            not np.allclose(held.conf_int(alpha), free.conf_int(alpha))
            for alpha in (2 * result.summary_frame().level[1], 0.05)
        )
        assert (
            "A safeguard keeps a confidence limit" in Page(result.report(tmp_path / "a.md")).text
        ) == repeated
        seen.add((repeated, usual))
    assert (True, False) in seen  # or the two levels could not be told apart


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_every_section_leaves_the_designs_verdict_alone(tmp_path):
    data = with_dropout(trial())
    built = model(first(data, 80), dropout="~ x1")
    fit = built.fit(**LARGER, max_drift=0.2)
    null = fit.conf_int(0.02).loc["combined", 0]
    fit = built.fit(**LARGER, max_drift=0.2, null=null)  # p = 0.01, and a fixed design would reject
    result = SequentialDesign([0.5, 1]).analyse([fit])
    given = {
        "subgroups": fit.subgroups(data.sex),
        "supporting": {"Paper's estimator": built.fit(alternative="larger", null=null)},
        "baseline": data[["site"]],
    }
    planned = Page(result.report(tmp_path / "planned.html", **given)).text
    assert "Interaction p" in planned and "Paper's estimator" in planned and "north" in planned
    assert planned.count("do not allow for the interim looks") == 3  # one is in the appendix
    assert "Tipping point" not in planned and "Pooling" not in planned
    whole = Page(result.report(tmp_path / "whole.html", sections="all", **given)).text
    assert "is not yet rejected" in whole and "is rejected" not in whole
    # Both sensitivity analyses start from a test that does not reject.
    assert "nominal level of 0.00153" in whole and "Not rejected at any bound" in whole
    assert "Significant, " in whole and "Not significant" not in whole
    assert "Interim looks" not in Page(result.report(tmp_path / "a.md", sections="patients")).text


def test_subgroups_must_be_of_the_deciding_look(tmp_path):
    early, late = looks(60, 120)
    with pytest.raises(ValueError, match="for the fit of look 2"):
        result = SequentialDesign([60, 120]).analyse([early, late])
        result.report(tmp_path / "a.md", subgroups=early.subgroups(trial().sex))


def test_a_supporting_analysis_must_be_of_the_deciding_look(tmp_path):
    result, path = SequentialDesign([44, 90, 120]).analyse(looks(44, 90)), tmp_path / "a.md"
    for n in (44, 100):
        with pytest.raises(ValueError, match=f"look 2, which has 90 .* 'Other' has {n}"):
            result.report(path, supporting={"Other": look(n)})
    result.report(path, sections="supporting", supporting={"Per protocol": look(80)})
    assert "Per protocol" in path.read_text("utf-8")
    with pytest.raises(ValueError, match="The design sets the level"):
        result.report(path, alpha=0.025)


def test_only_the_deciding_looks_notes_are_listed():
    data = trial().assign(Y=lambda d: np.exp(d.Y / 3))
    fits = [model(first(data, n)).fit(**LARGER, null=30.0) for n in (80, 120)]
    assert all(fit.to_dict()["skewness"] for fit in fits)
    assert flat(SequentialDesign([80, 120]).analyse(fits)).count("a skewness of") == 1


def test_an_ended_trials_first_paragraph_has_the_adjusted_result(tmp_path):
    result = SequentialDesign([44, 120, 160], "pocock").analyse(looks(44, 120, null=0.5))
    adjusted, own = result.adjusted, result.summary_frame().estimate[2]
    assert result.decision == "reject" and adjusted.estimate < own - 0.01
    assert result.to_dict()["adjusted"] == adjusted.to_dict()
    written = "is {:.3f} (95% CI {:.3f} to {:.3f}; one-sided p = {:#.3g} ".format(*adjusted)
    text = Page(result.report(tmp_path / "a.html", decimals=3)).text
    assert written in text
    assert f"looks {adjusted.estimate:.3f}" in text and f"(descriptive) {own:.3f}" in text
    assert f"one-sided p = {adjusted.pvalue:#.3g}" in flat(result)


def test_a_look_for_futility_alone_has_a_report_with_no_test_of_efficacy(tmp_path):
    result = SequentialDesign([60, 120], None, futility=0.5).analyse([look(60, max_drift=0.2)])
    text = Page(result.report(tmp_path / "a.html")).text
    assert "no rule for futility is met" in text and "repeated" not in text.split("Estimand")[0]
    assert "cannot stop early for efficacy" in text
    with pytest.raises(ValueError, match="futility alone, so it has no test"):
        result.report(tmp_path / "b.md", sections="drift")
