"""Levels, verdicts, margins and missing outcomes."""

import re

import numpy as np
import pytest

from sm_extcontrol import DataWarning, JointResults
from sm_extcontrol._core.numbers import p_equals

from ...examples import model, trial, with_dropout
from .reading import Page
from .test_endpoints import SURVIVAL, long, timed


def read(res, folder, sections, **given):
    return Page(res.report(folder / "report.html", sections=sections, **given))


@pytest.mark.parametrize(("alternative", "sides"), [("two-sided", 1), ("larger", 2)])
def test_the_verdict_agrees_with_the_interval(alternative, sides, tmp_path):
    built = model(trial())
    limit = built.fit().conf_int(0.1).loc["combined", 0]
    level = f"{'two' if sides == 1 else 'one'}-sided {10 // sides}% significance level"
    for step, verdict in ((-0.001, "is rejected"), (0.001, "is not rejected")):
        res = built.fit(alternative=alternative, null=limit + step)
        assert f"{verdict} at the {level}" in read(res, tmp_path, "result", alpha=0.1).text


def test_a_sequence_stops_at_its_first_failure(tmp_path):
    built = model(trial().assign(id=range(320)), subject="id")
    near = built.fit().conf_int(0.08).loc["combined", 0]  # one-sided p = 0.04
    nulls = {"a": 0.0, "b": near, "c": -0.5}
    joint = JointResults({k: built.fit(alternative="larger", null=v) for k, v in nulls.items()})
    page = read(joint, tmp_path, "result", adjust="sequence")
    assert page.row("Analysis")[-2] == "Null value"
    assert [row[-2:] for row in page.rows if row[0] in nulls] == [
        ["0", "<0.001"],
        [f"{near:.4g}", "0.040"],
        ["-0.5", "Not tested"],
    ]
    for part in ("is rejected at", "is not rejected at", "is not tested"):
        assert page.text.count(part) == 1
    assert "Not tested" in [
        t.get_text() for t in joint.plot_forest(adjust="sequence").axes[0].texts
    ]


def test_missing_visits_and_a_margin(tmp_path):
    res = model(long(), "Y ~ x1", subject="id", visit="week").fit(alternative="larger", null=-0.5)
    sections = ["result", "course", "estimates", "comparison", "missing"]
    page = read(res, tmp_path, sections, units="mm", labels={"treated": "Drug"})
    tables = sum("One-sided p-value" in row for row in page.rows)
    assert page.text.count("is for a test against a margin of -0.5 mm.") == tables - 1 == 3
    assert page.row("Difference in means (mm)")[2] == "-0.5"  # the fourth has a column for it
    assert "every method uses the covariates" in page.text
    lost = 1 - len(long().query("A == 1 and week == 8")) / 60
    shift = f"{res.tipping_point().shift['treated']:+.3g} mm"
    assert page.row("Drug") == [f"{lost:.1%}", shift, "Not significant"]


def test_tipping_points_of_a_risk(tmp_path):
    data = trial("binomial")
    built = model(with_dropout(data), family="binomial", dropout="~ x1")
    res = built.fit(null=built.fit().conf_int().loc["combined", 0] - 0.01)
    shift = 100 * res.tipping_point().shift["control"]
    assert read(res, tmp_path, "missing").row("Control")[1] == f"{shift:+.3g} percentage points"
    assert "missing" not in read(model(data, family="binomial").fit(), tmp_path, "missing").text


def test_one_direction_or_unit_cannot_serve_unlike_analyses(tmp_path):
    data = timed().assign(id=range(320))
    times = model(data, SURVIVAL, subject="id")
    hazard, mean = times.fit(alternative="smaller"), times.fit("rmst_difference", at=12)
    outcomes = JointResults({"a": model(data, subject="id").fit(), "b": hazard})
    effects = JointResults({"a": mean, "b": hazard})
    for given in ({"better": "higher"}, {"units": "mm"}, {"units": {"outcome": "mm"}}):
        with pytest.raises(ValueError, match="Give a dict by analysis"):
            outcomes.plot_forest(**given)
    with pytest.raises(ValueError, match="Give a dict by analysis"):
        effects.plot_forest(better="higher")
    other = model(data, "Surv(time, event * sex) ~ x1", subject="id").fit("rmst_difference", at=9)
    for ax in JointResults({"a": mean, "b": other}).plot_forest(units="days").axes:
        assert "(days)" in ax.get_xlabel()  # they share the time column
    with pytest.raises(ValueError, match="several outcomes"):
        outcomes.plot_forest(labels={"outcome": "Score"})
    with pytest.warns(DataWarning, match="looks for harm"):
        effects.plot_forest(better={"b": "higher"})
    text = read(effects, tmp_path, ["result", "estimand"], units={"time": "days"}).text
    assert "(days) up to 12 days" in text
    assert "days (days)" not in text


def test_small_rates_are_scaled(tmp_path):
    data = trial("poisson").assign(days=5000.0, id=range(320))
    fits = {
        name: model(data.assign(days=days), family="poisson", exposure="days", subject="id").fit()
        for name, days in (("a", 5000.0), ("b", 500.0))
    }
    page = read(fits["a"], tmp_path, "result", units="days", decimals=3)
    unit, estimate = "events per 1,000 patient-days", 1000 * fits["a"].params["combined"]
    assert page.row(f"Rate, {unit}")[0] == f"{data.query('A == 1').Y.mean() / 5:.3f}"
    assert page.row(f"Rate difference ({unit})")[0] == f"{estimate:.3f}"
    (ax,) = JointResults(fits).plot_forest(units="days").axes
    drawn = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "D"]
    np.testing.assert_allclose(drawn, [estimate, 10 * estimate], rtol=1e-6)


def test_a_p_value_is_never_one():
    assert [p_equals(p) for p in (0.9996, 0.9984)] == ["p > 0.999", "p = 0.998"]


def test_no_section_tests_a_hypothesis_that_the_sequence_did_not_reach(tmp_path):
    visits = model(long(), "Y ~ x1", subject="id", visit="week")
    times = model(timed().assign(id=range(320)), SURVIVAL, subject="id")
    fits = {
        "First": model(trial().assign(id=range(320)), subject="id").fit(null=1),
        "Visits": visits.fit(cross_fit=True),
        "Times": times.fit(cross_fit=True),
    }
    fits["Times"].randomization_test(reps=19, rng=0)
    page = read(JointResults(fits), tmp_path, "all", adjust="sequence")
    text = re.sub("Statistical methods.*?Appendix A", "", page.text)
    assert text.count("ejected at") == 1  # the first's
    for test in ("Significant, ", "Not significant", "Log-rank", "Randomization test"):
        assert test not in text
    assert "Test of proportional hazards" in text
    primary = [row[4] for row in page.rows if row[0] == "Combined (primary)"]
    assert set(primary) == {f"{fits['First'].pvalues['combined']:.3f}", "Not tested"}
    assert [row[-1] for row in page.rows if row[0] == "week 8"][-1] == "Not tested"
    assert page.row("Times (hazard ratio)")[-1] == "Not tested"


def test_the_arms_rates_beside_their_ratio_have_their_unit(tmp_path):
    data = trial("poisson").assign(days=5000.0, id=range(320))
    fit = model(data, family="poisson", exposure="days", subject="id").fit("log_ratio")
    page = read(JointResults({"a": fit, "b": fit}), tmp_path, "result", units="days")
    assert "against control; the arms in events per 1,000 patient-days" in page.text
    rate = fit.means.loc["treated", "estimate"]
    assert float(page.row("a")[0]) == pytest.approx(1000 * rate, rel=0.01)
