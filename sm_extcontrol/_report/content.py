"""What the report of one fit says, in any format."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from .._common.errors import EstimationError
from .._common.notes import Note
from .._common.numbers import p_equals
from .._common.options import Settings
from .._comparators.compatibility import compatibility_test
from .._endpoints.limits import why_not
from .._estimators.estimates import Analysis
from .._input import arguments
from .._input.study import Study, present
from .._plots import diagnostics
from .._plots.display import Display, with_unit
from .._plots.forest import drawing
from .._plots.forest.panels import methods_panel
from .._tables.balance import balance
from .._tables.by_visit import by_visit
from .._tables.comparators import compare
from .._tables.findings import Fit
from .._tables.overlap import overlap
from .._text import wording
from .document import Block, Bullets, Figure, Paragraph, Section
from .parts import course, missing, notes, patients, tables
from .parts.baseline import Baseline, baseline_table, further_columns
from .parts.estimand import estimand_table, read_estimand
from .parts.methods_section import methods_text
from .parts.result import result_blocks

HEADINGS = {
    "result": "Primary result",
    "estimand": "Estimand",
    "patients": "Patients",
    "baseline": "Baseline characteristics",
    "course": "Course over time",
    "estimates": "Components of the primary estimate",
    "comparison": "Other analyses that rely on randomization",
    "missing": "Sensitivity to missing outcomes",
    "sensitivity": "Sensitivity analyses that assume exchangeability",
    "diagnostics": "Comparability of the external controls",
    "warnings": "Warnings and notes",
    "methods": "Statistical methods",
    "provenance": "Provenance",
}


@dataclass(frozen=True, eq=False)
class Material:
    """What a report of one fit draws on. The last two are None once the data is removed."""

    fit: Fit
    sha256: str
    study: Study | None
    analysis: Analysis | None


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments that every report of results takes, besides those of ``Display``."""

    sections: Sequence[str]
    alpha: float
    population: str | None
    estimand: dict[str, str]
    baseline: Any

    @classmethod
    def read(cls, given: dict[str, Any], known: Sequence[str]) -> "Request":
        sections, population = given["sections"], given["population"]
        if not isinstance(population, str | None):
            raise ValueError(f"`population` must be a name as text, not {population!r}.")
        return cls(
            known if sections is None else arguments.choices("sections", sections, known),
            arguments.number("alpha", given["alpha"], 0, 1),
            population,
            read_estimand(given["estimand"]),
            given["baseline"],
        )

    def write(self, content: object, headings: dict[str, str]) -> list[Section]:
        """Call the method of ``content`` for each section that is wanted."""
        # These two speak of the notes, to which the other sections add.
        order = sorted(self.sections, key=lambda name: name in ("result", "warnings"))
        blocks = {name: getattr(content, name)() for name in order}
        return [Section(headings[name], blocks[name]) for name in self.sections]


def baseline_blocks(analyses: dict[str, Baseline], population: str | None) -> list[Block]:
    table = baseline_table(analyses, with_unit(HEADINGS["baseline"], population))
    return [table or Paragraph("The model has no baseline variables.")]


