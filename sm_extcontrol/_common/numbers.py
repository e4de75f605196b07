"""How numbers are written, wherever they are shown."""

import numpy as np

UNDEFINED = "n/a"


def probability(p: float) -> str:
    """Write a p-value to three decimals, or more if those would land on a usual threshold."""
    if np.isnan(p):
        return UNDEFINED
    decimals = 3
    while decimals < 8 and any(round(p, decimals) == cut != p for cut in (0.01, 0.025, 0.05)):
        decimals += 1
    return "<0.001" if p < 0.001 else ">0.999" if p > 0.999 else f"{p:.{decimals}f}"


def p_equals(p: float) -> str:
    """Write "p = 0.012" or "p < 0.001"."""
    shown = probability(p)
    return f"p {shown[0]} {shown[1:]}" if shown[0] in "<>" else f"p = {shown}"
