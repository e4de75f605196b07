"""Repeated measures: ``python -m tests.benchmarks.visits [NAME ...]``."""

import sys
import time
import tracemalloc
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit

from sm_extcontrol import ExternalControlModel, NoBorrowingWarning
from sm_extcontrol._core.errors import EstimationError
from sm_extcontrol._core.options import IMPUTATIONS, Options
from sm_extcontrol._core.rows import ModelMatrix
from sm_extcontrol._core.sample import RecordedSample
from sm_extcontrol._endpoints.repeated.endpoint import Visits
from sm_extcontrol._estimators.analysis import analyse

from .. import independent
from ..scenarios import groups
from .common import REPS, median_times, show

SIZES = {"40:20": (40, 60), "150:150": (150, 300)}
FORMULA = "Y ~ x1 + x2"
COLUMNS = {"source": "S", "treat": "A", "subject": "id", "visit": "week"}
EFFECTS = np.array([-0.25, -0.5, -0.75, -1.0])
PERSISTENCE = 0.8  # the share of one visit's residual that is carried to the next
DRIFT = 1.5


def patients(rng, n_treated, n_trial, n_external, rough):
    """Four visits, and leaving is likelier after a bad one. ``rough`` adds gaps and heavy tails."""
    s, a = groups(n_treated, n_trial, n_external)
    n, x = len(s), rng.normal(size=(len(s), 2))
    noise = rng.standard_t(4, (n, 4)) / np.sqrt(2) if rough else rng.normal(size=(n, 4))
    for k in range(1, 4):
        noise[:, k] += PERSISTENCE * noise[:, k - 1]
    y = (x @ [0.8, 0.4] + DRIFT * (1 - s))[:, None] + np.outer(a, EFFECTS) + noise
    seen = np.full((n, 4), True)
    seen[:, :3] = rng.random((n, 3)) >= (0.1 if rough else 0.0)
    leaves = seen[:, :3] & (rng.random((n, 3)) < expit(0.7 * y[:, :3] - 2.0))
    seen[:, 1:] &= leaves.cumsum(1) == 0
    return s, a, x, np.where(seen, y, np.nan)


def long_form(s, a, x, y):
    patient, visit = np.divmod(np.arange(y.size), y.shape[1])
    fixed = pd.DataFrame({"S": s, "A": a, "x1": x[:, 0], "x2": x[:, 1]}).iloc[patient]
    return fixed.assign(id=patient, week=visit + 1, Y=y.ravel()).reset_index(drop=True)


def true_effect(imputation, rough):
    """Average the effect that is left at the last visit over two million treated patients."""
    *_, y = patients(np.random.default_rng(1), 2_000_000, 2_000_000, 0, rough)
    last = np.where(np.isnan(y), 0, np.arange(4)).max(1)
    left = {
        "jump_to_reference": EFFECTS * [0, 0, 0, 1],
        "copy_reference": EFFECTS * PERSISTENCE ** np.array([3, 2, 1, 0]),
        "copy_increments": EFFECTS,
    }
    return left[imputation][last].mean() if imputation in left else EFFECTS[-1]


def draws(size, rough):
    """Every row of a table analyses the same trials."""
    for i in range(REPS):
        rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(i,)))
        yield patients(rng, *SIZES[size], 300, rough)


@cache
def mmrm_mse(size, rough):
    """Fit the trial alone, with one covariance and one set of slopes for both arms."""
    estimates = [
        independent.mmrm(np.column_stack([s, x, a])[s == 1], y[s == 1])[-1, -1]
        for s, a, x, y in draws(size, rough)
    ]
    return np.mean((np.array(estimates) - EFFECTS[-1]) ** 2)


def combined(s, a, x, y, options):
    """Give the estimate, standard error and limits, as ``fit`` does but with no formula to read."""
    names = ("Intercept", *(f"x{k + 1}" for k in range(x.shape[1])))
    design = ModelMatrix(np.column_stack([np.ones(len(x)), x]), names)
    sample = RecordedSample(
        response=Visits(y, tuple(range(1, y.shape[1] + 1))),
        n_treated=int(a.sum()),
        n_trial=int(s.sum()),
        outcome=design,
        participation=design,
        propensity=np.full(len(s), a.sum() / s.sum()),
    )
    try:
        fit = analyse(sample, options).estimates
    except EstimationError:
        return np.full(4, np.nan)
    return fit.test().row(0.05, options.hypothesis)[:4]


