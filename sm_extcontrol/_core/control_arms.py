"""A random-effects meta-analysis of earlier control arms, and its prediction for a new trial.

On the link scale, study i estimates its true mean by y_i with a known variance v_i. The true
means, and a new trial's, are drawn from one normal distribution whose SD is tau.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri, gammaincinv, ndtri

from .arrays import Array, Mask
from .families import BINOMIAL, FAMILIES, GAUSSIAN, POISSON, Family
from .notes import Note

UPPER_CONFIDENCE = 0.7  # the one-sided confidence level of ``tau_upper``
_ENOUGH_STUDIES, _ENOUGH_EVENTS = 4, 3
_SMALLEST_Q = 1e-150  # below this, tau squared could overflow


@dataclass(frozen=True, eq=False)
class ControlArms:
    """Summary data of earlier control arms, with one array entry for each study.

    With a single study, tau and every result that depends on tau are NaN.
    """

    names: tuple[str, ...]
    family: str  # "binomial" for proportions, "poisson" for rates, else "gaussian"
    estimates: Array  # on the family's link scale
    variances: Array
    sizes: Array  # the patients, or for a rate their time at risk; NaN if unknown
    events: Array | None = None  # as published; NaN for a study that gave no count
    quantity: str = ""  # what is estimated, if the family does not say: "restricted mean up to 12"
    visits: tuple[str, ...] = ()  # over which a repeated outcome is averaged; empty if unknown
    limits: tuple[float, float] = (-np.inf, np.inf)  # of ``quantity``, as 0 and 1 are of survival
    doubts: tuple[Note, ...] = ()  # about the data, from when it was read
    # For counts: each study's proportion or rate with no half added, and the size n that gives it
    # a binomial or Poisson variance. Both are None for measurements, and for counts that were
    # stored before format 5, which keep the prediction that they had.
    raw_means: Array | None = None
    effective_sizes: Array | None = None

    @classmethod
    def of_risks(cls, names: tuple[str, ...], events: Array, n: Array) -> "ControlArms":
        """Build arms of log odds, y = log(a / b), with variances v = 1 / a + 1 / b.

        a and b are the patients with and without the event, each plus 1/2.
        """
        a, b = events + 0.5, n - events + 0.5
        return cls(
            names,
            BINOMIAL.name,
            np.log(a / b),
            1 / a + 1 / b,
            n,
            events,
            raw_means=events / n,
            effective_sizes=n,
        )

    @classmethod
    def of_rates(cls, names: tuple[str, ...], events: Array, exposure: Array) -> "ControlArms":
        """Build arms of log rates: y = log(a / exposure) and v = 1 / a, with a = events + 1/2."""
        a = events + 0.5
        return cls(
            names,
            POISSON.name,
            np.log(a / exposure),
            1 / a,
            exposure,
            events,
            raw_means=events / exposure,
            effective_sizes=exposure,
        )

    def __len__(self) -> int:
        return len(self.names)

    def names_where(self, rows: Mask) -> tuple[str, ...]:
        return tuple(self.names[k] for k in np.flatnonzero(rows))

    def joined(self, other: "ControlArms") -> "ControlArms":
        """Append the studies of ``other``, which must have the same family."""
        assert other.family == self.family
        events = np.append(self.counts, other.counts)
        return replace(
            self,
            names=self.names + other.names,
            estimates=np.append(self.estimates, other.estimates),
            variances=np.append(self.variances, other.variances),
            sizes=np.append(self.sizes, other.sizes),
            quantity=self.quantity or other.quantity,
            doubts=self.doubts + other.doubts,
            events=None if np.isnan(events).all() else events,
            raw_means=_appended(self.raw_means, other.raw_means),
            effective_sizes=_appended(self.effective_sizes, other.effective_sizes),
        )

    def overdispersed(self, factor: Array) -> "ControlArms":
        """Multiply each study's variance by its ``factor``."""
        sizes = None if self.effective_sizes is None else self.effective_sizes / factor
        return replace(self, variances=self.variances * factor, effective_sizes=sizes)

    @property
    def scale(self) -> Family:
        return FAMILIES[self.family]

    @property
    def counts(self) -> Array:
        """Each study's events; NaN where they are unknown."""
        return np.full(len(self), np.nan) if self.events is None else self.events

    @property
    def sorted_rows(self) -> tuple[tuple[float, ...], ...]:
        """Each study's estimate, variance and size (0 if unknown), for comparing sets of studies.

        The result does not depend on the studies' names or order.
        """
        columns = self.estimates, self.variances, np.nan_to_num(self.sizes)
        return tuple(sorted(zip(*(column.tolist() for column in columns), strict=True)))

    @property
    def patient_sd(self) -> float:
        """The pooled SD between patients, sqrt(sum((n - 1) n v) / sum(n - 1)).

        It is NaN for risks and rates, and if no study's size is known.
        """
        known = self.sizes > 1
        if self.scale is not GAUSSIAN or not known.any():
            return np.nan
        n = self.sizes[known]
        return float(np.sqrt(np.average(n * self.variances[known], weights=n - 1)))

    def observed(self, alpha: float) -> Array:
        """Give a row for each study: its mean and limits, y -/+ z sqrt(v), on the natural scale.

        A risk or rate is shown as published, with no half added, and its interval is extended
        to include it.
        """
        half_width = -ndtri(alpha / 2) * np.sqrt(self.variances)
        mean, low, high = (self.scale.mean(self.estimates + k * half_width) for k in (0, -1, 1))
        mean = np.where(np.isnan(self.counts), mean, self.counts / self.sizes)
        rows = np.column_stack([mean, np.minimum(low, mean), np.maximum(high, mean)])
        return np.clip(rows, *self.limits)

    def q(self, tau: float = 0.0) -> float:
        """Give Q = sum(w (y - m)^2), with w = 1 / (v + tau^2) and m the mean weighted by w.

        At the true tau, Q is chi-squared on k - 1 degrees of freedom, for k studies. Q(0) is
        Cochran's statistic.
        """
        w = 1 / (self.variances + tau**2)
        return float(w @ (self.estimates - w @ self.estimates / w.sum()) ** 2)

    def q_pvalue(self, tau: float = 0.0) -> float:
        """Test that the SD of the true means is at most ``tau``. At 0 this tests homogeneity."""
        return float(chdtrc(len(self) - 1, self.q(tau))) if len(self) > 1 else np.nan

    @cached_property
    def tau(self) -> float:
        """Paule and Mandel's estimate: the tau at which Q equals its expectation, k - 1."""
        return self._tau_at(len(self) - 1)

    @cached_property
    def tau_upper(self) -> float:
        """An upper confidence limit of tau. Predictions use it to allow for tau's uncertainty."""
        return self._tau_at(chdtri(len(self) - 1, UPPER_CONFIDENCE))

    def tau_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give the Q-profile limits (Viechtbauer 2007): where Q meets chi-squared's quantiles."""
        df = len(self) - 1
        # The lower quantile comes from its own tail, since 1 - alpha / 2 can round to 1.
        upper_quantile, lower_quantile = chdtri(df, alpha / 2), 2 * gammaincinv(df / 2, alpha / 2)
        return self._tau_at(upper_quantile), self._tau_at(lower_quantile)

    def predict(self, tau: float | None = None) -> "Prediction":
        """Predict a new arm's true mean, at a prespecified ``tau`` or else at ``tau_upper``.

        The prediction is a weighted mean of the studies. With the weights w = 1 / (v + tau^2), its
        variance is tau^2 + 1 / sum(w).
        """
        tau = self.tau_upper if tau is None else tau
        if self.raw_means is None:
            w = 1 / (self.variances + tau**2)
            mean = float(w @ self.estimates / w.sum())
        else:
            w, mean = self._mean_of_counts(tau)
        return Prediction(self, tau, w / w.sum(), mean, float(tau**2 + 1 / w.sum()))

    def notes(self, tau: float | None = None) -> list[Note]:
        """Warn of few studies or few events. ``tau`` is the prespecified value, if any."""
        notes = []
        if tau is None and len(self) < _ENOUGH_STUDIES:
            finding = (
                f"The spread between control arms rests on only {len(self)} studies, so it is "
                "poorly known."
                if len(self) > 1
                else "The spread between control arms cannot be estimated from one study."
            )
            remedy = "Add studies, or prespecify tau as a number in fit(heterogeneity=)."
            notes.append(Note("inference", finding, remedy))
        rarer = self.counts
        if self.scale is BINOMIAL:
            rarer = np.minimum(rarer, self.sizes - rarer)
        if 2 * np.count_nonzero(rarer < _ENOUGH_EVENTS) > len(self):
            finding = (
                f"Most of the studies have under {_ENOUGH_EVENTS} events, or all but that few "
                "patients had one. Their normal approximation is poor, so the spread between "
                "control arms may be understated."
            )
            notes.append(Note("inference", finding))
        return notes

    def _mean_of_counts(self, tau: float) -> tuple[Array, float]:
        """Give the studies' weights, and the link of their weighted mean proportion or rate.

        The weighted mean of y would overstate a rare event: the added half raises each y, and a
        study with more events gets a smaller v. So the raw means are averaged instead, with the
        weights 1 / (v0 + tau^2), where v0 is a study's variance at the pooled proportion or rate.
        """
        means, n, scale = self.raw_means, self.effective_sizes, self.scale
        assert means is not None and n is not None
        half_event = 0.5 / (n.sum() + (scale is BINOMIAL))  # keeps the link finite with no events

        def weighted_mean(weights: Array) -> Array:
            mean = np.array(weights @ means / weights.sum())
            return np.clip(mean, scale.low + half_event, scale.high - half_event)

        w = 1 / (1 / (n * scale.slope(weighted_mean(n))) + tau**2)
        return w, float(scale.link(weighted_mean(w)))

    def _tau_at(self, target: float) -> float:
        """Solve Q(tau) = target. Q decreases in tau, so give 0 if Q(0) is below the target."""
        if len(self) < 2:
            return np.nan
        if self.q() <= target:
            return 0.0
        if target < _SMALLEST_Q:
            return np.inf
        # Q(tau) <= sum((y - mean(y))^2) / tau^2, so the root lies below this limit.
        upper = 2 * np.sqrt(len(self) * self.estimates.var() / target)
        return float(brentq(lambda tau: self.q(tau) - target, 0, upper, xtol=1e-12 * upper))


