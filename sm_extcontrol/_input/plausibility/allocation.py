"""Compare a stated probability of treatment with the allocation that happened."""

import numpy as np
from scipy.special import chdtrc

from ..._core.arrays import Array
from ..._core.notes import SUBJECT, Note
from ..._core.rows import ModelMatrix
from ..._core.sample import RecordedSample

# |z| beyond this has a two-sided p-value under 0.001.
_CRITICAL_Z = 3.29


def allocation_notes(sample: RecordedSample) -> list[Note]:
    """Warn if the arms' sizes contradict a known propensity, overall, by strata or by a term.

    The overall test is ``z = sum(A - e) / sqrt(sum(e (1 - e)))``.
    """
    if isinstance(sample.propensity, ModelMatrix):
        return []
    e = sample.propensity[sample.trial]
    varies = not sample.constant_propensity and np.ptp(e) > 1e-12
    stratified = varies and sample.strata is not None
    if stratified and any(np.ptp(e[cell]) > 1e-12 for cell in sample.cells(sample.trial)):
        raise ValueError(
            "`propensity` varies within a stratum, which stratified blocks cannot do. "
            "Add what it depends on to `strata`, or remove `strata`."
        )
    residual, variance = sample.a[sample.trial] - e, e * (1 - e)
    z = residual.sum() / np.sqrt(variance.sum())
    if varies:  # also test whether the residual A - e is correlated with e
        centred = e - e.mean()
        z = max(abs(z), abs(residual @ centred) / np.sqrt(variance @ centred**2))
    if abs(z) < _CRITICAL_Z:
        return _within_strata_notes(sample, residual, e) or _imbalance_notes(sample, residual, e)
    pattern = ", in a pattern that it does not explain" if varies else ""
    finding = (
        "The allocation contradicts the stated probability of treatment (p < 0.001): it averages "
        f"{e.mean():.3g}, and {sample.n_treated} of {sample.n_trial} patients are treated{pattern}."
    )
    remedy = "`propensity` must be the probability of treatment within the two arms analysed."
    return [Note("propensity", finding, remedy)]


def _within_strata_notes(sample: RecordedSample, residual: Array, e: Array) -> list[Note]:
    """Test the allocation in all strata at once, by Pearson's chi-square on the residuals A - e.

    Blocked randomization only makes the statistic smaller, so the test is conservative.
    """
    if (strata := sample.strata) is None:
        return []
    excess, variance = np.bincount(strata, residual), np.bincount(strata, e * (1 - e))
    large = np.flatnonzero(variance >= 1)  # enough for the chi-square distribution
    squares = excess[large] ** 2 / variance[large]
    if not len(large) or chdtrc(len(large), squares.sum()) >= 0.001:
        return []
    code = large[squares.argmax()]
    worst = strata == code
    finding = (
        "The allocation within strata contradicts the stated probability of treatment "
        f"(p < 0.001): in one stratum it is {e[worst].mean():.3g}, but "
        f"{(residual + e)[worst].sum():.0f} of {worst.sum()} patients are treated."
        f"{sample.named_strata([code])}"
    )
    remedy = (
        "Check that `strata` are those of the randomization. If their allocation ratios differ, "
        "give `propensity` a value for each row."
    )
    return [Note("propensity", finding, remedy)]


def _imbalance_notes(sample: RecordedSample, residual: Array, e: Array) -> list[Note]:
    """Look for terms that predict the arm, by the score ``s = sum((A - e) x)`` with x centred.

    A normal approximation would often flag a rare level. So the p-value is Bernstein's bound,
    ``2 exp(-s^2 / (2 var(s) + 2 |s| max|x| / 3))``, with Bonferroni's correction for the terms.
    """
    design = sample.trial_design
    x = design.matrix[sample.trial]
    x = x - x.mean(0)
    s, variance = np.abs(residual @ x), e * (1 - e) @ x**2
    limit = np.log(2 * max(x.shape[1], 1) / 0.001)
    imbalanced = s**2 > limit * 2 * (variance + s * np.abs(x).max(0) / 3)
    if not imbalanced.any():
        return []
    finding = (
        f"The arms differ in {SUBJECT} by far more than randomization explains (p < 0.001). If "
        "the allocation depended on the patients, the estimate and its interval need not be valid."
    )
    remedy = (
        "Check that every trial patient was randomized, and that each term was measured before "
        "that. If the probability of treatment varied, give it in `propensity`."
    )
    names = tuple(design.names[j] for j in np.flatnonzero(imbalanced))
    return [Note("propensity", finding, remedy, names)]