def row(size, imputation, cross_fit, rough=False):
    options = Options(imputation=imputation, cross_fit=cross_fit)
    table = np.array([combined(*draw, options) for draw in draws(size, rough)])
    error, lower, upper = (table[~np.isnan(table[:, 0])] - true_effect(imputation, rough)).T[
        [0, 2, 3]
    ]
    at_random = imputation in ("by_arm", "mmrm")
    return {
        "Arms": size,
        "`imputation`": imputation,
        "`cross_fit`": cross_fit,
        "Bias / SD": f"{error.mean() / error.std():.2f}",
        "Tails": f"{np.mean(lower > 0):.3f}, {np.mean(upper < 0):.3f}",
        "SE / SD": f"{np.nanmean(table[:, 1]) / error.std():.3f}",
        "MSE / MMRM's": f"{np.mean(error**2) / mmrm_mse(size, rough):.3f}" if at_random else "",
        "Failed": REPS - len(error),
    }


def imputations():
    rows = [
        row(size, kind, cross) for size in SIZES for kind in IMPUTATIONS for cross in (True, False)
    ]
    show("The last of four visits, with drifted external controls", rows)


def rough():
    rows = [row("40:20", kind, cross_fit=True, rough=True) for kind in IMPUTATIONS[:3]]
    show("The same with gaps and heavy tails", rows)


def heavy_dropout(rng):
    """52:53 with no effect and weak covariates. Of the treated 63% leave, and 26% of the rest."""
    s, a = groups(52, 105, 33)
    n, x = len(s), rng.normal(size=(len(s), 3))
    y = rng.normal(0.1 * x[:, :1], 0.45) + rng.normal(0, 0.65, (n, 3))
    leaves = rng.random(n) < np.where(a == 1, 0.63, 0.26)
    first_missed = np.where(leaves, rng.choice(3, n, p=[0.25, 0.6, 0.15]), 3)
    return s, a, x, np.where(np.arange(3) < first_missed[:, None], y, np.nan)


def heavy(imputations=IMPUTATIONS[1:]):
    rows = []
    for kind in imputations:
        options, rng = Options(imputation=kind, cross_fit=True), np.random.default_rng(0)
        table = np.array([combined(*heavy_dropout(rng), options) for _ in range(REPS)])
        estimate, std_err, lower, upper = table.T
        rows.append(
            {
                "`imputation`": kind,
                "SE / SD": f"{std_err.mean() / estimate.std():.3f}",
                "Tails": f"{np.mean(lower > 0):.3f}, {np.mean(upper < 0):.3f}",
            }
        )
    show("Heavy dropout, cross-fitted", rows)


def speed():
    rows = []
    for n in (200, 2000, 20_000):
        data = long_form(*patients(np.random.default_rng(0), n // 2, n, n, rough=True))
        model = ExternalControlModel.from_formula(FORMULA, data, propensity=0.5, **COLUMNS)
        fits = (partial(model.fit, imputation=kind) for kind in IMPUTATIONS)
        times = median_times(*fits, rounds=15, clock=time.process_time)
        ratios = {kind: f"{t / times[0]:.2f}" for kind, t in zip(IMPUTATIONS, times, strict=True)}
        rows.append({"Trial": n} | ratios | {"by_arm": f"{1000 * times[0]:.0f} ms"})
    show("The time of a fit relative to by_arm's, with as many external controls", rows)


def memory():
    """A third of 1,000 patients leave, at any visit."""
    warnings.simplefilter("ignore", NoBorrowingWarning)
    rows, (s, a) = [], groups(500, 1000, 0)
    for visits in (25, 50, 100):
        rng = np.random.default_rng(0)
        y = rng.normal(size=(len(s), visits)).cumsum(1)
        y[np.arange(visits) > rng.integers(3 * visits, size=(len(s), 1))] = np.nan
        data = long_form(s, a, rng.normal(size=(len(s), 2)), y)
        model = ExternalControlModel.from_formula(FORMULA, data, propensity=0.5, **COLUMNS)
        tracemalloc.start()
        model.fit()
        rows.append({"Visits": visits, "MB": f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"})
        tracemalloc.stop()
    show("The most memory that a fit holds", rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("imputations", "rough", "heavy", "speed", "memory"):
        globals()[name]()
