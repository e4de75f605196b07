"""A report says nothing false, gives no advice, and publishes no one patient's values."""

import re

import numpy as np
import pytest

from sm_extcontrol import InferenceWarning, JointResults, MissingDataWarning
from sm_extcontrol._output.text.labels import Labels

from ...examples import model, trial
from .reading import Page
from .test_endpoints import SURVIVAL, long, timed


def read(res, folder, sections=None, **given):
    return Page(res.report(folder / "report.html", sections=sections, **given))


def test_imputed_values_are_not_called_observed(tmp_path):
    data = trial().assign(x1=lambda d: (50 + 10 * d.x1).mask(d.index % 4 == 0))
    res = model(data, "Y ~ x1.fillna(x1.median())").fit()
    page, treated = read(res, tmp_path, ["baseline", "methods"]), data.query("A == 1").x1
    assert page.row("Mean (SD)")[0] == f"{treated.mean():.1f} ({treated.std():.1f})"
    assert page.row("Missing, and imputed")[0] == str(treated.isna().sum())
    assert "values of x1 (80 patients) were imputed" in page.text
    trial_controls, external = (data.query(f"A == 0 and S == {s}").x1 for s in (1, 0))
    spread = np.sqrt((trial_controls.var() + external.var()) / 2)
    assert page.row("Mean (SD)")[3] == f"{(trial_controls.mean() - external.mean()) / spread:.2f}"
    rows = {label.get_text() for label in res.plot_balance().axes[0].get_yticklabels()}
    assert rows == {"x1"}


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_no_limit_of_a_risk_is_negative(tmp_path):
    res = model(trial().assign(Y=lambda d: 1 * (d.index % 50 == 0)), family="binomial").fit()
    low, high = res.means.loc["control_combined", ["ci_lower", "ci_upper"]]
    page = read(res, tmp_path, "result")
    assert low < 0
    assert page.row("Adjusted proportion, control (%)")[1] == f"0.0 to {100 * high:.1f}"
    assert "cut to the values that are possible" in page.text


@pytest.mark.parametrize(("bound", "row"), [(None, "combined"), (0.1, "robust")])
def test_a_reference_based_imputation_shows_both_standard_errors(bound, row, tmp_path):
    built = model(long(), "Y ~ x1", subject="id", visit="week")
    res = built.fit(cross_fit=True, imputation="jump_to_reference", max_drift=bound)
    expected = [res.bse[row], res.to_dict()["std_err_anchored"]]
    joint = JointResults({"A": res})
    for text in (res.summary(), joint.summary(), read(res, tmp_path, "result").text):
        both = re.search(r"frequentist\D+([\d.]+)\. The\s+information\D+(\d\.\d+)", str(text))
        assert list(map(float, both.groups())) == pytest.approx(expected, abs=5.1e-4)
    assert "anchored" not in str(built.fit().summary())


def test_a_warning_stands_beside_the_verdict_without_its_remedy(tmp_path):
    with pytest.warns(MissingDataWarning):
        res = model(trial().assign(x1=lambda d: d.x1.mask(d.index < 9))).fit()
    (note,) = res._fit.notes
    text = read(res, tmp_path, ["result", "warnings"], labels={"x1": "Age"}).text
    stated = note.stated(lambda _: "\u201cAge\u201d")
    assert f"significance level. Warning 1: {stated}" in text
    assert text.count(stated) == 1
    assert note.remedy not in text


def test_a_subgroup_without_an_estimate_keeps_its_reason(tmp_path):
    data = timed()
    data = data.assign(time=data.time.mask(data.sex == 1, data.time.clip(upper=6)))
    data["event"] = data.event.mask((data.sex == 1) & (data.time == 6), 0)
    with pytest.warns(InferenceWarning):
        levels = model(data, SURVIVAL).fit("rmst_difference", at=8).subgroups(data[["sex"]])
    why = levels._joint.members[1].why_no_fit
    assert f"sex = 1: There is no estimate. {why.finding}" in read(levels, tmp_path).text