class Content:
    """Has a method for each key of ``HEADINGS``. An empty section is left out."""

    def __init__(self, material: Material, shown: Display, request: Request) -> None:
        self._material, self._shown, self._request = material, shown, request
        self._fit, self._alpha = material.fit, request.alpha
        self.notes = notes.restated(self._fit.notes, shown.labels)

    def sections(self) -> list[Section]:
        return self._request.write(self, HEADINGS)

    def result(self) -> list[Block]:
        return [
            *result_blocks(self._shown, self._alpha, self._request.population),
            *notes.count_of_warnings(self.notes, "warnings" in self._request.sections),
        ]

    def estimand(self) -> list[Block]:
        request = self._request
        return [estimand_table({"": self._shown}, request.estimand, request.population)]

    def patients(self) -> list[Block]:
        text = " ".join(patients.exclusions(self._shown))
        table = patients.counts(self._shown, self._request.population)
        return [table, Paragraph(text)] if text else [table]

    def baseline(self) -> list[Block]:
        return baseline_blocks({"": self.variables()}, self._request.population)

    def variables(self) -> Baseline:
        given, further = self._request.baseline, {}
        if given is not None:
            further = further_columns(given, self._study, self._fit.description.subject)
        return Baseline.of(self._shown, self._analysis, self._study, further)

    def course(self) -> list[Block]:
        if self._shown.endpoint == "survival":
            return course.survival_blocks(self._shown, self._study.sample)
        if self._shown.endpoint != "visits":
            return []
        effects, raised = by_visit(self._analysis, None, self._alpha)
        self._add_notes(raised)
        return course.visit_blocks(self._shown, effects, self._alpha)

    def estimates(self) -> list[Block]:
        fit, shown = self._fit, self._shown
        text = (
            "The primary estimate is a weighted mix of the estimators below. They are shown for "
            "transparency: choosing among them after seeing the results would overstate the "
            "precision."
        )
        caption = "The estimators that make up the primary analysis"
        return [
            Paragraph(text),
            tables.effects(shown, fit.effects(self._alpha), self._alpha, caption),
        ]

    def comparison(self) -> list[Block]:
        table = self._compared
        names = ["combined", "unadjusted", "ipw", "ancova", "trial_only"]
        caption = "The primary analysis beside analyses of the trial alone"
        return self._methods(table.loc[[n for n in names if n in table.index]], "forest", caption)

    def missing(self) -> list[Block]:
        if not (self._shown.incomplete and self._shown.tested):
            return []
        return missing.tipping_blocks(self._shown, self._analysis, self._alpha)

    def sensitivity(self) -> list[Block]:
        table, settings = self._compared, Settings()
        table = table[table["needs_exchangeability"] | (table.index == "combined")]
        if "external" not in self._shown.groups or len(table) == 1:
            return []
        details = {
            "pooling": "Pooling treats all controls as one group, with equal residual variances.",
            "test_then_pool": "Test-then-pool does so unless a test for a difference between "
            f"the sources rejects at the {settings.test_level:g} level.",
            "selective_borrowing": "Selective borrowing uses the external controls that an "
            "adaptive lasso finds comparable.",
            "dynamic_borrowing": "Dynamic borrowing uses a robust mixture prior with a weight of "
            f"{settings.prior_weight:g} on the external data; its row gives the posterior mean, "
            "standard deviation, credible interval and tail probability.",
        }
        text = [
            "Unlike the primary analysis, these methods assume that external and trial controls "
            "with the same covariates have the same mean outcome (exchangeability). If that is "
            "untrue they can be biased, and their intervals can be misleadingly narrow.",
            *(details[name] for name in table.dropna(subset="estimate").index if name in details),
        ]
        caption = "The primary analysis beside methods that assume exchangeability"
        return [Paragraph(" ".join(text)), *self._methods(table, "sensitivity", caption)]

    def _methods(self, table: pd.DataFrame, name: str, caption: str) -> list[Block]:
        """Show the methods that gave an estimate, and say why the others did not."""
        found, failed = table.dropna(subset="estimate"), table.index[table["estimate"].isna()]
        blocks: list[Block] = []
        if len(found) > 1:
            panel = methods_panel(self._shown, found, self._alpha)
            blocks.append(tables.effects(self._shown, found, self._alpha, caption))
            blocks.append(Figure(name, caption, partial(drawing.draw, [panel])))
        reasons = [self._comparison[1][method] for method in failed]
        return blocks + [Paragraph(notes.finding(why, self._shown.labels)) for why in reasons]

    @property
    def _compared(self) -> pd.DataFrame:
        return self._comparison[0]

    @cached_property
    def _comparison(self) -> tuple[pd.DataFrame, dict[str, str]]:
        """Give every method's row, and the reason for each that has none."""
        compared = compare(self._analysis, None, Settings(self._alpha), with_ancova=True)
        self._add_notes(compared.remarks)
        return compared.table, {
            name: f"There is no {name} estimate. {why.message}"
            for name, why in compared.failures.items()
        }

    def _add_notes(self, raised: list[Note]) -> None:
        new = [note for note in raised if note not in self._fit.notes]
        self.notes += notes.restated(new, self._shown.labels, "Supplementary analyses. ")

    def diagnostics(self) -> list[Block]:
        shown = self._shown
        if "external" not in shown.groups:
            return [Paragraph("There are no external controls to assess.")]
        covered, table = overlap(self._analysis, self._study), balance(self._analysis, self._study)
        blocks: list[Block] = []
        if not why_not("compatibility_test", self._study.sample, self._fit.options):
            blocks.append(Paragraph(self._compatibility()))
        if table["smd_before"].notna().any():
            weights = (
                "Weighted to resemble the trial's controls, the external controls have an "
                f"effective number (Kish's) of {covered.effective_n:,.0f}, out of "
                f"{covered.n_external:,}. The largest weight is "
                f"{covered.largest_weights.iloc[0]:.1%} of the total."
            )
            draw = partial(diagnostics.balance, diagnostics.relabelled(table, self._study, shown))
            blocks += [
                Paragraph(weights),
                tables.participation(covered),
                Figure("overlap", "Overlap of the controls", partial(diagnostics.overlap, covered)),
                Figure("balance", "Balance before and after weighting", draw),
            ]
        caption = "Variance against the weight (lambda) on the optimized estimator"
        if len(self._fit.weights) > 2:
            caption = "The weight of each estimator in the primary analysis"
        return [*blocks, Figure("lambda", caption, partial(diagnostics.weights, self._fit))]

    def _compatibility(self) -> str:
        stack = self._analysis.stack.branch()
        try:
            test = compatibility_test(stack)
        except EstimationError as error:
            why = notes.finding(str(error), self._shown.labels)
            return f"The two sources' controls could not be compared by a test. {why}"
        self._add_notes(stack.notes)
        return (
            "A robust Wald test for a difference in outcome between trial and external controls, "
            f"given the covariates, gave F({test.df}, {test.df_denom}) = {test.statistic:.2f}, "
            f"{p_equals(test.pvalue)}. The test can have little power in a small trial, so a "
            "large p-value is no evidence of exchangeability. The primary analysis does not "
            "depend on it."
        )

    def warnings(self) -> list[Block]:
        return notes.list_of_notes(self.notes)

    def methods(self) -> list[Block]:
        return list(map(Paragraph, methods_text(self._shown)))

    def provenance(self) -> list[Block]:
        return [Bullets(self.facts())]

    def facts(self) -> list[str]:
        fit, about = self._fit, self._fit.description
        seeds = {
            "bootstrap": fit.options.seed,
            "randomization test": fit.randomization and fit.randomization.seed,
        }
        facts = {
            "software": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
            "outcome model": about.formula,
            "terms for the trial alone": about.trial_terms,
            "participation model": about.participation,
            "probability of treatment": str(about.propensity),
            "dropout model": about.dropout,
            "random seed": ", ".join(f"{n} ({use})" for use, n in seeds.items() if n is not None),
            "SHA-256 of the analysed data": self._material.sha256,
        }
        return [f"{wording.sentence_case(k)}: {v}" for k, v in facts.items() if v]

    @property
    def _analysis(self) -> Analysis:
        return present(self._material.analysis)

    @property
    def _study(self) -> Study:
        return present(self._material.study)
