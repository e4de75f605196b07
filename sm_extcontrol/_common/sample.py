"""The validated arrays that every estimator works on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array, Index, Mask, take_rows
from .families import Family


@dataclass(frozen=True, eq=False)
class Design:
    """A model matrix on the user's own columns."""

    matrix: Array
    names: tuple[str, ...]

    @classmethod
    def intercept(cls, n: int) -> "Design":
        return cls(np.ones((n, 1)), ("Intercept",))

    def take(self, rows: Index) -> "Design":
        return Design(take_rows(self.matrix, rows), self.names)


@dataclass(frozen=True, eq=False)
class Visits:
    """Repeated measures: a row for each patient, and a column for each visit in order."""

    values: Array  # NaN where missing
    labels: tuple[str | float, ...]

    def take(self, rows: Index) -> "Visits":
        return Visits(self.values[rows], self.labels)


@dataclass(frozen=True, eq=False)
class Sample:
    """A trial and its external controls.

    Rows run treated, trial controls, external controls. Every group is thus a
    slice, and an array that concerns the trial alone just stops at ``n_trial``.
    """

    y: Array  # zero where not observed
    n_treated: int
    n_trial: int
    family: Family
    outcome: Design
    participation: Design
    propensity: Array | Design  # known for each row, or the design to estimate it on
    strata: Index | None = None  # trial rows only
    dropout: Design | None = None
    observed: Mask | None = None  # None when every outcome is observed
    score: Array | None = None  # prognostic score, trial rows only
    trial_terms: Design | None = None  # further columns, trial rows only; no intercept
    # At most one of these. They make ``y`` raw data, from which the outcome is derived.
    event: Mask | None = None  # ``y`` is the time of the event, or of censoring
    exposure: Array | None = None  # ``y`` is the count of events in this time
    visits: Visits | None = None  # ``y`` is zero throughout

    @property
    def n(self) -> int:
        return len(self.y)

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
    def groups(self) -> tuple[slice, slice, slice]:
        """The treated, the trial's controls, and the external rows, of which there may be none."""
        return self.treated, self.trial_controls, self.external

    @cached_property
    def a(self) -> Array:
        """The treatment indicator."""
        return indicator(self.treated, self.n)

    @cached_property
    def s(self) -> Array:
        """The trial indicator."""
        return indicator(self.trial, self.n)

    @cached_property
    def trial_design(self) -> Design:
        """The terms of the models that see trial rows alone."""
        if self.trial_terms is None:
            return self.outcome
        matrix = np.hstack([self.outcome.matrix[self.trial], self.trial_terms.matrix])
        return Design(matrix, self.outcome.names + self.trial_terms.names)

    @cached_property
    def constant_propensity(self) -> bool:
        e = self.propensity
        return not isinstance(e, Design) and bool((e[self.trial] == e[0]).all())

    @property
    def endpoint(self) -> str:
        """The kind of data: "survival", "rate", "visits", or a plain "outcome"."""
        kinds = {"survival": self.event, "rate": self.exposure, "visits": self.visits}
        return next((kind for kind, data in kinds.items() if data is not None), "outcome")

    def seen(self, rows: slice) -> slice | Index:
        """Narrow a group to the rows whose outcome was observed."""
        if self.observed is None or self.observed[rows].all():
            return rows
        return rows.start + np.flatnonzero(self.observed[rows])

    def n_seen(self, rows: slice) -> int:
        return len(self.y[self.seen(rows)])

    def scored(self, score: Array | None) -> "Sample":
        return self if score is None else replace(self, score=score)

    def cells(self, arm: slice) -> list[Index]:
        """Split the rows of an arm, or of the trial, by stratum."""
        rows = np.arange(arm.start, arm.stop)
        if self.strata is None:
            return [rows]
        return [rows[self.strata[arm] == s] for s in np.unique(self.strata[arm])]

    def trial_alone(self) -> "Sample":
        """Leave out the external rows."""
        rows = np.arange(self.n_trial)
        return self.take(rows[self.treated], rows[self.trial_controls], rows[:0])

    def take(self, treated: Index, controls: Index, external: Index) -> "Sample":
        """Resample or re-randomize: the given rows become the three groups."""
        trial = np.concatenate([treated, controls])
        rows = np.concatenate([trial, external])
        outcome = self.outcome.take(rows)

        def pick(design: Design) -> Design:
            return outcome if design is self.outcome else design.take(rows)

        e = self.propensity
        return replace(
            self,
            y=self.y[rows],
            n_treated=len(treated),
            n_trial=len(trial),
            outcome=outcome,
            participation=pick(self.participation),
            propensity=pick(e) if isinstance(e, Design) else e[rows],
            strata=None if self.strata is None else self.strata[trial],
            dropout=None if self.dropout is None else pick(self.dropout),
            observed=None if self.observed is None else self.observed[rows],
            score=None if self.score is None else self.score[trial],
            trial_terms=self.trial_terms and self.trial_terms.take(trial),
            event=None if self.event is None else self.event[rows],
            exposure=None if self.exposure is None else self.exposure[rows],
            visits=self.visits and self.visits.take(rows),
        )


def indicator(rows: slice | Index, n: int) -> Array:
    """Ones on ``rows`` and zeros on the rest of ``n``."""
    out = np.zeros(n)
    out[rows] = 1.0
    return out
