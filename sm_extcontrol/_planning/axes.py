"""The quantities that a grid can vary, as readers see them."""

from collections.abc import Iterable
from functools import partial

from .._core.notes import series
from .._output.plots.simulations import Axis
from .._output.text.scale import Scale

_LONGEST_HEADING = 20


def show(scale: Scale, value: float) -> str:
    """Write an effect or a drift on its natural scale."""
    return f"{scale.shown(value) + 0.0:.4g}"  # the sum turns -0 into 0


def alternatives(scale: Scale, values: Iterable[float]) -> str:
    """Write effects or drifts with their unit: "5, 10 or 15 points"."""
    return scale.in_units(series((show(scale, value) for value in values), "or"))


def grid_axes(columns: Iterable[str], scale: Scale, edges: tuple[float, ...]) -> dict[str, Axis]:
    """Describe those of ``columns`` that are axes, given the edges of any bound on drift."""
    name, unit = scale.effect.measure, scale.effect_unit
    count, effect = "{:,.0f}".format, partial(show, scale)
    full = f"{name}, {unit}" if unit else name
    short = name if len(name) <= _LONGEST_HEADING else name.split()[0]
    drift = short if scale.effect.ratio_label else unit
    axes = {
        "n_trial": Axis("Randomized patients", "Patients", count),
        "drift": Axis(
            f"Drift of the external outcomes ({unit or name})", "Drift", effect, drift, edges
        ),
        "allocation": Axis("Share treated", "Share treated", "{:.3g}".format),
        "true_effect": Axis(f"True effect ({full})", f"True {short}", effect, unit),
        "n_external": Axis("External controls", "External", count),
    }
    return {name: axis for name, axis in axes.items() if name in columns}
