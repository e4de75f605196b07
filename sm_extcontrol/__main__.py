"""Analyse the bundled synthetic trial: ``python -m sm_extcontrol``."""

import argparse
from collections.abc import Sequence

from . import ExternalControlModel, datasets

_TITLE = "Synthetic schizophrenia trial with external controls"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m sm_extcontrol", description=f"{_TITLE}.")
    parser.add_argument(
        "--report", metavar="PATH", help="write a .docx, .html, .md or .tex report too"
    )
    path = parser.parse_args(argv).report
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


if __name__ == "__main__":
    main()
