"""Numbers, as a protocol writes them."""


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def measured(number: str, units: str | None, bare: str = "") -> str:
    """Put the units after a number; without any, put ``bare``, such as "time ", before it."""
    return f"{number} {units}" if units else bare + number


def amount(value: float) -> str:
    """Give three digits, and no exponent for a large number."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
