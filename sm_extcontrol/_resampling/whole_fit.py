"""One whole fit: the prognostic score, the analysis, then the bootstrap."""

from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Sample
from .._estimators.combined import Analysis, analyse
from .._estimators.prognostic import prognostic_score
from .bootstrap import bootstrapped


def fit_sample(
    sample: Sample,
    options: Options,
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> Analysis:
    """Fit ``sample``. The score owes nothing to the trial, so resampling holds it fixed."""
    notes: list[Note] = []
    if options.prognostic is not False and sample.score is None:
        score, notes = prognostic_score(sample, options.prognostic)
        sample = sample.scored(score)
    analysis = analyse(sample, options)
    estimates = analysis.estimates
    if options.cov_type == "bootstrap":
        estimates = bootstrapped(analysis, n_jobs, progress)
    return Analysis(options, analysis.stack, analysis.arms, estimates.noting(notes))
