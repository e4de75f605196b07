"""The quantities that a grid can vary, as readers see them."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction

from .._common.effects import Effect
from .._plots.simulations import Axis


def ratio(allocation: float) -> Fraction | None:
    """Give the simple fraction that a share treated stands for, if any: 0.667 is 2/3."""
    for largest, tolerance in ((20, 1e-9), (10, 0.005)):
        found = Fraction(float(allocation)).limit_denominator(largest)
        if 0 < found < 1 and abs(found - allocation) < tolerance:
            return found
    return None


def natural(effect: Effect) -> Callable[[float], str]:
    """Show an effect as it is spoken of: a ratio, not its logarithm."""
    return lambda value: f"{math.exp(value) if effect.ratio_label else value + 0.0:.4g}"


def grid_axes(columns: Iterable[str], effect: Effect) -> dict[str, Axis]:
    """Describe those of ``columns`` that are axes. ``effect`` is the scenario's scale."""
    scale, count = effect.ratio_label or effect.label, "{:,.0f}".format
    axes = {
        "n_trial": Axis("Randomized patients", "Patients", count),
        "drift": Axis(f"Drift of the external outcomes ({scale})", "Drift", natural(effect)),
        "allocation": Axis("Share treated", "Share treated", "{:.3g}".format),
        "true_effect": Axis(f"True effect ({scale})", "Effect", natural(effect)),
        "n_external": Axis("External controls", "External", count),
    }
    return {name: axis for name, axis in axes.items() if name in columns}
