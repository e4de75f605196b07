"""The score test of Grambsch and Therneau (1994) for a hazard ratio that changes with time."""

import numpy as np

from ..._common.errors import EstimationError
from .kaplan_meier import RiskSets
from .risk_table import RiskTable


def trend_statistic(table: RiskTable, pooled: RiskSets, equal_weights: bool) -> float:
    """Give a chi-square on 1 degree of freedom for a trend in the log hazard ratio.

    Time is measured by the ``pooled`` Kaplan-Meier curve just before each event, so that a few
    late events cannot dominate. Unequal weights need the robust variance.
    """
    estimate = table.estimate()
    information = table.information(estimate)
    clock = 1 - pooled.survival_before[np.searchsorted(pooled.times, table.times)]
    if not np.ptp(clock):
        raise EstimationError(
            "The events all occur at one time, so no change in the hazard ratio can be seen."
        )
    # Centring allows for the hazard ratio's being estimated.
    clock -= np.average(clock, weights=information)
    if equal_weights:
        variance = information @ clock**2
    else:
        variance = np.sum((table.weight * table.residuals(estimate, clock)) ** 2)
    return float((clock @ table.score(estimate)) ** 2 / variance)
