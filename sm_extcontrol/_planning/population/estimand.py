"""An effect with its horizon, and changes of scale."""

from typing import Any, NamedTuple

import numpy as np

from ..._common.effects import Effect
from ..._common.options import Options


class Estimand(NamedTuple):
    effect: Effect
    at: Any = None

    @classmethod
    def of(cls, options: Options) -> "Estimand":
        return cls(options.effect, options.at)


def treated_mean(control: float, value: float, estimand: Estimand) -> float:
    """Give the mean that differs from ``control`` by ``value``."""
    effect = estimand.effect
    effect.require_defined("control", control)
    return float(effect.scale.mean(effect.scale.link(np.array(control)) + value))


def convert_means(control: float, value: float, source: Estimand, target: Estimand) -> float:
    """Restate an effect on a mean on another scale."""
    means = {"treated": treated_mean(control, value, source), "control": control}
    for arm, mean in means.items():
        target.effect.require_defined(arm, mean)
    return float(target.effect.of(*np.array(list(means.values()))))
