"""One whole fit: the prognostic score, the analysis, then the bootstrap."""

from dataclasses import replace

from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Sample
from .._estimators.cautions import cautions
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
    asked = options.prognostic is not False
    borrows = options.cross_fit and sample.n_seen(sample.external) > 1
    if sample.score is None and (asked or borrows):
        score, notes = prognostic_score(sample, options.prognostic if asked else True)
        sample = sample.scored(score)
    analysis = analyse(sample, options)
    estimates = analysis.estimates
    if options.cov_type == "bootstrap":
        estimates = bootstrapped(analysis, n_jobs, progress)
    return replace(analysis, estimates=estimates.noting(notes + cautions(analysis)))
