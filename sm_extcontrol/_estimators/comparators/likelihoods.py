"""Each arm's likelihood without covariates: binomial, Poisson, or normal with a known variance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln

from ..._core.arrays import Array, Index
from ..._core.control_arms import ControlArms
from ..._core.errors import EstimationError
from ..._core.families import BINOMIAL, GAUSSIAN, POISSON, Family
from ..._core.notes import Note
from ..._core.sample import RecordedSample
from ..estimates import PatientLevelAnalysis

_OVERDISPERSED = 1.5  # times a Poisson variance


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihoods of some arms' true means theta, on the link scale.

    Each is ``exp(total theta - size b(theta))``, where b is the family's cumulant function. A risk
    has its events as ``total`` and its patients as ``size``. A rate has its events and its time at
    risk. A mean m with the variance v has ``m / v`` and ``1 / v``.
    """

    family: Family
    total: Array
    size: Array

    def __add__(self, other: "Likelihood") -> "Likelihood":
        """Multiply the likelihoods, which updates a conjugate prior."""
        return Likelihood(self.family, self.total + other.total, self.size + other.size)

    def log(self, theta: Array) -> Array:
        """Give the log likelihood up to a constant. The arms run along the last axis."""
        if self.family is GAUSSIAN:  # in a form that keeps its precision far from zero
            return -self.size * (theta - self.total / self.size) ** 2 / 2
        cumulant = self.family.cumulant(theta, self.family.mean(theta))
        return self.total * theta - self.size * cumulant

    def normal_approximation(self) -> tuple[Array, Array]:
        """Give each arm's estimate and variance. A half is added to counts."""
        if self.family is GAUSSIAN:
            return self.total / self.size, 1 / self.size
        mean = (self.total + 0.5) / (self.size + (self.family is BINOMIAL))
        return self.family.link(mean), 1 / (self.size * self.family.slope(mean))

    def log_integral(self) -> Array:
        """Give the logarithm of the integral of ``exp(log(theta))``, which normalizes a prior."""
        if self.family is BINOMIAL:
            return betaln(self.total, self.size - self.total)
        if self.family is POISSON:
            return gammaln(self.total) - self.total * np.log(self.size)
        return np.log(2 * np.pi / self.size) / 2


class UnadjustedArms(NamedTuple):
    """All that the robust prior takes from the data."""

    treated: Likelihood
    control: Likelihood
    history: Likelihood  # of each external source, and then of each published arm
    patient_sd: float  # of a measurement; NaN for a risk or a rate
    notes: list[Note]


def unadjusted_arms(analysis: PatientLevelAnalysis) -> UnadjustedArms:
    """Summarize the trial's two arms and the earlier control arms."""
    sample, y = analysis.sample, analysis.derived.y
    arms = [_observed(sample, arm) for arm in sample.arms.values()]
    treated, control = (_likelihood(sample, y, [rows]) for rows in arms)
    (history, patient_sd), notes = _earlier_arms(analysis), _limitations(sample)
    if history.family is GAUSSIAN and np.isnan(patient_sd):
        patient_sd = _pooled_sd(y, arms)
        finding = (
            "The published arms give no SD between patients, so the robust prior takes its scale "
            f"from the trial's pooled SD, {patient_sd:.3g}."
        )
        remedy = "Give the history each arm's `n`, to fix the prior in advance."
        notes.append(Note("inference", finding, remedy))
    return UnadjustedArms(treated, control, history, patient_sd, notes)


def _observed(sample: RecordedSample, group: slice) -> Index:
    """Give the rows of a group that have an outcome."""
    return np.arange(sample.n)[sample.observed_rows(group)]


def _counts(sample: RecordedSample) -> tuple[Array, Array]:
    """Give each patient's events and time at risk. The time is 1 if there is no exposure."""
    return sample.response.endog, sample.response.arrays().get("exposure", np.ones(sample.n))


def _likelihood(
    sample: RecordedSample, y: Array, groups: list[Index], sd: float | None = None
) -> Likelihood:
    """Summarize each group of rows, without covariates.

    A mean's variance is taken as known. It comes from ``sd``, or else from the group's own SD.
    """
    family = sample.response.family
    if family is not GAUSSIAN:
        total, size = (np.array([x[rows].sum() for rows in groups]) for x in _counts(sample))
        return Likelihood(family, total, size)
    size = np.array([len(rows) / (sd or _pooled_sd(y, [rows])) ** 2 for rows in groups])
    return Likelihood(family, size * [y[rows].mean() for rows in groups], size)