@pytest.mark.parametrize(("better", "winner"), [("higher", "control"), ("lower", "treatment")])
def test_a_tipping_point_says_whom_it_favours(better, winner, tmp_path):
    data = long()
    effect = model(data, "Y ~ x1", subject="id", visit="week").fit().params["combined"]
    data["Y"] -= (effect + 0.2) * data.A  # not significant, and nearer to a significant fall
    res = model(data, "Y ~ x1", subject="id", visit="week").fit()
    text = read(res, tmp_path, "missing", better=better).text
    assert text.count(f"Significant, favouring {winner}") == 2
    shifts = res.tipping_point([-9, 0, 9], 0)
    cells = shifts.plot().axes[0].patches[:3]
    assert shifts.summary_frame().rejects.tolist() == [True, False, True]
    assert len({cell.get_facecolor() for cell in cells}) == 3


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_one_patients_values_are_withheld(tmp_path):
    data = timed()
    data = data[(data.S == 1) | (data.index == data.query("S == 0").index[0])]
    page = read(model(data, SURVIVAL).fit(), tmp_path, baseline=data[["site"]])
    for row in ("Events, n/N (%)", "Median time to event", "Mean (SD)", "north"):
        assert page.row(row)[2] == "Withheld"
    assert page.row("Mean (SD)")[3:] == ["", ""]  # a standardized difference would give it away
    assert "Overlap" not in page.text
    visits = long()
    lone = visits.query("S == 0 and week == 2").index
    res = model(visits.drop(lone[1:]), "Y ~ 1", subject="id", visit="week").fit()
    assert read(res, tmp_path, "course").row("Mean (SD)")[2] == "Withheld"


def test_a_label_that_starts_with_an_underscore_stays_in_the_legend():
    ax = model(timed(), SURVIVAL).fit().plot_survival(labels={"treated": "_new"}).axes[0]
    assert ax.get_legend().get_texts()[0].get_text().endswith("_new")


def test_long_names_keep_a_legend_on_the_figure():
    labels = {"treated": "Xanomeline High Dose, twice daily", "control": "Matching placebo patch"}
    figure = model(timed(), SURVIVAL).fit().plot_survival(labels=labels)
    figure.draw_without_rendering()
    assert figure.axes[0].get_legend().get_window_extent().x1 <= figure.bbox.x1


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("np.log1p(pgr)", "the logarithm of 1 + PgR"),
        ("C(Q('a b'), Treatment(1))", "a b"),
        ("pgr.fillna(pgr.median())", "PgR"),
        ("I(y < 0.7 * pgr)", "y < 0.7 \u00d7 PgR"),
        ("I((y - pgr) / pgr)", "(y - PgR) / PgR"),
        ("own(np.abs(y), pgr)", "a combination of y and PgR"),
        ("I(pgr**2)", "PgR squared"),
        ("I(pgr - pgr.mean())", "PgR - the mean of PgR"),
        ("pgr.isna()", "whether PgR is missing"),
        ("own(pgr)", "PgR (transformed)"),
        ("bs(np.log( y+1 ), df=3)", "a spline of Log y"),
    ],
)
def test_terms_in_words(code, words):
    assert Labels({"pgr": "PgR", "np.log(y + 1)": "Log y"}).expression(code) == words


def test_a_column_is_not_taken_for_code(tmp_path):
    data = trial().rename(columns={"Y": "Pain (mm)", "x1": "log(x)"})
    res = model(data, "Q('Pain (mm)') ~ Q('log(x)')").fit()
    text = read(res, tmp_path, ["result", "baseline", "methods"]).text
    assert "Outcome: Pain (mm)." in text
    assert text.count("log(x)") == 2


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@pytest.mark.parametrize(("effect", "spared"), [("log_ratio", "A == 1"), ("difference", "S == 0")])
def test_an_arm_with_no_events_has_its_score_interval(effect, spared, tmp_path):
    data = trial("binomial").assign(Y=lambda d: d.Y * d.eval(f"{spared} or S == 0"))
    res = model(data, family="binomial").fit(effect, cross_fit=True)
    page, limits = read(res, tmp_path), res.conf_int().loc["combined"]
    if effect == "log_ratio":
        assert page.row("Ratio of proportions")[:2] == [
            "infinity",
            f"{np.exp(limits[0]):.2f} to infinity",
        ]
    else:
        expected = "{:.1f} to {:.1f}".format(*100 * limits)
        assert page.row("Difference in proportions (percentage points)")[1] == expected
    assert "score test" in page.text
    assert "nan" not in f"{page.text} {res.summary()}".replace("rovenance", "")
    assert "t" not in res.summary().tables[1].data[0]
    assert res.subgroups(data[["sex"]]).interactions.pvalue.isna().all()


def test_one_fit_reports_its_own_subgroups(tmp_path):
    res = model(trial(), "Y ~ x1").fit()
    levels = res.subgroups(trial()[["sex"]])
    page = read(res, tmp_path, subgroups=levels)
    assert page.row("All patients") == read(levels, tmp_path).row("All patients")
    assert "Overlap" in page.text
    assert res.to_dict()["provenance"]["data_sha256"] in page.text
    with pytest.raises(ValueError, match="of this fit"):
        read(model(trial()).fit(), tmp_path, subgroups=levels)


