"""Analyse the bundled synthetic trials: ``python -m sm_extcontrol``."""

import argparse
from collections.abc import Sequence

import pandas as pd

from . import ExternalControlModel, datasets

_TITLE = "Synthetic schizophrenia trial with external controls"
_RARE_DISEASE = (
    "walk_change ~ age + sex + bmi + duration + severe_variant + steroid + walking_aid"
    " + walk0 + fvc0 + strength + stairs + ck"
)
_MAX_DRIFT = 7  # metres, which is 0.2 of the residual SD


def main(argv: Sequence[str] | None = None) -> None:
    description = "Analyse two synthetic trials with external controls."
    parser = argparse.ArgumentParser("python -m sm_extcontrol", description=description)
    parser.add_argument(
        "--report", metavar="PATH", help="write the larger trial's .docx, .html, .md or .tex report"
    )
    path = parser.parse_args(argv).report
    print(
        "A synthetic small trial has 40 patients on a drug, 20 on placebo, 12 covariates and a"
        "\nregistry of 300. Each row gives the effect in metres walked, with a 95% confidence"
        "\ninterval and a one-sided p-value.\n"
    )
    print(_levels_of_assumption().round(1).to_string())
    print("\nA larger trial has little to gain. Here is the paper's estimator on such a trial.\n")
    results = ExternalControlModel.from_formula(
        "Y ~ age + sex + panss0",
        datasets.load_schizophrenia(),
        source="S",
        treat="A",
        propensity=0.5,
    ).fit()
    print(results.summary(title=_TITLE))
    if path is not None:
        try:
            print(f"\nWrote {results.report(path, title=_TITLE)}")
        except (ImportError, OSError, ValueError) as error:
            parser.exit(1, f"error: {error}\n")


def _levels_of_assumption() -> pd.DataFrame:
    """Tabulate the small trial's effect without the registry, with it, and under a bound."""
    model = ExternalControlModel.from_formula(
        _RARE_DISEASE, datasets.load_rare_disease(), source="S", treat="A", propensity=2 / 3
    )
    results = model.fit(cross_fit=True, alternative="larger", max_drift=_MAX_DRIFT)
    rows = {
        "ancova": "The trial alone, by ANCOVA",
        "robust": "With the registry, assuming nothing",
        "combined": f"Assuming a drift of at most {_MAX_DRIFT} m",
    }
    table = results.summary_frame().loc[list(rows)].rename(index=rows).drop(columns="std_err")
    return table.assign(pvalue=table["pvalue"].map("{:.3f}".format))


if __name__ == "__main__":
    main()
