"""The outcomes as they were observed, by source and arm."""

import numpy as np

from .._common.arrays import Array
from .._common.sample import Sample
from .._input.groups import ANALYSED


def observed(sample: Sample) -> dict[str, dict[str, float]]:
    """Summarize each group that has patients. ``n`` counts those with an outcome."""
    groups = zip(ANALYSED, (sample.treated, sample.trial_controls, sample.external), strict=True)
    return {
        name: _moments(sample.y[sample.seen(rows)])
        for name, rows in groups
        if rows.stop > rows.start
    }


def _moments(y: Array) -> dict[str, float]:
    n = len(y)
    return {
        "n": n,
        "mean": float(y.mean()) if n else np.nan,
        "sd": float(y.std(ddof=1)) if n > 1 else np.nan,
    }
