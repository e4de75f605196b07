"""What a fit has to tell its user. The outer layers turn notes into warnings."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "info",
    "collinearity",
    "data",
    "inference",
    "missing_data",
    "no_borrowing",
    "propensity",
    "separation",
    "small_strata",
    "too_many_terms",
]


@dataclass(frozen=True)
class Note:
    """One remark for the summary. Every kind but ``info`` also raises a warning."""

    kind: Kind
    text: str

    @property
    def warns(self) -> bool:
        return self.kind != "info"


@dataclass(frozen=True)
class Failure:
    """A draw that raised an error."""

    message: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        return cls(f"{type(error).__name__}: {error}")


def listing(values: Iterable[object], most: int = 6) -> str:
    """Quote the first few distinct values for a message."""
    shown = list(dict.fromkeys(repr(v) if isinstance(v, str) else str(v) for v in values))
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
