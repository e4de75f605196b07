"""Numbers, as a protocol writes them."""

from ..._text.wording import significant


def percent(share: float) -> str:
    return f"{significant(100 * share)}%"


def measured(number: str, units: str | None, bare: str = "") -> str:
    """Put the units after a number; without any, put ``bare``, such as "time ", before it."""
    return f"{number} {units}" if units else bare + number
