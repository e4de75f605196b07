"""What summaries and reports say about covariates that ``missing="impute"`` filled in."""

from ..._core.notes import series
from ..._core.numbers import share
from ..._core.rows import ARMS
from .display import Display
from .table import Indented, Table


def imputation_note(shown: Display) -> list[str]:
    """Count the imputed values by source, for a summary. It is empty if there are none."""
    imputed = shown.fit.description.imputed
    return [] if imputed is None else [imputed.note().text]


def imputation_method(shown: Display) -> list[str]:
    """Say how the covariates were imputed, for a methods section. It is empty if none was."""
    imputed = shown.fit.description.imputed
    if imputed is None:
        return []
    fitted = "fitted by the EM algorithm"
    if imputed.external:
        fitted += " separately in the trial and among the external controls"
    if len(imputed.external) > 1:
        fitted += ", with a mean for each external source"
    return [
        f"Missing baseline values of {series(map(shown.term, imputed.covariates))} are replaced "
        "by their linear predictions from the patient's other covariates, kept within the "
        "observed range; a categorical covariate gets a predicted probability for each level.",
        f"The predictions come from a multivariate normal model of the covariates, {fitted}.",
        "That model uses neither the outcome nor the treatment arm (White and Thompson 2005), so "
        "the randomized comparison stays valid whatever the reason for a missing value, provided "
        "that the reason precedes randomization.",
        "The standard errors take the imputed values as known.",
    ]


def imputation_table(shown: Display, caption: str) -> list[Table]:
    """Tabulate the imputed values by covariate and source. It is empty if there are none."""
    about, analysed = shown.fit.description, shown.fit.counts
    if about.imputed is None:
        return []
    places = [("Trial", sum(analysed[arm] for arm in ARMS), about.imputed.trial)]
    for source, tally in about.imputed.external.items():
        name = source if source in about.sources else "External controls"
        places.append((name, about.sources.get(source, analysed["external"]), tally))
    rows: list[list[str]] = []
    for covariate in about.imputed.covariates:
        rows.append([shown.term(covariate)])
        rows += [
            [Indented(name), f"{n:,}", f"{tally[covariate]:,} ({share(tally[covariate] / n)})"]
            for name, n, tally in places
            if tally[covariate]
        ]
    header = ["Covariate and source", "Patients analysed", "Imputed, n (%)"]
    note = "A source is listed only under the covariates that some of its patients lack."
    return [Table(caption, header, rows, note)]
