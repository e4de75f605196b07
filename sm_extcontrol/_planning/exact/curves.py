"""Exact power and type I error, as functions of the true control proportion."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ..._core.inference.base import SIDES
from ..history import ScenarioFromHistory
from ..scenario import PlannedScenario
from ..simulate import OVERRULED
from .trials import ExactTrials

PROPORTIONS = np.arange(1, 100) / 100


def curves(trials: ExactTrials, design: PlannedScenario, method: str) -> pd.DataFrame:
    """Give the power, the type I error and its two directions at each control proportion.

    A rate is NaN where its effect, the true one or the null value, is impossible. As in a grid, the
    type I error overrules a stop for futility.
    """
    assert isinstance(design, ScenarioFromHistory)
    job, rows = trials.job_with(method), []
    for proportion in PROPORTIONS.tolist():
        drift, row = design.drift_for(proportion), {}
        with suppress(ValueError):
            row["power"] = trials.characteristics(job, design.with_plan(drift=drift), method)[
                "power"
            ]
        with suppress(ValueError):
            null = design.with_plan(drift=drift, true_effect=0.0).at_null(job.options)
            rates = trials.characteristics(job, null, method)
            row |= {f"type1_error_{side}": rates[f"reject_{side}"] for side in SIDES}
            if OVERRULED in rates:
                row[f"type1_error_{job.options.alternative}"] = rates[OVERRULED]
            row["type1_error"] = rates.get(OVERRULED, rates["power"])
        rows.append(row)
    columns = ["power", "type1_error", *(f"type1_error_{side}" for side in SIDES)]
    return pd.DataFrame(rows, PROPORTIONS, columns)
