"""The external data's rows: their sources, who would enrol, and whose outcomes would be lost."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import softmax

from ..._core.arrays import Array, Index, Mask
from ..._core.control_arms import ControlArms
from ..._core.errors import EstimationError
from ..._core.families import GAUSSIAN
from ..._core.notes import Note, listing, series
from ..._core.regression import solvers
from ..._core.rows import ModelMatrix
from ..._core.sample import RecordedSample
from ..._endpoints.outcomes import Outcome
from ..._endpoints.ranked.endpoint import Ordinal
from ..._input import arguments
from ..._input.columns import Column
from ..._output.text.labels import Labels
from ..._output.text.wording import significant

_FEW_ROWS = 30
_NO_INFORMATION = 1e-200  # of a source whose outcomes say nothing, as with no events


@dataclass(frozen=True, eq=False)
class Registry:
    """The external data's baseline covariates and sources, without the outcomes."""

    covariates: ModelMatrix
    probability: Array  # that a trial patient is drawn from each row
    sources: Index | None = None  # each row's place in ``source_names``; None for one source
    source_names: tuple[str, ...] = ()

    @cached_property
    def design(self) -> ModelMatrix:
        """The covariates, and a column for each source but the first."""
        if self.sources is None:
            return self.covariates
        names, covariates = self.source_names[1:], self.covariates.matrix
        matrix = np.hstack([covariates, self.sources[:, None] == 1 + np.arange(len(names))])
        if _rank(matrix) < _rank(covariates) + len(names):
            raise ValueError(
                "A term of `formula` is constant within the sources, so its effect cannot be told "
                "from theirs. Remove that term."
            )
        return ModelMatrix(matrix, (*self.covariates.names, *(f"source[{name}]" for name in names)))

    def take(self, rows: Index) -> "Registry":
        """Keep these rows, and the sources that they come from."""
        covariates, probability = self.covariates.take(rows), self.probability[rows]
        subset = Registry(covariates, probability / probability.sum())
        if self.sources is None:
            return subset
        kept, sources = np.unique(self.sources[rows], return_inverse=True)
        names = tuple(self.source_names[k] for k in kept)
        return replace(subset, sources=sources, source_names=names) if len(kept) > 1 else subset

    def without_sources(
        self, linear: Array, information: Array
    ) -> tuple[Array, ControlArms | None]:
        """Remove the source effects from a linear predictor that was fitted on ``design``.

        Give the linear predictor for a source at the random-effects mean, and each source's
        deviation from that mean. A deviation's variance is 1 over the sum of the source's
        ``information``.
        """
        if self.sources is None:
            return linear, None
        coef = np.linalg.lstsq(_scaled_columns(self.design.matrix), linear, rcond=None)[0]
        effects = np.append(0.0, coef[len(self.covariates.names) :])
        variances = 1 / np.maximum(np.bincount(self.sources, information), _NO_INFORMATION)
        sizes = np.bincount(self.sources).astype(float)
        arms = ControlArms(self.source_names, GAUSSIAN.name, effects, variances, sizes)
        effects = effects - arms.predict(arms.tau).mean
        return linear - effects[self.sources], replace(arms, estimates=effects)

    def external(self, n: int, rng: np.random.Generator) -> Index:
        """Draw rows with replacement. Each source keeps its share, to within one row."""
        if self.sources is None:
            return rng.integers(len(self.probability), size=n)
        order, sizes = np.argsort(self.sources, kind="stable"), np.bincount(self.sources)
        source = self.sources[order][(2 * np.arange(n, dtype=np.int64) + 1) * len(order) // (2 * n)]
        return order[(np.cumsum(sizes) - sizes)[source] + rng.integers(sizes[source])]


def _scaled_columns(matrix: Array) -> Array:
    """Divide each column by its largest absolute value, so that units do not affect rank."""
    largest = np.abs(matrix).max(axis=0)
    return matrix / np.where(largest > 0, largest, 1.0)


def _rank(matrix: Array) -> int:
    return int(np.linalg.matrix_rank(_scaled_columns(matrix)))


def sampling_probabilities(variables: Mapping[str, Column], shift: Any, n: int) -> Array:
    """Give each row's probability of being drawn for the trial, by exponential tilting.

    The probabilities are proportional to ``exp(b'x)``, with b chosen so that the weighted means of
    x differ from the plain means by ``shift`` SDs.
    """
    if shift is not None and not isinstance(shift, Mapping):
        raise ValueError("`shift` must be a dict from covariates to numbers of SDs.")
    if not shift:
        return np.full(n, 1 / n)
    columns = [np.ones(n)]
    for name, sds in shift.items():
        x = _numeric_covariate(variables, name)
        # If the formula fills a column's gaps, the shift is that of its observed values.
        off_target = (x - np.nanmean(x)) / np.nanstd(x) - arguments.number("shift", sds)
        columns.append(np.nan_to_num(off_target))
    z = np.column_stack(columns)
    if np.linalg.matrix_rank(z) < len(columns):
        raise ValueError(
            f"`shift` names {listing(shift)}, but one of them is fixed by the rest, so it moves "
            "with them. Leave it out."
        )
    # A first row at the wanted means is the target, and the data's rows are the donors.
    target = np.append(1.0, np.zeros(n))
    coef = solvers.calibration(np.vstack([np.eye(len(columns))[0], z]), target, (1 - target) / n)
    if coef is None:
        raise ValueError(
            f"No weighting of the rows gives the `shift` in {listing(shift)}. Use a smaller one."
        )
    return softmax(z @ coef)


def _numeric_covariate(variables: Mapping[str, Column], name: Any) -> Array:
    if not variables:
        raise ValueError(f"`shift` names {name!r}, but `formula` has no covariates. Add it there.")
    column = variables[arguments.choice("shift", name, variables)]
    if column.levels is not None:
        raise ValueError(
            f"`shift` moves a mean, and {name!r} is categorical. To change the share of a level, "
            "put a 0/1 column for it in `formula`, and shift that."
        )
    if not np.nanstd(column.values):
        raise ValueError(f"`shift` cannot move {name!r}, which is constant in `data`. Remove it.")
    return column.values


def tilt_notes(probability: Array) -> list[Note]:
    """Warn if a shift leaves a small effective sample size (Kish's) to draw the trial from."""
    effective = 1 / (probability @ probability)
    if effective >= min(_FEW_ROWS, len(probability) / 2):
        return []
    finding = (
        f"With this `shift`, the trial is drawn in effect from {effective:.0f} of the data's "
        f"{len(probability):,} rows, so its covariates may vary too little."
    )
    return [Note("data", finding, "Use a smaller shift, or data that is more like the trial's.")]


def stratified_assignment(strata: Index, n_treated: int, rng: np.random.Generator) -> Index:
    """Order the patients, treated first. Each stratum is within one patient of the allocation."""
    order = np.argsort(strata, kind="stable")
    # The products pass 2^31 at 70,000 patients, and NumPy's default integer can have 32 bits.
    positions = np.arange(len(strata) + 1, dtype=np.int64)
    steps = (positions * n_treated + rng.integers(len(strata))) // len(strata)
    treated = np.diff(steps) > 0
    return np.concatenate([order[treated], order[~treated]])


def describe_shift(shift: Mapping[str, float], labels: Labels) -> str:
    if not shift:
        return "The trial and the external controls are drawn from the same population."
    shifts = series(
        f"{labels.column(name)} is {abs(sds):g} standard deviations "
        f"{'lower' if sds < 0 else 'higher'}"
        for name, sds in shift.items()
    )
    return f"The trial's population differs from the external one: on average, {shifts}."


@dataclass(frozen=True, eq=False)
class Dropout:
    """The trial's outcomes are lost completely at random, unless there is a model."""

    rate: float  # the share of randomized patients who have no outcome
    model: str | None = None
    probability_observed: Array | None = None  # by the model, for each row of the data

    def observed(self, rows: Index, n_trial: int, rng: np.random.Generator) -> Mask:
        if self.probability_observed is not None:
            return rng.random(len(rows)) < self.probability_observed[rows]
        observed = np.ones(len(rows), bool)
        if self.rate:
            observed[:n_trial] = rng.random(n_trial) >= self.rate
        return observed

    def applied(
        self, sample: RecordedSample, rows: Index, rng: np.random.Generator
    ) -> RecordedSample:
        """Mark the lost outcomes as missing. With no model, the analysis has ``dropout="~ 1"``."""
        observed = self.observed(rows, sample.n_trial, rng)
        if observed.all():
            return sample
        for arm, arm_rows in sample.arms.items():
            if observed[arm_rows].sum() < 2:
                raise EstimationError(
                    f"Dropout left the {arm} arm under 2 outcomes.", "Enlarge the trial."
                )
        assert isinstance(sample.response, Outcome | Ordinal)
        response = replace(sample.response, y=sample.response.y * observed)
        dropout = sample.dropout or ModelMatrix.intercept(sample.n)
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


def proportion(name: str, value: Any) -> float:
    """Check a proportion of patients, which must be below 1. None means 0."""
    if value is None:
        return 0.0
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise ValueError(f"`{name}` must be a share of patients such as 0.15, not {value!r}.")
    return float(value)


def percent(share: float) -> str:
    return f"{significant(100 * share)}%"
