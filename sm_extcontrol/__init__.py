"""Randomized trials that borrow external controls, for statsmodels."""

from . import datasets
from ._model import ExternalControlModel
from ._planning.custom import CustomScenario
from ._planning.design import power_grid, sample_size
from ._planning.external import ExternalDataScenario
from ._planning.paper import PaperScenario
from ._planning.simulate import simulate
from ._results import ExternalControlResults
from ._several import plot_results, results_table
from ._version import __version__
from ._warnings import (
    CollinearityWarning,
    ExternalControlWarning,
    InferenceWarning,
    MissingDataWarning,
    NoBorrowingWarning,
    PropensityWarning,
    SeparationWarning,
    SmallStrataWarning,
    TooManyTermsWarning,
)

__all__ = [
    "CollinearityWarning",
    "CustomScenario",
    "ExternalControlModel",
    "ExternalControlResults",
    "ExternalControlWarning",
    "ExternalDataScenario",
    "InferenceWarning",
    "MissingDataWarning",
    "NoBorrowingWarning",
    "PaperScenario",
    "PropensityWarning",
    "SeparationWarning",
    "SmallStrataWarning",
    "TooManyTermsWarning",
    "__version__",
    "datasets",
    "plot_results",
    "power_grid",
    "results_table",
    "sample_size",
    "simulate",
]
