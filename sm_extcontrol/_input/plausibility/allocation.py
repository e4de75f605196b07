"""Compare a stated probability of treatment with the allocation that happened."""

import numpy as np
from scipy.special import chdtrc

from ..._core.arrays import Array
from ..._core.notes import Note
from ..._core.rows import Design
from ..._core.sample import Sample

# |z| beyond this has a two-sided p-value under 0.001.
_CONTRADICTS = 3.29


def allocation_notes(sample: Sample) -> list[Note]:
    """Warn if the arms' sizes contradict a known propensity, overall or within strata.

    The overall test is ``z = sum(A - e) / sqrt(sum(e (1 - e)))``.
    """
    if isinstance(sample.propensity, Design):
        return []
    e = sample.propensity[sample.trial]
    varies = not sample.constant_propensity and np.ptp(e) > 1e-12
    stratified = varies and sample.strata is not None
    if stratified and any(np.ptp(e[cell]) > 1e-12 for cell in sample.cells(sample.trial)):
        raise ValueError(
            "`propensity` varies within a stratum, which stratified blocks cannot do. "
            "Add what it depends on to `strata`, or remove `strata`."
        )
    surprise, variance = sample.a[sample.trial] - e, e * (1 - e)
    z = surprise.sum() / np.sqrt(variance.sum())
    if varies:  # a second test, of whether the likelier patients were treated more often
        centred = e - e.mean()
        z = max(abs(z), abs(surprise @ centred) / np.sqrt(variance @ centred**2))
    if abs(z) < _CONTRADICTS:
        return _within_strata_notes(sample, surprise, e)
    pattern = ", in a pattern that it does not explain" if varies else ""
    finding = (
        "The allocation contradicts the stated probability of treatment (p < 0.001): it averages "
        f"{e.mean():.3g}, and {sample.n_treated} of {sample.n_trial} patients are treated{pattern}."
    )
    remedy = "`propensity` must be the probability of treatment within the two arms analysed."
    return [Note("propensity", finding, remedy)]


def _within_strata_notes(sample: Sample, surprise: Array, e: Array) -> list[Note]:
    """Test all the strata at once, by Pearson's chi-square. Blocks only make it smaller."""
    if (strata := sample.strata) is None:
        return []
    excess, variance = np.bincount(strata, surprise), np.bincount(strata, e * (1 - e))
    large = np.flatnonzero(variance >= 1)  # enough for the chi-square distribution
    squares = excess[large] ** 2 / variance[large]
    if not len(large) or chdtrc(len(large), squares.sum()) >= 0.001:
        return []
    code = large[squares.argmax()]
    worst = strata == code
    finding = (
        "The allocation within strata contradicts the stated probability of treatment "
        f"(p < 0.001): in one stratum it is {e[worst].mean():.3g}, but "
        f"{(surprise + e)[worst].sum():.0f} of {worst.sum()} patients are treated."
        f"{sample.named_strata([code])}"
    )
    remedy = (
        "Check that `strata` are those of the randomization. If their allocation ratios differ, "
        "give `propensity` a value for each row."
    )
    return [Note("propensity", finding, remedy)]
