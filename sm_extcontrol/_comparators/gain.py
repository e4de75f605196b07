"""The variances that say what the external controls added."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._common.errors import EstimationError
from .._common.options import Settings
from .._equations.contrasts import contrast
from .._equations.inference.base import critical_value
from .._equations.stack import Stack
from .._estimators.combined import analyse
from .._estimators.conventional import ancova, unadjusted
from .._estimators.estimates import Analysis
from .catalogue import Comparison

_FAIR = "small-sample"  # the other kinds flatter an overfitted estimator


def variances(analysis: Analysis) -> dict[str, float]:
    """Give the variance of ``combined``, and of each analysis of the trial alone."""
    if analysis.options.max_drift is None:
        return _sampling_variances(analysis)
    return _implied_variances(analysis)


def _sampling_variances(analysis: Analysis) -> dict[str, float]:
    """Estimate each variance with the same correction, whichever the fit used."""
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


def _implied_variances(analysis: Analysis) -> dict[str, float]:
    """Read each variance off the 95% interval, as a standard error allows for no bias."""
    comparison, implied = Comparison(analysis, Settings(0.05)), {}
    for name in ("combined", "trial_only", "ancova", "unadjusted"):
        with suppress(EstimationError):
            low, high = comparison.row(name)[2:4].tolist()
            implied[name] = ((high - low) / 2 / critical_value(0.025, np.inf)) ** 2
    return {name: variance for name, variance in implied.items() if 0 < variance < np.inf}
