"""An answer that assumes a bound on drift says so wherever it is shown."""

import re

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

from sm_extcontrol import ExternalControlWarning, JointResults, plot_results

from ...examples import flat, model, trial
from .reading import Page
from .test_endpoints import SURVIVAL, long, timed

pytestmark = pytest.mark.filterwarnings("ignore:The data contradict the bound")


STEPWISE = "A bound in one analysis also bears on the adjusted p-values of the others."


def bounded(outcome="Y", bound=0.3, **options):
    data = trial().assign(id=range(320), weak=lambda d: d.x2 + 0.4 * d.A)
    built = model(data, f"{outcome} ~ x1", subject="id")
    return built.fit(cross_fit=True, max_drift=bound, **options)


def numbers(text, after, n):
    found = re.findall(r"-?\d+\.?\d*", " ".join(text.split()).split(after)[1].replace("95% CI", ""))
    return list(map(float, found[:n]))


@pytest.mark.parametrize(
    ("options", "errors"),
    [({"alternative": "larger"}, [2.5, 10]), ({"max_inflation": 3}, [5, 15])],
)
def test_summary_report_and_record_agree(options, errors, tmp_path):
    res = bounded(**options)
    record, page = res.to_dict(), Page(res.report(tmp_path / "a.md", sections="result", decimals=3))
    limits = ("estimate", "ci_lower", "ci_upper")
    drift = [record["drift"][key] for key in limits]
    borrowed = [round(100 * res.drift.weight), round(res.drift.effective_size)]
    robust = [record["estimates"]["robust"][key] for key in limits]
    for text in (str(res.summary()), str(res.summary(full=True)), page.text):
        assert numbers(text, "the drift is at most", 1) == [0.3]
        assert numbers(text, "type I error", 2) == errors
        assert numbers(text, "minus external controls) is", 3) == pytest.approx(drift, abs=0.006)
        before = "The external controls have" if text is page.text else "controls' weight is"
        assert numbers(re.sub(r"controls have a \w+ mean", "", text), before, 2) == borrowed
        assert numbers(text, "the robust estimate", 3) == pytest.approx(robust, abs=0.0006)
    assert list(record["drift_bound"].values()) == pytest.approx([0.3, 0, *np.divide(errors, 100)])
    assert "0.3" in repr(res)


def test_the_bound_is_on_its_natural_scale(tmp_path):
    ratio = model(timed(), SURVIVAL).fit(cross_fit=True, max_drift=np.log(1.25))
    risk = model(trial("binomial"), family="binomial").fit(cross_fit=True, max_drift=0.05)
    for res, bound in ((ratio, "a factor of 1.25"), (risk, "5 percentage points")):
        page = Page(res.report(tmp_path / "a.md", sections="result"))
        assert f"at most {bound}" in page.text
        assert f"at most {bound}" in " ".join(str(res.summary()).split())
    assert ratio.to_dict()["drift_bound"]["bound"] == pytest.approx(1.25)


def test_a_contradicted_bound_stands_beside_the_verdict(tmp_path):
    drifted = trial().assign(Y=lambda d: d.Y + 5 * (1 - d.S))
    with pytest.warns(ExternalControlWarning, match="contradict"):
        res = model(drifted).fit(cross_fit=True, max_drift=0.3)
    text = Page(res.report(tmp_path / "a.md", sections="result")).text
    assert text.index("Warning 1: The data contradict") < text.index("Observed outcomes")


def test_nothing_calls_the_bounded_answer_free_of_assumptions(tmp_path):
    res = bounded()
    rows = [label.get_text().strip() for label in res.plot_forest().axes[0].get_yticklabels()]
    assert rows[rows.index("Combined") - 1] == "Needs a bound on drift"
    assert res.compare().query("needs_drift_bound").index.tolist() == ["combined"]
    for figure in (plot_results([res]), JointResults({"A": res}).plot_forest()):
        assert any("bounded" in label.get_text() for label in figure.axes[0].get_yticklabels())
    assert "robust" in res.plot_lambda().axes[0].get_xlabel()
    page = Page(res.report(tmp_path / "a.md"))
    assert "In the robust estimate, external controls serve only" in page.text
    assert all("bounded" in row[0] for row in page.rows if row[0].startswith("Combined"))


@pytest.mark.filterwarnings("ignore::sm_extcontrol.InferenceWarning")
def test_subgroups_and_visits_stand_beside_the_robust_estimate(tmp_path):
    res = bounded()
    page = Page(res.subgroups(trial()[["sex"]]).report(tmp_path / "a.md", decimals=3))
    assert page.row("All patients (no bound)")[-1].startswith(f"{res.params['robust']:.3f}")
    res = model(long(), "Y ~ x1", subject="id", visit="week").fit(cross_fit=True, max_drift=0.1)
    assert "assumes that the drift" in Page(res.report(tmp_path / "a.md", sections="missing")).text
    page = Page(res.report(tmp_path / "a.md", sections="course", decimals=3))
    assert page.rows[-1][1] == f"{res.params['robust']:.3f}" != f"{res.params['combined']:.3f}"


