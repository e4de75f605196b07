"""Look for rows of a table of published arms that are not separate, comparable studies.

A row can equal another row, or the sum of several, by chance. Such a match is reported only if
chance would rarely give it in a table like this one.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, pdtrc

from ..._core.arrays import Array, Mask
from ..._core.control_arms import ControlArms
from ..._core.families import POISSON
from ..._core.notes import SUBJECT, Note, listing
from ..columns import fold

_LEVEL = 0.01  # the chance of a false warning that each rule allows
_OUTLIER_LEVEL = 0.002  # stricter, because the test takes the other studies' tau as known
_SIMILAR_SIZE = 0.25  # two sizes within this share of each other could have matched by chance
_MOST_FOR_PAIRS, _MOST_COMPARED = 20, 500  # studies; the work grows as their cube, and square
_NAMED_AS_TOTAL = re.compile(
    r"\b((sub-? ?)?totals?|overall|pooled|combined|summary|(fixed|random|common)[- ]effects?"
    r"|[fre]e model|all (studies|trials))\b|^(all|sum):?$"
)


class _Figures(NamedTuple):
    """What is compared between rows. Both ``size`` and ``total`` add up when arms are pooled."""

    size: Array  # patients or time at risk; if those are unknown, 1 / variance
    size_error: Array  # the most that rounding can have changed ``size``
    total: Array  # the events, or the mean times the size
    total_unit: Array  # the width of the range of totals that match after rounding
    total_sd: Array  # the sampling SD of ``total``
    counted: bool  # whether ``total`` is a count


def row_notes(arms: ControlArms) -> list[Note]:
    """Query rows that are totals or repeats of other rows."""
    figures = _figures(arms)
    return _total_notes(arms, figures) + _repeat_notes(arms, figures)


def outlier_notes(arms: ControlArms) -> list[Note]:
    """Name a study that alone accounts for most of tau, and lies further out than chance allows.

    The study with the largest standardized residual is compared with the other studies' prediction,
    as an analysis would make it, with Bonferroni's correction.
    """
    if len(arms) < 4 or arms.tau == 0:
        return []
    y, v = arms.estimates, arms.variances
    w = 1 / (v + arms.tau**2)
    worst = np.argmax((y - w @ y / w.sum()) ** 2 * w / (1 - w / w.sum() + 1e-12))
    rest = np.arange(len(arms)) != worst
    others = ControlArms(arms.names_where(rest), arms.family, y[rest], v[rest], arms.sizes[rest])
    if others.tau > arms.tau / 2:
        return []
    prediction = others.predict()
    z = abs(y[worst] - prediction.mean) / np.sqrt(v[worst] + prediction.variance)
    if 2 * ndtr(-z) * len(arms) > _OUTLIER_LEVEL:
        return []
    finding = (
        f"The study {SUBJECT} alone accounts for most of the spread between the control arms: tau "
        f"is {arms.tau:.3g} with it, and {others.tau:.3g} without."
    )
    remedy = (
        "Check its sign, its units and its definition of the outcome. If they are right, keep it."
    )
    return [Note("data", finding, remedy, arms.names_where(~rest))]


def _figures(arms: ControlArms) -> _Figures:
    size, size_error = arms.sizes, np.zeros(len(arms))
    if arms.scale is POISSON:
        size_error += _rounding_unit(size) / 2
    elif np.isnan(size).any():
        size, std_err = 1 / arms.variances, np.sqrt(arms.variances)
        size_error = size * _rounding_unit(std_err) / std_err  # by the delta method
    total_sd = size * arms.scale.slope(arms.scale.mean(arms.estimates)) * np.sqrt(arms.variances)
    if arms.events is not None:
        return _Figures(size, size_error, arms.events, np.ones(len(arms)), total_sd, True)
    # A pooled mean and the means of its parts are each rounded by up to half a unit.
    unit = 2 * _rounding_unit(arms.estimates) * size
    return _Figures(size, size_error, arms.estimates * size, unit, total_sd, False)


def _rounding_unit(values: Array) -> float:
    """Give the last decimal place that a column uses, such as 0.1, up to 7 significant digits."""
    largest, unit = np.abs(values).max(), 1.0
    while (
        unit > 1e-6 * largest
        and (np.abs(values - unit * np.round(values / unit)) > 1e-9 * largest).any()
    ):
        unit /= 10
    return unit


def _total_notes(arms: ControlArms, figures: _Figures) -> list[Note]:
    """Query a row whose name or figures suggest a total, and refuse it if both do."""
    named = np.array([bool(_NAMED_AS_TOTAL.search(fold(name))) for name in arms.names])
    is_sum, beyond_chance = np.zeros((2, len(arms)), bool)
    columns = figures.size, figures.size_error, figures.total
    for size, size_error, total in zip(*map(_sums_of_others, columns), strict=True):
        matches, chances = _compare(figures, size, size_error, total)
        is_sum |= matches.any(1)
        beyond_chance |= _beyond_chance(matches, chances)
    if certain := arms.names_where(named & is_sum):
        raise ValueError(
            f"The row {listing(certain)} is the total of other rows, so their patients would "
            "count twice. Remove it."
        )
    if not (doubtful := arms.names_where(named | beyond_chance)):
        return []
    finding = f"A row that looks like a total or pool of other rows counts as a study: {SUBJECT}."
    return [Note("data", finding, "Remove every total, subtotal and pooled estimate.", doubtful)]


def _sums_of_others(values: Array) -> Iterator[Array]:
    """Give the sums that each row could be, as a matrix with a row for each study.

    There is one matrix for each kind: all the other rows; any two other rows; any run of three or
    more adjacent rows; the rest of the studies, if one other row is a subtotal too; and a run that
    ends just above the row or starts just below. NaN marks a cell that is no sum.
    """
    k = len(values)
    row = np.arange(k)[:, None]
    if k > 2:
        yield (values.sum() - values)[:, None]
    if 3 < k <= _MOST_FOR_PAIRS:
        a, b = np.triu_indices(k, 1)
        yield np.where((a != row) & (b != row), values[a] + values[b], np.nan)
        start, stop = np.triu_indices(k + 1, 3)
        runs = np.append(0.0, np.cumsum(values))
        yield np.where((row < start) | (row >= stop), runs[stop] - runs[start], np.nan)
    if 5 < k <= _MOST_FOR_PAIRS:  # two subtotals, each of two or more studies
        yield np.where(np.arange(k) != row, values.sum() - values[row] - 2 * values, np.nan)
    if 3 < k <= _MOST_COMPARED:
        edge, cumulative = np.arange(k + 1), np.append(0.0, np.cumsum(values))
        above, below = cumulative[row] - cumulative, cumulative - cumulative[row + 1]
        yield np.where(edge < row - 1, above, np.where(edge > row + 2, below, np.nan))


def _repeat_notes(arms: ControlArms, figures: _Figures) -> list[Note]:
    """Query rows with identical figures, if chance would rarely give them or their names agree."""
    k = len(arms)
    if k > _MOST_COMPARED:
        return []
    columns = arms.estimates, arms.variances, np.nan_to_num(arms.sizes)
    same = np.all([column[:, None] == column for column in columns], axis=0)
    if same.sum() == k:
        return []
    earlier = np.where(np.tri(k, k, -1, bool), figures.size, np.nan)  # so each pair counts once
    _, chances = _compare(figures, earlier, np.zeros(k), figures.total)
    # A size that different studies share, such as 100, was chosen and is no coincidence.
    same_size = figures.size[:, None] == figures.size
    common_size = (same_size & ~same).any(1, keepdims=True)
    chances = np.where(np.tril(same_size & common_size, -1), _chance_of_total(figures), chances)
    rare = _beyond_chance(np.tril(same, -1), chances)
    first_words = np.array([re.split(r"\W", fold(name))[0] for name in arms.names])
    named_alike = (same.sum(1) > 1) & (same == (first_words[:, None] == first_words)).all(1)
    if not (doubtful := arms.names_where(same[rare].any(0) | named_alike)):
        return []
    finding = f"The studies {SUBJECT} repeat each other's figures, so an arm may count twice."
    remedy = (
        "Keep one row for each trial. If a review split one control arm between doses, add the "
        "parts together."
    )
    return [Note("data", finding, remedy, doubtful)]


def _compare(own: _Figures, size: Array, size_error: Array, total: Array) -> tuple[Mask, Array]:
    """Compare each study with its row of candidates: give the matches, and the chance of each.

    The chance is that of the size matching, times that of the total matching. A candidate of
    similar size is taken to be uniform over the similar sizes, and any other cannot match.
    """
    n = own.size[:, None]
    gap, tolerance = np.abs(size - n), own.size_error[:, None] + size_error + 1e-9 * n
    if not own.counted:  # compare the means, as the sizes may differ by rounding
        total = total / size * n
    total_gap = np.abs(total - own.total[:, None])
    similar = gap <= _SIMILAR_SIZE * n
    matches = similar & (gap <= tolerance) & (total_gap <= own.total_unit[:, None] / 2)
    step = np.maximum(2 * tolerance, _size_steps(own.size)[:, None])
    chance_of_size = np.minimum(step / (2 * _SIMILAR_SIZE * n), 1) * similar
    return matches, np.nan_to_num(chance_of_size) * _chance_of_total(own)


def _size_steps(size: Array) -> Array:
    """Give the step between likely sizes near each size. Round sizes count as a larger step."""
    if (size != size.round()).any() or size.max() > 1e15:
        return np.zeros(len(size))
    whole = size.astype(np.int64)
    return np.maximum(np.gcd.reduce(whole), np.gcd(whole, 5)).astype(float)


def _chance_of_total(figures: _Figures) -> Array:
    """Give the chance that two independent arms of one size have the same rounded total.

    Their difference has the SD sqrt(2) total_sd, and the chance is its density at 0 times the unit.
    """
    return np.minimum(figures.total_unit / (2 * np.sqrt(np.pi) * figures.total_sd), 1)[:, None]


def _beyond_chance(matches: Mask, chances: Array) -> Mask:
    """Mark the rows that match, if the table's matches are too many or too unlikely for chance.

    At a threshold p, the number of matches whose chance is at most p is about Poisson, and its
    mean is the sum of all the chances that are at most p. Each match's chance is tried as p.
    """
    row_chance = np.where(matches, chances, np.inf).min(1)
    for p in np.unique(row_chance[np.isfinite(row_chance)])[::-1]:
        marked = row_chance <= p
        if pdtrc(marked.sum() - 1, chances[chances <= p].sum()) < _LEVEL:
            return marked
    return np.zeros(len(matches), bool)
