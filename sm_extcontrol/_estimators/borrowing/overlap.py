"""Look for external controls who are unlike anyone in the trial."""

import numpy as np
from scipy.special import gammaln

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import SUBJECT, Note
from ..._core.rows import BaselineSample

_LARGE_SHARE = 0.2
_FAMILYWISE_LEVEL = 0.01  # shared among the terms by Bonferroni's method


def range_notes(rows: BaselineSample) -> list[Note]:
    """Give a note if many external patients lie outside the trial's range of some terms.

    A small trial's range misses some of its own population, so a term counts only if more
    patients lie outside it than chance allows.
    """
    outside: dict[str, Mask] = {}
    for design in dict.fromkeys([rows.outcome, rows.participation]):
        trial, external = design.matrix[rows.trial], design.matrix[rows.external]
        beyond = (external < trial.min(0)) | (external > trial.max(0))
        outside.update(zip(design.names, beyond.T, strict=True))
    counts = np.array(list(map(np.count_nonzero, outside.values())))
    pvalues = chance_outside(counts, rows.n_trial, rows.n_external)
    significant, terms = pvalues < _FAMILYWISE_LEVEL / len(counts), list(outside)
    names = tuple(terms[j] for j in np.argsort(-counts, kind="stable") if significant[j])
    if not names:
        return []
    share = np.any([outside[name] for name in names], axis=0).mean()
    if share < _LARGE_SHARE:
        return []
    finding = (
        f"{share:.0%} of the external controls lie outside the trial's range of {SUBJECT}. A "
        "broader population can drift from the trial's controls even if like patients fare alike."
    )
    remedy = "Apply the trial's eligibility criteria to the external data, with `subset`."
    return [Note("info", finding, remedy, names)]


def chance_outside(k: Index, n: int, m: int) -> Array:
    """Give the chance that ``k`` or more of ``m`` values fall outside the range of ``n`` others.

    All come from one distribution. The count is beta-binomial with shapes 2 and n - 1, whose
    tail is ``C(m, k) / C(n + m, k) * (m - k + n (k + 1)) / (n + m - k)``. Ties make it smaller.
    """
    log_first = gammaln(m + 1) - gammaln(m - k + 1) - gammaln(n + m + 1) + gammaln(n + m - k + 1)
    return np.exp(log_first) * (m - k + n * (k + 1)) / (n + m - k)
