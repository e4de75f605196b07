"""Put the external mean, or the earlier studies' prediction, beside the trial's two arms."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.control_arms import ControlArms, Prediction
from ..._core.equations.stack import Stack
from ..._core.errors import NoMeaningError
from ..._core.inference.event_counts import EventCounts, range_of_mean
from ..._core.inference.moments import Moments
from ..._core.sample import RecordedSample
from ..cross_fit.arm_means import ArmMeans
from ..estimates import PatientLevelAnalysis
from .drift import Drift
from .external_mean import ExternalMean, external_mean
from .published import published_arms_of
from .sources import SourceArms, source_arms


class ThreeMeans(NamedTuple):
    drift: Drift
    influence: Array  # of each patient, on each mean
    between_studies: float  # the part of the external mean's variance that is not sampling error
    history: ControlArms | None  # as ``history_of`` gives it, if it was needed


class _BorrowedMean(NamedTuple):
    value: float
    influence: Array  # of each patient
    n_effective: float
    df: float
    between_studies: float = 0.0


def three_means(robust: PatientLevelAnalysis) -> ThreeMeans:
    """Estimate the external mean, and its covariance with the two arms' robust means.

    The external mean is that of the external rows or, by "Earlier studies" in docs/method.md, the
    earlier studies' prediction for the trial's controls.
    """
    sample, options = robust.sample, robust.options
    pooled = _pooled_external_mean(robust)
    arm_means = ArmMeans(Stack((pooled.derived if pooled else robust.derived).trial_alone()))
    events = EventCounts.of(robust.derived, options) if options.interval == "score" else None
    borrowed = _BorrowedMean(0.0, np.zeros(sample.n), 0.0, 1.0)
    if pooled:
        borrowed = _mean_of_rows(robust, pooled, arm_means)

    history = None
    uses_prediction = sample.published is not None or options.assumption.assumes_exchangeability
    if uses_prediction:
        by_source = source_arms(sample, pooled, options) if pooled else None
        history = _with_published(robust, by_source)
        prediction = _predict(history, options.assumption.tau)
        offset = borrowed.value - pooled.value if pooled else 0.0
        borrowed = _mean_of_studies(sample, prediction, by_source, borrowed, offset)
    elif pooled and options.assumption.borrows and sample.sources is not None:
        with suppress(NoMeaningError):  # only to check that the pooled sources agree
            history = source_arms(sample, pooled, options).arms

    mean = borrowed.value
    if events is None:
        options.effect.require_defined("external", mean)
    elif pooled and not uses_prediction:
        observed = pooled.derived.y[sample.observed_rows(sample.external)]
        mean = np.clip(mean, *range_of_mean(observed, events.top))
    else:
        mean = np.clip(mean, 0.0, events.top)
    influence = np.zeros((3, sample.n))
    influence[:2, sample.trial], influence[2] = robust.arm_influence, borrowed.influence
    moments = Moments.of(sample, np.append(robust.arm_means, mean), influence)
    moments.cov[2, 2, 2] += borrowed.between_studies
    small_sample = options.correction == "small-sample"
    drift = Drift(
        moments,
        np.append(arm_means.df, borrowed.df) if small_sample else np.full(3, np.inf),
        borrowed.n_effective,
        events and events.fitted(moments),
        robust.estimates.skewness,
        robust.estimates.scaled_skew,
        robust.derived.rank_scores,
    )
    return ThreeMeans(drift, influence, borrowed.between_studies, history)


def _mean_of_rows(
    robust: PatientLevelAnalysis, pooled: ExternalMean, arm_means: ArmMeans
) -> _BorrowedMean:
    """Give the external rows' mean, offset to the scale of the trial's pseudo-outcomes."""
    offset, offset_influence = _pseudo_outcome_offset(robust, pooled, arm_means)
    influence, n = pooled.influence.copy(), pooled.n_effective
    influence[robust.sample.trial] += offset_influence
    return _BorrowedMean(pooled.value + offset, influence, n, max(n - 1, 1))


def _mean_of_studies(
    sample: RecordedSample,
    prediction: Prediction,
    by_source: SourceArms | None,
    rows: _BorrowedMean,
    offset: float,
) -> _BorrowedMean:
    """Give the studies' prediction, with its variance split within and between studies.

    A patient's influence is their influence on their source's mean, times the source's weight. The
    pseudo-outcome ``offset`` applies only to the sources with patient-level data, so it is
    multiplied by their total weight.
    """
    weights, variance = (
        prediction.weights[: len(by_source.arms) if by_source else 0],
        prediction.natural_variance,
    )
    influence = weights.sum() * rows.influence
    if by_source:
        influence[sample.external] = np.append(weights, 0.0)[by_source.place] * by_source.influence
    within = float(np.sum(influence[sample.external] ** 2))
    if within > variance:
        influence[sample.external] *= np.sqrt(variance / within)
    between = max(variance - within, 0.0)
    # Satterthwaite's formula. The between-study part counts as known, since the use of an upper
    # limit for tau already allows for its uncertainty.
    df = rows.df * (1 + between / within) ** 2 if within else np.inf
    n = rows.n_effective if sample.published is None else np.inf
    return _BorrowedMean(
        prediction.natural_mean + weights.sum() * offset, influence, n, df, between
    )


def history_of(analysis: PatientLevelAnalysis) -> ControlArms:
    """Give the external sources, each adjusted to the trial, and then any published arms."""
    sample, pooled = analysis.sample, _pooled_external_mean(analysis)
    return _with_published(
        analysis, source_arms(sample, pooled, analysis.options) if pooled else None
    )


def _with_published(analysis: PatientLevelAnalysis, by_source: SourceArms | None) -> ControlArms:
    """Give every earlier control arm: the sources that have rows, then the published ones."""
    if analysis.sample.published is None:
        assert by_source is not None
        return by_source.arms
    published = published_arms_of(analysis)
    return published if by_source is None else by_source.arms.joined(published)


def _pooled_external_mean(analysis: PatientLevelAnalysis) -> ExternalMean | None:
    """Give the mean of all external rows; None if there are only published arms."""
    sample = analysis.sample
    if sample.published is not None and not sample.n_external:
        return None
    return external_mean(sample, analysis.derived, analysis.options, analysis.participation)


def _predict(history: ControlArms, tau: float | None) -> Prediction:
    """Predict the trial's control mean, or refuse to estimate tau from one source."""
    if tau is None and len(history) < 2:
        raise NoMeaningError(
            "One external source cannot show how far control arms differ.",
            "Name several in `source` with `trial`, add `published` arms, or give `heterogeneity` "
            "a prespecified tau.",
        )
    return history.predict(tau)


def _pseudo_outcome_offset(
    robust: PatientLevelAnalysis, pooled: ExternalMean, arm_means: ArmMeans
) -> tuple[float, Array | float]:
    """Give the offset from the drift pseudo-outcomes' mean to the trial's control mean.

    The sources are compared on other pseudo-outcomes than the arms are for a hazard ratio, and
    under a model that the arms share. Adding the offset to the external mean preserves the
    difference between the sources. The offset's influence function is returned with it.
    """
    sample, sources = robust.sample, pooled.derived
    controls = sample.trial_controls
    if np.array_equal(sources.y[controls], robust.derived.y[controls]):
        return 0.0, 0.0
    means, spread = arm_means(np.tile(pooled.model.mean[sample.trial], (2, 1)))
    drift_influence = spread.influence(robust.options.correction == "small-sample")[1]
    return robust.arm_means[1] - means[1], robust.arm_influence[1] - drift_influence
