"""What a scenario asks of the generator of one kind of outcome."""

from abc import ABC, abstractmethod

import numpy as np

from ..._common.arrays import Array, Index
from ..._common.response import Response
from .estimand import Estimand

LABEL = "The scenario's outcome model"


class Population(ABC):
    """A regression on the external data. Treatment, or drift, is an offset to its predictor."""

    @abstractmethod
    def offset(self, name: str, value: float, estimand: Estimand) -> float:
        """Find the offset whose marginal effect is ``value``, which the argument ``name`` gave."""

    @abstractmethod
    def convert(self, value: float, source: Estimand, target: Estimand) -> float:
        """Give the effect ``target`` in the trial whose effect ``source`` is ``value``."""

    @abstractmethod
    def draw(self, rows: Index, offset: Array, n_trial: int, rng: np.random.Generator) -> Response:
        """Draw outcomes for these rows of the data, of which the first ``n_trial`` are a trial."""

    @abstractmethod
    def describe(self, outcome: str, units: str | None) -> str:
        """Say how the outcome, which has this name, is generated."""

    def describe_follow_up(self, units: str | None) -> str | None:
        """Say how long patients are observed, if the outcome depends on it."""
        return None

    def events(self, offset: float) -> float | None:
        """Give a trial patient's expected events, if the outcome counts them over time."""
        return None
