"""The runner gives the same draws on any of joblib's backends."""

import joblib

from sm_extcontrol._estimators.resampling.runner import run


def draw(i, rng):
    return i + rng.random()


def test_the_multiprocessing_backend():
    with joblib.parallel_config(backend="multiprocessing"):
        found = run(draw, 9, seed=0, n_jobs=2)
    assert found == run(draw, 9, seed=0)
