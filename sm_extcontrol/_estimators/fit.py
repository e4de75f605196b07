"""One whole fit: the checks, the analysis, the bootstrap, and cautions on the result."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .._core.equations.blocks import Mean
from .._core.errors import EstimationError
from .._core.notes import Note
from .._core.options import Options
from .._core.sample import RecordedSample
from .._endpoints.limits import checked
from .analysis import analyse
from .borrowing.overlap import range_notes
from .borrowing.published import require_usable_publications
from .estimates import PatientLevelAnalysis
from .few_events import wald_notes
from .resampling.bootstrap import bootstrapped


def fit_sample(
    sample: RecordedSample,
    options: Options,
    n_jobs: int | None = 1,
    progress: bool | None = False,
    only: Collection[str] | None = None,
) -> PatientLevelAnalysis:
    """Check the options against the data, analyse it, and note any risks.

    A caller that reads ``only`` some methods' tests, and no notes, can name them: see ``analyse``.
    """
    options, notes = checked(sample, options)
    require_usable_publications(sample, options)
    if only is None and options.assumption.borrows:
        notes += range_notes(sample)
    analysis = analyse(sample, options, None if options.cov_type == "bootstrap" else only)
    estimates = analysis.estimates
    if options.cov_type == "bootstrap":
        estimates = bootstrapped(analysis, n_jobs, progress)
    if only is None:
        notes += cautions(analysis)
    return replace(analysis, estimates=estimates.noting(notes))


_NOTABLE_SHIFT = 0.2  # standard errors
_NOTABLE_NARROWING = 0.15
_UNEQUAL_SHARE = 0.6  # the larger arm's share
_FEW_PER_TERM = 10  # patients in the smaller arm


def cautions(analysis: PatientLevelAnalysis) -> list[Note]:
    """Say where the paper's estimator, or Wald's interval, is at risk of a bias."""
    notes = wald_notes(analysis.derived, analysis.options)
    # The components are not blocks of the stack if they are cross-fitted, or all the same.
    return (
        _allocation_imbalance_notes(analysis) + _unequal_arms_notes(analysis) + notes
        if analysis.arms
        else notes
    )


def _allocation_imbalance_notes(analysis: PatientLevelAnalysis) -> list[Note]:
    """Warn if the result would change with the observed share treated as the propensity.

    When the share treated differs by chance from the stated propensity, the paper's estimator takes
    on some of the external controls' drift.
    """
    sample, estimates = analysis.sample, analysis.estimates
    if not sample.constant_propensity:
        return []
    # As analysed: a hazard ratio has used the observed share already.
    stated = np.asarray(analysis.derived.propensity)[0]
    share = sample.n_treated / sample.n_trial
    if abs(stated - share) < 1e-9 or not _worth_refitting(analysis, stated, share):
        return []
    observed_share = np.full(sample.n, share)
    try:
        refitted = analyse(replace(sample, propensity=observed_share), analysis.options).estimates
    except EstimationError:
        return []
    shift = abs(refitted.params[-1] - estimates.params[-1]) / estimates.bse[-1]
    narrowing = 1 - estimates.bse[-1] / refitted.bse[-1]
    if shift > _NOTABLE_SHIFT:
        harm = f"moves the estimate by {shift:.2f} standard errors"
    elif narrowing > _NOTABLE_NARROWING:
        harm = f"makes the standard error {narrowing:.0%} smaller"
    else:
        return []
    finding = (
        f"The stated propensity is {stated:.3g} but the share treated is {share:.3g}, and that "
        f"gap {harm}."
    )
    remedy = "Use cross_fit=True, or give the observed share as `propensity`."
    return [Note("propensity", finding, remedy)]


def _worth_refitting(analysis: PatientLevelAnalysis, stated: float, share: float) -> bool:
    """Say whether a refit at the observed share could move the estimate notably.

    The shift is about ``|stated - share| / min(share, 1 - share)`` times the arms' mean weighted
    residuals. The thresholds err towards refitting.
    """
    weight = max(np.abs(analysis.estimates.weights).max(), 1.0)
    if abs(stated - share) * weight > 0.05:
        return True
    sample, scale = analysis.derived, analysis.options.effect.scale
    shift_bound = 0.0
    for block in {block for arms in analysis.arms.values() for block in arms}:
        assert isinstance(block, Mean) and block.model is not None
        residual = block.coef[0] - block.model.mean[sample.trial].mean()
        shift_bound += abs(residual / scale.slope(block.coef)[0])
    shift_bound *= abs(stated - share) / min(share, 1 - share)
    return bool(shift_bound * weight > _NOTABLE_SHIFT / 4 * analysis.estimates.bse[-1])


def _unequal_arms_notes(analysis: PatientLevelAnalysis) -> list[Note]:
    """Note the small-sample bias if the arms are unequal and the smaller has many terms."""
    sample = analysis.sample
    terms = len(sample.trial_design.names)
    smaller = min(sample.n_treated, sample.n_control)
    if (
        terms == 1
        or smaller > (1 - _UNEQUAL_SHARE) * sample.n_trial
        or smaller >= _FEW_PER_TERM * terms
    ):
        return []
    finding = (
        f"The arms are unequal, and the smaller has {smaller} patients for {terms} terms. This "
        "estimator can then be biased enough to inflate a one-sided test's error."
    )
    return [Note("info", finding, "Use cross_fit=True for a primary analysis.")]
