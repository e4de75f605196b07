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
    horizon: str | None = None  # how its time is introduced, if it needs one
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
        """Give the unit in which ``events`` sees a mean: the horizon, for a restricted mean."""
        return at if self.horizon and not self.proportion else 1.0

    def of(self, treated: Array, control: Array) -> Array:
        """Give the effect from the arms' means."""
        return self.signs[0] * self.scale.link(treated) + self.signs[1] * self.scale.link(control)

    def gradient(self, means: Array) -> Array:
        """Differentiate the effect in the arms' means: ``signs * link'(means)``."""
        return np.divide(self.signs, self.scale.slope(means))

    def gradient_or_signs(self, means: Array) -> Array:
        """Give the gradient or, where a ratio is infinite and has none, the difference's."""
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


def scale_notes(name: str, value: float, effect: Effect, either_way: bool = False) -> list[Note]:
    """Look for a ratio given in place of its logarithm, which is seldom a round number.

    A bound holds ``either_way``, so it is stated as the ratio above 1.
    """
    if not (effect.ratio_label and value >= 0.6 and round(value, 2) == value):
        return []
    finding = (
        f"A value of {value:g} was given on the log scale, which is a ratio of "
        f"{math.exp(min(value, 700)):.3g}."
    )
    ratio = f"1 / {value:g}" if either_way and value < 1 else f"{value:g}"
    remedy = f"If a ratio of {value:g} is meant for `{name}`, give np.log({ratio})."
    return [Note("data", finding, remedy)]
