"""Reduce a patient-level analysis to the summary-level numbers that the output needs."""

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

# Estimators are compared under this correction, as the others favour an overfitted estimator.
_COMPARISON_COV = "small-sample"

VERSIONS = {
    "sm_extcontrol": __version__,
    "python": platform.python_version(),
    **{module.__name__: module.__version__ for module in (statsmodels, patsy, np, scipy, pd)},
}


def finish(description: Description, analysis: PatientLevelAnalysis) -> SummaryLevelFit:
    """Keep the estimates, each arm's outcome model (for ``predict``), and ``with_context``."""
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
    """Add the supporting numbers that need the patients' rows.

    They are the observed summaries, the drift, the external sources' means, the variances of the
    trial-only analyses, and the information-anchored standard error.
    """
    sample, options, anchored_se = analysis.sample, analysis.options, None
    if anchored := sample.response.anchored(options):
        anchored_analysis = analyse(replace(sample, response=anchored), options.robust)
        anchored_se = anchored_analysis.estimates.bse[-1]
    observed = {
        name: _withhold_single_patients(
            sample.response.summarize(sample, sample.observed_rows(group), options)
        )
        for name, group in sample.groups.items()
    }
    drift = history = None
    if sample.sources is not None or sample.published or options.assumption.assumes_exchangeability:
        with suppress(EstimationError):
            history = control_arms_of(analysis)
    with suppress(EstimationError):  # ``results.drift`` raises the error again, if asked
        drift = drift_of(analysis)
    return replace(
        fit,
        drift=drift,
        history=history,
        outcome_sd=_complete_case_sd(analysis),
        variances=variances(analysis),
        observed=observed,
        anchored_se=anchored_se,
    )


def _complete_case_sd(analysis: PatientLevelAnalysis) -> float | None:
    """Give the complete cases' ANCOVA residual SD, if a continuous outcome has missing values.

    Otherwise give None. An SD derived from the standard error would depend on the imputation.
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
    if options.cov_type != _COMPARISON_COV:
        with suppress(EstimationError):
            estimates = analyse(
                analysis.sample, replace(options, cov_type=_COMPARISON_COV)
            ).estimates
    out = {"combined": float(estimates.cov[-1, -1]), "trial_only": float(estimates.cov[0, 0])}
    trial = analysis.derived.trial_alone()
    stack = Stack(trial)
    for estimator in (ancova, unadjusted):
        # Leave out an estimator that is undefined for this data.
        with suppress(EstimationError):
            parts = contrast(trial, [estimator(stack)], options.effect, [_COMPARISON_COV])
            out[estimator.__name__] = float((parts.influence[_COMPARISON_COV] ** 2).sum())
    # Leave out an estimator that fits exactly, and all of them if ``combined`` has no variance.
    return {name: v for name, v in out.items() if v > 1e-20 * out["combined"]}


def _implied_variances(analysis: PatientLevelAnalysis) -> dict[str, float]:
    """Give ``(width of the 95% interval / (2 * 1.96))^2`` for each estimator.

    The interval includes the allowance for bias, which the standard error leaves out.
    """
    comparison, implied = Comparison(analysis, Settings(0.05)), {}
    for name in ("combined", "trial_only", "ancova", "unadjusted"):
        with suppress(EstimationError):
            low, high = comparison.row(name)[2:4].tolist()
            implied[name] = ((high - low) / 2 / critical_value(0.025, np.inf)) ** 2
    return {name: variance for name, variance in implied.items() if 0 < variance < np.inf}


def _withhold_single_patients(summary: dict[str, Any]) -> dict[str, Any]:
    """Replace by NaN the statistics of a group of one, which would reveal a patient's outcome."""
    kept: dict[str, Any] = {}
    for key, value in summary.items():
        if key == "by_visit":
            kept[key] = [_withhold_single_patients(visit) for visit in value]
        else:
            kept[key] = np.nan if summary["n"] == 1 and key != "n" else value
    return kept
