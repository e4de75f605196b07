"""Measurements, yes-or-no outcomes, counts and rates, from a regression on the external data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..._core.arrays import Array, Index
from ..._core.control_arms import ControlArms
from ..._core.families import BINOMIAL, GAUSSIAN, POISSON, Family
from ..._core.notes import Note
from ..._core.regression import working_models
from ..._core.regression.basis import orthonormalize
from ..._core.regression.working_models import regress
from ..._endpoints.outcomes import Count, Outcome
from ..._endpoints.rates import Rate
from ..._output.text.wording import per_time, readable_per, significant
from .base import (
    LABEL,
    Estimand,
    Population,
    VarianceComponents,
    effect_between,
    impossible_mean,
    treated_mean,
)
from .follow_up import FollowUp, Timing, midpoints
from .natural_units import EventRates, Means, NaturalUnits, Risks, measured
from .patients import Registry, percent


@dataclass(frozen=True, eq=False)
class Outcomes(Population):
    """A generator of outcomes that are measured once."""

    endpoint: type[Outcome]
    linear: Array
    probability: Array  # that a trial patient is drawn from each row
    residuals: Array
    overdispersion: float  # a count's variance is mean + overdispersion * mean^2
    sources: ControlArms | None = None

    @property
    def family(self) -> Family:
        return self.endpoint.family

    @classmethod
    def fit(
        cls, response: Outcome, registry: Registry, timing: Timing
    ) -> tuple["Outcomes", list[Note]]:
        timing.require_none()
        y, family = response.y, response.family
        observed = ~np.isnan(y)
        model, notes = regress(
            LABEL, np.nan_to_num(y), registry.design, family, np.flatnonzero(observed)
        )
        mean = family.mean(model.linear)
        variation = residual_variation(y[observed], mean[observed], model.basis.rank)
        information = observed * _information(family, mean, *variation)
        linear, sources = registry.without_sources(model.linear, information)
        return cls(type(response), linear, registry.probability, *variation, sources), notes

    @property
    def arguments(self) -> dict[str, Any]:
        return {"family": self.family.name}

    def mean(self, offset: float = 0.0) -> float:
        """Give the trial's marginal mean, ``sum(probability g^-1(linear + offset))``."""
        return float(self.probability @ self.family.mean(self.linear + offset))

    def effect(self, offset: float, estimand: Estimand) -> float:
        return effect_between(self.mean(offset), self.mean(), estimand)

    def offset(self, name: str, value: float, estimand: Estimand) -> float:
        if value == 0:
            return 0.0
        start = self.mean()
        target = treated_mean(start, value, estimand)
        if self.family is GAUSSIAN:
            return target - start
        if not self.mean(-40.0) < target < self.mean(40.0):
            raise impossible_mean(name, value, start, target, self.family)
        return brentq(lambda offset: self.mean(offset) - target, -40.0, 40.0, xtol=1e-13)

    def draw(self, rows: Index, offset: Array, n_trial: int, rng: np.random.Generator) -> Outcome:
        return self.endpoint(self.draw_at(self.family.mean(self.linear[rows] + offset), rng))

    def draw_at(self, mean: Array, rng: np.random.Generator) -> Array:
        """Draw outcomes that have these means."""
        if self.family is GAUSSIAN:
            return mean + rng.choice(self.residuals, len(mean))
        return draw_events(self.family, mean, self.overdispersion, rng)

    @property
    def variance(self) -> float:
        """The variance of a measurement in the control arm: residual plus explained."""
        return float(self.residuals.var() + self.probability @ (self.linear - self.mean()) ** 2)

    def natural_units(self, offset: float, n_treated: float, n_control: float) -> NaturalUnits:
        arms = self.mean(offset), self.mean(), n_treated, n_control
        if self.family is GAUSSIAN:
            return Means(*arms, np.sqrt(self.variance))
        return Risks(*arms) if self.family is BINOMIAL else EventRates(*arms)

    def variance_components(
        self, offset: float, estimand: Estimand, exposure: float = 1.0
    ) -> list[VarianceComponents]:
        """A count is divided by its ``exposure``. The delta method gives the effect's scale."""
        arms = []
        for each in (offset, 0.0):
            means = self.family.mean(self.linear + each)
            variances = self.family.slope(means) / exposure
            if self.family is POISSON:
                variances = variances + self.overdispersion * means**2
            is_measured = self.family is GAUSSIAN
            residual = float(self.residuals.var() if is_measured else self.probability @ variances)
            slope = float(estimand.effect.scale.slope(np.array(self.mean(each))))
            arms.append(
                VarianceComponents(
                    self.probability, means / slope, residual / slope**2, is_measured
                )
            )
        return arms

    def describe(self, outcome: str, units: str | None) -> str:
        start, mean = f"The outcome, {outcome}, is generated from a", self.mean()
        if self.family is BINOMIAL:
            return (
                f"{start} logistic regression fitted to the external controls. The risk in the "
                f"trial's control arm is {percent(mean)}. Treatment adds a constant to the log "
                "odds."
            )
        if self.family is not GAUSSIAN:
            return (
                f"{start} log-linear regression fitted to the external controls, with "
                f"{counts_text(self.overdispersion)}. The mean count in the trial's control arm "
                f"is {significant(mean)}. Treatment multiplies every patient's expected count by "
                "the same factor."
            )
        unexplained, variance = self.residuals.var(), self.variance
        return (
            f"{start} linear regression fitted to the external controls, with resampled residuals. "
            f"In the trial's control arm its mean is {measured(significant(mean), units)} and its "
            f"standard deviation is {measured(significant(np.sqrt(variance)), units)}; the "
            f"covariates explain {1 - unexplained / variance:.0%} of the variance. Treatment adds "
            "a constant to every patient's outcome."
        )


