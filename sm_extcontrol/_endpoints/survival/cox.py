"""Cox's model of two groups: the hazard ratio, the log-rank test and the test of proportionality.

Each patient's pseudo-outcome is their score residual, after Ye, Shao and Yi (2024). The test for a
trend is that of Grambsch and Therneau (1994).
"""

import numpy as np
from scipy.optimize import brentq

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError
from ..._core.families import expit
from ..._core.rows import cells_of
from .kaplan_meier import RiskSets, reverse_cumsum

_LARGEST_LOG_RATIO = 50.0
_MAX_ITERATIONS, _TOLERANCE = 200, 1e-6


class RiskTable:
    """A column for each time, in each stratum, at which an event finds both groups at risk.

    No other event says anything about their ratio. ``events`` and ``at_risk`` are weighted
    totals, with a row for the treated (d1, Y1) and one for the controls (d0, Y0). At a log ratio b,
    an event is a treated patient's with the chance ``p = Y1 e^b / (Y1 e^b + Y0)``.
    """

    def __init__(
        self, time: Array, event: Mask, weight: Array, treated: Mask, strata: Index | None = None
    ) -> None:
        self.event, self.weight, self.arms = event, weight, (treated, ~treated)
        times, time_index = np.unique(time, return_inverse=True)
        stratum = np.zeros(len(times), np.intp)
        if strata is not None:
            pairs, time_index = np.unique(
                strata.astype(np.int64) * len(times) + time_index, return_inverse=True
            )
            stratum, times = pairs // len(times), times[pairs % len(times)]
        # The strata lie end to end, so a sum within one is a difference of running totals.
        sizes = np.bincount(stratum)
        ends = np.cumsum(sizes)
        self._time_index, self._stratum_start = time_index, (ends - sizes)[stratum[time_index]]
        events, at_risk = np.empty((2, 2, len(times)))
        for k, arm in enumerate(self.arms):
            events[k] = np.bincount(time_index, weight * event * arm)
            later = np.append(reverse_cumsum(np.bincount(time_index, weight * arm)), 0.0)
            at_risk[k] = later[:-1] - later[ends[stratum]]
        self._kept = kept = (at_risk.min(0) > 0) & (events.sum(0) > 0)
        self.times, self.events, self.at_risk = times[kept], events[:, kept], at_risk[:, kept]
        self._count = self.events.sum(0)
        self._log_odds = np.log(self.at_risk[0] / self.at_risk[1])

    @property
    def compared(self) -> Mask:
        """Whether each patient had an event that is in the table."""
        return self.event & self._kept[self._time_index]

    def estimate(self) -> float:
        """Give Cox's log hazard ratio, the root of ``sum(score)``; ties are Breslow's."""
        totals = self.events.sum(1)
        if not totals.all():
            raise EstimationError(
                f"The {('control' if totals[0] else 'treated')} arm has no events while the other "
                "is at risk, so the hazard ratio is zero or infinite.",
                "Choose an `effect` that compares the arms at a horizon, and give `at`.",
            )
        return brentq(
            lambda b: self.score(b).sum(), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO, xtol=1e-14
        )

    def score(self, log_ratio: float) -> Array:
        """Give the treated arm's observed less expected events, ``d1 - d p``, in each column."""
        return self.events[0] - self._count * expit(self._log_odds + log_ratio)

    def information(self, log_ratio: float) -> Array:
        """Give ``d p (1 - p)``, minus the derivative of ``score``."""
        p = expit(self._log_odds + log_ratio)
        return self._count * p * (1 - p)

    def logrank_variance(self) -> float:
        """Give the summed score's variance at no effect, ``sum(d p (1 - p) (Y - d) / (Y - 1))``.

        It is the hypergeometric one, and needs equal weights.
        """
        at_risk = self.at_risk.sum(0)
        return float(self.information(0.0) @ ((at_risk - self._count) / (at_risk - 1)))

    def residuals(self, log_ratio: float, time_weight: Array | float = 1.0) -> Array:
        """Give each patient's observed less expected events, weighted as the score weights them.

        A treated patient's is ``sum_t time_weight ((1 - p) dN - d p (1 - p) / Y1)`` while they are
        at risk, and a control's has p and Y0 for 1 - p and Y1. This is the derivative of
        ``sum(time_weight * score)`` in the patient's weight, and minus that for a control.
        """
        p, information = expit(self._log_odds + log_ratio), self.information(log_ratio)
        out = np.empty(len(self.event))
        for arm, score_weight, at_risk in zip(self.arms, (1 - p, p), self.at_risk, strict=True):
            jump, expected = np.zeros((2, len(self._kept)))
            jump[self._kept] = time_weight * score_weight
            expected[self._kept] = time_weight * information / at_risk
            time_index, cumulative = self._time_index[arm], np.append(0.0, np.cumsum(expected))
            compensator = cumulative[time_index + 1] - cumulative[self._stratum_start[arm]]
            out[arm] = self.event[arm] * jump[time_index] - compensator
        return out


