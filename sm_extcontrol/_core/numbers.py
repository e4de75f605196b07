"""How numbers are written, wherever they are shown."""

import math

import numpy as np

UNDEFINED = "n/a"
MOST_DECIMALS = 8


def places(spread: float, digits: int = 2) -> int:
    """Count the decimals that show so many significant digits of ``spread``."""
    return max(digits - 1 - math.floor(math.log10(spread)), 0) if 0 < spread < np.inf else 2


def untied(value: float) -> float:
    """Move a value just away from zero, so that a half is rounded away from zero, as by hand.

    Python rounds a half to even, and sees 0.6375 as the binary fraction just below it.
    """
    return float(value) * (1 + 2**-48)


def number(value: float, decimals: int) -> str:
    """Write ``value`` to so many decimals, or with an exponent if it is extreme."""
    if np.isnan(value):
        return UNDEFINED
    if np.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    if decimals > MOST_DECIMALS or abs(value) >= 1e12:
        return f"{untied(value):.4g}"
    return f"{round(untied(value), decimals) + 0.0:,.{decimals}f}"


def share(value: float, decimals: int = 1, signed: bool = False) -> str:
    """Write an estimated proportion in percent: "63.8%", or if ``signed`` "+63.8%"."""
    if not np.isfinite(value):
        return UNDEFINED
    text = number(100 * value, decimals)
    return f"+{text}%" if signed and not text.startswith("-") else f"{text}%"


def counted(n: int, noun: str) -> str:
    """Write "1 record" or "1,200 records"."""
    return f"1 {noun}" if n == 1 else f"{n:,} {noun}s"


def probability(p: float) -> str:
    """Write a p-value to three decimals, or more if those would land on a usual threshold."""
    if np.isnan(p):
        return UNDEFINED
    decimals = 3
    while decimals < 8 and any(
        round(untied(p), decimals) == cut != p for cut in (0.01, 0.025, 0.05)
    ):
        decimals += 1
    return "<0.001" if p < 0.001 else ">0.999" if p > 0.999 else number(p, decimals)


def p_equals(p: float) -> str:
    """Write "p = 0.012" or "p < 0.001"."""
    shown = probability(p)
    return f"p {shown[0]} {shown[1:]}" if shown[0] in "<>" else f"p = {shown}"
