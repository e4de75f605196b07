"""A proportional hazards regression whose baseline hazard is constant in pieces."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array, Mask
from ..._common.families import POISSON
from ..._common.notes import Note
from ..._common.rows import Design
from ..._regression import working_models
from ..._regression.basis import orthonormalize
from .base import LABEL

_EVENTS_IN_A_PIECE, _MOST_PIECES, _MOST_ROUNDS = 20, 8, 200


@dataclass(frozen=True, eq=False)
class Baseline:
    """Each hazard holds from its start to the next, and the last for ever."""

    starts: Array
    hazards: Array

    @property
    def _reached(self) -> Array:
        return np.append(0.0, np.cumsum(self.hazards[:-1] * np.diff(self.starts)))

    def cumulative(self, t: Array) -> Array:
        k = np.searchsorted(self.starts, t, side="right") - 1
        return self._reached[k] + self.hazards[k] * (t - self.starts[k])

    def time(self, cumulative: Array) -> Array:
        k = np.searchsorted(self._reached, cumulative, side="right") - 1
        return self.starts[k] + (cumulative - self._reached[k]) / self.hazards[k]


def fit_hazards(time: Array, event: Mask, design: Design) -> tuple[Baseline, Array, list[Note]]:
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
    for _ in range(_MOST_ROUNDS):
        expected = at_risk @ (events / (np.exp(linear) @ at_risk))
        problem = working_models.Problem(LABEL, POISSON, event / expected, rows, expected)
        model, notes = working_models.fit(problem, basis)
        change, linear = np.ptp(model.linear - linear), model.linear
        if change < 1e-7:
            break
    return Baseline(starts, events / (np.exp(linear) @ at_risk)), linear, notes
