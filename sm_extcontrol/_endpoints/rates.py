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
from .._core.rows import BaselineSample
from . import words
from .outcomes import effects_on


@dataclass(frozen=True, eq=False)
class Rate(Response):
    count: Array
    exposure: Array

    name, family, words = "rate", POISSON, words.RATE
    effects = effects_on(
        "rate",
        "rate difference",
        "rate ratio",
        "rate under control",
        events=POISSON,
        method="Each arm's rate is its total of events over its total time at risk.",
    )

    def derive(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> tuple[Array, list[Note]]:
        """Give each group's ``r + (N - r T) / mean(T)``, for counts N, exposures T and rate r.

        The variance of their mean is the sandwich variance of the rate.
        """
        y = np.empty(rows.n)
        for group in rows.groups.values():
            y[group] = self._pseudo_outcomes(group, weight[group])
            if np.isnan(y[group]).any():
                raise EstimationError(
                    "An arm or the external source has no time at risk.", "Check `exposure`."
                )
        return y, []

    def derive_sources(self, rows: BaselineSample, weight: Array, options: Options) -> Array:
        return self.derive(rows, weight, options)[0]

    def derive_each_source(
        self,
        rows: BaselineSample,
        sources: list[Index],
        weight: Array,
        pooled: Array,
        options: Options,
    ) -> Array:
        y = pooled.copy()
        for source in sources:
            y[source] = self._pseudo_outcomes(source, weight[source])
        return y

    def _pseudo_outcomes(self, group: slice | Index, weight: Array) -> Array:
        """Give one group's pseudo-outcomes; NaN if it has no time at risk."""
        count, exposure = self.count[group], self.exposure[group]
        time = weight @ exposure or np.nan
        rate = weight @ count / time
        return rate + (count - rate * exposure) * weight.sum() / time

    def plain_dispersion(self, rows: BaselineSample, options: Options) -> float:
        """Give ``1 / mean(T)``: a Poisson count over that time has the variance ``r / mean(T)``."""
        return float(1 / self.exposure[rows.trial].mean())

    def summarize(
        self, rows: BaselineSample, group: slice | Index, options: Options
    ) -> dict[str, Any]:
        count = self.count[group]
        events, time = float(count.sum()), float(self.exposure[group].sum())
        return {"n": len(count), "events": events, "exposure": time, "rate": events / time}
