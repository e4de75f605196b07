"""Which of the external data's rows a trial would enrol."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from ..._common.arrays import Array
from ..._common.notes import listing
from ..._input import arguments
from ..._input.columns import Column
from ..._regression import solvers


def tilted(variables: Mapping[str, Column], shift: Any, n: int) -> Array:
    """Give each row's chance in the trial: the least tilt that shifts the means as asked."""
    if shift is not None and not isinstance(shift, Mapping):
        raise ValueError("`shift` must be a dict from covariates to numbers of SDs.")
    if not shift:
        return np.full(n, 1 / n)
    numeric = {
        c.name: c.values for c in variables.values() if c.levels is None and np.ptp(c.values)
    }
    columns = [np.ones(n)]
    for name, sds in shift.items():
        x = numeric[arguments.choice("shift", name, numeric)]
        columns.append((x - x.mean()) / x.std() - arguments.number("shift", sds))
    z = np.column_stack(columns)
    coef = solvers.calibration(np.vstack([np.eye(len(columns))[0], z]), *_target_and_donors(n))
    if coef is None:
        raise ValueError(
            f"No weighting of the rows gives the `shift` in {listing(shift)}. Use a smaller one."
        )
    return softmax(z @ coef)


def _target_and_donors(n: int) -> tuple[Array, Array]:
    """One row at the wanted means is the target, and the data's rows are the donors."""
    target = np.append(1.0, np.zeros(n))
    return target, (1 - target) / n
