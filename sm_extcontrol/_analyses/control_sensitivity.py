"""The paper's sensitivity analysis: what if the trial had had fewer controls?"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.errors import Failure
from .._core.notes import Note
from .._core.options import Options, Settings
from .._core.rows import ModelMatrix
from .._core.sample import RecordedSample
from .._estimators.comparators.catalogue import all_methods
from .._estimators.estimates import PatientLevelAnalysis
from .._estimators.fit import fit_sample
from .._estimators.resampling import bootstrap
from .._estimators.resampling.runner import run
from .._input import arguments


def fewer_controls(
    analysis: PatientLevelAnalysis,
    fractions: Any,
    reps: int,
    rng: Any,
    methods: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[pd.DataFrame, list[Note]]:
    """Tabulate each method's mean estimate and standard error over resamples of the controls.

    Each of the ``fractions`` is the proportion of the trial's controls that a resample keeps.
    """
    sample, main = analysis.sample, analysis.estimates.names
    names = main if methods is None else arguments.choices("methods", methods, all_methods(main))
    reps, seed = arguments.count("reps", reps, 1, arguments.MOST_DRAWS), arguments.seed(rng)
    fractions = [arguments.share("fractions", f) for f in arguments.several("fractions", fractions)]
    rows, failures = {}, []
    for fraction in fractions:
        n_controls = sum(control_counts(sample, fraction))
        if n_controls < 2:
            raise ValueError(f"`fractions` of {fraction:g} leaves under 2 controls. Raise it.")
        draw = partial(_refit_resample, sample, analysis.options, fraction, names)
        results = run(draw, reps, seed, arguments.workers(n_jobs), progress)
        for k, name in enumerate(names):
            method_rows = [
                result if isinstance(result, Failure) else result[k] for result in results
            ]
            failures += [row for row in method_rows if isinstance(row, Failure)]
            fitted = [row[:2] for row in method_rows if not isinstance(row, Failure)]
            means = np.mean(fitted, axis=0) if fitted else (np.nan, np.nan)
            rows[fraction, name] = (n_controls, *means, reps - len(fitted))
    index = pd.MultiIndex.from_tuples(rows, names=["fraction", "method"])
    table = pd.DataFrame(rows.values(), index, ["n_controls", "estimate", "std_err", "failed"])
    text = "Some resamples failed; they are counted, and the means leave them out."
    return table, [Note("inference", f"{text} {why.finding}", why.remedy) for why in failures[:1]]


def _refit_resample(
    sample: RecordedSample,
    options: Options,
    fraction: float,
    names: tuple[str, ...],
    _: int,
    rng: np.random.Generator,
) -> list[Array | Failure]:
    """Refit on one resample, and give each method's row, or the reason that it failed."""
    # Cross-fitting cannot leave out a patient who is drawn twice, so it needs distinct patients.
    smaller = with_fewer_controls(sample, fraction, not options.cross_fit, rng)
    comparison = bootstrap.comparison(fit_sample(smaller, options), Settings())
    return [comparison.attempt(name) for name in names]


def control_counts(sample: RecordedSample, fraction: float) -> list[int]:
    """Give the number of trial controls to keep in each stratum."""
    return [max(round(fraction * len(cell)), 1) for cell in sample.cells(sample.trial_controls)]


def with_fewer_controls(
    sample: RecordedSample, fraction: float, with_replacement: bool, rng: np.random.Generator
) -> RecordedSample:
    """Resample a fraction of the trial controls, and scale the odds of treatment to match."""
    rows, cells = np.arange(sample.n), sample.cells(sample.trial_controls)
    controls = np.concatenate(
        [
            rng.choice(cell, k, with_replacement)
            for cell, k in zip(cells, control_counts(sample, fraction), strict=True)
        ]
    )
    smaller = sample.take(rows[sample.treated], controls, rows[sample.external])
    e = smaller.propensity
    if isinstance(e, ModelMatrix):
        return smaller
    kept = len(controls) / sample.n_control
    return replace(smaller, propensity=e / (e + kept * (1 - e)))
