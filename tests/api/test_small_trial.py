"""The bundled synthetic small trial, and what the command line shows of it."""

import pandas as pd
import pytest
import statsmodels.formula.api as smf

from sm_extcontrol import DataWarning, datasets
from sm_extcontrol.__main__ import _RARE_DISEASE, main

from ..data import make_rare_disease
from ..examples import model


def test_the_files_are_the_generators():
    for bundled, made in zip(
        datasets.load_rare_disease_tables(), make_rare_disease.tables(), strict=True
    ):
        pd.testing.assert_frame_equal(bundled, made, check_dtype=False)


def test_the_two_tables_need_recoding_and_the_joined_one_does_not():
    trial, registry = datasets.load_rare_disease_tables()
    joined = pd.concat([trial.assign(S=1, A=1 * (trial.arm == "Drug")), registry.assign(S=0, A=0)])
    with pytest.warns(DataWarning) as caught:
        model(joined.reset_index(), _RARE_DISEASE, propensity=2 / 3)
    assert {str(each.message).split("'")[1] for each in caught} == {"duration", "steroid"}
    model(datasets.load_rare_disease(), _RARE_DISEASE, propensity=2 / 3)


def test_the_command_line_starts_from_statsmodels_ancova(capsys):
    main([])
    ancova = smf.ols(f"{_RARE_DISEASE} + A", datasets.load_rare_disease().query("S == 1")).fit()
    opening = capsys.readouterr().out.partition("Answer:")[0]
    assert f"by ANCOVA {ancova.params['A']:.1f} " in " ".join(opening.split())