def test_stepwise_tests_take_a_bound_and_max_t_refuses_it(tmp_path):
    joint = JointResults({"A": bounded("x2", 0.1), "B": bounded("weak", 0.1)})
    p = {name: [res.pvalues[name] for res in joint.values()] for name in ("combined", "robust")}
    holm = {name: multipletests(own, method="holm")[1] for name, own in p.items()}
    assert joint.summary_frame("holm").pvalue.tolist() == pytest.approx(holm["combined"])
    assert joint.summary_frame("sequence").pvalue.iloc[1] == max(p["combined"])
    page = Page(joint.report(tmp_path / "a.md", sections="result", adjust="holm"))
    shown = [float(row[-1]) for row in page.rows if "Robust" in row[0]]
    assert page.row("A")[:2] == [
        f"{joint['A'].drift.weight:.0%}",
        f"{joint['A'].drift.effective_size:.0f}",
    ]
    assert shown == pytest.approx(holm["robust"], abs=5.1e-4)
    assert [float(row[-1]) for row in joint.summary("holm").tables[0].data[2::2]] == shown
    for text in (page.text, " ".join(str(joint.summary("holm")).split())):
        assert STEPWISE in text
    assert STEPWISE not in " ".join(str(joint.summary()).split())
    with pytest.raises(ValueError, match="Max-t needs unbiased"):
        joint.summary("max-t")


def test_the_report_has_the_drift_of_a_fit_without_a_bound(tmp_path):
    res = bounded("weak", None)
    page = Page(res.report(tmp_path / "a.html", sections="drift", decimals=3))
    assert page.rows[1][1].startswith(f"{res.drift.estimate:.3f}")
    [(low, high)] = res.drift_sensitivity().rejecting
    assert (page.rows[1][-1], high) == (f"Rejected at bounds of {low:.3g} or more", np.inf)
    assert [tag for tag, _ in page.tags].count("img") == 1
    assert res.to_dict()["drift_bound"] is None


@pytest.mark.parametrize(
    ("family", "effect"),
    [("gaussian", "difference"), ("binomial", "difference"), ("binomial", "log_ratio")],
)
def test_the_gain_under_a_bound_is_that_of_the_printed_intervals(family, effect, tmp_path):
    res = model(trial(family), family=family).fit(effect, cross_fit=True, max_drift=0.02)
    table = res.compare(["combined", "trial_only", "ancova", "unadjusted"])
    widths = table.ci_upper - table.ci_lower
    ratio = widths["combined"] / widths.drop("combined").min()
    record = res.to_dict()
    assert record["gain"]["against"] == widths.drop("combined").idxmin()
    assert record["variance_change"] == pytest.approx((widths.iloc[0] / widths.iloc[1]) ** 2 - 1)
    res.remove_data()
    full = flat(res.summary(full=True))
    assert f"CI width vs ANCOVA: {widths['combined'] / widths['ancova'] - 1:+.1%}" in full
    worth = round(120 / ratio**2 - 120)
    assert numbers(full, "width of the 95% interval", 2) == [round(100 * (1 - ratio), 1), worth]
    row = Page(res.report(tmp_path / "a.md", sections="estimates")).rows[-1]
    assert row[2:] == [f"{ratio - 1:+.1%} in CI width", str(worth)]


@pytest.mark.parametrize("bound", [None, 0.3])
def test_the_randomization_test_says_that_it_uses_no_bound(bound, tmp_path):
    res = bounded(bound=bound)
    res.randomization_test(reps=19, rng=0)
    for text in (flat(res.summary()), Page(res.report(tmp_path / "a.md", sections="result")).text):
        assert ("tests the robust estimate" in text.split("andomization test")[1]) == bool(bound)


def test_the_methods_are_said_once_if_only_some_have_a_bound(tmp_path):
    joint = JointResults({"A": bounded(), "B": bounded("weak", None)})
    text = Page(joint.report(tmp_path / "a.md", sections="methods")).text
    assert text.count("Four estimators are mixed") == 1
    assert re.search("A: The mix is the robust estimate. B: The mix is the primary", text)


def test_with_no_weight_the_result_is_given_once(tmp_path):
    res = bounded(bound=50)
    assert res.drift.weight == 0
    assert "the robust estimate is the same." in flat(res.summary())
    assert "the result is the same." in Page(res.report(tmp_path / "a.md", sections="result")).text


@pytest.mark.parametrize("source", [0, 1])
def test_a_subset_narrows_the_population_only_if_it_takes_trial_patients(source, tmp_path):
    data = trial().assign(id=range(320))
    res = model(data, subject="id", subset=(data.S != source) | (data.id % 10 > 0)).fit()
    text = Page(res.report(tmp_path / "a.md", sections="estimand")).text
    assert ("within the subset" in text) == bool(source)
