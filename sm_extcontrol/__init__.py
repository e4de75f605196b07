"""Randomized trials that borrow external controls, for statsmodels."""

from . import datasets
from ._api.history import HistoricalControls
from ._api.joint import JointResults
from ._api.model import ExternalControlModel
from ._api.results import ExternalControlResults
from ._api.sequential import SequentialDesign
from ._api.side_by_side import plot_results, results_table
from ._core.notes import (
    CollinearityWarning,
    DataWarning,
    ExternalControlWarning,
    InferenceWarning,
    MissingDataWarning,
    NoBorrowingWarning,
    PropensityWarning,
    SeparationWarning,
    SmallStrataWarning,
    TooManyTermsWarning,
)
from ._planning.custom import CustomScenario
from ._planning.external import ExternalDataScenario
from ._planning.paper import PaperScenario
from ._planning.power import power_grid, sample_size
from ._planning.simulate import simulate
from ._version import __version__

__all__ = [
    "CollinearityWarning",
    "CustomScenario",
    "DataWarning",
    "ExternalControlModel",
    "ExternalControlResults",
    "ExternalControlWarning",
    "ExternalDataScenario",
    "HistoricalControls",
    "InferenceWarning",
    "JointResults",
    "MissingDataWarning",
    "NoBorrowingWarning",
    "PaperScenario",
    "PropensityWarning",
    "SeparationWarning",
    "SequentialDesign",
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
