"""From arrays to a study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.rows import ModelMatrix
from . import arguments
from .columns import Column, Gaps, exact_zeros, read_column
from .expressions.widths import require_narrow
from .frames import as_frame
from .groups import GroupLabels, classify, design_gaps, remedies_for_gaps, select
from .plausibility.allocation import allocation_notes
from .plausibility.coding import matrix_coding_notes
from .plausibility.values import matrix_notes
from .records.catalogue import choose_reader
from .records.reader import OutcomeColumns
from .study import (
    Description,
    LabelledStudy,
    Propensity,
    check_designs,
    missing_outcomes,
    sorted_sample,
)


@dataclass(frozen=True, eq=False)
class ArrayArguments:
    """The arguments of ``ExternalControlModel``, as the user gave them."""

    endog: Any
    exog: Any = None
    source: Any = None
    treat: Any = None
    propensity: Any = None
    family: Any = "gaussian"
    exog_participation: Any = None
    strata: Any = None
    exog_dropout: Any = None
    event: Any = None
    exposure: Any = None
    missing: str = "raise"


_MATRICES = ("exog", "exog_participation", "exog_dropout")
_VECTORS = ("endog", "source", "treat", "strata", "event", "exposure")


def read_arrays(given: ArrayArguments) -> tuple[LabelledStudy, Description]:
    """Select and check the rows of the arrays."""
    arguments.required(source=given.source, treat=given.treat, propensity=given.propensity)
    reader = choose_reader(given, None, "exog_dropout")
    propensity = arguments.propensity(given.propensity)
    matrices = {name: getattr(given, name) for name in _MATRICES}
    vectors = {name: getattr(given, name) for name in _VECTORS} | {"propensity": propensity}
    index = _shared_index(vectors | matrices)

    y = _named(given.endog, "y")
    event = None if given.event is None else _named(given.event, "event")
    exposure = None if given.exposure is None else _named(given.exposure, "exposure")
    s, a = read_column("source", given.source), read_column("treat", given.treat)
    designs = {name: read_matrix(name, m) for name, m in matrices.items() if m is not None}
    group = classify(s, a, GroupLabels())
    outcomes = (None if "exog_dropout" in designs else y, event, exposure)
    outcome_gaps = [(column.name, column.missing) for column in outcomes if column is not None]
    needed = outcome_gaps + [gap for design in designs.values() for gap in _gaps(design)]
    if not isinstance(propensity, float):
        propensity = read_column("propensity", propensity)
    stratum = [] if given.strata is None else _strata(given.strata)
    needed += design_gaps(propensity, stratum, group, needed)
    policy = arguments.missing_policy(given.missing)
    how_to_keep = remedies_for_gaps(outcome_gaps, reader.how_to_keep("exog_dropout"), stratum)
    selection = select(group, s, a, needed, policy, how_to_keep)

    rows = selection.rows
    if len(rows) < len(y):
        designs = {name: design.take(rows) for name, design in designs.items()}
    parts = [column.take(rows) for column in (y, event, exposure) if column is not None]
    response, outcome_notes = reader.read(OutcomeColumns(parts))
    sample, order = sorted_sample(
        selection,
        y.name,
        response,
        outcome=designs.get("exog") or ModelMatrix.intercept(len(rows)),
        participation=designs.get("exog_participation"),
        propensity=propensity.take(rows) if isinstance(propensity, Column) else propensity,
        strata=[column.take(rows) for column in stratum],
        dropout=designs.get("exog_dropout"),
    )
    ranges, names = check_designs(sample), [part.name for part in parts]
    notes = selection.notes + allocation_notes(sample) + reader.source_notes(sample, names)
    notes += outcome_notes + reader.code_notes(OutcomeColumns(parts))
    notes += matrix_notes(sample.outcome, ranges)
    notes += matrix_coding_notes(sample.outcome, sample.n_trial, ranges)
    description = Description(
        outcome=y.name if event is None else f"Surv({y.name}, {event.name})",
        endpoint=reader.endpoint,
        terms=sample.outcome.names,
        formula=None,
        participation="exog_participation" if "exog_participation" in designs else None,
        propensity=Propensity.known(propensity),
        strata=tuple(column.name for column in stratum),
        dropout="exog_dropout" if "exog_dropout" in designs else None,
        counts=selection.counts | missing_outcomes(sample),
        notes=tuple(notes),
        time=reader.time_name(names),
        exposure=None if exposure is None else exposure.name,
    )
    return LabelledStudy(sample, order, rows if index is None else index[rows], None), description


def _named(values: Any, default: str) -> Column:
    return read_column(str(getattr(values, "name", None) or default), values)


def _shared_index(inputs: dict[str, Any]) -> pd.Index | None:
    """Require one length throughout, and one index among the pandas inputs."""
    index, n = None, None
    for name, values in inputs.items():
        if (values is None and name != "endog") or (
            name == "propensity" and isinstance(values, float)
        ):
            continue
        if isinstance(values, str) or np.ndim(values) == 0:
            raise ValueError(
                f"`{name}` must be an array, not {values!r}. For text, use from_formula."
            )
        n = len(values) if n is None else n
        if len(values) != n:
            raise ValueError(f"`{name}` has {len(values)} rows and `endog` {n}. Make them match.")
        if isinstance(values, pd.Series | pd.DataFrame):
            index = values.index if index is None else index
            if not values.index.equals(index):
                raise ValueError(
                    f"`{name}` has a different index from the other inputs. Align them."
                )
    return index


def read_matrix(argument: str, values: Any) -> ModelMatrix:
    """Read a numeric matrix, without copying it if it is already floats."""
    if not hasattr(values, "columns"):
        matrix = np.asanyarray(values) if np.ma.isMaskedArray(values) else np.asarray(values)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if matrix.ndim != 2 or not matrix.size:
            raise ValueError(f"`{argument}` must be a matrix, but has shape {matrix.shape}.")
        require_narrow(argument, matrix.shape[1])
        if type(matrix) is np.ndarray and matrix.dtype.kind in "biuf":
            return ModelMatrix(exact_zeros(np.asarray(matrix, float)), _default_names(matrix))
        names, columns = _default_names(matrix), list(matrix.T)
    else:
        frame = as_frame(values, argument)
        require_narrow(argument, frame.shape[1])
        names, columns = tuple(map(str, frame.columns)), [column for _, column in frame.items()]
        if not names:
            raise ValueError(f"`{argument}` has no columns. Give at least a constant.")
    remedy = "Code it as numbers, or use from_formula."
    numbers = [read_column(*pair).numbers(remedy) for pair in zip(names, columns, strict=True)]
    return ModelMatrix(np.array(numbers).T, names)


def _default_names(matrix: Any) -> tuple[str, ...]:
    """Name the columns as statsmodels does."""
    n_columns = matrix.shape[1]
    if (matrix[:, 0] == 1).all():
        return ("const", *(f"x{j}" for j in range(1, n_columns)))
    return tuple(f"x{j + 1}" for j in range(n_columns))


def _gaps(design: ModelMatrix) -> Gaps:
    if not np.isnan(design.matrix.min(initial=0.0)):
        return []
    return list(zip(design.names, np.isnan(design.matrix.T), strict=True))


def _strata(strata: Any) -> list[Column]:
    if np.ndim(strata) == 1:
        return [_named(strata, "strata")]
    frame = (
        as_frame(strata)
        if hasattr(strata, "columns")
        else pd.DataFrame(strata).add_prefix("strata")
    )
    return [read_column(str(name), column) for name, column in frame.items()]
