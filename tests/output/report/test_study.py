"""One report of a whole study: two doses, and two endpoints that both live in AVAL."""

import json
import re
from collections import Counter

import numpy as np
import pytest

from sm_extcontrol import DataWarning, JointResults

from ...examples import model, trial
from .reading import Page
from .test_endpoints import long, timed

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.PropensityWarning")
DOSES = ("Low", "High")
RASH = "Surv(AVAL,CNSR==0)"


def dosed(data):
    return data.assign(arm=np.where(data.A == 0, "Placebo", np.where(data.id % 2, "Low", "High")))


@pytest.fixture(scope="module")
def study():
    times = dosed(timed().assign(id=range(320), AVAL=lambda d: d.time, CNSR=lambda d: 1 - d.event))
    scores = dosed(long().assign(AVAL=lambda d: d.Y))
    given = {"treat": "arm", "control": "Placebo", "subject": "id", "propensity": 1 / 3}
    fits = {}
    for dose in DOSES:
        built = model(scores, "AVAL ~ x1 + np.log1p(x2**2)", visit="week", treated=dose, **given)
        fits[f"Score {dose}"] = built.fit(cross_fit=True)
    for dose in DOSES:
        fits[f"Rash {dose}"] = model(times, f"{RASH} ~ x1", treated=dose, **given).fit()
    subgroups = {name: fits[name].subgroups(times[["sex"]]) for name in ("Rash Low", "Rash High")}
    return JointResults(fits), subgroups


@pytest.fixture(scope="module")
def page(study, tmp_path_factory):
    joint, subgroups = study
    labels = {"AVAL": "Itch score", RASH: "Time to rash", "x2": "Weight"}
    path = tmp_path_factory.mktemp("study") / "a.html"
    return Page(
        joint.report(path, sections="all", adjust="holm", labels=labels, subgroups=subgroups)
    )


def test_doses_share_each_table_and_plot_and_nothing_is_repeated(page):
    assert [row[1:] for row in page.rows if row[0] in ("Statistic", "Patients")] == [
        ["Low", "High", "Placebo", "External controls"]
    ] * 3  # each endpoint's outcomes, and the patients
    figures = Counter(attributes["alt"] for tag, attributes in page.tags if tag == "img")
    assert max(figures.values()) == 1
    for kind in ("Kaplan-Meier", "by visit", "Overlap", "Balance", "by subgroup"):
        assert sum(kind in caption for caption in figures) == 1
    assert [row[0] for row in page.rows].count("Characteristic") == 1
    paragraphs = Counter(part for part in page.parts if len(part) > 100)
    assert max(paragraphs.values()) == 1
    assert "other arms" not in page.text
    for shared in ("Standard errors come from the spread", "Q1, Q3: quartiles", "Drift is the"):
        assert page.text.count(shared) == 1


def test_each_analysis_has_its_own_comparisons(study, page):
    joint, subgroups = study
    start = page.rows.index(["Method", "Estimate", "SE", "95% CI", "p-value"])
    shown = [float(row[1]) for row in page.rows[start:] if row[0] == "ANCOVA"]
    ancova = np.array([each.compare("ancova").estimate.item() for each in joint.values()])
    assert shown == pytest.approx([*ancova[:2], *np.exp(ancova[2:])], abs=0.005)
    for name in ("Score Low", "Score High"):
        assert (
            page.row(name.split()[1])[1] == f"{joint[name].tipping_point().shift['treated']:+.3g}"
        )
    tests = [
        f"Interaction p = {each.interactions.pvalue.item():.3f}" for each in subgroups.values()
    ]
    assert page.row("sex")[-2:] == tests


def test_the_prose_has_no_code(page):
    prose = page.text[page.text.index("Results") : page.text.index("Provenance")]
    assert "the logarithm of 1 + (Weight squared)" in prose
    assert not re.search(r"np\.|Surv|`|AVAL|\byour?\b", prose)


