"""The sections of the report, with their tables and figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..._common.effects import Effect
from ..._common.notes import series
from ..._common.numbers import UNDEFINED
from ..._plots import simulations
from ..._plots.simulations import Axis
from ..._report.document import Block, Figure, Paragraph, Section
from ..._text.labels import Labels
from ..._text.table import Table
from ..._text.wording import with_unit
from ..._version import __version__
from ..axes import Scale, ratio
from ..job import Job
from ..population.estimand import Estimand
from ..population.words import measured, percent
from ..rejections import SIDES, true_side
from ..scenario import Plan, PlannedScenario
from .analysis import analysis, method_name

# More than these would not be legible on a page.
_COLUMNS_IN_A_TABLE, _SETTINGS_IN_A_FIGURE = 7, 3


@dataclass(frozen=True, eq=False)
class Protocol:
    table: pd.DataFrame  # a row for each design and method, in that order
    axes: dict[str, Axis]
    designs: list[PlannedScenario]
    job: Job
    reps: int
    seed: int
    labels: Labels
    units: str | None

    def sections(self) -> list[Section]:
        prose = [*self.designs[0]._describe(self.labels, self.units), self._effects()]
        return [
            Section("Summary", [Paragraph(self._summary(), lead=True)]),
            Section("Design and hypothesis", self._design()),
            Section("Assumptions", [Paragraph(text) for text in prose]),
            Section("Analysis", analysis(self.job, self._methods, self.labels)),
            Section("Power", self._power()),
            Section("Type I error", self._errors()),
            Section("Simulation", [Paragraph(self._simulation())]),
        ]

    @property
    def _methods(self) -> list[str]:
        """The methods that gave any result. The last section accounts for the others."""
        fitted = self.table.dropna(subset="power")["method"]
        return [method for method in self.job.methods if fitted.eq(method).any()] or [
            *self.job.methods
        ]

    def _values(self, name: str) -> list[float]:
        return [getattr(design._plan, name) for design in self.designs]

    def _scale(self, effect: Effect) -> Scale:
        return Scale(effect, self.units)

    def _summary(self) -> str:
        method = "combined" if "combined" in self._methods else self._methods[0]
        own, sizes = self.table[self.table["method"] == method], self._values("n_trial")
        sided = "one-sided" if self.job.options.hypothesis.one_sided else "two-sided"
        powers = own["power"].loc[self._has_power()]
        power = f"the power was {_span(powers)} and " if len(powers) else ""
        over = ", over the designs and assumptions considered" if len(own) > 1 else ""
        return (
            f"Trials of {series((f'{n:,}' for n in sorted(sizes)), 'or')} randomized patients "
            f"were simulated under the assumptions below. With the method "
            f"“{method_name(method, self.labels)}”, {power}the type I error was "
            f"{_span(own['type1_error'])}, at a {sided} significance level of "
            f"{_level(self.job.settings.alpha)}{over}."
        )

    def _has_power(self) -> list[bool]:
        options = self.job.options
        return [bool(true_side(d._truth(options), options.hypothesis)) for d in self.designs]

    def _design(self) -> list[Block]:
        options = self.job.options
        scale, horizon = self._scale(options.effect), _horizon(Estimand.of(options), self.units)
        external = series((f"{n:,}" for n in sorted(self._values("n_external"))), "or")
        text = (
            f"The trial randomizes patients to two arms, and is supplemented by {external} "
            f"external controls. The estimand is the marginal {scale.name}"
            f"{horizon}, in the trial's population. {scale.hypothesis(options.hypothesis)} "
            f"The significance level is {_level(self.job.settings.alpha)}."
        )
        rows = pd.DataFrame([self._sizes(design) for design in self.designs]).drop_duplicates()
        caption, cells = "Patients to randomize, in all and by arm.", rows.astype(str).to_numpy()
        return [Paragraph(text), Table(caption, list(rows), cells.tolist())]

    def _sizes(self, design: PlannedScenario) -> dict[str, str]:
        plan, events = design._plan, design._expected_events()
        row = {
            "Patients": f"{plan.n_trial:,}",
            "Allocation": _allocation(plan),
            self.labels.get("treated") or "Treated": f"{plan.n_treated:,}",
            self.labels.get("control") or "Control": f"{plan.n_control:,}",
        }
        if design._dropout.rate:
            row["Expected completers"] = f"{plan.n_trial * (1 - design._dropout.rate):,.0f}"
        if events is None:
            return row
        if "true_effect" in self.axes:
            axis = self.axes["true_effect"]
            row[with_unit(axis.short, axis.unit)] = axis.show(plan.true_effect)
        return row | {"Expected events": f"{events:,.0f}"}

    def _effects(self) -> str:
        scenario, options = self.designs[0], self.job.options
        scale = self._scale(scenario._estimand.effect)
        name = scale.name + _horizon(scenario._estimand, self.units)
        text = f"The true {name} is {scale.phrase(self._values('true_effect'))}."
        if Estimand.of(options) != scenario._estimand:
            truths = self._scale(options.effect).phrase(d._truth(options) for d in self.designs)
            text += f" On the scale of the estimand this is {truths}."
        return (
            f"{text} Drift compares external controls with trial controls who have the same "
            "covariates, on the same scale and in the same direction as the true effect compares "
            f"treated patients with controls; {scale.show(0)} means no drift. It is taken to be "
            f"{scale.phrase(self._values('drift'))}."
        )

    def _power(self) -> list[Block]:
        text = (
            "Power is the probability of rejecting the null hypothesis in the direction of the "
            "true effect."
        )
        if not all(self._has_power()):
            text += " Where the true effect equals the null value, the figure is the type I error."
        varied = [k for k in self.axes if self.table[k].nunique() > 1]
        x = next((k for k in varied if k != "drift"), "drift")
        return [
            Paragraph(text),
            *self._tables(self.table, "power", "Power", self.axes),
            *self._figures(self.table, "power", "Power", self.axes, x, None),
        ]

    def _errors(self) -> list[Block]:
        hypothesis, alpha = self.job.options.hypothesis, self.job.settings.alpha
        scale = self._scale(self.job.options.effect)
        null, name = scale.phrase([hypothesis.null]), scale.name
        text = f"The type I error is simulated with a true {name} of {null}. "
        if hypothesis.one_sided:
            sides, nominal = [hypothesis.alternative], alpha
            text += f"The test rejects in one direction only, at a nominal {_level(alpha)}."
        else:
            sides, nominal = list(SIDES), alpha / 2
            text += f"Each direction is shown separately, and has a nominal {_level(nominal)}."
        axes = {k: axis for k, axis in self.axes.items() if k != "true_effect"}
        table = self.table.drop_duplicates([*axes, "method"])
        varied = [k for k in axes if table[k].nunique() > 1]
        x = "drift" if "drift" in varied or not varied else varied[0]
        blocks: list[Block] = [Paragraph(text)]
        for side in sides:
            column = f"type1_error_{side}"
            what = f"Probability of wrongly concluding that the {name} is {side} than {null}"
            blocks += self._tables(table, column, what, axes)
            blocks += self._figures(table, column, what, axes, x, nominal)
        return blocks

    def _tables(
        self, table: pd.DataFrame, column: str, what: str, axes: dict[str, Axis]
    ) -> Iterator[Table]:
        shown = [k for k in axes if k == "n_trial" or table[k].nunique() > 1]
        first = table[table["method"] == self._methods[0]]
        stub = [
            [with_unit(axes[k].short, axes[k].unit), *map(axes[k].show, first[k])] for k in shown
        ]
        for methods in _batches(self._methods, min(_COLUMNS_IN_A_TABLE - len(stub), 4)):
            columns = list(stub)
            for method in methods:
                own = table[table["method"] == method]
                cells = map(_with_error, own[column], own[f"{column}_mcse"])
                columns.append([method_name(method, self.labels), *cells])
            header, *rows = zip(*columns, strict=True)
            which = f": {series(header[len(stub) :])}" if methods != self._methods else ""
            caption = f"{what}, in percent (Monte Carlo standard error){which}."
            yield Table(caption, header, rows)

    def _figures(
        self,
        table: pd.DataFrame,
        column: str,
        what: str,
        axes: dict[str, Axis],
        x: str,
        nominal: float | None,
    ) -> Iterator[Figure]:
        if table[x].nunique() < 2:
            return
        table = table[table["method"].isin(self._methods)]
        others = [k for k in axes if k != x and table[k].nunique() > 1]
        if len(table.drop_duplicates(others or ["method"])) > _SETTINGS_IN_A_FIGURE:
            panels = others[1:]
        else:
            panels = []
        names = {method: method_name(method, self.labels) for method in self._methods}
        label = "Power" if nominal is None else "Type I error"
        for _, part in table.groupby([table[k] for k in panels] or np.zeros(len(table))):
            held = [f"{axes[k].short.lower()} = {axes[k].show(part[k].iloc[0])}" for k in panels]
            caption = f"{what} ({'; '.join(held)})" if held else what
            draw = partial(
                simulations.rates, part, column, label, axes, x=x, nominal=nominal, names=names
            )
            yield Figure(column, f"{caption}. Bars span two Monte Carlo errors either side.", draw)

    def _simulation(self) -> str:
        alpha = self.job.settings.alpha
        text = (
            f"Each design was simulated {self.reps:,} times at its true effect and {self.reps:,} "
            f"times under the null hypothesis, with sm_extcontrol {__version__} and the seed "
            f"{self.seed}. A true error rate of {_level(alpha)} is then estimated with a standard "
            f"error of {100 * np.sqrt(alpha * (1 - alpha) / self.reps):.2f} percentage points. "
            "All designs share the seed, so their Monte Carlo errors are correlated. "
        )
        failed = self.table.groupby("method", sort=False)["failed"].max()
        if not failed.any():
            return text + "Every simulated trial could be analysed."
        counts = series(
            f"{n:,} for {method_name(str(k), self.labels)}" for k, n in failed.items() if n
        )
        return text + (
            "Trials that a method could not analyse are left out of its figures. Of the "
            f"{2 * self.reps:,} trials of any one design, these numbered at most {counts}."
        )


def _level(alpha: float) -> str:
    return f"{100 * alpha:.6g}%"


def _horizon(estimand: Estimand, units: str | None) -> str:
    horizon = estimand.effect.horizon
    return f" {horizon} {measured(f'{estimand.at:,g}', units, 'time ')}" if horizon else ""


def _allocation(plan: Plan) -> str:
    simple = ratio(plan.allocation)
    if simple is None:
        return f"{percent(plan.allocation)} treated"
    return f"{simple.numerator}:{simple.denominator - simple.numerator}"


def _span(shares: pd.Series) -> str:
    if shares.isna().all():
        return "not estimable"
    low, high = f"{shares.min():.1%}", f"{shares.max():.1%}"
    return low if low == high else f"between {low} and {high}"


def _with_error(share: float, error: float) -> str:
    return UNDEFINED if np.isnan(error) else f"{100 * share:.1f} ({100 * error:.1f})"


def _batches(items: Sequence[str], most: int) -> list[list[str]]:
    return [list(part) for part in np.array_split(items, -(-len(items) // most))]
