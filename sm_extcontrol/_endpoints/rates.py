"""Event rates: total events over total exposure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array, Index
from .._core.errors import EstimationError
from .._core.families import POISSON
from .._core.notes import Note
from .._core.options import Options
from .._core.response import Response
from .._core.rows import Rows
from . import words
from .outcomes import effects_on


@dataclass(frozen=True, eq=False)
class Rate(Response):
    count: Array
    exposure: Array

    name, family, words = "rate", POISSON, words.RATE
    effects = effects_on(
        "rate",
        events=POISSON,
        method="Each arm's rate is its total of events over its total time at risk.",
    )

    def derive(self, rows: Rows, weight: Array, options: Options) -> tuple[Array, list[Note]]:
        """Give ``r + (N - r T) / mean(T)``, whose spread is a Poisson sandwich's."""
        y = np.empty(rows.n)
        for group in rows.groups.values():
            count, exposure, w = self.count[group], self.exposure[group], weight[group]
            time = w @ exposure
            if not time > 0:
                raise EstimationError(
                    "An arm or the external source has no time at risk.", "Check `exposure`."
                )
            rate = w @ count / time
            y[group] = rate + (count - rate * exposure) * w.sum() / time
        return y, []

    def plain_dispersion(self, rows: Rows, options: Options) -> float:
        """Give ``1 / mean(T)``: a Poisson count over that time has the variance ``r / mean(T)``."""
        return float(1 / self.exposure[rows.trial].mean())

    def summarize(self, rows: Rows, group: slice | Index, options: Options) -> dict[str, Any]:
        count = self.count[group]
        events, time = float(count.sum()), float(self.exposure[group].sum())
        return {"n": len(count), "events": events, "exposure": time, "rate": events / time}
