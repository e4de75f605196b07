"""Notes on missing covariates: imputations that need care, and the user's own indicators."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.special import gammaln

from ..._core.arrays import Index, Mask
from ..._core.notes import SUBJECT, Note, first_few
from ..._core.rows import BaselineSample, ModelMatrix
from ..columns import Column
from ..missing_covariates.counts import TRIAL

_SMALLEST_SOURCE = 10  # in a smaller source, most values can be missing by chance
_IMBALANCE_LEVEL = 0.001  # shared among the covariates by Bonferroni's method
# As in "age_missing", "missAge", "ageNA" or "stage[T.Unknown]", but not "remission" or "serum_na".
_NAMES_A_GAP = re.compile(r"(?<![A-Za-z])(?i:miss(?!ed|ion)|unk(nown|\b))|(?<=[a-z])(Miss|NA\b)")


def mostly_missing_notes(
    gaps: Mapping[str, Mask], source: Index, names: Sequence[str]
) -> list[Note]:
    """Warn of each covariate that over half of the trial, or of an external source, lacks."""
    sizes = np.bincount(source - TRIAL, minlength=2)
    notes = []
    for covariate, missing in gaps.items():
        lacking = np.bincount(source[missing] - TRIAL, minlength=len(sizes))
        mostly = 2 * lacking > sizes
        places = [f"{lacking[0]:,} of the {sizes[0]:,} trial patients"] if mostly[0] else []
        sources = np.flatnonzero(mostly[1:] & (sizes[1:] >= _SMALLEST_SOURCE)).tolist()
        if len(names) > 1 and len(sources):
            places += [
                f"{lacking[k + 1]:,} of the {sizes[k + 1]:,} patients of {names[k]}"
                for k in sources
            ]
        elif 2 * lacking[1:].sum() > sizes[1:].sum():
            places.append(f"{lacking[1:].sum():,} of the {sizes[1:].sum():,} external controls")
        if places:
            finding = (
                f"{SUBJECT} is missing, and imputed, for {first_few(places)}. Adjustment for it "
                "therefore rests mostly on the other covariates."
            )
            remedy = "Check that the data was joined correctly, and try the analysis without it."
            notes.append(Note("missing_data", finding, remedy, (covariate,)))
    return notes


def gap_imbalance_notes(sample: BaselineSample, gaps: Mapping[str, Mask]) -> list[Note]:
    """Warn if a covariate is missing far more often in one arm, by Fisher's exact test.

    Imputation is valid only if the assignment cannot affect whether a value is recorded.
    """
    if not sample.constant_propensity:
        return []
    names = tuple(
        name
        for name, missing in gaps.items()
        if _fisher_pvalue(missing[sample.trial], sample.n_treated) < _IMBALANCE_LEVEL / len(gaps)
    )
    if not names:
        return []
    finding = (
        f"The arms differ in how often {SUBJECT} is missing, by far more than randomization "
        "explains (p < 0.001). If the treatment affected what was recorded, the estimate can be "
        "biased."
    )
    remedy = "Use only covariates that were recorded before randomization."
    return [Note("missing_data", finding, remedy, names)]


def _fisher_pvalue(missing: Mask, n_treated: int) -> float:
    """Give twice the smaller hypergeometric tail of the gaps among the first ``n_treated`` rows."""
    n_missing, n_control = int(missing.sum()), len(missing) - n_treated
    k = np.arange(max(n_missing - n_control, 0), min(n_missing, n_treated) + 1)
    cells = np.array([k, n_treated - k, n_missing - k, n_control - n_missing + k])
    log_weight = -gammaln(cells + 1).sum(axis=0)
    weight, observed = np.exp(log_weight - log_weight.max()), missing[:n_treated].sum()
    return float(2 * min(weight[k <= observed].sum(), weight[k >= observed].sum()) / weight.sum())


def indicator_notes(sample: BaselineSample, columns: Iterable[Column]) -> list[Note]:
    """Warn of the user's own missing indicators, if only external controls have them.

    ``columns`` are the covariates that a term has filled in, in the sample's order. A term is taken
    for a missing indicator if it marks exactly the gaps of one of them, or if its name says so.
    """
    gaps = [column.missing for column in columns]
    terms: list[str] = []
    marked = np.zeros(sample.n, bool)
    for design in dict.fromkeys([sample.outcome, sample.participation]):
        for name, rows in _external_only_indicators(design, sample, named_only=not gaps):
            if _NAMES_A_GAP.search(name) or any(np.array_equal(rows, each) for each in gaps):
                terms.append(name)
                marked |= rows
    if not terms:
        return []
    finding = (
        f"Missing values are marked by {SUBJECT} for {marked.sum():,} external controls, and for "
        "no trial patient. Those controls then resemble nobody in the trial, and get no weight."
    )
    remedy = 'To use them, remove the indicators, leave the gaps as NaN, and use missing="impute".'
    return [Note("missing_indicator", finding, remedy, tuple(dict.fromkeys(terms)))]


def _external_only_indicators(
    design: ModelMatrix, sample: BaselineSample, named_only: bool
) -> Iterable[tuple[str, Mask]]:
    """Yield each 0/1 column that is constant in the trial, with the rows on which it differs."""
    for name, x in zip(design.names, design.matrix.T, strict=True):
        if named_only and not _NAMES_A_GAP.search(name):
            continue
        differs = x != x[0]
        if differs.any() and not differs[sample.trial].any() and np.isin(x, (0, 1)).all():
            yield name, differs


def without_repeats(fit_notes: Iterable[Note], data_notes: Iterable[Note]) -> tuple[Note, ...]:
    """Drop a fit's notes about missing indicators that ``indicator_notes`` has already explained.

    The fit finds such a term collinear in the trial, and outside the trial's range. Its advice, to
    merge levels or to apply eligibility criteria, would mislead.
    """
    explained = {
        term for note in data_notes if note.kind == "missing_indicator" for term in note.subject
    }
    return tuple(note for note in fit_notes if not (note.subject and {*note.subject} <= explained))
