"""One whole fit: the prognostic score, the analysis, then the bootstrap."""

from typing import Any

from .._common.notes import Note
from .._common.sample import Sample
from .._estimators.combined import Analysis, Options, analyse
from .._estimators.prognostic import prognostic_score
from .bootstrap import bootstrapped


def fit_sample(
    sample: Sample,
    options: Options,
    learner: Any = None,
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> Analysis:
    """Fit ``sample``. The score owes nothing to the trial, so resampling holds it fixed."""
    notes: list[Note] = []
    if learner is not None:
        score, notes = prognostic_score(sample, learner)
        sample = sample.scored(score)
    analysis = analyse(sample, options)
    estimates = analysis.estimates
    if options.cov_type == "bootstrap":
        estimates = bootstrapped(analysis, n_jobs, progress)
    return Analysis(options, analysis.stack, analysis.arms, estimates.noting(notes))
