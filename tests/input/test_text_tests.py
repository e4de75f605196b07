"""An outcome's ``.str`` tests, on labels that are spelt in several ways."""

import numpy as np
import pytest

from sm_extcontrol import DataWarning

from ..examples import model, trial

DATA = trial().assign(best=np.resize(["CR", "PR", "SD", "Progression"], 320))
TESTS = ['contains("CR|PR")', 'match("CR|PR")', 'fullmatch("CR|PR")', 'startswith(("CR", "PR"))']


def responders(data, test):
    return model(data, f"best.str.{test} ~ x1", family="binomial").endog.sum()


@pytest.mark.parametrize("test", TESTS)
def test_clean_labels_are_quiet_and_others_warn(test):
    assert responders(DATA, test) == 160
    some = DATA.best.mask((DATA.best == "PR") & (DATA.A == 1), "pr")
    with pytest.warns(DataWarning, match="'PR', which misses"):
        responders(DATA.assign(best=some), test)
    with pytest.warns(DataWarning, match="'PR', which matches no row"):
        responders(DATA.assign(best=DATA.best.replace("PR", "Partial")), test)


def test_a_test_that_ignores_case_is_right_and_quiet():
    some = DATA.best.mask((DATA.best == "PR") & (DATA.A == 1), "pr")
    assert responders(DATA.assign(best=some), 'fullmatch("CR|PR", case=False)') == 160


def test_advice_names_a_value_that_the_column_has():
    with pytest.raises(ValueError, match='== "Yes"'):
        model(DATA.assign(Y=np.where(DATA.Y > 5, "Yes", "No")), family="binomial")
    coded = DATA.assign(time=DATA.Y.abs(), code=np.resize([0, 1, 2], 320))
    with pytest.raises(ValueError, match="Compare the column itself"):
        model(coded, "Surv(time, 1 - code) ~ x1")
