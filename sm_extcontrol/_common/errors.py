"""Errors for members that exist, but cannot work for this fit."""


class UnavailableError(NotImplementedError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` and ``getattr`` defaults work."""


class NoMeaningError(UnavailableError, ValueError):
    """The member does not apply to this kind of data."""
