"""The population that the user's external data describes: its covariates and outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from .._common.arrays import Array, Index
from .._common.effects import Effect
from .._common.families import BINOMIAL, GAUSSIAN, Family
from .._common.notes import Note, listing
from .._common.sample import Design
from .._input import arguments
from .._input.columns import Column
from .._regression import solvers
from .._regression.working_models import regress


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The regression fitted to the external data, as a generator of new outcomes."""

    family: Family
    linear: Array
    residuals: Array
    overdispersion: float  # a count's variance is mean + overdispersion * mean^2

    @classmethod
    def fit(cls, y: Array, design: Design, family: Family) -> tuple["Outcomes", list[Note]]:
        seen = ~np.isnan(y)
        label = "The scenario's outcome model"
        found, notes = regress(label, np.nan_to_num(y), design, family, np.flatnonzero(seen))
        linear, rank = found.linear, found.basis.rank
        mean = family.mean(linear[seen])
        residuals = y[seen] - mean
        residuals = (residuals - residuals.mean()) * np.sqrt(seen.sum() / (seen.sum() - rank))
        excess = np.sum(residuals**2 - mean) / (mean @ mean or 1.0)
        return cls(family, linear, residuals, max(float(excess), 0.0)), notes

    def mean(self, chance: Array, offset: float = 0.0) -> float:
        return float(chance @ self.family.mean(self.linear + offset))

    def offset(self, name: str, change: float, effect: Effect, chance: Array) -> float:
        """Find the shift of the linear predictor that moves the marginal mean by ``change``."""
        if change == 0:
            return 0.0
        start = self.mean(chance)
        effect.require_defined("control", start)
        target = float(effect.scale.mean(effect.scale.link(np.array(start)) + change))
        if self.family is GAUSSIAN:
            return target - start
        if not self.mean(chance, -40.0) < target < self.mean(chance, 40.0):
            raise ValueError(
                f"`{name}` of {change:g} takes the mean from {start:.3g} to {target:.3g}, which "
                f"a {self.family.name} outcome cannot have. Use a smaller one."
            )
        return brentq(lambda offset: self.mean(chance, offset) - target, -40.0, 40.0, xtol=1e-13)

    def draw(self, rows: Index, offset: Array, rng: np.random.Generator) -> Array:
        mean = self.family.mean(self.linear[rows] + offset)
        if self.family is GAUSSIAN:
            return mean + rng.choice(self.residuals, len(rows))
        if self.family is BINOMIAL:
            return (rng.random(len(rows)) < mean).astype(float)
        if self.overdispersion:
            mean = mean * rng.gamma(1 / self.overdispersion, self.overdispersion, len(rows))
        return rng.poisson(mean).astype(float)


def tilted(variables: Mapping[str, Column], shift: Any, n: int) -> Array:
    """Give each row's chance in the trial: the least tilt that shifts the means as asked."""
    if shift is not None and not isinstance(shift, Mapping):
        raise ValueError("`shift` must be a dict from covariates to numbers of SDs.")
    if not shift:
        return np.full(n, 1 / n)
    numeric = {
        c.name: c.values for c in variables.values() if c.levels is None and np.ptp(c.values)
    }
    columns = [np.ones(n)]
    for name, sds in shift.items():
        x = numeric[arguments.choice("shift", name, numeric)]
        columns.append((x - x.mean()) / x.std() - arguments.number("shift", sds))
    z = np.column_stack(columns)
    coef = solvers.calibration(np.vstack([np.eye(len(columns))[0], z]), *_target_and_donors(n))
    if coef is None:
        raise ValueError(
            f"No weighting of the rows gives the `shift` in {listing(shift)}. Use a smaller one."
        )
    return softmax(z @ coef)


def _target_and_donors(n: int) -> tuple[Array, Array]:
    """One row at the wanted means is the target, and the data's rows are the donors."""
    target = np.append(1.0, np.zeros(n))
    return target, (1 - target) / n