@pytest.mark.parametrize("adjust", [None, "holm", "sequence", "max-t"])
def test_each_number_in_a_row_is_the_records(study, adjust, tmp_path):
    joint, _ = study
    page = Page(joint.report(tmp_path / "a.md", sections="result", adjust=adjust, decimals=4))
    kind = {None: "", "max-t": "simultaneous "}.get(adjust, "nominal ")
    assert page.rows[0][-2] == f"Effect ({kind}95% CI)"
    stopped = False
    for record in json.loads(joint.to_json(adjust=adjust))["analyses"]:
        *_, interval, p = page.row(record["name"])
        own = record if adjust == "max-t" else record["record"]["estimates"]["combined"]
        expected = np.array([own[key] for key in ("estimate", "ci_lower", "ci_upper")])
        expected = np.exp(expected) if "Rash" in record["name"] else expected
        shown = np.array(re.findall(r"-?[\d.]+", interval), float)
        assert shown == pytest.approx(expected, abs=5.1e-5)
        assert (p == "Not tested") == stopped
        if not stopped:
            assert float(p.lstrip("<>")) == pytest.approx(record["pvalue"], abs=1e-3)
        stopped = adjust == "sequence" and record["pvalue"] > 0.05
    assert ("Not tested" in str(joint.summary(adjust))) == (adjust == "sequence")


def test_the_headline_of_one_fit_is_its_record(tmp_path):
    res = model(trial("binomial"), family="binomial").fit(cross_fit=True)
    lead = Page(res.report(tmp_path / "a.md", sections="result")).text.split("Outcome: ")[1]
    record = res.to_dict()
    row, expected = record["estimates"]["combined"], []
    for seen in (record["observed"]["treated"], record["observed"]["control"]):
        expected += [seen["events"], seen["n"], 100 * seen["mean"]]
    observed = lead.split("The event occurred")[1].split("Table 1")[0]
    assert list(map(float, re.findall(r"\d+\.?\d*", observed))) == pytest.approx(
        expected, abs=0.051
    )
    expected = [100 * row["estimate"], 95, 100 * row["ci_lower"], 100 * row["ci_upper"]]
    *shown, p = map(float, re.findall(r"-?\d+\.?\d*", lead.split("The null")[0]))
    assert shown == pytest.approx(expected, abs=0.051)
    assert p == pytest.approx(max(row["pvalue"], 0.001), abs=5.1e-4)


def test_a_bounded_headline_is_its_record(tmp_path):
    res = model(timed(), "Surv(time, event) ~ x1").fit(cross_fit=True, max_drift=np.log(1.1))
    text = Page(res.report(tmp_path / "a.md", sections="result", decimals=4)).text
    record, observed = res.to_dict(), []
    for seen in (record["observed"]["treated"], record["observed"]["control"]):
        observed += [seen["events"], seen["n"], round(100 * seen["events"] / seen["n"], 1)]
    expected = [record["drift_bound"]["bound"]]
    for name, level in (("combined", [5, *observed]), ("robust", [])):
        row = record["estimates"][name]
        estimate, low, high = np.exp([row[key] for key in ("estimate", "ci_lower", "ci_upper")])
        expected += [estimate, 95, low, high, round(row["pvalue"], 3), *level]
    lead = text.split("Outcome: ")[1].split("Table 1")[0]
    assert list(map(float, re.findall(r"\d+\.?\d*", lead))) == pytest.approx(expected, abs=5.1e-5)


def test_a_bounded_headline_with_score_intervals_is_its_record(tmp_path):
    res = model(trial("binomial"), family="binomial").fit(cross_fit=True, max_drift=0.05, null=-0.1)
    text = Page(res.report(tmp_path / "a.md", sections="result", decimals=3)).text
    record = res.to_dict()
    expected = [100 * record["drift_bound"]["bound"]]
    for name, level in (("combined", [5]), ("robust", [])):
        row = record["estimates"][name]
        estimate, low, high = (100 * row[key] for key in ("estimate", "ci_lower", "ci_upper"))
        expected += [
            estimate,
            95,
            low,
            high,
            row["pvalue"],
            100 * record["options"]["null"],
            *level,
        ]
    lead = re.sub("The event occurred.*?With no", "", text.split("Assuming")[1].split("Table 1")[0])
    assert record["options"]["interval"] == "score"
    assert list(map(float, re.findall(r"-?\d+\.?\d*", lead))) == pytest.approx(expected, abs=5.1e-4)


