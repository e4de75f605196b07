"""Measurements, yes-or-no outcomes, counts and rates, from a regression on the external data."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..._core.arrays import Array, Index
from ..._core.errors import EstimationError
from ..._core.families import BINOMIAL, GAUSSIAN, POISSON, Family
from ..._core.notes import Note
from ..._core.regression import working_models
from ..._core.regression.basis import orthonormalize
from ..._core.regression.working_models import regress
from ..._core.rows import Design
from ..._endpoints.outcomes import Count, Outcome
from ..._endpoints.rates import Rate
from ..._output.text.wording import per_time, readable_per, significant
from .base import LABEL, Estimand, Population, convert_means, measured, percent, treated_mean
from .follow_up import FollowUp, midpoints


@dataclass(frozen=True, eq=False)
class Outcomes(Population):
    """A generator of outcomes that are measured once."""

    endpoint: type[Outcome]
    linear: Array
    chance: Array  # each row's share of the trial's population
    residuals: Array
    overdispersion: float  # a count's variance is mean + overdispersion * mean^2

    @property
    def family(self) -> Family:
        return self.endpoint.family

    @classmethod
    def fit(cls, outcome: Outcome, design: Design, chance: Array) -> tuple["Outcomes", list[Note]]:
        y, family = outcome.y, outcome.family
        seen = ~np.isnan(y)
        model, notes = regress(LABEL, np.nan_to_num(y), design, family, np.flatnonzero(seen))
        noise = spread(y[seen], family.mean(model.linear[seen]), model.basis.rank)
        return cls(type(outcome), model.linear, chance, *noise), notes

    def mean(self, offset: float = 0.0) -> float:
        return float(self.chance @ self.family.mean(self.linear + offset))

    def convert(self, value: float, source: Estimand, target: Estimand) -> float:
        return convert_means(self.mean(), value, source, target)

    def offset(self, name: str, value: float, estimand: Estimand) -> float:
        if value == 0:
            return 0.0
        start = self.mean()
        target = treated_mean(start, value, estimand)
        if self.family is GAUSSIAN:
            return target - start
        if not self.mean(-40.0) < target < self.mean(40.0):
            raise EstimationError(
                f"`{name}` of {value:g} takes the mean from {start:.3g} to {target:.3g}, which "
                f"a {self.family.name} outcome cannot have.",
                "Use a smaller one.",
            )
        return brentq(lambda offset: self.mean(offset) - target, -40.0, 40.0, xtol=1e-13)

    def draw(self, rows: Index, offset: Array, n_trial: int, rng: np.random.Generator) -> Outcome:
        return self.endpoint(self.around(self.family.mean(self.linear[rows] + offset), rng))

    def around(self, mean: Array, rng: np.random.Generator) -> Array:
        if self.family is GAUSSIAN:
            return mean + rng.choice(self.residuals, len(mean))
        if self.family is BINOMIAL:
            return (rng.random(len(mean)) < mean).astype(float)
        if self.overdispersion:
            mean = mean * rng.gamma(1 / self.overdispersion, self.overdispersion, len(mean))
        return rng.poisson(mean).astype(float)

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
                f"{self.counts}. The mean count in the trial's control arm is {significant(mean)}. "
                "Treatment multiplies every patient's expected count by the same factor."
            )
        noise = self.residuals.var()
        total = noise + self.chance @ (self.linear - mean) ** 2
        return (
            f"{start} linear regression fitted to the external controls, with resampled residuals. "
            f"In the trial's control arm its mean is {measured(significant(mean), units)} and its "
            f"standard deviation is {measured(significant(np.sqrt(total)), units)}; the covariates "
            f"explain {1 - noise / total:.0%} of the variance. Treatment adds a constant to every "
            "patient's outcome."
        )

    @property
    def counts(self) -> str:
        """The distribution of a count, in words."""
        if self.overdispersion:
            return f"negative binomial counts of dispersion {significant(self.overdispersion)}"
        return "Poisson counts"


def spread(y: Array, mean: Array, rank: int) -> tuple[Array, float]:
    """Give the residuals, enlarged for the fit's degrees of freedom, and the overdispersion."""
    residuals = y - mean
    residuals = (residuals - residuals.mean()) * np.sqrt(len(y) / (len(y) - rank))
    return residuals, max(float(np.sum(residuals**2 - mean) / (mean @ mean or 1.0)), 0.0)


@dataclass(frozen=True, eq=False)
class Rates(Population):
    """A generator of counts with their exposure. An offset is a log rate ratio."""

    per_unit: Outcomes  # the counts in one unit of time; its mean is the population's rate
    exposure: Array
    trial: FollowUp | None  # None if the trial's patients keep their rows' exposure
    mean_exposure: float  # in the trial

    @classmethod
    def fit(
        cls, y: Array, exposure: Array, design: Design, chance: Array, trial: FollowUp | None
    ) -> tuple["Rates", list[Note]]:
        rows, unit = np.flatnonzero(exposure), y.sum() / exposure.sum()
        expected = unit * exposure  # so that the unit of time cannot matter to the solver
        relative = np.divide(y, expected, out=np.zeros(len(y)), where=exposure > 0)
        problem = working_models.Problem(LABEL, POISSON, relative, rows, expected)
        model, notes = working_models.fit(problem, orthonormalize(design, rows, len(y)))
        linear = model.linear + np.log(unit)
        noise = spread(y[rows], (np.exp(linear) * exposure)[rows], model.basis.rank)
        if trial is None:
            # A rate is total events over total time, so each row counts by its exposure.
            mean = float(chance @ exposure)
            chance = chance * exposure / mean
        else:
            edges, middles = midpoints(trial.longest)
            mean = float(trial.beyond(middles) @ np.diff(edges))
        return cls(Outcomes(Count, linear, chance, *noise), exposure, trial, mean), notes

    def convert(self, value: float, source: Estimand, target: Estimand) -> float:
        return self.per_unit.convert(value, source, target)

    def offset(self, name: str, value: float, estimand: Estimand) -> float:
        return self.per_unit.offset(name, value, estimand)

    def events(self, offset: float) -> float:
        return self.per_unit.mean(offset) * self.mean_exposure

    def draw(self, rows: Index, offset: Array, n_trial: int, rng: np.random.Generator) -> Rate:
        exposure = self.exposure[rows]
        if self.trial:
            exposure[:n_trial] = self.trial.draw(n_trial, rng)
        mean = POISSON.mean(self.per_unit.linear[rows] + offset) * exposure
        return Rate(self.per_unit.around(mean, rng), exposure)

    def describe(self, outcome: str, units: str | None) -> str:
        rate = self.per_unit.mean()
        per = readable_per(rate)
        return (
            f"The outcome, {outcome}, is generated from a log-linear regression of the event rate "
            f"fitted to the external controls, with {self.per_unit.counts}. The rate in the "
            f"trial's control arm is {significant(per * rate)} {per_time(units, per)}. "
            "Treatment multiplies every patient's rate by the same factor."
        )

    def describe_follow_up(self, units: str | None) -> str:
        text = self.trial.describe(units) if self.trial else "Time at risk is as in the data."
        mean = measured(significant(self.mean_exposure), units)
        return f"{text} A trial patient's mean time at risk is {mean}."
