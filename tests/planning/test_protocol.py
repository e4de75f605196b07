"""The report of a grid."""

import base64
import html
import re
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
import pytest

from sm_extcontrol import (
    ExternalDataScenario,
    InferenceWarning,
    PaperScenario,
    power_grid,
    sample_size,
    simulate,
)
from sm_extcontrol._core.numbers import share
from sm_extcontrol._planning.protocol.summary import saving
from sm_extcontrol._planning.search import Size

from .test_bound import BOUNDED
from .test_hypotheses import binary
from .test_power import STANDARD_NORMAL, no_covariates


def text_of(grid, tmp_path, **given):
    page = grid.report(tmp_path / "plan.html", **given).read_text("utf-8")
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def test_the_tables_hold_the_grids_numbers(tmp_path):
    scenario = no_covariates(allocation=2 / 3, dropout=0.2)
    given = {"reps": 20, "rng": 0, "alpha": 0.4, "methods": ["trial_only", "pooling"]}
    grid = power_grid(scenario, n_trial=60, drift=[0, 0.5], true_effect=[0.1, 0.3], **given)
    labels = {"treated": "Drug <b> & 5%", "pooling": r"_Pooled $\bad$"}
    document = docx.Document(grid.report(tmp_path / "plan.docx", labels=labels))
    sizes, power, larger, smaller = (
        [[cell.text for cell in row.cells] for row in table.rows] for table in document.tables
    )
    assert sizes[0][2] == labels["treated"]
    assert sizes[1:] == [["60", "2:1", "40", "20", "48"]]
    assert power[0] == [
        "Patients",
        "External controls",
        "True difference in means",
        "Trial-only",
        labels["pooling"],
    ]
    pooling = grid.summary_frame().query("method == 'pooling'")
    for table, rates in (
        (power, pooling["power"]),
        (larger, pooling["type1_error_larger"][::2]),
        (smaller, pooling["type1_error_smaller"][::2]),
    ):
        assert [row[-1].split()[0] for row in table[1:]] == [f"{100 * p:.1f}" for p in rates]
    assert len(document.inline_shapes) == 3


def test_the_assumptions_are_stated_on_natural_scales(tmp_path):
    given = {"alternative": "smaller", "null": np.log(1.5), "alpha": 0.025}
    grid = power_grid(binary(np.log(0.8), "log_ratio"), reps=5, rng=7, **given)
    text = text_of(grid, tmp_path, title="Section 9", labels={"Y": "relapse"})
    for phrase in (
        "Section 9",
        "The outcome, relapse, is generated from a logistic regression",
        "control arm is 40%",
        "The true ratio of proportions is 0.8.",
        "if the external controls do the same as the trial's",
        "the ratio of proportions is at least 1.5",
        "wrongly concluding that the ratio of proportions is smaller than 1.5",
        "the seed 7",
    ):
        assert phrase in text
    assert "larger than" not in text


def test_failed_draws_are_reported(tmp_path):
    scenario = PaperScenario("B", dropout=0.3)
    with pytest.warns(InferenceWarning):
        grid = power_grid(scenario, reps=3, rng=0, methods=["combined", "dynamic_borrowing"])
    text = text_of(grid, tmp_path, power=None)
    assert "at most 6 for Dynamic borrowing" in text
    assert text.count("Dynamic borrowing") == 1
    assert "missing for 30% of the randomized patients" in text
    with pytest.raises(ValueError, match="`labels` must be a dict"):
        grid.report(tmp_path / "plan.md", labels=["Y"])


def test_risk_differences_are_in_percentage_points(tmp_path):
    given = {"alternative": "smaller", "null": 0.05, "reps": 3, "rng": 0}
    grid = power_grid(binary(-0.1, "difference"), true_effect=[-0.1, -0.15], **given)
    text = text_of(grid, tmp_path)
    for phrase in (
        "The true difference in proportions is -15 or -10 percentage points.",
        "difference in proportions (percentage points) is at least 5,",
        "Patients True difference (percentage points) Trial-only",
        "is smaller than 5 percentage points",
    ):
        assert phrase in text


