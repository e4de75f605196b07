"""The outcomes as they were observed, by source and arm."""

from typing import Any

import numpy as np

from .._common.arrays import Array
from .._common.options import Options
from .._common.sample import Sample
from .._endpoints import visits
from .._endpoints.kaplan_meier import RiskSets
from .._input.groups import ANALYSED


def groups(sample: Sample) -> dict[str, slice]:
    """Name the groups that have patients."""
    return {
        name: own for name, own in zip(ANALYSED, sample.groups, strict=True) if own.stop > own.start
    }


def observed(sample: Sample, options: Options) -> dict[str, dict[str, Any]]:
    """Summarize each group. ``n`` counts the patients who have the outcome."""
    return {name: _summary(sample, rows, options) for name, rows in groups(sample).items()}


def _summary(sample: Sample, rows: slice, options: Options) -> dict[str, Any]:
    y = sample.y[sample.seen(rows)]
    if sample.event is not None:
        event, ones = sample.event[rows], np.ones(len(y))
        return {
            "n": len(y),
            "events": int(event.sum()),
            "follow_up": float(y.sum()),
            "median": RiskSets.of(y, event, ones).median,
            "median_follow_up": RiskSets.of(y, ~event, ones).median,  # reverse Kaplan-Meier
        }
    if sample.exposure is not None:
        events, time = float(y.sum()), float(sample.exposure[rows].sum())
        return {"n": len(y), "events": events, "exposure": time, "rate": events / time}
    if sample.visits is not None:
        values, wanted = sample.visits.values[rows], visits.contrast(sample.visits, options.at)
        return _moments(values[:, wanted > 0].mean(1)) | {"by_visit": list(map(_moments, values.T))}
    return _moments(y)


def _moments(y: Array) -> dict[str, Any]:
    y = y[~np.isnan(y)]
    mean = float(y.mean()) if len(y) else np.nan
    return {"n": len(y), "mean": mean, "sd": float(y.std(ddof=1)) if len(y) > 1 else np.nan}
