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
    if len(asked) > 1:
        raise ValueError(
            f"`{asked[0][0]}` and `{asked[1][0]}` describe different kinds of outcome. Use one."
        )
    if asked:
        name, reader = asked[0]
    else:
        name, reader = f"family={given.family!r}", _reader_of_family(given.family)
    reasons = {
        dropout: reader.no_dropout,
        "discontinued": reader.no_discontinued,
        "published": reader.no_published,
    }
    for argument, reason in reasons.items():
        if reason and getattr(given, argument, None) is not None:
            raise ValueError(f"`{argument}` cannot be used with `{name}`: {reason}. Remove it.")
    if asked:
        reader.require_family(given.family, name)
    return reader


def _reader_of_family(family: Any) -> Reader:
    """Find the reader of an outcome that is one value for each patient."""
    for reader in READERS:
        if reader.family_word and reader.family_word == arguments.family_name(family).lower():
            return reader
    return reader_of(endpoint_named(Outcome.name, arguments.family(family).name))
