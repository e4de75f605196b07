"""Put visits in the order of time."""

import re
from typing import Any

from ..._common.notes import listing
from ..columns import Column, fold, is_number

_NUMBERED = re.compile(r"(\D*?)((?:(?<!\S)-)?\d+(?:\.\d+)?)(\D*)")
_BEFORE_TREATMENT = ("screening", "baseline")


def in_order(visit: Column, codes: list[int]) -> list[int]:
    """Sort some of the levels' codes: by a declared order, or by the numbers in their labels."""
    labels = [(visit.levels or ())[code] for code in codes]
    times = _times(labels)
    by_time = (
        None if times is None else [code for _, code in sorted(zip(times, codes, strict=True))]
    )
    if len(codes) == 1 or (visit.ordered and by_time in (None, codes)):
        return codes
    if by_time is None or visit.ordered:
        problem = (
            "are declared in an order that their numbers contradict"
            if visit.ordered
            else "have no clear order"
        )
        raise ValueError(
            f"The visits in {visit.name!r} {problem}: {listing(labels, 12)}. Use a numeric "
            "column, such as AVISITN, or an ordered categorical in the order of time."
        )
    return by_time


def comes_before(visit: Column, code: int, others: list[int]) -> bool:
    """Say whether the visit ``code`` is known to be earlier than one of the ``others``."""
    labels = visit.levels or ()
    if visit.ordered:
        return code < max(others)
    pairs = (_times([labels[code], labels[other]]) for other in others)
    return any(times is not None and times[0] < times[1] for times in pairs)


def _times(labels: list[Any]) -> list[tuple[int, float]] | None:
    """Read labels such as "Week 2", if they differ by their number alone."""
    times, forms = [], set()
    for label in labels:
        if is_number(label):
            times.append((2, float(label)))
            forms.add(("", ""))
        elif fold(label) in _BEFORE_TREATMENT:
            times.append((_BEFORE_TREATMENT.index(fold(label)), 0.0))
        elif parts := _NUMBERED.fullmatch(fold(label)):
            times.append((2, float(parts[2])))
            forms.add((parts[1].strip(), parts[3].strip().removesuffix("s")))
        else:
            return None
    return times if len(forms) <= 1 and len(set(times)) == len(times) else None
