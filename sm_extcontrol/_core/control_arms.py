"""Earlier control arms: how far they differ, and what they predict of a new one.

On the link scale, study i estimates its true mean by y_i with a known variance v_i. The true
means, and a new trial's, are drawn from one normal distribution whose SD is tau.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri, ndtri

from .arrays import Array
from .families import BINOMIAL, FAMILIES, GAUSSIAN, POISSON, Family
from .notes import Note

UPPER_CONFIDENCE = 0.7  # one-sided, of the tau that is borrowed with
_ENOUGH_STUDIES, _ENOUGH_EVENTS = 4, 3


@dataclass(frozen=True, eq=False)
class ControlArms:
    """One entry for each study. It has no patient's data, and all its fields are plain.

    With one study, tau and all that follows from it are NaN.
    """

    names: tuple[str, ...]
    family: str  # whose link is their scale: "binomial" for risks, "poisson" for rates
    estimates: Array  # on that scale
    variances: Array
    sizes: Array  # the patients, or for a rate their time at risk; NaN if unknown
    events: Array | None = None  # as published; NaN for a study that gave no count
    quantity: str = ""  # what is estimated, if the family does not say: "restricted mean up to 12"

    @classmethod
    def of_risks(cls, names: tuple[str, ...], events: Array, n: Array) -> "ControlArms":
        """With a half added to both cells, a and b: y = log(a / b) and v = 1 / a + 1 / b."""
        a, b = events + 0.5, n - events + 0.5
        return cls(names, BINOMIAL.name, np.log(a / b), 1 / a + 1 / b, n, events)

    @classmethod
    def of_rates(cls, names: tuple[str, ...], events: Array, exposure: Array) -> "ControlArms":
        """With a = events + 1/2: y = log(a / exposure) and v = 1 / a."""
        a = events + 0.5
        return cls(names, POISSON.name, np.log(a / exposure), 1 / a, exposure, events)

    def __len__(self) -> int:
        return len(self.names)

    def joined(self, other: "ControlArms") -> "ControlArms":
        """Give these studies, and then the other's, which must be on the same scale."""
        assert other.family == self.family
        events = np.append(self.counts, other.counts)
        return replace(
            self,
            names=self.names + other.names,
            estimates=np.append(self.estimates, other.estimates),
            variances=np.append(self.variances, other.variances),
            sizes=np.append(self.sizes, other.sizes),
            quantity=self.quantity or other.quantity,
            events=None if np.isnan(events).all() else events,
        )

    @property
    def scale(self) -> Family:
        return FAMILIES[self.family]

    @property
    def counts(self) -> Array:
        """Each study's events; NaN where they are unknown."""
        return np.full(len(self), np.nan) if self.events is None else self.events

    @property
    def patient_sd(self) -> float:
        """Pool a measurement's SD: the root of the mean of n v, weighted by n - 1; or NaN."""
        known = self.sizes > 1
        if self.scale is not GAUSSIAN or not known.any():
            return np.nan
        n = self.sizes[known]
        return float(np.sqrt(np.average(n * self.variances[known], weights=n - 1)))

    def observed(self, alpha: float) -> Array:
        """Give a row for each study: its mean and limits, y -/+ z sqrt(v), on the natural scale.

        A count's mean is as published, with no half added, and its limits reach that far.
        """
        reach = -ndtri(alpha / 2) * np.sqrt(self.variances)
        mean, low, high = (self.scale.mean(self.estimates + k * reach) for k in (0, -1, 1))
        mean = np.where(np.isnan(self.counts), mean, self.counts / self.sizes)
        return np.column_stack([mean, np.minimum(low, mean), np.maximum(high, mean)])

    def q(self, tau: float = 0.0) -> float:
        """Give Q = sum(w (y - m)^2), with w = 1 / (v + tau^2) and m the mean weighted by w.

        At the true tau it is chi-squared on one less than the studies. At 0 it is Cochran's.
        """
        w = 1 / (self.variances + tau**2)
        return float(w @ (self.estimates - w @ self.estimates / w.sum()) ** 2)

    def q_pvalue(self, tau: float = 0.0) -> float:
        """Test that the true means' SD is at most ``tau``; at 0, that they are one."""
        return float(chdtrc(len(self) - 1, self.q(tau))) if len(self) > 1 else np.nan

    @cached_property
    def tau(self) -> float:
        """Paule and Mandel's estimate, at which Q is its expectation."""
        return self._tau_at(len(self) - 1)

    @cached_property
    def tau_upper(self) -> float:
        """The tau to borrow with. An upper limit pays for not knowing it."""
        return self._tau_at(chdtri(len(self) - 1, UPPER_CONFIDENCE))

    def tau_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give the Q-profile limits (Viechtbauer 2007): where Q meets chi-squared's quantiles."""
        low, high = chdtri(len(self) - 1, [alpha / 2, 1 - alpha / 2])
        return self._tau_at(low), self._tau_at(high)

    def predict(self, tau: float | None = None) -> "Prediction":
        """Predict a new arm's true mean, at a prespecified ``tau`` or else at ``tau_upper``.

        With w = 1 / (v + tau^2), it is the mean weighted by w, with variance tau^2 + 1 / sum(w).
        """
        tau = self.tau_upper if tau is None else tau
        w = 1 / (self.variances + tau**2)
        shares = w / w.sum()
        mean, variance = float(shares @ self.estimates), float(tau**2 + 1 / w.sum())
        return Prediction(self, tau, shares, mean, variance)

    def notes(self, tau: float | None = None) -> list[Note]:
        """Say where the prediction is weak. ``tau`` is a prespecified one."""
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
                "patients had one. Their normal approximation is poor, and makes the predicted "
                "control result less extreme than it is."
            )
            notes.append(Note("inference", finding))
        return notes

    def _tau_at(self, target: float) -> float:
        """Solve Q(tau) = target. Q falls as tau grows, and the answer is 0 if it starts lower."""
        if len(self) < 2:
            return np.nan
        if self.q() <= target:
            return 0.0
        # Q is under the plain sum of squares over tau^2, so the root is well short of this.
        far = 2 * np.sqrt(len(self) * self.estimates.var() / target)
        return float(brentq(lambda tau: self.q(tau) - target, 0, far, xtol=1e-12 * far))


@dataclass(frozen=True, eq=False)
class Prediction:
    """What earlier arms say of a new arm's true mean, on their link scale."""

    arms: ControlArms
    tau: float  # that was used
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
        """By the delta method."""
        return float(self.arms.scale.slope(np.array(self.natural_mean)) ** 2 * self.variance)

    def interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give mean -/+ z sd, taken to the natural scale."""
        reach = -ndtri(alpha / 2) * self.sd
        low, high = self.arms.scale.mean(np.array([self.mean - reach, self.mean + reach]))
        return float(low), float(high)

    @property
    def effective_size(self) -> float:
        """The controls whose mean is as precise: one patient's variance over the prediction's.

        One patient's is m (1 - m) for a risk, and the pooled SD squared for a measurement. For
        a rate it is m, and the size is a time at risk.
        """
        scale, mean = self.arms.scale, np.array(self.natural_mean)
        one = self.arms.patient_sd**2 if scale is GAUSSIAN else float(scale.slope(mean))
        return one / self.natural_variance
