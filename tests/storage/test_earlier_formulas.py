"""A stored formula keeps the reading of digits with which it was fitted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sm_extcontrol._storage.study_layout import read_predictor, write_predictor

NEW = pd.DataFrame({"t": ["1", "3"], "u": ["2", "10"], "k": [1, 3], "m": [np.nan, 1.0]})


def stored(code):
    """The keys that formats 1 and 2 wrote for a numeric term."""
    return {
        "formula": {"text": f"Y ~ {code}", "outcome": "Y", "terms": ("tuple", ("tuple", code))},
        "drop_cols": ("tuple",),
        "n_shared": None,
        "trial_names": ("tuple",),
        "lost": [],
        "namespace": {"np": ("module", "numpy")},
        "levels": {code: None},
    }


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("I(t + u)", [3, 13]),
        ("I(k == '3')", [0, 0]),
        ("t.map(lambda v: v == 3)", [0, 1]),
        ("t.map(lambda v: v == '3')", [0, 1]),
        ("I(k.map(str) == '3.0')", [0, 1]),
        ("np.select([m > 0, m.isna()], [1, 2])", [np.nan, 1]),
    ],
)
def test_formats_1_and_2_predict_as_they_did_even_if_saved_again(code, expected):
    predictor = read_predictor(stored(code))
    for each in (predictor, read_predictor(write_predictor(predictor))):
        assert_allclose(each.matrix(NEW, 1)[:, 0], expected)


def test_later_files_give_a_function_what_is_stored():
    predictor = read_predictor(stored("I(k.map(str) == '3')") | {"earlier": False})
    assert_allclose(read_predictor(write_predictor(predictor)).matrix(NEW, 1)[:, 0], [0, 1])
