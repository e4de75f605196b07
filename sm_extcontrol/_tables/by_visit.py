"""The combined estimate at each visit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._common.errors import NoMeaningError
from .._common.notes import Note
from .._endpoints.visits import visit_name
from .._equations.contrasts import COLUMNS, wald
from .._estimators.estimates import Analysis
from .._resampling.whole_fit import fit_sample


def by_visit(analysis: Analysis, name: str | None, alpha: float) -> tuple[pd.DataFrame, list[Note]]:
    sample, options, notes = analysis.sample, analysis.options, []
    if sample.visits is None:
        raise NoMeaningError(
            "`by_visit` is not available: it needs a model with `subject` and `visit`."
        )
    labels = sample.visits.labels
    if isinstance(options.prognostic, str):
        text = "The learner was not saved, so every visit uses the analysed visit's score."
        notes.append(Note("inference", text))
    else:
        sample = replace(sample, score=None)
    table = np.full((len(labels), len(COLUMNS)), np.nan)
    for k, visit in enumerate(labels):
        found = analysis.estimates
        if visit != options.at:
            try:
                found = fit_sample(sample, replace(options, at=visit)).estimates
            except ValueError as error:
                notes.append(
                    Note("inference", f"Visit {visit_name(visit)} has no estimate. {error}")
                )
                continue
            new = (note for note in found.notes if note not in analysis.estimates.notes)
            notes += [
                replace(n, remedy="", finding=f"At visit {visit_name(visit)}: {n.text}")
                for n in new
            ]
        table[k] = wald(found.params[-1], found.bse[-1], found.df, alpha, options.hypothesis)
    return pd.DataFrame(table, pd.Index(labels, name=name), list(COLUMNS)), notes