def cox_outcomes(
    table: RiskTable, strata: Index | None = None, small_sample: bool = False
) -> Array:
    """Give pseudo-outcomes whose difference in means is Cox's log hazard ratio.

    Each is ``b A + n r / I``: ``b`` is the estimate, ``A`` the treatment, ``n`` the size of the
    patient's arm, ``r`` their centred score residual, and ``I`` the information. The variance of
    the difference is Lin and Wei's robust variance.
    """
    estimate = table.estimate()
    residuals = _scaled_residuals(table, estimate, strata, small_sample)
    return estimate * table.arms[0] + residuals / table.information(estimate).sum()


def logrank_outcomes(
    table: RiskTable, strata: Index | None, small_sample: bool, equal_weights: bool
) -> Array:
    """Give pseudo-outcomes whose difference in means, over its standard error, is the log-rank z.

    Each is ``(U A + n r) / I``, as in ``cox_outcomes`` but at a hazard ratio of one, where ``U`` is
    the score. With equal weights the residuals are rescaled to the hypergeometric variance, which
    is more stable than their empirical variance when events are few.
    """
    residuals = _scaled_residuals(table, 0.0, strata, small_sample)
    squares = residuals**2
    if small_sample and strata is not None:
        # The usual variance is unbiased, so allow for the estimators' correction for each cell.
        squares *= _bessel(cells_of(strata, table.arms))
    variance = sum(squares[arm].sum() / arm.sum() ** 2 for arm in table.arms)
    if not variance > 0:
        raise EstimationError(
            "Too few events occur while both arms are at risk for a log-rank test.",
            "Check the event indicator, and merge any small strata.",
        )
    if equal_weights:
        residuals *= np.sqrt(table.logrank_variance() / variance)
    return (table.score(0.0).sum() * table.arms[0] + residuals) / table.information(0.0).sum()


def _scaled_residuals(
    table: RiskTable, log_ratio: float, strata: Index | None, small_sample: bool
) -> Array:
    """Give the score residuals times their arm's size, centred in each arm of each stratum.

    Centring within strata means that no weighting of the strata can change the arms' means.
    """
    out, cells = table.residuals(log_ratio), cells_of(strata, table.arms)
    if small_sample and strata is not None:
        # Estimating a stratum's baseline hazard shrinks its residuals' variance, by half in a
        # pair. The estimators correct for that by cell, which misses strata merged into one cell.
        shared = np.bincount(strata)[strata] < np.bincount(cells)[cells]
        out[shared] *= np.sqrt(_bessel(strata)[shared])
    for arm in table.arms:
        weight = table.weight[arm]
        out[arm] = weight.sum() * _centred(out[arm], weight, cells[arm])
    return out


def _bessel(groups: Index) -> Array:
    """Give n / (n - 1) for each patient's group; one for a patient who is alone."""
    sizes = np.bincount(groups)[groups]
    return sizes / np.maximum(sizes - 1, 1)


