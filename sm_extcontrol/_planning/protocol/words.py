"""Names and phrases that the parts of the report share."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..._text import wording


class Words:
    """The user's display text for columns, arms and methods."""

    def __init__(self, labels: Any) -> None:
        if labels is not None and not isinstance(labels, Mapping):
            raise ValueError("`labels` must be a dict from names to the text to show for them.")
        self._labels = labels or {}

    def __call__(self, name: Any, default: str | None = None) -> str:
        return str(self._labels.get(name, name if default is None else default))

    def method(self, name: str) -> str:
        return self(name, wording.METHODS[name])


def series(items: Iterable[str], last: str = "and") -> str:
    """Join the distinct items as in a sentence."""
    *most, final = dict.fromkeys(items)
    return f"{', '.join(most)} {last} {final}" if most else final


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def amount(value: float) -> str:
    """Give three digits, and no exponent for a large number."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
