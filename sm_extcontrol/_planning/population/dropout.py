"""Which outcomes go missing."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError
from ..._core.rows import Design
from ..._core.sample import Sample
from ..._endpoints.outcomes import Outcome
from .base import percent


@dataclass(frozen=True, eq=False)
class Dropout:
    """The trial's outcomes are lost completely at random, unless there is a model."""

    rate: float  # the share of randomized patients who have no outcome
    model: str | None = None
    chance_seen: Array | None = None  # by the model, for each row of the data

    def observed(self, rows: Index, n_trial: int, rng: np.random.Generator) -> Mask:
        if self.chance_seen is not None:
            return rng.random(len(rows)) < self.chance_seen[rows]
        observed = np.ones(len(rows), bool)
        if self.rate:
            observed[:n_trial] = rng.random(n_trial) >= self.rate
        return observed

    def applied(self, sample: Sample, rows: Index, rng: np.random.Generator) -> Sample:
        """Hide the lost outcomes. With no model, they are analysed as ``dropout="~ 1"``."""
        observed = self.observed(rows, sample.n_trial, rng)
        if observed.all():
            return sample
        for arm, own in sample.arms.items():
            if observed[own].sum() < 2:
                raise EstimationError(
                    f"Dropout left the {arm} arm under 2 outcomes.", "Enlarge the trial."
                )
        assert isinstance(sample.response, Outcome)
        response = replace(sample.response, y=sample.response.y * observed)
        dropout = sample.dropout or Design.intercept(sample.n)
        return replace(sample, response=response, observed=observed, dropout=dropout)

    def describe(self) -> str:
        if not self.rate:
            return "Every randomized patient's outcome is observed."
        how = "completely at random"
        if self.model:
            how = f"as in a logistic regression ({self.model}) fitted to the external data"
        return (
            f"The outcome is missing for {percent(self.rate)} of the randomized patients, {how}, "
            "and the analysis allows for this. All sample sizes are numbers to randomize."
        )