def _centred(residual: Array, weight: Array, cells: Index) -> Array:
    """Centre in each cell, but keep the sum of squares, which is the robust variance."""
    centred = (
        residual - np.bincount(cells, weight * residual)[cells] / np.bincount(cells, weight)[cells]
    )
    before, after = (np.linalg.norm(weight * each) for each in (residual, centred))
    return centred * (before / after if after > 1e-9 * before else 0.0)


def martingale_residuals(time: Array, event: Mask, trial_event: Mask) -> Array:
    """Give the external rows' pseudo-outcomes, which are scaled martingale residuals.

    Each is ``(event - H(time)) / q``, where ``H`` is the Nelson-Aalen cumulative hazard and ``q``
    is the share of the trial that had an event. Dividing by ``q`` gives them the scale of the trial
    controls' pseudo-outcomes under no effect, and does not depend on the assignment.
    """
    sets = RiskSets.of(time, event, np.ones(len(time)))
    return (event - np.cumsum(sets.hazard)[sets.time_index]) / trial_event.mean()


def source_outcomes(
    time: Array, event: Mask, weight: Array, sources: list[Index], reference: Array
) -> Array:
    """Give pseudo-outcomes whose mean in each source is its log hazard ratio to the pooled sources.

    Cox's model with a ratio r for each source is fitted by alternating two steps: Breslow's
    cumulative hazard H, and ``r = (O + 1/2) / (E + 1/2)``. O is the source's events, and E its sum
    of H(time). H is scaled so that patients with the follow-up times ``reference`` expect as many
    events under H as under the sources' pooled hazard. A pseudo-outcome is log r plus the centred
    martingale residual ``event - r H(time)``, scaled so that log r has the variance ``1 / (O +
    1/2)``. A source with E = 0 gets NaN.
    """
    y, rows = np.full(len(time), np.nan), np.concatenate(sources)
    source = np.repeat(np.arange(len(sources)), list(map(len, sources)))
    weight, event = weight[rows], event[rows]
    sets = RiskSets.of(time[rows], event, weight)
    reference_at_risk = len(reference) - np.searchsorted(np.sort(reference), sets.times)
    pooled, observed = reference_at_risk @ sets.hazard, np.bincount(source, weight * event) + 0.5
    ratio = np.ones(len(sources))
    for _ in range(_MAX_ITERATIONS):
        hazard = sets.events / reverse_cumsum(np.bincount(sets.time_index, weight * ratio[source]))
        cumulative = np.cumsum(hazard * pooled / (reference_at_risk @ hazard))[sets.time_index]
        expected = np.bincount(source, weight * cumulative)
        before, ratio = ratio, observed / (expected + 0.5)
        if np.abs(ratio / before - 1).max() < _TOLERANCE:
            break
    size, residual = np.bincount(source, weight), event - ratio[source] * cumulative
    residual -= (np.bincount(source, weight * residual) / size)[source]
    # The residuals' empirical variance would give a source with no events the most precision.
    squares = np.maximum(np.bincount(source, weight * residual**2), 1e-12)
    pseudo = np.log(ratio)[source] + residual * (size / np.sqrt(observed * squares))[source]
    y[rows] = np.where(expected[source] > 0, pseudo, np.nan)
    return y


def trend_statistic(table: RiskTable, pooled: RiskSets, equal_weights: bool) -> float:
    """Give a chi-square on 1 degree of freedom for a trend in the log hazard ratio.

    It is ``sum(g score) ** 2 / sum(g ** 2 information)``. The time scale ``g`` is the ``pooled``
    Kaplan-Meier curve just before each event, centred, so that a few late events cannot dominate.
    Unequal weights need the robust variance.
    """
    estimate = table.estimate()
    information = table.information(estimate)
    g = 1 - pooled.survival_before[np.searchsorted(pooled.times, table.times)]
    if not np.ptp(g):
        raise EstimationError(
            "The events all occur at one time, so no change in the hazard ratio can be seen."
        )
    # Centring allows for the hazard ratio's being estimated.
    g -= np.average(g, weights=information)
    if equal_weights:
        variance = information @ g**2
    else:
        variance = np.sum((table.weight * table.residuals(estimate, g)) ** 2)
    return float((g @ table.score(estimate)) ** 2 / variance)
