"""The report of a grid."""

import html
import re

import docx
import numpy as np
import pytest

from sm_extcontrol import InferenceWarning, PaperScenario, power_grid

from .test_hypotheses import binary
from .test_power import no_covariates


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
        "Drift",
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
        "The true risk ratio is 0.8.",
        "1 means no drift",
        "the risk ratio is at least 1.5",
        "wrongly concluding that the risk ratio is smaller than 1.5",
        "the seed 7",
    ):
        assert phrase in text
    assert "larger than" not in text


def test_failed_draws_are_reported(tmp_path):
    scenario = PaperScenario("B", dropout=0.3)
    with pytest.warns(InferenceWarning):
        grid = power_grid(scenario, reps=3, rng=0, methods=["combined", "dynamic_borrowing"])
    text = text_of(grid, tmp_path)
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
        "The true risk difference is -10 or -15 percentage points.",
        "risk difference (percentage points) is at least 5,",
        "Patients True risk difference (percentage points) Trial-only",
        "is smaller than 5 percentage points",
    ):
        assert phrase in text
