"""Check a ``prognostic`` learner, and give it named columns if it selects by name."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array


@dataclass(frozen=True, repr=False)
class WithNames:
    """A learner, and the means to make its frames, as the numerical stages have no pandas."""

    learner: Any

    def __repr__(self) -> str:
        text = repr(self.learner)
        return type(self.learner).__name__ if " at 0x" in text else text  # not a memory address

    @staticmethod
    def labelled(matrix: Array, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(matrix, columns=names)


def read_learner(prognostic: Any) -> Any:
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
    parameters = learner.get_params() if hasattr(learner, "get_params") else {}
    for name, value in parameters.items():
        last = name.rpartition("__")[2]
        if last == "transformers" and any(_by_name(step[-1]) for step in value):
            return True
        listed = last in ("categorical_features", "monotonic_cst") and not isinstance(value, str)
        if listed and _by_name(value):
            return True
    return False


def _by_name(columns: Any) -> bool:
    if isinstance(columns, slice):
        columns = [columns.start, columns.stop]
    several = isinstance(columns, list | tuple | dict | np.ndarray | pd.Index)
    return callable(columns) or any(isinstance(c, str) for c in (columns if several else [columns]))
