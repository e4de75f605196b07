"""The patients' groups and baseline data: all of a sample but its outcomes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, Index, Mask, take_rows
from .notes import first_few

ARMS = ("treated", "control")  # in the order of the rows


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """A model matrix on the user's own columns."""

    matrix: Array
    names: tuple[str, ...]

    @classmethod
    def intercept(cls, n: int) -> "ModelMatrix":
        return cls(np.ones((n, 1)), ("Intercept",))

    def take(self, rows: Index | slice) -> "ModelMatrix":
        return ModelMatrix(take_rows(self.matrix, rows), self.names)


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineSample:
    """The patients of a trial and its external controls, with their covariates but no outcomes.

    Rows run treated, trial controls, external controls. Every group is thus a slice, and an array
    that concerns the trial alone just stops at ``n_trial``.
    """

    n_treated: int
    n_trial: int
    outcome: ModelMatrix
    participation: ModelMatrix
    propensity: Array | ModelMatrix  # known for each row, or the design to estimate it on
    strata: Index | None = None  # trial rows only
    dropout: ModelMatrix | None = None
    observed: Mask | None = None  # None when every outcome is observed
    score: Array | None = None  # prognostic score, trial rows only
    trial_terms: ModelMatrix | None = None  # further columns, trial rows only; no intercept
    # Each external row's position in ``source_names``, and -1 in the trial. None for one source.
    sources: Index | None = None
    source_names: tuple[str, ...] = ()
    stratum_names: tuple[str, ...] = ()  # by code, such as "site = north, sex = F"

    @property
    def n(self) -> int:
        return len(self.outcome.matrix)

    @property
    def n_control(self) -> int:
        return self.n_trial - self.n_treated

    @property
    def n_external(self) -> int:
        return self.n - self.n_trial

    @property
    def treated(self) -> slice:
        return slice(0, self.n_treated)

    @property
    def trial_controls(self) -> slice:
        return slice(self.n_treated, self.n_trial)

    @property
    def trial(self) -> slice:
        return slice(0, self.n_trial)

    @property
    def external(self) -> slice:
        return slice(self.n_trial, self.n)

    @property
    def controls(self) -> slice:
        return slice(self.n_treated, self.n)

    @property
    def arms(self) -> dict[str, slice]:
        return {"treated": self.treated, "control": self.trial_controls}

    @property
    def groups(self) -> dict[str, slice]:
        """The two arms, then the external rows if there are any."""
        return self.arms | {"external": self.external} if self.n_external else self.arms

    @cached_property
    def a(self) -> Array:
        """The treatment indicator."""
        return indicator(self.treated, self.n)

    @cached_property
    def s(self) -> Array:
        """The trial indicator."""
        return indicator(self.trial, self.n)

    @cached_property
    def trial_design(self) -> ModelMatrix:
        """The terms of the models that see trial rows alone."""
        if self.trial_terms is None:
            return self.outcome
        matrix = np.hstack([self.outcome.matrix[self.trial], self.trial_terms.matrix])
        return ModelMatrix(matrix, self.outcome.names + self.trial_terms.names)

    @cached_property
    def constant_propensity(self) -> bool:
        e = self.propensity
        return not isinstance(e, ModelMatrix) and bool((e[self.trial] == e[0]).all())

    def observed_rows(self, rows: slice) -> slice | Index:
        """Narrow a group to the rows whose outcome was observed."""
        if self.observed is None or self.observed[rows].all():
            return rows
        return rows.start + np.flatnonzero(self.observed[rows])

    def n_observed(self, rows: slice) -> int:
        return rows.stop - rows.start if self.observed is None else int(self.observed[rows].sum())

    def cells(self, arm: slice) -> list[Index]:
        """Split the rows of an arm, or of the trial, by stratum."""
        rows = np.arange(arm.start, arm.stop)
        if self.strata is None:
            return [rows]
        return [rows[self.strata[arm] == s] for s in np.unique(self.strata[arm])]

    def named_strata(self, codes: Iterable[int]) -> str:
        """Name some strata in a sentence that follows a finding; empty if they have no names."""
        names = [f"({self.stratum_names[code]})" for code in codes] if self.stratum_names else []
        return f" {'They are' if len(names) > 1 else 'It is'} {first_few(names)}." if names else ""

    def baseline(self) -> dict[str, Any]:
        """Give the fields of this class, with which to build a subclass."""
        return {name: getattr(self, name) for name in _FIELDS}

    def baseline_of(self, rows: Index | slice, trial: Index | slice) -> dict[str, Any]:
        """Give the fields that hold arrays, restricted to ``rows``.

        ``trial`` selects the trial's patients among ``rows``, for the arrays that have no external
        rows.
        """
        outcome, e = self.outcome.take(rows), self.propensity

        def pick(design: ModelMatrix) -> ModelMatrix:
            return outcome if design is self.outcome else design.take(rows)

        return {
            "outcome": outcome,
            "participation": pick(self.participation),
            "propensity": pick(e) if isinstance(e, ModelMatrix) else e[rows],
            "strata": None if self.strata is None else self.strata[trial],
            "dropout": None if self.dropout is None else pick(self.dropout),
            "observed": None if self.observed is None else self.observed[rows],
            "score": None if self.score is None else self.score[trial],
            "trial_terms": None if self.trial_terms is None else self.trial_terms.take(trial),
            "sources": None if self.sources is None else self.sources[rows],
            "source_names": self.source_names,
            "stratum_names": self.stratum_names,
        }


_FIELDS = [field.name for field in fields(BaselineSample)]


def indicator(rows: slice | Index, n: int) -> Array:
    """Give a vector of length ``n`` that is one on ``rows`` and zero elsewhere."""
    out = np.zeros(n)
    out[rows] = 1.0
    return out


_FEWEST_IN_CELL = 2


def cells_of(strata: Index | None, arms: Sequence[Array] | Array) -> Index:
    """Number the strata from zero, merging strata with under two patients in either arm.

    ``arms`` marks the patients who count in each arm. If the merged stratum is still too small, it
    joins the largest stratum.
    """
    if strata is None:
        return np.zeros(len(arms[0]), np.intp)
    cells = strata
    for last_resort in (False, True):
        fewest = np.min([np.bincount(cells, arm) for arm in arms], axis=0)
        small = fewest[cells] < _FEWEST_IN_CELL
        if small.any():
            cells = np.where(small, fewest.argmax() if last_resort else cells[small].min(), cells)
    return (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
