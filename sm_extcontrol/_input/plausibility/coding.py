"""Covariates that the two sources seem to record in different codes or units."""

from collections.abc import Iterable

import numpy as np

from ..._core.arrays import Array, Index
from ..._core.notes import SUBJECT, Note, listing
from ..._core.rows import ModelMatrix
from ..columns import FEW_LEVELS, Column, is_number, most_groups
from ..expressions.factors import Factor
from .values import NAMES_A_PLACE, Range, ranges

_REMEDY = "If they do, recode one source before the tables are joined."
_FEWEST = 10  # patients in each source
_FEW_VALUES = 10
_SMALLEST_UNIT_RATIO = 1.8  # just under the 2.2 between pounds and kilograms, the closest units
_LARGEST_CODE = 100  # larger numbers are more likely years, or sites


def matrix_coding_notes(design: ModelMatrix, n_trial: int, extremes: Iterable[Range]) -> list[Note]:
    """Compare a complete design's first ``n_trial`` rows with the others, column by column.

    ``extremes`` has the columns' ranges, with the external rows as the last group.
    """
    if min(n_trial, len(design.matrix) - n_trial) < _FEWEST:
        return []
    notes = []
    for j, (low, high) in enumerate(extremes):
        name = design.names[j]
        if _ranges_agree(min(low[:-1]), max(high[:-1]), low[-1], high[-1]) or NAMES_A_PLACE.search(
            name
        ):
            continue
        trial, external = design.matrix[:n_trial, j], design.matrix[n_trial:, j]
        if _numbers_differ(trial, external):
            notes.append(_note(Column(name, trial), Column(name, external)))
    return notes


def _ranges_agree(low: float, high: float, other_low: float, other_high: float) -> bool:
    """Say whether two ranges agree well enough to rule out shifted codes or another unit."""
    if high - low == other_high - other_low:
        return low == other_low
    if max(low, other_low) < 0 < min(high, other_high):  # centred, so medians show no unit
        return True
    return min(high, other_high) - max(low, other_low) > 0.6 * (
        max(high, other_high) - min(low, other_low)
    )


def coding_notes(factors: Iterable[Factor], trial: Index, external: Index) -> list[Note]:
    """Warn of columns that the trial and the external data seem to code differently.

    A column is exempt if every factor that uses it has recoded the two sources to agree.
    """
    factors = list(factors)
    columns = {c.name: c for factor in factors for c in factor.columns.values()}
    plain = [c for c in columns.values() if c.levels is None and not c.missing.any()]
    notes = []
    if plain:
        matrix = np.array([column.values for column in plain]).take(np.append(trial, external), 1)
        design = ModelMatrix(matrix.T, tuple(column.name for column in plain))
        notes = matrix_coding_notes(design, len(trial), ranges(design.matrix, (0, len(trial))))
    for column in columns.values():
        if column not in plain:
            notes += _column_notes(_observed(column, trial), _observed(column, external))

    def unresolved(name: str) -> bool:
        users = (f for f in factors if name in [c.name for c in f.columns.values()])
        return not all(_reconciles(factor, trial, external) for factor in users)

    return [note for note in notes if unresolved(note.subject[0])]


def numbers_against_text(column: Column, trial: Index, external: Index) -> Note | None:
    """Give a note if one source has numbers in ``column``, and the other has text."""
    if column.levels is None:
        return None
    numeric = np.array([is_number(level) for level in column.levels], bool)
    if numeric.all() or not numeric.any():
        return None
    sources = _observed(column, trial), _observed(column, external)
    if not all(map(len, sources)):
        return None
    fewer, more = sorted(numeric[source.values].mean() for source in sources)
    return _note(*sources) if fewer < 0.5 and more > 0.9 and more - fewer > 0.5 else None


def _observed(column: Column, rows: Index) -> Column:
    return column.take(rows[~column.missing[rows]])


def _column_notes(trial: Column, external: Column) -> list[Note]:
    # Sites and regions are expected to differ between the sources.
    if min(len(trial), len(external)) < _FEWEST or NAMES_A_PLACE.search(trial.name):
        return []
    if trial.levels is None or all(map(is_number, trial.levels)):
        differ = _numbers_differ(trial.numbers_or_nan(), external.numbers_or_nan())
    else:
        differ = _levels_differ(trial, external)
    return [_note(trial, external)] if differ else []


def _numbers_differ(trial: Array, external: Array) -> bool:
    """Say whether a few codes are shifted, or the bulk of many values is on another scale."""
    trial, external = np.sort(trial), np.sort(external)
    trial_values, external_values = (
        values[np.append(True, values[1:] > values[:-1])] for values in (trial, external)
    )
    if max(len(trial_values), len(external_values)) <= _FEW_VALUES:
        if (
            len(trial_values) != len(external_values)
            or len(trial_values) < 2
            or np.array_equal(trial_values, external_values)
        ):
            return False
        if min(trial_values[-1], external_values[-1]) > _LARGEST_CODE:
            return False
        # Entry criteria also shift a scale's ends, but seldom leave many patients unmatched.
        unmatched = max(
            np.isin(trial, external_values, invert=True).mean(),
            np.isin(external, trial_values, invert=True).mean(),
        )
        return bool(unmatched > 0.25)
    quantiles = [
        [values[int(share * len(values))] for share in (0.15, 0.5, 0.85)]
        for values in (trial, external)
    ]
    lower, upper = sorted(quantiles)
    smaller, larger = sorted([abs(lower[1]), abs(upper[1])])
    return bool(lower[2] < upper[0] and 0 < _SMALLEST_UNIT_RATIO * smaller < larger)


def _levels_differ(trial: Column, external: Column) -> bool:
    """Say whether most patients of each source have a level that the other source never uses."""
    n_levels = len(trial.levels or ())
    trial_counts, external_counts = (
        np.bincount(each.values, minlength=n_levels) for each in (trial, external)
    )
    fewer, more = sorted(np.count_nonzero(counts) for counts in (trial_counts, external_counts))
    if fewer < 2 or more > FEW_LEVELS:
        return False
    unmatched = (
        trial_counts[external_counts == 0].sum() / len(trial),
        external_counts[trial_counts == 0].sum() / len(external),
    )
    return bool(min(unmatched) > 0.5)


def _reconciles(factor: Factor, trial: Index, external: Index) -> bool:
    """Say whether the factor is an expression whose values are alike in the two sources."""
    if factor.bare or len(factor.parts) > 1:
        return False
    in_trial, outside = factor.parts[0].take(trial), factor.parts[0].take(external)
    if in_trial.levels is not None:
        return bool(np.isin(in_trial.values, outside.values).mean() > 0.5)
    spread = np.median([in_trial.values.std(), outside.values.std()])
    return bool(abs(in_trial.values.mean() - outside.values.mean()) < spread)


def _note(trial: Column, external: Column) -> Note:
    finding = (
        f"{SUBJECT} is {_described(trial)} in the trial, but {_described(external)} in the "
        "external data. The two may use different codes or units."
    )
    return Note("data", finding, _REMEDY, (trial.name,))


def _described(column: Column) -> str:
    """Describe a column by its few levels or rounded quartiles, never by a patient's value."""
    levels = column.factor().levels or ()
    if len(levels) <= min(_FEW_VALUES, most_groups(len(column))):
        return listing(levels, _FEW_VALUES)
    numbers = column.numbers_or_nan()
    if np.isnan(numbers).mean() > 0.5:
        return f"text with {len(levels)} values"
    low, high = (float(f"{q:.2g}") for q in np.nanquantile(numbers, [0.25, 0.75]))
    return f"typically {low:g} to {high:g}"
