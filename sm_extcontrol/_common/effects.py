"""The scales on which two means are compared."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .arrays import Array
from .families import BINOMIAL, GAUSSIAN, POISSON, Family
from .notes import Note


@dataclass(frozen=True)
class Effect:
    """``signs @ link(treated mean, control mean)``, with the link of ``scale``."""

    name: str
    label: str
    scale: Family
    signs: tuple[float, float] = (1.0, -1.0)
    ratio_label: str | None = None  # what the exponentiated effect is called
    endpoints: tuple[str, ...] = ("outcome", "rate", "visits")  # as ``Sample.endpoint``
    horizon: str | None = None  # how its time is introduced, if it needs one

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

    @property
    def _difference(self) -> str:
        return "rmst_difference" if self.horizon else "difference"

    def require_defined(self, name: str, mean: float) -> None:
        if not self.scale.low < mean < self.scale.high:
            needed = "between 0 and 1" if np.isfinite(self.scale.high) else "positive"
            raise ValueError(
                f"effect={self.name!r} needs means that are {needed}, but the {name!r} "
                f"mean is {mean:.4g}. Use effect={self._difference!r}."
            )


_survival = partial(Effect, endpoints=("survival",))
EFFECTS = {
    effect.name: effect
    for effect in (
        Effect("difference", "difference in means", GAUSSIAN),
        Effect("log_ratio", "log ratio of means", POISSON, ratio_label="ratio of means"),
        Effect(
            "log_odds_ratio",
            "log odds ratio",
            BINOMIAL,
            ratio_label="odds ratio",
            endpoints=("outcome",),
        ),
        Effect("control_mean", "mean under control", GAUSSIAN, signs=(0.0, 1.0)),
        _survival("log_hazard_ratio", "log hazard ratio", GAUSSIAN, ratio_label="hazard ratio"),
        _survival("survival_difference", "difference in survival", GAUSSIAN, horizon="at"),
        _survival(
            "rmst_difference",
            "difference in restricted mean survival time",
            GAUSSIAN,
            horizon="up to",
        ),
        _survival(
            "log_rmst_ratio",
            "log ratio of restricted mean survival times",
            POISSON,
            ratio_label="ratio of restricted mean survival times",
            horizon="up to",
        ),
    )
}


def scale_notes(name: str, value: float, effect: Effect) -> list[Note]:
    """Look for a ratio given in place of its logarithm, which is seldom a round number."""
    if not (effect.ratio_label and value >= 0.6 and round(value, 2) == value):
        return []
    text = (
        f"`{name}` is {value:g}, on the log scale, which is a ratio of "
        f"{math.exp(min(value, 700)):.3g}. If a ratio of {value:g} is meant, give "
        f"np.log({value:g})."
    )
    return [Note("data", text)]
