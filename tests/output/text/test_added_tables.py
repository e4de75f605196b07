"""Tables that statsmodels' own methods add to a summary."""

import pytest

from ...examples import model, trial


@pytest.mark.parametrize("formula", ["Y ~ x1 + x2", "Y ~ x1"])
def test_added_parameters_are_labelled_by_estimator(formula):
    res = model(trial(), formula).fit()
    summary = res.summary()
    summary.add_table_params(res)
    rows = [line.split(",") for line in summary.tables[-1].as_csv().splitlines()[1:]]
    assert {row[0]: float(row[1]) for row in rows} == pytest.approx(dict(res.params), abs=1e-4)