@dataclass(frozen=True, eq=False)
class Rates(Population):
    """A generator of counts with their exposure. An offset is a log rate ratio."""

    per_unit: Outcomes  # the counts in one unit of time; its mean is the population's rate
    exposure: Array
    trial: FollowUp | None  # None if the trial's patients keep their rows' exposure
    mean_exposure: float  # in the trial
    sources: ControlArms | None = None

    @classmethod
    def fit(cls, response: Rate, registry: Registry, timing: Timing) -> tuple["Rates", list[Note]]:
        """Fit the Poisson regression ``E(count) = exposure exp(linear)``."""
        y, exposure, trial = response.count, response.exposure, timing.schedule()
        design, probability = registry.design, registry.probability
        rows, crude_rate = np.flatnonzero(exposure), y.sum() / exposure.sum()
        expected = crude_rate * exposure  # so that the unit of time cannot matter to the solver
        relative = np.divide(y, expected, out=np.zeros(len(y)), where=exposure > 0)
        problem = working_models.Problem(LABEL, POISSON, relative, rows, expected)
        model, notes = working_models.fit(problem, orthonormalize(design, rows, len(y)))
        fitted = np.exp(model.linear) * expected
        variation = residual_variation(y[rows], fitted[rows], model.basis.rank)
        information = _information(POISSON, fitted, *variation)
        linear, sources = registry.without_sources(model.linear + np.log(crude_rate), information)
        if trial is None:
            # A rate is total events over total time, so each row counts by its exposure.
            mean = float(probability @ exposure)
            probability = probability * exposure / mean
        else:
            edges, middles = midpoints(trial.longest)
            mean = float(trial.probability_followed(middles) @ np.diff(edges))
        return cls(
            Outcomes(Count, linear, probability, *variation), exposure, trial, mean, sources
        ), notes

    @property
    def arguments(self) -> dict[str, Any]:
        return self.trial.arguments if self.trial else {}

    def effect(self, offset: float, estimand: Estimand) -> float:
        return self.per_unit.effect(offset, estimand)

    def offset(self, name: str, value: float, estimand: Estimand) -> float:
        return self.per_unit.offset(name, value, estimand)

    def events(self, offset: float) -> float:
        return self.per_unit.mean(offset) * self.mean_exposure

    def draw(self, rows: Index, offset: Array, n_trial: int, rng: np.random.Generator) -> Rate:
        exposure = self.exposure[rows]
        if self.trial:
            exposure[:n_trial] = self.trial.draw(n_trial, rng)
        mean = POISSON.mean(self.per_unit.linear[rows] + offset) * exposure
        return Rate(self.per_unit.draw_at(mean, rng), exposure)

    def natural_units(self, offset: float, n_treated: float, n_control: float) -> NaturalUnits:
        rates = self.per_unit.mean(offset), self.per_unit.mean()
        return EventRates(*rates, n_treated, n_control, self.mean_exposure, self.exposure.mean())

    def variance_components(self, offset: float, estimand: Estimand) -> list[VarianceComponents]:
        return self.per_unit.variance_components(offset, estimand, self.mean_exposure)

    def describe(self, outcome: str, units: str | None) -> str:
        rate = self.per_unit.mean()
        per = readable_per(rate)
        return (
            f"The outcome, {outcome}, is generated from a log-linear regression of the event rate "
            f"fitted to the external controls, with {counts_text(self.per_unit.overdispersion)}. "
            f"The rate in the trial's control arm is {significant(per * rate)} "
            f"{per_time(units, per)}. Treatment multiplies every patient's rate by the same factor."
        )

    def describe_follow_up(self, units: str | None) -> str:
        text = self.trial.describe(units) if self.trial else "Time at risk is as in the data."
        mean = measured(significant(self.mean_exposure), units)
        return f"{text} A trial patient's mean time at risk is {mean}."


def _information(family: Family, mean: Array, residuals: Array, overdispersion: float) -> Array:
    """Give each row's information on its linear predictor: ``slope^2 / variance``."""
    if family is GAUSSIAN:
        return np.full(len(mean), 1 / max(residuals.var(), np.finfo(float).eps ** 2))
    return family.slope(mean) if family is BINOMIAL else mean / (1 + overdispersion * mean)


def draw_events(
    family: Family, mean: Array, overdispersion: float, rng: np.random.Generator
) -> Array:
    """Draw yes-or-no outcomes, or counts whose variance is ``mean + overdispersion mean^2``."""
    if family is BINOMIAL:
        return (rng.random(len(mean)) < mean).astype(float)
    if overdispersion:
        mean = mean * rng.gamma(1 / overdispersion, overdispersion, len(mean))
    return rng.poisson(mean).astype(float)


def counts_text(overdispersion: float) -> str:
    if overdispersion:
        return f"negative binomial counts of dispersion {significant(overdispersion)}"
    return "Poisson counts"


def residual_variation(y: Array, mean: Array, rank: int) -> tuple[Array, float]:
    """Give the residuals r, multiplied by ``sqrt(n / (n - rank))``, and the overdispersion.

    The overdispersion is k in the variance ``m + k m^2``, with m the fitted mean. Its moment
    estimate is ``sum(r^2 - m) / sum(m^2)``, truncated at 0.
    """
    residuals = y - mean
    residuals = (residuals - residuals.mean()) * np.sqrt(len(y) / (len(y) - rank))
    return residuals, max(float(np.sum(residuals**2 - mean) / (mean @ mean or 1.0)), 0.0)