def bounded_grid(drift=(-0.3, -0.1, 0, 0.1), **given):
    scenario = no_covariates(true_effect=0.9, allocation=2 / 3, n_external=200, n_trial=45)
    return scenario, power_grid(scenario, drift=drift, reps=16, rng=0, **BOUNDED, **given)


def test_it_opens_with_the_sizes_that_sample_size_finds(tmp_path):
    scenario, grid = bounded_grid()
    sizes = sample_size(scenario, 0.7, reps=16, rng=0, **BOUNDED)
    ours, needed = sizes.n_trial["combined"], sizes.n_trial[["lean_ancova", "ancova"]].min()
    text = text_of(grid, tmp_path, power=0.7, units="kg", labels={"control": "Placebo"})
    assert (
        f"Summary The target is a power of 70% for a true difference in means of 0.9 kg, at a "
        "one-sided significance level of 2.5%. The "
        f"recommended size is {ours} randomized patients: {2 * ours // 3} in the treated arm and "
        f"{ours // 3} in the Placebo arm."
    ) in text
    assert f"needs {needed}, so borrowing saves" in text
    assert "borrowing can raise the type I error to 10%" in text
    assert "the drift is at most 0.1 kg either way" in text
    assert "at most 2.5% in large samples; whatever the drift, it is at most 10%" in text
    assert "max_drift" not in text
    assert "{:.1f} ({:.1f})".format(*100 * sizes.loc["combined", ["power", "power_mcse"]]) in text
    assert "separate simulation" in text
    assert "recommended" not in text_of(grid, tmp_path, power=None)
    with pytest.raises(ValueError, match="`power`"):
        grid.report(tmp_path / "plan.md", power=80)


def test_the_summary_separates_drifts_within_the_bound_from_those_beyond(tmp_path):
    grid = bounded_grid(drift=[-0.1, 0.1, 0.6], true_effect=0.5, methods="combined")[1]
    power = grid.summary_frame().query("method == 'combined'").power.map(share).tolist()
    text = text_of(grid, tmp_path, power=None)
    assert f"Within the bound on drift, the power was {power[1]} to {power[0]} and" in text
    assert f"Beyond the bound on drift, the power was {power[2]} and" in text
    assert "both edges" not in text
    assert "both edges" in text_of(bounded_grid(drift=0.1)[1], tmp_path, power=None)


@pytest.mark.parametrize(
    ("ours", "ancovas", "phrase"),
    [
        (60, (90, 80), "needs 80, so borrowing saves 20 patients (25%).|"),
        (60, (64, 80), "saves 4 patients (6%). That saving is within the error"),
        (60, (None, 58), "needs 58, so borrowing saves no patients"),
        (60, (None, None), "ANCOVA does not reach"),
    ],
)
def test_the_saving_is_against_the_better_ancova(ours, ancovas, phrase):
    def size(n):
        return Size(no_covariates(n_trial=n or 4)._scenario, n is not None, 0.8, 0.01, 2.0, [])

    assert phrase in saving(size(ours), [*map(size, ancovas)], "ANCOVA") + "|"


def test_no_size_is_recommended_without_an_effect(tmp_path):
    grid = power_grid(no_covariates(true_effect=0), true_effect=[0, 1], reps=3, rng=0)
    assert "recommended" not in text_of(grid, tmp_path)


@pytest.mark.parametrize(
    ("tested", "other", "sign"), [("larger", "smaller", 1), ("smaller", "larger", -1)]
)
def test_a_one_sided_tests_other_tail_is_the_opposite_tests_error(tmp_path, tested, other, sign):
    given = {"reps": 30, "rng": 0, "methods": "pooling", "alpha": 0.1}
    scenario = no_covariates(true_effect=sign, drift=0.5 * sign)
    path = power_grid(scenario, alternative=tested, **given).report(tmp_path / "plan.docx")
    opposite = simulate(no_covariates(true_effect=0, drift=0.5 * sign), alternative=other, **given)
    expected = opposite.summary_frame()[f"reject_{other}"].item()
    assert expected > 0.3
    assert docx.Document(path).tables[-1].cell(1, 1).text.startswith(f"{100 * expected:.1f} ")


