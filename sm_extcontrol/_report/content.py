"""What a report says, in any format."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from .._common.options import Settings
from .._comparators.compatibility import compatibility_test
from .._estimators.combined import Analysis
from .._input.study import Study, present
from .._plots import diagnostics, forest
from .._tables.balance import balance as find_balance
from .._tables.comparators import compare
from .._tables.findings import Fit
from .._tables.overlap import overlap as find_overlap
from .._text import wording
from .._text.fit_summary import assumptions, borrowing_gain, result_line
from . import tables
from .document import Block, Bullets, Figure, Paragraph, Section
from .methods_section import methods_text

HEADINGS = {
    "result": "Result",
    "patients": "Patients",
    "baseline": "Baseline",
    "estimates": "Estimates",
    "comparison": "Comparison of methods",
    "diagnostics": "Diagnostics",
    "warnings": "Warnings and notes",
    "methods": "Methods",
    "provenance": "Provenance",
}


@dataclass(frozen=True, eq=False)
class Material:
    """What a report of one fit draws on. The last two are None once the data is removed."""

    fit: Fit
    sha256: str
    study: Study | None
    analysis: Analysis | None


class Content:
    """Has a method for each key of ``HEADINGS``."""

    def __init__(self, material: Material, alpha: float) -> None:
        self._material, self._fit, self._alpha = material, material.fit, alpha
        self._notes = self._fit.notes

    def sections(self, names: Sequence[str]) -> list[Section]:
        # These two speak of the notes, to which the other sections add.
        order = sorted(names, key=lambda name: name in ("result", "warnings"))
        blocks = {name: getattr(self, name)() for name in order}
        return [Section(HEADINGS[name], blocks[name]) for name in names]

    def result(self) -> list[Block]:
        fit = self._fit
        arms = "" if fit.effect.name == "control_mean" else "treated against control "
        of = f" for {fit.description.outcome}, {arms}in the trial's population,"
        lead = f"{wording.sentence_case(result_line(fit, self._alpha, of))}. {borrowing_gain(fit)}"
        more = [*assumptions(fit), *([str(fit.randomization)] if fit.randomization else [])]
        if n := sum(note.warns for note in fit.notes):
            more.append(
                f"The fit raised {n} warning{'s' * (n > 1)}; read this result with that in mind."
            )
        return [Paragraph(lead, lead=True), *map(Paragraph, more)]

    def patients(self) -> list[Block]:
        return [tables.counts(self._fit), Paragraph(tables.exclusions(self._fit))]

    def baseline(self) -> list[Block]:
        balance = self._balance
        if balance.empty:
            return [Paragraph("The model has no baseline variables.")]
        text = (
            "SMD is the standardized mean difference, trial controls less external controls. "
            "Weighted SMD follows weighting the external controls by their odds of participation."
        )
        return [tables.baseline(self._fit, balance), Paragraph(text)]

    def estimates(self) -> list[Block]:
        fit, alpha = self._fit, self._alpha
        caption = (
            f"The {fit.effect.ratio_label or fit.effect.label}; the combined estimate is the result"
        )
        return [tables.effects(fit, fit.effects(alpha), alpha, caption), tables.means(fit, alpha)]

    def comparison(self) -> list[Block]:
        fit, settings = self._fit, Settings(self._alpha)
        table, notes = compare(self._analysis, None, settings)
        self._notes += notes
        text = (
            "Methods that rely on exchangeability can be biased when external and trial "
            "controls with the same covariates have different mean outcomes. Pooling uses a "
            f"variance ratio of {settings.variance_ratio:g}, and test-then-pool a level of "
            f"{settings.test_level:g}. Dynamic borrowing has a prior weight of "
            f"{settings.prior_weight:g}, and shows the posterior mean, SD and credible interval."
        )
        draw = partial(forest.methods_forest, fit, table, self._alpha)
        return [
            tables.effects(fit, table, self._alpha, "The same effect by other methods"),
            Paragraph(text),
            Figure("forest", "Each method's estimate and interval", draw),
        ]

    def diagnostics(self) -> list[Block]:
        if not self._fit.counts["external"]:
            return [Paragraph("There are no external controls to assess.")]
        overlap, balance = (
            find_overlap(self._analysis, present(self._material.study)),
            self._balance,
        )
        weights = (
            f"Weighted to resemble the trial's controls, the {overlap.n_external:,} external "
            f"controls count as {overlap.effective_n:,.0f} (Kish's effective number). The largest "
            f"weight is {overlap.largest_weights.iloc[0]:.1%} of the total."
        )
        figures = [
            Figure(
                "overlap",
                "Overlap of the two sources' controls",
                partial(diagnostics.overlap, overlap),
            ),
            Figure(
                "balance",
                "Balance before and after weighting",
                partial(diagnostics.balance, balance),
            ),
            Figure(
                "lambda", "Variance against lambda", partial(diagnostics.variance_curve, self._fit)
            ),
        ]
        return [
            Paragraph(self._compatibility()),
            Paragraph(weights),
            tables.participation(overlap),
            *(figure for figure in figures if len(balance) or figure.name != "balance"),
        ]

    @property
    def _analysis(self) -> Analysis:
        return present(self._material.analysis)

    @cached_property
    def _balance(self) -> pd.DataFrame:
        return find_balance(self._analysis, present(self._material.study))

    def _compatibility(self) -> str:
        stack = self._analysis.stack.branch()
        try:
            test = compatibility_test(stack)
        except ValueError as error:
            return f"There is no compatibility test. {error}"
        self._notes += stack.notes
        return str(test)

    def warnings(self) -> list[Block]:
        notes = list(dict.fromkeys(self._notes))
        items = [f"Warning: {note.text}" for note in notes if note.warns]
        blocks: list[Block] = [] if items else [Paragraph("No warnings were raised.")]
        items += [f"Note: {note.text}" for note in notes if not note.warns]
        return [*blocks, Bullets(items)] if items else blocks

    def methods(self) -> list[Block]:
        return list(map(Paragraph, methods_text(self._fit)))

    def provenance(self) -> list[Block]:
        fit, about = self._fit, self._fit.description
        seeds = {
            "bootstrap": fit.options.seed,
            "randomization test": fit.randomization and fit.randomization.seed,
        }
        facts = {
            "software": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
            "formula": about.formula,
            "participation": about.participation,
            "propensity": about.propensity,
            "dropout": about.dropout,
            "seed": ", ".join(f"{n} ({use})" for use, n in seeds.items() if n is not None)
            or "none, as nothing was resampled",
            "SHA-256 of the analysed data": self._material.sha256,
        }
        return [Bullets([f"{wording.sentence_case(k)}: {v}" for k, v in facts.items() if v])]
