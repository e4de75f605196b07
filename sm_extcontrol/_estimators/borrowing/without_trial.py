"""Compare sources of control patients before any trial exists."""

import numpy as np

from ..._core.arrays import Index
from ..._core.control_arms import ControlArms
from ..._core.errors import EstimationError
from ..._core.notes import SUBJECT, Note
from ..._core.options import Options
from ..._core.response import Response
from ..._core.rows import ModelMatrix
from ..._core.sample import RecordedSample
from ..._endpoints.derive import derive
from ..._endpoints.limits import external_gap
from .external_mean import external_mean
from .sources import source_arms, source_level_notes


def pooled_arms(
    response: Response,
    design: ModelMatrix,
    sources: Index | None,
    names: tuple[str, ...],
    options: Options,
) -> tuple[ControlArms, list[Note]]:
    """Standardize each source's mean to the covariates of all the sources pooled.

    A fit standardizes the sources to its trial. To reuse that code, two copies of the pooled
    patients serve as the trial's arms, and all participation weights are equal.
    """
    n = len(design.matrix)
    rows = np.tile(np.arange(n), 3)
    sample = RecordedSample(
        response=response.take(rows),
        n_treated=n,
        n_trial=2 * n,
        outcome=design.take(rows),
        participation=ModelMatrix.intercept(3 * n),
        propensity=np.full(3 * n, 0.5),
        sources=None if sources is None else np.append(np.full(2 * n, -1), sources),
        source_names=names,
    )
    if external_gap(sample, options):
        raise EstimationError(
            "The time that is analysed is past every source's follow-up.",
            "Give an earlier `at`, in the units of the data.",
        )
    mean = external_mean(sample, derive(sample, options)[0], options)
    arms, notes = source_arms(sample, mean, options).arms, []
    if left_out := tuple(name for name in names if name not in arms.names):
        finding = (
            f"Left out: {SUBJECT}, with under two patients, or no result at the time analysed."
        )
        notes.append(Note("data", finding, "Merge small sources.", left_out))
    return arms, notes + source_level_notes(design, sources)
