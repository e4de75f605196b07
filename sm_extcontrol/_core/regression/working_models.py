"""Fit one working model, with every fallback that a small trial can need.

Any outcome or participation model keeps the estimators consistent, so a fit that does not exist
is replaced by a stable one, with a note.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array, Index, take_rows
from ..errors import EstimationError
from ..families import GAUSSIAN, POISSON, Family
from ..notes import SUBJECT, Kind, Note
from ..rows import ModelMatrix, indicator
from . import solvers
from .basis import OrthonormalBasis, orthonormalize

_FEW_RESIDUAL_DF = 3
# A log-linear fit that predicts this many times the largest count has exploded.
_EXPLOSION = 100.0

# A "design" model, for treatment or for being observed, is the only kind that must be correct.
Role = Literal["outcome", "participation", "design"]
# For each: the kind of note, the consequence and the remedy.
_SEPARATION: dict[Role, tuple[Kind, str, str]] = {
    "outcome": ("separation", "The estimators stay consistent.", ""),
    "participation": ("info", "The estimators stay consistent.", ""),
    "design": (
        "separation",
        "Probabilities near 0 or 1 can bias the estimate.",
        "Use fewer terms.",
    ),
}


@dataclass(frozen=True, eq=False)
class Problem:
    """A regression to fit. Its arrays cover every row that it must predict."""

    label: str  # as messages call it
    family: Family
    y: Array
    rows: slice | Index
    weight: Array
    squared_error: bool = False
    role: Role = "outcome"


@dataclass(frozen=True, eq=False)
class Solution:
    """The fit, and the equation that it solves after any fallback."""

    basis: OrthonormalBasis
    coef: Array
    target: Array  # the outcomes, after any pseudo-observations
    squared_error: bool = False
    stabilized: bool = False
    bread: Array | None = None  # the inverse information, if the solver computed it

    @property
    def user_coef(self) -> Array:
        return self.basis.to_user @ self.coef

    @property
    def linear(self) -> Array:
        return self.basis.z @ self.coef


def fit(problem: Problem, basis: OrthonormalBasis) -> tuple[Solution, list[Note]]:
    """Fit ``problem`` on ``basis``. Fall back to an intercept if no stable fit exists."""
    n = len(problem.y[problem.rows])
    notes = _rank_notes(problem.label, basis, n)
    if 0 < basis.rank < n:
        solution = _solve(problem, basis, notes)
        if solution is not None:
            return solution, notes
        finding = f"{problem.label} has no stable fit, so it uses an intercept alone."
        notes.append(Note("separation", finding, "Use fewer or less skewed terms."))
    solution = _solve(problem, OrthonormalBasis.intercept(len(problem.y)), notes)
    if solution is None:
        raise EstimationError(f"{problem.label} cannot be fitted.", "Use fewer terms.")
    return solution, notes


def regress(
    label: str, y: Array, design: ModelMatrix, family: Family, rows: slice | Index
) -> tuple[Solution, list[Note]]:
    """Fit an unweighted model on ``rows``, outside any stack, to predict every row."""
    problem = Problem(label, family, y, rows, indicator(rows, len(y)))
    return fit(problem, orthonormalize(design, rows, len(y)))


def _rank_notes(label: str, basis: OrthonormalBasis, n: int) -> list[Note]:
    """Warn of collinear terms, and of too many terms for the ``n`` fitted rows."""
    remedy = "Use fewer terms, or merge rare levels."
    if basis.rank >= n:
        terms = len(basis.design.names)
        finding = f"{label} has {terms} terms for {n} patients, so it uses an intercept alone."
        return [Note("too_many_terms", finding, remedy)]
    notes = []
    if basis.aliased:
        finding = (
            f"{label} cannot separate the terms {SUBJECT}: they are "
            "collinear, or a level is absent from its rows. It uses the fit whose "
            "predictions vary least."
        )
        avoid = "Remove a term or merge levels to avoid this."
        notes.append(Note("collinearity", finding, avoid, basis.aliased))
    if basis.rank > 1 and n - basis.rank < _FEW_RESIDUAL_DF:
        finding = f"{label} has {basis.rank} terms for {n} patients and is unstable."
        notes.append(Note("too_many_terms", finding, remedy))
    return notes


def _solve(problem: Problem, basis: OrthonormalBasis, notes: list[Note]) -> Solution | None:
    """Solve ``sum w (y - mean) z = 0``, with pseudo-observations if it has no finite root."""
    rows, family = problem.rows, problem.family
    z, y, weight = take_rows(basis.z, rows), problem.y[rows], problem.weight[rows]
    if family is GAUSSIAN:
        fitted, bread = solvers.linear_model(z, y, weight)
        return Solution(basis, fitted, problem.y, bread=bread)

    def usable(coef: Array) -> bool:
        if family is not POISSON:
            return True
        return bool((basis.z @ coef).max() < np.log(_EXPLOSION * (problem.y.max() + 1)))

    coef = solvers.likelihood(z, y, weight, family)
    if coef is None or not usable(coef):
        target = _with_pseudo_observations(problem, basis.rank)
        coef = solvers.likelihood(z, target[rows], weight, family)
        if coef is None or not usable(coef):
            return None
        kind, consequence, remedy = _SEPARATION[problem.role]
        finding = (
            f"{problem.label} has no finite fit (separation, or no events), so it is "
            f"stabilized with pseudo-observations. {consequence}"
        )
        notes.append(Note(kind, finding, remedy, model=problem.label))
        return Solution(basis, coef, target, stabilized=True)

    if problem.squared_error:
        squared = solvers.least_squares(z, y, weight, family, coef)
        if squared is not None and usable(squared):
            return Solution(basis, squared, problem.y, squared_error=True)
        finding = (
            f"{problem.label} diverges under least squares, so it is fitted by "
            "weighted likelihood. The estimators stay consistent."
        )
        notes.append(Note("separation", finding))
    return Solution(basis, coef, problem.y)


def _with_pseudo_observations(problem: Problem, rank: int) -> Array:
    """Shrink the outcomes towards their mean, as one pseudo-observation per term would.

    No outcome is then on the boundary, so the fit is finite. Like Firth's penalty, this shrinkage
    does not depend on how the terms are coded, and it leaves the mean outcome unchanged.
    """
    y, weight = problem.y[problem.rows], problem.weight[problem.rows]
    margin = 0.5 / (len(y) + 1)
    centre = np.clip(
        weight @ y / weight.sum(), problem.family.low + margin, problem.family.high - margin
    )
    share = rank / (rank + len(y))
    return (1 - share) * problem.y + share * centre
