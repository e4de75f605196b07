"""The outcome over time: the effect at each visit, and each group's curve."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.errors import EstimationError, NoMeaningError
from .._core.inference.base import COLUMNS
from .._core.notes import Note
from .._core.options import visit_name
from .._core.response import Curve
from .._core.sample import RecordedSample
from .._endpoints.repeated.endpoint import Visits
from .._estimators.estimates import PatientLevelAnalysis
from .._estimators.fit import fit_sample


def by_visit(
    analysis: PatientLevelAnalysis, name: str | None, alpha: float
) -> tuple[pd.DataFrame, list[Note]]:
    """Repeat the fit at each visit. Give its table, and the notes that the fit did not have."""
    sample, options, notes = analysis.sample, analysis.options, []
    if not isinstance(sample.response, Visits):
        raise NoMeaningError(
            "`by_visit` is not available: it needs a model with `subject` and `visit`."
        )
    labels, sample = sample.response.visits, replace(sample, response=sample.response.fitted_once())
    if isinstance(options.prognostic, str):
        finding = "The learner was not saved, so every visit uses the analysed visit's score."
        notes.append(Note("inference", finding))
    else:
        sample = replace(sample, score=None)
    if options.assumption.borrows:
        finding = (
            "The assumption about the external controls concerns the analysed time, so any other "
            "visit has the robust estimate."
        )
        notes.append(Note("inference", finding))
    table = np.full((len(labels), len(COLUMNS)), np.nan)
    for k, visit in enumerate(labels):
        estimates = analysis.estimates
        if visit != options.at:
            try:
                estimates = fit_sample(sample, replace(options.robust, at=visit)).estimates
            except EstimationError as error:
                finding = f"Visit {visit_name(visit)} has no estimate. {error.finding}"
                notes.append(Note("inference", finding, error.remedy))
                continue
            new = (note for note in estimates.notes if note not in analysis.estimates.notes)
            notes += [replace(n, finding=f"At visit {visit_name(visit)}: {n.finding}") for n in new]
        table[k] = estimates.test().row(alpha, options.hypothesis)
    return pd.DataFrame(table, pd.Index(labels, name=name), list(COLUMNS)), notes


def curves(sample: RecordedSample) -> dict[str, Curve]:
    """Give a curve for each group of several patients, or refuse an endpoint that has none."""
    own = {
        name: sample.response.curve(group)
        for name, group in sample.groups.items()
        if sample.n_observed(group) > 1
    }
    if None in own.values():
        raise NoMeaningError(
            "`plot_survival` is not available: it needs a Surv(time, event) outcome."
        )
    return {name: curve for name, curve in own.items() if curve}
