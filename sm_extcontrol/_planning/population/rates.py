"""Counts of events in a time at risk."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.families import POISSON
from ..._core.notes import Note
from ..._core.regression import working_models
from ..._core.regression.basis import orthonormalize
from ..._core.rows import Design
from ..._endpoints.outcomes import Count
from ..._endpoints.rates import Rate
from ..._output.text.wording import per_time, readable_per, significant
from .base import LABEL, Estimand, Population, measured
from .follow_up import FollowUp, midpoints
from .outcomes import Outcomes, spread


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
