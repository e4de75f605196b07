"""Variance under stratified randomization."""

import numpy as np

from .._common.arrays import Array
from .._common.notes import Note
from .._common.rows import Rows

_SMALL_STRATUM = 8
_FEWEST_IN_ARM = 2


def _sizes(sample: Rows) -> tuple[Array, Array]:
    assert sample.strata is not None
    a = sample.a[sample.trial]
    return np.bincount(sample.strata, a), np.bincount(sample.strata, 1 - a)


def remove_assignment_noise(sample: Rows, influence: Array, small_sample: bool) -> None:
    """Subtract, in place, each row's projection on ``A - e`` within strata.

    Blocks fix each stratum's treated share, so that part of the variance is not
    there. A stratum too small to estimate the projection keeps it.
    """
    assert sample.strata is not None
    strata = sample.strata
    treated, controls = _sizes(sample)
    usable = np.minimum(treated, controls) >= _FEWEST_IN_ARM
    share = treated / np.maximum(treated + controls, 1)
    direction = (sample.a[sample.trial] - share[strata]) * usable[strata]
    direction /= np.sqrt(np.where(usable, treated * (1 - share), 1.0))[strata]
    for row in influence[:, sample.trial]:
        row -= direction * np.bincount(strata, row * direction)[strata]
        if small_sample:
            row /= np.sqrt(1 - direction**2)


def strata_notes(sample: Rows) -> list[Note]:
    """Say so if some strata are tiny."""
    if sample.strata is None:
        return []
    treated, controls = _sizes(sample)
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
    return [Note("small_strata", finding, "Merge small strata.")]
