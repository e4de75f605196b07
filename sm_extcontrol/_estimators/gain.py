"""The variances that say what the external controls added."""

from contextlib import suppress
from dataclasses import replace

from .._common.errors import EstimationError
from .._equations.contrasts import contrast
from .._equations.stack import Stack
from .combined import analyse
from .conventional import ancova, unadjusted
from .estimates import Analysis

_FAIR = "small-sample"  # the other kinds flatter an overfitted estimator


def variances(analysis: Analysis) -> dict[str, float]:
    """Give the variance of ``combined``, and of each analysis of the trial alone."""
    estimates, options = analysis.estimates, analysis.options
    if options.cov_type != _FAIR:
        with suppress(EstimationError):
            estimates = analyse(analysis.sample, replace(options, cov_type=_FAIR)).estimates
    out = {"combined": float(estimates.cov[-1, -1]), "trial_only": float(estimates.cov[0, 0])}
    trial = analysis.derived.trial_alone()
    stack = Stack(trial)
    for estimator in (ancova, unadjusted):
        # One that this data leaves undefined is no rival.
        with suppress(EstimationError):
            parts = contrast(trial, [estimator(stack)], options.effect, [_FAIR])
            out[estimator.__name__] = float((parts.influence[_FAIR] ** 2).sum())
    # Nor is one that fits exactly. If ``combined`` has no variance, there is nothing to compare.
    return {name: v for name, v in out.items() if v > 1e-20 * out["combined"]}
