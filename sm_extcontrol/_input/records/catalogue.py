"""Every endpoint with its reader, and the choice among them."""

from typing import Any

from ..._core.response import Response
from ..._endpoints.outcomes import Binary, Continuous, Count, Outcome
from ..._endpoints.ranked.endpoint import Hierarchy, Ordinal
from ..._endpoints.rates import Rate
from ..._endpoints.repeated.endpoint import Visits
from ..._endpoints.survival.endpoint import CompetingRisks, Survival
from .. import arguments
from .outcomes import OutcomeReader, VisitReader
from .ranked import HierarchyReader, OrdinalReader
from .rates import RateReader
from .reader import Reader
from .survival import CompetingRisksReader, SurvivalReader

READERS: list[Reader] = [
    OutcomeReader(Continuous),
    OutcomeReader(Binary),
    OutcomeReader(Count),
    SurvivalReader(Survival),
    CompetingRisksReader(CompetingRisks),
    RateReader(Rate),
    VisitReader(Visits),
    OrdinalReader(Ordinal),
    HierarchyReader(Hierarchy),
]


def endpoint_named(name: str, family: str) -> type[Response]:
    """Find the endpoint that a stored file names."""
    endpoints = (reader.endpoint for reader in READERS)
    return next(each for each in endpoints if (each.name, each.family.name) == (name, family))


def reader_of(endpoint: type[Response]) -> Reader:
    return next(reader for reader in READERS if reader.endpoint is endpoint)


def choose_reader(given: Any, left: str | None, dropout: str) -> Reader:
    """Find the endpoint that is asked for, refusing arguments that do not go together.

    ``given`` holds the model's arguments, and ``dropout`` names one of them. ``left`` is the left
    side of the formula, if there is one.
    """
    asked = [(r.word, r) for r in READERS if r.word and left and r.split(left)]
    asked += [(r.argument, r) for r in READERS if getattr(given, r.argument, None) is not None]
    by_family = {r.family_word: r for r in READERS if r.family_word}
    family = arguments.family_name(given.family).lower()
    if family in by_family and not any(family in r.also_families for _, r in asked):
        asked.append((f"family={family!r}", by_family[family]))
    if not asked:
        name = arguments.family(given.family, by_family).name
        return reader_of(endpoint_named(Outcome.name, name))
    (name, reader), *others = asked
    if others:
        raise ValueError(
            f"`{name}` and `{others[0][0]}` describe different kinds of outcome. Use one."
        )
    reasons = {
        dropout: reader.no_dropout,
        "discontinued": reader.no_discontinued,
        "published": reader.no_published,
    }
    for argument, reason in reasons.items():
        if reason and getattr(given, argument, None) is not None:
            raise ValueError(f"`{argument}` cannot be used with `{name}`: {reason}. Remove it.")
    if family not in by_family:
        reader.require_family(given.family, name)
    return reader
