"""Read a table of external controls that has no trial yet, for planning one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Array, Index
from .._common.notes import Note, listing
from .._common.sample import Design
from .columns import Column, any_missing
from .encoding import Encoder
from .formula import settle
from .frames import as_frame, named_column
from .from_frame import columns_at, evaluate_outcome, find_variables
from .specification import Specification
from .study import require_in_range, stratum_codes


@dataclass(frozen=True, eq=False)
class ExternalData:
    y: Array  # NaN where not observed
    designs: dict[str, Design]  # keyed as the specification's formulas
    variables: dict[str, Column]
    strata: Index | None
    notes: list[Note]


def read_external(spec: Specification, data: Any) -> ExternalData:
    frame = as_frame(data)
    outcomes, covariates = find_variables(spec, frame)
    strata = [named_column(frame, name, "strata") for name in spec.strata]
    needed = [
        *covariates.values(),
        *strata,
        *(() if "dropout" in spec.formulas else outcomes.values()),
    ]
    gaps = {column.name: column.missing for column in needed if column.missing.any()}
    rows = np.flatnonzero(~any_missing(gaps.values(), len(frame)))
    n, encoder = len(rows), Encoder(spec.namespace)
    y = evaluate_outcome(spec, encoder, columns_at(outcomes, rows), n)
    seen = y[~np.isnan(y)]
    require_in_range(spec.outcome, seen, spec.family)
    if len(seen) < 3 or not np.ptp(seen):
        raise ValueError(
            f"`data` has {len(seen)} complete rows; a scenario needs 3 or more, over which "
            f"{spec.outcome!r} varies. Check the formula's columns."
        )
    variables = settle(columns_at(covariates, rows), spec.factors)
    values = encoder.factors(spec.factors, variables, n)
    designs = {name: encoder.design(name, each, values, n) for name, each in spec.formulas.items()}
    text = f"The scenario leaves out {len(frame) - n} rows that lack {listing(gaps)}."
    notes = [Note("missing_data", text)] * bool(gaps)
    return ExternalData(y, designs, variables, stratum_codes(strata, rows), notes)
