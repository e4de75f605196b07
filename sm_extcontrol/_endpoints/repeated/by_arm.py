"""Complete one group's missing visits, from a model of that group alone."""

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array, Mask
from ..._common.notes import Note
from ..._common.rows import Design
from ..._regression.basis import with_constant
from ..._regression.linalg import inverse, quadratic_form
from .normal_model import NormalModel

_FEWEST_RESIDUAL_DF = 3
_EXACT = 1e-9  # a share of variance this small is rounding error
_MOST_LEVERAGE = 0.9


def completed(
    who: str, values: Array, design: Design, weights: Array, row_weight: Array
) -> tuple[Array | None, list[Note]]:
    """Complete one group's outcomes, and add each patient's influence on the model.

    There are no outcomes if even the simplest model cannot be fitted.
    """
    seen, wanted = ~np.isnan(values), weights > 0
    if seen[:, wanted].all():
        return values[:, wanted] @ weights[wanted], []
    earlier = np.arange(len(wanted)) <= np.flatnonzero(wanted)[-1]
    present = seen.any(0) | wanted
    # Later visits say something only about a patient who has a gap.
    gaps = (~seen[:, earlier & present].all(1) & seen[:, ~earlier].any(1)).any()
    models = [("", present & (earlier | gaps), design)]
    intercept = Design.intercept(len(values))
    if gaps:
        models.append(("the later visits", present & earlier, design))
        models.append(("the later visits and the covariates", present & earlier, intercept))
    else:
        models.append(("the covariates", present & earlier, intercept))
    for without, used, terms in models:
        y = _modelled(values[:, used], terms, weights[used], row_weight)
        if y is not None:
            finding = (
                f"The {who} has too few completers for the full model of its visits, so that "
                f"model leaves out {without}. Dropout that depends on them can bias the estimate."
            )
            return y, [Note("too_many_terms", finding)] if without else []
    return None, []


def _modelled(values: Array, design: Design, weights: Array, row_weight: Array) -> Array | None:
    seen = ~np.isnan(values)
    # Only what the emptiest visit can estimate, so a level with no completer is no obstacle.
    rows = np.flatnonzero(seen[:, seen.sum(0).argmin()])
    if len(rows) <= _FEWEST_RESIDUAL_DF:
        return None
    z = with_constant(design.matrix, rows)
    start = _visit_by_visit(z, values, weights > 0)
    if start is None:
        return None
    sd, weights = np.sqrt(start.cov.diagonal()), weights[start.kept]
    model = NormalModel(z, (values[:, start.kept] - start.mean) / sd, start.cov / np.outer(sd, sd))
    fitted = model.completed(weights * sd, row_weight)
    if fitted is None:
        return None
    expected, pull = fitted
    # Fitted residuals are too small, as in any regression.
    pull /= row_weight * np.sqrt(1 - np.minimum(start.leverage, _MOST_LEVERAGE))
    return start.mean @ weights + expected + pull - np.average(pull, weights=row_weight)


class _Start(NamedTuple):
    kept: Mask  # the visits that are not exact functions of what came before
    mean: Array
    cov: Array
    leverage: Array  # at each patient's last visit


def _visit_by_visit(z: Array, values: Array, wanted: Mask) -> _Start | None:
    """Regress each visit on the earlier ones. With no gaps this is maximum likelihood."""
    (n, q), t = z.shape, values.shape[1]
    kept, leverage = np.zeros(t, bool), np.zeros(n)
    # Earlier visits enter as their standardized surprises, which are zero where missing.
    x, mean, root = np.hstack([z, np.zeros((n, t))]), np.zeros((n, t)), np.zeros((t, t))
    for j, column in enumerate(values.T):
        rows, k = np.flatnonzero(~np.isnan(column)), int(kept.sum())
        if len(rows) < q + k + _FEWEST_RESIDUAL_DF:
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
        kept[j], mean[:, k], root[k, : k + 1] = True, centre + z @ coef[:q], [*coef[q:], sd]
        x[rows, q + k] = residual / sd
        if wanted[j:].any():
            leverage[rows] = quadratic_form(own, bread)
    k = int(kept.sum())
    return _Start(kept, mean[:, :k], root[:k] @ root[:k].T, leverage)
