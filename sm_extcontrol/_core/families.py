"""Outcome families, each with its canonical link."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from .arrays import Array

# Keeps exp() finite, and its square too.
_LARGEST_EXPONENT = 300.0


def expit(linear: Array) -> Array:
    """Inverse logit; several times as fast as SciPy's on long arrays."""
    return 1.0 / (1.0 + np.exp(-np.maximum(linear, -_LARGEST_EXPONENT)))


def exp(linear: Array) -> Array:
    """Exponential that cannot overflow."""
    return np.exp(np.minimum(linear, _LARGEST_EXPONENT))


@dataclass(frozen=True)
class Family:
    """An exponential family.

    ``slope`` and ``bend`` are the first two derivatives of the mean in the linear
    predictor, as functions of the mean. ``cumulant`` takes both.
    """

    name: str
    low: float
    high: float
    link: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    bend: Callable[[Array], Array]
    cumulant: Callable[[Array, Array], Array]

    def __reduce__(self) -> tuple[Callable[[str], "Family"], tuple[str]]:
        # Families are compared by identity, also in worker processes.
        return _by_name, (self.name,)


GAUSSIAN = Family(
    "gaussian",
    low=-np.inf,
    high=np.inf,
    link=lambda mean: mean,
    mean=lambda linear: linear,
    slope=lambda mean: np.ones(mean.shape),
    bend=np.zeros_like,
    cumulant=lambda linear, mean: linear**2 / 2,
)
BINOMIAL = Family(
    "binomial",
    low=0.0,
    high=1.0,
    link=logit,
    mean=expit,
    slope=lambda mean: mean * (1 - mean),
    bend=lambda mean: mean * (1 - mean) * (1 - 2 * mean),
    cumulant=lambda linear, mean: np.maximum(linear, -_LARGEST_EXPONENT) - np.log(mean),
)
POISSON = Family(
    "poisson",
    low=0.0,
    high=np.inf,
    link=np.log,
    mean=exp,
    slope=lambda mean: mean,
    bend=lambda mean: mean,
    cumulant=lambda linear, mean: mean,
)
FAMILIES = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}


def _by_name(name: str) -> Family:
    return FAMILIES[name]
