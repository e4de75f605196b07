"""The operating characteristics and sizes, with the user's labels. Every section reads this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.options import Options
from ..._output.plots.simulations import Axis
from ..._output.text import wording
from ..._output.text.assumption import AssumptionWords
from ..._output.text.labels import Labels
from ..._output.text.scale import Scale
from ..axes import DriftWords, grid_axes
from ..exact.curves import curves
from ..exact.trials import ExactTrials
from ..population.base import Estimand
from ..scenario import PlannedScenario
from ..search import SearchSettings, Size

ROBUST_PRIOR = "robust_prior"


def compared_methods(trials: ExactTrials) -> tuple[str, ...]:
    """Name the designs that are set side by side; none unless the robust prior was asked for."""
    if ROBUST_PRIOR not in trials.job.methods:
        return ()
    alone = trials.scenario.trial_only_methods[-1:]
    if not alone and trials.job.options.assumption.borrows:
        alone = ("robust",)  # with no external patients' rows, it uses the trial alone
    return (*alone, "combined", ROBUST_PRIOR)


@dataclass(frozen=True, eq=False)
class Findings:
    table: pd.DataFrame  # a row for each design and method, in that order
    designs: list[PlannedScenario]
    trials: ExactTrials
    search: SearchSettings | None  # how ``sizes`` were found
    sizes: dict[str, Size]  # by method; empty if no size was sought
    labels: Labels
    units: str | None
    justification: str | None
    progress: bool | None

    @property
    def scenario(self) -> PlannedScenario:
        return self.trials.scenario

    @property
    def options(self) -> Options:
        return self.trials.job.options

    @property
    def alpha(self) -> float:
        return self.trials.job.settings.alpha

    @property
    def is_exact(self) -> bool:
        """Whether the table was computed exactly, rather than simulated."""
        return self.trials.is_exact(self.designs)

    @cached_property
    def curves(self) -> dict[str, pd.DataFrame]:
        """Each method's exact rates by true control proportion, for the main row's trial."""
        design = self.design_of(self.main_row)
        return {method: curves(self.trials, design, method) for method in self.methods}

    @property
    def methods(self) -> list[str]:
        """The grid's methods that gave any result, or all of them if none did."""
        fitted = set(self.table.dropna(subset="power")["method"])
        return [name for name in self.trials.job.methods if name in fitted or not fitted]

    @property
    def main_method(self) -> str:
        return "combined" if "combined" in self.methods else self.methods[0]

    @property
    def recommended(self) -> PlannedScenario | None:
        size = self.sizes.get("combined")
        return size.design if size and size.reached else None

    @cached_property
    def featured(self) -> pd.DataFrame:
        """The rows of the recommended trial, at each drift; without one, the whole table."""
        if self.recommended is None:
            return self.table
        same = [design.plan.differs_only_in_drift(self.recommended.plan) for design in self.designs]
        return self.table[np.repeat(same, len(self.trials.job.methods))]

    @property
    def main_row(self) -> pd.Series:
        """The main method's first featured row, at the scenario's own drift if there is one."""
        rows = self.featured[self.featured["method"] == self.main_method]
        drift = self.scenario.plan.drift
        own = rows[rows["drift"].isna() if drift is None else rows["drift"] == drift]
        return (own if len(own) else rows).iloc[0]

    def design_of(self, row: pd.Series) -> PlannedScenario:
        """Give the design behind a row of the table."""
        return self.designs[self.table.index.get_loc(row.name) // len(self.trials.job.methods)]

    def values(self, name: str) -> list[float]:
        """Give one quantity of each design's plan."""
        return [getattr(design.plan, name) for design in self.designs]

    # Words

    @property
    def how(self) -> str:
        return "calculation" if self.is_exact else "simulation"

    @property
    def scale(self) -> Scale:
        """The scale of the effect that is estimated and tested."""
        return self.scenario.scale(self.options.effect, self.units)

    @property
    def own_scale(self) -> Scale:
        """The scale of the scenario's true effect and drift."""
        return self.scenario.scale(self.scenario.estimand.effect, self.units)

    @property
    def assumption(self) -> AssumptionWords:
        return AssumptionWords(
            self.options,
            self.scale,
            history=self.scenario.control_arms,
            adjusts_external=self.scenario.has_covariates and any(self.values("n_external")),
        )

    @cached_property
    def drift(self) -> DriftWords:
        return DriftWords.of(self.designs, self.options, self.own_scale)

    @cached_property
    def axes(self) -> dict[str, Axis]:
        return grid_axes(self.table.columns, self.scenario, self.options, self.drift)

    def stub(self, table: pd.DataFrame) -> dict[str, Axis]:
        """Give the axes that head a table's rows: the size, and each quantity that varies."""
        varied = table[list(self.axes)].nunique(dropna=False) > 1
        return {k: axis for k, axis in self.axes.items() if k == "n_trial" or varied[k]}

    def measure(self, estimand: Estimand) -> str:
        """Name an effect, with its horizon."""
        scale = self.scenario.scale(estimand.effect, self.units)
        return estimand.effect.measure + scale.horizon(estimand.at)

    def name(self, method: str) -> str:
        if method == "robust" and not any(self.values("n_external")):
            return self.labels.get(method) or "Trial alone (robust)"
        assumed = f"{self.assumption.nothing} assumed" if method == "robust" else None
        return self.labels.get(method) or wording.with_unit(wording.METHODS[method], assumed)

    def arms(self, design: PlannedScenario) -> dict[str, str]:
        """Give a table's cells for the size of each arm, by their headings."""
        return {
            self.labels.get("treated") or "Treated": f"{design.plan.n_treated:,}",
            self.labels.get("control") or "Control": f"{design.plan.n_control:,}",
        }

    def events(self, design: PlannedScenario) -> dict[str, str]:
        """Give a table's cell for the trial's events, by its heading, if they are counted."""
        if self.trials.job.design and self.scenario.endpoint.time_to_event:
            return {"Events at the last look": f"{self.trials.look_sizes(design)[-1]:,}"}
        events = design.expected_events()
        return {} if events is None else {"Expected events": f"{events:,.0f}"}
