"""The scales on which two means are compared."""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array
from .families import BINOMIAL, GAUSSIAN, POISSON, Family


@dataclass(frozen=True)
class Effect:
    """``signs @ link(treated mean, control mean)``, with the link of ``scale``."""

    name: str
    label: str
    scale: Family
    signs: tuple[float, float] = (1.0, -1.0)
    ratio_label: str | None = None  # what the exponentiated effect is called

    def of(self, treated: Array, control: Array) -> Array:
        return self.signs[0] * self.scale.link(treated) + self.signs[1] * self.scale.link(control)

    def worded(self, kind: str) -> "Effect":
        """Speak of risks for a "binomial" outcome, and of rates for a "rate"."""
        noun = {"binomial": "risk", "rate": "rate"}.get(kind)
        words = {
            "difference": (f"{noun} difference", None),
            "log_ratio": (f"log {noun} ratio", f"{noun} ratio"),
            "control_mean": (f"{noun} under control", None),
        }
        if noun is None or self.name not in words:
            return self
        label, ratio_label = words[self.name]
        return replace(self, label=label, ratio_label=ratio_label)

    def require_defined(self, name: str, mean: float) -> None:
        if not self.scale.low < mean < self.scale.high:
            needed = "between 0 and 1" if np.isfinite(self.scale.high) else "positive"
            raise ValueError(
                f"effect={self.name!r} needs means that are {needed}, but the {name!r} "
                f"mean is {mean:.4g}. Use effect='difference'."
            )


EFFECTS = {
    effect.name: effect
    for effect in (
        Effect("difference", "difference in means", GAUSSIAN),
        Effect("log_ratio", "log ratio of means", POISSON, ratio_label="ratio of means"),
        Effect("log_odds_ratio", "log odds ratio", BINOMIAL, ratio_label="odds ratio"),
        Effect("control_mean", "mean under control", GAUSSIAN, signs=(0.0, 1.0)),
    )
}
