"""Influence functions of the means, by back-substitution through the stack."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, chunks
from ..notes import Note
from ..rows import BaselineSample
from ..sample import PseudoOutcomeSample
from .blocks import Block

_FAY_GRAUBARD_BOUND = 0.75


def influence(
    sample: PseudoOutcomeSample, targets: Sequence[Block], corrections: Sequence[str]
) -> dict[str, Array]:
    """Give each target's influence on every row, once for each correction.

    It is the target's row of ``-J^-1 psi_i``, with J the Jacobian of the summed estimating
    functions psi. So its sum of squares is the sandwich variance.
    """
    out = {correction: np.zeros((len(targets), sample.n)) for correction in corrections}
    for k, target in enumerate(targets):
        for block, inverse_row, loading in _sensitivities(target):
            for correction, rows in out.items():
                if correction == "fay-graubard":
                    term = _fay_graubard_loading(block, inverse_row) * block.score
                elif correction == "small-sample":
                    term = loading * block.adjusted_score()
                else:
                    term = loading * block.score
                rows[k, : len(term)] += term
    for correction, rows in out.items():
        allow_for_design(sample, rows, correction)
    return out


def allow_for_design(sample: PseudoOutcomeSample, rows: Array, correction: str) -> None:
    """Correct the means' influence in place, for two features of the design.

    They are stratified randomization, and a model fitted to both arms (``sample.common``).
    """
    if sample.strata is not None:
        remove_assignment_noise(sample, rows, correction == "small-sample")
    if sample.common is not None:
        rows[:, sample.trial] += sample.common


def _sensitivities(target: Block) -> list[tuple[Block, Array, Array]]:
    """Give the target's row of the inverse Jacobian, a block at a time.

    Each entry holds a block, its part of that row, and the loadings ``z_i' part`` on its scores.
    """
    gradients: dict[Block, Array | float] = {target: np.ones(1)}
    terms = []
    for block in reversed(_ancestry(target, {})):
        inverse_row = block.bread @ gradients[block]
        loading = block.basis.z @ inverse_row
        terms.append((block, inverse_row, loading))
        for parent, partial in block.partials.items():
            n = len(partial)
            gradient = (loading[:n] * partial) @ block.evaluates.get(parent, parent.basis.z)[:n]
            gradients[parent] = gradients.get(parent, 0.0) + gradient
    return terms


def _ancestry(block: Block, visited: dict[Block, None]) -> dict[Block, None]:
    """List ``block`` after all the blocks that it depends on: a topological order."""
    if block not in visited:
        for parent in block.partials:
            _ancestry(parent, visited)
        visited[block] = None
    return visited


def _fay_graubard_loading(block: Block, inverse_row: Array) -> Array:
    """Inflate element j of each row by ``(1 - min(b, [A_i A^-1]_jj))^-1/2``.

    The stack is block triangular, so the diagonal of ``A_i A^-1`` involves only the
    block's own Jacobian. It is taken on the user's columns, as the authors do.
    """
    z, to_user = block.basis.z, block.basis.to_user
    x = block.basis.design.matrix[: len(z)]
    bread_to_user, coef = block.bread @ to_user.T, to_user @ inverse_row
    out = np.empty(len(z))
    for part in chunks(len(z)):
        leverage = x[part] * (z[part] @ bread_to_user) * block.curvature[part, None]
        out[part] = (x[part] / np.sqrt(1 - np.minimum(leverage, _FAY_GRAUBARD_BOUND))) @ coef
    return out


_SMALL_STRATUM = 8
_FEWEST_IN_ARM = 2


def _arm_sizes_by_stratum(sample: BaselineSample) -> tuple[Array, Array]:
    """Count the treated patients and the controls in each stratum."""
    assert sample.strata is not None
    a = sample.a[sample.trial]
    return np.bincount(sample.strata, a), np.bincount(sample.strata, 1 - a)


def remove_assignment_noise(sample: BaselineSample, influence: Array, small_sample: bool) -> None:
    """Subtract, in place, the influence's projection on ``A - e`` within strata.

    Stratified randomization fixes each stratum's treated share, which removes this component of the
    variance. A stratum that is too small to estimate the projection is left unadjusted.
    """
    assert sample.strata is not None
    strata = sample.strata
    treated, controls = _arm_sizes_by_stratum(sample)
    usable = np.minimum(treated, controls) >= _FEWEST_IN_ARM
    share = treated / np.maximum(treated + controls, 1)
    direction = (sample.a[sample.trial] - share[strata]) * usable[strata]
    direction /= np.sqrt(np.where(usable, treated * (1 - share), 1.0))[strata]
    for row in influence[:, sample.trial]:
        row -= direction * np.bincount(strata, row * direction)[strata]
        if small_sample:
            row /= np.sqrt(1 - direction**2)


def strata_notes(sample: BaselineSample) -> list[Note]:
    """Warn if some strata are too small for a reliable variance adjustment."""
    if sample.strata is None:
        return []
    treated, controls = _arm_sizes_by_stratum(sample)
    size = treated + controls
    unusable = (size > 0) & (np.minimum(treated, controls) < _FEWEST_IN_ARM)
    small = unusable | (size > 0) & (size < _SMALL_STRATUM)
    if not small.any():
        return []
    if not np.minimum(treated, controls).any():
        finding = (
            f"{small.sum()} of {(size > 0).sum()} strata have one arm only, so they are ignored."
        )
        remedy = "Check that `strata` does not name the treatment, or an identifier."
        return [Note("small_strata", finding, remedy)]
    finding = (
        f"{small.sum()} of {(size > 0).sum()} strata are tiny (under {_SMALL_STRATUM} "
        f"patients, or under {_FEWEST_IN_ARM} in an arm), which makes the standard errors "
        f"less reliable; {unusable.sum()} get no variance adjustment."
    )
    return [
        Note(
            "small_strata",
            finding + sample.named_strata(np.flatnonzero(small)),
            "Merge small strata.",
        )
    ]
