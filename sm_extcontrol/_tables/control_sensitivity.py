"""Average the estimators over trials with fewer controls."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.errors import Failure
from .._common.notes import Note
from .._common.options import Options, Settings
from .._common.sample import Sample
from .._comparators.catalogue import all_methods
from .._estimators.estimates import Analysis
from .._input import arguments
from .._resampling import bootstrap
from .._resampling.fewer_controls import control_counts, with_fewer_controls
from .._resampling.runner import run
from .._resampling.whole_fit import fit_sample


def fewer_controls(
    analysis: Analysis,
    fractions: Any,
    reps: int,
    rng: Any,
    methods: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[pd.DataFrame, list[Note]]:
    sample, main = analysis.sample, analysis.estimates.names
    names = main if methods is None else arguments.choices("methods", methods, all_methods(main))
    reps, seed = arguments.count("reps", reps, 1), arguments.seed(rng)
    fractions = [arguments.share("fractions", f) for f in arguments.several("fractions", fractions)]
    rows, failures = {}, []
    for fraction in fractions:
        n_controls = sum(control_counts(sample, fraction))
        if n_controls < 2:
            raise ValueError(f"`fractions` of {fraction:g} leaves under 2 controls. Raise it.")
        draw = partial(_draw, sample, analysis.options, fraction, names)
        results = run(draw, reps, seed, arguments.workers(n_jobs), progress)
        for k, name in enumerate(names):
            each = [result if isinstance(result, Failure) else result[k] for result in results]
            failures += [row for row in each if isinstance(row, Failure)]
            fitted = [row[:2] for row in each if not isinstance(row, Failure)]
            means = np.mean(fitted, axis=0) if fitted else (np.nan, np.nan)
            rows[fraction, name] = (n_controls, *means, reps - len(fitted))
    index = pd.MultiIndex.from_tuples(rows, names=["fraction", "method"])
    table = pd.DataFrame(rows.values(), index, ["n_controls", "estimate", "std_err", "failed"])
    text = "Some resamples failed; they are counted, and the means leave them out."
    return table, [Note("inference", f"{text} {why.finding}", why.remedy) for why in failures[:1]]


def _draw(
    sample: Sample,
    options: Options,
    fraction: float,
    names: tuple[str, ...],
    _: int,
    rng: np.random.Generator,
) -> list[Array | Failure]:
    # A patient who is drawn twice cannot be left out.
    smaller = with_fewer_controls(sample, fraction, not options.cross_fit, rng)
    comparison = bootstrap.comparison(fit_sample(smaller, options), Settings())
    return [comparison.attempt(name) for name in names]
