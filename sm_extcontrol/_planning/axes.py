"""Labels and number formats for the quantities that a grid can vary."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.notes import series
from .._core.options import Options
from .._output.plots.simulations import Axis
from .._output.text.assumption import AssumptionWords, bound_text
from .._output.text.scale import Scale
from .._output.text.wording import sentence_case, significant, with_unit
from .scenario import PlannedScenario

_LONGEST_HEADING = 20
AVERAGE = "Average"  # over trials whose drift is drawn


def show(scale: Scale, value: float) -> str:
    """Write an effect on its natural scale."""
    return f"{scale.shown(value) + 0.0:.4g}"  # the sum turns -0 into 0


def alternatives(scale: Scale, values: Iterable[float]) -> str:
    """Write effects with their unit: "5, 10 or 15 points"."""
    return scale.in_units(series((show(scale, value) for value in values), "or"))


@dataclass(frozen=True)
class DriftWords:
    """Words a drift as external controls doing better or worse, so that no sign is needed."""

    scale: Scale
    better: int  # the sign of the treatment's intended effect; 0 if the designs do not show it

    @classmethod
    def of(cls, designs: Sequence[PlannedScenario], options: Options, scale: Scale) -> "DriftWords":
        if designs[0].control_mean(0.0) is not None:
            return ControlMeanWords(scale, 0, designs[0])
        gaps = [d.plan.true_effect - d.at_null(options).plan.true_effect for d in designs]
        signs = {int(np.sign(gap)) for gap in gaps if not np.isclose(gap, 0, atol=1e-12)}
        return cls(scale, signs.pop() if len(signs) == 1 else 0)

    @property
    def axis(self) -> Axis:
        unit = (
            self.scale.effect.measure if self.scale.effect.ratio_label else self.scale.effect_unit
        )
        label = with_unit("External controls against trial controls", unit)
        return Axis(label, "External controls", self.cell, unit)

    @property
    def name(self) -> str:
        """The name of the axis, to follow "power, by"."""
        return "how the external controls do"

    @property
    def average(self) -> str:
        return "on average over trials whose control arm is one more source"

    @property
    def definition(self) -> str:
        than = "the external controls do than trial controls with the same covariates"
        if not self.better:
            return f"Drift is how much higher or lower {than}."
        return (
            f"Drift is how much better or worse {than}; “better” is the direction in which the "
            "treatment is meant to act."
        )

    def cell(self, drift: float) -> str:
        """Write "7 worse", for a table or an axis."""
        if np.isnan(drift) or not drift:
            return AVERAGE if drift else "Same"
        times = "\u00d7" if self.scale.effect.ratio_label else ""
        return f"{times}{show(self.scale, abs(drift))} {self._direction(drift)}"

    def case(self, drift: float | None) -> str:
        """Write "if the external controls do worse by 7 metres"."""
        return (
            self.average if drift is None else f"if the external controls do {self._amount(drift)}"
        )

    def cases(self, low: float, high: float) -> str:
        """Write "if the external controls do anywhere from ... to ..."."""
        if low == high:
            return self.case(low)
        return (
            f"if the external controls do anywhere from {self._amount(low)} to {self._amount(high)}"
        )

    def _direction(self, drift: float) -> str:
        if not self.better:
            return "higher" if drift > 0 else "lower"
        return "better" if drift * self.better > 0 else "worse"

    def _amount(self, drift: float) -> str:
        if not drift:
            return "the same as the trial's"
        return f"{self._direction(drift)} by {bound_text(self.scale, abs(drift))}"


@dataclass(frozen=True)
class ControlMeanWords(DriftWords):
    """Words a drift as the trial's true control mean, when the earlier results are fixed."""

    scenario: PlannedScenario

    @property
    def _noun(self) -> str:
        if self.scale.effect.proportion:
            return "control proportion"
        return "control rate" if self.scale.words.per_time else "control mean"

    @property
    def axis(self) -> Axis:
        short, unit = f"True {self._noun}", self.scale.mean_unit
        return Axis(with_unit(short, unit), short, self.cell, unit, descending=True)

    @property
    def name(self) -> str:
        return f"true {self._noun}"

    @property
    def average(self) -> str:
        return f"on average over the {self._noun}s that the earlier studies predict"

    @property
    def definition(self) -> str:
        return f"Drift is the gap between the true {self._noun} and the predicted one."

    def cell(self, drift: float) -> str:
        mean = self.scenario.control_mean(drift)
        assert mean is not None
        return AVERAGE if np.isnan(drift) else significant(self.scale.mean_factor * mean + 0.0)

    def case(self, drift: float | None) -> str:
        return self.average if drift is None else f"at a {self.name} of {self._amount(drift)}"

    def cases(self, low: float, high: float) -> str:
        if low == high:
            return self.case(low)
        start = self._amount(high) if self.scale.effect.proportion else self.cell(high)
        return f"at {self.name}s from {start} to {self._amount(low)}"

    def _amount(self, drift: float) -> str:
        unit = self.scale.mean_unit
        return f"{self.cell(drift)}{'' if unit == '%' else ' '}{unit or ''}".rstrip()


def grid_axes(
    columns: Iterable[str], scenario: PlannedScenario, options: Options, drift: DriftWords
) -> dict[str, Axis]:
    """Give the labels and format of each design quantity that is among ``columns``."""
    scale = drift.scale
    name, unit, count = scale.effect.measure, scale.effect_unit, "{:,.0f}".format
    full = f"{name}, {unit}" if unit else name
    short = name if len(name) <= _LONGEST_HEADING else name.split()[0]
    limit = AssumptionWords(options, scale).limit
    axes = {
        "n_trial": Axis("Randomized patients", "Patients", count),
        "drift": drift.axis._replace(
            edges=scenario.drifts_at_bound(options),
            edge_label=sentence_case(limit.removeprefix("the ")),
        ),
        "allocation": Axis("Share treated", "Share treated", "{:.3g}".format),
        "true_effect": Axis(f"True effect ({full})", f"True {short}", partial(show, scale), unit),
        "n_external": Axis("External controls", "External", count),
    }
    return {name: axis for name, axis in axes.items() if name in columns}