def test_a_sentence_that_analyses_share_is_said_once(tmp_path):
    built = model(timed().assign(id=range(320)), "Surv(time, event) ~ x1", subject="id")
    joint = JointResults({"Ratio": built.fit(), "Year": built.fit("survival_difference", at=12)})
    text = Page(joint.report(tmp_path / "a.md", sections=["result", "sensitivity"])).text
    assert text.count("censoring is independent") == 1
    assert "Ratio: The hazard ratio is marginal" in text
    assert "do not apply to Ratio." in text


def test_words_by_analysis(study, tmp_path):
    joint, _ = study

    def read(**given):
        return Page(joint.report(tmp_path / "a.md", sections=["result", "estimand"], **given))

    shared = read(labels={"AVAL": "Itch"}, units={"AVAL": "points"})
    assert "Rash High: time to event" in shared.text  # and not the other endpoint's name
    assert shared.row("Median time to event")  # nor its unit
    own = read(
        labels={"Rash Low": ("R1", {"outcome": "Time to rash"}), "Rash High": {"AVAL": "Onset"}},
        units={"Rash Low": "days", "Score Low": {"AVAL": "mm"}},
        estimand={"population": "Adults", "Rash High": {"population": "Children"}},
    )
    for part in ("R1: Time to rash (days)", "Rash High: Onset", "Score Low: AVAL (mm)"):
        assert part in own.text
    assert "R1: Adults" in own.text
    assert "Rash High: Children" in own.text
    with pytest.warns(DataWarning, match="Is 'AVAL' meant"):
        read(labels={"aval": "Itch"})
    read(labels={"x3": "Unused", "Surv(AVAL, CNSR == 1)": "Unused"})


def test_one_label_for_two_outcomes_warns():
    data = trial().assign(id=range(320))
    fits = {y: model(data.assign(CHG=data[y]), "CHG ~ x1", subject="id").fit() for y in ("Y", "x2")}
    with pytest.warns(DataWarning, match="different outcomes"):
        JointResults(fits).plot_forest(labels={"CHG": "Pain"})


def test_subgroups_must_come_from_their_analysis(study, tmp_path):
    joint, subgroups = study
    low = subgroups["Rash Low"]
    page = Page(joint.report(tmp_path / "a.md", sections="subgroups", subgroups=low))
    assert "Low relative to Placebo" in page.text
    for wrong in ({"Rash High": low}, {"Other": low}, joint, joint["Rash Low"], [low]):
        with pytest.raises(ValueError, match="`subgroups` must be"):
            joint.report(tmp_path / "a.md", subgroups=wrong)


def test_a_saved_study_writes_the_same_report(study, tmp_path):
    def again(results, **given):
        results.save(tmp_path / "saved", **given)
        return JointResults.load(tmp_path / "saved")

    def text(joint, subgroups):
        sections = ["result", "baseline", "subgroups", "warnings", "provenance"]
        path = joint.report(tmp_path / "a.md", sections=sections, subgroups=subgroups)
        return path.read_text("utf-8")

    joint, subgroups = study
    low = subgroups["Rash Low"]
    assert text(again(joint), again(low)) == text(joint, low)
    assert set(re.findall(rb"sm_extcontrol\.[\w.]+", (tmp_path / "saved").read_bytes())) == {
        b"sm_extcontrol._storage.joint_layout"
    }
    bare = again(again(joint), remove_data=True)
    assert bare.to_json(adjust="max-t") == joint.to_json(adjust="max-t")
    with pytest.raises(ValueError, match="remove_data"):
        bare["Rash Low"].balance()
