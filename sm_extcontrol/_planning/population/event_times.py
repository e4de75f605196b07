"""Censored times whose marginal hazards are exactly proportional between the arms.

A patient's time on control comes from the regression. With H the population's cumulative hazard,
the time on treatment solves H(treated time) = H(control time) / hazard ratio. The treated survival
curve is then the control curve to the power of the ratio, and the unadjusted Cox estimate converges
to that ratio under any censoring and allocation. Shifting the linear predictor instead would give
a marginal hazard ratio that changes with time.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from ..._core.arrays import Array, Index, Mask
from ..._core.control_arms import ControlArms
from ..._core.families import POISSON
from ..._core.notes import Note
from ..._core.regression import working_models
from ..._core.regression.basis import orthonormalize
from ..._core.rows import ModelMatrix
from ..._endpoints.survival.effects import (
    HAZARD_RATIO,
    RMST_DIFFERENCE,
    RMST_RATIO,
    SURVIVAL_DIFFERENCE,
)
from ..._endpoints.survival.endpoint import Survival
from ..._output.text.wording import significant
from .base import LABEL, Estimand, Population, VarianceComponents, out_of_reach
from .follow_up import Censoring, FollowUp, Timing, midpoints
from .natural_units import MedianTimes, NaturalUnits, measured
from .patients import Registry, percent

_EVENTS_IN_A_PIECE, _MOST_PIECES, _MOST_ITERATIONS = 20, 8, 200


@dataclass(frozen=True, eq=False)
class Baseline:
    """A piecewise constant hazard. The last piece extends to infinity."""

    starts: Array
    hazards: Array

    @property
    def _cumulative_at_starts(self) -> Array:
        return np.append(0.0, np.cumsum(self.hazards[:-1] * np.diff(self.starts)))

    def cumulative(self, t: Array) -> Array:
        k = np.searchsorted(self.starts, t, side="right") - 1
        return self._cumulative_at_starts[k] + self.hazards[k] * (t - self.starts[k])

    def time(self, cumulative: Array) -> Array:
        """Invert the cumulative hazard."""
        k = np.searchsorted(self._cumulative_at_starts, cumulative, side="right") - 1
        return self.starts[k] + (cumulative - self._cumulative_at_starts[k]) / self.hazards[k]


def fit_hazards(
    time: Array, event: Mask, design: ModelMatrix
) -> tuple[Baseline, Array, list[Note]]:
    """Give the baseline and each row's log relative hazard, by maximum likelihood.

    Given the baseline this is a Poisson regression, and given the regression each piece's
    hazard is its events over its time at risk. The fit alternates between the two.
    """
    # An event at time zero must have had some time at risk.
    time = np.maximum(time, time[time > 0].min() / 2)
    pieces = np.clip(event.sum() // _EVENTS_IN_A_PIECE, 1, _MOST_PIECES)
    cuts = np.unique(np.quantile(time[event], np.arange(1, pieces) / pieces, method="lower"))
    cuts = cuts[cuts < time[event].max()]
    starts = np.append(0.0, cuts)
    at_risk = np.clip(time[:, None] - starts, 0, np.diff(starts, append=np.inf))
    events = np.bincount(np.searchsorted(cuts, time[event]))
    rows = slice(0, len(time))
    basis, linear = orthonormalize(design, rows, len(time)), np.zeros(len(time))
    for _ in range(_MOST_ITERATIONS):
        expected = at_risk @ (events / (np.exp(linear) @ at_risk))
        problem = working_models.Problem(LABEL, POISSON, event / expected, rows, expected)
        model, notes = working_models.fit(problem, basis)
        change, linear = np.ptp(model.linear - linear), model.linear
        if change < 1e-7:
            break
    return Baseline(starts, events / (np.exp(linear) @ at_risk)), linear, notes


_LARGEST_LOG_RATIO = 6.0
_VARIANCE_STEPS = 100
_MOST_EXTRAPOLATION = 1.5


@dataclass(frozen=True, eq=False)
class EventTimes(Population):
    """A generator of censored times. An offset is a marginal log hazard ratio."""

    baseline: Baseline
    linear: Array
    # The population's log cumulative hazard, tabulated against the baseline's.
    log_baseline: Array
    log_marginal: Array
    trial: FollowUp
    external: Censoring
    probability: Array  # that a trial patient is drawn from each row
    event_share: float  # in the data
    sources: ControlArms | None = None

    @classmethod
    def fit(
        cls, response: Survival, registry: Registry, timing: Timing
    ) -> tuple["EventTimes", list[Note]]:
        time, event = response.time, response.event
        trial = timing.schedule(time.max())
        assert trial is not None
        if event.sum() < 3:
            raise ValueError(
                f"`data` has {event.sum()} events; a scenario needs 3 or more. Check the event "
                "in Surv(time, event)."
            )
        baseline, linear, notes = fit_hazards(time, event, registry.design)
        if trial.longest > _MOST_EXTRAPOLATION * time.max():
            finding = (
                f"The trial lasts {trial.longest:g}, but the data's times end at {time.max():g}, "
                "so the later hazard is extrapolated."
            )
            notes = [*notes, Note("data", finding, "Check the units of `accrual` and `follow_up`.")]
        cumulative = baseline.cumulative(time)
        linear, sources = registry.without_sources(linear, cumulative * np.exp(linear))
        table = _marginal_hazard(linear, registry.probability)
        if sources is not None:
            sources = _marginal_effects(sources, cumulative[event & (cumulative > 0)], *table)
        censoring, event_share = Censoring.fit(time, event), float(np.mean(1.0 * event))
        return cls(
            baseline, linear, *table, trial, censoring, registry.probability, event_share, sources
        ), notes

    @property
    def arguments(self) -> dict[str, Any]:
        return self.trial.arguments

    def event_driven(self) -> tuple["EventTimes", float]:
        return replace(self, trial=replace(self.trial, ends=False)), self.trial.accrual

    def survival(self, t: Array, offset: float = 0.0) -> Array:
        """Give an arm's curve, ``exp(-H(t) exp(offset))``."""
        with np.errstate(divide="ignore"):
            at = np.log(self.baseline.cumulative(t))
        return np.exp(-np.exp(np.interp(at, self.log_baseline, self.log_marginal) + offset))

    def median(self, offset: float = 0.0) -> float:
        """Give an arm's median time to the event."""
        at = np.interp(np.log(np.log(2)) - offset, self.log_marginal, self.log_baseline)
        return float(self.baseline.time(np.exp(at)))

    def effect(self, offset: float, estimand: Estimand) -> float:
        if estimand.effect == HAZARD_RATIO:
            return offset
        if estimand.effect not in (SURVIVAL_DIFFERENCE, RMST_DIFFERENCE, RMST_RATIO):
            raise ValueError(
                f"effect={estimand.effect.name!r} has no known true value here: this scenario "
                "makes hazards proportional between the arms as wholes, not within groups of "
                "patients. Plan with 'log_hazard_ratio', or write a CustomScenario."
            )
        if estimand.at > self.trial.longest:
            raise ValueError(
                f"`at` of {estimand.at:g} is past the trial's end, which `accrual` and "
                f"`follow_up` put at {self.trial.longest:g}. Choose an earlier horizon."
            )
        if estimand.effect.proportion:
            at = np.array(float(estimand.at))
            return float(self.survival(at, offset) - self.survival(at))
        edges, middles = midpoints(estimand.at)
        treated, control = (self.survival(middles, each) @ np.diff(edges) for each in (offset, 0.0))
        return float(estimand.effect.of(treated, control))

    def offset(self, name: str, value: float, estimand: Estimand) -> float:
        ends = (-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        low, high = sorted(self.effect(end, estimand) for end in ends)
        if value == 0:
            return 0.0
        if not low < value < high:
            raise out_of_reach(name, value, estimand, low, high)
        return brentq(lambda offset: self.effect(offset, estimand) - value, *ends, xtol=1e-14)

    def events(self, offset: float) -> float:
        """Give a patient's probability of an observed event: ``-integral Pr(followed to t) dS``."""
        edges, middles = midpoints(self.trial.longest)
        return float(
            -np.diff(self.survival(edges, offset)) @ self.trial.probability_followed(middles)
        )

    def draw(self, rows: Index, offset: Array, n_trial: int, rng: np.random.Generator) -> Survival:
        on_control = np.log(rng.standard_exponential(len(rows))) - self.linear[rows]
        marginal = np.interp(on_control, self.log_baseline, self.log_marginal) - offset
        time = self.baseline.time(np.exp(np.interp(marginal, self.log_marginal, self.log_baseline)))
        end = np.append(self.trial.draw(n_trial, rng), self.external.draw(len(rows) - n_trial, rng))
        return Survival(np.minimum(time, end), time <= end)

    def natural_units(self, offset: float, n_treated: float, n_control: float) -> NaturalUnits:
        return MedianTimes(
            self.events(offset),
            self.events(0.0),
            n_treated,
            n_control,
            medians=(self.median(offset), self.median()),
            hazard_ratio=float(np.exp(offset)),
            duration=self.trial.longest,
            longest_observed=float(self.external.times[-1]),
            data_share=self.event_share,
        )

    def variance_components(self, offset: float, estimand: Estimand) -> list[VarianceComponents]:
        return [self._arm_components(each, estimand) for each in (offset, 0.0)]

    def _arm_components(self, offset: float, estimand: Estimand) -> VarianceComponents:
        """Split the variance of a patient's influence, ``integral w dM``.

        M is the martingale of the arm's marginal hazard H. With S the arm's survival and G the
        probability of being followed, the variance is ``integral w^2 S G dH``. The mean for a
        patient whose survival curve is S_i is ``integral w G (-dS_i - S_i dH)``.
        """
        edges, middles = midpoints(estimand.at or self.trial.longest, _VARIANCE_STEPS)
        with np.errstate(divide="ignore"):
            baseline = np.log(self.baseline.cumulative(edges))
        marginal = np.interp(baseline, self.log_baseline, self.log_marginal) + offset
        baseline = np.interp(marginal, self.log_marginal, self.log_baseline)
        curves = np.exp(-np.exp(self.linear[:, None] + baseline))
        at_risk, failing = (curves[:, 1:] + curves[:, :-1]) / 2, -np.diff(curves)
        survival = np.maximum(self.probability @ at_risk, np.finfo(float).eps)
        hazard = self.probability @ failing / survival
        followed = self.trial.probability_followed(middles)
        if estimand.effect == HAZARD_RATIO:
            weight = 1 / (survival * followed @ hazard)
        elif estimand.effect.proportion:
            weight = survival[-1] / (survival * followed)
        else:
            later_area = np.cumsum((survival * np.diff(edges))[::-1])[::-1]
            weight = later_area / (survival * followed) / estimand.effect.scale.slope(later_area[0])
        predictions = (failing - at_risk * hazard) @ (weight * followed)
        variance = weight**2 * survival * followed @ hazard
        residual = float(variance - self.probability @ predictions**2)
        return VarianceComponents(self.probability, predictions, residual)

    def describe(self, outcome: str, units: str | None) -> str:
        end, median = self.trial.longest, self.median()
        event_free = percent(float(self.survival(np.array(end))))
        median_text = (
            measured(significant(median), units) if median <= end else "not reached in the trial"
        )
        return (
            f"The outcome is {outcome}. Event times are generated from a proportional hazards "
            "regression with a piecewise constant baseline hazard, fitted to the external "
            f"controls. In the trial's control arm the median time to the event is {median_text}, "
            f"and {event_free} of patients are free of the event at "
            f"{measured(f'{end:,g}', units, 'time ')}. The marginal hazards of the two arms are "
            "proportional."
        )

    def describe_follow_up(self, units: str | None) -> str:
        text = (
            f"{self.trial.describe(units)} External controls are censored as in the external "
            "data. All censoring is independent of the event time."
        )
        if (last := self.external.times[-1]) < self.trial.longest:
            text += (
                f" The external data end at {measured(significant(last), units, 'time ')}; the "
                "last baseline hazard is assumed to continue after that."
            )
        return text


def _marginal_hazard(linear: Array, probability: Array) -> tuple[Array, Array]:
    """Tabulate the log marginal cumulative hazard against the log baseline cumulative hazard."""
    # Rows within 0.01 of each other are merged, which bounds the work for a large registry.
    linear, probability = linear[probability > 0], probability[probability > 0]
    group = np.unique(np.round(linear, 2), return_inverse=True)[1]
    share = np.bincount(group, probability)
    linear = np.bincount(group, probability * linear) / share
    # From where almost nobody has had the event to where everybody has.
    grid = np.linspace(-20 - logsumexp(linear, b=share), 10 - linear.min(), 4000)
    log_survival = logsumexp(-np.exp(grid[:, None] + linear), axis=1, b=share / share.sum())
    return grid, np.log(-log_survival)


def _marginal_effects(
    sources: ControlArms, at_events: Array, log_baseline: Array, log_marginal: Array
) -> ControlArms:
    """Convert the sources' conditional log hazard ratios to marginal log hazard ratios.

    Let u be the log baseline cumulative hazard, and H the marginal cumulative hazard. The marginal
    hazard is proportional to ``dH/du``, so a small shift in u changes the log marginal hazard by
    ``d log(dH/du) / du`` times the shift. This slope is averaged over the event times, at which
    ``exp(u)`` is ``at_events``.
    """
    derivative = np.maximum(np.gradient(log_marginal, log_baseline), np.finfo(float).tiny)
    slopes = np.gradient(log_marginal + np.log(derivative), log_baseline)
    slope = np.interp(np.log(at_events), log_baseline, slopes).mean()
    return replace(
        sources, estimates=slope * sources.estimates, variances=slope**2 * sources.variances
    )
