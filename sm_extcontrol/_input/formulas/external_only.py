"""Read a table of external controls that has no trial yet, for planning one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import Index
from ..._core.notes import SUBJECT, Note
from ..._core.response import Response
from ..._core.rows import Design
from ..columns import Column, any_gap
from ..expressions.factors import baseline_variables, evaluate_all, gaps_by_name, on_rows
from ..expressions.table import DataTable
from ..expressions.variables import Memory, read_variable
from ..frames import as_frame
from ..groups import Sources
from ..plausibility.values import factor_notes, measurement_notes
from ..study import require_in_range, stratum_codes
from .encoding import Encoder
from .responses import LeftSide
from .specification import Specification


@dataclass(frozen=True, eq=False)
class ExternalData:
    response: Response  # an outcome measured once has NaN where it is not observed
    designs: dict[str, Design]  # keyed as the specification's formulas
    variables: dict[str, Column]
    strata: Index | None
    notes: list[Note]
    sources: Index | None = None  # each row's place in ``source_names``; None for one source
    source_names: tuple[str, ...] = ()


def read_external(spec: Specification, data: Any) -> ExternalData:
    """Read the complete rows. ``spec.source`` names their sources' column, or is ``...``."""
    table, memory = DataTable(as_frame(data)), Memory(spec.namespace)
    left = LeftSide(spec, table, np.ones(len(table), bool))
    needed = [] if "dropout" in spec.formulas else list(left.gaps)
    used = ~any_gap(needed, len(table))
    factors = evaluate_all(spec.factors, table, used, memory)
    strata = [read_variable(table, name, memory, "strata") for name in spec.strata]
    needed += gaps_by_name(factors.values()) + [(c.name, c.missing) for c in strata]
    source = None if spec.source in (None, ...) else spec.source_in(table)
    if source is not None:
        needed.append((source.name, source.missing))
    rows = np.flatnonzero(~any_gap(needed, len(table)))
    n, encoder, (response, notes) = len(rows), Encoder(), left.on(rows)
    seen = response.endog[~np.isnan(response.endog)]
    require_in_range(spec.outcome, seen, response.family)
    if len(seen) < 3 or not np.ptp(seen):
        raise ValueError(
            f"`data` has {len(seen)} complete rows; a scenario needs 3 or more, over which "
            f"{spec.outcome!r} varies. Check the formula's columns."
        )
    factors = on_rows(factors, table, rows, memory)
    values = encoder.coded(factors)
    designs = {name: encoder.design(name, f.terms, values, n) for name, f in spec.formulas.items()}
    lacking = dict.fromkeys(name for name, gap in needed if gap.any())
    if lacking:
        finding = f"The scenario leaves out {len(table) - n} rows that lack {SUBJECT}."
        notes.insert(0, Note("missing_data", finding, subject=tuple(lacking)))
    notes += factor_notes(factors.values()) + measurement_notes(factors.values())
    variables, codes = baseline_variables(factors), stratum_codes(strata, rows)
    sources = Sources() if source is None else Sources.of(source.take(rows), np.ones(n, bool))
    return ExternalData(response, designs, variables, codes, notes, sources.codes, sources.names)