def _pooled_sd(y: Array, groups: list[Index]) -> float:
    """Give the pooled SD within the groups of rows."""
    squares = sum(len(rows) * y[rows].var() for rows in groups)
    if not squares > 0:
        raise EstimationError(
            "The outcome does not vary within an arm, so the robust prior has no likelihood."
        )
    return float(np.sqrt(squares / sum(len(rows) - 1 for rows in groups)))


def _earlier_arms(analysis: PatientLevelAnalysis) -> tuple[Likelihood, float]:
    """Give each external source and published arm, and a measurement's SD between patients."""
    sample, parts, sds = analysis.sample, [], []
    if sample.n_external:
        rows = _observed(sample, sample.external)
        codes = np.zeros(len(rows)) if sample.sources is None else sample.sources[rows]
        sources, y, sd = (
            [rows[codes == code] for code in np.unique(codes)],
            analysis.derived.y,
            None,
        )
        if sample.response.family is GAUSSIAN:
            y = sample.response.derive_each_source(
                sample, sources, np.ones(sample.n), y, analysis.options
            )
            sources = [rows for rows in sources if not np.isnan(y[rows]).any()]
            sd = _pooled_sd(y, sources)
            sds.append((sd, sum(map(len, sources))))
        parts.append(_likelihood(sample, y, sources, sd))
    if (published := sample.published) is not None:
        parts.append(published_likelihood(published))
        if not np.isnan(published.patient_sd):
            sds.append((published.patient_sd, np.nansum(published.sizes)))
    total, size = (
        np.concatenate([vars(part)[name] for part in parts]) for name in ("total", "size")
    )
    variance = np.average([sd**2 for sd, _ in sds], weights=[n for _, n in sds]) if sds else np.nan
    return Likelihood(sample.response.family, total, size), float(np.sqrt(variance))


def published_likelihood(arms: ControlArms) -> Likelihood:
    """Give the arms' likelihoods.

    A risk or rate that has no count gets the count that implies its estimate and variance.
    """
    if arms.scale is GAUSSIAN:
        return Likelihood(GAUSSIAN, arms.estimates / arms.variances, 1 / arms.variances)
    # Undo the half that ``ControlArms`` adds to each cell.
    mean = arms.scale.mean(arms.estimates)
    size = 1 / (arms.variances * arms.scale.slope(mean))
    events, size = np.maximum(mean * size - 0.5, 0), size - (arms.scale is BINOMIAL)
    counted = ~np.isnan(arms.counts)
    return Likelihood(
        arms.scale, np.where(counted, arms.counts, events), np.where(counted, arms.sizes, size)
    )


def _limitations(sample: RecordedSample) -> list[Note]:
    """Warn where the trial's data contradict the robust prior's simple likelihood."""
    notes = []
    if n_missing := sample.n - sample.n_observed(slice(0, sample.n)):
        finding = (
            f"The robust prior has no model for missing outcomes, so it leaves out the {n_missing} "
            "patients who have none."
        )
        notes.append(Note("inference", finding))
    if not sample.constant_propensity and isinstance(sample.propensity, np.ndarray):
        finding = (
            "The robust prior compares the arms without adjustment, although the probability of "
            "treatment differs between patients. Its estimate can be confounded."
        )
        notes.append(Note("inference", finding))
    if sample.response.family is POISSON and (dispersion := _dispersion(sample)) > _OVERDISPERSED:
        finding = (
            f"The trial's counts have {dispersion:.1f} times the Poisson variance that the robust "
            "prior assumes, so its credible interval is too narrow."
        )
        notes.append(Note("inference", finding))
    return notes


def _dispersion(sample: RecordedSample) -> float:
    """Give the counts' sum of squared residuals within the arms, over its Poisson expectation."""
    (events, time), squares, expected = _counts(sample), 0.0, 0.0
    for rows in (_observed(sample, arm) for arm in sample.arms.values()):
        fitted = time[rows] * events[rows].sum() / time[rows].sum()
        squares, expected = squares + np.sum((events[rows] - fitted) ** 2), expected + fitted.sum()
    return squares / expected if expected else 1.0
