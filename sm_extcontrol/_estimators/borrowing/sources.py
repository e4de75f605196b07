"""Summarize each source of external patients as a control arm, and test their homogeneity."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.control_arms import ControlArms
from ..._core.errors import NoMeaningError
from ..._core.families import BINOMIAL, GAUSSIAN
from ..._core.notes import SUBJECT, Note
from ..._core.numbers import p_equals
from ..._core.options import Options, visit_name
from ..._core.regression.linalg import eigen, quadratic_form
from ..._core.rows import ModelMatrix
from ..._core.sample import RecordedSample
from .external_mean import ExternalMean

# Each source's variance is shrunk towards the pooled variance, with these prior degrees of freedom.
_PRIOR_DF = 10
_FEWEST_PATIENTS = 2
_FEW_EVENTS = 2.5
_Q_TEST_LEVEL = 0.05


class SourceArms(NamedTuple):
    """The sources as control arms, and how each external patient contributes to them."""

    arms: ControlArms
    place: Array  # for each external row, its source's index in ``arms``; -1 if left out
    influence: Array  # of each external row, on its own source's mean


def source_arms(sample: RecordedSample, mean: ExternalMean, options: Options) -> SourceArms:
    """Estimate each source's mean, standardized to the trial's covariates, with its variance.

    The estimate is the pooled external ``mean``, with the source's own weighted residuals in place
    of all the external residuals. This is step 1 of "Earlier studies" in docs/method.md.
    """
    rows, names = sample.external, sample.source_names or ("External controls",)
    source = (
        np.zeros(sample.n_external, np.intp) if sample.sources is None else sample.sources[rows]
    )

    def totals(values: Array) -> Array:
        return np.bincount(source, values, len(names))

    y = _pseudo_outcomes_by_source(sample, mean, source, options)
    observed_weight = np.where(np.isnan(y), 0.0, mean.weight)
    patients = totals(observed_weight > 0)
    kept = patients >= _FEWEST_PATIENTS
    if not kept.any():
        raise NoMeaningError(
            "No external source has two patients with an outcome.",
            "Check that `source` names studies, and not patients.",
        )
    weight = observed_weight / np.where(kept, totals(observed_weight), 1.0)[source]
    means, residual, leverage = _adjusted_within_sources(
        sample, mean, np.nan_to_num(y), source, weight, len(names)
    )
    influence = weight * (residual - totals(weight * residual)[source])
    kish_n = 1 / totals(weight**2)[kept]  # Kish's effective sample size
    squares = kish_n**2 * totals(influence**2)[kept]  # one patient's variance, times kish_n - 1
    n = 1 / (1 / kish_n + leverage[kept])
    exposure = sample.response.arrays().get("exposure")
    sizes = patients if exposure is None else totals(exposure[rows])
    kept_names, mean_exposure = tuple(np.array(names, object)[kept]), sizes[kept] / patients[kept]
    arms = _on_link_scale(sample, kept_names, means[kept], n, squares, kish_n - 1, mean_exposure)
    place = np.where(kept, np.cumsum(kept) - 1, -1)[source]
    arms = labelled(replace(arms, sizes=sizes[kept], events=None), sample, options)
    if options.before_format_5:
        arms = replace(arms, raw_means=None, effective_sizes=None)
    return SourceArms(arms, place, influence)


def labelled(arms: ControlArms, sample: RecordedSample, options: Options) -> ControlArms:
    """Record what the arms estimate in this analysis: the quantity, its visits and its limits."""
    effect = options.effect
    bounded = effect.horizon and effect.has_means
    return replace(
        arms,
        quantity=quantity_of(options),
        visits=arms.visits or analysed_visits(sample, options),
        limits=(0.0, float(effect.ceiling(options.at))) if bounded else arms.limits,
    )


def analysed_visits(sample: RecordedSample, options: Options) -> tuple[str, ...]:
    """Name the visits that ``at`` chooses, by default the last; none for an outcome without any."""
    visits = sample.response.visits
    if not visits:
        return ()
    at = visits[-1] if options.at is None else options.at
    return tuple(map(visit_name, at if isinstance(at, tuple) else [at]))


def studies_label(sample: RecordedSample, history: ControlArms) -> str:
    """Identify the earlier studies and their outcome, in whatever order they were given.

    Fits with the same label share the error that comes from the spread between studies, even if
    they adjust the studies for different covariates or to different doses' patients.
    """
    outcomes = np.sort(sample.response.endog[sample.external], axis=None)
    published = sample.published and sample.published.sorted_rows
    digest = hashlib.sha256(outcomes.tobytes()).hexdigest()
    return f"studies {history.quantity} {history.visits} {published} {digest}"


def quantity_of(options: Options) -> str:
    """Name the quantity by which the sources are compared; empty if it is the outcome's mean."""
    effect = options.effect
    if effect.pairwise:
        return f"{effect.label} against the pooled sources"
    if not effect.has_means:
        return f"log {effect.quantity} ratio to the pooled sources"
    return f"{effect.mean_label} {effect.horizon} time {options.at:g}" if effect.horizon else ""


def _pseudo_outcomes_by_source(
    sample: RecordedSample, mean: ExternalMean, source: Index, options: Options
) -> Array:
    """Give the external rows' pseudo-outcomes, each derived from its own source alone."""
    rows, y = sample.external, mean.derived.y
    if sample.sources is None or not sample.response.derived:
        return y[rows]
    ends = np.cumsum(np.bincount(source))
    sources = np.split(rows.start + np.argsort(source, kind="stable"), ends[:-1])
    weight = np.append(np.ones(sample.n_trial), mean.weight)
    sources = [members for members in sources if weight[members].any()]
    for members in sources:
        weight[members] /= weight[members].mean()
    return sample.response.derive_each_source(sample, sources, weight, y, options)[rows]


