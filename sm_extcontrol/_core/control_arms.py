"""Earlier control arms, each reduced to a mean and its variance."""

from dataclasses import dataclass

from .arrays import Array


@dataclass(frozen=True, eq=False)
class ControlArms:
    """One entry for each study. It has no patient's data, and all its fields are plain."""

    names: tuple[str, ...]
    family: str  # whose link is their scale: "binomial" for risks, "poisson" for rates
    estimates: Array  # on that scale
    variances: Array
    sizes: Array  # the patients, or for a rate their time at risk; NaN if unknown
