"""The body and the appendix, supporting analyses, and the sponsor's reasons."""

import re

import pytest

from sm_extcontrol import JointResults
from sm_extcontrol._output.report.formats import markup

from ...examples import model, trial
from .reading import HOSTILE, Page
from .test_endpoints import SURVIVAL, long, timed

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")


@pytest.fixture(scope="module")
def visits():
    built = model(long(), "Y ~ x1", subject="id", visit="week")
    ways = ("mmrm", "jump_to_reference")
    return [built.fit(cross_fit=True, imputation=way, null=0.4) for way in ways]


def test_the_body_is_for_a_clinician_and_no_two_captions_are_alike(visits, tmp_path, monkeypatch):
    monkeypatch.setattr(markup, "picture", lambda *_: b"")  # drawing is most of the time
    other = model(long(), "Y ~ x1", subject="id", visit="week").fit(cross_fit=True, null=0.1)
    joint = JointResults({"A": visits[0], "B": other})
    by_sex = {name: res.subgroups(long()[["sex"]]) for name, res in joint.items()}
    by_sex["B"] = other.subgroups(long()[["site"]])
    text = joint.report(tmp_path / "a.md", subgroups=by_sex, sections="all").read_text("utf-8")
    body, appendix = text.split("## Appendix A.")
    assert re.findall("## (.*)", body) == [
        *("Results", "Estimand", "Patients", "Baseline characteristics", "Course over time"),
        *("Subgroups", "Sensitivity to missing outcomes", "Statistical methods"),
    ]
    for detail in ("Optimized", "Unadjusted", "Overlap", "both arms shifted", "SHA-256", "gained"):
        assert (detail in body, detail in appendix) == (False, True)
    for kind in ("Figure", "Table"):
        captions = re.findall(rf"\*\*{kind} \d+\. (.*)", text)
        assert len(set(captions)) == len(captions) > 8


def test_the_result_mentions_only_the_warnings_that_bear_on_it(tmp_path):
    res = model(trial().assign(Y=lambda d: 1 * (d.x1 > 0)), family="binomial").fit(cross_fit=True)
    listed, alone = (
        Page(res.report(tmp_path / "a.md", sections=each)).text
        for each in (["result", "warnings"], "result")
    )
    result, warnings = listed.split("Warnings and notes")
    assert "arning" not in result
    assert f"raised {warnings.count('Warning ')} warning" in alone


def test_a_supporting_analysis_is_outside_the_adjustment(visits, tmp_path):
    main, jump = visits
    joint = JointResults({"A": main, "B": model(trial().assign(id=range(320)), subject="id").fit()})
    given = {"adjust": "holm", "decimals": 3, "sections": ["result", "supporting", "methods"]}
    alone = Page(joint.report(tmp_path / "a.md", **given))
    page = Page(joint.report(tmp_path / "a.md", supporting={"A": {HOSTILE: jump}}, **given))
    assert page.rows[: len(alone.rows)] == alone.rows
    for name, res in (("Main analysis", main), (HOSTILE, jump)):
        own = res.summary_frame().loc["combined"]
        interval = f"{own.estimate:.3f} ({own.ci_lower:.3f} to {own.ci_upper:.3f})"
        assert page.row(name)[1:] == [interval, f"{own.pvalue:.3f}"]
    errors = [jump.bse["combined"], jump.to_dict()["std_err_anchored"]]
    assert page.rows[-1][1:] == [f"{se:.4f}" for se in errors]
    difference = page.text.split("differs as follows")[1]
    assert "jump to reference" in difference
    assert not re.search("primary|cross-fitted", difference)


def test_a_supporting_analysis_takes_only_the_words_that_suit_it(tmp_path):
    data = timed()
    times = model(data, SURVIVAL)
    supporting = {
        "Mean": times.fit("rmst_difference", at=12, prognostic=True),
        "Score": model(data.assign(x1=data.x1.mask(data.index < 5)), "Y ~ x1").fit(),
    }
    given = {"units": "months", "labels": {"outcome": "Death"}, "supporting": supporting}
    sections = ["supporting", "methods", "provenance"]
    page = Page(times.fit().report(tmp_path / "a.md", sections=sections, **given))
    assert page.row("Mean")[0].endswith("(months) up to 12 months")
    assert page.row("Score")[0] == "Difference in means"
    for part in ("The outcome is Y.", "Warning, in \u201cScore", "Outcome model (Score): Y ~ x1"):
        assert part in page.text
    assert "primary" not in page.text.split("differs as follows", 1)[1]


def test_nothing_supports_a_hypothesis_that_was_not_tested(visits, tmp_path):
    joint = JointResults({"A": visits[1], "B": visits[0]})
    given = {"adjust": "sequence", "alpha": 1e-9, "supporting": {"B": {"J": visits[1]}}}
    page = Page(joint.report(tmp_path / "a.md", sections="supporting", **given))
    assert [page.row(name)[-1] for name in ("Main analysis", "J")] == ["Not tested"] * 2


def test_what_cannot_be_shown_is_refused(visits, tmp_path):
    main, jump = visits
    joint = JointResults({"A": main})
    bounded = model(trial().assign(id=range(320)), subject="id").fit(cross_fit=True, max_drift=0.2)
    for res, given in (
        (main, {"supporting": jump}),
        (main, {"supporting": {"J": "jump"}}),
        (main, {"supporting": {"J": jump}, "sections": "result"}),
        (joint, {"supporting": {"J": jump}}),
        (joint, {"supporting": {"B": {"J": jump}}}),
        (main, {"justification": "Alike."}),
        (bounded, {"justification": " "}),
        (bounded, {"justification": "Alike.", "sections": "methods"}),
        (JointResults({"A": main, "B": bounded}), {"justification": {"A": "Alike."}}),
    ):
        with pytest.raises(ValueError, match=f"`{next(iter(given))}`"):
            res.report(tmp_path / "a.md", **given)
    both = JointResults({"A": main, "B": bounded})
    page = Page(both.report(tmp_path / "a.md", sections="result", justification=HOSTILE))
    assert f"B: The sponsor's justification: {HOSTILE}" in page.text


@pytest.mark.parametrize(
    ("shift", "better", "said"),
    [
        (3, "higher", "do better"),
        (3, "lower", "do worse"),
        (-3, "higher", "do worse"),
        (-3, None, "have a lower mean"),
        (0, None, None),
        (0, "higher", None),
    ],
)
def test_the_drift_says_who_does_better(shift, better, said, tmp_path):
    res = model(trial().assign(Y=lambda d: d.Y + shift * (1 - d.S))).fit(cross_fit=True)
    assert shift or res.drift.ci_lower < 0 < res.drift.estimate
    text = Page(res.report(tmp_path / "a.md", sections="drift", better=better)).text
    assert "Drift: trial controls minus external controls." in text
    assert re.findall("The external controls (.*) than", text) == ([said] if said else [])
