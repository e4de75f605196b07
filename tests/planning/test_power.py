"""Power and sample size, against the two-sample t test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower

from sm_extcontrol import (
    CustomScenario,
    ExternalDataScenario,
    PaperScenario,
    power_grid,
    sample_size,
)

STANDARD_NORMAL = pd.DataFrame({"Y": stats.norm.ppf((np.arange(400) + 0.5) / 400)})


def no_covariates(**changes):
    given = {"n_trial": 30, "true_effect": 0.8, "n_external": 50} | changes
    return ExternalDataScenario("Y ~ 1", STANDARD_NORMAL, **given)


def test_grid():
    grid = power_grid(
        no_covariates(), n_trial=[30, 60], allocation=[0.5, 2 / 3], drift=1.0, reps=400, rng=0
    )
    table = grid.summary_frame()
    assert len(table) == 8
    for row in table.itertuples():
        n1 = row.n_trial * row.allocation
        expected = TTestIndPower().power(0.8, n1, 0.05, ratio=row.n_trial / n1 - 1)
        assert abs(row.power - expected) < 3.5 * row.power_mcse
        assert abs(row.type1_error - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / 400)


def test_sample_size():
    row = sample_size(no_covariates(), 0.8, reps=500, rng=0, methods="trial_only").iloc[0]
    assert row["power"] >= 0.8
    exact = TTestIndPower().power(0.8, row["n_trial"] / 2, 0.05)
    assert abs(exact - 0.8) < 3 * row["power_mcse"]


def test_borrowing_shrinks_the_trial():
    table = sample_size(PaperScenario("A", true_effect=1.2), reps=100, rng=0, prognostic=True)
    assert table.loc["combined", "n_trial"] < table.loc["trial_only", "n_trial"]


def test_refusals():
    with pytest.raises(ValueError, match="Raise `max_n`"):
        sample_size(no_covariates(), 0.99, max_n=20, reps=50, rng=0)
    with pytest.raises(ValueError, match="zero"):
        sample_size(PaperScenario("A", true_effect=0))
    with pytest.raises(ValueError, match="call simulate once"):
        power_grid(CustomScenario(print, 1.0), n_trial=[10])
