"""Fit a model of some patients' visits, or a simpler one if they are too few for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError
from ..._core.notes import Note
from ..._core.regression.basis import with_constant
from ..._core.regression.linalg import inverse, quadratic_form
from ..._core.rows import Design
from .normal_model import NormalFit, fit_normal

T = TypeVar("T")
MOST_VISITS = 100
FEWEST_RESIDUAL_DF = 3
_EXACT = 1e-9  # a share of variance this small is rounding error
_MOST_LEVERAGE = 0.9


def fullest(
    who: str,
    seen: Mask,
    wanted: Mask,
    design: Design,
    attempt: Callable[[Mask, Design], T | None],
) -> tuple[T | None, list[Note]]:
    """Call ``attempt`` with fewer and fewer visits and terms, until it has an answer."""
    earlier = np.arange(len(wanted)) <= np.flatnonzero(wanted)[-1]
    present = seen.any(0) | wanted
    # Later visits say something only about a patient who has a gap.
    gaps = (~seen[:, earlier & present].all(1) & seen[:, ~earlier].any(1)).any()
    models = [("", present & (earlier | gaps), design)]
    intercept = Design.intercept(len(seen))
    if gaps:
        models.append(("the later visits", present & earlier, design))
        models.append(("the later visits and the covariates", present & earlier, intercept))
    else:
        models.append(("the covariates", present & earlier, intercept))
    for without, used, terms in models:
        answer = attempt(used, terms)
        if answer is not None:
            finding = (
                f"The {who} has too few completers for the full model of its visits, so that "
                f"model leaves out {without}. Dropout that depends on them can bias the estimate."
            )
            return answer, [Note("too_many_terms", finding)] if without else []
    return None, []


class _Start(NamedTuple):
    kept: Mask  # the visits that are not exact functions of what came before
    centre: Array
    coef: Array
    cov: Array
    leverage: Array  # at each patient's last visit


@dataclass(frozen=True, eq=False)
class VisitModel:
    """A normal model on the outcome's own scale. Gradients are laid out as ``NormalFit``'s."""

    visits: Index  # the columns that it models
    coef: Array  # with the arm's row last, if it has one
    cov: Array
    inflation: Array  # for each patient's pull: fitted residuals are too small, by their leverage
    _fit: NormalFit  # of the residuals from the start, over their SDs
    _start_mean: Array
    _sd: Array

    def expected(self, wanted: Array) -> Array:
        """Complete each patient's ``values @ wanted``, as missing at random."""
        contrast = wanted[self.visits]
        return self._start_mean @ contrast + self._fit.expected(contrast * self._sd)

    def gradient(self, wanted: Array, weight: Array) -> Array:
        """Differentiate ``weight @ expected(wanted)`` in the parameters."""
        return self._fit.gradient(wanted[self.visits] * self._sd, weight) / self._units()

    def pull(self, gradient: Array) -> Array | None:
        """Give each patient's influence on a function of the parameters, if it has one."""
        return self._fit.pull(gradient * self._units())

    def _units(self) -> Array:
        return np.outer(np.append(np.ones(len(self.coef)), self._sd), self._sd)


def fit_visits(
    values: Array, used: Mask, wanted: Mask, design: Design, weight: Array, arm: Array | None = None
) -> VisitModel | None:
    """Model the ``used`` columns of ``values``; None if there are too few patients for that."""
    if used.sum() > MOST_VISITS:
        raise EstimationError(
            f"A model of the missing outcomes can have {MOST_VISITS} visits, and this one would "
            f"have {used.sum():,}.",
            "Check that `visit` names the scheduled visit. Keep fewer visits with `subset`, or "
            "average them within windows.",
        )
    values = values[:, used]
    z = _terms(~np.isnan(values), design, arm)
    start = None if z is None else _visit_by_visit(z, values, wanted[used])
    if z is None or start is None:
        return None
    sd, mean = np.sqrt(start.cov.diagonal()), start.centre + z @ start.coef
    scale = np.outer(sd, sd)
    fit = fit_normal(z, (values[:, start.kept] - mean) / sd, start.cov / scale, weight)
    if fit is None:
        return None
    visits, coef = np.flatnonzero(used)[start.kept], start.coef + fit.coef * sd
    inflation = 1 / np.sqrt(1 - np.minimum(start.leverage, _MOST_LEVERAGE))
    return VisitModel(visits, coef, fit.cov * scale, inflation, fit, mean, sd)


def _terms(seen: Mask, design: Design, arm: Array | None) -> Array | None:
    # Only what the emptiest visit can estimate, so a level with no completer is no obstacle.
    rows = np.flatnonzero(seen[:, seen.sum(0).argmin()])
    if len(rows) <= FEWEST_RESIDUAL_DF:
        return None
    z = with_constant(design.matrix, rows)
    if arm is None:
        return z
    unexplained = arm[rows] - z[rows] @ (arm[rows] @ z[rows]) / len(rows)
    return np.column_stack([z, arm]) if np.mean(unexplained**2) > _EXACT else None


def _visit_by_visit(z: Array, values: Array, wanted: Mask) -> _Start | None:
    """Regress each visit on the earlier ones. With no gaps this is maximum likelihood."""
    (n, q), t = z.shape, values.shape[1]
    kept, leverage = np.zeros(t, bool), np.zeros(n)
    centres, slopes, root = np.zeros(t), np.zeros((q, t)), np.zeros((t, t))
    # Earlier visits enter as their standardized surprises, which are zero where missing.
    x = np.hstack([z, np.zeros((n, t))])
    for j, column in enumerate(values.T):
        rows, k = np.flatnonzero(~np.isnan(column)), int(kept.sum())
        if len(rows) < q + k + FEWEST_RESIDUAL_DF:
            return None
        own, centre = x[rows, : q + k], column[rows].mean()
        y = column[rows] - centre
        bread = inverse(own.T @ own)
        coef = bread @ (y @ own)
        residual = y - own @ coef
        if residual @ residual <= _EXACT * (y @ y) or not np.ptp(y):
            if wanted[j]:
                return None
            continue  # such as the baseline's own row
        sd = np.sqrt(np.mean(residual**2))
        kept[j], centres[k], slopes[:, k] = True, centre, coef[:q]
        root[k, : k + 1] = [*coef[q:], sd]
        x[rows, q + k] = residual / sd
        if wanted[j:].any():
            leverage[rows] = quadratic_form(own, bread)
    k = int(kept.sum())
    return _Start(kept, centres[:k], slopes[:, :k], root[:k] @ root[:k].T, leverage)
