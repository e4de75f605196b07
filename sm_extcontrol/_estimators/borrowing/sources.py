"""Each external source as an earlier control arm, and what their agreement shows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.control_arms import ControlArms
from ..._core.errors import NoMeaningError
from ..._core.families import BINOMIAL, GAUSSIAN
from ..._core.notes import SUBJECT, Note
from ..._core.numbers import p_equals
from ..._core.options import Options
from ..._core.regression.linalg import eigen, quadratic_form
from ..._core.rows import ModelMatrix
from ..._core.sample import RecordedSample
from .external_mean import ExternalMean

# A source's own variance is steadied by this many patients' worth of all the sources'.
_STEADYING_PATIENTS = 10
_FEWEST_PATIENTS = 2
_FEW_EVENTS = 2.5
_DISAGREE = 0.05  # the p-value of Q


class SourceArms(NamedTuple):
    """The sources that have rows, and each external row's part in them."""

    arms: ControlArms
    place: Array  # of the row's source in ``arms``; -1 if that source is too small
    influence: Array  # of the row, on its own source's mean


def source_arms(sample: RecordedSample, mean: ExternalMean, options: Options) -> SourceArms:
    """Give each source ``mean``, with its own weighted residuals in place of everyone's.

    This is step 1 of "Earlier studies" in docs/method.md.
    """
    rows, names = sample.external, sample.source_names or ("External controls",)
    source = (
        np.zeros(sample.n_external, np.intp) if sample.sources is None else sample.sources[rows]
    )

    def totals(values: Array) -> Array:
        return np.bincount(source, values, len(names))

    y = _own_numbers(sample, mean, source, options)
    counted = np.where(np.isnan(y), 0.0, mean.weight)
    patients = totals(counted > 0)
    kept = patients >= _FEWEST_PATIENTS
    if not kept.any():
        raise NoMeaningError(
            "No external source has two patients with an outcome.",
            "Check that `source` names studies, and not patients.",
        )
    weight = counted / np.where(kept, totals(counted), 1.0)[source]
    means, residual, leverage = _adjusted_within_sources(
        sample, mean, np.nan_to_num(y), source, weight, len(names)
    )
    own = weight * (residual - totals(weight * residual)[source])
    kish = 1 / totals(weight**2)[kept]
    squares = kish**2 * totals(own**2)[kept]  # one patient's variance, times kish - 1
    n = 1 / (1 / kish + leverage[kept])
    exposure = sample.response.arrays().get("exposure")
    sizes = patients if exposure is None else totals(exposure[rows])
    kept_names, each = tuple(np.array(names, object)[kept]), sizes[kept] / patients[kept]
    arms = _on_link_scale(sample, kept_names, means[kept], n, squares, kish - 1, each)
    place = np.where(kept, np.cumsum(kept) - 1, -1)[source]
    arms = replace(arms, sizes=sizes[kept], events=None, quantity=quantity_of(options))
    return SourceArms(arms, place, own)


def quantity_of(options: Options) -> str:
    """Name what the sources are compared by, where it is not simply their mean."""
    effect = options.effect
    if not effect.has_means:
        return f"log {effect.quantity} ratio to the pooled sources"
    return f"{effect.mean_label} {effect.horizon} time {options.at:g}" if effect.horizon else ""


def _own_numbers(
    sample: RecordedSample, mean: ExternalMean, source: Index, options: Options
) -> Array:
    """Give the external rows' numbers, each derived within its own source."""
    rows, y = sample.external, mean.derived.y
    if sample.sources is None or not sample.response.derived:
        return y[rows]
    ends = np.cumsum(np.bincount(source))
    sources = np.split(rows.start + np.argsort(source, kind="stable"), ends[:-1])
    weight = np.append(np.ones(sample.n_trial), mean.weight)
    sources = [own for own in sources if weight[own].any()]
    for own in sources:
        weight[own] /= weight[own].mean()
    return sample.response.derive_each_source(sample, sources, weight, y, options)[rows]


def _adjusted_within_sources(
    sample: RecordedSample, mean: ExternalMean, y: Array, source: Index, weight: Array, k: int
) -> tuple[Array, Array, Array]:
    """Give the sources' means, the rows' residuals, and each mean's leverage ``g' (Z'Z)^-1 g``.

    Where the sources' covariates differ, one regression of them all takes part of their own
    differences for slopes, and would hide them. So its residuals are regressed again on the terms
    Z within sources, with common slopes b. Each mean gains ``g' b``, where g is the trial's mean
    terms less the source's weighted ones.
    """
    rows, z, seen = sample.external, mean.model.basis.z, 1.0 * (weight > 0)
    both = np.column_stack([z[rows], y - mean.model.mean[rows]])

    def source_means(by: Array) -> Array:
        return np.array([np.bincount(source, by * column, k) for column in both.T]).T

    evenly = seen / np.maximum(np.bincount(source, seen, k), 1)[source]
    within = (both - source_means(evenly)[source]) * seen[:, None]
    cross, weighted = within.T @ within, source_means(weight)
    # A term that is constant within every source keeps the slope that it had.
    values, vectors = eigen(cross[:-1, :-1])
    bread = vectors / np.where(values > 1e-6, values, np.inf) @ vectors.T
    slopes, gaps = bread @ cross[:-1, -1], z[sample.trial].mean(0) - weighted[:, :-1]
    predicted = mean.value - mean.weight @ (mean.derived.y - mean.model.mean)[rows]
    means = predicted + weighted[:, -1] + gaps @ slopes
    residual = within[:, -1] - within[:, :-1] @ slopes
    residual *= np.sqrt(seen.sum() / max(seen.sum() - np.sum(values > 1e-6), 1))
    return means, residual, quadratic_form(gaps, bread)


