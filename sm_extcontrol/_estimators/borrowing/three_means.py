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
from .published import as_dispersed_as_the_trial
from .sources import SourceArms, source_arms


class ThreeMeans(NamedTuple):
    drift: Drift
    influence: Array  # of each patient, on each mean
    between_studies: float  # the third mean's variance that belongs to no patient
    history: ControlArms | None  # as ``history_of`` gives it, if it was needed


class _ThirdMean(NamedTuple):
    value: float
    influence: Array  # of each patient
    n_effective: float
    df: float
    between_studies: float = 0.0


def three_means(robust: PatientLevelAnalysis) -> ThreeMeans:
    """Add the third mean to a cross-fit that assumes nothing.

    It is the external rows' mean or, by "Earlier studies" in docs/method.md, their prediction.
    """
    sample, options = robust.sample, robust.options
    pooled = _external_rows(robust)
    arm_means = ArmMeans(Stack((pooled.derived if pooled else robust.derived).trial_alone()))
    events = EventCounts.of(robust.derived, options) if options.interval == "score" else None
    third = _ThirdMean(0.0, np.zeros(sample.n), 0.0, 1.0)
    if pooled:
        third = _of_rows(robust, pooled, arm_means)

    history = None
    predicts = sample.published is not None or options.assumption.assumes_exchangeability
    if predicts:
        own = source_arms(sample, pooled, options) if pooled else None
        history = _with_published(robust, own)
        prediction = _predict(history, options.assumption.tau)
        gap = third.value - pooled.value if pooled else 0.0
        third = _of_studies(sample, prediction, own, third, gap)
    elif pooled and options.assumption.borrows and sample.sources is not None:
        with suppress(NoMeaningError):  # they are pooled, and needed only to see if they agree
            history = source_arms(sample, pooled, options).arms

    mean = third.value
    if events is None:
        options.effect.require_defined("external", mean)
    elif pooled and not predicts:
        seen = pooled.derived.y[sample.observed_rows(sample.external)]
        mean = np.clip(mean, *range_of_mean(seen, events.top))
    else:
        mean = np.clip(mean, 0.0, events.top)
    influence = np.zeros((3, sample.n))
    influence[:2, sample.trial], influence[2] = robust.arm_influence, third.influence
    moments = Moments.of(sample, np.append(robust.arm_means, mean), influence)
    moments.cov[2, 2, 2] += third.between_studies
    small_sample = options.correction == "small-sample"
    drift = Drift(
        moments,
        np.append(arm_means.df, third.df) if small_sample else np.full(3, np.inf),
        third.n_effective,
        events and events.fitted(moments),
        robust.estimates.skewness,
    )
    return ThreeMeans(drift, influence, third.between_studies, history)


def _of_rows(robust: PatientLevelAnalysis, pooled: ExternalMean, arm_means: ArmMeans) -> _ThirdMean:
    """Give the external rows' mean, moved by ``_derivation_gap`` to the trial's own numbers."""
    gap, gap_influence = _derivation_gap(robust, pooled, arm_means)
    influence, n = pooled.influence.copy(), pooled.n_effective
    influence[robust.sample.trial] += gap_influence
    return _ThirdMean(pooled.value + gap, influence, n, max(n - 1, 1))


def _of_studies(
    sample: RecordedSample,
    prediction: Prediction,
    own: SourceArms | None,
    rows: _ThirdMean,
    gap: float,
) -> _ThirdMean:
    """Give the studies' prediction, with its variance split between the patients and the studies.

    A patient's influence is that on their source's mean, times the source's weight. The sources
    that have ``rows`` carry their share of its ``gap``.
    """
    weights, variance = (
        prediction.weights[: len(own.arms) if own else 0],
        prediction.natural_variance,
    )
    influence = weights.sum() * rows.influence
    if own:
        influence[sample.external] = np.append(weights, 0.0)[own.place] * own.influence
    sampled = float(np.sum(influence[sample.external] ** 2))
    if sampled > variance:
        influence[sample.external] *= np.sqrt(variance / sampled)
    between = max(variance - sampled, 0.0)
    # Not knowing tau is paid for by its upper limit, so only the patients' part costs any.
    df = rows.df * (1 + between / sampled) ** 2 if sampled else np.inf
    n = rows.n_effective if sample.published is None else np.inf
    return _ThirdMean(prediction.natural_mean + weights.sum() * gap, influence, n, df, between)


def history_of(analysis: PatientLevelAnalysis) -> ControlArms:
    """Give the external sources, each adjusted to the trial, and then any published arms."""
    sample, pooled = analysis.sample, _external_rows(analysis)
    return _with_published(
        analysis, source_arms(sample, pooled, analysis.options) if pooled else None
    )


def _with_published(analysis: PatientLevelAnalysis, own: SourceArms | None) -> ControlArms:
    """Give every earlier control arm: the sources that have rows, then the published ones."""
    if analysis.sample.published is None:
        assert own is not None
        return own.arms
    published = as_dispersed_as_the_trial(analysis)
    return published if own is None else own.arms.joined(published)


def _external_rows(analysis: PatientLevelAnalysis) -> ExternalMean | None:
    """Give their mean. Only published arms can stand in for them."""
    sample = analysis.sample
    if sample.published is not None and not sample.n_external:
        return None
    return external_mean(sample, analysis.derived, analysis.options, analysis.participation)


def _predict(history: ControlArms, tau: float | None) -> Prediction:
    if tau is None and len(history) < 2:
        raise NoMeaningError(
            "One external source cannot show how far control arms differ.",
            "Name several in `source` with `trial`, add `published` arms, or give `heterogeneity` "
            "a prespecified tau.",
        )
    return history.predict(tau)


def _derivation_gap(
    robust: PatientLevelAnalysis, pooled: ExternalMean, arm_means: ArmMeans
) -> tuple[float, Array | float]:
    """Give the control mean less that of the numbers that compare sources, and its influence.

    Those are other numbers for a hazard ratio, or under a model that the arms share. Only the
    sources' difference in them is wanted.
    """
    sample, sources = robust.sample, pooled.derived
    controls = sample.trial_controls
    if np.array_equal(sources.y[controls], robust.derived.y[controls]):
        return 0.0, 0.0
    means, spread = arm_means(np.tile(pooled.model.mean[sample.trial], (2, 1)))
    own = spread.influence(robust.options.correction == "small-sample")[1]
    return robust.arm_means[1] - means[1], robust.arm_influence[1] - own
