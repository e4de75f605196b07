"""What a fit has to tell its user, and the warnings that the outer stages make of it."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "info",
    "collinearity",
    "data",
    "drift",
    "inference",
    "missing_data",
    "missing_indicator",
    "no_borrowing",
    "propensity",
    "separation",
    "small_strata",
    "too_many_terms",
]
SUBJECT = "{subject}"  # in a finding, where the note's subject is named


@dataclass(frozen=True)
class Note:
    """One remark on a fit. Every kind but ``info`` also raises a warning.

    Reports print the finding, with the user's labels for the subject, and never the remedy.
    """

    kind: Kind
    finding: str  # for any reader, so it names no argument or function
    remedy: str = ""  # for the programmer
    subject: tuple[str, ...] = ()  # the columns or terms that the finding names
    tally: bool = False  # reports omit it, as it only repeats counts from their tables
    model: str = ""  # the working model that opens the finding, if others may share the rest

    @property
    def warns(self) -> bool:
        return self.kind != "info"

    def stated(self, name: Callable[[str], str] = repr) -> str:
        """Give the finding, with each of the subject's columns written by ``name``."""
        return self.finding.replace(SUBJECT, first_few(map(name, self.subject)))

    @property
    def text(self) -> str:
        """The finding and the remedy, as warnings and summaries give them."""
        return f"{self.stated()} {self.remedy}".rstrip()


def listing(values: Iterable[object], most: int = 6) -> str:
    """Quote the first few distinct values for a message."""
    return first_few((repr(v) if isinstance(v, str) else str(v) for v in values), most)


def first_few(names: Iterable[str], most: int = 6) -> str:
    distinct = list(dict.fromkeys(names))
    text = ", ".join(distinct[:most])
    return f"{text} and {len(distinct) - most} more" if len(distinct) > most else text


def series(items: Iterable[str], last: str = "and") -> str:
    """Join the distinct items as a sentence does: "a, b and c"."""
    *most, final = dict.fromkeys(items)
    return f"{', '.join(most)} {last} {final}" if most else final


class ExternalControlWarning(UserWarning):
    """The base class of this package's warnings."""


class CollinearityWarning(ExternalControlWarning):
    """Terms are collinear, or a level is absent from an arm or a source."""


class DataWarning(ExternalControlWarning):
    """Some values are probably not what was meant."""


class InferenceWarning(ExternalControlWarning):
    """An interval needs care, the data contradict ``max_drift``, or something had no estimate."""


class MissingDataWarning(ExternalControlWarning):
    """Patients were dropped for missing values, or an imputation needs care."""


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
    "missing_indicator": MissingDataWarning,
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