def _on_link_scale(
    sample: RecordedSample,
    names: tuple[str, ...],
    means: Array,
    n: Array,
    squares: Array,
    df: Array,
    exposure: Array,
) -> ControlArms:
    """Give variances that hardly follow the sources' means, as that would bias their average.

    A source is worth ``n`` patients, whose variance is ``squares / df``. Events share one
    dispersion, as in a score test. ``exposure`` is a patient's mean time at risk, or else one.
    """
    family = sample.response.family
    if family is GAUSSIAN:
        if not (squares.sum() > 0 and df.sum() > 0):
            raise NoMeaningError(
                "The outcome does not vary within the external sources, so their means have no "
                "variance.",
                "Check the outcome in the external rows.",
            )
        pooled = squares.sum() / df.sum()
        each = (squares + _STEADYING_PATIENTS * pooled) / (df + _STEADYING_PATIENTS)
        return ControlArms(names, family.name, means, each / n, n)
    means = np.clip(means, family.low, family.high)
    expected = df @ (family.slope(means) / exposure)
    # One more event, of no adjustment, keeps the dispersion positive when there are next to none.
    one = np.average(exposure, weights=n) ** -2
    sizes = n * exposure * (expected + one) / (squares.sum() + one)
    counted = ControlArms.of_risks if family is BINOMIAL else ControlArms.of_rates
    return counted(names, means * sizes, sizes)


def source_notes(sample: RecordedSample, arms: ControlArms, options: Options) -> list[Note]:
    """Say so if the sources contradict what is assumed of them, or are too few or too small."""
    assumption, notes = options.assumption, disagreement_notes(arms, options)
    if not assumption.assumes_exchangeability:
        return notes
    notes += arms.notes(assumption.tau)
    if sample.sources is not None:
        rows = sample.external
        notes += source_level_notes(sample.outcome.take(rows), sample.sources[rows])
    kept = set(arms.names)
    if left_out := tuple(name for name in sample.source_names if name not in kept):
        finding = (
            f"The sources {SUBJECT} have under {_FEWEST_PATIENTS} patients with a result to "
            "analyse, so their means are not borrowed."
        )
        notes.append(Note("drift", finding, "Merge small sources.", left_out))
    # On a link scale the variance is about one over the events, or over the rarer outcome.
    counted = arms.scale is not GAUSSIAN and arms.events is None  # published counts have their note
    if counted and np.median(arms.variances) > 1 / _FEW_EVENTS:
        finding = (
            "Most of the external sources have only one or two events, or patients without "
            "one. Their predicted mean is then biased away from that edge."
        )
        notes.append(Note("drift", finding, "Merge small sources."))
    return notes


def source_level_notes(design: ModelMatrix, sources: Index | None) -> list[Note]:
    """Warn of terms that describe a source, and not its patients. Their slopes absorb its mean."""
    if sources is None:
        return []
    member = np.zeros(sources.max() + 1, np.intp)
    member[sources] = np.arange(len(sources))
    columns = zip(design.names, design.matrix.T, strict=True)
    terms = tuple(name for name, x in columns if np.ptp(x) and (x == x[member][sources]).all())
    if not terms:
        return []
    finding = (
        f"The terms {SUBJECT} are constant within each source, so they explain away part of the "
        "sources' differences, and the spread between control arms is understated."
    )
    return [Note("data", finding, "Keep only terms that vary between a source's patients.", terms)]


def disagreement_notes(arms: ControlArms, options: Options) -> list[Note]:
    """Test Q at the tau that is assumed. An estimated one cannot be contradicted."""
    assumption = options.assumption
    if len(arms) < 2 or assumption.tau is None:
        return []
    p = arms.q_pvalue(assumption.tau)
    if p >= _DISAGREE:
        return []
    spread = f"tau = {arms.tau:.3g}, {p_equals(p)}"
    if assumption.assumes_exchangeability:
        finding = (
            f"The external sources differ by more than the prespecified tau of {assumption.tau:g} "
            f"allows ({spread})."
        )
    elif not assumption.borrows:
        finding = f"The external sources differ ({spread}), which causes no bias here."
        return [Note("info", finding)]
    elif 2 * _tau_as_effect(arms, options) > assumption.bound:
        finding = (
            f"The external sources contradict each other ({spread}), by more than the bound on "
            "drift. They are pooled as one, so the bound must hold for their average."
        )
    else:
        return []
    return [Note("drift", finding, 'See `history`, and consider heterogeneity="estimate".')]


def _tau_as_effect(arms: ControlArms, options: Options) -> float:
    """Take tau from the arms' link to the effect's, by the delta method."""
    mean = np.array(arms.predict(arms.tau).natural_mean)
    return float(arms.tau * arms.scale.slope(mean) / abs(options.effect.scale.slope(mean)))
