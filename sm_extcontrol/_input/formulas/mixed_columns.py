"""Name the cause when a term fails because one source has numbers where the other has text."""

import numpy as np

from ..._common.arrays import Index, Mask
from ..coding import numbers_against_text
from ..expressions.factors import evaluate_all
from ..expressions.table import Table
from ..expressions.variables import Memory, find_labels
from ..groups import EXTERNAL
from .encoding import Encoder
from .specification import Specification


def require_one_kind(spec: Specification, table: Table, group: Index, used: Mask) -> None:
    """Refuse such a column, unless the term can read it, as a user's function may.

    The term's own refusal would advise ``C()``, which gives each source its own levels.
    """
    for code in spec.factors:
        if code in table.frame.columns:
            labels = [code]
        else:
            labels = list(find_labels(code, table.frame, spec.namespace).values())
        for column in map(table.column, labels):
            if column.levels is None:
                continue
            trial, external = (
                np.flatnonzero(used & rows) for rows in (group < EXTERNAL, group == EXTERNAL)
            )
            note = numbers_against_text(column, trial, external)
            if note is not None and not _readable(code, spec, table, used):
                raise ValueError(note.text)


def _readable(code: str, spec: Specification, table: Table, used: Mask) -> bool:
    try:
        factor = evaluate_all([code], table, used, Memory(spec.namespace))[code]
        Encoder().coded({code: factor.take(used & ~factor.missing)})
    except ValueError:
        return False
    return True