def test_without_data_the_error_names_the_sections_that_work(tmp_path):
    res = model(timed(), SURVIVAL).fit(cross_fit=True)
    res.remove_data()
    with pytest.raises(ValueError, match=r"needed for 'baseline', 'course'.*sections=") as error:
        read(res, tmp_path)
    offered = re.findall(r"\w+", str(error.value).split("sections=")[1])
    assert {"result", "drift", "methods"} <= set(offered)
    assert "hazard ratio" in read(res, tmp_path, offered).text


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@pytest.mark.parametrize("cross_fit", [False, True])
def test_without_external_rows_the_methods_do_nothing_with_them(cross_fit, tmp_path):
    visits = model(long().query("S == 1"), "Y ~ x1", subject="id", visit="week")
    risk = model(trial("binomial").query("S == 1"), family="binomial").fit(cross_fit=cross_fit)
    risk.randomization_test(reps=19, rng=0)
    for res in (visits.fit(cross_fit=cross_fit, imputation="mmrm"), risk):
        text = read(res, tmp_path, "methods").text
        assert not re.search("(?<!no )external|source|exchangeab", text)


def test_the_shifted_share_is_not_called_missing(tmp_path):
    data = long().assign(left=lambda d: d.id % 2 == 0)
    res = model(data, "Y ~ x1", subject="id", visit="week", discontinued="left").fit()
    last = data.query("A == 1 and left").groupby("id").week.max()
    assert f"{(last < 8).sum() / 60:.0%} of outcomes shifted" in str(res.tipping_point())
    assert "only patients who discontinued" in read(res, tmp_path, "missing").text


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_separation_is_said_once_for_each_analysis_that_met_it(tmp_path):
    res = model(trial().assign(Y=lambda d: 1 * (d.x1 > 0)), family="binomial").fit(cross_fit=True)
    text = read(res, tmp_path, ["comparison", "sensitivity", "methods", "warnings"]).text
    own, compared = text.split("In the comparison with other methods")[:2]
    assert own.count("no finite fit") == compared.count("no finite fit") == 1
    for name in ("ANCOVA model", "external prognostic model"):
        assert name in own.split("Warnings and notes")[-1]
    for name in ("treated arm's outcome model", "control arm's outcome model"):
        assert name in compared
    assert "pseudo-patient" in text


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ("np.exp(x1.fillna(x1.median())) + x1.isna()", "analysis, by the median"),
        ("x1.fillna(x1.mean())", "analysis, by the mean"),
        ("x1.fillna(0)", "analysis, by the value 0;"),
        ("x1.fillna(x2.median())", "analysis;"),
        ("x1.fillna(x1.groupby(sex).transform('median'))", "analysis;"),
        ("I(x1.fillna(0) + 2 * x1.isna())", "analysis;"),
        ("x1.fillna(0) + x1.fillna(x1.mean()):x2", "analysis;"),
        ("x1.isna()", "only through an indicator"),
    ],
)
def test_an_imputation_is_named_only_if_it_is_sure(terms, said, tmp_path):
    res = model(trial().assign(x1=lambda d: d.x1.mask(d.index % 4 == 0)), f"Y ~ {terms}").fit()
    assert said in read(res, tmp_path, "methods").text.split("(80 patients)")[1]


def test_doses_share_no_row_for_horizons_that_nobody_stated(tmp_path):
    data, fits = timed().assign(id=range(320)), {}
    for name, end in (("High", 17.01712), ("Low", 19)):
        own = data.assign(time=data.time.mask(data.A == 1, data.time.clip(upper=end)))
        fits[name] = model(own, SURVIVAL, subject="id").fit()
    assert "Restricted mean (SE) up to 17 " in read(fits["High"], tmp_path, "result").text
    rows = read(JointResults(fits), tmp_path, "result").rows
    assert all(all(row) for row in rows[[row[0] for row in rows].index("Statistic") :])


def test_subgroups_hashes_have_the_users_names(tmp_path):
    levels = model(trial(), "Y ~ x1").fit().subgroups(trial()[["sex"]])
    text = read(levels, tmp_path, "provenance", labels={"sex": ("Sex", {0: "M", 1: "F"})}).text
    assert f"Sex = F: {levels['sex = 1'].to_dict()['provenance']['data_sha256']}" in text
