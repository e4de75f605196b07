"""The paper's sensitivity analysis: what if the trial had had fewer controls?"""

from dataclasses import replace

import numpy as np

from .._common.rows import Design
from .._common.sample import Sample


def control_counts(sample: Sample, fraction: float) -> list[int]:
    """Give the number of trial controls to keep in each stratum."""
    return [max(round(fraction * len(cell)), 1) for cell in sample.cells(sample.trial_controls)]


def with_fewer_controls(
    sample: Sample, fraction: float, repeats: bool, rng: np.random.Generator
) -> Sample:
    """Draw trial controls with or without repeats, and match the propensity to their number."""
    rows, cells = np.arange(sample.n), sample.cells(sample.trial_controls)
    controls = np.concatenate(
        [
            rng.choice(cell, k, repeats)
            for cell, k in zip(cells, control_counts(sample, fraction), strict=True)
        ]
    )
    smaller = sample.take(rows[sample.treated], controls, rows[sample.external])
    e = smaller.propensity
    if isinstance(e, Design):
        return smaller
    kept = len(controls) / sample.n_control
    return replace(smaller, propensity=e / (e + kept * (1 - e)))
