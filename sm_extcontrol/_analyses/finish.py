"""Finish a fit: work out, while the data is at hand, all that its output shows."""

import platform
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import scipy
import statsmodels

from .._core.equations.blocks import Regression
from .._core.equations.contrasts import contrast
from .._core.equations.stack import Stack
from .._core.errors import EstimationError
from .._core.inference.base import critical_value
from .._core.options import Settings
from .._core.regression.basis import with_constant
from .._estimators.analysis import analyse
from .._estimators.borrowing.answer import control_arms_of, drift_of
from .._estimators.comparators.catalogue import Comparison
from .._estimators.conventional import ancova, unadjusted
from .._estimators.estimates import PatientLevelAnalysis
from .._estimators.paper.components import trial_only
from .._input.study import Description
from .._version import __version__
from .fit import SummaryLevelFit

_FAIR = "small-sample"  # the other kinds flatter an overfitted estimator


VERSIONS = {
    "sm_extcontrol": __version__,
    "python": platform.python_version(),
    **{module.__name__: module.__version__ for module in (statsmodels, patsy, np, scipy, pd)},
}


def finish(description: Description, analysis: PatientLevelAnalysis) -> SummaryLevelFit:
    """Add the arms' outcome models, for predictions, and the context."""
    stack, coef, offset = analysis.stack.branch(), {}, {}
    trial_only(stack)
    design = stack.sample.trial_design
    for arm, name in (("treated", "g1"), ("control", "g0")):
        model = stack.blocks[name]
        assert isinstance(model, Regression)
        values = model.solution.user_coef
        if model.basis.design is design:
            coef[arm], offset[arm] = values, 0.0
        else:
            coef[arm], offset[arm] = np.zeros(len(design.names)), float(values[0])
    fit = SummaryLevelFit(description, analysis.options, analysis.estimates, coef, offset, VERSIONS)
    return with_context(fit, analysis)


def with_context(fit: SummaryLevelFit, analysis: PatientLevelAnalysis) -> SummaryLevelFit:
    """Add what the output shows beside the estimates, which takes the data."""
    sample, options, anchored_se = analysis.sample, analysis.options, None
    if anchored := sample.response.anchored(options):
        again = analyse(replace(sample, response=anchored), options.robust)
        anchored_se = again.estimates.bse[-1]
    observed = {
        name: _private(sample.response.summarize(sample, sample.observed_rows(group), options))
        for name, group in sample.groups.items()
    }
    drift = history = None
    if sample.sources is not None or sample.published or options.assumption.assumes_exchangeability:
        with suppress(EstimationError):
            history = control_arms_of(analysis)
    with suppress(EstimationError):  # asking for the drift itself gives the reason
        drift = drift_of(analysis)
    return replace(
        fit,
        drift=drift,
        history=history,
        outcome_sd=_outcome_sd(analysis),
        variances=variances(analysis),
        observed=observed,
        anchored_se=anchored_se,
    )


def _outcome_sd(analysis: PatientLevelAnalysis) -> float | None:
    """If some patients lack a measurement, give ANCOVA's root mean squared error in the rest.

    The standard error would imply an SD that depends on how the others were completed.
    """
    sample, options = analysis.sample, analysis.options
    parts = sample.response.missing(sample, options) if options.effect.is_measurement else None
    if parts is None or not np.isnan(y := parts[1][sample.trial]).any():
        return None
    rows = np.flatnonzero(~np.isnan(y))
    if not len(rows):
        return None
    terms = np.column_stack([sample.trial_design.matrix[rows], sample.a[rows]])
    z = with_constant(terms, slice(0, len(rows)))
    residual, df = y[rows] - z @ (y[rows] @ z) / len(rows), len(rows) - z.shape[1]
    return float(np.sqrt(residual @ residual / df)) if df > 0 else None


def variances(analysis: PatientLevelAnalysis) -> dict[str, float]:
    """Give the variance of ``combined``, and of each analysis of the trial alone."""
    if not analysis.options.assumption.borrows:
        return _sampling_variances(analysis)
    return _implied_variances(analysis)


def _sampling_variances(analysis: PatientLevelAnalysis) -> dict[str, float]:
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


def _implied_variances(analysis: PatientLevelAnalysis) -> dict[str, float]:
    """Read each variance off the 95% interval, as a standard error allows for no bias."""
    comparison, implied = Comparison(analysis, Settings(0.05)), {}
    for name in ("combined", "trial_only", "ancova", "unadjusted"):
        with suppress(EstimationError):
            low, high = comparison.row(name)[2:4].tolist()
            implied[name] = ((high - low) / 2 / critical_value(0.025, np.inf)) ** 2
    return {name: variance for name, variance in implied.items() if 0 < variance < np.inf}


def _private(summary: dict[str, Any]) -> dict[str, Any]:
    """Withhold any summary of one patient, which would be that patient's outcome."""
    shown: dict[str, Any] = {}
    for key, value in summary.items():
        if key == "by_visit":
            shown[key] = [_private(visit) for visit in value]
        else:
            shown[key] = np.nan if summary["n"] == 1 and key != "n" else value
    return shown
