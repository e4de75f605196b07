"""An effect: the scale on which two arms are compared, and what it is called."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .errors import EstimationError
from .families import GAUSSIAN, Family
from .notes import Note


@dataclass(frozen=True)
class Effect:
    """``signs @ link(treated mean, control mean)``, with the link of ``scale``."""

    name: str  # as the user gives it
    label: str
    scale: Family = GAUSSIAN
    ratio_label: str | None = None  # what the exponentiated effect is called
    signs: tuple[float, float] = (1.0, -1.0)
    mean_label: str | None = "mean"  # what each arm has; None if the arms have no means
    quantity: str | None = None  # what is higher or lower, if not just the outcome
    proportion: bool = False  # the arms' means are shares of patients
    stratified: bool = False  # patients are compared only within the model's strata
    # If the means rest on counted events, the family whose variance function a score test uses.
    events: Family | None = None
    horizon: str | None = None  # how its time is introduced, if it has one
    horizon_optional: bool = False  # without one, all follow-up is used
    pairwise: bool = False  # it counts wins and losses in pairs of patients, and has no unit
    counts_ties: bool = False  # a tied pair is half a win, so the effect gives a win probability
    method: str = ""  # how it is estimated without covariates, for a methods section
    assumption: str = ""  # what its reader must know, beyond the endpoint's assumption

    @property
    def measure(self) -> str:
        """Its name on the scale that readers see, where a ratio is not a logarithm."""
        return self.ratio_label or self.label

    @property
    def compares(self) -> bool:
        """Whether it contrasts two arms, as a control mean does not."""
        return bool(self.signs[0])

    @property
    def has_means(self) -> bool:
        return self.mean_label is not None

    @property
    def is_measurement(self) -> bool:
        """Whether it compares means that count no events."""
        return self.has_means and self.events is None

    def ceiling(self, at: Any) -> float:
        """Give the divisor that turns a mean into a proportion: a restricted mean's horizon."""
        return at if self.horizon and not self.proportion else 1.0

    def of(self, treated: Array, control: Array) -> Array:
        """Give the effect from the arms' means."""
        return self.signs[0] * self.scale.link(treated) + self.signs[1] * self.scale.link(control)

    def gradient(self, means: Array) -> Array:
        """Differentiate the effect in the arms' means: ``signs * link'(means)``."""
        return np.divide(self.signs, self.scale.slope(means))

    def gradient_or_signs(self, means: Array) -> Array:
        """Give the gradient, or the signs if a mean is on the boundary and a ratio is infinite."""
        finite = ((self.scale.low < means) & (means < self.scale.high)).all()
        return self.gradient(means) if finite else np.array(self.signs)

    def require_defined(self, name: str, mean: float) -> None:
        """Refuse a mean that has no finite link; ``name`` says whose it is."""
        if not self.scale.low < mean < self.scale.high:
            needed = "between 0 and 1" if np.isfinite(self.scale.high) else "positive"
            raise EstimationError(
                f"The {self.measure} needs means that are {needed}, but the "
                f"{name.replace('_', ' ')} mean is {mean:.4g}.",
                "Choose an `effect` that is a difference.",
            )


DIFFERENCE = Effect("difference", "difference in means")


# A value below these is more likely to be a logarithm than a ratio.
_SMALLEST_RATIO = {"true_effect": 0.05, "null": 0.3}
_SMALLEST_DRIFT_RATIO = 0.5


def scale_notes(name: str, value: float, effect: Effect, either_way: bool = False) -> list[Note]:
    """Look for a ratio given in place of its logarithm, which is seldom a round number.

    A bound holds ``either_way``, so it is stated as the ratio above 1.
    """
    smallest = _SMALLEST_RATIO.get(name, _SMALLEST_DRIFT_RATIO)
    if not (effect.ratio_label and value >= smallest and _typed_as_ratio(value)):
        return []
    finding = (
        f"A value of {value:g} was given on the log scale, which is a ratio of "
        f"{math.exp(min(value, 700)):.3g}."
    )
    ratio = f"1 / {value:g}" if either_way and value < 1 else f"{value:g}"
    remedy = f"If a ratio of {value:g} is meant for `{name}`, give np.log({ratio})."
    return [Note("data", finding, remedy)]


def _typed_as_ratio(value: float) -> bool:
    """Say whether a value looks like a ratio (0.75, 1 / 1.3, 0.667) and not a log (0.693)."""

    def whole(x: float) -> bool:
        return abs(x - round(x)) < 1e-9

    if whole(100 * value) or whole(100 / value) or any(whole(k * value) for k in range(3, 13)):
        return True
    nearest_ratio = round(20 * math.exp(min(value, 700))) / 20
    return whole(1000 * value) and abs(math.log(nearest_ratio) - value) > 0.0005


def ratio_whose_log_is(value: float) -> float | None:
    """Give the round ratio whose logarithm ``value`` is, as with np.log(0.7) or -0.357.

    A multiple of 0.005 is a likely difference, so it is never taken for a rounded logarithm.
    """
    if not 0 < abs(value) < math.log(10) or math.isclose(value, round(200 * value) / 200):
        return None
    typed_digits = next((k for k in (3, 4, 5) if round(value, k) == value), None)
    steps, tolerance = (20, 0.5 * 10.0**-typed_digits) if typed_digits else (100, 1e-9)
    for sign in (1, -1):  # a ratio such as 1 / 1.5 is round the other way up
        ratio = round(steps * math.exp(sign * value)) / steps
        if ratio != 1 and abs(math.log(ratio) - sign * value) <= tolerance:
            return ratio**sign
    return None
