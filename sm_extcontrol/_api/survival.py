"""The tests that only a time to an event has."""

from .._common.warning_classes import warn
from .._estimators import hazard_tests
from .._estimators.hazard_tests import LogRankTest, ProportionalHazardsTest
from .inherited import BaseResults


class SurvivalTests(BaseResults):
    """The methods of ``ExternalControlResults`` that need ``Surv(time, event)``."""

    def logrank_test(self) -> LogRankTest:
        """Test for equal hazards, adjusting for the covariates and borrowing as the fit does.

        The test is stratified if the effect is, and one-sided if the fit is. It always tests
        no effect, whatever the fit's ``null``. It assumes nothing about the external controls,
        and does not use ``max_drift``. After a bootstrap it uses the default standard error.

        Returns
        -------
        LogRankTest
        """
        test, notes = hazard_tests.logrank_test(self._analysis)
        warn(notes)
        return test

    def proportional_hazards_test(self) -> ProportionalHazardsTest:
        """Test for a trend over time in the hazard ratio, as R's ``cox.zph`` does.

        The test uses the trial alone, without covariates, and is stratified if the effect is.

        Returns
        -------
        ProportionalHazardsTest
        """
        return hazard_tests.proportional_hazards_test(self._analysis)
