"""What was simulated and found, with the user's words for it. Every section reads this."""

from dataclasses import dataclass

import pandas as pd

from ..._core.options import Options
from ..._output.plots.simulations import Axis
from ..._output.text import wording
from ..._output.text.assumption import AssumptionWords
from ..._output.text.labels import Labels
from ..._output.text.scale import Scale
from ..population.base import Estimand
from ..scenario import PlannedScenario
from ..search import Size
from ..trials import Trials


@dataclass(frozen=True, eq=False)
class Findings:
    table: pd.DataFrame  # a row for each design and method, in that order
    axes: dict[str, Axis]
    designs: list[PlannedScenario]
    trials: Trials
    target: float | None  # the power that ``sizes`` are for
    sizes: dict[str, Size]  # by method; empty if no size is recommended
    labels: Labels
    units: str | None

    @property
    def assumption(self) -> AssumptionWords:
        return AssumptionWords(self.options, self.scale)

    @property
    def options(self) -> Options:
        return self.trials.job.options

    @property
    def alpha(self) -> float:
        return self.trials.job.settings.alpha

    @property
    def methods(self) -> list[str]:
        """The grid's methods that gave any result, or all of them if none did."""
        fitted = set(self.table.dropna(subset="power")["method"])
        return [name for name in self.trials.job.methods if name in fitted or not fitted]

    @property
    def scale(self) -> Scale:
        """That of the effect which is estimated and tested."""
        return self.trials.scenario._scale(self.options.effect, self.units)

    @property
    def own_scale(self) -> Scale:
        """That of the scenario's true effect and drift."""
        return self.trials.scenario._scale(self.trials.scenario._estimand.effect, self.units)

    @property
    def drift_direction(self) -> str:
        """Define a scenario's drift, whose direction is opposite to that which a fit estimates."""
        word = "relative to" if self.own_scale.effect.ratio_label else "minus"
        return (
            f"Drift here is external controls {word} trial controls with the same covariates; the "
            f"report of an analysis gives the reverse, trial {word} external."
        )

    def measure(self, estimand: Estimand) -> str:
        """Name an effect, with its horizon."""
        scale = self.trials.scenario._scale(estimand.effect, self.units)
        return estimand.effect.measure + scale.horizon(estimand.at)

    def name(self, method: str) -> str:
        return self.labels.get(method) or wording.METHODS[method]

    def values(self, name: str) -> list[float]:
        """Give one quantity of each design's plan."""
        return [getattr(design._plan, name) for design in self.designs]

    def arms(self, design: PlannedScenario) -> dict[str, str]:
        """Give a table's cells for the size of each arm, by their headings."""
        return {
            self.labels.get("treated") or "Treated": f"{design._plan.n_treated:,}",
            self.labels.get("control") or "Control": f"{design._plan.n_control:,}",
        }