def test_pooling_does_not_flatten_the_plot_of_errors():
    grid = bounded_grid(drift=[-3, 0], methods=["combined", "pooling"])[1]
    ax = grid.plot_type1_error().axes[0]
    assert grid.summary_frame().type1_error.max() == 1
    alone = bounded_grid(drift=[-3, 0], methods="combined")[1].plot_type1_error().axes[0]
    assert 0.1 < ax.get_ylim()[1] == alone.get_ylim()[1] < 1
    above = [line.get_xydata().tolist() for line in ax.lines if line.get_marker() == "^"]
    assert [[-3, ax.get_ylim()[1]]] in above


def test_the_bound_is_marked_on_the_scale_of_the_scenarios_drift():
    given = {"cross_fit": True, "effect": "log_ratio", "max_drift": np.log(1.25)}
    grid = power_grid(binary(0.2, "difference"), drift=[0, 0.1], reps=2, rng=0, **given)
    lines = grid.plot_power().axes[0].lines
    marks = [line.get_xdata()[0] for line in lines if line.get_linestyle() == "-."]
    assert marks == pytest.approx([0.4 / 1.25 - 0.4, 0.4 * 1.25 - 0.4])  # the control risk is 0.4


@pytest.mark.parametrize(("effect", "word"), [(0.8, "better"), (-0.8, "worse"), (0, "higher")])
def test_drift_is_told_by_the_direction_in_which_treatment_acts(tmp_path, effect, word):
    scenario = no_covariates(drift=5.0, true_effect=effect)
    sample = scenario._scenario.sample(np.random.default_rng(0))[0]
    y = sample.response.endog
    assert y[sample.external].mean() - y[sample.trial_controls].mean() == pytest.approx(5, abs=1)
    text = text_of(power_grid(scenario, reps=2, rng=0), tmp_path, power=None, units="kg")
    assert f"the external controls do {word} by 5 kg" in text


def test_better_follows_the_hypothesis_when_the_true_effect_is_none(tmp_path):
    given = {"alternative": "smaller", "null": np.log(1.5), "reps": 2, "rng": 0}
    grid = power_grid(binary(0, "log_ratio"), drift=np.log([0.8, 1.25]), **given)
    text = text_of(grid, tmp_path, power=None)
    assert "from better by a factor of 1.25 to worse by a factor of 1.25" in text
    assert text.index("\u00d71.25 better") < text.index("\u00d71.25 worse")


def test_the_recommended_trial_is_the_one_whose_rates_are_shown(tmp_path):
    scenario = no_covariates(true_effect=0.9, allocation=0.667, n_external=200, n_trial=45)
    given = {"cross_fit": True, "max_drift": 0.1, "alternative": "larger", "alpha": 0.2}
    sizes = sample_size(scenario, 0.9, reps=12, rng=5, methods=["ancova", "combined"], **given)
    n, given = sizes.n_trial["combined"], given | {"reps": 10, "rng": 0, "methods": "combined"}
    grid = power_grid(scenario, n_trial=300, drift=[-0.5, 0.5], **given)
    document = docx.Document(grid.report(tmp_path / "plan.docx", sizes=sizes))
    text = " ".join(paragraph.text for paragraph in document.paragraphs)
    assert "a power of 90%" in text
    assert f"The recommended size is {n} " in text
    assert f"The recommended design, with {n} patients, assumes" in text
    assert f"Trials of {n} randomized patients were simulated" in text
    assert "at least 12 simulated trials near each size, with the seed 5" in text
    own = power_grid(scenario, n_trial=n, drift=[-0.5, 0, 0.5], **given).summary_frame()
    for table, column in zip(document.tables[2:], ("power", "type1_error"), strict=False):
        rows = [[cell.text for cell in row.cells] for row in table.rows[1:]]
        assert [row[0] for row in rows] == [str(n)] * 3 + ["300"] * 2
        assert [row[1] for row in rows[:3]] == ["0.5 worse", "Same", "0.5 better"]
        assert [float(row[2].split()[0]) for row in rows[:3]] == pytest.approx(100 * own[column])
    assert len(grid.summary_frame()) == 2


