"""Every endpoint, for reading arguments and stored files."""

from .._core.response import Response
from .outcomes import Binary, Continuous, Count
from .rates import Rate
from .repeated.endpoint import Visits
from .survival.endpoint import CompetingRisks, Survival

ENDPOINTS: list[type[Response]] = [
    Continuous,
    Binary,
    Count,
    Rate,
    Survival,
    CompetingRisks,
    Visits,
]


def endpoint_named(name: str, family: str) -> type[Response]:
    return next(each for each in ENDPOINTS if (each.name, each.family.name) == (name, family))
