"""The tests that only a time to an event has."""

from .inherited import BaseResults


class SurvivalTests(BaseResults):
    """The methods of ``ExternalControlResults`` that need ``Surv(time, event)``."""
