"""Check a ``prognostic`` learner, and give it named columns if it selects by name."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array

# xgboost refuses these characters in a name, and a level's column has them: "site[T.west]".
_FOR_XGBOOST = str.maketrans({"[": "(", "]": ")", "<": "lt"})


@dataclass(frozen=True, repr=False)
class WithNames:
    """A learner, and the means to make its frames, as the numerical stages have no pandas."""

    learner: Any

    def __repr__(self) -> str:
        text = repr(self.learner)
        return type(self.learner).__name__ if " at 0x" in text else text  # not a memory address

    def labelled(self, matrix: Array, names: list[str]) -> pd.DataFrame:
        if _constrains_by_name(self.learner):
            names = [name.translate(_FOR_XGBOOST) for name in names]
        return pd.DataFrame(matrix, columns=names)


def read_learner(prognostic: Any) -> Any:
    """Give True, False, or the learner, wrapped if it needs the names of its columns."""
    if isinstance(prognostic, bool | np.bool_):
        return bool(prognostic)
    if isinstance(prognostic, WithNames):
        return prognostic
    # A stack of learners has `predict` on its class, but on itself only once it is fitted.
    owners, methods = (prognostic, type(prognostic)), ("predict", "predict_proba")
    predicts = any(hasattr(owner, method) for owner in owners for method in methods)
    if isinstance(prognostic, type) or not (hasattr(prognostic, "fit") and predicts):
        raise ValueError(
            "`prognostic` must be True, False or an estimator instance with fit and predict, "
            f"not {prognostic!r}."
        )
    return WithNames(prognostic) if _selects_by_name(prognostic) else prognostic


def _selects_by_name(learner: Any) -> bool:
    """Others keep getting arrays, which they may index by position."""
    steps = (step for value in _settings(learner, "transformers") for step in value)
    if any(_by_name(step[-1]) for step in steps):
        return True
    listed = _settings(learner, "categorical_features", "monotonic_cst")
    return any(map(_by_name, listed)) or _constrains_by_name(learner)


def _constrains_by_name(learner: Any) -> bool:
    """Say whether xgboost's constraints name their columns."""
    return any(map(_by_name, _settings(learner, "monotone_constraints", "interaction_constraints")))


def _settings(learner: Any, *names: str) -> list[Any]:
    """Give these parameters' values, at any depth. Mere text is an option, not a column."""
    parameters = learner.get_params() if hasattr(learner, "get_params") else {}
    return [
        value
        for name, value in parameters.items()
        if name.rpartition("__")[2] in names and not isinstance(value, str)
    ]


def _by_name(columns: Any) -> bool:
    if isinstance(columns, slice):
        columns = [columns.start, columns.stop]
    if isinstance(columns, list | tuple | dict | np.ndarray | pd.Index):
        return any(map(_by_name, columns))
    return isinstance(columns, str) or callable(columns)