def _adjusted_within_sources(
    sample: RecordedSample, mean: ExternalMean, y: Array, source: Index, weight: Array, k: int
) -> tuple[Array, Array, Array]:
    """Give the sources' means, the rows' residuals, and each mean's leverage ``g' (Z'Z)^-1 g``.

    If the sources differ in their covariates, the slopes of the pooled regression absorb part of
    the differences between the sources' means, and tau is understated. So the pooled residuals are
    regressed on the terms Z, centred within sources, which gives common slopes b. Each source's
    mean is corrected by ``g' b``, where g is the trial's mean of Z minus the source's weighted
    mean of Z. ``weight`` sums to one within each of the ``k`` sources.
    """
    rows, z, observed = sample.external, mean.model.basis.z, 1.0 * (weight > 0)
    columns = np.column_stack([z[rows], y - mean.model.mean[rows]])  # Z, then the pooled residual

    def source_means(weights: Array) -> Array:
        return np.array([np.bincount(source, weights * column, k) for column in columns.T]).T

    equal_weight = observed / np.maximum(np.bincount(source, observed, k), 1)[source]
    centred = (columns - source_means(equal_weight)[source]) * observed[:, None]
    cross_products, weighted_means = centred.T @ centred, source_means(weight)
    # By the pseudo-inverse, a term that is constant within every source keeps its pooled slope.
    values, vectors = eigen(cross_products[:-1, :-1])
    inverse = vectors / np.where(values > 1e-6, values, np.inf) @ vectors.T
    b, g = inverse @ cross_products[:-1, -1], z[sample.trial].mean(0) - weighted_means[:, :-1]
    mean_prediction = mean.value - mean.weight @ (mean.derived.y - mean.model.mean)[rows]
    means = mean_prediction + weighted_means[:, -1] + g @ b
    residual = centred[:, -1] - centred[:, :-1] @ b
    residual *= np.sqrt(observed.sum() / max(observed.sum() - np.sum(values > 1e-6), 1))
    return means, residual, quadratic_form(g, inverse)


def _on_link_scale(
    sample: RecordedSample,
    names: tuple[str, ...],
    means: Array,
    n: Array,
    squares: Array,
    df: Array,
    exposure: Array,
) -> ControlArms:
    """Put the sources' means on the link scale, with variances that are pooled across sources.

    A variance that is correlated with its source's mean would bias the inverse-variance average.
    So measurements get shrunken variances, and risks and rates share one quasi-likelihood
    dispersion. A source has ``n`` effective patients, with a sample variance of ``squares / df``.
    ``exposure`` is its mean time at risk for a rate, and otherwise 1.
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
        shrunken = (squares + _PRIOR_DF * pooled) / (df + _PRIOR_DF)
        return ControlArms(names, family.name, means, shrunken / n, n)
    means = np.clip(means, family.low, family.high)
    # The dispersion is the observed sum of squares over its binomial or Poisson expectation. Adding
    # one event's square to both keeps that ratio positive when there are almost no events.
    expected = df @ (family.slope(means) / exposure)
    one_event = np.average(exposure, weights=n) ** -2
    sizes = n * exposure * (expected + one_event) / (squares.sum() + one_event)
    from_counts = ControlArms.of_risks if family is BINOMIAL else ControlArms.of_rates
    return from_counts(names, means * sizes, sizes)


def source_notes(sample: RecordedSample, arms: ControlArms, options: Options) -> list[Note]:
    """Warn if the sources contradict the assumption, or are too few or too small."""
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
    # Published counts get their own note, from ``arms.notes``.
    events_in_rows = arms.scale is not GAUSSIAN and arms.events is None
    if events_in_rows and np.median(arms.variances) > 1 / _FEW_EVENTS:
        finding = (
            "Most of the external sources have only one or two events, or patients without "
            "one. The spread between control arms may then be understated."
        )
        notes.append(Note("drift", finding, "Merge small sources."))
    return notes


def source_level_notes(design: ModelMatrix, sources: Index | None) -> list[Note]:
    """Warn of terms that are constant within each source, as they absorb part of tau."""
    if sources is None:
        return []
    one_row = np.zeros(sources.max() + 1, np.intp)  # of each source
    one_row[sources] = np.arange(len(sources))
    columns = zip(design.names, design.matrix.T, strict=True)
    terms = tuple(name for name, x in columns if np.ptp(x) and (x == x[one_row][sources]).all())
    if not terms:
        return []
    finding = (
        f"The terms {SUBJECT} are constant within each source, so they explain away part of the "
        "sources' differences, and the spread between control arms is understated."
    )
    return [Note("data", finding, "Keep only terms that vary between a source's patients.", terms)]


def disagreement_notes(arms: ControlArms, options: Options) -> list[Note]:
    """Warn if the Q test rejects the assumed tau. There is no test if tau is estimated."""
    assumption = options.assumption
    if len(arms) < 2 or assumption.tau is None:
        return []
    p = arms.q_pvalue(assumption.tau)
    if p >= _Q_TEST_LEVEL:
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
    """Convert tau from the arms' link scale to the effect's scale, by the delta method."""
    mean = np.array(arms.predict(arms.tau).natural_mean)
    return float(arms.tau * arms.scale.slope(mean) / abs(options.effect.scale.slope(mean)))
