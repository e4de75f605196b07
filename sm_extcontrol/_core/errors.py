"""Our own errors, which are the only ones that the package catches."""

import importlib
from dataclasses import dataclass
from types import ModuleType


class EstimationError(ValueError):
    """This data cannot give this estimate. Like a note, it has a finding and a remedy."""

    def __init__(self, finding: str, remedy: str = "") -> None:
        super().__init__(f"{finding} {remedy}".rstrip())
        self.finding, self.remedy = finding, remedy


class UnavailableError(NotImplementedError, AttributeError):
    """A member cannot work here. As an AttributeError, it lets ``hasattr`` work."""


class NoMeaningError(EstimationError, UnavailableError):
    """A member or a method does not apply to this kind of data."""


@dataclass(frozen=True)
class Failure:
    """Why a draw, a method or a subgroup has no estimate."""

    finding: str
    remedy: str = ""
    too_few: bool = False  # there were too few patients even to try

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, EstimationError):
            return cls(error.finding, error.remedy)
        return cls(f"{type(error).__name__}: {error}")

    @property
    def message(self) -> str:
        return f"{self.finding} {self.remedy}".rstrip()


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"This needs {library}. Run `pip install {library}`, or "
            f'`pip install ".[{extra}]"` in a checkout of sm_extcontrol.'
        ) from error
