"""The quantities that a grid can vary, as readers see them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from .._common.effects import Effect
from .._common.hypothesis import Hypothesis
from .._common.notes import series
from .._plots.simulations import Axis
from .._text import wording
from .._text.hypothesis import hypothesis_text
from .._text.wording import with_unit
from .population.words import measured

_LONGEST_HEADING = 20


def ratio(allocation: float) -> Fraction | None:
    """Give the simple fraction that a share treated stands for, if any: 0.667 is 2/3."""
    for largest, tolerance in ((20, 1e-9), (10, 0.005)):
        fraction = Fraction(float(allocation)).limit_denominator(largest)
        if 0 < fraction < 1 and abs(fraction - allocation) < tolerance:
            return fraction
    return None


@dataclass(frozen=True)
class Scale:
    """An effect as it is spoken of: a ratio, not its logarithm; risks in percentage points."""

    effect: Effect
    units: str | None = None  # the outcome's, or those of time

    @property
    def name(self) -> str:
        return self.effect.measure

    @property
    def _factor(self) -> int:
        return 100 if self.effect.proportion and not self.effect.ratio_label else 1

    @property
    def unit(self) -> str | None:
        if self.effect.ratio_label:
            return None
        if self.effect.mean_label == "rate":
            return f"events {wording.per_time(self.units)}"
        return "percentage points" if self._factor == 100 else self.units

    def show(self, value: float) -> str:
        return f"{math.exp(value) if self.effect.ratio_label else self._factor * value + 0.0:.4g}"

    def phrase(self, values: Iterable[float]) -> str:
        """List values as alternatives, with their unit."""
        return measured(series(map(self.show, values), "or"), self.unit)

    def hypothesis(self, test: Hypothesis) -> str:
        shown = test._replace(null=self._factor * test.null)
        return hypothesis_text(shown, self.effect, with_unit(self.name, self.unit))


def grid_axes(columns: Iterable[str], scale: Scale) -> dict[str, Axis]:
    """Describe those of ``columns`` that are axes. ``scale`` is the scenario's."""
    count, full = "{:,.0f}".format, f"{scale.name}, {scale.unit}" if scale.unit else scale.name
    short = scale.name if len(scale.name) <= _LONGEST_HEADING else scale.name.split()[0]
    drift = short if scale.effect.ratio_label else scale.unit
    axes = {
        "n_trial": Axis("Randomized patients", "Patients", count),
        "drift": Axis(f"Drift of the external outcomes ({full})", "Drift", scale.show, drift),
        "allocation": Axis("Share treated", "Share treated", "{:.3g}".format),
        "true_effect": Axis(f"True effect ({full})", f"True {short}", scale.show, scale.unit),
        "n_external": Axis("External controls", "External", count),
    }
    return {name: axis for name, axis in axes.items() if name in columns}
