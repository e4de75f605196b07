"""Predictions from each arm's outcome model."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.notes import listing
from .._core.rows import ARMS
from .._core.sample import RecordedSample
from .._input import arguments
from .._input.formulas.predictor import Predictor
from .._input.frames import as_frame
from .._input.from_arrays import read_matrix
from .._input.study import LabelledStudy, present
from .fit import SummaryLevelFit


def predict(
    study: LabelledStudy | None,
    fit: SummaryLevelFit,
    predictor: Predictor | None,
    exog: Any,
    arm: Any,
) -> pd.DataFrame | pd.Series:
    """Give mean(x @ coef + offset) for each arm, by the family's inverse link.

    ``exog`` goes through ``predictor`` if there is one; None is the analysed rows.
    """
    if isinstance(arm, int | np.integer) and arm in (0, 1):
        arm = "treated" if arm else "control"
    about = fit.description
    if not about.endpoint.predicts:
        raise ValueError(
            f"There are no predictions of {about.outcome!r}: the working models are of derived "
            "outcomes, which serve only to estimate the effect. To predict for a patient, fit a "
            "model of the outcome itself."
        )
    terms = about.terms + about.trial_term_names
    if exog is None:
        study = present(study)
        index, matrix = study.index, study.unsorted(_fitted_matrix(study.sample))
    elif predictor is None:
        index, matrix = exog.index if isinstance(exog, pd.DataFrame) else None, _matrix(exog, terms)
    else:
        one_row = isinstance(exog, pd.Series | dict) and all(
            map(pd.api.types.is_scalar, dict(exog).values())
        )
        frame = as_frame(pd.DataFrame([exog]) if one_row else exog, "exog")
        index, matrix = frame.index, predictor.matrix(frame, len(terms))
    mean = about.endpoint.family.mean
    table = pd.DataFrame(
        {name: mean(matrix @ coef + fit.arm_offset[name]) for name, coef in fit.arm_coef.items()},
        index,
    )
    return table if arm is None else table[arguments.choice("arm", arm, ARMS)]


def _fitted_matrix(sample: RecordedSample) -> Array:
    """Give the analysed rows' model matrix, with NaN for the external rows' trial terms."""
    if sample.trial_terms is None:
        return sample.outcome.matrix
    extra = np.full((sample.n, len(sample.trial_terms.names)), np.nan)
    extra[sample.trial] = sample.trial_terms.matrix
    return np.hstack([sample.outcome.matrix, extra])


def _matrix(exog: Any, terms: tuple[str, ...]) -> Array:
    """Read the user's own model matrix, with its columns in the order of ``terms``."""
    design = read_matrix(
        "exog", np.atleast_2d(exog) if np.ndim(exog) < 2 and len(terms) > 1 else exog
    )
    if len(design.names) != len(terms) or np.isinf(design.matrix).any():
        raise ValueError(f"`exog` must have a finite column for each of {listing(terms, 20)}.")
    if hasattr(exog, "columns") and set(design.names) == set(terms) and design.names != terms:
        return design.matrix[:, [design.names.index(term) for term in terms]]
    return design.matrix