def _appended(first: Array | None, second: Array | None) -> Array | None:
    return None if first is None or second is None else np.append(first, second)


@dataclass(frozen=True, eq=False)
class Prediction:
    """The normal predictive distribution of a new arm's true mean, on the link scale."""

    arms: ControlArms
    tau: float  # the value that the prediction uses
    weights: Array  # each study's; they sum to 1
    mean: float
    variance: float

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.variance))

    @property
    def natural_mean(self) -> float:
        """The prediction as a risk, a rate or a mean."""
        return float(self.arms.scale.mean(np.array(self.mean)))

    @property
    def natural_variance(self) -> float:
        """The variance on the scale of ``natural_mean``, by the delta method."""
        return float(self.arms.scale.slope(np.array(self.natural_mean)) ** 2 * self.variance)

    def interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give mean -/+ z sd, taken to the natural scale and kept within the arms' limits."""
        half_width = -ndtri(alpha / 2) * self.sd
        ends = self.arms.scale.mean(self.mean + np.array([-half_width, half_width]))
        low, high = np.clip(ends, *self.arms.limits)
        return float(low), float(high)

    @property
    def effective_size(self) -> float:
        """The effective sample size: one patient's variance over the prediction's variance.

        One patient's variance is m (1 - m) for a risk m, and the pooled SD squared for a
        measurement. For a rate m the variance is m, and the size is a time at risk.
        """
        scale, mean = self.arms.scale, np.array(self.natural_mean)
        unit_variance = self.arms.patient_sd**2 if scale is GAUSSIAN else float(scale.slope(mean))
        return unit_variance / self.natural_variance
