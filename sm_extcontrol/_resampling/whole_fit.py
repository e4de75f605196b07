"""One whole fit: the checks, the analysis, then the bootstrap."""

from dataclasses import replace

from .._common.options import Options
from .._common.sample import Sample
from .._endpoints.limits import checked
from .._estimators.cautions import cautions
from .._estimators.combined import analyse
from .._estimators.estimates import Analysis
from .bootstrap import bootstrapped


def fit_sample(
    sample: Sample,
    options: Options,
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> Analysis:
    options, notes = checked(sample, options)
    analysis = analyse(sample, options)
    estimates = analysis.estimates
    if options.cov_type == "bootstrap":
        estimates = bootstrapped(analysis, n_jobs, progress)
    return replace(analysis, estimates=estimates.noting(notes + cautions(analysis)))
