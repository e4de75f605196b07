"""Subgroups of a fit that borrows published arms."""

import warnings

from sm_extcontrol import NoBorrowingWarning

from ..examples import model, trial
from ..published import risks


def test_subgroups_do_not_warn_that_they_lack_external_patients():
    data = trial("binomial").query("S == 1")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        built = model(data, "Y ~ x1", family="binomial", published=risks())
        subgroups = built.fit(cross_fit=True, heterogeneity="estimate").subgroups(data.sex)
    assert NoBorrowingWarning not in [warning.category for warning in caught]
    assert "each level has the robust estimate" in " ".join(str(subgroups.summary()).split())
