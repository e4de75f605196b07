"""The note on external controls who lie outside the trial's range."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import betabinom

from sm_extcontrol._core.rows import BaselineSample, ModelMatrix
from sm_extcontrol._estimators.borrowing.overlap import chance_outside, range_notes


def rows_of(trial, external):
    x = np.vstack([trial, external])
    design = ModelMatrix(np.c_[np.ones(len(x)), x], ("Intercept", *"abcdefgh"[: x.shape[1]]))
    sizes = {"n_treated": len(trial) // 2, "n_trial": len(trial)}
    return BaselineSample(
        outcome=design, participation=design, propensity=np.full(len(x), 0.5), **sizes
    )


@pytest.mark.parametrize(("n", "m"), [(2, 5), (12, 300), (200, 40)])
def test_the_chance_is_a_beta_binomial_tail(n, m):
    k = np.arange(m + 1)
    assert_allclose(chance_outside(k, n, m), betabinom.sf(k - 1, m, 2, n - 1), atol=1e-10)


@pytest.mark.parametrize("n_trial", [10, 30])
def test_a_small_trial_from_the_same_population_seldom_gets_it(n_trial):
    rng = np.random.default_rng(0)
    draws = (rows_of(rng.normal(size=(n_trial, 8)), rng.normal(size=(200, 8))) for _ in range(500))
    assert sum(bool(range_notes(rows)) for rows in draws) <= 12  # the 99.8% point at 1 in 100


def test_criteria_that_each_exclude_a_few_add_up():
    everyone = np.random.default_rng(0).uniform(size=(2000, 3))
    trial, external = everyone[:1000], everyone[1000:]
    assert not range_notes(rows_of(trial[trial[:, 0] < 0.85], external))
    trial = trial[(trial[:, 0] < 0.85) & (trial[:, 2] > 0.2)]
    (note,) = range_notes(rows_of(trial, external))
    share = ((external < trial.min(0)) | (external > trial.max(0)))[:, [0, 2]].any(1).mean()
    assert note.subject == ("c", "a") and note.finding.startswith(f"{share:.0%} of")
    assert not range_notes(rows_of(trial, external[:0]))
