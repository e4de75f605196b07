"""Warning classes. Each warning is also a note in the summary and the report."""

import warnings
from collections.abc import Iterable

from .notes import Note


class ExternalControlWarning(UserWarning):
    """The base class of this package's warnings."""


class CollinearityWarning(ExternalControlWarning):
    """Terms are collinear, or a level is absent from an arm or a source."""


class DataWarning(ExternalControlWarning):
    """Some values are probably not what was meant."""


class InferenceWarning(ExternalControlWarning):
    """An interval needs care, the data contradict ``max_drift``, or something had no estimate."""


class MissingDataWarning(ExternalControlWarning):
    """Randomized patients were dropped for missing values."""


class NoBorrowingWarning(ExternalControlWarning):
    """The answer is the trial-only one: no external rows, or an undefined lambda."""


class PropensityWarning(ExternalControlWarning):
    """The observed allocation contradicts the stated propensity."""


class SeparationWarning(ExternalControlWarning):
    """A working model has no finite fit and was stabilized, or an arm has no events."""


class SmallStrataWarning(ExternalControlWarning):
    """Some randomization strata are tiny."""


class TooManyTermsWarning(ExternalControlWarning):
    """A working model has about as many terms as patients, or more."""


CLASSES = {
    "collinearity": CollinearityWarning,
    "data": DataWarning,
    "drift": InferenceWarning,
    "inference": InferenceWarning,
    "missing_data": MissingDataWarning,
    "no_borrowing": NoBorrowingWarning,
    "propensity": PropensityWarning,
    "separation": SeparationWarning,
    "small_strata": SmallStrataWarning,
    "too_many_terms": TooManyTermsWarning,
}


def warn(notes: Iterable[Note], stacklevel: int = 3) -> None:
    """Raise the notes that are warnings. By default they point at the caller's caller."""
    for note in notes:
        if note.warns:
            warnings.warn(note.text, CLASSES[note.kind], stacklevel=stacklevel)
