"""The public signatures agree with the dataclasses that declare their arguments."""

import dataclasses
import inspect

import pytest

from sm_extcontrol import ExternalControlModel, ExternalControlResults
from sm_extcontrol._core.options import Options, Settings
from sm_extcontrol._input.formulas.specification import FormulaArguments
from sm_extcontrol._input.from_arrays import ArrayArguments

WORKED_OUT = set(vars(Options())) - set(Options.arguments())


@pytest.mark.parametrize(
    ("function", "declaration", "others"),
    [
        (ExternalControlModel.__init__, ArrayArguments, set()),
        (ExternalControlModel.from_formula, FormulaArguments, {"data", "subset"}),
        (
            ExternalControlModel.fit,
            Options,
            {"effect", "rng", "seed", "n_jobs", "progress", *WORKED_OUT},
        ),
        (ExternalControlResults.compare, Settings, {"methods"}),
    ],
)
def test_names_and_defaults(function, declaration, others):
    def defaults(of):
        parameters = inspect.signature(of).parameters
        skipped = others | {"self", "unknown"}
        return {name: p.default for name, p in parameters.items() if name not in skipped}

    assert dataclasses.is_dataclass(declaration)
    assert defaults(function) == defaults(declaration)
