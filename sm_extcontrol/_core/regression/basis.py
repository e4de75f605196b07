"""An orthonormal basis for a working model, so that units and coding cannot matter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Index, chunks, take_rows
from ..reuse import reusable
from ..rows import ModelMatrix
from .linalg import inverse_root

# Singular values below this, on unit-length columns, are rounding error.
_RANK_TOLERANCE = 1e-13
# Beyond this a cross product loses too many digits, and QR takes over.
_CHOLESKY_LIMIT = 1e4
_ONE = np.eye(1)


@dataclass(frozen=True, eq=False)
class OrthonormalBasis:
    """``z = design.matrix @ to_user``, with ``z'z / n = I`` on the fitted rows."""

    design: ModelMatrix
    z: Array
    to_user: Array
    aliased: tuple[str, ...] = ()

    @property
    def rank(self) -> int:
        return self.z.shape[1]

    @classmethod
    def identity(cls, design: ModelMatrix, span: int) -> "OrthonormalBasis":
        return cls(design, design.matrix[:span], np.eye(len(design.names)))

    @classmethod
    def intercept(cls, n: int) -> "OrthonormalBasis":
        design = ModelMatrix.intercept(n)
        return cls(design, design.matrix, _ONE)


def orthonormalize(design: ModelMatrix, rows: slice | Index, span: int) -> OrthonormalBasis:
    """Build the basis for a model that is fitted on ``rows`` and predicts the first ``span``."""
    # The basis holds the caller's own design, even if an equal design's arrays are reused.
    return OrthonormalBasis(design, *_orthonormal_columns(design, rows, span))


@reusable
def _orthonormal_columns(
    design: ModelMatrix, rows: slice | Index, span: int
) -> tuple[Array, Array, tuple[str, ...]]:
    """Give the basis's ``z``, ``to_user`` and ``aliased``."""
    used = design.matrix[:span]
    fitted = take_rows(used, rows)
    cross = fitted.T @ fitted
    length = np.sqrt(cross.diagonal())
    root = inverse_root(cross)
    aliased: tuple[str, ...] = ()
    if root is None or np.abs(root * length[:, None]).max() > _CHOLESKY_LIMIT:
        root, involved = _reveal_rank(fitted, used, length)
        aliased = tuple(design.names[j] for j in involved)
    to_user = root * np.sqrt(len(fitted))
    return (to_user.T @ used.T).T, to_user, aliased


def with_constant(x: Array, rows: slice | Index) -> Array:
    """Give a basis for an intercept and the columns of ``x``, orthonormal on ``rows``."""
    x = np.concatenate([np.ones((len(x), 1)), x[:, (x != x[0]).any(0)]], axis=1)
    return orthonormalize(ModelMatrix(x, ("",) * x.shape[1]), rows, len(x)).z


def _reveal_rank(fitted: Array, used: Array, length: Array) -> tuple[Array, Index]:
    """Whiten an ill-conditioned design, and find the columns that are aliased."""
    length = np.where(length > 0, length, np.maximum(used.max(0), -used.min(0)))
    length = np.where(length > 0, length, 1.0)
    triangle: Any = np.empty((0, len(length)))
    for part in chunks(len(fitted)):
        triangle = np.linalg.qr(np.vstack([triangle, fitted[part] / length]), mode="r")
    _, singular, vt = np.linalg.svd(triangle)
    rank = int((singular > _RANK_TOLERANCE * singular[0]).sum())
    root = vt[:rank].T / singular[:rank] / length[:, None]
    null = vt[rank:].T / length[:, None]
    if rank < len(length):
        root = root - null @ _least_variable_solution(used, root, null)
    return root, np.flatnonzero(np.linalg.norm(vt[rank:], axis=0) > 1e-7)


def _least_variable_solution(used: Array, root: Array, null: Array) -> Array:
    """Among a rank-deficient model's solutions, pick the one whose predictions vary least.

    Give its coordinates in the null space. Dropping an aliased column instead would make the
    predictions for an absent level depend on the order of the terms and on the reference level.
    """
    null_predictions = used @ null
    u, singular, vt = np.linalg.svd(
        null_predictions - null_predictions.mean(0), full_matrices=False
    )
    # Terms that are collinear on every row change no prediction.
    changes_predictions = singular > 1e3 * _RANK_TOLERANCE * np.sqrt(len(used))
    u = u[:, changes_predictions]
    return (vt[changes_predictions].T / singular[changes_predictions]) @ (
        (u - u.mean(0)).T @ used @ root
    )
