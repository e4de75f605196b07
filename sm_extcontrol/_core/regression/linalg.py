"""Cross products and small solves, without temporaries the size of the design."""

import numpy as np
from scipy.linalg import lapack

from ..arrays import CHUNK, Array, chunks


def gram(z: Array, weight: Array) -> Array:
    """Compute ``z' diag(weight) z``."""
    if len(z) <= CHUNK:
        return (z.T * weight).dot(z)  # on a small matrix, twice as fast as @
    total = np.zeros((z.shape[1], z.shape[1]))
    for part in chunks(len(z)):
        total += (z[part].T * weight[part]) @ z[part]
    return total


def quadratic_form(z: Array, middle: Array) -> Array:
    """Compute the diagonal of ``z middle z'``."""
    out = np.empty(len(z))
    for part in chunks(len(z)):
        out[part] = np.einsum("ji,ji->i", middle @ z[part].T, z[part].T)
    return out


def inverse_root(matrix: Array) -> Array | None:
    """Find upper triangular ``w`` with ``w' matrix w = I``, if positive definite."""
    # LAPACK directly: at this size the checked wrappers cost more than the solve.
    root, failed = lapack.dpotrf(matrix)
    return None if failed else lapack.dtrtri(root)[0]


def inverse(matrix: Array) -> Array:
    """Invert a symmetric matrix, ignoring directions that carry no information."""
    root = inverse_root(matrix)
    if root is not None and np.abs(root).max() ** 2 * matrix.trace() < 1e13:
        return root.dot(root.T)
    return pseudo_inverse(matrix, 1e-13)


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Decompose a symmetric matrix; the eigenvalues ascend."""
    return lapack.dsyev(matrix)[:2] if matrix.size else (np.empty(0), matrix)


def pseudo_inverse(matrix: Array, tolerance: float) -> Array:
    """Invert a symmetric matrix on the eigenvalues that are not relatively tiny."""
    values, vectors = eigen(matrix)
    size = np.abs(values)
    return vectors / np.where(size > tolerance * size.max(), values, np.inf) @ vectors.T
