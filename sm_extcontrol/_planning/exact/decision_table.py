"""The decision rule in responders: for each control count, the treated count that is needed."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Mask
from ..scenario import PlannedScenario
from .analysis import CountAnalysis, Detail
from .boundaries import Decision
from .trials import ExactTrials, tested_sides

_BOUND = {1: "at_least", -1: "at_most"}


def decision_rows(trials: ExactTrials, design: PlannedScenario, method: str) -> pd.DataFrame:
    """Tabulate one method's rule at every look. ``PowerGrid.decision_table`` has the columns."""
    job = trials.job_with(method)
    rows = []
    for analyses in trials.count_trial(job, design).analyses:
        for analysis in sorted(analyses, key=analyses.__getitem__, reverse=True):
            look = {"look": analysis.look.number + 1} if job.design else {}
            sizes = dict(zip(("n_treated", "n_control"), analysis.arms, strict=True))
            rows += [look | sizes | row for row in _rows(analysis, method)]
    table = pd.DataFrame(rows)
    return table.astype({name: "Int64" for name in table if name.endswith((*_BOUND.values(),))})


def _rows(analysis: CountAnalysis, method: str) -> list[dict[str, Any]]:
    job, sides = analysis.job, tested_sides(analysis.job)
    regions = {f"treated_{_BOUND[side]}": (Decision(side), side) for side in sides}
    if job.design and job.design.futility:
        regions[f"futile_{_BOUND[-sides[0]]}"] = Decision.FUTILE, -sides[0]
    rows = []
    for control, decisions in enumerate(analysis.decisions(method, Detail(sides)).T):
        row: dict[str, Any] = {"control_responders": control}
        exceptions: list[int] = []
        for name, (decision, direction) in regions.items():
            row[name], outside = _threshold(decisions == decision, direction)
            exceptions += outside
        rows.append(row | {"exceptions": ", ".join(map(str, sorted(exceptions)))})
    return rows


def _threshold(in_region: Mask, direction: int) -> tuple[int | None, list[int]]:
    """Give the count at which a region starts, and the counts beyond it that it lacks."""
    counts = np.arange(len(in_region))[::direction]
    if not in_region.any():
        return None, []
    beyond = counts[np.argmax(in_region[counts]) :]
    return int(beyond[0]), beyond[~in_region[beyond]].tolist()
