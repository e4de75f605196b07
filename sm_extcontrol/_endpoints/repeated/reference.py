"""How much of the effect a treated patient loses by leaving (Carpenter, Roger and Kenward 2013).

When the arms share a covariance, each reference-based conditional mean is the one under missing
at random, less an amount that depends only on when the patient left.
"""

import numpy as np

from ..._common.arrays import Array

REFERENCE_BASED = ("jump_to_reference", "copy_reference", "copy_increments")


def effect_lost(
    imputation: str, attended: int, contrast: Array, effect: Array, cov: Array
) -> tuple[float, Array, Array]:
    """Give the loss in ``y @ contrast``, and its derivatives in ``effect`` and in ``cov``.

    The patient left after the first ``attended`` visits. ``effect`` has each visit's.
    """
    before, after = slice(attended), slice(attended, None)
    by_effect, by_cov = np.zeros_like(effect), np.zeros_like(cov)
    by_effect[after] = contrast[after]
    if attended and imputation == "copy_increments":
        by_effect[attended - 1] = -contrast[after].sum()
    elif attended and imputation == "copy_reference":
        # The effect so far counts as a control's good luck, and persists as that would.
        precision = np.linalg.inv(cov[before, before])
        by_effect[before] = -precision @ cov[before, after] @ contrast[after]
        by_cov[before] = -np.outer(precision @ effect[before], by_effect)
    return float(by_effect @ effect), by_effect, by_cov