def test_the_recommendation_has_the_range_that_a_small_registry_leaves(tmp_path):
    """The size follows the variance, whose logarithm has a standard error of sqrt(2 / 60)."""
    registry = pd.DataFrame({"Y": np.random.default_rng(0).normal(size=60)})
    scenario = ExternalDataScenario(
        "Y ~ 1", registry, n_trial=90, true_effect=0.6, allocation=2 / 3
    )
    given = {"reps": 8, "rng": 0, "methods": "combined"}
    sizes = sample_size(scenario, **given)
    low, n, high = sizes.loc["combined", ["n_trial_low", "n_trial", "n_trial_high"]]
    assert low < n < high and low % 3 == high % 3 == 0
    assert np.log(high / low) == pytest.approx(2 * 1.28 * np.sqrt(2 / 60), rel=0.35)
    text = text_of(power_grid(scenario, n_trial=int(n), **given), tmp_path, sizes=sizes)
    assert f"an 80% range of {low:.0f} to {high:.0f} patients" in text


@pytest.mark.parametrize("seed", range(3))
def test_our_size_does_not_depend_on_the_other_methods(seed):
    found = [
        sample_size(no_covariates(n_external=10), reps=20, rng=seed, methods=methods).loc[
            "combined"
        ]
        for methods in (["combined"], ["pooling", "combined", "ipw"])
    ]
    assert found[0].equals(found[1])


def test_a_search_for_another_trial_is_refused(tmp_path):
    path, given = tmp_path / "plan.md", {"reps": 4, "rng": 0, "methods": "combined"}
    sizes = sample_size(no_covariates(), **given)
    other_data = ExternalDataScenario(
        "Y ~ 1", 2 * STANDARD_NORMAL, n_trial=30, true_effect=0.8, n_external=50
    )
    for scenario, options, name in (
        (no_covariates(true_effect=0.7), {}, "scenario"),
        (no_covariates(allocation=2 / 3), {}, "scenario"),
        (other_data, {}, "scenario"),
        (no_covariates(), {"alpha": 0.1}, "alpha"),
        (no_covariates(), {"cross_fit": True}, "cross_fit"),
        (no_covariates(), {"prior_weight": 0.9, "methods": "dynamic_borrowing"}, "prior_weight"),
        (no_covariates(), {"randomization_reps": 39}, "randomization_reps"),
    ):
        with pytest.raises(ValueError, match=f"another `{name}`"):
            power_grid(scenario, **given | options).report(path, sizes=sizes)
    grid = power_grid(no_covariates(n_trial=80), **given)  # the first guess does not matter
    assert "recommended" in grid.report(path, sizes=sizes).read_text("utf-8")
    for wrong, message in (
        ({"sizes": sizes, "power": 0.9}, "found for 0.8"),
        ({"sizes": 66}, "table that sample_size returned"),
        ({"justification": "Same sites."}, "makes none"),
    ):
        with pytest.raises(ValueError, match=message):
            grid.report(path, **wrong)


def test_users_text_stays_text_in_the_figures(tmp_path):
    grid = power_grid(no_covariates(), drift=[-0.2, 0.2], reps=2, rng=1, methods="combined")
    labels = {"combined": "Ours\x00 $\\bad{$"}
    path = grid.report(tmp_path / "plan.html", power=None, units="$m\x07^$", labels=labels)
    pictures = re.findall('base64,([^"]*)', path.read_text("utf-8"))
    assert len(pictures) == 3
    for picture in pictures:
        ElementTree.fromstring(base64.b64decode(picture))


@pytest.mark.parametrize(("error", "said"), [(0.09, False), (0.12, True), (0.5, False)])
def test_an_error_just_above_the_cap_is_given_its_monte_carlo_margin(
    error, said, tmp_path, monkeypatch
):
    grid = bounded_grid()[1]
    cap, reps = 0.1, grid._trials.reps
    found = grid._table.assign(type1_error=error), grid._designs
    monkeypatch.setattr(type(grid._trials), "grid", lambda *_: found)
    sentence = f"a true error of 10% can show as {share(cap + 2 * np.sqrt(0.09 / reps))}"
    assert (sentence in text_of(grid, tmp_path, power=None)) == said
