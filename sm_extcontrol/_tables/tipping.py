"""A grid of shifts of the missing outcomes, and where the conclusion changes."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._equations.inference.base import COLUMNS
from .._estimators.estimates import Analysis
from .._estimators.shifts import Shifts
from .._input import arguments

_ARMS = ("treated", "control")


@dataclass(frozen=True, eq=False)
class ShiftGrid:
    table: pd.DataFrame
    tipping: pd.Series
    missing: pd.Series
    level: float
    rejects: bool  # with no shift
    above: pd.Series  # whether the estimate is above the null value, at each arm's tipping point
    null: float


def shift_grid(analysis: Analysis, treated: Any, control: Any, alpha: float | None) -> ShiftGrid:
    one_sided = analysis.options.hypothesis.one_sided
    level = arguments.number(
        "alpha", (0.025 if one_sided else 0.05) if alpha is None else alpha, 0, 0.5
    )
    shifts = Shifts(analysis)
    tipping = np.array([shifts.tipping(arm, level) for arm in (0, 1)])
    nearest = np.nan_to_num(np.fmin.reduce(np.abs(tipping)))
    axes = [
        _axis(name, given, 1.25 * max(nearest, shifts.sd), shifts.low[k], shifts.high[k])
        for k, (name, given) in enumerate(zip(_ARMS, (treated, control), strict=True))
    ]
    width = analysis.options.hypothesis.interval_alpha(level)
    rows = [[*pair, *shifts.row(np.array(pair), width)] for pair in product(*axes)]
    table = pd.DataFrame(rows, columns=["shift_treated", "shift_control", *COLUMNS])
    null = analysis.options.null
    above = [shifts.row(shift, width)[0] > null for shift in np.diag(np.nan_to_num(tipping))]
    return ShiftGrid(
        table.assign(rejects=table["pvalue"] <= level),
        pd.Series(tipping, _ARMS, name="shift"),
        pd.Series(shifts.share, _ARMS, name="missing"),
        level,
        bool(shifts.row(np.zeros(2), width)[-1] <= level),
        pd.Series(above, _ARMS),
        null,
    )


def _axis(name: str, given: Any, reach: float, low: float, high: float) -> Array:
    if given is not None:
        values = np.array([arguments.number(name, v) for v in arguments.several(name, given)])
        if values.min() < low or values.max() > high:
            raise ValueError(
                f"`{name}` must be from {low:.3g} to {high:.3g}: a larger shift gives the "
                "missing outcomes a mean that this family cannot have."
            )
        return values
    reach = min(reach, max(-low, high))
    unit = 10.0 ** np.floor(np.log10(reach / 5))
    step = next(unit * k for k in (1, 2, 2.5, 5, 10) if 5 * unit * k >= reach)
    values = np.array([float(f"{step * k:.12g}") for k in range(-5, 6)])
    return values[(low <= values) & (values <= high)]
