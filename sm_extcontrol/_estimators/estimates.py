"""What an estimator gives back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array
from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Derived, Sample
from .._equations.blocks import Arms
from .._equations.stack import Stack


@dataclass(frozen=True, eq=False)
class Estimates:
    """Every number that the summary shows. ``combined`` is the last of ``names``."""

    names: tuple[str, ...]
    params: Array
    cov: Array
    df: float
    weights: Array
    weight_cov: Array  # the components' covariance that chose the weights
    mean_names: tuple[str, ...]
    means: Array
    mean_se: Array
    notes: tuple[Note, ...]

    @property
    def bse(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    def noting(self, notes: list[Note]) -> "Estimates":
        return replace(self, notes=(*self.notes, *notes)) if notes else self


class Combined(NamedTuple):
    """The estimates, and the work behind them."""

    estimates: Estimates
    stack: Stack  # on the outcomes that were analysed; comparators add to it
    arms: dict[str, Arms]  # the components, if they are blocks of the stack
    # Each row's influence on the combined effect, and on its treated and control means.
    # They may stop at the end of the trial.
    influence: Array
    arm_influence: Array


@dataclass(frozen=True, eq=False)
class Analysis:
    """A sample, the options, and the fields of ``Combined``."""

    sample: Sample
    options: Options
    estimates: Estimates
    stack: Stack
    arms: dict[str, Arms]
    influence: Array
    arm_influence: Array

    @property
    def derived(self) -> Derived:
        """The sample with the numbers that were analysed."""
        return self.stack.sample


def no_borrowing(sample: Derived) -> Note:
    if not sample.n_external:
        return Note("no_borrowing", "There are no external controls, so nothing is borrowed.")
    return Note(
        "no_borrowing",
        "The optimized and trial-only estimators coincide, so lambda is undefined: lambda is 0 "
        "and the answer is the trial-only one.",
    )
