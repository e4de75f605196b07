"""The arguments of a design with interim looks."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from .._core.inference.spending import LEAST_STEP, MOST_LOOKS, SHAPES, GroupSequentialPlan
from . import arguments

MOST_OVERRUN = 2  # times the planned information; more is taken for a mistake of units
_MOST_GAMMA = 40


def read_design(information: Any, spending: Any, alpha: Any, futility: Any) -> GroupSequentialPlan:
    """Check the arguments of ``SequentialDesign``."""
    planned = _positive("information", information)
    if np.isscalar(information):
        raise ValueError(
            f"`information` needs a value for each look, such as [0.5, 1], not {information!r}."
        )
    if not 0 < len(planned) <= MOST_LOOKS:
        raise ValueError(
            f"A design has from 1 to {MOST_LOOKS} looks, but `information` has {len(planned)}."
        )
    in_shares = bool(np.isclose(planned[-1], 1, rtol=0, atol=1e-9))
    shares = tuple(value / planned[-1] for value in planned)
    require_growth(shares, f"`information` is {written(planned)}")
    if not in_shares and not all(value.is_integer() for value in planned):
        raise ValueError(
            "`information` must be shares that end in 1, such as [0.5, 1], or whole numbers of "
            f"patients or events, such as [36, 72], not {written(planned)}."
        )
    design = GroupSequentialPlan(
        shares,
        _spending(spending),
        arguments.number("alpha", alpha, 0, 0.5),
        _futility(futility, len(shares) - 1),
        None if in_shares else int(planned[-1]),
    )
    if design.spending is None and design.looks > 1 and not design.futility:
        raise ValueError(
            "With `spending=None` no interim look can reject, and without `futility` none can stop "
            "the trial. Give `futility`, such as 0.5 for each interim look."
        )
    for look, (bound, level) in enumerate(zip(design.futility or (), design.levels, strict=False)):
        if bound <= level:
            raise ValueError(
                f"`futility` at look {look + 1} is {bound:g}, which is not above that look's level "
                f"of {level:.3g}, so no trial could go on. Give a larger p-value, such as 0.5."
            )
    return design


def design_of(value: Any) -> GroupSequentialPlan:
    """Give the plan inside a public ``SequentialDesign``, which this stage cannot import."""
    design = getattr(value, "_design", None)
    if not isinstance(design, GroupSequentialPlan):
        raise ValueError(f"`design` must be like SequentialDesign([0.5, 1]), not {value!r}.")
    return design


def read_reached(design: GroupSequentialPlan, information: Any, looks: int) -> tuple[float, ...]:
    """Turn the information that the looks reached, in the design's unit, into shares."""
    reached = _positive("information", information)
    if len(reached) != looks:
        raise ValueError(
            f"`information` needs a value for each of the fits, {looks} in all, but has "
            f"{len(reached)}. Give earlier looks the values that they had at the time."
        )
    if design.size and reached[0] <= 1:
        raise ValueError(
            f"The design counts its information, up to {design.size}, so `information` must be "
            f"counts too, not {written(reached)}."
        )
    if not design.size and reached[-1] > MOST_OVERRUN:
        raise ValueError(
            "The design's information is in shares, so `information` must be shares too, not "
            f"{written(reached)}. Divide by the total that was planned."
        )
    shares = tuple(value / (design.size or 1) for value in reached)
    require_growth(shares, f"`information` is {written(reached)}")
    return shares


def written(values: Iterable[float]) -> str:
    """List every value for a message, repeats included."""
    return f"[{', '.join(f'{value:.10g}' for value in values)}]"


def require_growth(shares: Sequence[float], found: str, remedy: str = "") -> None:
    """Refuse looks that are out of order or nearly coincide. ``found`` quotes the values."""
    if np.diff([0, *shares]).min() < LEAST_STEP * (1 - 1e-9):
        raise ValueError(
            f"The information must grow at each look, by at least {LEAST_STEP:.1%} of the whole, "
            f"but {found}. {remedy or 'Give each look once, in order, with its running total.'}"
        )


def _spending(spending: Any) -> str | float | None:
    """Check the spending function: a name, a value of gamma, or None."""
    if isinstance(spending, str) and spending not in SHAPES:
        raise ValueError(
            "`spending` must be one of 'obrien_fleming' and 'pocock'; or a number such as -4, "
            "which is the gamma of Hwang, Shih and DeCani's family; or None, for looks that stop "
            f"for futility alone. It is {spending!r}.{arguments.suggestion(spending, SHAPES)}"
        )
    if spending is None or isinstance(spending, str):
        return spending
    return arguments.number("spending", spending, -_MOST_GAMMA, _MOST_GAMMA)


def _futility(futility: Any, interim: int) -> tuple[float, ...] | None:
    """Give one futility p-value for each interim look, or None if no look has a rule."""
    if futility is None:
        return None
    bounds = [
        1.0 if p is None else arguments.share("futility", p) for p in _as_list("futility", futility)
    ]
    if len(bounds) != interim:
        raise ValueError(
            f"`futility` needs a one-sided p-value for each look but the last, {interim} in all, "
            f"but has {len(bounds)}. Use None for a look that has no such rule."
        )
    return tuple(bounds) if any(p < 1 for p in bounds) else None


def _positive(name: str, values: Any) -> list[float]:
    """Read one positive number, or several, as a list."""
    return [arguments.number(name, value, 0) for value in _as_list(name, values)]


def _as_list(name: str, values: Any) -> list[Any]:
    """Give one value, or an ordered collection of values, as a list."""
    if isinstance(values, Mapping | Set):
        raise ValueError(f"`{name}` must be a list, in the order of the looks, not {values!r}.")
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
