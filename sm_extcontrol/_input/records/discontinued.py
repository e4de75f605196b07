"""The patients whose missing outcomes may depart from missing at random."""

from ..._common.arrays import Index, Mask
from ..._common.notes import listing
from ..columns import Column
from ..groups import EXTERNAL


def read_discontinued(column: Column, group: Index) -> Mask:
    """Read 0/1 for each analysed patient. It concerns the trial alone, so others get False."""
    in_trial = group < EXTERNAL
    own = column.take(in_trial)
    if not own.is_zero_one:
        levels = own.factor().levels or ()
        raise ValueError(
            f"`discontinued` ({column.name!r}) must be 0/1 or boolean, but has the values "
            f"{listing(levels)}. Make a column that is True for the patients who discontinued."
        )
    if lacking := own.missing.sum():
        raise ValueError(
            f"`discontinued` ({column.name!r}) is missing for {lacking} trial patients. Give 0 "
            "for those who did not discontinue."
        )
    return in_trial & (column.numbers_or_nan() == 1)
